// One row of two equations as the arrays hold it, and what the rows of a slot share.
#pragma once

#include <vector>

#include "hsd/joint.hpp"
#include "row.hpp"

namespace hsd::joint {

using Dependences = std::vector<Dependence>;  // by slot

// A row's indices and what was seen of it. Whatever does not matter has a fixed value, so that junk cannot get further.
struct Observation {
  double index[kJointEquations] = {};
  RowShape shape{{false, kInfinity}, {false, kInfinity}, false};

  // Whether the row has a probability.
  bool is_defined() const {
    const bool has_widths = shape.first.width >= 0 && shape.second.width >= 0;
    return has_widths && std::isfinite(index[0]) && std::isfinite(index[1]);
  }
};

inline Seen seen_at(const JointRows& data, Index entry) {
  const bool is_above = data.is_above[entry];
  if (data.width == nullptr || !is_above) return {is_above, kInfinity};
  return {true, data.width[entry]};
}

inline Observation observation_of(const JointRows& data, Index row) {
  Observation observation;
  observation.index[0] = data.index[row];
  observation.shape.first = seen_at(data, row);
  if (data.has_second != nullptr && !data.has_second[row]) return observation;
  observation.index[1] = data.index[data.rows.count + row];
  observation.shape.second = seen_at(data, data.rows.count + row);
  observation.shape.has_second = true;
  return observation;
}

}  // namespace hsd::joint
