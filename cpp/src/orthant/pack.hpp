// Several vectors that move through a formula in step, and the normal functions on them to nine digits.
// A polynomial is one long chain of dependent operations: only independent chains side by side fill the pipelines.
#pragma once

#include <functional>
#include <utility>

#include "hsd/normal.hpp"

namespace hsd::orthant {

inline constexpr int kPackVectors = 4, kPackLanes = kPackVectors * kLanes;

struct Pack {
  Vec v[kPackVectors];
};

HSD_INLINE Vec part(const Pack& x, int k) { return x.v[k]; }
HSD_INLINE Vec part(double x, int) { return broadcast(x); }

template <class Function, std::size_t... k, class... Packs>
HSD_INLINE Pack each(std::index_sequence<k...>, Function f, const Packs&... x) {
  const auto at = [&](int position) __attribute__((always_inline)) { return f(part(x, position)...); };
  return {{at(k)...}};
}

// f, applied to each vector of the packs. A double stands for a pack of copies.
template <class Function, class... Packs>
HSD_INLINE Pack each(Function f, const Packs&... x) {
  return each(std::make_index_sequence<kPackVectors>{}, f, x...);
}

#define HSD_PACK_OPERATOR(op, function)                                                        \
  HSD_INLINE Pack operator op(const Pack& a, const Pack& b) { return each(function{}, a, b); } \
  HSD_INLINE Pack operator op(const Pack& a, double b) { return each(function{}, a, b); }      \
  HSD_INLINE Pack operator op(double a, const Pack& b) { return each(function{}, a, b); }
HSD_PACK_OPERATOR(+, std::plus<>)
HSD_PACK_OPERATOR(-, std::minus<>)
HSD_PACK_OPERATOR(*, std::multiplies<>)
HSD_PACK_OPERATOR(/, std::divides<>)
#undef HSD_PACK_OPERATOR

HSD_INLINE Pack filled(double x) { return x - Pack{}; }

// Combines the vectors of a pack into one, in two chains.
template <class Function>
HSD_INLINE Vec fold(Function f, const Pack& x) {
  Vec even = x.v[0], odd = x.v[1];
#pragma GCC unroll 16
  for (int k = 2; k < kPackVectors; k += 2) even = f(even, x.v[k]), odd = f(odd, x.v[k + 1]);
  return f(even, odd);
}

HSD_INLINE Vec fold_sum(const Pack& x) { return fold(std::plus<>{}, x); }
HSD_INLINE Vec fold_min(const Pack& x) {
  return fold([](Vec a, Vec b) { return min(a, b); }, x);
}
HSD_INLINE Vec fold_max(const Pack& x) {
  return fold([](Vec a, Vec b) { return max(a, b); }, x);
}

template <std::size_t N>
HSD_INLINE Pack horner(const Pack& x, const double (&c)[N]) {
  Pack result = filled(c[N - 1]);
#pragma GCC unroll 16
  for (std::size_t k = 2; k <= N; ++k) result = result * x + c[N - k];
  return result;
}

// 1 / x to thirteen digits. On AVX-512 a division takes as long as 32 multiplications.
HSD_INLINE Pack quick_reciprocal(const Pack& x) {
#if defined(__AVX512F__)
  const Pack guess = each([](Vec v) -> Vec { return _mm512_maskz_rcp14_pd(0xff, v); }, x), miss = 1.0 - guess * x;
  return guess + guess * (miss * miss + miss);
#else
  return 1.0 / x;
#endif
}

// 2^x, for |x| < 1000.
HSD_INLINE Pack quick_exp2(const Pack& x) {
  const Pack rounded = x + detail::kRounder, whole = rounded - detail::kRounder;
  const Pack mantissa = horner(x - whole, coefficients::kQuickExp);
#if defined(__AVX512F__)
  return each([](Vec m, Vec n) { return detail::scale(m, n); }, mantissa, whole);
#else
  return each([](Vec m, Vec n) { return Vec(Bits(m) + (Bits(n) << 52)); }, mantissa, rounded);
#endif
}

// For positive normal numbers.
HSD_INLINE Pack quick_log2(const Pack& x) {
  const auto exponent = [](Vec v) -> Vec {
#if defined(__AVX512F__)
    return _mm512_maskz_getexp_pd(0xff, v);
#else
    return Vec((Bits(v) >> 52) | Bits(broadcast(0x1p52))) - (0x1p52 + 1023);
#endif
  };
  const auto mantissa = [](Vec v) { return Vec((Bits(v) & 0x000fffffffffffffu) | Bits(broadcast(1))); };
  const Pack f = each(mantissa, x) - 1.0;
  return horner(f, coefficients::kQuickLog) * f + each(exponent, x);
}

// Beyond this, quick_cdf gives its value at this.
inline constexpr double kQuickRange = 30;

struct QuickCdf {
  Pack value;
  Pack square, gaussian;  // x^2 and exp(-x^2 / 2)
};

HSD_INLINE QuickCdf quick_cdf(const Pack& x) {
  using namespace coefficients;
  const Pack size = each([](Vec v) { return min(abs(v), broadcast(kQuickRange)); }, x), square = size * size;
  const Pack ratio = quick_reciprocal(horner(size, kQuickTailDenominator)) * horner(size, kQuickTailNumerator);
  const Pack gaussian = quick_exp2(square * (-kLog2E / 2));
  const auto reflect = [](Vec v, Vec tail) { return select(v < 0.0, tail, 1.0 - tail); };
  return {each(reflect, x, ratio * gaussian), square, gaussian};
}

// Below this width, the difference of two values of quick_cdf keeps fewer than seven or eight digits.
inline constexpr double kQuickWidth = 0.05;

// The normal on (limit - width, limit), mirrored where the centre is positive so that the tails keep their digits.
struct QuickInterval {
  Pack value, beyond;  // the probability, and the smaller tail outside
  Pack upper, lower;   // exp(-x^2 / 2) at the ends
  Pack centre;
};

// a where the centre is positive, and b elsewhere.
HSD_INLINE Pack if_mirrored(const Pack& centre, const Pack& a, const Pack& b) {
  return each([](Vec c, Vec yes, Vec no) { return select(c > 0.0, yes, no); }, centre, a, b);
}

HSD_INLINE QuickInterval quick_interval(const Pack& limit, double width) {
  const Pack centre = limit - width / 2, near_end = if_mirrored(centre, width - limit, limit);
  const QuickCdf near = quick_cdf(near_end);
  if (width == kInfinity) return {near.value, Pack{}, near.gaussian, Pack{}, centre};
  const QuickCdf far = quick_cdf(near_end - width);
  // Out of the quick range the two are equal, and the probability must stay a divisor.
  const Pack value = each([](Vec x) { return max(x, broadcast(1e-200)); }, near.value - far.value);
  return {value, far.value, if_mirrored(centre, far.gaussian, near.gaussian),
          if_mirrored(centre, near.gaussian, far.gaussian), centre};
}

// For 1e-300 < p < 1.
HSD_INLINE Pack quick_quantile(const Pack& p) {
  using namespace coefficients;
  const Pack twice = p + p, level = quick_log2(twice * (2.0 - twice));
  Pack x =
      quick_reciprocal(horner(level, kQuickCentreDenominator)) * horner(level, kQuickCentreNumerator) * (twice - 1.0);
  if (__builtin_expect(any(fold_min(level) < -16.0), 0)) {
    x = each([](Vec v, Vec q,
                Vec centre) { return any(v < -16.0) ? select(v < -16.0, normal_quantile(q), centre) : centre; },
             level, p, x);
  }
  return x;
}

}  // namespace hsd::orthant
