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

// The first argument that has the same regressors in this slot as the given one.
int source_of(const EffectHessian& request, int slot, int argument) {
  const ArgumentDesign& design = request.arguments[argument];
  for (int earlier = 0; earlier < argument; ++earlier) {
    const ArgumentDesign& other = request.arguments[earlier];
    const bool has_same_data = other.regressors(slot).data == design.regressors(slot).data;
    const bool has_same_count = other.regressors(slot).count == design.regressors(slot).count;
    if (has_same_data && has_same_count && other.is_parameter == design.is_parameter) return earlier;
  }
  return argument;
}

}  // namespace

HessianLayout::HessianLayout(const EffectHessian& request, const Loadings& loadings) {
  Index at = 0;
  for (int slot = 0; slot < kMaxEffectSlots; ++slot) {
    for (int a = 0; a < static_cast<int>(request.arguments.size()); ++a) {
      Index count = request.arguments[a].regressors(slot).count;
      if (request.arguments[a].is_parameter) count = slot < loadings.slots ? 1 : 0;
      blocks_[slot].push_back({count, at, static_cast<Index>(places_.size()), source_of(request, slot, a)});
      for (Index k = 0; k < count; ++k) places_.push_back(at + k);
      at += padded(count);
    }
  }
  loadings_at_ = at;
  for (Index k = 0; k < loadings.size(); ++k) places_.push_back(at + k);
  width_ = at + padded(loadings.size());
  order_as_requested(request, loadings.size());
}

void HessianLayout::order_as_requested(const EffectHessian& request, Index loading_count) {
  for (const bool is_parameter : {false, true}) {
    for (const std::vector<Block>& blocks : blocks_) {
      for (std::size_t a = 0; a < blocks.size(); ++a) {
        if (request.arguments[a].is_parameter != is_parameter) continue;
        for (Index k = 0; k < blocks[a].count; ++k) requested_places_.push_back(blocks[a].place + k);
      }
    }
  }
  for (Index k = 0; k < loading_count; ++k) requested_places_.push_back(loadings_at_ + k);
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
  const Index initial = initial_rows(rows, 0, rows.count);
  for (const ArgumentDesign& design : hessian->arguments) {
    require(design.main.count == 0 || design.main.rows == rows.count, "main must have an entry for each of the ",
            rows.count, " rows.");
    require(design.initial.count == 0 || design.initial.rows == initial, "initial must have an entry for each of the ",
            initial, " rows in slot 1, but has ", design.initial.rows, ".");
  }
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

  const std::vector<Index>& places = layout.requested_places();
  const Index count = static_cast<Index>(places.size());
  std::fill_n(result, count * count, 0);
  for (const Chunk& chunk : chunks) {
    for (Index a = 0; a < count; ++a) {
      for (Index b = a; b < count; ++b) {
        const auto [row, column] = std::minmax(places[a], places[b]);
        result[a * count + b] += chunk.hessian[row * layout.width() + column];
      }
    }
  }
  for (Index a = 0; a < count; ++a) {
    for (Index b = 0; b < a; ++b) result[a * count + b] = result[b * count + a];
  }
}

}  // namespace hsd::effects
