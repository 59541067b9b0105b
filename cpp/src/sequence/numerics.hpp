// Constants and small tools of floating-point arithmetic that the methods for sequences share.
#pragma once

#include <algorithm>
#include <cmath>

#include "hsd/check.hpp"
#include "hsd/normal.hpp"

namespace hsd::sequence {

inline constexpr double kPi = 3.141592653589793;

// Sums over nodes are kept in units of exp(reference). Methods that hold nodes in lanes move the reference only when
// the log of a term exceeds it by this much, which is rare and still far from overflow.
inline constexpr double kRescaleAbove = 100;

// A loop over nodes looks for Ctrl-C once in this many rounds.
inline constexpr int kRoundsBetweenPolls = 16;

// A thread's cached tables are dropped once they take more than this: 64 MiB.
inline constexpr Index kMaxTableBytes = Index{64} << 20;

// The floor of x, for x > -2^30. Adding 2^30 makes it positive, where the quick cast to an integer rounds down.
inline Index round_down(double x) { return Index(x + 0x1p30) - (Index{1} << 30); }

// Limits an argument of the normal density to the range in which the density does not underflow. NaN stays NaN.
HSD_INLINE Vec clamp_for_density(Vec z) {
  constexpr double kFarthest = 36;  // phi underflows soon after
  return min(broadcast(kFarthest), max(broadcast(-kFarthest), z));
}

// The exponent of the power of 2 that is nearest to |x|. Dividing by that power brings x near 1 without rounding.
HSD_INLINE Vec binary_exponent(Vec x) {
  constexpr double kLeastSize = 1e-290;  // keeps 0 and subnormal numbers from split_exponent
  Vec exponent;
  split_exponent(abs(x) + kLeastSize, exponent);
  return exponent;
}

// The sum of x[k] y[k] over k < count, in each lane.
HSD_INLINE Vec dot(const Vec* x, const Vec* y, int count) {
  Vec total{};
  for (int k = 0; k < count; ++k) total = fma(x[k], y[k], total);
  return total;
}

// While an object of this class lives, its thread treats subnormal numbers as zeros. Transition densities far off their
// band are subnormal, and x86 is a hundred times slower on those than on zeros. On other processors it does nothing.
class FlushToZero {
#if defined(__x86_64__)
 public:
  FlushToZero() { _mm_setcsr(saved_ | kFlushResults | kFlushOperands); }
  ~FlushToZero() { _mm_setcsr(saved_); }

 private:
  static constexpr unsigned kFlushResults = 0x8000;   // the FTZ bit of the control register
  static constexpr unsigned kFlushOperands = 0x0040;  // the DAZ bit
  const unsigned saved_ = _mm_getcsr();
#endif
};

}  // namespace hsd::sequence
