// The standard normal on (limit - width, limit), with relative accuracy however narrow or remote the interval is.
#pragma once

#include <cmath>

#include "hsd/normal.hpp"

namespace hsd::orthant {

struct LogInterval {
  Vec value;         // the log of the probability M
  Vec slope;         // its derivative in the limit, which moves both ends; the truncated mean is -slope
  Vec upper, lower;  // the density at each end, over M; lower is the derivative of value in the width
  Vec beyond;        // the smaller of the two tails outside, over M
  Mask mirrored;     // where that is the upper tail
};

// The width is positive, and may be infinite.
inline LogInterval log_interval(Vec limit, double width) {
  if (width == kInfinity) {
    const LogCdf cdf = normal_log_cdf_and_mills(limit);
    return {cdf.value, cdf.mills, cdf.mills, Vec{}, Vec{}, Mask{}};
  }
  // Mirror the interval so that its centre is negative: far < near, and phi(far) = fall phi(near).
  const double half = width / 2;
  const Mask mirrored = limit > half;
  const Vec near = select(mirrored, width - limit, limit), centre = near - half, fall = exp(width * centre);
  const LogCdf cdf = normal_log_cdf_and_mills(near);
  const Vec far_mills = mills_ratio(near - width);
  Vec base = cdf.value, share = 1.0 - fall * cdf.mills / far_mills;  // M = exp(base) share
  Vec at_near = cdf.mills / share, slope = at_near * (1.0 - fall);

  // Where those differences cancel, M = width phi(centre) sum(He_n(centre) half^n / (n + 1)!) over even n.
  if (const Mask narrow = half * (1.0 - centre) < 0.25; any(narrow)) {
    Vec even = broadcast(1), odd = centre, mass = even, moment = odd;  // He_n half^n and He_(n + 1) half^n
    double inverse_factorial = 1;
    for (int n = 2; n <= 14; n += 2) {
      even = half * half * (centre * odd - (n - 1.0) * even);
      odd = centre * even - (n * half * half) * odd;
      inverse_factorial /= n * (n + 1);
      mass += even * inverse_factorial, moment += odd * inverse_factorial;
    }
    base = select(narrow, centre * centre * -0.5 - kLogSqrt2Pi, base);
    share = select(narrow, width * mass, share);
    at_near = select(narrow, exp(-half * (centre + half / 2)) / share, at_near);
    slope = select(narrow, -moment / mass, slope);
  }
  const Vec at_far = at_near * fall;
  return {base + log(share),
          select(mirrored, -slope, slope),
          select(mirrored, at_far, at_near),
          select(mirrored, at_near, at_far),
          at_far / far_mills,
          mirrored};
}

// One less the mean square of the truncated variable.
inline Vec lost_square(const LogInterval& interval, Vec limit, double width) {
  return limit * interval.slope + (width == kInfinity ? 0 : width) * interval.lower;
}

}  // namespace hsd::orthant
