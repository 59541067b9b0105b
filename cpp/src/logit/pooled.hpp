// The multinomial logit without effects.
#pragma once

#include "hsd/logit.hpp"

namespace hsd::logit {

// logit_integral for loadings without columns, on arguments that have been checked.
void pooled(const StateRows& data, const Loadings& loadings, const EffectResults& results, const EffectHessian* hessian,
            const Parallel& parallel);

}  // namespace hsd::logit
