// The block of the Hessian for arguments a and b, with the regressors X_a and X_b, is X_a' diag(weight C_ab) X_b, where
// C is a row's curvature.
#include "pooled.hpp"

#include <algorithm>

#include "chunks.hpp"
#include "products.hpp"
#include "small.hpp"

namespace hsd::effects {
namespace {

constexpr Index kLeastRows = 16 * kTileRows;  // in a chunk, to repay a thread

// The Hessian by the coefficients of one slot.
class SlotHessian {
 public:
  SlotHessian(const EffectHessian& request, const HessianLayout& layout, int slot, int arguments)
      : request_(request), layout_(layout), slot_(slot), arguments_(arguments), plain_(arguments) {
    Index most_lines = 0;
    for (int a = 0; a < arguments; ++a) {
      const Index lines = tiled(block(a).count);
      most_lines = std::max(most_lines, lines);
      if (block(a).source == a) plain_[a].resize(lines * kTileStride);
      for (int b = 0; b <= a; ++b) products_.emplace_back(tiled(block(b).count) * lines);
    }
    weighted_.resize(most_lines * kTileStride);
  }

  // Adds so many rows, whose regressors begin at this entry. Their curvatures are laid out as a tile's.
  void add(Index count, Index first_entry, const double* curvature, const double* weight) {
    for (int a = 0; a < arguments_; ++a) {
      if (block(a).source == a) read_regressors(a, count, first_entry);
    }
    const Index batches = padded(count) / kLanes;
    for (int a = 0; a < arguments_; ++a) {
      for (int b = 0; b <= a; ++b) {
        if (block(a).count == 0 || block(b).count == 0) continue;
        weigh(a, count, curvature + pair_of(a, b) * kTileStride, weight);
        const Lines left{regressors(b), kTileStride};
        const Lines right{weighted_.data(), kTileStride};
        double* const products = products_[pair_of(a, b)].data();
        if (is_symmetric(a, b)) {
          add_inner_products(left, right, block(a).count, batches, products);
        } else {
          add_cross_products(left, block(b).count, right, block(a).count, batches, products);
        }
      }
    }
  }

  void write(double* hessian) const {
    for (int a = 0; a < arguments_; ++a) {
      for (int b = 0; b <= a; ++b) write_block(a, b, hessian);
    }
  }

 private:
  const HessianLayout::Block& block(int a) const { return layout_.block(slot_, a); }
  const double* regressors(int a) const { return plain_[block(a).source].data(); }

  // Whether two arguments have the same regressors, so that only the upper triangle of their block is summed.
  bool is_symmetric(int a, int b) const { return block(a).source == block(b).source; }

  void read_regressors(int a, Index count, Index first_entry) {
    const ArgumentDesign& design = request_.arguments[a];
    for (Index k = 0; k < block(a).count; ++k) {
      double* const line = &plain_[a][k * kTileStride];
      if (design.is_parameter) {
        std::fill_n(line, count, 1);
      } else {
        std::copy_n(design.regressors(slot_)[k] + first_entry, count, line);
      }
      std::fill(line + count, line + padded(count), 0);
    }
  }

  // Multiplies the regressors of an argument by each row's weight and curvature.
  void weigh(int a, Index count, const double* curvature, const double* weight) {
    const double* const plain = regressors(a);
    const Index lines = block(a).count;
    double* const weighted = weighted_.data();
    for (Index at = 0; at < count; at += kLanes) {
      const Vec weights = load(weight + at, count - at);
      const Vec factor = select(weights == 0.0, Vec{}, weights * load(curvature + at));
      for (Index k = 0; k < lines; ++k)
        store(weighted + k * kTileStride + at, factor * load(plain + k * kTileStride + at));
    }
  }

  // Writes the block whose rows belong to argument b, and whose columns belong to a.
  void write_block(int a, int b, double* hessian) const {
    const std::vector<double>& products = products_[pair_of(a, b)];
    const Index width = tiled(block(a).count);
    for (Index k = 0; k < block(b).count; ++k) {
      double* const row = hessian + (block(b).place + k) * layout_.width() + block(a).place;
      for (Index l = 0; l < block(a).count; ++l) {
        const bool is_mirrored = is_symmetric(a, b) && l < k;
        row[l] = is_mirrored ? products[l * width + k] : products[k * width + l];
      }
    }
  }

  const EffectHessian& request_;
  const HessianLayout& layout_;
  const int slot_;
  const int arguments_;
  std::vector<Buffer<>> plain_;  // by argument: the regressors of a tile, unless an earlier argument has the same
  Buffer<> weighted_;
  std::vector<std::vector<double>> products_;  // by pair of arguments
};

// Everything that is the same for all people.
struct PooledProblem {
  const TileModel& model;
  int arguments;
  const SlottedRows& rows;
  const EffectResults& results;
  const EffectHessian* hessian;  // null unless it is wanted
  const HessianLayout* layout;   // likewise
};

// Writes the results of the people in one chunk.
class Pooled {
 public:
  Pooled(const PooledProblem& problem, const Chunk& chunk)
      : problem_(problem),
        chunk_(chunk),
        starts_(problem.rows.people.starts),
        logp_(problem.results.logp),
        person_(chunk.begin),
        initial_rows_before_(chunk.initial_rows_before) {
    if (!has_hessian()) return;
    curvature_.resize(pair_count(problem.arguments) * kTileStride);
    initial_curvature_.resize(curvature_.size());
    for (int slot = 0; slot < kMaxEffectSlots; ++slot) {
      slot_hessians_.emplace_back(*problem.hessian, *problem.layout, slot, problem.arguments);
    }
  }

  void run() {
    std::fill(logp_ + chunk_.begin, logp_ + chunk_.end, 0);
    for (Index first = starts_[chunk_.begin]; first < starts_[chunk_.end]; first += kTileRows) {
      cancellation_point();
      const Index count = std::min<Index>(kTileRows, starts_[chunk_.end] - first);
      const Tile tile{first, count, row_logp_, has_hessian() ? curvature_.data() : nullptr};
      problem_.model(tile);
      hand_to_people(tile);
      if (has_hessian()) add_to_hessians(tile);
    }
    for (const SlotHessian& slot_hessian : slot_hessians_) slot_hessian.write(chunk_.hessian);
    spoil_undefined();
  }

 private:
  bool has_hessian() const { return problem_.hessian != nullptr; }

  // Adds the tile's log probabilities to their people's, and gives each row its person's weight.
  void hand_to_people(const Tile& tile) {
    for (Index at = 0; at < tile.count; ++at) {
      person_ += tile.first + at == starts_[person_ + 1];
      logp_[person_] += row_logp_[at];
      if (has_hessian()) weight_[at] = problem_.hessian->weights[person_];
    }
  }

  // Moves the rows in slot 1 to lines of their own, and adds the rows of each slot to its Hessian.
  void add_to_hessians(const Tile& tile) {
    Index initial_places[kTileRows];
    Index initial_count = 0;
    for (Index at = 0; at < tile.count; ++at) {
      if (problem_.rows.slot_of(tile.first + at) == 0) continue;
      initial_places[initial_count] = at;
      initial_weight_[initial_count] = weight_[at];
      weight_[at] = 0;
      ++initial_count;
    }
    slot_hessians_[0].add(tile.count, tile.first, curvature_.data(), weight_);
    if (initial_count == 0) return;

    for (int pair = 0; pair < pair_count(problem_.arguments); ++pair) {
      const double* const source = &curvature_[pair * kTileStride];
      double* const target = &initial_curvature_[pair * kTileStride];
      for (Index k = 0; k < initial_count; ++k) target[k] = source[initial_places[k]];
    }
    slot_hessians_[1].add(initial_count, initial_rows_before_, initial_curvature_.data(), initial_weight_);
    initial_rows_before_ += initial_count;
  }

  // Makes all the derivatives of a person without a probability NaN, and the Hessian too unless her weight is 0.
  void spoil_undefined() const {
    bool is_hessian_undefined = false;
    for (Index person = chunk_.begin; person < chunk_.end; ++person) {
      if (!std::isnan(logp_[person])) continue;
      for (int a = 0; a < problem_.arguments; ++a) {
        double* const derivatives = problem_.results.d_row + a * problem_.rows.count;
        std::fill(derivatives + starts_[person], derivatives + starts_[person + 1], NAN);
      }
      if (has_hessian() && problem_.hessian->weights[person] != 0) is_hessian_undefined = true;
    }
    if (is_hessian_undefined) std::fill_n(chunk_.hessian, problem_.layout->width() * problem_.layout->width(), NAN);
  }

  const PooledProblem& problem_;
  const Chunk& chunk_;
  const std::int64_t* const starts_;
  double* const logp_;
  Index person_;  // whose row came last
  Index initial_rows_before_;
  std::vector<SlotHessian> slot_hessians_;

  // By row of the current tile, and by its rows in slot 1.
  double row_logp_[kTileStride] = {};
  double weight_[kTileStride] = {};
  Buffer<> curvature_;
  double initial_weight_[kTileStride] = {};
  Buffer<> initial_curvature_;
};

}  // namespace

void pool(const TileModel& model, int arguments, const SlottedRows& rows, const Loadings& loadings,
          const EffectResults& results, const EffectHessian* hessian, const Parallel& parallel) {
  PooledProblem problem{model, arguments, rows, results, hessian, nullptr};
  const auto run = [&](const Chunk& chunk) { Pooled(problem, chunk).run(); };
  if (hessian == nullptr) return for_each_chunk(rows, kLeastRows, parallel, run);
  const HessianLayout layout(*hessian, loadings);
  problem.layout = &layout;
  sum_hessians(rows, kLeastRows, layout, hessian->result, parallel, run);
}

}  // namespace hsd::effects
