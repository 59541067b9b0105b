// The integral over a of phi(a) times the probability of the outcomes given a, which is log-concave.
//
// Most integrands are nearly Gaussian in x, where a = centre + sd (exp(bend x) - 1) / bend takes out their skew. A
// Gauss-Hermite rule in x then needs few nodes. The slopes come free and show its error, as f' and (x f)' should
// integrate to 0. Other integrands get a trapezoid rule. Either is walked outward from the middle, and nodes that can
// add little are computed more roughly or left out.
#pragma once

#include "conditional.hpp"

namespace hsd::sequence {

class Effect {
 public:
  // If `twice`, it finds second derivatives too, and rows must be half-lines.
  Effect(const Person& person, const Chain& chain, bool twice) : person_(person), chain_(chain), twice_(twice) {}

  // Takes up the person. `curvature` bounds that of the log integrand.
  void read(double curvature, double depth);

  // False if the error may be well above exp(-depth).
  bool integrate(Conditional& method);

  double logp = 0, d_rho = 0;
  double d_index(Index t) const { return person_.sign[t] * sum(by_level_[t]) / total_; }
  double d_loading(Index t) const { return person_.sign[t] * sum(by_slope_[t]) / total_; }
  double d_width(Index t) const { return person_.width[t] < kInfinity ? sum(by_width_[t]) / total_ : 0; }
  // The second derivative of the probability by two indices, s <= t, over the probability.
  double d_pair(Index s, Index t) const {
    return person_.sign[s] * person_.sign[t] * sum(by_pair_[t * (t + 1) / 2 + s]) / total_;
  }

 private:
  struct Batch {
    Vec a, log_weight;
    Vec x, stretch;  // of a Gauss-Hermite rule, and da / dx
  };

  void match_moments();
  void choose_count(double wanted);
  Batch nodes(int vector) const;
  bool walk(Conditional& method, double depth);
  bool add(Conditional& method, const Batch& nodes, Vec depth);
  double rule_error() const;

  const Person& person_;
  const Chain& chain_;
  const bool twice_;
  double curvature_ = 1, depth_ = 0;
  double mean_ = 0, precision_ = 1, skew_ = 0;  // of a given the outcomes, roughly
  double sharpest_ = 0;                         // the most that one row may add to that precision
  double step_ = 0;                             // of the trapezoid rule
  int count_ = 0;                               // of the Gauss-Hermite rule, or 0 for the trapezoid rule
  double sd_ = 1, bend_ = 0;
  Vec value_{}, slope_{};  // the log of the integrand at the last nodes, and its derivative
  Buffer<Vec> pairs_;
  // Sums in units of exp(reference_).
  Buffer<Vec> by_level_, by_slope_, by_width_, by_pair_;
  Vec by_rho_{}, error_{}, by_shift_{}, by_stretch_{};
  double reference_ = 0, total_ = 0;
};

}  // namespace hsd::sequence
