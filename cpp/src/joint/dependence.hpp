// All that the rows of two equations share because it depends on their correlation alone.
#pragma once

#include "correlation.hpp"
#include "plackett.hpp"

namespace hsd::joint {

// Making one takes up to a few microseconds, so make it once for all the rows that have its correlation.
class Dependence {
 public:
  // `tolerance` is the relative error that a probability may have. Below about 1e-13, rounding sets the error.
  Dependence(double rho, double tolerance)
      : rho_(rho), correlation_(Correlation::of(broadcast(rho))), plackett_(rho, tolerance) {}

  double rho() const { return rho_; }
  const Correlation& correlation() const { return correlation_; }
  const PlackettRule& plackett() const { return plackett_; }

 private:
  double rho_;
  Correlation correlation_;
  PlackettRule plackett_;
};

}  // namespace hsd::joint
