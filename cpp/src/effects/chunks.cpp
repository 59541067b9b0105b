#include "chunks.hpp"

#include <algorithm>

#include "hsd/simd.hpp"

namespace hsd::effects {
namespace {

constexpr Index kMostChunks = 256;  // enough to keep many threads evenly busy

// The chunks' Hessians hold this many numbers in all, unless that would leave too few chunks for a few threads.
constexpr Index kHessianRoom = Index{1} << 22;
constexpr Index kChunksAtAnySize = 8;

Index initial_rows(const SlottedRows& rows, Index begin, Index end) {
  return rows.slot == nullptr ? 0 : std::count(rows.slot + begin, rows.slot + end, 1);
}

// Cuts the people into at most `most` chunks with about the same number of rows.
std::vector<Chunk> cut(const SlottedRows& rows, Index least_rows, Index most) {
  const std::int64_t* const starts = rows.people.starts;
  const Index size = std::max(least_rows, chunk_count(rows.count, most));
  std::vector<Chunk> chunks;
  Index begin = 0;
  Index initial_rows_before = 0;
  while (begin < rows.people.count) {
    const Index end = std::lower_bound(starts + begin, starts + rows.people.count, starts[begin] + size) - starts;
    chunks.push_back({begin, end, initial_rows_before, nullptr});
    initial_rows_before += initial_rows(rows, starts[begin], starts[end]);
    begin = end;
  }
  return chunks;
}

void run(const std::vector<Chunk>& chunks, const Parallel& parallel, const std::function<void(const Chunk&)>& body) {
  parallel_for(static_cast<Index>(chunks.size()), 1, parallel, [&](Index number, Index, int) { body(chunks[number]); });
}

void check_slot_count(Index slots) {
  require(slots >= 1 && slots <= kMaxEffectSlots, "There must be 1 or 2 slots, not ", slots, ".");
}

}  // namespace

HessianLayout::HessianLayout(const EffectHessian& request, const Loadings& loadings)
    : regressors_{request.main.count, request.initial.count} {
  Index at = 0;
  for (int slot = 0; slot < kMaxEffectSlots; ++slot) {
    slot_at_[slot] = at;
    block_[slot] = padded(regressors_[slot]);
    for (Index j = 0; j < loadings.effects; ++j) {
      for (Index k = 0; k < regressors_[slot]; ++k) places_.push_back(at + k);
      at += block_[slot];
    }
  }
  loadings_at_ = at;
  for (Index k = 0; k < loadings.size(); ++k) places_.push_back(at + k);
  width_ = at + padded(loadings.size());
}

void check_rows(const SlottedRows& rows, Index slots) {
  check_slot_count(slots);
  rows.people.checked_longest(rows.count);
  if (rows.slot == nullptr) return;
  for (Index row = 0; row < rows.count; ++row) {
    require(rows.slot[row] >= 0 && rows.slot[row] < slots, "slot must lie between 0 and ", slots - 1, ", but is ",
            rows.slot[row], " in row ", row, ".");
  }
}

void check_loadings(const Loadings& loadings) {
  check_slot_count(loadings.slots);
  require(loadings.dimensions <= kMaxEffectDimensions, "loadings may have at most ", kMaxEffectDimensions,
          " columns, not ", loadings.dimensions, ".");
  require_finite(loadings.value, loadings.size(), "loadings");
}

void check_problem(const SlottedRows& rows, const Loadings& loadings, double tolerance, const EffectHessian* hessian) {
  check_rows(rows, loadings.slots);
  check_loadings(loadings);
  require(tolerance >= 1e-15 && tolerance <= 1e-2, "tolerance must lie between 1e-15 and 0.01, not ", tolerance, ".");
  if (hessian == nullptr) return;
  require(hessian->main.rows == rows.count, "main must have an entry for each of the ", rows.count, " rows.");
  const Index initial = initial_rows(rows, 0, rows.count);
  require(hessian->initial.count == 0 || hessian->initial.rows == initial,
          "initial must have an entry for each of the ", initial, " rows in slot 1, but has ", hessian->initial.rows,
          ".");
  require_finite(hessian->weights, rows.people.count, "weights");
}

void for_each_chunk(const SlottedRows& rows, Index least_rows, const Parallel& parallel,
                    const std::function<void(const Chunk&)>& body) {
  run(cut(rows, least_rows, kMostChunks), parallel, body);
}

void sum_hessians(const SlottedRows& rows, Index least_rows, const HessianLayout& layout, double* result,
                  const Parallel& parallel, const std::function<void(const Chunk&)>& body) {
  const Index size = layout.width() * layout.width();
  const Index most = std::clamp(kHessianRoom / std::max<Index>(size, 1), kChunksAtAnySize, kMostChunks);
  std::vector<Chunk> chunks = cut(rows, least_rows, most);
  Buffer<> sums(std::max<std::size_t>(chunks.size() * size, 1));
  for (std::size_t number = 0; number < chunks.size(); ++number) chunks[number].hessian = sums.data() + number * size;
  run(chunks, parallel, body);

  const std::vector<Index>& places = layout.places();
  const Index count = static_cast<Index>(places.size());
  std::fill_n(result, count * count, 0);
  for (const Chunk& chunk : chunks) {
    for (Index a = 0; a < count; ++a) {
      const double* const row = chunk.hessian + places[a] * layout.width();
      for (Index b = a; b < count; ++b) result[a * count + b] += row[places[b]];
    }
  }
  for (Index a = 0; a < count; ++a) {
    for (Index b = 0; b < a; ++b) result[a * count + b] = result[b * count + a];
  }
}

}  // namespace hsd::effects
