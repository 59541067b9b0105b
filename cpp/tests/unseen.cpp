// Sums over unseen outcomes against the kernels for complete sequences, path by path, and against closed forms.
#include "hsd/unseen.hpp"

#include <algorithm>
#include <memory>
#include <numeric>
#include <random>
#include <string>
#include <vector>

#include "harness.hpp"

using namespace hsd;

namespace {

enum Method { kIntegral, kPoints, kFilter };
constexpr Method kMethods[] = {kIntegral, kPoints, kFilter};

double normal_cdf(double z) { return std::erfc(-z / std::sqrt(2)) / 2; }

// People whose state is their last outcome. In their pattern a dot is an outcome that was not seen.
struct People {
  People(const std::string& pattern, bool is_stationary = false, Index count = 1)
      : pattern(pattern), is_stationary(is_stationary), starts{0}, logp(count), d_loading(count), d_rho(count) {
    std::mt19937_64 engine(1);
    std::normal_distribution<> normal;
    opens.reset(new bool[2 * count * pattern.size()]);
    for (Index person = 0; person < count; ++person) {
      for (std::size_t t = 0; t < pattern.size(); ++t) {
        const int states = 1 + (t == 0 ? is_stationary : pattern[t - 1] == '.');
        for (int state = 0; state < states; ++state) {
          opens[index.size()] = state == 0, index.push_back(normal(engine));
          for (const int outcome : {0, 1}) {
            const int offset = t + 1 == pattern.size() ? kEnd : states - state + (pattern[t] == '.') * outcome;
            successor.push_back(pattern[t] == '1' - outcome ? kImpossible : offset);
          }
        }
      }
      starts.push_back(index.size());
    }
    d_index = share = index;
    d_location.resize(3 * count), d_weight.resize(3 * count);
  }

  double by(Method method, int threads = 1) {
    const Groups people{starts.data(), Index(logp.size())};
    const CellSequences data{
        {people, starts.back(), index.data(), opens.get(), nullptr, &loading, 1}, successor.data(), is_stationary};
    const CellResults results{{logp.data(), d_index.data(), d_loading.data()}, share.data()};
    if (method == kIntegral) unseen_integral(data, tolerance, results, {threads});
    if (method == kPoints)
      unseen_points(data, location, weight, 3, results, d_location.data(), d_weight.data(), {threads});
    if (method == kFilter) unseen_filter(data, rho, tolerance, results, d_rho.data(), {threads});
    return logp[0];
  }

  // The first person's probability, and that of each of her cells together with her outcomes.
  double by_paths(Method method, std::vector<double>& through) const {
    const std::int64_t size = pattern.size(), ends[] = {0, size};
    const std::vector<std::int64_t> gap(size, 1);
    const std::unique_ptr<bool[]> outcome(new bool[size]);
    std::vector<double> own(size), slopes(size);
    double total = 0, path_logp, unused[7];
    through.assign(starts[1], 0);
    for (int path = 0; path < 1 << size; ++path) {
      std::vector<Index> cells;
      for (Index t = 0, cell = 0; t < size; ++t) {
        outcome[t] = path >> t & 1, own[t] = index[cell];
        if (successor[2 * cell + outcome[t]] == kImpossible) break;
        cells.push_back(cell), cell += successor[2 * cell + outcome[t]];
      }
      if (Index(cells.size()) < size) continue;
      const Sequences data{{ends, 1}, size, own.data(), outcome.get(), nullptr, &loading, 1};
      const SequenceResults results{&path_logp, slopes.data(), unused};
      if (method == kIntegral) one_integral(data, nullptr, 1e-12, results, nullptr, nullptr, {});
      if (method == kPoints) mass_points(data, location, weight, 3, results, unused + 1, unused + 4, {});
      if (method == kFilter) filter(data, gap.data(), rho, 1e-11, results, unused + 1, {});
      total += std::exp(path_logp);
      for (const Index cell : cells) through[cell] += std::exp(path_logp);
    }
    return total;
  }

  double difference(Method method, double& value) {
    const double step = 1e-4, centre = value;
    value = centre + step;
    const double above = by(method);
    value = centre - step;
    const double below = by(method);
    value = centre, by(method);
    return (above - below) / (2 * step);
  }

  std::string pattern;
  bool is_stationary;
  double loading = 0.8, rho = 0.6, tolerance = 1e-10, location[3] = {-1, 0.2, 1.5}, weight[3] = {0.3, 0.5, 0.2};
  std::vector<std::int64_t> starts;
  std::vector<std::int32_t> successor;
  std::vector<double> index, d_index, share, logp, d_loading, d_rho, d_location, d_weight;
  std::unique_ptr<bool[]> opens;
};

}  // namespace

// The margin is a hundred times the tolerance, which is an aim and no bound.
TEST(cells_give_the_sum_of_their_paths) {
  for (const char* pattern : {"1", "0110", "1.0", "..1", "0..1.1", "10.."}) {
    for (const auto& [loading, rho] : {std::pair{0.0, -0.9}, {0.8, 0.6}, {5.0, -0.3}}) {
      for (const Method method : kMethods) {
        People people(pattern);
        people.loading = loading, people.rho = rho;
        std::vector<double> through;
        const double total = people.by_paths(method, through);
        CHECK_NEAR(people.by(method), std::log(total), 1e-8);
        for (std::size_t c = 0; c < through.size(); ++c) CHECK_NEAR(people.share[c], through[c] / total, 1e-8);
      }
    }
  }
}

TEST(an_outcome_too_unlikely_for_the_grid_keeps_its_precision) {
  People people("0.1.0");
  people.index[1] = 0.4, people.index[2] = -14, people.index[3] = -14.1;
  std::vector<double> through;
  const double total = people.by_paths(kFilter, through);
  CHECK_NEAR(people.by(kFilter), std::log(total), 1e-8);
  for (std::size_t c = 0; c < through.size(); ++c) CHECK_NEAR(people.share[c], through[c] / total, 1e-8);
}

TEST(outcomes_that_are_all_unseen_are_certain) {
  for (const bool is_stationary : {false, true}) {
    for (const Method method : kMethods) CHECK_NEAR(People(std::string(30, '.'), is_stationary).by(method), 0, 1e-8);
  }
}

TEST(equilibrium_is_entry_over_entry_and_exit) {
  for (const double lag : {-3.0, 0.0, 1.0, 4.0}) {
    People people("1", true);
    people.index = {-0.3 - lag / 2, -0.3 + lag / 2}, people.rho = 0;
    const auto chance = [&](double a) {
      const double entry = normal_cdf(people.index[0] + people.loading * a);
      return entry / (entry + normal_cdf(-people.index[1] - people.loading * a));
    };
    double normal = 0, discrete = 0;
    for (int k = -400; k <= 400; ++k)
      normal += chance(0.02 * k) * (0.02 * std::exp(-0.0002 * k * k) / 2.5066282746310002);
    for (const int k : {0, 1, 2}) discrete += people.weight[k] * chance(people.location[k]);
    CHECK_NEAR(people.by(kIntegral), std::log(normal), 1e-8);
    CHECK_NEAR(people.by(kFilter), std::log(normal), 1e-8);
    CHECK_NEAR(people.by(kPoints), std::log(discrete), 1e-13);
  }
}

TEST(equilibrium_is_the_limit_of_a_long_past) {
  for (const double rho : {-0.7, 0.8}) {
    People limit("1", true), lengthy(std::string(200, '.') + "1");
    limit.index = {-0.6, 0.4}, limit.rho = lengthy.rho = rho;
    for (std::size_t c = 1; c < lengthy.index.size(); ++c) lengthy.index[c] = limit.index[1 - c % 2];
    CHECK_NEAR(limit.by(kFilter), lengthy.by(kFilter), 1e-8);
  }
}

// Differences err by the square of their step, times a third derivative.
TEST(the_slopes_of_cells_are_their_differences) {
  for (const bool is_stationary : {false, true}) {
    for (const Method method : kMethods) {
      People people("1..0.1", is_stationary);
      const auto check = [&](double& value, const double& slope) {
        const double expected = people.difference(method, value);
        CHECK_NEAR(slope, expected, 1e-5);
      };
      for (std::size_t c = 0; c < people.index.size(); ++c) check(people.index[c], people.d_index[c]);
      check(people.loading, people.d_loading[0]);
      if (method == kFilter) check(people.rho, people.d_rho[0]);
      for (int k = 0; k < 3 && method == kPoints; ++k) {
        check(people.location[k], people.d_location[k]), check(people.weight[k], people.d_weight[k]);
      }
    }
  }
}

TEST(threads_change_no_bit_of_cells) {
  for (const Method method : kMethods) {
    People people("1.0", true, method == kFilter ? 60 : 4000);
    people.tolerance = 1e-5, people.by(method, 1);
    const auto logp = people.logp, d_index = people.d_index, share = people.share;
    people.by(method, 3);
    CHECK(people.logp == logp && people.d_index == d_index && people.share == share);
  }
}

TEST(extreme_cells_give_probabilities) {
  for (const double spread : {10.0, 1e5}) {
    for (const bool is_stationary : {false, true}) {
      for (const Method method : kMethods) {
        People people("1..01", is_stationary);
        for (double& index : people.index) index *= spread;
        people.tolerance = 1e-5;
        CHECK(people.by(method) < 1e-4);
      }
    }
  }
}

TEST(bad_cells_are_refused) {
  for (const Method method : kMethods) {
    const auto spoilt = [&](const auto& spoil) {
      People people("1.01");
      spoil(people);
      return people.by(method);
    };
    CHECK_THROWS(spoilt([](People& p) { p.opens[0] = false; }));
    CHECK_THROWS(spoilt([](People& p) { p.opens[1] = false; }));  // two first cells, but no equilibrium
    for (const int offset : {kEnd, -7, 2, 1 << 30}) CHECK_THROWS(spoilt([&](People& p) { p.successor[1] = offset; }));
    CHECK_THROWS(spoilt([](People& p) { p.successor.back() = 1; }));
    CHECK_THROWS(spoilt([](People& p) { p.loading = NAN; }));
    CHECK_THROWS(spoilt([](People& p) { p.tolerance = 0, p.weight[0] = -1; }));
    CHECK(std::isnan(spoilt([](People& p) { p.index[2] = NAN; })));
    CHECK(spoilt([](People& p) { p.successor[1] = kImpossible; }) < -600);
  }
  People people("1.0");
  people.rho = 1;
  CHECK_THROWS(people.by(kFilter));
}
