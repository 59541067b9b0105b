// The rows that need only the univariate normal: one variable alone, or one at a point and the other in a range.
#pragma once

#include "../normal_interval.hpp"
#include "correlation.hpp"
#include "jet.hpp"

namespace hsd::joint {

// The kinds of range: a width that is infinite, positive and finite, or 0.
enum class Extent { kHalfLine, kInterval, kPoint };

// The range (limit - width, limit) of a standard normal variable. All lanes have one extent.
struct Range {
  Extent extent;
  Vec limit;
  Vec width;  // 0 unless the extent is kInterval
};

// The probability P of a range, or the density at a point, and the derivatives of log P by the limit and by the log of
// the width. In those terms a point is the limit of a narrow interval, and a half-line that of a wide one.
struct RangeTerms {
  Scaled probability;
  Vec mills;           // by the limit
  Vec stretch;         // by the log width
  Vec mills_slope;     // by the limit twice
  Vec stretch_slope;   // by the limit and the log width
  Vec stretch_growth;  // by the log width twice
};

HSD_INLINE RangeTerms point_terms(Vec x) {
  return {{broadcast(kInvSqrt2Pi), -0.5 * x * x}, -x, broadcast(1), broadcast(-1), Vec{}, Vec{}};
}

HSD_INLINE RangeTerms half_line_terms(Vec limit) {
  const Ratio ratio = scaled_tail(abs(limit));
  const Vec scaled = ratio.numerator / ratio.denominator;
  const Vec log_height = -0.5 * limit * limit;
  const Vec height = exp(log_height);
  const Mask is_left = limit < 0.0;
  const Vec part = select(is_left, scaled, 1.0 - scaled * height);
  const Vec mills = kInvSqrt2Pi * select(is_left, broadcast(1), height) / part;

  // -mills (limit + mills) loses limit^2 units in the last place. Its series is -1 + limit^-2 - 6 limit^-4 + ...
  constexpr double kSeriesBelow = -700;  // where the first two terms are as accurate, at 3e-11
  Vec mills_slope = -mills * (limit + mills);
  const Mask is_remote = limit < kSeriesBelow;
  if (any(is_remote)) mills_slope = select(is_remote, 1.0 / (limit * limit) - 1.0, mills_slope);
  return {{part, select(is_left, log_height, Vec{})}, mills, Vec{}, mills_slope, Vec{}, Vec{}};
}

// The stretch is width phi(lower) / P, where lower = limit - width. Its derivatives follow from those of its log.
HSD_INLINE RangeTerms interval_terms(Vec limit, Vec width) {
  const Interval interval = normal_interval(limit, width);
  const Vec mills = interval.mills;
  const Vec stretch = interval.stretch;
  const Vec lower = limit - width;
  RangeTerms terms;
  terms.probability = {interval.part, interval.exponent};
  terms.mills = mills;
  terms.stretch = stretch;
  terms.mills_slope = -mills * (limit + mills) - stretch;
  terms.stretch_slope = -stretch * (lower + mills);
  terms.stretch_growth = stretch * (1.0 + width * lower - stretch);
  return terms;
}

HSD_INLINE RangeTerms terms_of(const Range& range) {
  if (range.extent == Extent::kHalfLine) return half_line_terms(range.limit);
  if (range.extent == Extent::kPoint) return point_terms(range.limit);
  return interval_terms(range.limit, range.width);
}

// The derivative of the log width by the width, or 0 where the width is not an argument.
HSD_INLINE Vec inverse_width_of(const Range& range) {
  return range.extent == Extent::kInterval ? 1.0 / range.width : Vec{};
}

// The probability of the first variable's range, whatever the second variable is.
template <int N>
HSD_INLINE Jet<N> marginal(const Range& range) {
  const RangeTerms terms = terms_of(range);
  Jet<N> jet{};
  jet.probability = terms.probability;
  if constexpr (N >= kWithoutWidths) {
    jet.score[kIndex1] = terms.mills;
    jet.curvature[pair_of(kIndex1, kIndex1)] = terms.mills_slope;
  }
  if constexpr (N == kWithWidths) {
    const Vec inverse_width = inverse_width_of(range);
    jet.score[kWidth1] = terms.stretch * inverse_width;
    jet.curvature[pair_of(kIndex1, kWidth1)] = terms.stretch_slope * inverse_width;
    jet.curvature[pair_of(kWidth1, kWidth1)] = (terms.stretch_growth - terms.stretch) * inverse_width * inverse_width;
  }
  return jet;
}

// The density of the first variable at x, times the probability of the second's range given x. If that range has the
// limit k and the width w, its standardised limit is b = (k - r x) / s and its log width is l = log(w / s), so
//
//   b_x = -r / s,       b_k = 1 / s,       b_r = (r k - x) / s^3,             l_r = r / s^2,
//   b_xr = -1 / s^3,    b_kr = r / s^3,    b_rr = k / s^3 + 3 r b_r / s^2,    l_rr = (1 + r^2) / s^4.
template <int N>
HSD_INLINE Jet<N> slice(const Correlation& correlation, Vec x, const Range& second) {
  const Vec inverse_sd = correlation.inverse_sd;
  const Vec k = second.limit;
  const RangeTerms terms = terms_of({second.extent, correlation.standardised(k, x), second.width * inverse_sd});
  Jet<N> jet{};
  jet.probability.part = terms.probability.part * kInvSqrt2Pi;
  if (second.extent == Extent::kPoint) jet.probability.part *= inverse_sd;
  jet.probability.exponent = terms.probability.exponent - 0.5 * x * x;

  if constexpr (N >= kWithoutWidths) {
    const Vec r = correlation.r;
    const Vec precision = inverse_sd * inverse_sd;
    const Vec b_x = -r * inverse_sd;
    const Vec b_k = inverse_sd;
    const Vec b_r = -correlation.standardised(x, k) * precision;
    const Vec b_xr = -inverse_sd * precision;
    const Vec b_kr = -r * b_xr;
    const Vec b_rr = (k * inverse_sd + 3.0 * r * b_r) * precision;
    const Vec l_r = r * precision;
    const Vec l_rr = (1.0 + r * r) * precision * precision;
    const Vec mills_by_r = terms.mills_slope * b_r + terms.stretch_slope * l_r;
    const Vec stretch_by_r = terms.stretch_slope * b_r + terms.stretch_growth * l_r;

    jet.score[kIndex1] = terms.mills * b_x - x;
    jet.score[kIndex2] = terms.mills * b_k;
    jet.score[kRho] = terms.mills * b_r + terms.stretch * l_r;
    jet.curvature[pair_of(kIndex1, kIndex1)] = terms.mills_slope * b_x * b_x - 1.0;
    jet.curvature[pair_of(kIndex1, kIndex2)] = terms.mills_slope * b_x * b_k;
    jet.curvature[pair_of(kIndex2, kIndex2)] = terms.mills_slope * b_k * b_k;
    jet.curvature[pair_of(kIndex1, kRho)] = mills_by_r * b_x + terms.mills * b_xr;
    jet.curvature[pair_of(kIndex2, kRho)] = mills_by_r * b_k + terms.mills * b_kr;
    jet.curvature[pair_of(kRho, kRho)] =
        mills_by_r * b_r + stretch_by_r * l_r + terms.mills * b_rr + terms.stretch * l_rr;

    if constexpr (N == kWithWidths) {
      const Vec l_w = inverse_width_of(second);
      jet.score[kWidth2] = terms.stretch * l_w;
      jet.curvature[pair_of(kIndex1, kWidth2)] = terms.stretch_slope * b_x * l_w;
      jet.curvature[pair_of(kIndex2, kWidth2)] = terms.stretch_slope * b_k * l_w;
      jet.curvature[pair_of(kRho, kWidth2)] = stretch_by_r * l_w;
      jet.curvature[pair_of(kWidth2, kWidth2)] = (terms.stretch_growth - terms.stretch) * l_w * l_w;
    }
  }
  return jet;
}

}  // namespace hsd::joint
