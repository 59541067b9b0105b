// Closed forms, and every path through the code for the sanitizers. tests/kernel holds the outside references.
#include "hsd/orthant.hpp"

#include <algorithm>
#include <memory>
#include <random>
#include <tuple>
#include <vector>

#include "../src/orthant/quick.hpp"
#include "harness.hpp"

using namespace hsd;

namespace {

constexpr double kPi = 3.141592653589793;

// Rows that share a covariance. They start at the origin with equal correlations, and every outcome true.
struct Problem {
  Problem(Index rows, Index size, double correlation)
      : rows(rows),
        size(size),
        index(rows * size),
        cov(size * size, correlation),
        logp(rows),
        error(rows),
        d_index(rows * size),
        d_cov(rows * size * size),
        outcome(new bool[rows * size]) {
    for (Index t = 0; t < size; ++t) cov[t * size + t] = 1;
    std::fill_n(outcome.get(), rows * size, true);
  }

  Orthants orthants() const { return {rows, size, index.data(), cov.data(), true, outcome.get()}; }
  OrthantResults results() { return {logp.data(), error.data(), d_index.data(), d_cov.data()}; }

  double solve(const OrthantAccuracy& accuracy = {}, const Parallel& parallel = {}) {
    log_orthants(orthants(), accuracy, results(), parallel);
    return logp[0];
  }

  Index rows, size;
  std::vector<double> index, cov, logp, error, d_index, d_cov;
  std::unique_ptr<bool[]> outcome;
};

}  // namespace

TEST(orthant_quick_functions_have_nine_digits) {
  using namespace orthant;
  for (double x = -Quick<double>::kRange; x < 8; x += 0.0173) {
    const double p = normal_cdf(broadcast(x))[0];
    CHECK_NEAR(quick_cdf(Pack<double>::filled(x)).value.v[0][0], p, 1e-9 * p);
    if (x < 5) CHECK_NEAR(quick_quantile(Pack<double>::filled(p)).v[0][0], x, 2e-9 * (1 + std::abs(x)));
  }
}

TEST(orthant_quick_functions_have_six_digits_in_single_precision) {
  using namespace orthant;
  for (float x = -Quick<float>::kRange; x < 8; x += 0.0173f) {
    const double p = normal_cdf(broadcast(x))[0];
    // Rounding the exponent costs up to x^2 / 2 units in the last place.
    CHECK_NEAR(quick_cdf(Pack<float>::filled(x)).value.v[0][0], p, 1e-7 * (5 + x * x) * p);
    const float rounded = p;
    const double quantile = normal_quantile(broadcast(rounded))[0];
    if (x < 5) CHECK_NEAR(quick_quantile(Pack<float>::filled(rounded)).v[0][0], quantile, 2e-6 * (1 + std::abs(x)));
  }
}

TEST(orthant_precisions_agree_on_the_same_points) {
  for (const double centre : {0.5, -2.0, -40.0}) {  // plain, tilted, and out of range
    for (const double width : {kInfinity, 1.5}) {
      for (const int shifts : {1, 8}) {
        Problem problem(1, 6, 0.4);
        for (Index t = 0; t < 6; ++t) problem.index[t] = centre + 0.2 * t;
        const std::vector<double> widths(6, width);
        Orthants rectangles = problem.orthants();
        rectangles.width = widths.data();
        std::vector<std::int32_t> order(6);
        std::vector<double> tilt(6);
        plan_orthants(rectangles, order.data(), tilt.data());
        const std::int64_t points = 5000;
        const std::uint64_t key = 0;
        const auto solve = [&](bool single) {
          const OrthantPlan plan{order.data(), tilt.data(), &points, &key, 0, shifts, single};
          planned_log_orthants(rectangles, plan, problem.results());
          return std::make_pair(problem.logp[0], problem.d_cov[1]);
        };
        const auto wide = solve(false), narrow = solve(true);
        CHECK_NEAR(narrow.first, wide.first, 2e-6);  // three times the error that single precision states
        CHECK_NEAR(narrow.second, wide.second, 1e-5);
        CHECK((narrow.first == wide.first) == (centre == -40.0));
      }
    }
  }
}

TEST(orthant_matches_the_arcsine_formulas) {
  for (const double r : {-0.49, 0.0, 0.3, 0.999999}) {  // the last takes three dimensions off the quick path
    CHECK_NEAR(Problem(1, 2, r).solve(), std::log(0.25 + std::asin(r) / (2 * kPi)), 1e-12);
    CHECK_NEAR(Problem(1, 3, r).solve(), std::log(0.125 + 3 * std::asin(r) / (4 * kPi)), 1e-12);
  }
}

TEST(orthant_with_correlations_of_one_half_is_one_over_size_plus_one) {
  for (const Index size : {4, 9, 100}) {
    Problem problem(1, size, 0.5);
    CHECK_NEAR(problem.solve({5e-3}), -std::log(size + 1.0), 1e-2);  // six standard errors or more
    CHECK(problem.error[0] > 0 && kErrorsInTolerance * problem.error[0] <= 5e-3);
  }
}

TEST(orthant_patterns_sum_to_one_on_any_number_of_threads) {
  Problem problem(32, 5, 0.7);
  for (Index k = 0; k < 32 * 5; ++k)
    problem.index[k] = 0.3 * (k % 5) - 0.5, problem.outcome[k] = (k / 5) >> (k % 5) & 1;
  problem.solve();
  double total = 0;
  for (const double logp : problem.logp) total += std::exp(logp);
  CHECK_NEAR(total, 1, 1e-3);  // the tolerance of each
  const auto serial = std::make_tuple(problem.logp, problem.error, problem.d_index, problem.d_cov);
  problem.solve({}, {3});
  CHECK(serial == std::tie(problem.logp, problem.error, problem.d_index, problem.d_cov));
}

TEST(orthant_gradients_match_differences_under_a_plan) {
  for (const Index size : {2, 3, 6}) {
    for (const double centre : {0.5, -4.0, -40.0}) {  // plain, tilted, and in logs
      Problem problem(1, size, 0.4);
      for (Index t = 0; t < size; ++t) problem.index[t] = centre + 0.2 * t;
      std::vector<std::int32_t> order(size);
      std::vector<double> tilt(size);
      plan_orthants(problem.orthants(), order.data(), tilt.data());
      const std::int64_t points = 200;
      const std::uint64_t key = 0;
      const auto logp = [&](double index_step, double cov_step) {
        problem.index[1] = centre + 0.2 + index_step;
        problem.cov[1] = problem.cov[size] = 0.4 + cov_step;
        planned_log_orthants(problem.orthants(), {order.data(), tilt.data(), &points, &key}, problem.results());
        return problem.logp[0];
      };
      const double by_index = (logp(1e-5, 0) - logp(-1e-5, 0)) / 2e-5, by_cov = (logp(0, 1e-5) - logp(0, -1e-5)) / 2e-5;
      logp(0, 0);
      // The slopes of the errors of the nine-digit functions.
      CHECK_NEAR(problem.d_index[1], by_index, 1e-6 * (1 + std::abs(by_index)));
      CHECK_NEAR(2 * problem.d_cov[1], by_cov, 1e-6 * (1 + std::abs(by_cov)));
    }
  }
}

TEST(rectangles_add_up_to_an_orthant) {
  for (const Index size : {1, 2, 3, 5}) {
    for (const double centre : {2.5, -1.0, -40.0}) {  // with loose bounds, plain, and in logs
      for (const double cut : {1e-8, 0.5, 5.0}) {
        Problem problem(1, size, 0.4);
        std::vector<double> width(size, kInfinity), d_width(size);
        const auto solve = [&](double first_index, double first_width) {
          std::fill(problem.index.begin(), problem.index.end(), centre);
          problem.index[0] = first_index, width[0] = first_width;
          Orthants rectangles = problem.orthants();
          OrthantResults results = problem.results();
          rectangles.width = width.data(), results.d_width = d_width.data();
          log_orthants(rectangles, {}, results);
          return problem.logp[0];
        };
        const double whole = solve(centre, kInfinity), above = solve(centre - cut, kInfinity);
        const double slope = problem.d_index[0] * std::exp(above - whole), share = std::exp(solve(centre, cut) - whole);
        const double tolerance = size > 3 ? 3e-3 : 1e-9;  // that of three estimates
        CHECK_NEAR(share + std::exp(above - whole), 1, tolerance);
        CHECK_NEAR(d_width[0] * share, slope, 10 * tolerance * (1 + slope));
      }
    }
  }
}

TEST(orthant_refuses_bad_arguments) {
  CHECK_THROWS(Problem(1, 101, 0).solve());
  CHECK_THROWS(Problem(1, 4, 1).solve());
  CHECK_THROWS(Problem(1, 4, -0.5).solve());
  CHECK_THROWS(Problem(1, 4, std::nan("")).solve());
  CHECK_THROWS(Problem(1, 4, 0.5).solve({0}));
}

TEST(orthant_is_cancelled_inside_a_row) {
  CHECK_THROWS(Problem(2, 20, 0.5).solve({1e-3, 10'000'000'000}, {2, [] { refuse("cancelled"); }}));
}

TEST(orthant_gives_a_probability_or_refuses_on_extreme_values) {
  const double indices[] = {0, 0, 1, -1, 5e-324, 9, -9, 38, -38, -300, 1e14, 1e308, -1e308, kInfinity, -kInfinity, NAN};
  const double correlations[] = {0, 1e-310, 0.5, -0.1, 0.99, 1 - 1e-9, 1, 1e308};
  std::mt19937 engine(0);
  int answered = 0;
  for (int trial = 0; trial < 400; ++trial) {
    Problem problem(1, trial % 7, correlations[engine() % std::size(correlations)]);
    for (double& index : problem.index) index = indices[engine() % std::size(indices)];
    try {
      CHECK(problem.solve({1e-3, 100}) <= 0 && std::isfinite(problem.error[0]));
      for (const double slope : problem.d_cov) CHECK(std::isfinite(slope) || problem.logp[0] == -kInfinity);
      ++answered;
    } catch (const std::invalid_argument&) {
    }
  }
  CHECK(answered > 200);
}
