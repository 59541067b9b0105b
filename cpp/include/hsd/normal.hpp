// The standard normal distribution on vectors, accurate to a few units in the last place.
// phi is its density, and Phi its distribution function.
#pragma once

#include "hsd/simd.hpp"

namespace hsd {

inline constexpr double kInvSqrt2Pi = 0.3989422804014327;  // 1 / sqrt(2 pi)
inline constexpr double kLogSqrt2Pi = 0.9189385332046728;  // log sqrt(2 pi)

// From here on Phi(-x) = phi(x) / x, to rounding.
inline constexpr double kAsymptoticTail = 1e17;

// A fraction that is left undivided, so that a caller can merge several divisions into one.
struct Ratio {
  Vec numerator;
  Vec denominator;
};

// Phi(-x) exp(x^2 / 2) for x >= 0, undivided. Both parts are positive: near 1/2 and 1 at 0, and of order 1e-6 x^9 and
// 1e-6 x^10 for large x. The denominator overflows past x = 1e150.
HSD_INLINE Ratio scaled_tail(Vec x) {
  using namespace coefficients;
  // The denominator is 1 + x rest(x). Capping x in all but that one factor leaves a constant over x.
  const Vec capped = min(broadcast(kAsymptoticTail), x);
  Vec rest = broadcast(kTailDenominator[10]);
#pragma GCC unroll 16
  for (int k = 9; k > 0; --k) rest = fma(rest, capped, broadcast(kTailDenominator[k]));
  return {polynomial(capped, kTailNumerator), fma(rest, x, broadcast(1))};
}

// exp(-x^2 / 2). The square is carried in two parts, as rounding it would cost x^2 / 2 units in the last place.
HSD_INLINE Vec gaussian(Vec x) {
  using namespace detail;
  constexpr double kUnderflowsAt = 50;
  constexpr std::uint64_t kHeadBits = 0xfffffffff8000000u;  // keeps 26 bits, whose square is exact
  x = min(broadcast(kUnderflowsAt), abs(x));

  // -x^2 / 2 = high + low.
  const Vec head = Vec(Bits(x) & kHeadBits);
  const Vec high = head * head * -0.5;
  const Vec low = (head - x) * (head + x) * 0.5;

  // exp(high + low) = 2^n exp(reduced).
  const Vec n = fma(high, broadcast(kLog2E), broadcast(kRounder)) - kRounder;
  const Vec reduced = fma(n, broadcast(-kLog2High), high) + fma(n, broadcast(-kLog2Low), low);
  return scale(exp_reduced(reduced), n);
}

HSD_INLINE Vec normal_pdf(Vec x) { return gaussian(x) * kInvSqrt2Pi; }

HSD_INLINE Vec normal_cdf(Vec x) {
  const Ratio scaled = scaled_tail(abs(x));
  const Vec tail = scaled.numerator / scaled.denominator * gaussian(x);
  return select(x < 0.0, tail, 1.0 - tail);
}

struct LogCdf {
  Vec value;  // log Phi(x)
  Vec mills;  // its derivative, phi(x) / Phi(x)
};

// log Phi(x) and its derivative, with relative accuracy in both tails. Whichever goes unused costs nothing.
HSD_INLINE LogCdf normal_log_cdf_and_mills(Vec x) {
  const Ratio ratio = scaled_tail(abs(x));
  const Mask is_left = x < 0.0;
  const Vec scaled = ratio.numerator / ratio.denominator;
  const Vec height = gaussian(x);
  const Vec tail = scaled * height;  // Phi(-|x|)

  // Phi(x) is mantissa exp(-x^2 / 2) on the left, and the mantissa alone on the right.
  const Vec mantissa = select(is_left, scaled, 1.0 - tail);
  const Vec rounding = ((1.0 - mantissa) - tail) * (1.0 + tail);  // restores log(1 - tail) for a small tail
  const Vec mills = select(is_left, broadcast(kInvSqrt2Pi), height * kInvSqrt2Pi) / mantissa;
  const Vec value = log(mantissa) + select(is_left, x * -0.5 * x, rounding);
  return {value, select(x < -kAsymptoticTail, -x, mills)};
}

HSD_INLINE Vec normal_log_cdf(Vec x) { return normal_log_cdf_and_mills(x).value; }

// phi(x) / Phi(x), which econometrics calls the inverse Mills ratio.
HSD_INLINE Vec mills_ratio(Vec x) { return normal_log_cdf_and_mills(x).mills; }

// -Phi^-1(p) from log p, for 1e-324 < p <= 0.006.
HSD_INLINE Vec normal_depth(Vec log_p) {
  constexpr double kOrigin = 2.25;  // of the fitted approximation: about sqrt(-log 0.006)
  const Vec s = sqrt(-log_p) - kOrigin;
  return polynomial(s, coefficients::kWingNumerator) / polynomial(s, coefficients::kWingDenominator);
}

// The inverse of Phi: infinite at 0 and 1, NaN beyond them.
HSD_INLINE Vec normal_quantile(Vec p) {
  using namespace coefficients;
  constexpr double kWingBelow = 0.005;  // a tail at which the approximations of the centre and of the wings both hold
  const Vec tail = min(1.0 - p, p);
  const Mask in_wing = tail < kWingBelow;

  // In the centre, Phi^-1(p) / (2p - 1) is a rational function of -log(4p(1 - p)). One logarithm serves both regions.
  const Vec logarithm = log(select(in_wing, tail, 4.0 * p * (1.0 - p)));
  const Vec ratio = polynomial(-logarithm, kCentreNumerator) / polynomial(-logarithm, kCentreDenominator);
  const Vec centre = (2.0 * p - 1.0) * ratio;
  if (!any(in_wing)) return centre;

  const Vec depth = select(tail == 0.0, broadcast(kInfinity), normal_depth(logarithm));
  const Vec wing = select(p < 0.5, -depth, depth);
  return select(in_wing, wing, centre);
}

}  // namespace hsd
