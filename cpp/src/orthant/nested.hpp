// Rectangles of up to three dimensions, with relative accuracy however small the probability or narrow the sides.
#pragma once

#include "standard.hpp"

namespace hsd::orthant {

// Returns log P for a problem of one to three variables, and fills the gradient unless it is null.
double nested_quadrature(const Standard& problem, Gradient* gradient);

}  // namespace hsd::orthant
