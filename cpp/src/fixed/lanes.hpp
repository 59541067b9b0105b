// Arithmetic on vectors in which each lane is a person, or a run, of its own.
#pragma once

#include "hsd/check.hpp"
#include "hsd/simd.hpp"

namespace hsd::fixed {

// In each lane, the inner product of two arrays of `count` vectors.
HSD_INLINE Vec inner(const Vec* a, const Vec* b, Index count) {
  Vec total{};
  for (Index t = 0; t < count; ++t) total += a[t] * b[t];
  return total;
}

// The logistic distribution function at x and at -x, each accurate in its own tail.
struct Logistic {
  Vec below;    // 1 / (1 + exp(-x))
  Vec above;    // 1 / (1 + exp(x))
  Vec log_sum;  // log(1 + exp(-|x|)), which is what log(exp(a) + exp(a + x)) adds to the larger exponent
};

HSD_INLINE Logistic logistic(Vec x) {
  // Odds near 1e-300 count as 0, since arithmetic that underflows is many times slower.
  constexpr double kFarthest = 690;
  const Vec distance = min(broadcast(kFarthest), abs(x));
  const Vec odds = select(distance == kFarthest, Vec{}, exp(-distance));  // of the less likely side
  const Vec likelier = 1.0 / (1.0 + odds);
  const Vec rarer = odds * likelier;
  const Mask is_left = x < 0.0;
  return {select(is_left, rarer, likelier), select(is_left, likelier, rarer), log(1.0 + odds)};
}

}  // namespace hsd::fixed
