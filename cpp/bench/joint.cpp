#include "hsd/joint.hpp"

#include <memory>
#include <random>

#include "harness.hpp"

using namespace hsd;
using namespace hsd::bench;

namespace {

// People whose two binary outcomes follow the model, with standard normal indices and regressors.
struct Panel {
  Panel(Index people, Index periods, Index regressor_count, double rho, const Loadings& loadings)
      : rows(people * periods), index(2 * rows), regressors(2 * regressor_count * rows), is_above(new bool[2 * rows]) {
    std::mt19937 random(1);
    std::normal_distribution<double> normal;
    for (double& value : index) value = normal(random);
    for (double& value : regressors) value = normal(random);
    for (Index person = 0; person <= people; ++person) starts.push_back(person * periods);
    std::vector<double> z(loadings.dimensions);
    for (Index row = 0; row < rows; ++row) {
      if (row % periods == 0) {
        for (double& value : z) value = normal(random);
      }
      const double first_error = normal(random);
      const double errors[] = {first_error, rho * first_error + std::sqrt(1 - rho * rho) * normal(random)};
      for (Index j = 0; j < 2; ++j) {
        double latent = index[j * rows + row] + errors[j];
        for (Index d = 0; d < loadings.dimensions; ++d) latent += loadings.value[j * loadings.dimensions + d] * z[d];
        is_above[j * rows + row] = latent > 0;
      }
    }
  }

  Index rows;
  std::vector<double> index;
  std::vector<double> regressors;
  std::unique_ptr<bool[]> is_above;
  std::vector<std::int64_t> starts;
};

void report_hessian(Index people, Index periods, Index regressors, double rho, const Loadings& loadings, int digits) {
  const Panel panel(people, periods, regressors, rho, loadings);
  const SlottedRows rows{{panel.starts.data(), people}, panel.rows, nullptr};
  const JointRows data{rows, panel.index.data(), panel.is_above.get(), nullptr, nullptr};
  const std::vector<double> weights(people, 1);
  const ArgumentDesign first{{panel.regressors.data(), regressors, panel.rows}, {}};
  const ArgumentDesign second{{first.main[regressors], regressors, panel.rows}, {}};
  const ArgumentDesign correlation{{}, {}, true};
  EffectHessian request{{first, second, correlation, {}, {}}, weights.data(), nullptr};
  std::vector<double> hessian(request.parameters(loadings) * request.parameters(loadings));
  request.result = hessian.data();
  std::vector<double> logp(people);
  std::vector<double> d_row(data.arguments() * panel.rows);
  std::vector<double> d_loading(people * loadings.size());
  const EffectResults results{logp.data(), d_row.data(), d_loading.data()};

  const double time =
      seconds([&] { joint_integral(data, &rho, loadings, std::pow(10, -digits), results, &request, {}); });
  report("joint Hessian, " + std::to_string(loadings.dimensions) + " effects, " + std::to_string(people) + " x " +
             std::to_string(periods) + ", 1e-" + std::to_string(digits),
         time * 1e3, "ms");
}

}  // namespace

BENCHMARK(joint_two_effects) {
  constexpr double kLoadings[] = {1.1, 0, 0.39, 1.24};  // deviations of 1.1 and 1.3, and a correlation of 0.3
  for (const int digits : {3, 6}) report_hessian(545, 8, 4, 0.1, {kLoadings, 1, 2, 2}, digits);
}

BENCHMARK(joint_no_effects) { report_hessian(200000, 1, 9, 0.5, {nullptr, 1, 2, 0}, 10); }
