// The multinomial logit's three methods against each other, on shapes that reach every buffer's end.
// tests/kernel/test_logit.py compares them with brute force.
#include "hsd/logit.hpp"

#include <algorithm>
#include <vector>

#include "harness.hpp"

using namespace hsd;

namespace {

struct Results {
  std::vector<double> logp;
  std::vector<double> d_index;
  std::vector<double> d_loading;
  std::vector<double> hessian;
};

// People with these numbers of rows, of which every fifth is initial. There are 3 main regressors and 1 initial one.
struct Panel {
  Panel(Index indices, const std::vector<Index>& lengths) : indices(indices) {
    for (const Index length : lengths) starts.push_back(starts.back() + length);
    for (Index row = 0; row < rows(); ++row) {
      state.push_back(row * row / 3 % (indices + 1));
      slot.push_back(row % 5 == 0);
    }
    for (Index k = 0; k < std::max<Index>(indices, 3) * rows(); ++k) numbers.push_back(std::sin(k));
  }

  Index rows() const { return starts.back(); }
  Index people() const { return static_cast<Index>(starts.size()) - 1; }
  StateRows view() const {
    return {{{starts.data(), people()}, rows(), slot.data()}, {numbers.data(), indices, rows()}, state.data()};
  }

  Results integrate(const std::vector<double>& values, double tolerance, int threads = 1) const {
    const Loadings loadings{values.data(), 2, indices, static_cast<Index>(values.size()) / (2 * indices)};
    const std::vector<double> weights(people(), 1.5);
    const ArgumentDesign design{{numbers.data(), 3, rows()}, {numbers.data(), 1, (rows() + 4) / 5}};
    EffectHessian request{std::vector<ArgumentDesign>(indices, design), weights.data(), nullptr};
    Results results;
    results.logp.resize(people());
    results.d_index.resize(indices * rows());
    results.d_loading.resize(people() * loadings.size());
    results.hessian.resize(request.parameters(loadings) * request.parameters(loadings));
    request.result = results.hessian.data();
    logit_integral(view(), loadings, tolerance, {results.logp.data(), results.d_index.data(), results.d_loading.data()},
                   &request, {threads});
    return results;
  }

  Index indices;
  std::vector<std::int64_t> starts{0};
  std::vector<std::int64_t> state;
  std::vector<std::int32_t> slot;
  std::vector<double> numbers;  // indices and regressors alike
};

std::vector<double> some_loadings(Index indices, Index dimensions) {
  std::vector<double> loadings(2 * indices * dimensions);
  for (std::size_t k = 0; k < loadings.size(); ++k) loadings[k] = std::cos(k * k);
  return loadings;
}

void check_all_near(const std::vector<double>& got, const std::vector<double>& expected, double tolerance) {
  for (std::size_t k = 0; k < expected.size(); ++k) CHECK_NEAR(got[k], expected[k], tolerance);
}

}  // namespace

TEST(logit_meets_its_tolerance_at_every_size) {
  for (Index indices = 1; indices <= kMaxLogitEffects; ++indices) {
    for (Index dimensions = 1; dimensions <= kMaxEffectDimensions; ++dimensions) {
      const Panel panel(indices, {1, 4, 19});
      const std::vector<double> loadings = some_loadings(indices, dimensions);
      check_all_near(panel.integrate(loadings, 1e-3).logp, panel.integrate(loadings, 1e-6).logp, 1e-3);
    }
  }
}

TEST(logit_with_zero_loadings_is_pooled) {
  const Panel panel(2, {1, 4, 300, 7});
  const Results pooled = panel.integrate({}, 1e-10);
  const Results integrated = panel.integrate(std::vector<double>(4), 1e-10);
  check_all_near(integrated.logp, pooled.logp, 1e-10);
  check_all_near(integrated.d_index, pooled.d_index, 1e-13);  // the same at every node, so only rounding
  constexpr Index kCoefficients = 8;
  for (Index a = 0; a < kCoefficients; ++a) {
    for (Index b = 0; b < kCoefficients; ++b) {
      CHECK_NEAR(integrated.hessian[a * (kCoefficients + 4) + b], pooled.hessian[a * kCoefficients + b], 1e-10);
    }
  }
}

TEST(logit_with_mass_points_at_zero_is_pooled) {
  const Panel panel(kMaxLogitIndices, {1, 4, 19});
  const Results pooled = panel.integrate({}, 1e-10);
  for (const Index count : {1, 3, kMaxLogitMassPoints}) {
    const std::vector<double> location(2 * panel.indices * count);
    const std::vector<double> weight(count, 1.0 / count);
    std::vector<double> logp(panel.people());
    std::vector<double> d_index(pooled.d_index.size());
    std::vector<double> d_location(panel.people() * location.size());
    std::vector<double> d_weight(panel.people() * count);
    logit_mass_points(panel.view(), {location.data(), weight.data(), 2, count},
                      {logp.data(), d_index.data(), d_location.data(), d_weight.data()}, {});
    check_all_near(logp, pooled.logp, 1e-13);  // rounding in 19 rows
    check_all_near(d_index, pooled.d_index, 1e-13);
  }
}

TEST(logit_does_not_depend_on_threads) {
  const Panel panel(2, std::vector<Index>(300, 4));
  const Results one = panel.integrate(some_loadings(2, 1), 1e-4, 1);
  const Results three = panel.integrate(some_loadings(2, 1), 1e-4, 3);
  CHECK(one.logp == three.logp);
  CHECK(one.hessian == three.hessian);
}

TEST(logit_refuses_a_state_that_it_lacks) {
  Panel panel(2, {3});
  panel.state[1] = 3;
  CHECK_THROWS(panel.integrate({}, 1e-4));
}
