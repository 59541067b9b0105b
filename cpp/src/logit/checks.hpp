// Checks of the rows of a multinomial logit.
#pragma once

#include "hsd/logit.hpp"

namespace hsd::logit {

// Checks how many states besides the base an array holds. A refusal calls it `name`.
inline void check_index_count(Index count, int most, const char* name) {
  require(count >= 1 && count <= most, name, " must hold from 1 to ", most, " states besides the base, not ", count,
          ".");
}

// Checks the number of states, and that each row is in one of them.
inline void check_states(const StateRows& data) {
  const Index indices = data.index.count;
  check_index_count(indices, kMaxLogitIndices, "index");
  require(data.index.rows == data.rows.count, "index must have an entry for each of the ", data.rows.count, " rows.");
  for (Index row = 0; row < data.rows.count; ++row) {
    require(data.state[row] >= 0 && data.state[row] <= indices, "state must lie between 0 and ", indices, ", but is ",
            data.state[row], " in row ", row, ".");
  }
}

}  // namespace hsd::logit
