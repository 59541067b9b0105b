// Genz's separation of variables: x = L z, with each z drawn in turn from a normal truncated to what the earlier allow.
// This file has what comes before and after the draws: the factor L, the order of the variables, and their tilts.
#pragma once

#include "standard.hpp"

namespace hsd::orthant {

// Writes the lower Cholesky factor of a correlation matrix. False if that is not positive definite beyond rounding.
bool factorise(const Square& corr, int size, Square& factor);

// How a problem's variables are drawn. Any strategy gives an unbiased estimate, and a good one a small variance.
struct Strategy {
  std::vector<int> order;    // order[t] is the variable integrated t-th
  std::vector<double> tilt;  // the mean of the t-th z before truncation
};

// Writes a strategy that puts the least likely variable first at every step, and tilts where that helps. False if the
// correlations are not positive definite beyond rounding.
bool choose_strategy(const Standard& problem, Strategy& strategy);

// Turns a function's derivatives in the lower triangle of a Cholesky factor into those in the matrix, in place. Half of
// the derivative in an entry off the diagonal goes to either side.
void pull_back(const Square& factor, int size, Square& derivatives);

}  // namespace hsd::orthant
