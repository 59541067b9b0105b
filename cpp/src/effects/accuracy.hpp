// What a tolerance asks of a lattice.
#pragma once

#include <cmath>

#include "hsd/check.hpp"

namespace hsd::effects {

struct Accuracy {
  Accuracy(double tolerance, int dimensions) {
    // The lattice's spacing and its ends each get a share of the tolerance, and leave room for error in their measure.
    constexpr double kShare = 0.4;
    allowed_error = kShare * tolerance;
    allowed_curvature_error = 10 * std::pow(tolerance, 0.75);  // 0.01 at 1e-4, and 1e-5 at 1e-8

    const int nearest_frequencies = dimensions * (dimensions + 1);
    band_depth = std::log(nearest_frequencies / allowed_error);

    // Of a log-concave density, the share that lies more than x below the peak in logs is at most that of a cone,
    // exp(-x) sum_(k < D) x^k / k!. A person with few rows and large effects comes near it.
    constexpr int kRounds = 3;  // of solving for x, each of which gains most of a digit
    depth = -std::log(allowed_error);
    for (int round = 0; round < kRounds; ++round) {
      const double cone = 1 + (dimensions > 1 ? depth : 0) + (dimensions > 2 ? depth * depth / 2 : 0);
      depth = std::log(cone / allowed_error);
    }

    // With large effects an axis reaches as far as sqrt(depth), in steps of 1 / depth. So three take depth^4.5 nodes,
    // times a factor that stays below this one for deviations of up to 15.
    constexpr double kBudgetFactor = 200;
    budget = static_cast<Index>(kBudgetFactor * std::pow(depth, 4.5));
  }

  // The same for an integrand whose highest frequency has this square. An error at frequency w is w^2 times as large in
  // the second derivatives by z, whose own size is the prior's, 1. With many rows or large effects it would swamp the
  // Hessian by whatever is constant within a person, and the derivatives by small loadings.
  Accuracy at_frequency(double square) const {
    const double excess = allowed_error * square / allowed_curvature_error;
    if (excess <= 1) return *this;
    Accuracy tighter = *this;
    tighter.allowed_error /= excess;
    tighter.band_depth += std::log(excess);
    tighter.depth += std::log(excess);
    return tighter;
  }

  double allowed_error;            // in the integral, relative to it
  double allowed_curvature_error;  // in its second derivatives by z, likewise
  double band_depth;               // minus the log of the integrand's Fourier transform at the edge of the first band
  double depth;                    // how far below the mode, in logs, nodes count
  Index budget;                    // of nodes in one lattice
};

}  // namespace hsd::effects
