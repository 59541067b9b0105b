// Sequences with independent or AR(1) errors: closed forms, and every path through the code for the sanitizers.
// tests/kernel holds the outside references.
#include "hsd/sequence.hpp"

#include <algorithm>
#include <memory>
#include <random>
#include <vector>

#include "harness.hpp"

using namespace hsd;

namespace {

constexpr double kPi = 3.141592653589793;

// `count` people with `size` rows each and one loading, with room for their results. At first every index is 0, every
// outcome is true, and there are no gaps.
struct People {
  People(Index count, Index size, double loading)
      : loading(loading),
        index(count * size),
        d_index(index),
        logp(count),
        d_loading(count),
        d_parameter(count),
        gap(index.size(), 1),
        outcome(new bool[index.size()]) {
    std::fill_n(outcome.get(), index.size(), true);
    for (Index person = 0; person <= count; ++person) starts.push_back(person * size);
  }

  Sequences data() const {
    return {{starts.data(), Index(logp.size())}, starts.back(), index.data(), outcome.get(), nullptr, &loading, 1};
  }
  SequenceResults results() { return {logp.data(), d_index.data(), d_loading.data()}; }

  // Integrates everybody under AR(1) errors, and returns the first person's log probability.
  double by_filter(double rho, double tolerance = 1e-11, int threads = 1) {
    filter(data(), gap.data(), rho, tolerance, results(), d_parameter.data(), {threads});
    return logp[0];
  }

  // Integrates everybody under independent errors of this variance, and returns the first person's log probability.
  double by_integral(double variance, int threads = 1) {
    one_integral(data(), &variance, 1e-12, results(), d_parameter.data(), nullptr, {threads});
    return logp[0];
  }

  // Draws normal indices with the standard deviation `spread`, fair outcomes, and a gap before a quarter of the rows.
  void scatter(double spread, unsigned seed) {
    std::mt19937_64 engine(seed);
    std::normal_distribution<> normal;
    for (std::size_t row = 0; row < index.size(); ++row) {
      index[row] = spread * normal(engine);
      outcome[row] = normal(engine) > 0;
      gap[row] = engine() % 4 == 0 ? 2 : 1;
    }
  }

  double loading;
  std::vector<double> index;
  std::vector<double> d_index;
  std::vector<double> logp;
  std::vector<double> d_loading;
  std::vector<double> d_parameter;  // by rho, or by the variance
  std::vector<std::int64_t> gap;
  std::vector<std::int64_t> starts;
  std::unique_ptr<bool[]> outcome;
};

}  // namespace

// With a correlation of 1/2, the orthant is the chance that one of T + 1 independent draws is the largest.
TEST(equal_correlations_of_one_half) {
  for (const Index size : {1, 2, 7, 8, 9, 40, 1000}) {
    CHECK_NEAR(People(1, size, 1).by_integral(1), -std::log(size + 1.0), 1e-11);
    CHECK_NEAR(People(1, size, 1).by_filter(0), -std::log(size + 1.0), 1e-10);
  }
}

// In three dimensions the orthant is 1/8 plus the sum of the arcsines of the correlations over 4 pi.
TEST(three_periods_at_the_origin) {
  for (const double loading : {0.0, 0.7, 5.0}) {
    for (const double rho : {-0.99, -0.6, -0.1, 0.3, 0.8, 0.999}) {
      const auto angle = [&](double r) { return std::asin((loading * loading + r) / (loading * loading + 1)); };
      const double expected = std::log(0.125 + (2 * angle(rho) + angle(rho * rho)) / (4 * kPi));
      CHECK_NEAR(People(1, 3, loading).by_filter(rho, 1e-9), expected, 1e-8);
    }
  }
}

// Without noise, each row is a bound on the effect.
TEST(a_variance_of_zero_truncates) {
  People people(1, 2, 1);
  people.index = {0.5, 1.5};
  people.outcome[0] = false;  // so the effect lies between -1.5 and -0.5
  const double expected = std::log((std::erfc(0.5 / std::sqrt(2)) - std::erfc(1.5 / std::sqrt(2))) / 2);
  for (const double variance : {0.0, 1e-16, 1e-13}) CHECK_NEAR(people.by_integral(variance), expected, 1e-11);
  people.index = {1.5, 0.5};  // no effect meets both bounds
  CHECK(people.by_integral(0) == -INFINITY);
}

TEST(one_mass_point_is_a_product) {
  People people(1, 11, 2);
  const double location = 0.25;
  const double weight = 1;
  double d_location;
  double d_weight;
  mass_points(people.data(), &location, &weight, 1, people.results(), &d_location, &d_weight, {});
  CHECK_NEAR(people.logp[0], 11 * std::log(std::erfc(-0.5 / std::sqrt(2)) / 2), 1e-13);
  CHECK_NEAR(d_location, 2 * 11 * people.d_index[0], 1e-13);
}

TEST(the_hessian_is_the_slope_of_the_gradient) {
  People people(1, 5, 1.3);
  people.scatter(1, 0);
  double blocks[5 * 5];
  double cross[5];
  double corner;
  const double weight = 2;
  const SequenceHessian hessian{&weight, 5, blocks, cross, &corner};
  one_integral(people.data(), nullptr, 1e-13, people.results(), nullptr, &hessian, {});
  const double by_index = people.d_index[3];
  const double by_loading = people.d_loading[0];

  const double step = 1e-6;  // a forward difference errs by about its step
  people.index[1] += step;
  people.by_integral(1);
  CHECK_NEAR(blocks[1 * 5 + 3], weight * (people.d_index[3] - by_index) / step, 1e-5);
  CHECK_NEAR(cross[1], weight * (people.d_loading[0] - by_loading) / step, 1e-5);
}

// The cases reach HermiteSeries, MeshFilter and, with the widest spread, PanelFilter.
TEST(the_filters_hessian_is_the_slope_of_its_gradient) {
  for (const auto& [rho, spread] : {std::pair{0.2, 1.0}, {-0.8, 1.0}, {0.9, 0.5}, {0.9, 12.0}}) {
    People people(1, 5, 0.7);
    people.scatter(spread, 0);
    double blocks[5 * 5];
    filter(people.data(), people.gap.data(), rho, 1e-9, people.results(), people.d_parameter.data(), {}, blocks);

    const double step = 1e-4;
    people.index[1] += step;
    people.by_filter(rho);
    const std::vector<double> above = people.d_index;
    people.index[1] -= 2 * step;
    people.by_filter(rho);
    for (int t = 0; t < 5; ++t) {
      const double difference = (above[t] - people.d_index[t]) / (2 * step);
      CHECK_NEAR(blocks[t * 5 + 1], difference, 1e-5);
    }
  }
}

TEST(threads_change_no_bit) {
  for (const double rho : {0.3, -0.9}) {
    People people(150, 4, 0.8);
    people.scatter(2, 1);
    people.by_filter(rho, 1e-5, 1);
    const std::vector<double> logp = people.logp;
    const std::vector<double> d_index = people.d_index;
    people.by_filter(rho, 1e-5, 3);
    CHECK(people.logp == logp);
    CHECK(people.d_index == d_index);
  }
}

// No log probability is NaN, or above 0 by more than the tolerance.
TEST(extreme_indices_give_probabilities) {
  unsigned seed = 0;
  for (const double spread : {3.0, 40.0, 1e3, 1e5}) {
    for (const double loading : {0.0, 1e-8, 2.0}) {
      People people(3, 6, loading);
      ++seed;
      people.scatter(spread, seed);
      for (const double rho : {0.0, 0.5, -0.9, 0.999}) {
        people.by_filter(rho, 1e-4);
        for (const double logp : people.logp) CHECK(logp < 1e-4);
      }
      people.by_integral(loading > 1 ? 1e-6 : 1);
      for (const double logp : people.logp) CHECK(logp < 1e-4);
    }
  }
}

// With n like outcomes and a loading of 1, P is the integral of Phi^n dPhi, which is 1 / (n + 1).
TEST(a_large_group_has_its_closed_form) {
  for (const Index size : {1001, 20000}) CHECK_NEAR(People(1, size, 1).by_integral(1), -std::log(size + 1.0), 1e-9);
}

TEST(bad_sequences_are_refused) {
  CHECK_THROWS(People(1, 1001, 1).by_filter(0.5));
  CHECK_THROWS(People(1, 3, NAN).by_filter(0));
  CHECK_THROWS(People(1, 3, 1).by_filter(1));
  CHECK_THROWS(People(1, 3, 1).by_filter(0.5, 0));
  CHECK_THROWS(People(1, 3, 1).by_integral(-1));
  CHECK_THROWS(People(1, 3, 0).by_integral(0));
  People people(1, 3, 1);
  people.gap[2] = 0;
  CHECK_THROWS(people.by_filter(0.5));
}

TEST(an_index_of_nan_gives_nan) {
  People people(1, 3, 1);
  people.index[1] = NAN;
  CHECK(std::isnan(people.by_filter(0.5)));
  CHECK(std::isnan(people.by_integral(1)));
}
