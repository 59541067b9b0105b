// The nodes of the integral over a normal random effect, when the errors are independent.
//
// The integrand f(a) = phi(a) prod_t P_t(a) is log-concave. Nodes spread from its peak until it is negligible. As a
// rule they are those of a trapezoid rule, whose step is set by the sharpest that f can be. Where some factors are
// nearly or exactly steps in a, they lie on Gauss-Legendre panels that narrow around those.
//
// Those choices rest on bounds that add up the worst that each row can do. In a large group, such as the workers of a
// firm, the bounds would call for nodes in proportion to the root of its size, each of which costs time and memory
// for every row. There the shape of f is measured instead, and the number of nodes does not grow with the group.
#pragma once

#include "legendre.hpp"
#include "mixture.hpp"

namespace hsd::sequence {

// Adds to a Mixture the nodes that integrate phi(a) sqrt(2 pi) prod_t P_t(a) to a relative error of exp(-depth).
class IndependentNodes {
 public:
  IndependentNodes(const Person& person, Mixture& mixture, double depth)
      : person_(person), mixture_(mixture), depth_(depth) {}

  // Adds the nodes for the integral from `low` to `high`, which may be infinite. False if they became too many.
  bool place(double low, double high) {
    const double curvature = person_.independent_curvature();
    const bool is_truncated = low > -kInfinity || high < kInfinity;
    if (curvature == 1 && !is_truncated) {
      add_two_points();
      return true;
    }
    const double centre = person_.independent_peak(low, high);
    if (is_truncated || needs_panels(curvature, centre)) {
      walk_panels(centre, -1, low);
      walk_panels(centre, 1, high);
    } else {
      walk_trapezoid(centre, trapezoid_step(curvature, depth_));
    }
    return !is_full();
  }

  // Adds nodes at `a` with these quadrature weights, and returns log(phi(a) sqrt(2 pi) prod_t P_t(a)).
  Vec add(Vec a, Vec weight) { return mixture_.add(a, -0.5 * a * a, weight); }

 private:
  static constexpr int kNodesInPanel = 16;
  static constexpr Index kLargeGroup = 1000;  // with more rows than this, the shape of the integrand is measured

  // What limits the width of a panel that starts at some value of the effect.
  struct Terrain {
    double curvature;   // bounds -(log f)'', from phi and the rows that are not certain there
    double derivative;  // about (log f)'
    double room;        // the distance to the limit of the integral, or to where another row ceases to be certain

    // The widest panel that this allows, where `unit` is the width for a standard Gaussian.
    double panel_width(double unit) const {
      constexpr double kSteepWidth = 2.5;  // a panel spans at most this many units over the derivative of log f
      const double width_by_curvature = unit / std::sqrt(curvature);
      const double width_by_derivative = kSteepWidth * unit / std::abs(derivative);
      return std::min({room, width_by_curvature, width_by_derivative});
    }
  };

  // Without a random effect the rows do not depend on a. Nodes at -1 and 1 have the two moments that derivatives need.
  void add_two_points() {
    const Vec factor = select(lane_numbers() < 2.0, broadcast(0.5 / kInvSqrt2Pi), Vec{});
    mixture_.add(2.0 * lane_numbers() - 1.0, Vec{}, factor);
  }

  // Whether panels need fewer nodes than the trapezoid rule, given the bound on the curvature of log f: if that is
  // very large, or if one sharp row makes most of it. In a large group: if the bound is far above the curvature at the
  // `peak`, as when nearly all outcomes are alike.
  bool needs_panels(double curvature, double peak) const {
    constexpr double kSharpIntegrand = 2500;
    constexpr double kSharpRow = 100;
    constexpr double kLooseBound = 16;  // the trapezoid rule then has four times the nodes that f needs
    if (person_.size > kLargeGroup) return curvature > kLooseBound * person_.independent_shape(peak).curvature;
    return curvature >= kSharpIntegrand || sharpest_row() > std::max(kSharpRow, curvature / 2);
  }

  // The largest squared slope of any row.
  double sharpest_row() const {
    double sharpest = 0;
    for (Index t = 0; t < person_.size; ++t) sharpest = std::max(sharpest, person_.slope[t] * person_.slope[t]);
    return sharpest;
  }

  bool is_full() const {
    constexpr Index kMaxBatches = 1 << 13;  // never reached, unless rounding hides the integrand's fall
    return mixture_.batch_count() >= kMaxBatches;
  }

  // Whether a walk outward is over, given a bound on the log of the integrand at its next node.
  bool may_stop(double log_bound) const { return log_bound < mixture_.peak() - depth_ || is_full(); }

  // Adds a batch of evenly spaced nodes around `centre`, and then batches to its left and to its right.
  void walk_trapezoid(double centre, double step) {
    const Vec offsets = centred_lanes(step);
    const Vec weight = broadcast(step);
    const Vec middle = add(centre + offsets, weight);
    Vec left = middle;
    for (double k = 1; !may_stop(bound_on_next(left[0], left[1])); ++k) {
      left = add(centre - k * kLanes * step + offsets, weight);
    }
    Vec right = middle;
    for (double k = 1; !may_stop(bound_on_next(right[kLanes - 1], right[kLanes - 2])); ++k) {
      right = add(centre + k * kLanes * step + offsets, weight);
    }
  }

  // Adds panels from `a` towards `limit`, which lies in the `direction` -1 or 1, until the integrand is negligible.
  void walk_panels(double a, double direction, double limit) {
    static const Legendre<kNodesInPanel> rule;
    const double unit = unit_width();
    while (a != limit) {
      cancellation_point();
      Terrain terrain = survey(a, direction, limit);
      if (person_.size > kLargeGroup) terrain = measure(terrain, a, direction, unit);
      const double width = terrain.panel_width(unit);
      Vec log_values{};
      for (int k = 0; k < kNodesInPanel; k += kLanes) {
        log_values = add(a + direction * width * load(rule.node + k), width * load(rule.weight + k));
      }
      // Narrow panels can leave wide ground ahead, so the bound allows for the ratio of the scales.
      if (may_stop(log_values[kLanes - 1] + 0.5 * std::log(terrain.curvature))) return;
      const bool is_last = width == std::abs(limit - a);
      a = is_last ? limit : a + direction * width;
    }
  }

  // The width of a panel that integrates a standard Gaussian to the tolerance. Sixteen nodes leave an error of
  // (width / 4)^32 / (2^16 16!), and as little of exp(-3 x).
  double unit_width() const {
    constexpr double kDepthAtFour = 41.8;  // log(2^16 16!)
    constexpr double kMargin = 5;          // added to the depth
    constexpr double kWidest = 6;
    return std::min(kWidest, 4 * std::exp((kDepthAtFour - depth_ - kMargin) / 32));
  }

  // Describes the integrand ahead of `a`, on the way in `direction` towards `limit`.
  Terrain survey(double a, double direction, double limit) const {
    constexpr double kCertain = 8.5;          // Phi is 1 to rounding from here on
    constexpr double kFelt = kCertain + 0.5;  // further out, so that a panel that ends at kCertain has some width
    Terrain terrain{1, -a, std::abs(limit - a)};
    for (Index t = 0; t < person_.size; ++t) {
      const double slope = person_.slope[t];
      const double above_cut = person_.level_at(t, a);
      const double below_top = person_.width[t] - above_cut;
      if (std::min(above_cut, below_top) < kFelt) {
        terrain.curvature += slope * slope;
        if (above_cut < 0) terrain.derivative -= slope * above_cut;
        if (below_top < 0) terrain.derivative += slope * below_top;
      } else if (slope != 0) {
        const double to_bound_ahead = slope * direction < 0 ? above_cut : below_top;
        terrain.room = std::min(terrain.room, (to_bound_ahead - kCertain) / std::abs(slope));
      }
    }
    return terrain;
  }

  // The terrain ahead of `a` in `direction`, with the derivative and the curvature that f has there in place of the
  // `bounds` from `survey`. A row's curvature is highest at an end of any panel, so the sum over both ends bounds it.
  //
  // Many rows that are nearly certain make f fall like exp(-n Phi(-z)), on a scale of 1 / z and before the curvature
  // shows it. So a panel is never wider than for one row that is kFinestScale times as sharp.
  Terrain measure(const Terrain& bounds, double a, double direction, double unit) const {
    constexpr double kFinestScale = 8;  // about the largest z at which a row is felt
    const auto [derivative, curvature] = person_.independent_shape(a);
    const double at_start = curvature + kFinestScale * kFinestScale * sharpest_row();
    Terrain terrain{std::min(bounds.curvature, at_start), derivative, bounds.room};
    const double far_end = a + direction * terrain.panel_width(unit);
    terrain.curvature = std::min(bounds.curvature, at_start + person_.independent_shape(far_end).curvature);
    return terrain;
  }

  const Person& person_;
  Mixture& mixture_;
  const double depth_;
};

}  // namespace hsd::sequence
