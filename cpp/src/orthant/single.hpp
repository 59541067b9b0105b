// Vectors of floats, with twice the lanes of a Vec, and what Genz's integrand needs of them.
#pragma once

#include "hsd/simd.hpp"

namespace hsd {

using Singles = float __attribute__((vector_size(sizeof(Vec))));
using SingleMask = decltype(Singles{} < Singles{});
using SingleBits = std::uint32_t __attribute__((vector_size(sizeof(Vec))));

// `yes` in the lanes where the condition holds, and `no` in the others.
HSD_INLINE Singles select(SingleMask condition, Singles yes, Singles no) { return condition ? yes : no; }

// Whether the condition holds in some lane.
HSD_INLINE bool any(SingleMask condition) {
#if defined(__AVX512F__)
  return _mm512_movepi32_mask(__m512i(condition)) != 0;
#elif defined(__AVX2__)
  return _mm256_movemask_ps(Singles(condition)) != 0;
#elif defined(__x86_64__)
  return _mm_movemask_ps(Singles(condition)) != 0;
#else
  return any(Mask(condition));
#endif
}

// As for doubles, min and max return b where either argument is NaN.
HSD_INLINE Singles min(Singles a, Singles b) {
#if defined(__AVX512F__)
  return _mm512_maskz_min_ps(0xffff, a, b);
#elif defined(__AVX2__)
  return _mm256_min_ps(a, b);
#elif defined(__x86_64__)
  return _mm_min_ps(a, b);
#else
  return a < b ? a : b;
#endif
}

HSD_INLINE Singles max(Singles a, Singles b) {
#if defined(__AVX512F__)
  return _mm512_maskz_max_ps(0xffff, a, b);
#elif defined(__AVX2__)
  return _mm256_max_ps(a, b);
#elif defined(__x86_64__)
  return _mm_max_ps(a, b);
#else
  return a > b ? a : b;
#endif
}

HSD_INLINE Singles abs(Singles x) {
  constexpr std::uint32_t kAllButSign = 0x7fffffffu;
  return Singles(SingleBits(x) & kAllButSign);
}

// Half 0 or half 1 of the lanes, as doubles.
HSD_INLINE Vec widened(Singles x, int half) {
  using Half = float __attribute__((vector_size(sizeof(Vec) / 2)));
  Half halves[2];
  std::memcpy(halves, &x, sizeof x);
  return __builtin_convertvector(halves[half], Vec);
}

// The sum of the lanes, in double precision.
HSD_INLINE double sum(Singles x) { return sum(widened(x, 0) + widened(x, 1)); }

// The largest of the lanes.
HSD_INLINE double largest(Singles x) { return largest(max(widened(x, 0), widened(x, 1))); }

}  // namespace hsd
