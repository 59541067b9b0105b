// Checks of the arguments that the methods for sequences share. Each throws std::invalid_argument.
#pragma once

#include "hsd/sequence.hpp"
#include "hsd/simd.hpp"

namespace hsd::sequence {

// Checks the tolerance, the sizes of the loadings, and that each row's slot has a loading.
inline void check_loadings(const Sequences& data, double tolerance) {
  require(tolerance >= 1e-15 && tolerance <= 1e-2, "tolerance must lie between 1e-15 and 0.01, not ", tolerance, ".");
  require(data.slots > 0, "There must be at least one loading.");
  for (Index slot = 0; slot < data.slots; ++slot) {
    require(std::abs(data.loading[slot]) <= kMaxLoading, "A loading of the random effect is ", data.loading[slot],
            ". The limit is ", kMaxLoading, " in size.");
  }
  if (data.slot == nullptr) return;
  for (Index row = 0; row < data.rows; ++row) {
    require(data.slot[row] >= 0 && data.slot[row] < data.slots, "The slot of row ", row, " has no loading.");
  }
}

// Checks the locations and weights of the mass points of a discrete random effect.
inline void check_points(const double* location, const double* weight, Index count) {
  require(count > 0, "There must be at least one mass point.");
  for (Index k = 0; k < count; ++k) {
    require(std::abs(location[k]) <= kMaxIndex, "A mass point lies at ", location[k], ".");
    require(weight[k] > 0 && weight[k] <= 1, "The weight of a mass point must be in (0, 1], not ", weight[k], ".");
  }
}

// Checks that no width is negative, and that rows with a false outcome are half-lines.
inline void check_widths(const Sequences& data) {
  if (data.width == nullptr) return;
  for (Index row = 0; row < data.rows; ++row) {
    const double width = data.width[row];
    const bool is_valid = data.outcome[row] ? width >= 0 : width == kInfinity;
    require(is_valid, "Row ", row, " has a width of ", width, ".");
  }
}

// Checks the periods of serially correlated errors: that nobody has too many, and that time advances from each of a
// person's rows to her next. The gap of her first row is never read.
inline void check_gaps(const Sequences& data, const std::int64_t* gap) {
  for (Index person = 0; person < data.people.count; ++person) {
    const Index periods = data.people.size(person);
    require(periods <= kMaxPeriods, "A person has ", periods, " rows. The limit is ", kMaxPeriods, ".");
    for (Index row = data.people.starts[person] + 1; row < data.people.starts[person + 1]; ++row) {
      require(gap[row] > 0, "Gaps must be positive, but that of row ", row, " is ", gap[row], ".");
    }
  }
}

// Checks all of `data` and the tolerance, and returns the most rows that a person has.
inline Index checked_longest(const Sequences& data, double tolerance = 1e-8) {
  const Index longest = data.people.checked_longest(data.rows);
  check_loadings(data, tolerance);
  check_widths(data);
  return longest;
}

}  // namespace hsd::sequence
