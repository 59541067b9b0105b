// From a count that is known at run time to code that was compiled for it.
#pragma once

#include <type_traits>

#include "hsd/check.hpp"

namespace hsd::logit {

// Calls body(std::integral_constant<int, count>()), for a count from 1 to Most.
template <int Most, class Body>
void with_constant(Index count, const Body& body) {
  if constexpr (Most > 1) {
    if (count < Most) return with_constant<Most - 1>(count, body);
  }
  body(std::integral_constant<int, Most>());
}

}  // namespace hsd::logit
