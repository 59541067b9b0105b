// A probability that cannot underflow, together with the derivatives of its log, and the changes of variable that the
// rows of two equations need.
#pragma once

#include <array>

#include "../effects/small.hpp"
#include "hsd/simd.hpp"

namespace hsd::joint {

using effects::pair_count;
using effects::pair_of;

// The places of a row's arguments. Below row.hpp, each index has become the upper limit of an interval.
inline constexpr int kIndex1 = 0;
inline constexpr int kIndex2 = 1;
inline constexpr int kRho = 2;
inline constexpr int kWidth1 = 3;
inline constexpr int kWidth2 = 4;

// How many of those arguments, from the first on, a caller may ask derivatives by.
inline constexpr int kValueOnly = 0;
inline constexpr int kWithoutWidths = 3;
inline constexpr int kWithWidths = 5;

// The probability part exp(exponent).
struct Scaled {
  Vec part;
  Vec exponent;
};

HSD_INLINE Vec log_of(const Scaled& probability) { return log(probability.part) + probability.exponent; }

// A probability, and the derivatives of its log by the first N arguments.
template <int N>
struct Jet {
  Scaled probability;
  std::array<Vec, N> score;
  std::array<Vec, pair_count(N)> curvature;  // at pair_of(a, b)
};

// The same jet for M arguments. Derivatives that it did not have are 0.
template <int M, int N>
HSD_INLINE Jet<M> resized(const Jet<N>& jet) {
  constexpr int kShared = M < N ? M : N;
  Jet<M> result{};
  result.probability = jet.probability;
  for (int a = 0; a < kShared; ++a) result.score[a] = jet.score[a];
  for (int pair = 0; pair < pair_count(kShared); ++pair) result.curvature[pair] = jet.curvature[pair];
  return result;
}

// The same jet with the two equations in each other's places.
template <int N>
HSD_INLINE Jet<N> exchanged(const Jet<N>& jet) {
  constexpr int kCounterpart[] = {kIndex2, kIndex1, kRho, kWidth2, kWidth1};
  Jet<N> result;
  result.probability = jet.probability;
#pragma GCC unroll 5
  for (int a = 0; a < N; ++a) {
    result.score[a] = jet.score[kCounterpart[a]];
#pragma GCC unroll 5
    for (int b = 0; b <= a; ++b) {
      result.curvature[pair_of(a, b)] = jet.curvature[pair_of(kCounterpart[a], kCounterpart[b])];
    }
  }
  return result;
}

// Turns derivatives by (sign1 index1, sign2 index2, sign1 sign2 rho) into derivatives by (index1, index2, rho).
// Each sign is 1 or -1.
template <int N>
HSD_INLINE void reflect(Jet<N>& jet, Vec sign1, Vec sign2) {
  const Vec sign[] = {sign1, sign2, sign1 * sign2, broadcast(1), broadcast(1)};
#pragma GCC unroll 5
  for (int a = 0; a < N; ++a) {
    jet.score[a] *= sign[a];
#pragma GCC unroll 5
    for (int b = 0; b < a; ++b) jet.curvature[pair_of(a, b)] *= sign[a] * sign[b];
  }
}

// Copies `source` to `target` in the lanes where the condition holds.
template <int N>
HSD_INLINE void copy_where(Mask condition, const Jet<N>& source, Jet<N>& target) {
  target.probability.part = select(condition, source.probability.part, target.probability.part);
  target.probability.exponent = select(condition, source.probability.exponent, target.probability.exponent);
  for (int a = 0; a < N; ++a) target.score[a] = select(condition, source.score[a], target.score[a]);
  for (int pair = 0; pair < pair_count(N); ++pair) {
    target.curvature[pair] = select(condition, source.curvature[pair], target.curvature[pair]);
  }
}

}  // namespace hsd::joint
