// The log probabilities of rows of two equations, one by one, with their derivatives.
//
// A row has two latent values v_j = index_j + u_j, where u_1 and u_2 are standard normal with the correlation rho. It
// shows that v_j < 0, or else (`is_above`) that 0 < v_j < width_j. A width of 0 stands for the density at v_j = 0.
#pragma once

#include "hsd/parallel.hpp"

namespace hsd {

// A row's arguments are index_1, index_2, rho, width_1 and width_2.
inline constexpr Index kBivariateArguments = 5;
inline constexpr Index kBivariatePairs = 15;

struct BivariateRows {
  Index count;
  const double* index;   // (2, count)
  const bool* is_above;  // (2, count)
  const double* width;   // (2, count)
  const double* rho;     // (count), or one value if `shares_rho`
  bool shares_rho;
};

struct BivariateResults {
  double* logp;                 // (count)
  double* score;                // (kBivariateArguments, count)
  double* curvature = nullptr;  // if wanted: (kBivariatePairs, count), the lower triangle row by row
};

// A row gets NaN if it has a NaN argument, a negative width, or a rho outside (-1, 1). The rows may come in any order,
// but each distinct rho costs a few microseconds in every few thousand rows.
void bivariate_rows(const BivariateRows& rows, const BivariateResults& results, const Parallel& parallel);

}  // namespace hsd
