// The probability P = Phi(limit) - Phi(limit - width) that a standard normal variable lies in an interval, with
// relative accuracy however narrow or remote the interval is. It comes in two forms:
//
//   normal_interval  takes no logarithm, so that products of many are quick. It may lose two digits.
//   log_interval     keeps every digit, as adaptive quadrature needs, and describes the truncated variable too.
//
// Both mirror the interval to one side of 0, where its "near" end has the higher density and its "far" end the lower.
// Both subtract two tails where the interval is wide, and sum one Hermite series where that difference would cancel.
#pragma once

#include "hsd/normal.hpp"

namespace hsd {

// The standard normal on a narrow interval, in terms of the density at the interval's centre.
struct NarrowInterval {
  Vec mass;          // P / (width phi(centre))
  Vec mean;          // of the variable, given that it lies in the interval
  Vec near_density;  // phi(centre - half) / phi(centre)
};

// Integrates the Taylor series of phi over (centre - half, centre + half), up to the power kOrder:
//
//   P      = 2 half phi(centre) sum He_n(centre)       half^n / (n + 1)!
//   P mean = 2 half phi(centre) sum He_(n + 1)(centre) half^n / (n + 1)!
//
// The sums run over even n, and He are the Hermite polynomials: He_(n + 1)(x) = x He_n(x) - n He_(n - 1)(x).
// It needs centre >= 0 and half (1 + centre) <= 1/4.
template <int kOrder>
HSD_INLINE NarrowInterval narrow_interval(Vec centre, Vec half) {
  Vec even = broadcast(1);  // He_n half^n
  Vec odd = centre;         // He_(n + 1) half^n
  Vec mass = even;
  Vec moment = odd;
  double inverse_factorial = 1;
  for (int n = 2; n <= kOrder; n += 2) {
    even = half * half * (centre * odd - (n - 1.0) * even);
    odd = centre * even - (static_cast<double>(n) * half * half) * odd;
    inverse_factorial /= n * (n + 1);
    mass += even * inverse_factorial;
    moment += odd * inverse_factorial;
  }
  return {mass, moment / mass, detail::exp_reduced(half * (centre - half / 2))};
}

// An interval's probability P as a product that cannot underflow, and the derivatives of log P.
struct Interval {
  Vec part;      // P = part exp(exponent)
  Vec exponent;  // see part
  Vec mills;     // d log P / d limit, with both ends moving
  Vec stretch;   // d log P / d log width: 1 for a point, and 0 for an infinite width
};

// P = Phi(limit) - Phi(limit - width), for any width from 0 to infinity. At a width of 0, P is the density phi(limit).
HSD_INLINE Interval normal_interval(Vec limit, Vec width) {
  constexpr double kWidest = 1e100;          // stands for infinity, and has a finite square
  constexpr double kNarrowBelow = 1.0 / 32;  // where the difference of two tails would lose two digits
  constexpr int kSeriesOrder = 6;            // there the next term is below 1e-17

  // By symmetry the interval is (near, near + width), with a centre that is not negative.
  width = min(broadcast(kWidest), width);
  const Mask lower_is_near = limit - width > -limit;
  const Vec near = select(lower_is_near, limit - width, -limit);
  const Vec centre = fma(width, broadcast(0.5), near);
  const Vec log_fall = width * centre;
  const Vec fall = exp(-log_fall);  // phi(far) / phi(near)
  const Vec near_height = gaussian(near);

  // The tails beyond |near| and beyond the far end, both in units of exp(-near^2 / 2).
  const Ratio near_ratio = scaled_tail(abs(near));
  const Ratio far_ratio = scaled_tail(near + width);
  const Vec near_tail = near_ratio.numerator / near_ratio.denominator;
  const Vec far_tail = fall * far_ratio.numerator / far_ratio.denominator;

  // P is the difference of those tails, or one less their sum if the interval holds 0.
  const Mask excludes_zero = near > 0.0;
  Vec part = select(excludes_zero, near_tail - far_tail, 1.0 - near_height * (near_tail + far_tail));
  Vec exponent = select(excludes_zero, -0.5 * near * near, Vec{});
  const Vec at_near = select(excludes_zero, broadcast(kInvSqrt2Pi), near_height * kInvSqrt2Pi) / part;  // phi / P
  Vec mean = at_near * (1.0 - fall);
  Vec near_stretch = at_near * width;

  const Mask is_narrow = width + log_fall < kNarrowBelow;
  if (any(is_narrow)) {
    const NarrowInterval narrow = narrow_interval<kSeriesOrder>(centre, width * 0.5);
    const Vec log_width = select(width > 0.0, log(width), Vec{});
    part = select(is_narrow, narrow.mass * kInvSqrt2Pi, part);
    exponent = select(is_narrow, log_width - 0.5 * centre * centre, exponent);
    mean = select(is_narrow, narrow.mean, mean);
    near_stretch = select(is_narrow, narrow.near_density / narrow.mass, near_stretch);
  }
  const Vec mills = select(lower_is_near, -mean, mean);
  const Vec stretch = select(lower_is_near, near_stretch, near_stretch * fall);
  return {part, exponent, mills, stretch};
}

// The log of an interval's probability P, and what describes a standard normal variable truncated to the interval.
struct LogInterval {
  Vec value;      // log P
  Vec slope;      // d log P / d limit, with both ends moving; the truncated mean is -slope
  Vec upper;      // phi(limit) / P
  Vec lower;      // phi(limit - width) / P, which is d log P / d width
  Vec beyond;     // the smaller of the two tails outside the interval, over P
  Mask mirrored;  // where the smaller tail is the upper one
};

// log(Phi(limit) - Phi(limit - width)). The width is positive, and may be infinite.
inline LogInterval log_interval(Vec limit, double width) {
  constexpr double kNarrowBelow = 0.25;  // where the difference of two tails would begin to cancel
  constexpr int kSeriesOrder = 14;       // there the next term is below rounding

  if (width == kInfinity) {
    const LogCdf cdf = normal_log_cdf_and_mills(limit);
    return {cdf.value, cdf.mills, cdf.mills, Vec{}, Vec{}, Mask{}};
  }

  // By symmetry the interval is (near - width, near), with a centre that is not positive.
  const double half = width / 2;
  const Mask mirrored = limit > half;
  const Vec near = select(mirrored, width - limit, limit);
  const Vec centre = near - half;
  const Vec fall = exp(width * centre);  // phi(far) / phi(near)

  // P = exp(log_base) share, with the base Phi(near) and the share 1 - Phi(far) / Phi(near).
  const LogCdf near_cdf = normal_log_cdf_and_mills(near);
  const Vec far_mills = mills_ratio(near - width);
  Vec log_base = near_cdf.value;
  Vec share = 1.0 - fall * near_cdf.mills / far_mills;
  Vec at_near = near_cdf.mills / share;  // phi(near) / P
  Vec slope = at_near * (1.0 - fall);

  const Mask is_narrow = half * (1.0 - centre) < kNarrowBelow;
  if (any(is_narrow)) {
    const NarrowInterval narrow = narrow_interval<kSeriesOrder>(-centre, broadcast(half));
    log_base = select(is_narrow, centre * centre * -0.5 - kLogSqrt2Pi, log_base);
    share = select(is_narrow, width * narrow.mass, share);
    at_near = select(is_narrow, narrow.near_density / share, at_near);
    slope = select(is_narrow, narrow.mean, slope);
  }

  const Vec at_far = at_near * fall;
  LogInterval interval;
  interval.value = log_base + log(share);
  interval.slope = select(mirrored, -slope, slope);
  interval.upper = select(mirrored, at_far, at_near);
  interval.lower = select(mirrored, at_near, at_far);
  interval.beyond = at_far / far_mills;
  interval.mirrored = mirrored;
  return interval;
}

// 1 - E[z^2] for a standard normal z truncated to (limit - width, limit), given log_interval(limit, width).
// By parts, it is (limit phi(limit) - (limit - width) phi(limit - width)) / P.
inline Vec lost_square(const LogInterval& interval, Vec limit, double width) {
  const double finite_width = width == kInfinity ? 0 : width;
  return limit * interval.slope + finite_width * interval.lower;
}

}  // namespace hsd
