#include "hsd/logit.hpp"

#include <algorithm>
#include <random>

#include "harness.hpp"

using namespace hsd;
using namespace hsd::bench;

namespace {

// People whose states follow the model, with standard normal indices and regressors.
struct Panel {
  Panel(Index people, Index periods, Index regressor_count, const Loadings& loadings)
      : rows(people * periods), index(loadings.effects * rows), regressors(regressor_count * rows), state(rows) {
    std::mt19937 random(1);
    std::normal_distribution<double> normal;
    std::extreme_value_distribution<double> gumbel;
    for (double& value : index) value = normal(random);
    for (double& value : regressors) value = normal(random);
    for (Index person = 0; person <= people; ++person) starts.push_back(person * periods);
    std::vector<double> z(loadings.dimensions);
    for (Index row = 0; row < rows; ++row) {
      if (row % periods == 0) std::generate(z.begin(), z.end(), [&] { return normal(random); });
      std::vector<double> utility(loadings.effects + 1);
      for (double& value : utility) value = gumbel(random);
      for (Index j = 0; j < loadings.effects; ++j) {
        utility[j + 1] += index[j * rows + row];
        for (Index d = 0; d < loadings.dimensions; ++d) {
          utility[j + 1] += loadings.value[j * loadings.dimensions + d] * z[d];
        }
      }
      state[row] = std::max_element(utility.begin(), utility.end()) - utility.begin();
    }
  }

  Index rows;
  std::vector<double> index;
  std::vector<double> regressors;
  std::vector<std::int64_t> state;
  std::vector<std::int64_t> starts;
};

void report_hessian(Index people, Index periods, Index regressors, const Loadings& loadings, int digits) {
  const Panel panel(people, periods, regressors, loadings);
  const StateRows data{{{panel.starts.data(), people}, panel.rows, nullptr},
                       {panel.index.data(), loadings.effects, panel.rows},
                       panel.state.data()};
  const std::vector<double> weights(people, 1);
  const ArgumentDesign design{{panel.regressors.data(), regressors, panel.rows}, {}};
  EffectHessian request{std::vector<ArgumentDesign>(loadings.effects, design), weights.data(), nullptr};
  std::vector<double> hessian(request.parameters(loadings) * request.parameters(loadings));
  request.result = hessian.data();
  std::vector<double> logp(people);
  std::vector<double> d_index(panel.index.size());
  std::vector<double> d_loading(people * loadings.size());
  const EffectResults results{logp.data(), d_index.data(), d_loading.data()};

  const double time = seconds([&] { logit_integral(data, loadings, std::pow(10, -digits), results, &request, {}); });
  report("logit Hessian, " + std::to_string(loadings.effects) + " effects, " + std::to_string(periods) + " rows, 1e-" +
             std::to_string(digits),
         time / people * 1e6, "us per person");
}

}  // namespace

BENCHMARK(logit_two_effects) {
  constexpr double kLoadings[] = {2, 0, 1.05, 1.07};  // deviations of 2 and 1.5, and a correlation of 0.7
  for (const int digits : {4, 8}) report_hessian(1000, 6, 6, {kLoadings, 1, 2, 2}, digits);
}

BENCHMARK(logit_three_effects) {
  constexpr double kLoadings[] = {2, 0, 0, 1.05, 1.07, 0, 0.5, 0.5, 1};
  for (const int digits : {4, 8}) report_hessian(100, 8, 30, {kLoadings, 1, 3, 3}, digits);
}
