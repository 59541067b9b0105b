// Sums over the lanes of vectors, and inner products of lines of numbers.
#pragma once

#include <array>

#include "hsd/check.hpp"
#include "hsd/simd.hpp"

namespace hsd::effects {

// Adds the sum of the lanes of x[k] to target[k], for each k.
template <std::size_t N>
HSD_INLINE void add_lane_sums(const std::array<Vec, N>& x, double* target) {
  for (std::size_t k = 0; k < N; ++k) target[k] += sum(x[k]);
}

// Products are formed for this many lines at a time.
inline constexpr Index kProductTile = 4;

// The least number of lines that add_products can take and that is at least n.
constexpr Index tiled(Index n) { return (n + kProductTile - 1) / kProductTile * kProductTile; }

// Lines of numbers, each `stride` after the one before.
struct Lines {
  const double* data;
  Index stride;
};

// Adds the inner product of line a of `left` and line b of `right` to result[a tiled(count) + b], for a <= b < count.
// Lines are `batches` vectors long. It reads tiled(count) lines, and may add anything to the other entries.
void add_products(Lines left, Lines right, Index count, Index batches, double* result);

}  // namespace hsd::effects
