// The integral over a person's standard normal effect a, by a trapezoid rule. The integrand is a sum of log-concave
// terms, one for each of her paths. `depth` is everywhere minus the log of the relative error aimed at.
#pragma once

#include "sums.hpp"

namespace hsd::unseen {

// The loading that sets how sharply period t bends the integrand. With errors of correlation rho, that is the loading
// of the period's innovation, where it is larger than that of the error.
inline double effective_loading(const Cells& cells, Index t, double rho) {
  const double loading = cells.loading[cells.begin(t)];
  if (t == 0 && !cells.is_stationary) return std::abs(loading);
  const double previous = cells.loading[cells.begin(std::max<Index>(t - 1, 0))];
  const double of_innovation = (loading - rho * previous) / std::sqrt(1 - rho * rho);
  return std::max(std::abs(loading), std::abs(of_innovation));
}

// The step of a person's trapezoid rule, or 0 if her effect has no loading.
//
// Two things limit it. One is the curvature of the log integrand. The later periods of a gap add little to that, but
// there the chain nears its equilibrium, which has poles at about pi over the slope of its logit from the real axis.
inline double effect_step(const Cells& cells, double depth, double rho = 0) {
  constexpr Index kBendingPeriods = 2;  // how many unseen periods in a row add to the curvature
  constexpr double kProbitSlope = 1.6;  // of the logit of Phi, at 0
  constexpr double kWidest = 80;        // between indices further apart, the chances of leaving both underflow
  constexpr double kPoleFactor = 24;    // poles at pi / slope allow a step of about 2 pi^2 / (depth slope)
  constexpr double kTiny = 1e-9;        // keeps a slope of 0 from dividing
  constexpr double kStepsInOctave = 8;  // people whose steps round alike can share an equilibrium

  double curvature = 1;
  double logit_slope = 0;
  Index unseen_in_a_row = cells.is_stationary ? kBendingPeriods : 0;
  for (Index t = 0; t < cells.period_count(); ++t) {
    const double loading = effective_loading(cells, t, rho);
    if (unseen_in_a_row >= kBendingPeriods) {
      const auto [least, most] = std::minmax_element(cells.index + cells.begin(t), cells.index + cells.end(t));
      const double spread = std::min(*most - *least, kWidest);
      logit_slope = std::max(logit_slope, loading * (kProbitSlope + spread));
    }
    unseen_in_a_row = cells.is_seen(t) ? 0 : unseen_in_a_row + 1;
    if (unseen_in_a_row <= kBendingPeriods) curvature += loading * loading;
  }
  if (curvature == 1) return 0;

  const double for_curvature = sequence::trapezoid_step(curvature, depth);
  const double for_poles = kPoleFactor / (depth * logit_slope + kTiny);
  const double step = std::min(for_curvature, for_poles);
  return std::exp2(std::floor(kStepsInOctave * std::log2(step)) / kStepsInOctave);
}

// The nodes centre + k step, for whole k, which are added in batches of `batch` neighbours.
struct Trapezoid {
  double centre;
  double step;
  int batch;
};

// The log of the integrand at the lowest and at the highest of some nodes.
struct Ends {
  double left;
  double right;
};

// Adds batches of nodes outward from the centre, at whichever end the integrand is higher, until both ends add nothing.
// See integrate_effect for add_batch.
template <class Number, class AddBatch>
void grow_rule(Sums<Number>& sums, const Trapezoid& rule, double depth, const AddBatch& add_batch) {
  constexpr double kReach = 1e3;           // the furthest that the nodes go from the centre
  constexpr double kReachWhileEmpty = 12;  // the same, as long as every node has given 0
  constexpr Index kBatchesToPoll = 64;

  const auto add_from = [&](Index k) -> Ends { return add_batch(rule.centre + k * rule.step, rule.step, k % 2 != 0); };
  Index low = -rule.batch / 2;  // the nodes so far are those with low <= k < high
  Index high = low + rule.batch;
  Ends ends = add_from(low);
  while (true) {
    const double total = std::max(sums.collapsed(sums.total()), 0.0);
    const double negligible = sums.log_unit + std::log(total) - depth - 1;
    const double reach = std::isfinite(negligible) ? kReach : kReachWhileEmpty;
    const bool needs_left = !(ends.left < negligible) && low * rule.step > -reach;
    const bool needs_right = !(ends.right < negligible) && high * rule.step < reach;
    if (!needs_left && !needs_right) return;
    if ((high - low) % (kBatchesToPoll * rule.batch) == 0) cancellation_point();

    const bool prefers_left = ends.left == ends.right ? -low < high : ends.left > ends.right;
    if (needs_left && (!needs_right || prefers_left)) {
      low -= rule.batch;
      ends.left = add_from(low).left;
    } else {
      ends.right = add_from(high).right;
      high += rule.batch;
    }
  }
}

// Leaves in `sums` the integrals over a standard normal effect. The step is halved if every other node gives too
// different a sum.
//
// add_batch(first, step, is_odd) adds to `sums` a batch of nodes a from `first` on, each with the weight exp(-a^2 / 2),
// and returns their Ends. `is_odd` says that the first of them is negated in the alternating sum.
template <class Number, class AddBatch>
void integrate_effect(Sums<Number>& sums, const Cells& cells, Trapezoid rule, double depth, const AddBatch& add_batch) {
  constexpr int kMostHalvings = 3;
  constexpr double kPowerOfHalving = 3;  // the error of a rule is taken as this power of that at twice the step

  for (int halvings = 0;; ++halvings) {
    sums.clear(cells);
    grow_rule(sums, rule, depth, add_batch);
    const double coarse_error = std::abs(sums.collapsed(sums.alternating()) / sums.collapsed(sums.total()));
    const bool is_too_coarse = kPowerOfHalving * std::log(coarse_error) > -depth;
    if (!is_too_coarse || halvings == kMostHalvings) break;
    rule.step /= 2;
  }
  sums.log_unit += std::log(rule.step) - kLogSqrt2Pi;
}

}  // namespace hsd::unseen
