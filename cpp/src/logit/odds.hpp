// From the states' utilities to their chances, exp(u_j) / sum_l exp(u_l), without overflow.
//
// A utility is an index plus an effect. The odds of the two can be found apart and multiplied, so that the meeting of a
// row and a node needs no exponential. That product underflows where a huge index cancels a huge effect. `chances_at`
// looks for this in each product. model.hpp and prior_moments.cpp save that time, by looking at the effects alone.
#pragma once

#include <array>

#include "../effects/person.hpp"

namespace hsd::logit {

using effects::Lanes;

// The odds of each state against the likeliest. The base is state 0.
template <class Number, int States>
struct Odds {
  std::array<Number, States> level;   // the utility less the largest
  std::array<Number, States> factor;  // exp(level), so the largest is 1
};

template <int States>
HSD_INLINE Vec top_of(const Lanes<States>& utility) {
  Vec top = utility[0];
  for (int l = 1; l < States; ++l) top = max(top, utility[l]);
  return top;
}

template <int States>
HSD_INLINE Odds<Vec, States> odds_of(const Lanes<States>& utility) {
  const Vec top = top_of<States>(utility);
  Odds<Vec, States> odds;
  for (int l = 0; l < States; ++l) {
    odds.level[l] = utility[l] - top;
    odds.factor[l] = exp(odds.level[l]);
  }
  return odds;
}

// The indices of a vector of rows, with 0 for the base. It begins at row `first`, from which `count` rows are left.
template <int States>
HSD_INLINE Lanes<States> indices_at(const Columns& index, Index first, Index count) {
  Lanes<States> utility;
  utility[0] = Vec{};
  for (int l = 1; l < States; ++l) utility[l] = load(index[l - 1] + first, count);
  return utility;
}

// A slot's effects at a vector of nodes, with 0 for the base.
template <int States>
HSD_INLINE Lanes<States> effects_at(const Loadings& loadings, int slot, const Lanes<kMaxEffectDimensions>& z) {
  Lanes<States> effect{};
  for (int l = 1; l < States; ++l) {
    const double* const loading = loadings.value + (slot * (States - 1) + l - 1) * loadings.dimensions;
    for (Index d = 0; d < loadings.dimensions; ++d) effect[l] += loading[d] * z[d];
  }
  return effect;
}

template <int States>
HSD_INLINE Vec total_of(const Lanes<States>& odds) {
  Vec total = odds[0];
  for (int l = 1; l < States; ++l) total += odds[l];
  return total;
}

// The chances that go with some odds, whose total must have a finite reciprocal.
template <int States>
HSD_INLINE Lanes<States> chances_of(const Lanes<States>& odds) {
  const Vec inverse = 1 / total_of<States>(odds);
  Lanes<States> chance;
  for (int l = 0; l < States; ++l) chance[l] = odds[l] * inverse;
  return chance;
}

// The chances in one row at a vector of nodes, for indices and effects of any size.
template <int States>
HSD_INLINE Lanes<States> chances_at(const Odds<double, States>& row, const Odds<Vec, States>& effect) {
  // Numbers lose digits below 1e-308. With this total, that touches only chances below 1e-28.
  constexpr double kLeastTotal = 1e-280;
  Lanes<States> odds;
  for (int l = 0; l < States; ++l) odds[l] = row.factor[l] * effect.factor[l];
  if (__builtin_expect(any(total_of<States>(odds) < kLeastTotal), false)) {
    Lanes<States> utility;
    for (int l = 0; l < States; ++l) utility[l] = row.level[l] + effect.level[l];
    return chances_of<States>(odds_of<States>(utility).factor);
  }
  return chances_of<States>(odds);
}

}  // namespace hsd::logit
