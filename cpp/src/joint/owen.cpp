// In coordinates that make the variables independent, the orthant x < h, y < k is a wedge. Its vertex is at the
// distance R from the origin, where
//
//   R^2 = h^2 + b^2 = k^2 + a^2,    b = (k - r h) / s,    a = (h - r k) / s.
//
// Owen's formula cuts the plane along the ray from the origin through the vertex. Here it is written in the complement
// of his function T, so that no term is much larger than the result. For p, q >= 0 let
//
//   V(p, q) = Phi(-p) / 2 - T(p, q / p) = p / (2 pi) integral over t > q of exp(-(p^2 + t^2) / 2) / (p^2 + t^2).
//
// That is the mass of an unbounded triangle, between an edge at the distance p and the ray. Then
//
//   P = [h > 0 and k > 0] + side(h, b) + side(k, a),
//   side(h, b) = sign(h) (sign(b) V(|h|, |b|) - [b > 0] Phi(-|h|)),
//
// where 0 counts as negative. The terms cancel only if the wedge is thin, near r = -1, and then by about 1 / s.
// Below, a "scaled" triangle is V exp(R^2 / 2), and a scaled tail is Phi(-x) exp(x^2 / 2).
#include "owen.hpp"

#include "../sequence/legendre.hpp"
#include "hsd/normal.hpp"
#include "laguerre.hpp"

namespace hsd::joint {
namespace {

constexpr double kInv2Pi = kInvSqrt2Pi * kInvSqrt2Pi;

// The q from which a triangle is remote. Up to here near_triangle cancels by at most 1 / Phi(-q) = 160.
constexpr double kRemoteFrom = 2.5;

// Scaled V(p, q) for p <= q <= kRemoteFrom. It is T(q, p / q) - Phi(-q) (Phi(p) - 1/2), and as one integral
//
//   p / (2 pi) integral over 0 < t < 1 of exp(p^2 (1 - t^2) / 2) (q / (q^2 + p^2 t^2) - sqrt(2 pi) scaled_tail(q)).
//
// The integrand is even, so half of a Gauss-Legendre rule on (-1, 1) serves. Its poles are no nearer than i and -i, so
// the error of n nodes falls as (1 + sqrt(2))^(-4n).
Vec near_triangle(Vec p, Vec q, Vec scaled_tail_of_q) {
  constexpr int kNodes = 12;  // 4e-19, which leaves room for the cancellation
  static const sequence::Legendre<2 * kNodes> rule;
  const Vec p_square = p * p;
  const Vec mills = scaled_tail_of_q * (1 / kInvSqrt2Pi);
  Vec total{};
  for (int j = kNodes; j < 2 * kNodes; ++j) {
    const double t = 2 * rule.node[j] - 1;
    const Vec height = exp(p_square * ((1 - t * t) / 2));
    total += rule.weight[j] * height * (q / (q * q + p_square * (t * t)) - mills);
  }
  return p * total * (2 * kInv2Pi);
}

// The Gauss-Laguerre rule that remote_triangle needs for the least q among its lanes. The integrand is singular at
// u = -q^2 / 2, so the error of n nodes falls about as exp(-q sqrt(8n)). Each rule reaches 2e-15 where it begins.
const Laguerre& rule_for_remote(Vec q) {
  struct Tier {
    double from;
    Laguerre rule;
  };
  static const Tier tiers[] = {
      {12.0, Laguerre(6)}, {6.0, Laguerre(10)}, {4.0, Laguerre(17)}, {3.0, Laguerre(26)}, {0.0, Laguerre(34)},
  };
  const Tier* tier = tiers;
  while (any(q < tier->from)) ++tier;
  return tier->rule;
}

// Scaled V(p, q) for p <= q and q >= kRemoteFrom. With t^2 = q^2 + 2u in the definition, it is
//
//   p / (2 pi) integral over u > 0 of exp(-u) / ((p^2 + q^2 + 2u) sqrt(q^2 + 2u)).
Vec remote_triangle(Vec p, Vec q, Mask wanted) {
  const Laguerre& rule = rule_for_remote(select(wanted, q, broadcast(kInfinity)));
  Vec total{};
  for (int j = 0; j < rule.count; ++j) {
    const Vec t_square = q * q + 2 * rule.node[j];
    total += rule.weight[j] / (fma(p, p, t_square) * sqrt(t_square));
  }
  return p * total * kInv2Pi;
}

HSD_INLINE Vec scaled_tail_of(Vec x) {
  const Ratio ratio = scaled_tail(x);
  return ratio.numerator / ratio.denominator;
}

// What one edge of the wedge adds to P, and the derivative of P by that edge's limit.
struct Side {
  Vec mass;
  Vec edge;
};

// side(h, b), where h is `limit` and b is `along`. The heights are exp(-h^2 / 2) and exp(-R^2 / 2) in the result's
// units.
Side side_of(Vec limit, Vec along, Vec edge_height, Vec vertex_height, Mask wanted) {
  const Vec p = abs(limit);
  const Vec q = abs(along);
  const Vec tail_of_p = scaled_tail_of(p);
  const Vec tail_of_q = scaled_tail_of(q);

  // V(p, q) + V(q, p) = Phi(-p) Phi(-q). The triangle that is integrated is the smaller of the two.
  const Mask is_smaller = p <= q;
  const Vec low = select(is_smaller, p, q);
  const Vec high = select(is_smaller, q, p);
  const Mask is_near = high < kRemoteFrom;
  Vec smaller{};
  if (any(wanted & ~is_near)) smaller = remote_triangle(low, high, wanted & ~is_near);
  if (any(wanted & is_near)) {
    smaller = select(is_near, near_triangle(low, high, select(is_smaller, tail_of_q, tail_of_p)), smaller);
  }
  const Vec triangle = vertex_height * select(is_smaller, smaller, tail_of_p * tail_of_q - smaller);

  // Where b > 0, the edge passes through the point of its line that is nearest to the origin.
  const Mask holds_foot = along > 0.0;
  const Vec mass = select(holds_foot, edge_height * tail_of_p - triangle, triangle);
  const Vec beyond_vertex = vertex_height * tail_of_q;
  const Vec edge = select(holds_foot, edge_height - beyond_vertex, beyond_vertex);
  return {select(limit > 0.0, -mass, mass), edge * kInvSqrt2Pi};
}

}  // namespace

OrthantParts owen_orthant(const Correlation& correlation, Vec h, Vec k, Mask wanted) {
  // A vertex at the origin has no ray. Moving it by this much changes no digit, and leaves a square that is not 0.
  constexpr double kNudge = 1e-100;
  h = select(abs(h) + abs(k) < kNudge, broadcast(-kNudge), h);
  const Vec a = correlation.standardised(h, k);
  const Vec b = correlation.standardised(k, h);

  // The unit is the height at the wedge's point nearest to the origin: the origin itself, a point on an edge, or the
  // vertex. Its squared distance is level^2 + further^2. Other heights come from differences that do not cancel.
  const Mask holds_origin = (h > 0.0) & (k > 0.0);
  const Mask on_edge1 = (h <= 0.0) & (b > 0.0);
  const Mask on_edge2 = (k <= 0.0) & (a > 0.0);
  const Mask at_vertex = ~(holds_origin | on_edge1 | on_edge2);
  const Vec level = select(holds_origin, Vec{}, select(on_edge2, k, h));
  const Vec further = select(at_vertex, b, Vec{});
  const Vec to_vertex = select(on_edge2, a * a, select(holds_origin, fma(h, h, b * b), b * b));
  const Vec vertex_height = exp(select(at_vertex, Vec{}, -0.5 * to_vertex));

  // An edge's height is used only where the edge holds its foot, and is then at most 1.
  const Vec edge1_height = exp(min(Vec{}, 0.5 * (level - h) * (level + h)));
  const Vec edge2_height = exp(min(Vec{}, 0.5 * (level - k) * (level + k)));
  const Side first = side_of(h, b, edge1_height, vertex_height, wanted);
  const Side second = side_of(k, a, edge2_height, vertex_height, wanted);

  OrthantParts parts;
  parts.exponent = -0.5 * fma(level, level, further * further);
  parts.mass = select(holds_origin, broadcast(1), Vec{}) + (first.mass + second.mass);
  parts.edge1 = first.edge;
  parts.edge2 = second.edge;
  parts.density = vertex_height * correlation.inverse_sd * kInv2Pi;
  return parts;
}

}  // namespace hsd::joint
