#include "hsd/probit.hpp"

#include <numeric>

#include "hsd/normal.hpp"

namespace hsd {

// With z = sign index and the Mills ratio m = phi(z) / Phi(z), the derivatives of log Phi(z) by the index are sign m
// and -m (m + z).
double probit_rows(const double* index, const double* sign, const double* weights, Index count, double* residual,
                   double* curvature, const Parallel& parallel) {
  constexpr Index kRowsInChunk = 16384;  // enough to repay a thread
  std::vector<double> chunk_totals(chunk_count(count, kRowsInChunk));
  parallel_for(count, kRowsInChunk, parallel, [&](Index begin, Index end, int) {
    Vec total{};
    for (Index row = begin; row < end; row += kLanes) {
      const Index remaining = end - row;
      const Vec signs = load(sign + row, remaining);
      const Vec z = signs * load(index + row, remaining);
      const Vec weight = load(weights + row, remaining);
      const LogCdf cdf = normal_log_cdf_and_mills(z);
      total = fma(weight, cdf.value, total);
      store(residual + row, signs * cdf.mills, remaining);
      store(curvature + row, -weight * cdf.mills * (cdf.mills + z), remaining);
    }
    chunk_totals[begin / kRowsInChunk] = sum(total);
  });
  return std::accumulate(chunk_totals.begin(), chunk_totals.end(), 0.0);
}

}  // namespace hsd
