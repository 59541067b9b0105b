// The careful form of a bivariate normal orthant. It keeps relative accuracy at any distance and any correlation.
#pragma once

#include "correlation.hpp"
#include "jet.hpp"

namespace hsd::joint {

// P = Pr(x < h, y < k) and its first derivatives. All four are in units of exp(exponent).
struct OrthantParts {
  Vec exponent;
  Vec mass;     // P
  Vec edge1;    // dP / dh = phi(h) Phi((k - r h) / s)
  Vec edge2;    // dP / dk
  Vec density;  // dP / dr, which is the density at (h, k)
};

// The orthant from two of Owen's triangles. Lanes that are not `wanted` cost less, and hold no result.
OrthantParts owen_orthant(const Correlation& correlation, Vec h, Vec k, Mask wanted);

}  // namespace hsd::joint
