// Two equations with correlated errors and person effects. A row has the latent values
//
//   v_j = index_j + effect_j + u_j,    j = 1, 2,
//
// where u_1 and u_2 are standard normal, with a correlation for each slot. What is seen of each is that v < 0, or that
// 0 < v < width, or with a width of 0 that v = 0, which has a density. Of the second, nothing may be seen.
#pragma once

#include "hsd/effects.hpp"

namespace hsd {

inline constexpr int kJointEquations = 2;

// A row's arguments are index_1, index_2 and rho, and then width_1 and width_2 if the rows have widths.
inline constexpr int kJointArgumentsWithoutWidths = 3;
inline constexpr int kJointArguments = 5;

// The rows of all people, with their indices and what was seen. A person gets NaN if something that was seen of her has
// an index that is not finite, or a width that is negative or NaN.
struct JointRows {
  SlottedRows rows;
  const double* index;     // by equation and row
  const bool* is_above;    // likewise
  const double* width;     // likewise, and read only where is_above holds. Null makes all infinite.
  const bool* has_second;  // by row. Null makes all true.

  int arguments() const { return width == nullptr ? kJointArgumentsWithoutWidths : kJointArguments; }
};

// The probabilities of people's rows, given a correlation for each slot of the loadings. These have at most two
// columns, and with none the rows are independent.
//
// `tolerance` is the error aimed at in each log probability. A person whose integral would take too many nodes gets
// NaN. The results have data.arguments() derivatives for each row. `hessian` may be null, or else describes all
// kJointArguments arguments.
void joint_integral(const JointRows& data, const double* rho, const Loadings& loadings, double tolerance,
                    const EffectResults& results, const EffectHessian* hessian, const Parallel& parallel);

}  // namespace hsd
