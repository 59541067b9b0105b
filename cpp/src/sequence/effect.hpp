// The integral over a of phi(a) times the probability of the outcomes given a, which is log-concave.
//
// Most integrands are nearly Gaussian, and a Gauss-Hermite rule at their mean needs few nodes. The slopes come free, and
// show its error: f' and (a f)' should integrate to 0. The others get a trapezoid rule, which walks outward from the
// mean. Under either, nodes that can add little are computed more roughly.
#pragma once

#include "conditional.hpp"

namespace hsd::sequence {

class Effect {
 public:
  Effect(const Person& person, const Chain& chain) : person_(person), chain_(chain) {}

  // Takes up the person. `curvature` bounds that of the log integrand.
  void read(double curvature, double depth);

  // False if the error may be well above exp(-depth).
  bool integrate(Conditional& method);

  double logp = 0, d_rho = 0;
  double d_index(Index t) const { return person_.sign[t] * sum(by_level_[t]) / total_; }
  double d_loading(Index t) const { return person_.sign[t] * sum(by_slope_[t]) / total_; }
  double d_width(Index t) const { return person_.width[t] < kInfinity ? sum(by_width_[t]) / total_ : 0; }

 private:
  void match_moments();
  void choose_nodes(double wanted);
  bool by_hermite(Conditional& method, double depth);
  bool by_trapezoid(Conditional& method, double depth);
  bool add(Conditional& method, Vec a, Vec log_weight, Vec depth);

  const Person& person_;
  const Chain& chain_;
  double curvature_ = 1, depth_ = 0;
  double mean_ = 0, precision_ = 1;  // of a given the outcomes, roughly
  int nodes_ = 0;                    // of the Gauss-Hermite rule, or 0 for the trapezoid rule
  double rule_error_ = 0;
  Vec value_{}, slope_{}, weight_{};  // at the last nodes: the log of their terms, its derivative, and the terms
  // Sums in units of exp(reference_).
  Buffer<Vec> by_level_, by_slope_, by_width_;
  Vec by_rho_{}, error_{}, by_shift_{}, by_stretch_{};
  double reference_ = 0, total_ = 0;
};

}  // namespace hsd::sequence
