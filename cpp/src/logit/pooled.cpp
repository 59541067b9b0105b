// Without effects the rows are independent, so the lanes hold rows, in tiles that pay no heed to where people end. The
// block of the Hessian for states j and l is X' diag(weight (p_j p_l - [j = l] p_j)) X.
#include "pooled.hpp"

#include <algorithm>
#include <memory>

#include "../effects/chunks.hpp"
#include "../effects/products.hpp"
#include "../effects/small.hpp"
#include "dispatch.hpp"
#include "odds.hpp"

namespace hsd::logit {
namespace {

using effects::Chunk;
using effects::HessianLayout;
using effects::pair_count;
using effects::pair_of;
using effects::tiled;

constexpr Index kTileRows = 256;                   // few enough that the regressors of a tile stay in the cache
constexpr Index kTileStride = kTileRows + kLanes;  // so that they fall in different sets of it
constexpr Index kLeastRows = 16 * kTileRows;       // in a chunk, to repay a thread

// The probabilities of consecutive rows, and their people's weights.
struct Tile {
  Index count;
  double probability[kMaxLogitIndices][kTileStride];  // without the base
  double weight[kTileStride];
};

// The Hessian by the coefficients of one slot.
class SlotHessian {
 public:
  SlotHessian(Columns regressors, int indices)
      : regressors_(regressors),
        indices_(indices),
        width_(tiled(regressors.count)),
        plain_(width_ * kTileStride),
        weighted_(width_ * kTileStride),
        blocks_(pair_count(indices) * width_ * width_) {}

  // Adds a tile whose regressors begin at this entry.
  void add(const Tile& tile, Index first_entry) {
    if (regressors_.count == 0) return;
    const Index length = padded(tile.count);
    for (Index k = 0; k < regressors_.count; ++k) {
      double* const line = &plain_[k * kTileStride];
      std::copy_n(regressors_[k] + first_entry, tile.count, line);
      std::fill(line + tile.count, line + length, 0);
    }
    for (int j = 0; j < indices_; ++j) {
      for (int l = 0; l <= j; ++l) {
        weigh(tile, j, l);
        effects::add_inner_products({plain_.data(), kTileStride}, {weighted_.data(), kTileStride}, regressors_.count,
                                    length / kLanes, &blocks_[pair_of(j, l) * width_ * width_]);
      }
    }
  }

  void write(const HessianLayout& layout, int slot, double* hessian) const {
    for (int j = 0; j < indices_; ++j) {
      for (int l = j; l < indices_; ++l) {
        const double* const block = blocks_.data() + pair_of(j, l) * width_ * width_;
        for (Index a = 0; a < regressors_.count; ++a) {
          double* const row = hessian + (layout.coefficients_at(slot, j) + a) * layout.width();
          for (Index b = 0; b < regressors_.count; ++b) {
            row[layout.coefficients_at(slot, l) + b] = block[std::min(a, b) * width_ + std::max(a, b)];
          }
        }
      }
    }
  }

 private:
  // Multiplies the regressors by each row's weighted curvature for states j and l.
  void weigh(const Tile& tile, int j, int l) {
    for (Index at = 0; at < tile.count; at += kLanes) {
      const Vec weight = load(tile.weight + at, tile.count - at);
      const Vec curvature = load(tile.probability[j] + at) * (load(tile.probability[l] + at) - (j == l ? 1.0 : 0.0));
      const Vec factor = select(weight == 0.0, Vec{}, weight * curvature);
      for (Index k = 0; k < regressors_.count; ++k) {
        store(&weighted_[k * kTileStride + at], factor * load(&plain_[k * kTileStride + at]));
      }
    }
  }

  const Columns regressors_;
  const int indices_;
  const Index width_;
  Buffer<> plain_;
  Buffer<> weighted_;
  std::vector<double> blocks_;  // by pair of states: the upper triangle of each
};

// Writes the results of the people in one chunk.
class Pooled {
 public:
  Pooled(const StateRows& data, const EffectResults& results, const EffectHessian* hessian)
      : data_(data), results_(results), hessian_(hessian), indices_(static_cast<int>(data.index.count)) {
    if (hessian == nullptr) return;
    slot_hessians_.emplace_back(hessian->main, indices_);
    slot_hessians_.emplace_back(hessian->initial, indices_);
  }

  void run(const Chunk& chunk) {
    const std::int64_t* const starts = data_.rows.people.starts;
    person_ = chunk.begin;
    initial_rows_before_ = chunk.initial_rows_before;
    std::fill(results_.logp + chunk.begin, results_.logp + chunk.end, 0);
    for (Index first = starts[chunk.begin]; first < starts[chunk.end]; first += kTileRows) {
      cancellation_point();
      tile_.count = std::min<Index>(kTileRows, starts[chunk.end] - first);
      with_constant<kMaxLogitIndices>(indices_, [&](auto indices) {
        for (Index at = 0; at < tile_.count; at += kLanes) evaluate<decltype(indices)::value + 1>(first, at);
      });
      hand_to_people(first);
      if (hessian_ != nullptr) add_to_hessians(first);
    }
    for (Index person = chunk.begin; person < chunk.end; ++person) {
      if (!std::isnan(results_.logp[person])) continue;
      for (int j = 0; j < indices_; ++j) std::fill(d_index(j) + starts[person], d_index(j) + starts[person + 1], NAN);
    }
  }

  void write_hessian(const HessianLayout& layout, double* hessian) const {
    for (int slot = 0; slot < kMaxEffectSlots; ++slot) slot_hessians_[slot].write(layout, slot, hessian);
  }

 private:
  double* d_index(int j) const { return results_.d_row + j * data_.rows.count; }

  // Evaluates a vector of rows, `at` rows into the tile that begins with row `first`.
  template <int States>
  void evaluate(Index first, Index at) {
    const Index row = first + at;
    const Index count = tile_.count - at;
    Vec state;
    for (int k = 0; k < kLanes; ++k) state[k] = static_cast<double>(data_.state[row + std::min<Index>(k, count - 1)]);

    Lanes<States> index = indices_at<States>(data_.index, row, count);
    for (int l = 1; l < States; ++l) index[l] = select(abs(index[l]) < kInfinity, index[l], broadcast(NAN));
    const Odds<Vec, States> odds = odds_of<States>(index);
    const Lanes<States> chance = chances_of<States>(odds.factor);

    Vec seen_level = odds.level[0];
    for (int j = 0; j + 1 < States; ++j) {
      const Mask is_seen = state == j + 1.0;
      seen_level = select(is_seen, odds.level[j + 1], seen_level);
      store(tile_.probability[j] + at, chance[j + 1]);
      store(d_index(j) + row, select(is_seen, broadcast(1), Vec{}) - chance[j + 1], count);
    }
    store(row_logp_ + at, seen_level - log(total_of<States>(odds.factor)));
  }

  // Adds the tile's log probabilities to their people's, and gives each row its person's weight.
  void hand_to_people(Index first) {
    for (Index at = 0; at < tile_.count; ++at) {
      person_ += first + at == data_.rows.people.starts[person_ + 1];
      results_.logp[person_] += row_logp_[at];
      if (hessian_ != nullptr) tile_.weight[at] = hessian_->weights[person_];
    }
  }

  // Moves the rows in slot 1 to a tile of their own, and adds both tiles to their Hessians.
  void add_to_hessians(Index first) {
    initial_tile_.count = 0;
    for (Index at = 0; at < tile_.count; ++at) {
      if (data_.rows.slot_of(first + at) == 0) continue;
      const Index place = initial_tile_.count++;
      for (int j = 0; j < indices_; ++j) initial_tile_.probability[j][place] = tile_.probability[j][at];
      initial_tile_.weight[place] = tile_.weight[at];
      tile_.weight[at] = 0;
    }
    slot_hessians_[0].add(tile_, first);
    if (initial_tile_.count > 0) slot_hessians_[1].add(initial_tile_, initial_rows_before_);
    initial_rows_before_ += initial_tile_.count;
  }

  const StateRows& data_;
  const EffectResults& results_;
  const EffectHessian* const hessian_;
  const int indices_;
  std::vector<SlotHessian> slot_hessians_;
  Index person_ = 0;  // whose row came last
  Index initial_rows_before_ = 0;
  Tile tile_{};
  Tile initial_tile_{};
  double row_logp_[kTileStride] = {};
};

}  // namespace

void pooled(const StateRows& data, const Loadings& loadings, const EffectResults& results, const EffectHessian* hessian,
            const Parallel& parallel) {
  if (hessian == nullptr) {
    effects::for_each_chunk(data.rows, kLeastRows, parallel,
                            [&](const Chunk& chunk) { std::make_unique<Pooled>(data, results, nullptr)->run(chunk); });
    return;
  }
  const HessianLayout layout(*hessian, loadings);
  effects::sum_hessians(data.rows, kLeastRows, layout, hessian->result, parallel, [&](const Chunk& chunk) {
    const auto worker = std::make_unique<Pooled>(data, results, hessian);
    worker->run(chunk);
    worker->write_hessian(layout, chunk.hessian);
  });
}

}  // namespace hsd::logit
