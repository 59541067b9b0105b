// The vector functions of simd.hpp and normal.hpp, applied to arrays.
#pragma once

#include <string_view>

#include "hsd/check.hpp"

namespace hsd {

// Writes function(x[k]) for `count` values.
// `function` is one of exp, log, normal_pdf, normal_cdf, normal_log_cdf, normal_quantile and mills_ratio.
void elementwise(std::string_view function, const double* x, Index count, double* result);

}  // namespace hsd
