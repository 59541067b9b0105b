// Sums over the lanes of vectors, and products and combinations of lines of numbers.
#pragma once

#include <array>

#include "hsd/check.hpp"
#include "hsd/simd.hpp"

namespace hsd::effects {

// Four numbers, whatever the width of a Vec.
using Quad = double __attribute__((vector_size(32)));

// The sums of the lanes of four vectors. Taken together they need a third of the shuffles.
HSD_INLINE Quad lane_sums(Vec a, Vec b, Vec c, Vec d) {
#if defined(__AVX512F__)
  const Vec ab = _mm512_maskz_unpacklo_pd(0xff, a, b) + _mm512_maskz_unpackhi_pd(0xff, a, b);
  const Vec cd = _mm512_maskz_unpacklo_pd(0xff, c, d) + _mm512_maskz_unpackhi_pd(0xff, c, d);
  const Vec halves = _mm512_permutex2var_pd(ab, _mm512_setr_epi64(0, 1, 8, 9, 4, 5, 12, 13), cd) +
                     _mm512_permutex2var_pd(ab, _mm512_setr_epi64(2, 3, 10, 11, 6, 7, 14, 15), cd);
  return _mm512_maskz_extractf64x4_pd(0xf, halves, 0) + _mm512_maskz_extractf64x4_pd(0xf, halves, 1);
#elif defined(__AVX2__)
  const Vec ab = _mm256_hadd_pd(a, b);
  const Vec cd = _mm256_hadd_pd(c, d);
  return _mm256_permute2f128_pd(ab, cd, 0x21) + _mm256_blend_pd(ab, cd, 0xc);
#else
  return Quad{sum(a), sum(b), sum(c), sum(d)};
#endif
}

// Adds the sum of the lanes of x[k] to target[k], for each k.
template <std::size_t N>
HSD_INLINE void add_lane_sums(const std::array<Vec, N>& x, double* target) {
  constexpr std::size_t kInQuads = N / 4 * 4;
#pragma GCC unroll 16
  for (std::size_t k = 0; k != kInQuads; k += 4) {
    Quad total;
    std::memcpy(&total, target + k, sizeof total);
    total += lane_sums(x[k], x[k + 1], x[k + 2], x[k + 3]);
    std::memcpy(target + k, &total, sizeof total);
  }
#pragma GCC unroll 4
  for (std::size_t k = kInQuads; k != N; ++k) target[k] += sum(x[k]);
}

// N vectors of zeros. GCC would clear `{}` in memory, and slowly, although the sums that start here live in registers.
template <std::size_t N>
HSD_INLINE std::array<Vec, N> zero_vectors() {
  std::array<Vec, N> zeros;
#pragma GCC unroll 64
  for (std::size_t k = 0; k < N; ++k) zeros[k] = Vec{};
  return zeros;
}

// Products are formed for this many lines at a time.
inline constexpr Index kProductTile = 4;

// The least number of lines that add_inner_products can take and that is at least n.
constexpr Index tiled(Index n) { return (n + kProductTile - 1) / kProductTile * kProductTile; }

// Lines of numbers, each `stride` after the one before.
struct Lines {
  const double* data;
  Index stride;
};

// Adds the inner product of line a of `left` and line b of `right` to result[a tiled(count) + b], for a <= b < count.
// Lines are `batches` vectors long. It reads tiled(count) lines, and may add anything to the other entries.
void add_inner_products(Lines left, Lines right, Index count, Index batches, double* result);

// Adds the inner product of line a of `left` and line b of `right` to result[a tiled(right_count) + b], for all a and
// b. It reads the tiled count of lines on each side, and writes as many entries.
void add_cross_products(Lines left, Index left_count, Lines right, Index right_count, Index batches, double* result);

// A small matrix, whose entry (a, t) is data[a row_stride + t column_stride].
struct Factors {
  const double* data;
  Index rows;
  Index row_stride;
  Index columns;
  Index column_stride;
};

// Adds the sum over t of factors(a, t) times line t of `source` to line a of `target`. Lines are `batches` vectors
// long.
void add_combinations(const Factors& factors, Lines source, Index batches, double* target, Index target_stride);

}  // namespace hsd::effects
