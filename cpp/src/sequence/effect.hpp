// The integral over a of the probabilities that sweeps give.
#pragma once

#include "sweep.hpp"

namespace hsd::sequence {

class Effect {
 public:
  Effect(const Person& person, const Chain& chain, Index longest, double rho)
      : person_(person), sweep_(person, chain, longest, rho) {}

  // `curvature` bounds that of the log integrand. False if the error may be well above exp(-depth).
  bool integrate(double curvature, double depth);

  double logp = 0, d_rho = 0;
  double d_index(Index t) const { return person_.sign[t] * sum(by_level_[t]) / total_; }
  double d_loading(Index t) const { return person_.sign[t] * sum(by_slope_[t]) / total_; }
  double d_width(Index t) const { return person_.width[t] < kInfinity ? sum(by_width_[t]) / total_ : 0; }

 private:
  bool walk(double step, double depth, double margin);
  bool add(Vec a, Vec depth);

  const Person& person_;
  Sweep sweep_;
  Vec value_, slope_;  // the log of the integrand at the last nodes, and its derivative
  // Sums in units of exp(reference_).
  Buffer<Vec> by_level_, by_slope_, by_width_;
  Vec by_rho_, error_;
  double reference_ = 0, total_ = 0;
};

}  // namespace hsd::sequence
