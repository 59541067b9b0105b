// MA(1) sequences: closed forms and identities, on every path through the code for the sanitizers.
#include "hsd/moving.hpp"

#include <memory>
#include <vector>

#include "harness.hpp"

using namespace hsd;

// At a correlation of -1/2 the innovations must come in order.
TEST(a_moving_average_of_minus_one_sorts_its_innovations) {
  for (const std::int64_t size : {1, 2, 7, 150}) {
    const std::int64_t starts[] = {0, size};
    const std::unique_ptr<bool[]> outcome(new bool[size]());
    const std::vector<std::int64_t> gap(size, 1);
    std::vector<double> index(size), d_index(size);
    double logp, loading = 0, d_loading, d_r;
    const Sequences data{{starts, 1}, size, index.data(), outcome.get(), nullptr, &loading, 1};
    moving_average(data, gap.data(), -0.5, 1e-10, {&logp, d_index.data(), &d_loading}, &d_r, {});
    CHECK_NEAR(logp, -std::lgamma(size + 2.0), 1e-9);
    CHECK_THROWS(moving_average(data, gap.data(), 0.6, 1e-10, {&logp, d_index.data(), &d_loading}, &d_r, {}));
  }
}

// Each of four rows is false, an interval, or true and unbounded. The last is a point, whose density is what remains.
TEST(the_paths_of_a_moving_average_sum_to_a_density) {
  constexpr int kPaths = 81, kSize = 5, kRows = kPaths * kSize;
  std::int64_t starts[kPaths + 1] = {}, gap[kRows];
  bool outcome[kRows];
  double index[kRows], width[kRows], logp[kPaths], d_index[kRows], d_loading[kPaths], d_width[kRows], d_r[kPaths];
  for (int path = 0, row = 0; path < kPaths; starts[++path] = row) {
    for (int t = 0, digits = path; t < kSize; ++t, ++row, digits /= 3) {
      const int level = digits % 3;
      const bool is_point = t == kSize - 1;
      gap[row] = t == 1 ? 2 : 1, outcome[row] = is_point || level > 0;
      index[row] = is_point ? 0 : 2.0 * t - 3 - (level == 2 ? 0.8 : 0);
      width[row] = is_point ? 0 : level == 1 ? 0.8 : INFINITY;
    }
  }
  for (const double r : {-0.5, 0.0, 0.25}) {
    for (const double loading : {0.0, 1.5}) {
      const Sequences data{{starts, kPaths}, kRows, index, outcome, nullptr, &loading, 1, width};
      moving_average(data, gap, r, 1e-8, {logp, d_index, d_loading, d_width}, d_r, {2});
      double total = 0, by_r = 0;
      for (int path = 0; path < kPaths; ++path) total += std::exp(logp[path]), by_r += std::exp(logp[path]) * d_r[path];
      CHECK_NEAR(total, 0.3989422804014327 / std::hypot(1, loading), 1e-8);
      CHECK_NEAR(by_r, 0, 1e-6);
    }
  }
}
