#include "hsd/orthant.hpp"

#include <cmath>
#include <memory>
#include <random>
#include <string>
#include <vector>

#include "harness.hpp"

using namespace hsd;
using namespace hsd::bench;

namespace {

// People drawn from a probit with a random effect and AR(1) errors.
class Panel {
 public:
  Panel(Index rows, Index size)
      : rows_(rows), size_(size), index_(rows * size), cov_(size * size), outcome_(new bool[rows * size]) {
    std::mt19937_64 engine(0);
    std::normal_distribution<> normal;
    for (Index row = 0; row < rows; ++row) {
      double effect = normal(engine), shock = normal(engine);
      for (Index k = row * size; k < (row + 1) * size; ++k) {
        shock = 0.5 * shock + std::sqrt(0.75) * normal(engine);
        index_[k] = normal(engine);
        outcome_[k] = index_[k] + effect + shock > 0;
      }
    }
    for (Index k = 0; k < size * size; ++k) cov_[k] = 1 + std::pow(0.5, std::abs(k / size - k % size));
  }

  double seconds_per_row(std::int64_t points, bool gradient) const {
    std::vector<double> logp(rows_), error(rows_), d_index(rows_ * size_), d_cov(rows_ * size_ * size_);
    const Orthants orthants{rows_, size_, index_.data(), cov_.data(), true, outcome_.get()};
    const OrthantResults results{logp.data(), error.data(), gradient ? d_index.data() : nullptr, d_cov.data()};
    return seconds([&] { log_orthants(orthants, {1e-3, points}, results); }) / rows_;
  }

 private:
  Index rows_, size_;
  std::vector<double> index_, cov_;
  std::unique_ptr<bool[]> outcome_;
};

std::string label(const char* method, Index size, bool gradient) {
  return method + (", T = " + std::to_string(size)) + (gradient ? ", with gradient" : "");
}

}  // namespace

BENCHMARK(genz) {
  constexpr std::int64_t kPoints = 4 * 4093;  // four shifts of one of the lattices
  for (const Index size : {5, 9, 20, 100}) {
    const Panel panel(size < 100 ? 8 : 1, size);
    for (const bool gradient : {false, true}) {
      const double time = panel.seconds_per_row(kPoints, gradient) / kPoints;
      report(label("Genz", size, gradient), time / size * 1e9, "ns per point and dimension");
    }
  }
  report(label("Genz, order and tilt", 9, false), Panel(200, 9).seconds_per_row(1, false) * 1e6, "us per person");
}

BENCHMARK(deterministic) {
  for (const Index size : {2, 3}) {
    const Panel panel(1000, size);
    for (const bool gradient : {false, true}) {
      report(label("deterministic", size, gradient), panel.seconds_per_row(0, gradient) * 1e6, "us per person");
    }
  }
}
