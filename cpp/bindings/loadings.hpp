// A NumPy array as the kernel's view of loadings. The view owns nothing, so the array must outlive it.
#pragma once

#include "common.hpp"
#include "hsd/effects.hpp"

namespace hsd::bindings {

// Loadings, from an array of shape (slots, effects, dimensions).
inline Loadings loadings_of(const Array<double>& loadings, Index effects = kAny) {
  require_shape(loadings, {kAny, effects, kAny}, "loadings");
  return {loadings.data(), loadings.shape(0), loadings.shape(1), loadings.shape(2)};
}

}  // namespace hsd::bindings
