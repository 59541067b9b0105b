// P = Phi(z) - Phi(z - width), with relative accuracy in both tails and for any width. At a width of 0, P is phi(z).
#pragma once

#include "hsd/normal.hpp"

namespace hsd::sequence {

struct Interval {
  Vec part, exponent;  // P = part exp(exponent), and neither underflows
  Vec mills;           // d log P / dz
  Vec stretch;         // d log P / d log width: 1 for a point, and 0 for an infinite width
};

// By symmetry the interval is (near, near + width), with a centre that is not negative.
HSD_INLINE Interval normal_interval(Vec z, Vec width) {
  width = min(broadcast(1e100), width);
  const Mask above = z - width > -z;
  const Vec near = select(above, z - width, -z), centre = fma(width, broadcast(0.5), near), fall = width * centre;
  const Vec density = gaussian(near), ratio = exp(-fall);  // of the densities at the two ends
  const Ratio first = scaled_tail(abs(near)), second = scaled_tail(near + width);
  const Vec inner = first.numerator / first.denominator, outer = ratio * second.numerator / second.denominator;
  const Mask tail = near > 0.0;
  Vec part = select(tail, inner - outer, 1.0 - density * (inner + outer));
  Vec exponent = select(tail, -0.5 * near * near, Vec{});
  const Vec edge = select(tail, broadcast(kInvSqrt2Pi), density * kInvSqrt2Pi) / part;
  Vec pull = edge * (1.0 - ratio), stretch = edge * width;
  // Where those differences would lose two digits, P = width phi(near) sum He_n(near) (-width)^n / (n + 1)!.
  if (const Mask narrow = width + fall < 1.0 / 32; any(narrow)) {
    constexpr double kFactors[] = {1, 1. / 2, 1. / 6, 1. / 24, 1. / 120, 1. / 720, 1. / 5040, 1. / 40320};
    Vec term = broadcast(1), previous{}, series = term;
    for (int n = 0; n < 7; ++n) {
      const Vec next = -width * fma(near, term, static_cast<double>(n) * width * previous);
      previous = term, term = next, series += kFactors[n + 1] * term;
    }
    part = select(narrow, series * kInvSqrt2Pi, part);
    exponent = select(narrow, select(width > 0.0, log(width), Vec{}) - 0.5 * near * near, exponent);
    pull = select(narrow, centre * polynomial(-fall, kFactors) / series, pull);
    stretch = select(narrow, 1.0 / series, stretch);
  }
  return {part, exponent, select(above, -pull, pull), select(above, stretch, stretch * ratio)};
}

}  // namespace hsd::sequence
