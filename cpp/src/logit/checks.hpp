// Checks of the rows of a multinomial logit.
#pragma once

#include "hsd/logit.hpp"

namespace hsd::logit {

// Checks the number of states, and that each row is in one of them.
inline void check_states(const StateRows& data) {
  const Index indices = data.index.count;
  require(indices >= 1 && indices <= kMaxLogitIndices, "index must hold from 1 to ", kMaxLogitIndices,
          " states besides the base, not ", indices, ".");
  require(data.index.rows == data.rows.count, "index must have an entry for each of the ", data.rows.count, " rows.");
  for (Index row = 0; row < data.rows.count; ++row) {
    require(data.state[row] >= 0 && data.state[row] <= indices, "state must lie between 0 and ", indices, ", but is ",
            data.state[row], " in row ", row, ".");
  }
}

}  // namespace hsd::logit
