// Without effects the lanes hold rows. A row's curvature for states j and l is p_j p_l - [j = l] p_j.
#include "pooled.hpp"

#include <algorithm>

#include "../effects/pooled.hpp"
#include "../effects/small.hpp"
#include "dispatch.hpp"
#include "odds.hpp"

namespace hsd::logit {
namespace {

// Evaluates a vector of rows, `at` rows into the tile.
template <int States>
void evaluate(const StateRows& data, const effects::Tile& tile, Index at, double* d_index) {
  const Index row = tile.first + at;
  const Index count = tile.count - at;
  Vec state;
  for (int k = 0; k < kLanes; ++k) state[k] = static_cast<double>(data.state[row + std::min<Index>(k, count - 1)]);

  Lanes<States> index = indices_at<States>(data.index, row, count);
  for (int l = 1; l < States; ++l) index[l] = select(abs(index[l]) < kInfinity, index[l], broadcast(NAN));
  const Odds<Vec, States> odds = odds_of<States>(index);
  const Lanes<States> chance = chances_of<States>(odds.factor);

  Vec seen_level = odds.level[0];
  for (int j = 0; j + 1 < States; ++j) {
    const Mask is_seen = state == j + 1.0;
    seen_level = select(is_seen, odds.level[j + 1], seen_level);
    store(d_index + j * data.rows.count + row, select(is_seen, broadcast(1), Vec{}) - chance[j + 1], count);
  }
  store(tile.logp + at, seen_level - log(total_of<States>(odds.factor)));

  if (tile.curvature == nullptr) return;
  for (int j = 0; j + 1 < States; ++j) {
    for (int l = 0; l <= j; ++l) {
      const Vec curvature = chance[j + 1] * (chance[l + 1] - (j == l ? 1.0 : 0.0));
      store(tile.curvature + effects::pair_of(j, l) * effects::kTileStride + at, curvature);
    }
  }
}

}  // namespace

void pooled(const StateRows& data, const Loadings& loadings, const EffectResults& results, const EffectHessian* hessian,
            const Parallel& parallel) {
  const auto model = [&](const effects::Tile& tile) {
    with_constant<kMaxLogitIndices>(data.index.count, [&](auto indices) {
      constexpr int kStates = decltype(indices)::value + 1;
      for (Index at = 0; at < tile.count; at += kLanes) evaluate<kStates>(data, tile, at, results.d_row);
    });
  };
  effects::pool(model, static_cast<int>(data.index.count), data.rows, loadings, results, hessian, parallel);
}

}  // namespace hsd::logit
