// The probability that two correlated standard normal variables lie in ranges of which at least one is a finite
// interval, and neither is a point.
#pragma once

#include "dependence.hpp"
#include "jet.hpp"
#include "slice.hpp"

namespace hsd::joint {

// The rectangle at the correlation r = sign rho, with derivatives by the two limits, r and the two widths.
// It is compiled for N = kValueOnly and N = kWithWidths.
template <int N>
Jet<N> rectangle(const Dependence& dependence, const Range& first, const Range& second, Vec sign);

}  // namespace hsd::joint
