#include <cmath>

#include "../src/joint/row.hpp"
#include "harness.hpp"

using namespace hsd;
using namespace hsd::bench;
using namespace hsd::joint;

namespace {

// Times one shape on indices that are spread over (-3, 3), for the value alone and with derivatives.
template <int N>
void time_shape(const std::string& name, const RowShape& shape, double rho, double tolerance) {
  constexpr int kNodes = 1024;
  std::vector<double> index(2 * kNodes);
  for (int k = 0; k < 2 * kNodes; ++k) index[k] = 3 * std::sin(k * k);
  const Dependence dependence(rho, tolerance);
  [[maybe_unused]] volatile double sink = 0;
  const auto time_of = [&](const auto& evaluate) {
    const double time = seconds([&] {
      Vec total{};
      for (int k = 0; k < kNodes; k += kLanes) total += evaluate(load(&index[k]), load(&index[kNodes + k]));
      sink = sum(total);
    });
    return time / kNodes * 1e9;
  };
  const auto value = [&](Vec first, Vec second) { return log_probability(dependence, shape, first, second); };
  const auto derivatives = [&](Vec first, Vec second) {
    const Derivatives<N> row = differentiate<N>(dependence, shape, first, second);
    Vec total = row.logp;
    for (const Vec score : row.score) total += score;
    for (const Vec curvature : row.curvature) total += curvature;
    return total;
  };
  report(name, time_of(value), "ns per lane");
  report(name + ", with derivatives", time_of(derivatives), "ns per lane");
}

}  // namespace

BENCHMARK(bivariate) {
  const Seen binary{true, kInfinity};
  time_shape<kWithoutWidths>("two probits, rho 0.5, to 1e-4", {binary, binary, true}, 0.5, 1e-4);
  time_shape<kWithoutWidths>("two probits, rho 0.5", {binary, binary, true}, 0.5, 1e-10);
  time_shape<kWithoutWidths>("two probits, rho -0.5", {binary, binary, true}, -0.5, 1e-10);
  time_shape<kWithoutWidths>("two probits, rho -0.9", {binary, binary, true}, -0.9, 1e-10);
  time_shape<kWithoutWidths>("two probits, rho 0.999", {binary, binary, true}, 0.999, 1e-10);
  time_shape<kWithoutWidths>("probit and point, rho 0.5", {binary, {true, 0}, true}, 0.5, 1e-10);
  time_shape<kWithWidths>("two intervals, rho 0.5", {{true, 0.8}, {true, 0.6}, true}, 0.5, 1e-10);
}
