// The integral over the random effect a of f(a) = phi(a) P(a), where P(a) is the probability of a person's outcomes
// given a, under AR(1) errors. f is log-concave.
//
// Most integrands are nearly Gaussian in x, where a = centre + sd (exp(bend x) - 1) / bend takes out their skew. A
// Gauss-Hermite rule in x then needs few nodes. The slopes come free and show its error, as the integrand g in x has
// derivatives g' and (x g)' that should integrate to 0. Other integrands get a trapezoid rule. Either is walked outward
// from the middle, and nodes that can add little are computed more roughly or left out.
#pragma once

#include "conditional.hpp"

namespace hsd::sequence {

// Integrates a Conditional method over the effect, a batch of kLanes nodes at a time. For each person call `plan`, then
// `integrate` with one method after another until one succeeds, and then read the results.
class EffectIntegral {
 public:
  // With `wants_pairs` it finds second derivatives too, and all rows must be half-lines.
  EffectIntegral(const Person& person, const Chain& chain, bool wants_pairs)
      : person_(person), chain_(chain), wants_pairs_(wants_pairs) {}

  // Chooses the rule for the current person, for a relative error of exp(-depth). `curvature` bounds -(log f)'', and
  // is 1 if she has no random effect.
  void plan(double curvature, double depth);

  // Sets the results, refining the rule and the method as their estimated errors ask. False if the method does not suit
  // the person, or if the error may be well above exp(-depth).
  bool integrate(Conditional& method);

  // The log of the integral, and its derivatives by rho and by each row's index, loading and width.
  double logp = 0;
  double d_rho = 0;
  double d_index(Index t) const { return person_.sign[t] * sum(by_level_[t]) / total_; }
  double d_loading(Index t) const { return person_.sign[t] * sum(by_slope_[t]) / total_; }
  double d_width(Index t) const { return person_.is_half_line(t) ? 0 : sum(by_width_[t]) / total_; }

  // The second derivative of the integral by the indices of rows s <= t, over the integral.
  double d_pair(Index s, Index t) const {
    return person_.sign[s] * person_.sign[t] * sum(by_pair_[pair_place(s, t)]) / total_;
  }

 private:
  // Neighbouring nodes of the rule, in increasing order.
  struct Batch {
    Vec a;
    Vec log_weight;
    Vec x;      // the nodes of a Gauss-Hermite rule, or 0 for the trapezoid rule
    Vec da_dx;  // likewise
  };

  // A rough description of the effect given the person's outcomes.
  struct Posterior {
    double mean = 0;
    double precision = 1;
    double skew = 0;
    double sharpest_row = 0;  // the most that one row may add to the precision
  };

  bool has_effect() const { return curvature_ != 1; }
  bool is_trapezoid() const { return hermite_nodes_ == 0; }

  Posterior approximate_posterior() const;
  double predict_hermite_nodes(double rule_precision) const;
  void choose_rule(double wanted_nodes);
  double rule_error() const;
  Batch batch(int number) const;
  Node node_in_lane(const Batch& nodes, int lane) const;
  bool walk(Conditional& method, double depth);
  bool walk_outward(Conditional& method, double depth, int middle, int direction, Node last);
  bool add(Conditional& method, const Batch& nodes, Vec depth);
  void clear_sums();
  void move_reference(double reference);

  const Person& person_;
  const Chain& chain_;
  const bool wants_pairs_;
  double curvature_ = 1;
  double depth_ = 0;
  Posterior posterior_;

  // The rule.
  int hermite_nodes_ = 0;  // 0 for the trapezoid rule
  double step_ = 0;        // of the trapezoid rule
  double sd_ = 1;          // of the map from x to a
  double bend_ = 0;        // likewise

  // The last batch.
  Vec log_value_{};  // log f, up to a constant
  Vec log_slope_{};  // its derivative by a
  Buffer<Vec> pairs_;

  // Weighted sums over the nodes, in units of exp(reference_): of f, and of f times what each name says.
  double reference_ = 0;
  double total_ = 0;
  Buffer<Vec> by_level_;  // d log P / d level, by row
  Buffer<Vec> by_slope_;  // d log P / d slope, by row
  Buffer<Vec> by_width_;  // d log P / d width, by row
  Buffer<Vec> by_pair_;   // second derivatives of P over P, by pair of rows
  Vec by_rho_{};          // d log P / d rho
  Vec method_error_{};    // the relative error of P
  Vec shift_defect_{};    // g' / g, whose sum would be 0 under an exact rule
  Vec stretch_defect_{};  // (x g)' / g, likewise
};

}  // namespace hsd::sequence
