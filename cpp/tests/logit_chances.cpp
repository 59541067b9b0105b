// A logit's chances over normal effects and over paths, against closed forms and plain sums. The shapes end in the
// middle of vectors and blocks, for the sanitizers.
#include <numeric>
#include <vector>

#include "harness.hpp"
#include "hsd/logit_moments.hpp"
#include "hsd/logit_paths.hpp"

using namespace hsd;

namespace {

using Numbers = std::vector<double>;

Numbers some_numbers(Index count) {
  Numbers numbers;
  for (Index k = 0; k < count; ++k) numbers.push_back(std::sin(1.0 + k * k));
  return numbers;
}

// The chances of all states, from the utilities of those but the base.
Numbers plain_chances(const Numbers& utilities) {
  Numbers chances{1};
  for (const double utility : utilities) chances.push_back(std::exp(utility));
  const double total = std::accumulate(chances.begin(), chances.end(), 0.0);
  for (double& chance : chances) chance /= total;
  return chances;
}

Numbers moments_of(const Columns& index, const Loadings& loadings, int degree) {
  Numbers moments(count_logit_moments(index, loadings, degree) * index.rows);
  logit_moments(index, loadings, degree, moments.data(), {2});
  return moments;
}

struct Rule {
  Rule(const Loadings& loadings, const PriorRule& rule)
      : count(count_logit_prior_nodes(loadings, rule, {})), z(loadings.dimensions * count), weight(count) {
    logit_prior_nodes(loadings, rule, count, z.data(), weight.data(), {});
  }

  Index count;
  Numbers z;
  Numbers weight;
};

// One person with an initial row and two main rows, each of which has a cell for every state of the row before. Each
// cell has a regressor of its own, so the derivatives by the coefficients are those by the indices.
struct Chain {
  static constexpr Index kRows = 3;
  static constexpr Index kDimensions = 2;
  static constexpr Index kNodes = 67;  // more than a block of the widest vectors

  explicit Chain(Index indices) : indices(indices), states(indices + 1), cells(1 + 2 * states) {}

  // The chances in a cell at a node.
  Numbers chances_in(Index cell, Index node) const {
    const Index slot = cell == 0 ? 1 : 0;
    Numbers utilities;
    for (Index j = 0; j < indices; ++j) {
      const double* const loading = &loadings[(slot * indices + j) * kDimensions];
      utilities.push_back(index[j * cells + cell] + loading[0] * z[node] + loading[1] * z[kNodes + node]);
    }
    return plain_chances(utilities);
  }

  // The chance of a state in the last row, path by path.
  double last_chance(Index state) const {
    double total = 0;
    for (Index node = 0; node < kNodes; ++node) {
      for (Index first = 0; first < states; ++first) {
        for (Index second = 0; second < states; ++second) {
          const double reached = chances_in(0, node)[first] * chances_in(1 + first, node)[second];
          total += weight[node] * reached * chances_in(1 + states + second, node)[state];
        }
      }
    }
    return total;
  }

  // The derivative of that chance by one of the chain's own numbers, by a central difference.
  double slope_by(double& number, Index state) {
    constexpr double kStep = 1e-5;
    const double original = number;
    number = original + kStep;
    const double above = last_chance(state);
    number = original - kStep;
    const double below = last_chance(state);
    number = original;
    return (above - below) / (2 * kStep);
  }

  // Runs the kernel, with or without derivatives.
  void run(bool with_slopes) {
    const std::int64_t row_starts[] = {0, kRows};
    const std::int64_t cell_starts[] = {0, 1, 1 + states, cells};
    const std::int32_t slot[] = {1, 0, 0};
    const bool is_wanted[] = {false, true, true};
    std::vector<std::int64_t> successor;
    Numbers regressors(cells * cells);
    for (Index cell = 0; cell < cells; ++cell) {
      for (Index state = 0; state < states; ++state) successor.push_back(cell_starts[cell == 0 ? 1 : 2] + state);
      regressors[cell * cells + cell] = 1;
    }
    const SlottedRows rows{{row_starts, 1}, kRows, slot};
    const StateCells data{rows, {cell_starts, kRows}, {index.data(), indices, cells}, successor.data(), is_wanted};
    const PathSlopes slopes{regressors.data(), cells, d_index.data(), d_loading.data()};
    logit_period_chances(data, {loadings.data(), 2, indices, kDimensions},
                         {{z.data(), kDimensions, kNodes}, weight.data()}, chances.data(),
                         with_slopes ? &slopes : nullptr, {});
  }

  const Index indices;
  const Index states;
  const Index cells;
  Numbers index = some_numbers(indices * cells);
  Numbers loadings = some_numbers(2 * indices * kDimensions);
  Numbers z = some_numbers(kDimensions * kNodes);
  Numbers weight = Numbers(kNodes, 1.0 / kNodes);
  Numbers chances = Numbers(kRows * states);
  Numbers d_index = Numbers(kRows * indices * index.size());
  Numbers d_loading = Numbers(kRows * indices * loadings.size());
};

}  // namespace

TEST(logit_moments_without_effects_are_powers_of_the_chances) {
  constexpr Index kRows = 131;  // more than a chunk
  const Numbers zeros(kMaxLogitEffects);
  for (Index indices = 1; indices <= kMaxLogitEffects; ++indices) {
    const Numbers index = some_numbers(indices * kRows);
    Numbers last_row;
    for (Index j = 1; j <= indices; ++j) last_row.push_back(index[j * kRows - 1]);
    const Numbers chances = plain_chances(last_row);
    for (int degree = 1; degree <= kMaxMomentDegree; ++degree) {
      const Numbers moments = moments_of({index.data(), indices, kRows}, {zeros.data(), 1, indices, 1}, degree);
      CHECK_NEAR(moments[kRows - 1], std::pow(chances.front(), degree), 1e-14);  // rounding
      CHECK_NEAR(moments.back(), std::pow(chances.back(), degree), 1e-14);
    }
  }
}

TEST(logit_moments_give_exchangeable_states_equal_chances) {
  // Each state, the base too, has an independent taste of variance 2. These are the factor of their differences.
  const Numbers loadings{2, 0, 0, 1, std::sqrt(3.0), 0, 1, std::sqrt(1.0 / 3), std::sqrt(8.0 / 3)};
  const Numbers index(3);
  for (const double chance : moments_of({index.data(), 3, 1}, {loadings.data(), 1, 3, 3}, 1)) {
    CHECK_NEAR(chance, 0.25, 1e-8);  // as the header promises
  }
}

TEST(logit_prior_nodes_have_the_normal_variance) {
  const Numbers loadings = some_numbers(2 * 3 * kMaxEffectDimensions);
  for (Index dimensions = 1; dimensions <= kMaxEffectDimensions; ++dimensions) {
    const Rule rule({loadings.data(), 2, 3, dimensions}, {17, 1});
    double variance = 0;
    for (Index node = 0; node < rule.count; ++node) {
      variance += rule.weight[node] * std::pow(rule.z[(dimensions - 1) * rule.count + node], 2);
    }
    CHECK_NEAR(variance, 1, 1e-5);  // the probability of 2e-7 beyond the radius, times a z^2 of about 12
  }
}

TEST(logit_paths_and_their_derivatives_are_plain_sums) {
  for (const Index indices : {1, 2, 3, kMaxLogitIndices}) {
    Chain chain(indices);
    for (const bool with_slopes : {false, true}) {
      chain.run(with_slopes);
      CHECK(chain.chances.front() == 0);                                    // that row is not wanted
      CHECK_NEAR(chain.chances.back(), chain.last_chance(indices), 1e-13);  // rounding
    }
    // The last row's last state, by the first and the last of each. The tolerance is rounding over the step.
    const double* const d_index = &chain.d_index[chain.d_index.size() - chain.index.size()];
    const double* const d_loading = &chain.d_loading[chain.d_loading.size() - chain.loadings.size()];
    CHECK_NEAR(d_index[0], chain.slope_by(chain.index.front(), indices), 1e-9);
    CHECK_NEAR(chain.d_index.back(), chain.slope_by(chain.index.back(), indices), 1e-9);
    CHECK_NEAR(d_loading[0], chain.slope_by(chain.loadings.front(), indices), 1e-9);
    CHECK_NEAR(chain.d_loading.back(), chain.slope_by(chain.loadings.back(), indices), 1e-9);
  }
}

TEST(logit_prior_nodes_refuse_what_they_cannot_list) {
  const Numbers huge{1e300};
  CHECK_THROWS(Rule({huge.data(), 1, 1, 1}, {17, 1}));
  CHECK_THROWS(Rule({huge.data(), 1, 1, 0}, {17, 1}));
}
