// Intervals, points and ordered cells: identities, and every path through the code for the sanitizers.
#include <memory>
#include <vector>

#include "harness.hpp"
#include "hsd/unseen.hpp"

using namespace hsd;

// The second row is an interval or a point. The first is false, an interval, or true and unbounded: these sum to 1.
TEST(the_levels_of_a_row_sum_to_one) {
  const std::int64_t starts[] = {0, 2, 4, 6};
  const std::int32_t slot[] = {0, 1, 0, 1, 0, 1};
  const bool outcome[] = {false, true, true, true, true, true};
  for (const double w : {0.0, 1e-8}) {
    for (const double sigma : {0.0, 1.0, 60.0}) {
      for (const double first : {0.0, 1.0}) {
        const double loading[] = {0.7, sigma}, variance[] = {first, 1}, index[] = {0.3, w / 2, 0.3, w / 2, -0.6, w / 2};
        const double width[] = {INFINITY, w, 0.9, w, INFINITY, w}, location[] = {0}, weight[] = {1};
        double logp[3], d_index[6], d_loading[6], d_width[6], more[6];
        const Sequences data{{starts, 3}, 6, index, outcome, slot, loading, 2, width};
        const SequenceResults results{logp, d_index, d_loading, d_width};
        const auto density = [&] {
          return (std::exp(logp[0]) + std::exp(logp[1]) + std::exp(logp[2])) / (w > 0 ? w : 1);
        };
        one_integral(data, variance, 1e-12, results, more, nullptr, {});
        CHECK_NEAR(density(), 0.3989422804014327 / std::hypot(1, sigma), 1e-11);
        mass_points(data, location, weight, 1, results, more, more + 3, {});
        CHECK_NEAR(density(), 0.3989422804014327, 1e-14);
      }
    }
  }
}

// Without state dependence the equilibrium is beside the point, and the middle of three levels is one interval.
TEST(an_equilibrium_without_state_dependence_leaves_an_interval) {
  const double cuts[] = {-9, 9, -0.4, 0.5}, loading = 0.3, location[] = {0}, weight[] = {1};
  const auto interval = [&](double sd) {
    return std::log((std::erf(cuts[3] / sd / std::sqrt(2)) - std::erf(cuts[2] / sd / std::sqrt(2))) / 2);
  };
  for (const std::int64_t states : {1, 3, 27}) {
    const std::int64_t starts[] = {0, states};
    const std::unique_ptr<bool[]> opens(new bool[states]());
    std::vector<double> index(states), d_index(states), share(states);
    std::vector<std::int32_t> successor(3 * states, kImpossible), cut_set(states, 1);
    opens[0] = true;
    for (Index s = 0; s < states; ++s) successor[3 * s + 1] = kEnd;
    double logp, d_loading, d_cuts[4], more[2];
    const Sequences cells{{starts, 1}, states, index.data(), opens.get(), nullptr, &loading, 1};
    const CellSequences data{cells, successor.data(), true, cuts, 3, 2, cut_set.data()};
    const CellResults results{{&logp, d_index.data(), &d_loading}, share.data(), d_cuts};
    unseen_integral(data, 1e-10, results, {});
    CHECK_NEAR(logp, interval(std::hypot(1, loading)), 1e-9);
    const double d_cut = d_cuts[3];
    unseen_filter(data, 0.4, 1e-7, results, more, {});
    CHECK_NEAR(logp, interval(std::hypot(1, loading)), 1e-6);
    CHECK_NEAR(d_cuts[3], d_cut, 1e-5);
    unseen_points(data, location, weight, 1, results, more, more + 1, {});
    CHECK_NEAR(logp, interval(1), 1e-14);
    CHECK(d_cuts[0] == 0 && d_cuts[2] < 0);
  }
}
