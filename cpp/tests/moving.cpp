// MA(1) sequences: closed forms and identities, on every path through the code for the sanitizers.
#include "hsd/moving.hpp"

#include <memory>
#include <vector>

#include "harness.hpp"

using namespace hsd;

namespace {

// One person for each path of four ordered outcomes with three levels, which are false, an interval, and true and
// unbounded. Each has a fifth row, which is a point at 0. A period is missing after the first row.
struct AllPaths {
  static constexpr int kPeople = 3 * 3 * 3 * 3;
  static constexpr int kRowsEach = 5;
  static constexpr int kRows = kPeople * kRowsEach;

  AllPaths() {
    for (int person = 0; person < kPeople; ++person) {
      const int first_row = person * kRowsEach;
      starts[person + 1] = first_row + kRowsEach;
      int digits = person;  // in base 3, the levels of her outcomes
      for (int t = 0; t < kRowsEach - 1; ++t) {
        set_level(first_row + t, 2.0 * t - 3, digits % 3);
        digits /= 3;
      }
      outcome[first_row + kRowsEach - 1] = true;  // its index and width stay 0
      for (int t = 0; t < kRowsEach; ++t) gap[first_row + t] = t == 1 ? 2 : 1;
    }
  }

  // Makes a row say that mean + error lies below 0, between 0 and an upper cut, or above that, for a level of 0, 1
  // or 2.
  void set_level(int row, double mean, int level) {
    constexpr double kUpperCut = 0.8;
    outcome[row] = level > 0;
    index[row] = level == 2 ? mean - kUpperCut : mean;
    width[row] = level == 1 ? kUpperCut : INFINITY;
  }

  // Sets the log probabilities and their derivatives, on two threads.
  void integrate(double correlation, double loading, double tolerance) {
    const Sequences data{{starts, kPeople}, kRows, index, outcome, nullptr, &loading, 1, width};
    moving_average(data, gap, correlation, tolerance, {logp, d_index, d_loading, d_width}, d_correlation, {2});
  }

  std::int64_t starts[kPeople + 1] = {};
  std::int64_t gap[kRows] = {};
  bool outcome[kRows] = {};
  double index[kRows] = {};
  double width[kRows] = {};

  double logp[kPeople] = {};
  double d_index[kRows] = {};
  double d_loading[kPeople] = {};
  double d_width[kRows] = {};
  double d_correlation[kPeople] = {};
};

}  // namespace

// At a correlation of -1/2 the errors are differences of T + 1 innovations. All are negative only if those come in
// order, which has the probability 1 / (T + 1)!.
TEST(a_moving_average_of_minus_one_sorts_its_innovations) {
  for (const std::int64_t size : {1, 2, 7, 150}) {
    const std::int64_t starts[] = {0, size};
    const std::unique_ptr<bool[]> outcome(new bool[size]());
    const std::vector<std::int64_t> gap(size, 1);
    const std::vector<double> index(size);
    const double loading = 0;
    const Sequences data{{starts, 1}, size, index.data(), outcome.get(), nullptr, &loading, 1};

    double logp;
    std::vector<double> d_index(size);
    double d_loading;
    double d_correlation;
    const SequenceResults results{&logp, d_index.data(), &d_loading};
    moving_average(data, gap.data(), -0.5, 1e-10, results, &d_correlation, {});
    CHECK_NEAR(logp, -std::lgamma(size + 2.0), 1e-9);
    CHECK_THROWS(moving_average(data, gap.data(), 0.6, 1e-10, results, &d_correlation, {}));
  }
}

// Summing over all paths of the other rows leaves the density of the point, whatever the correlation is.
TEST(the_paths_of_a_moving_average_sum_to_a_density) {
  constexpr double kDensityAtZero = 0.3989422804014327;  // of the standard normal
  constexpr double kTolerance = 1e-8;
  AllPaths paths;
  for (const double correlation : {-0.5, 0.0, 0.25}) {
    for (const double loading : {0.0, 1.5}) {
      paths.integrate(correlation, loading, kTolerance);
      double total = 0;
      double by_correlation = 0;
      for (int person = 0; person < AllPaths::kPeople; ++person) {
        const double probability = std::exp(paths.logp[person]);
        total += probability;
        by_correlation += probability * paths.d_correlation[person];
      }
      CHECK_NEAR(total, kDensityAtZero / std::hypot(1, loading), kTolerance);
      CHECK_NEAR(by_correlation, 0, 1e-6);
    }
  }
}
