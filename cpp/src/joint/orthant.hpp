// The probability P that x < h and y < k, for standard normal variables with the correlation r, and the derivatives of
// log P. Each lane takes Plackett's form if its error bound allows, and otherwise Owen's.
#pragma once

#include "dependence.hpp"
#include "hsd/normal.hpp"
#include "jet.hpp"
#include "owen.hpp"

namespace hsd::joint {

// Phi(x), given height = exp(-x^2 / 2).
HSD_INLINE Vec cdf_from_height(Vec x, Vec height) {
  const Ratio scaled = scaled_tail(abs(x));
  const Vec tail = scaled.numerator / scaled.denominator * height;
  return select(x < 0.0, tail, 1.0 - tail);
}

// The orthant at the correlation sign rho. For N = kValueOnly the parts' derivatives are not to be read.
// Its error is within the tolerance, relative to itself or to `whole` if that is larger.
template <int N>
HSD_INLINE OrthantParts orthant_parts(const Dependence& dependence, Vec h, Vec k, Vec sign, Vec whole) {
  const Correlation correlation = dependence.correlation().times(sign);
  const PlackettRule& rule = dependence.plackett();
  if (!rule.is_usable()) return owen_orthant(correlation, h, k, ~Mask{});

  const Vec height1 = exp(-0.5 * h * h);
  const Vec height2 = exp(-0.5 * k * k);
  const Vec independent = cdf_from_height(h, height1) * cdf_from_height(k, height2);
  OrthantParts parts{};
  constexpr double kNegligibleShare = 1e-17;  // of `whole`: keeps an orthant that is lost in the error positive
  parts.mass = max(kNegligibleShare * whole, independent + rule.gain(h, k, sign));
  if constexpr (N != kValueOnly) {
    const Vec a = correlation.standardised(h, k);
    const Vec b = correlation.standardised(k, h);
    const Vec height_of_b = exp(-0.5 * b * b);
    parts.edge1 = kInvSqrt2Pi * height1 * cdf_from_height(b, height_of_b);
    parts.edge2 = kInvSqrt2Pi * height2 * cdf_from_height(a, exp(-0.5 * a * a));
    parts.density = (kInvSqrt2Pi * kInvSqrt2Pi) * correlation.inverse_sd * height1 * height_of_b;
  }

  const Mask needs_care = ~rule.is_accurate(max(whole, parts.mass), independent, height1 * height2);
  if (any(needs_care)) {
    const OrthantParts careful = owen_orthant(correlation, h, k, needs_care);
    parts.exponent = select(needs_care, careful.exponent, parts.exponent);
    parts.mass = select(needs_care, careful.mass, parts.mass);
    parts.edge1 = select(needs_care, careful.edge1, parts.edge1);
    parts.edge2 = select(needs_care, careful.edge2, parts.edge2);
    parts.density = select(needs_care, careful.density, parts.density);
  }
  return parts;
}

// The orthant at the correlation r = sign rho, with derivatives by (h, k, r). With f the density at (h, k), and
// a = (h - r k) / s and b = (k - r h) / s, the second derivatives of P are
//
//   P_hh = -h P_h - r f,    P_hk = f,    P_hr = -f a / s,    P_rr = f (r + a b) / s^2.
//
// An orthant that is to be subtracted from a larger probability, `whole`, needs accuracy only relative to that.
template <int N>
HSD_INLINE Jet<N> orthant(const Dependence& dependence, Vec h, Vec k, Vec sign, Vec whole = Vec{}) {
  const OrthantParts parts = orthant_parts<N>(dependence, h, k, sign, whole);
  Jet<N> jet{};
  jet.probability = {parts.mass, parts.exponent};
  if constexpr (N != kValueOnly) {
    const Correlation correlation = dependence.correlation().times(sign);
    const Vec r = correlation.r;
    const Vec a_over_s = correlation.standardised(h, k) * correlation.inverse_sd;
    const Vec b_over_s = correlation.standardised(k, h) * correlation.inverse_sd;
    const Vec precision = correlation.inverse_sd * correlation.inverse_sd;
    const Vec inverse_mass = 1.0 / parts.mass;
    const Vec by_h = parts.edge1 * inverse_mass;
    const Vec by_k = parts.edge2 * inverse_mass;
    const Vec by_r = parts.density * inverse_mass;
    jet.score[kIndex1] = by_h;
    jet.score[kIndex2] = by_k;
    jet.score[kRho] = by_r;
    jet.curvature[pair_of(kIndex1, kIndex1)] = -by_h * (h + by_h) - r * by_r;
    jet.curvature[pair_of(kIndex2, kIndex2)] = -by_k * (k + by_k) - r * by_r;
    jet.curvature[pair_of(kIndex1, kIndex2)] = by_r - by_h * by_k;
    jet.curvature[pair_of(kIndex1, kRho)] = -by_r * (a_over_s + by_h);
    jet.curvature[pair_of(kIndex2, kRho)] = -by_r * (b_over_s + by_k);
    jet.curvature[pair_of(kRho, kRho)] = by_r * (r * precision + a_over_s * b_over_s - by_r);
  }
  return jet;
}

}  // namespace hsd::joint
