// The integral over a by `Passes`, one node at a time, which is slow but holds however unlikely the outcomes are. A
// trapezoid rule walks outward from the peak, and nodes that can add little are computed more roughly.
#pragma once

#include "passes.hpp"

namespace hsd::sequence {

class Tails {
 public:
  Tails(const Person& person, Chain& chain, Index longest, double rho, double depth)
      : person_(person),
        depth_(depth),
        passes_(chain, longest, rho, depth),
        cut_(longest),
        by_index_(longest),
        by_loading_(longest),
        by_width_(longest) {}

  // `curvature` bounds that of the log integrand.
  void integrate(double curvature);

  double logp = 0, d_rho = 0;
  double d_index(Index t) const { return by_index_[t] / total_; }
  double d_loading(Index t) const { return by_loading_[t] / total_; }
  double d_width(Index t) const { return by_width_[t] / total_; }

 private:
  struct Node {
    double a, value, slope;  // the log of the integrand, and its derivative
  };

  bool walk(double curvature);
  Node near_peak(double bound);
  Node at(double a, double depth);
  void add(const Node& node);

  const Person& person_;
  const double depth_;
  Passes passes_;
  std::vector<double> cut_, by_index_, by_loading_, by_width_;
  double reference_ = 0, total_ = 0, by_rho_ = 0;  // sums are in units of exp(reference)
};

}  // namespace hsd::sequence
