// The multinomial logit with normal effects: hands its rows to the integrator of the right size.
#include "../effects/integrate.hpp"
#include "checks.hpp"
#include "model.hpp"
#include "pooled.hpp"

namespace hsd {
namespace {

template <int J, int D>
void integrate_states(const StateRows& data, const Loadings& loadings, double tolerance, const EffectResults& results,
                      const EffectHessian* hessian, const Parallel& parallel) {
  effects::integrate<D>(logit::Model<J>(data), data.rows, loadings, tolerance, results, hessian, parallel);
}

}  // namespace

void logit_integral(const StateRows& data, const Loadings& loadings, double tolerance, const EffectResults& results,
                    const EffectHessian* hessian, const Parallel& parallel) {
  logit::check_states(data);
  require(loadings.effects == data.index.count, "loadings must have a row for each state but the base.");
  effects::check_problem(data.rows, loadings, tolerance, hessian);
  if (loadings.dimensions == 0) return logit::pooled(data, loadings, results, hessian, parallel);

  require(loadings.effects <= kMaxLogitEffects, "loadings may have columns only for up to ", kMaxLogitEffects,
          " states besides the base, not for ", loadings.effects, ".");
  using Method = decltype(&integrate_states<1, 1>);
  constexpr Method kMethods[kMaxLogitEffects][kMaxEffectDimensions] = {
      {integrate_states<1, 1>, integrate_states<1, 2>, integrate_states<1, 3>},
      {integrate_states<2, 1>, integrate_states<2, 2>, integrate_states<2, 3>},
      {integrate_states<3, 1>, integrate_states<3, 2>, integrate_states<3, 3>},
  };
  kMethods[loadings.effects - 1][loadings.dimensions - 1](data, loadings, tolerance, results, hessian, parallel);
}

}  // namespace hsd
