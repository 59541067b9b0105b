#include "products.hpp"

namespace hsd::effects {
namespace {

// add_combinations for so many lines of the target, from line `first` on.
template <int Count>
HSD_INLINE void add_some_combinations(const Factors& factors, Index first, Lines source, Index batches, double* target,
                                      Index target_stride) {
  const double* const rows = factors.data + first * factors.row_stride;
  double* const lines = target + first * target_stride;
  for (Index at = 0; at < batches * kLanes; at += kLanes) {
    Vec sums[Count];
    for (int a = 0; a < Count; ++a) sums[a] = load(lines + a * target_stride + at);
    for (Index t = 0; t < factors.columns; ++t) {
      const Vec term = load(source.data + t * source.stride + at);
      for (int a = 0; a < Count; ++a) sums[a] += rows[a * factors.row_stride + t * factors.column_stride] * term;
    }
    for (int a = 0; a < Count; ++a) store(lines + a * target_stride + at, sums[a]);
  }
}

// add_cross_products, or only the tiles that reach its upper triangle.
template <bool IsTriangle>
HSD_INLINE void add_products(Lines left, Index left_count, Lines right, Index right_count, Index batches,
                             double* result) {
  // The sums of a tile must fit in the registers, of which AVX-512 has 32 and the others of x86 have 16.
  constexpr Index kLeftLines = kLanes == 8 ? 4 : 2;
  const Index width = tiled(right_count);
  for (Index a = 0; a < left_count; a += kLeftLines) {
    const Index first = IsTriangle ? a / kProductTile * kProductTile : 0;
    for (Index b = first; b < right_count; b += kProductTile) {
      std::array<Vec, kProductTile> sums[kLeftLines];
      for (auto& row : sums) row = zero_vectors<kProductTile>();
      for (Index at = 0; at < batches * kLanes; at += kLanes) {
        for (Index i = 0; i < kLeftLines; ++i) {
          const Vec factor = load(left.data + (a + i) * left.stride + at);
          for (Index k = 0; k < kProductTile; ++k)
            sums[i][k] += factor * load(right.data + (b + k) * right.stride + at);
        }
      }
#pragma GCC unroll 4
      for (Index i = 0; i < kLeftLines; ++i) add_lane_sums(sums[i], result + (a + i) * width + b);
    }
  }
}

}  // namespace

void add_combinations(const Factors& factors, Lines source, Index batches, double* target, Index target_stride) {
  constexpr int kTogether = 6;  // sums, which keep the multipliers busy while their addresses still fit in registers
  Index a = 0;
  for (; a + kTogether <= factors.rows; a += kTogether)
    add_some_combinations<kTogether>(factors, a, source, batches, target, target_stride);
  for (; a + 2 <= factors.rows; a += 2) add_some_combinations<2>(factors, a, source, batches, target, target_stride);
  if (a < factors.rows) add_some_combinations<1>(factors, a, source, batches, target, target_stride);
}

void add_inner_products(Lines left, Lines right, Index count, Index batches, double* result) {
  add_products<true>(left, count, right, count, batches, result);
}

void add_cross_products(Lines left, Index left_count, Lines right, Index right_count, Index batches, double* result) {
  add_products<false>(left, left_count, right, right_count, batches, result);
}

}  // namespace hsd::effects
