// The integral over the random effect under AR(1) errors, by a method that is slow but holds however unlikely the
// outcomes are.
#pragma once

#include "panel_filter.hpp"

namespace hsd::sequence {

// Integrates f(a) = phi(a) P(a), where PanelFilter gives the probability P of the outcomes at one value of a at a time.
// A trapezoid rule walks outward from the peak, and nodes that can add little are computed more roughly.
class TailIntegral {
 public:
  // It aims at a relative error of exp(-depth). `longest` is the most rows that anybody has.
  TailIntegral(const Person& person, Chain& chain, Index longest, double rho, double depth)
      : person_(person),
        depth_(depth),
        filter_(chain, longest, rho, depth),
        cut_(longest),
        by_index_(longest),
        by_loading_(longest),
        by_width_(longest) {}

  // Sets the results for the current person, or NaN if it fails. `curvature` bounds -(log f)'', and is 1 if she has no
  // random effect.
  void integrate(double curvature);

  // The log of the integral, and its derivatives by rho and by each row's index, loading and width.
  double logp = 0;
  double d_rho = 0;
  double d_index(Index t) const { return by_index_[t] / total_; }
  double d_loading(Index t) const { return by_loading_[t] / total_; }
  double d_width(Index t) const { return by_width_[t] / total_; }

 private:
  bool walk(double curvature);
  bool walk_outward(const Node& centre, double stride);
  Node evaluate(double a, double depth);
  void start_sums(const Node& node);
  void add(const Node& node);

  const Person& person_;
  const double depth_;
  PanelFilter filter_;
  std::vector<double> cut_;  // by row, at the last node

  // Sums over the nodes, in units of exp(reference_): of f, and of f times the derivatives of log P.
  double reference_ = 0;
  double total_ = 0;
  double by_rho_ = 0;
  std::vector<double> by_index_;
  std::vector<double> by_loading_;
  std::vector<double> by_width_;
};

}  // namespace hsd::sequence
