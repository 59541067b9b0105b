// Tools for integrating f(a) = phi(a) P(a) over the random effect a, where P(a) is the probability of a person's
// outcomes given a. P is log-concave, so the curvature of log f, -(log f)'', is at least the 1 that phi gives it.
#pragma once

#include "numerics.hpp"

namespace hsd::sequence {

// The step of a trapezoid rule whose error is exp(-depth) on an integrand with log-curvature at most `curvature`. Off
// the real axis that grows as exp(curvature y^2 / 2), so the error is 2 exp(-2 pi^2 / (curvature step^2)).
inline double trapezoid_step(double curvature, double depth) { return kPi * std::sqrt(2 / (curvature * (depth + 1))); }

// The places of kLanes neighbouring nodes of a trapezoid rule, relative to their middle.
HSD_INLINE Vec centred_lanes(double step) { return (lane_numbers() - (kLanes - 1) / 2.0) * step; }

// A bound on log f at the next node of a trapezoid rule, from its values at the last two. By concavity it keeps
// falling at least as fast as it did between them.
inline double bound_on_next(double last, double before_last) { return 2 * last - before_last; }

// The integrand at one value of the effect.
struct Node {
  double a;
  double value;  // log f(a), up to a constant
  double slope;  // the derivative of log f at a

  bool is_finite() const { return std::isfinite(value + slope); }
};

// Bounds on what a trapezoid rule has yet to add beyond a node, when it walks on by `stride`, which is signed.
//
// The curvature is at least 1, so log f falls by at least `fall` up to the next node, and later by no less at each
// step. So all later nodes add no more than 1 / (1 - exp(-fall)) <= 1 + 1 / fall times the bound on the next.
struct Remainder {
  // The nodes so far sum to `total`, in units of exp(reference).
  Remainder(const Node& node, double stride, double reference, double total)
      : fall(-node.slope * stride + stride * stride / 2),
        log_next_share(node.value - fall - reference - std::log(total)) {}

  // Whether all later nodes together add less than exp(-depth) of the sum so far.
  bool is_negligible(double depth) const { return fall > 0 && log_next_share + std::log1p(1 / fall) < -depth; }

  const double fall;
  const double log_next_share;  // bounds the log of the next node over the sum so far
};

// A walk of single nodes gives up after this many. It is never reached, unless rounding hides the integrand's fall.
inline constexpr int kMaxNodesInWalk = 1'000'000;

// How near the curvature of log f comes to the upper bound that is known for it.
enum class Bound {
  kClose,  // near enough that the bound gives the width of the peak, as under an AR(1)
  kLoose,  // perhaps far below it, as under an MA(1) with a correlation near -1/2
};

// Returns a node near the peak of f, which is the last one that it evaluated. `evaluate(a)` gives the Node at a, and
// the curvature of log f lies between 1 and `max_curvature`.
//
// It applies the secant method to the slope, and bisects when a step would leave the bracket of the peak. With a close
// bound it stops once the slope is that of a Gaussian of this curvature, two standard deviations from its centre.
// A loose bound would stop that too soon, so there it uses what a curvature of at least 1 implies: the peak is no
// further from a node than the slope is large, and no higher than the node's tangent.
template <class Evaluate>
Node find_near_peak(const Evaluate& evaluate, double start, double max_curvature, Bound bound) {
  constexpr double kMaxSquaredDistance = 4;  // with a close bound, in standard deviations
  constexpr double kMaxRise = 16;            // with a loose bound: of the tangent, across the bracket
  constexpr int kBisectEvery = 4;            // with a loose bound, so that the bracket is sure to shrink
  const bool is_loose = bound == Bound::kLoose;
  const int max_steps = is_loose ? 299 : 100;

  Node node = evaluate(start);
  double low = -kInfinity;
  double high = kInfinity;
  double curvature = max_curvature;
  for (int step = 1; step <= max_steps; ++step) {
    if (node.slope > 0) {
      low = node.a;
      if (is_loose) high = std::min(high, node.a + node.slope);
    } else {
      high = node.a;
      if (is_loose) low = std::max(low, node.a + node.slope);
    }
    const bool is_far = is_loose ? std::abs(node.slope) * (high - low) > kMaxRise
                                 : node.slope * node.slope > kMaxSquaredDistance * max_curvature;
    if (!is_far) break;

    const double secant = node.a + node.slope / curvature;
    const bool is_inside = secant > low && secant < high;
    const bool must_bisect = !is_inside || (is_loose && step % kBisectEvery == 0);
    const Node last = node;
    node = evaluate(must_bisect ? (low + high) / 2 : secant);
    if (node.a == last.a) break;
    curvature = std::clamp((last.slope - node.slope) / (node.a - last.a), 1.0, max_curvature);
  }
  return node;
}

}  // namespace hsd::sequence
