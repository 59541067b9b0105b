// Argument checks. They throw std::invalid_argument, which Python sees as hsd.InputError.
#pragma once

#include <cmath>
#include <cstddef>
#include <sstream>
#include <stdexcept>

namespace hsd {

using Index = std::ptrdiff_t;

// The message is the parts, streamed one after another.
template <class... Parts>
[[noreturn]] __attribute__((noinline, cold)) void refuse(const Parts&... parts) {
  std::ostringstream message;
  message.precision(10);
  (message << ... << parts);
  throw std::invalid_argument(message.str());
}

template <class... Parts>
inline void require(bool condition, const Parts&... parts) {
  if (!condition) refuse(parts...);
}

inline void require_finite(const double* values, Index count, const char* name) {
  for (Index k = 0; k < count; ++k) {
    if (!std::isfinite(values[k])) refuse(name, " must be finite, but has ", values[k], " at position ", k, ".");
  }
}

}  // namespace hsd
