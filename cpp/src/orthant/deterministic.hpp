// Orthants and rectangles of up to three dimensions, with relative accuracy however small the probability.
#pragma once

#include "standard.hpp"

namespace hsd::orthant {

inline constexpr int kMaxDeterministic = 3;

// Returns log P, and fills the gradient unless it is null.
double deterministic(const Standard& problem, Gradient* gradient);

}  // namespace hsd::orthant
