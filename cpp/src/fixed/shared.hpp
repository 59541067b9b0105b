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

// In each lane, the inner product of two arrays of `count` vectors.
HSD_INLINE Vec inner(const Vec* a, const Vec* b, Index count) {
  Vec total{};
  for (Index t = 0; t < count; ++t) total += a[t] * b[t];
  return total;
}

// Writes H + H' to the square `result` of `size` rows, where H is a sum over `count` items. add(begin, end, worker,
// half) adds a chunk of items to its own zeroed H. Those are summed in order, so that the threads do not change the
// result.
template <class Add>
void sum_halves(Index count, Index chunk, Index size, double* result, const Parallel& parallel, Add add) {
  const Index area = size * size;
  Buffer<> halves(chunk_count(count, chunk) * area, 0.0);
  parallel_for(count, chunk, parallel,
               [&](Index begin, Index end, int worker) { add(begin, end, worker, &halves[begin / chunk * area]); });

  std::fill_n(result, size * size, 0.0);
  for (const double* half = halves.data(); half != halves.data() + halves.size(); half += area) {
    for (Index j = 0; j < size; ++j) {
      for (Index k = 0; k < size; ++k) result[j * size + k] += half[j * size + k] + half[k * size + j];
    }
  }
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
