#include "hsd/elementwise.hpp"

#include "hsd/normal.hpp"

namespace hsd {
namespace {

// Writes function(x[k]) for `count` values.
template <Vec (*function)(Vec)>
void map(const double* x, Index count, double* result) {
  for (Index k = 0; k < count; k += kLanes) {
    const Index remaining = count - k;
    store(result + k, function(load(x + k, remaining)), remaining);
  }
}

}  // namespace

void elementwise(std::string_view function, const double* x, Index count, double* result) {
  if (function == "exp") return map<exp>(x, count, result);
  if (function == "log") return map<log>(x, count, result);
  if (function == "normal_pdf") return map<normal_pdf>(x, count, result);
  if (function == "normal_cdf") return map<normal_cdf>(x, count, result);
  if (function == "normal_log_cdf") return map<normal_log_cdf>(x, count, result);
  if (function == "normal_quantile") return map<normal_quantile>(x, count, result);
  if (function == "mills_ratio") return map<mills_ratio>(x, count, result);
  refuse("There is no elementwise function named ", function, ".");
}

}  // namespace hsd
