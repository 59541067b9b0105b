// The correlation r of two standard normal variables, and the distribution of one given the other.
#pragma once

#include "hsd/simd.hpp"

namespace hsd::joint {

// A correlation in each lane. Throughout joint/, s stands for sqrt(1 - r^2).
struct Correlation {
  Vec r;
  Vec pivot;       // whichever of -1, 0 and 1 is nearest to r
  Vec inverse_sd;  // 1 / s

  // Anything but -1 < r < 1 makes every result NaN.
  static Correlation of(Vec r) {
    const Vec valid = select(abs(r) < 1.0, r, broadcast(std::numeric_limits<double>::quiet_NaN()));
    const Vec sign = select(valid < 0.0, broadcast(-1), broadcast(1));
    return {valid, select(abs(valid) > 0.5, sign, Vec{}), 1.0 / sqrt((1.0 - valid) * (1.0 + valid))};
  }

  // The correlation after one of the variables is multiplied by a sign of 1 or -1.
  HSD_INLINE Correlation times(Vec sign) const { return {r * sign, pivot * sign, inverse_sd}; }

  // (value - r given) / s: a value of one variable in standard units, given the other. Near r = 1 or -1, rounding the
  // product r given would be magnified by 1 / s. The differences from the pivot are exact where that matters.
  HSD_INLINE Vec standardised(Vec value, Vec given) const {
    return fma(pivot - r, given, value - pivot * given) * inverse_sd;
  }
};

}  // namespace hsd::joint
