// The normal functions on packs: to nine digits in double precision, and to six in single.
#pragma once

#include "hsd/normal.hpp"
#include "pack.hpp"

namespace hsd::orthant {

// The ranges and the coefficients of the quick functions, in each precision:
//
//   kRange        beyond this distance from 0, quick_cdf gives its value there
//   kLeast        a little below Phi(-kRange): the least that a probability is taken to be
//   kBelowOne     the largest number below 1
//   kCentreLevel  the value of log2(4p(1 - p)) at which the approximation of the quantile ends
template <class Real>
struct Quick;

template <>
struct Quick<double> {
  static constexpr double kRange = 30;
  static constexpr double kLeast = 1e-200;
  static constexpr double kBelowOne = 1 - 0x1p-53;
  static constexpr double kCentreLevel = -16;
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

// The layout of a float, as hsd::detail has that of a double.
inline constexpr int kSingleExponentBias = 127;
inline constexpr int kSingleMantissaBits = 23;
inline constexpr float kSingleRounder = 0x1.8p23;  // adding it rounds to an integer, which lands in the low bits

// a / b, to thirteen digits or to rounding. On AVX-512 a division of doubles takes as long as 32 multiplications.
template <class Real>
HSD_INLINE Pack<Real> quick_ratio(const Pack<Real>& a, const Pack<Real>& b) {
#if defined(__AVX512F__)
  if constexpr (!kIsSingle<Real>) {
    // The guess at 1 / b has 14 bits, and 1 / b = guess (1 + miss + miss^2 + ...).
    const auto guess = each([](Vec v) -> Vec { return _mm512_maskz_rcp14_pd(0xff, v); }, b);
    const auto miss = 1.0 - guess * b;
    return (guess + guess * (miss * miss + miss)) * a;
  }
#endif
  return a / b;
}

// 2^x, where that is a normal number: a polynomial for 2^(x - n), with the nearest whole n added to its exponent.
template <class Real>
HSD_INLINE Pack<Real> quick_exp2(const Pack<Real>& x) {
  constexpr Real kRounder = kIsSingle<Real> ? kSingleRounder : detail::kRounder;
  const auto in_low_bits = x + kRounder;
  const auto whole = in_low_bits - kRounder;
  const auto mantissa = horner(x - whole, Quick<Real>::kExp);
  if constexpr (kIsSingle<Real>) {
    const auto add_to_exponent = [](Singles m, Singles n) {
      return Singles(SingleBits(m) + (SingleBits(n) << kSingleMantissaBits));
    };
    return each(add_to_exponent, mantissa, in_low_bits);
  } else {
#if defined(__AVX512F__)
    return each([](Vec m, Vec n) { return detail::scale(m, n); }, mantissa, whole);
#else
    const auto add_to_exponent = [](Vec m, Vec n) { return Vec(Bits(m) + (Bits(n) << detail::kMantissaBits)); };
    return each(add_to_exponent, mantissa, in_low_bits);
#endif
  }
}

// The mantissa, in [1, 2), of a positive normal number x = mantissa 2^exponent.
HSD_INLINE Vec mantissa_of(Vec x) {
  constexpr std::uint64_t kMantissa = (std::uint64_t{1} << detail::kMantissaBits) - 1;
  return Vec((Bits(x) & kMantissa) | Bits(broadcast(1)));
}

HSD_INLINE Singles mantissa_of(Singles x) {
  constexpr std::uint32_t kMantissa = (1u << kSingleMantissaBits) - 1;
  constexpr std::uint32_t kBitsOfOne = kSingleExponentBias << kSingleMantissaBits;
  return Singles((SingleBits(x) & kMantissa) | kBitsOfOne);
}

// The exponent of a positive normal number x = mantissa 2^exponent, with the mantissa in [1, 2).
HSD_INLINE Vec exponent_of(Vec x) {
#if defined(__AVX512F__)
  return _mm512_maskz_getexp_pd(0xff, x);
#else
  return detail::unbiased(Bits(x) >> detail::kMantissaBits);
#endif
}

HSD_INLINE Singles exponent_of(Singles x) {
  return __builtin_convertvector((SingleMask(x) >> kSingleMantissaBits) - kSingleExponentBias, Singles);
}

// The logarithm to base 2 of positive normal numbers.
template <class Real>
HSD_INLINE Pack<Real> quick_log2(const Pack<Real>& x) {
  const auto fraction = each([](auto v) { return mantissa_of(v); }, x) - 1;
  const auto exponent = each([](auto v) { return exponent_of(v); }, x);
  return horner(fraction, Quick<Real>::kLog) * fraction + exponent;
}

template <class Real>
struct QuickCdf {
  Pack<Real> value;     // Phi(x)
  Pack<Real> square;    // x^2
  Pack<Real> gaussian;  // exp(-x^2 / 2)
};

// Phi(x), and the parts of it that its derivatives need, with x capped in size at the quick range.
template <class Real>
HSD_INLINE QuickCdf<Real> quick_cdf(const Pack<Real>& x) {
  using Q = Quick<Real>;
  const auto size = at_most(magnitude(x), Q::kRange);
  const auto square = size * size;
  const auto scaled_tail = quick_ratio(horner(size, Q::kTailNumerator), horner(size, Q::kTailDenominator));
  const auto gaussian = quick_exp2(square * (-kLog2E / 2));
  const auto tail = scaled_tail * gaussian;
  return {if_positive(x, 1 - tail, tail), square, gaussian};
}

// Below this width, the difference of two values of quick_cdf loses more than a digit or two.
inline constexpr double kQuickWidth = 0.05;

// The standard normal on an interval.
template <class Real>
struct QuickInterval {
  Pack<Real> value;   // the probability
  Pack<Real> beyond;  // the smaller tail outside
  Pack<Real> upper;   // exp(-x^2 / 2) at the upper end
  Pack<Real> lower;   // exp(-x^2 / 2) at the lower end
  Pack<Real> centre;  // where it is positive, the smaller tail is the upper one
};

// The standard normal on (limit - width, limit), for a width from kQuickWidth to infinity. The interval is mirrored
// where its centre is positive, so that the tails keep their digits.
template <class Real>
HSD_INLINE QuickInterval<Real> quick_interval(const Pack<Real>& limit, Real width) {
  const auto centre = limit - width / 2;
  const auto near_end = if_positive(centre, width - limit, limit);
  const auto near = quick_cdf(near_end);
  if (width == kInfinity) return {near.value, {}, near.gaussian, {}, centre};

  const auto far = quick_cdf(near_end - width);
  // Out of the quick range the two are equal, and the probability must stay a divisor.
  return {at_least(near.value - far.value, Quick<Real>::kLeast), far.value,
          if_positive(centre, far.gaussian, near.gaussian), if_positive(centre, near.gaussian, far.gaussian), centre};
}

// The inverse of Phi, to the full precision of the argument's type.
inline Vec full_quantile(Vec p) { return normal_quantile(p); }

inline Singles full_quantile(Singles p) {
  Singles x{};
  for (int half = 0; half < 2; ++half) {
    const Vec wide = normal_quantile(widened(p, half));
    for (int k = 0; k < kLanes; ++k) x[half * kLanes + k] = static_cast<float>(wide[k]);
  }
  return x;
}

// The inverse of Phi, for normal numbers p below 1. It is 2p - 1 times a rational function of the level
// log2(4p(1 - p)). The rare lanes that lie beyond that approximation take the full function.
template <class Real>
HSD_INLINE Pack<Real> quick_quantile(const Pack<Real>& p) {
  using Q = Quick<Real>;
  const auto twice = p + p;
  const auto level = quick_log2(twice * (2 - twice));
  auto x = quick_ratio(horner(level, Q::kCentreNumerator) * (twice - 1), horner(level, Q::kCentreDenominator));
  if (__builtin_expect(any(fold_min(level) < Real{Q::kCentreLevel}), 0)) {
    const auto mend_wings = [](auto levels, auto probabilities, auto quantiles) {
      const auto in_wing = levels < Real{Q::kCentreLevel};
      return any(in_wing) ? select(in_wing, full_quantile(probabilities), quantiles) : quantiles;
    };
    x = each(mend_wings, level, p, x);
  }
  return x;
}

}  // namespace hsd::orthant
