// Argument checks. They throw std::invalid_argument, which Python sees as hsd.InputError.
#pragma once

#include <cmath>
#include <cstddef>
#include <sstream>
#include <stdexcept>

namespace hsd {

// The type of counts and positions. It is signed, so that loops can run down to 0.
using Index = std::ptrdiff_t;

// Throws std::invalid_argument, with a message made of the parts streamed one after another.
template <class... Parts>
[[noreturn]] __attribute__((noinline, cold)) void refuse(const Parts&... parts) {
  std::ostringstream message;
  message.precision(10);
  (message << ... << parts);
  throw std::invalid_argument(message.str());
}

// Unless the condition holds, throws std::invalid_argument with a message made of the parts.
template <class... Parts>
inline void require(bool condition, const Parts&... parts) {
  if (!condition) refuse(parts...);
}

// Throws if one of `count` values is NaN or infinite. The message calls the array by `name`.
inline void require_finite(const double* values, Index count, const char* name) {
  for (Index k = 0; k < count; ++k) {
    if (!std::isfinite(values[k])) refuse(name, " must be finite, but has ", values[k], " at position ", k, ".");
  }
}

}  // namespace hsd
