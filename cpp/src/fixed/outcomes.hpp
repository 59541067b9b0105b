// Counting and checking the binary outcomes of groups of rows.
#pragma once

#include <algorithm>

#include "hsd/linear.hpp"

namespace hsd::fixed {

// The number of outcomes of 1 in a group's rows.
inline Index count_ones(const bool* outcome, Groups groups, Index group) {
  return std::count(outcome + groups.starts[group], outcome + groups.starts[group + 1], true);
}

// Refuses a group whose outcomes are all alike.
inline void require_changing_outcomes(const bool* outcome, Groups groups) {
  for (Index group = 0; group < groups.count; ++group) {
    const Index ones = count_ones(outcome, groups, group);
    require(0 < ones && ones < groups.size(group), "The outcome never changes in group ", group, ".");
  }
}

}  // namespace hsd::fixed
