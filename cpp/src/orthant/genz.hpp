// Genz's integral over a randomly shifted lattice, in the precision that it needs.
#pragma once

#include <optional>

#include "lattice_sums.hpp"
#include "standard.hpp"

namespace hsd::orthant {

// Holds the working memory, so that one object serves many problems on one thread.
class Genz {
 public:
  // The variables are integrated in the order that they have. False if the correlations are singular.
  bool prepare(const Standard& problem, const std::vector<double>& tilt);

  // Single precision is used where its error is `harmless`, or small beside that of the lattice; without that
  // argument, never. One shift gives an error of NaN.
  Estimate integrate(const Sampling& sampling, std::optional<double> harmless, bool with_gradient);

  // Of the last estimate, which must have been made with_gradient.
  void gradient(Gradient& result) const;

 private:
  double single_error() const;
  Estimate estimate(int shifts, double least_error) const;

  Square factor_;
  std::vector<double> limit_;
  Integrand integrand_;
  LatticeSums<float> in_single_;
  LatticeSums<double> in_double_;
  Sums sums_;
};

}  // namespace hsd::orthant
