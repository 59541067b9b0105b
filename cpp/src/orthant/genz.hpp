// Genz's integral over a randomly shifted lattice, in the precision that it needs.
#pragma once

#include <optional>

#include "lattice_sums.hpp"
#include "standard.hpp"

namespace hsd::orthant {

// Call prepare() for a problem, and then integrate() as often as needed.
// It holds the working memory, so that one object serves many problems on one thread.
class Genz {
 public:
  // Takes up a problem, whose variables are integrated in the order that they have, each with its tilt. False if the
  // correlations are singular.
  bool prepare(const Standard& problem, const std::vector<double>& tilt);

  // Estimates log P. Single precision is used where its error is `harmless`, or small beside that of the lattice;
  // without that argument, never. One shift gives an error of NaN.
  Estimate integrate(const Sampling& sampling, std::optional<double> harmless, bool with_gradient);

  // Writes the gradient of the last estimate, which must have been made with_gradient.
  void gradient(Gradient& result) const;

 private:
  double single_error() const;
  std::optional<Estimate> try_single(const Sampling& sampling, double harmless, bool with_gradient);
  Estimate estimate(int shifts, double rounding_error) const;

  Square factor_;  // L, the lower Cholesky factor of the correlations
  std::vector<double> limit_;
  Integrand integrand_;
  LatticeSums<float> in_single_;
  LatticeSums<double> in_double_;
  Sums sums_;  // of the last estimate
};

}  // namespace hsd::orthant
