// Orthants and rectangles of up to three dimensions, with relative accuracy however small the probability.
#pragma once

#include "standard.hpp"

namespace hsd::orthant {

// The most variables that quadrature serves. More are simulated.
inline constexpr int kMaxDeterministic = 3;

// Returns log P for a problem of up to kMaxDeterministic variables, and fills the gradient unless it is null.
double deterministic(const Standard& problem, Gradient* gradient);

}  // namespace hsd::orthant
