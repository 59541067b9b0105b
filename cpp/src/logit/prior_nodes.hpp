// The nodes of a trapezoid rule over a logit's normal effects, which serve a row with any indices.
//
// The integrand is phi(z) p(index + L z). The probabilities p have no pole while the imaginary parts of any two states'
// effects differ by less than pi. Where their difference has the standard deviation s, moving the contour that far
// bounds the Fourier transform by exp(pi^2 / (2 s^2) - pi w / s). So it is below exp(-T), for the rule's exponent T,
// once
//
//   w^2 > 2 T + (T s / pi)^2.
//
// In several dimensions s^2 becomes 2 sum_j (L_j - m)(L_j - m)', over all states, with m the mean of the rows L_j. That
// ellipsoid holds the difference of any two rows, and is the same under any base. A path through the rows of two slots
// has the poles of both, so its band must hold the band of each.
#pragma once

#include <functional>
#include <numeric>

#include "hsd/logit_paths.hpp"
#include "hsd/simd.hpp"

namespace hsd::logit {

// Some of the nodes of a rule. Whole vectors may be read: the lanes beyond `count` hold finite numbers.
struct PriorBlock {
  static constexpr Index kCapacity = 256;             // so that a block stays in the first cache
  static constexpr Index kRoom = kCapacity + kLanes;  // it can overrun by less than a vector

  Index count = 0;
  double weight[kRoom] = {};  // right up to a factor that all blocks share
  double z[kMaxEffectDimensions][kRoom] = {};

  double total_weight() const { return std::accumulate(weight, weight + count, 0.0); }
};

using PriorVisitor = std::function<void(const PriorBlock&)>;

// Checks the arguments of visit_prior_nodes.
void check_prior(const Loadings& loadings, const PriorRule& rule);

// Calls `visit` on each block of the rule's nodes. There can be millions, so they are made a block at a time.
void visit_prior_nodes(const Loadings& loadings, const PriorRule& rule, const PriorVisitor& visit);

}  // namespace hsd::logit
