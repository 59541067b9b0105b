// Two equations without person effects.
#pragma once

#include "observation.hpp"

namespace hsd::joint {

// joint_integral for loadings without columns, once its arguments are checked. It writes the derivatives by so many
// arguments of each row: all five, or three where no width is finite and positive.
void pooled(const JointRows& data, const Dependences& dependences, int arguments, const Loadings& loadings,
            const EffectResults& results, const EffectHessian* hessian, const Parallel& parallel);

}  // namespace hsd::joint
