// What the two treatments of a person's intercept share.
#pragma once

#include <algorithm>

#include "hsd/linear.hpp"
#include "hsd/simd.hpp"

namespace hsd::fixed {

// The number of outcomes of 1 in a group's rows.
inline Index count_ones(const bool* outcome, Groups groups, Index group) {
  return std::count(outcome + groups.starts[group], outcome + groups.starts[group + 1], true);
}

// Refuses a group whose outcomes are all alike.
inline void require_changing_outcomes(const bool* outcome, Groups groups) {
  for (Index group = 0; group < groups.count; ++group) {
    const Index ones = count_ones(outcome, groups, group);
    require(0 < ones && ones < groups.size(group), "The outcome never changes in group ", group, ".");
  }
}

// The logistic distribution function at x and at -x, each accurate in its own tail.
struct Logistic {
  Vec below;    // 1 / (1 + exp(-x))
  Vec above;    // 1 / (1 + exp(x))
  Vec log_sum;  // log(1 + exp(-|x|)), which is what log(exp(a) + exp(a + x)) adds to the larger exponent
};

HSD_INLINE Logistic logistic(Vec x) {
  const Vec odds = exp(-abs(x));  // of the less likely side
  const Vec likelier = 1.0 / (1.0 + odds);
  const Vec rarer = odds * likelier;
  const Mask is_left = x < 0.0;
  return {select(is_left, rarer, likelier), select(is_left, likelier, rarer), log(1.0 + odds)};
}

}  // namespace hsd::fixed
