// The log-likelihood of a plain probit, and its derivatives row by row.
#pragma once

#include "hsd/parallel.hpp"

namespace hsd {

// Returns the sum over `count` rows of weight log Phi(sign index), where a sign is 1 or -1. Writes each row's first
// derivative by its index, unweighted, to `residual`, and its second derivative, weighted, to `curvature`.
double probit_rows(const double* index, const double* sign, const double* weights, Index count, double* residual,
                   double* curvature, const Parallel& parallel);

}  // namespace hsd
