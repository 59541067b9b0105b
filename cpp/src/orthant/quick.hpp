// The normal functions on packs: to nine digits in double precision, and to six in single.
#pragma once

#include "hsd/normal.hpp"
#include "pack.hpp"

namespace hsd::orthant {

template <class Real>
struct Quick;

template <>
struct Quick<double> {
  static constexpr double kRange = 30;      // beyond it, quick_cdf gives its value there
  static constexpr double kLeast = 1e-200;  // a little below that value
  static constexpr double kBelowOne = 1 - 0x1p-53;
  static constexpr double kCentreLevel = -16;  // where the quantile's approximation ends
  static constexpr auto& kExp = coefficients::kQuickExp;
  static constexpr auto& kLog = coefficients::kQuickLog;
  static constexpr auto& kTailNumerator = coefficients::kQuickTailNumerator;
  static constexpr auto& kTailDenominator = coefficients::kQuickTailDenominator;
  static constexpr auto& kCentreNumerator = coefficients::kQuickCentreNumerator;
  static constexpr auto& kCentreDenominator = coefficients::kQuickCentreDenominator;
};

template <>
struct Quick<float> {
  static constexpr double kRange = 9;
  static constexpr double kLeast = 0x1p-63;  // its square is still a normal number
  static constexpr double kBelowOne = 1 - 0x1p-24;
  static constexpr double kCentreLevel = -12;
  static constexpr auto& kExp = coefficients::kSingleExp;
  static constexpr auto& kLog = coefficients::kSingleLog;
  static constexpr auto& kTailNumerator = coefficients::kSingleTailNumerator;
  static constexpr auto& kTailDenominator = coefficients::kSingleTailDenominator;
  static constexpr auto& kCentreNumerator = coefficients::kSingleCentreNumerator;
  static constexpr auto& kCentreDenominator = coefficients::kSingleCentreDenominator;
};

// a / b, to thirteen digits or to rounding. On AVX-512 a division of doubles takes as long as 32 multiplications.
template <class Real>
HSD_INLINE Pack<Real> quick_ratio(const Pack<Real>& a, const Pack<Real>& b) {
#if defined(__AVX512F__)
  if constexpr (!kIsSingle<Real>) {
    const auto guess = each([](Vec v) -> Vec { return _mm512_maskz_rcp14_pd(0xff, v); }, b), miss = 1.0 - guess * b;
    return (guess + guess * (miss * miss + miss)) * a;
  }
#endif
  return a / b;
}

// 2^x, where that is a normal number.
template <class Real>
HSD_INLINE Pack<Real> quick_exp2(const Pack<Real>& x) {
  constexpr Real kRounder = kIsSingle<Real> ? 0x1.8p23 : detail::kRounder;
  const auto rounded = x + kRounder, whole = rounded - kRounder, mantissa = horner(x - whole, Quick<Real>::kExp);
  if constexpr (kIsSingle<Real>) {
    return each([](Singles m, Singles n) { return Singles(SingleBits(m) + (SingleBits(n) << 23)); }, mantissa, rounded);
  } else {
#if defined(__AVX512F__)
    return each([](Vec m, Vec n) { return detail::scale(m, n); }, mantissa, whole);
#else
    return each([](Vec m, Vec n) { return Vec(Bits(m) + (Bits(n) << 52)); }, mantissa, rounded);
#endif
  }
}

// A positive normal number is mantissa 2^exponent, with the mantissa in [1, 2).
HSD_INLINE Vec mantissa_of(Vec x) { return Vec((Bits(x) & 0x000fffffffffffffu) | Bits(broadcast(1))); }
HSD_INLINE Singles mantissa_of(Singles x) { return Singles((SingleBits(x) & 0x007fffffu) | 0x3f800000u); }
HSD_INLINE Singles exponent_of(Singles x) { return __builtin_convertvector((SingleMask(x) >> 23) - 127, Singles); }
HSD_INLINE Vec exponent_of(Vec x) {
#if defined(__AVX512F__)
  return _mm512_maskz_getexp_pd(0xff, x);
#else
  return Vec((Bits(x) >> 52) | Bits(broadcast(0x1p52))) - (0x1p52 + 1023);
#endif
}

// For positive normal numbers.
template <class Real>
HSD_INLINE Pack<Real> quick_log2(const Pack<Real>& x) {
  const auto f = each([](auto v) { return mantissa_of(v); }, x) - 1;
  return horner(f, Quick<Real>::kLog) * f + each([](auto v) { return exponent_of(v); }, x);
}

template <class Real>
struct QuickCdf {
  Pack<Real> value;
  Pack<Real> square, gaussian;  // x^2 and exp(-x^2 / 2)
};

template <class Real>
HSD_INLINE QuickCdf<Real> quick_cdf(const Pack<Real>& x) {
  using Q = Quick<Real>;
  const auto size = at_most(magnitude(x), Q::kRange), square = size * size;
  const auto ratio = quick_ratio(horner(size, Q::kTailNumerator), horner(size, Q::kTailDenominator));
  const auto gaussian = quick_exp2(square * (-kLog2E / 2)), tail = ratio * gaussian;
  return {if_positive(x, 1 - tail, tail), square, gaussian};
}

// Below this width, the difference of two values of quick_cdf loses more than a digit or two.
inline constexpr double kQuickWidth = 0.05;

// The normal on (limit - width, limit), mirrored where the centre is positive so that the tails keep their digits.
template <class Real>
struct QuickInterval {
  Pack<Real> value, beyond;  // the probability, and the smaller tail outside
  Pack<Real> upper, lower;   // exp(-x^2 / 2) at the ends
  Pack<Real> centre;
};

template <class Real>
HSD_INLINE QuickInterval<Real> quick_interval(const Pack<Real>& limit, Real width) {
  const auto centre = limit - width / 2, near_end = if_positive(centre, width - limit, limit);
  const auto near = quick_cdf(near_end);
  if (width == kInfinity) return {near.value, {}, near.gaussian, {}, centre};
  const auto far = quick_cdf(near_end - width);
  // Out of the quick range the two are equal, and the probability must stay a divisor.
  return {at_least(near.value - far.value, Quick<Real>::kLeast), far.value,
          if_positive(centre, far.gaussian, near.gaussian), if_positive(centre, near.gaussian, far.gaussian), centre};
}

inline Vec full_quantile(Vec p) { return normal_quantile(p); }
inline Singles full_quantile(Singles p) {
  Singles x{};
  for (int half = 0; half < 2; ++half) {
    const Vec wide = normal_quantile(widened(p, half));
    for (int k = 0; k < kLanes; ++k) x[half * kLanes + k] = static_cast<float>(wide[k]);
  }
  return x;
}

// For normal numbers p below 1.
template <class Real>
HSD_INLINE Pack<Real> quick_quantile(const Pack<Real>& p) {
  using Q = Quick<Real>;
  const auto twice = p + p, level = quick_log2(twice * (2 - twice));
  auto x = quick_ratio(horner(level, Q::kCentreNumerator) * (twice - 1), horner(level, Q::kCentreDenominator));
  if (__builtin_expect(any(fold_min(level) < Real{Q::kCentreLevel}), 0)) {
    const auto mended = [](auto v, auto q, auto centre) {
      const auto wing = v < Real{Q::kCentreLevel};
      return any(wing) ? select(wing, full_quantile(q), centre) : centre;
    };
    x = each(mended, level, p, x);
  }
  return x;
}

}  // namespace hsd::orthant
