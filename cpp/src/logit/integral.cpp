// The multinomial logit with normal effects: hands its rows to the integrator of the right size.
#include "../effects/integrate.hpp"
#include "checks.hpp"
#include "dispatch.hpp"
#include "model.hpp"
#include "pooled.hpp"

namespace hsd {

void logit_integral(const StateRows& data, const Loadings& loadings, double tolerance, const EffectResults& results,
                    const EffectHessian* hessian, const Parallel& parallel) {
  logit::check_states(data);
  require(loadings.effects == data.index.count, "loadings must have a row for each state but the base.");
  effects::check_problem(data.rows, loadings, tolerance, hessian);
  if (loadings.dimensions == 0) return logit::pooled(data, loadings, results, hessian, parallel);

  require(loadings.effects <= kMaxLogitEffects, "loadings may have columns only for up to ", kMaxLogitEffects,
          " states besides the base, not for ", loadings.effects, ".");
  logit::with_constant<kMaxLogitEffects>(loadings.effects, [&](auto indices) {
    const logit::Model<decltype(indices)::value> model(data);
    logit::with_constant<kMaxEffectDimensions>(loadings.dimensions, [&](auto dimensions) {
      effects::integrate<decltype(dimensions)::value>(model, data.rows, loadings, tolerance, results, hessian,
                                                      parallel);
    });
  });
}

}  // namespace hsd
