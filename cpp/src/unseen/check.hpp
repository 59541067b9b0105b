// Checks of the cells that the methods for unseen outcomes are given.
#pragma once

#include "../sequence/person.hpp"
#include "hsd/unseen.hpp"

namespace hsd::unseen {

// Checks that each set of cuts is in order and in range, and that each cell names a set that exists.
inline void check_cuts(const CellSequences& data) {
  require(data.levels >= 2 && data.sets >= 1, "There must be at least one cut, and one set of cuts.");
  if (data.cuts == nullptr) {
    require(data.levels == 2 && data.cut_set == nullptr, "Levels and sets need cuts.");
    return;
  }
  const Index cuts_in_set = data.levels - 1;
  for (Index k = 0; k < data.sets * cuts_in_set; ++k) {
    require(std::abs(data.cuts[k]) <= kMaxCut, "A cut lies at ", data.cuts[k], ". The limit is ", kMaxCut, " in size.");
    const bool opens_set = k % cuts_in_set == 0;
    require(opens_set || data.cuts[k] >= data.cuts[k - 1], "The cuts of a set must not decrease.");
  }
  if (data.cut_set == nullptr) return;
  for (Index cell = 0; cell < data.cells.rows; ++cell) {
    require(data.cut_set[cell] >= 0 && data.cut_set[cell] < data.sets, "The set of cell ", cell, " has no cuts.");
  }
}

inline void check_variances(const CellSequences& data) {
  if (data.variance == nullptr) return;
  for (Index cell = 0; cell < data.cells.rows; ++cell) {
    require(data.variance[cell] >= 1 && std::isfinite(data.variance[cell]), "The variance of cell ", cell,
            " must be finite, and at least 1.");
  }
}

// The first cell of the period after that of `cell`, or `end` if the person, whose cells stop there, has none.
inline Index next_period(const CellSequences& data, Index cell, Index end) {
  Index next = cell + 1;
  while (next < end && !data.cells.outcome[next]) ++next;
  return std::min(next, end);
}

// Checks that a person begins with one cell or, in equilibrium, with levels^k cells that share their cuts and have no
// further error.
inline void check_first_period(const CellSequences& data, Index person) {
  const Index top = data.cells.people.starts[person];
  const Index end = data.cells.people.starts[person + 1];
  require(end > top && data.cells.outcome[top], "Person ", person, " must begin with the first cell of a period.");

  const Index states = next_period(data, top, end) - top;
  const Index most_states = data.is_stationary ? kMaxStationaryStates : 1;
  Index power = 1;
  while (power < states) power *= data.levels;
  require(states <= most_states && states == power, "Person ", person, " begins with ", states, " cells.");

  if (data.cut_set != nullptr) {
    for (Index cell = top + 1; cell < top + states; ++cell) {
      require(data.cut_set[cell] == data.cut_set[top], "Person ", person, " begins with several sets of cuts.");
    }
  }
  if (data.variance != nullptr && data.is_stationary) {
    for (Index cell = top; cell < top + states; ++cell) {
      require(data.variance[cell] == 1, "Person ", person, " begins in equilibrium with a variance other than 1.");
    }
  }
}

// Checks that each possible move of a person leads into her next period, or from her last period to kEnd.
inline void check_successors(const CellSequences& data, Index person) {
  const Index end = data.cells.people.starts[person + 1];
  Index first = data.cells.people.starts[person];
  Index next = next_period(data, first, end);
  while (first < end) {
    const Index after_next = next_period(data, next, end);
    for (Index cell = first; cell < next; ++cell) {
      for (Index level = 0; level < data.levels; ++level) {
        const Index offset = data.successor[data.levels * cell + level];
        if (offset == kImpossible) continue;
        const Index target = cell + offset;
        const bool is_valid = next == end ? offset == kEnd : target >= next && target < after_next;
        require(is_valid, "A successor of cell ", cell, " is not in the next period.");
      }
    }
    first = next;
    next = after_next;
  }
}

// Throws unless the cells are as hsd/unseen.hpp describes them. A method with no tolerance leaves the default.
inline void check(const CellSequences& data, double tolerance = 1e-8) {
  data.cells.people.checked_longest(data.cells.rows);
  sequence::check_loadings(data.cells, tolerance);
  check_cuts(data);
  check_variances(data);
  for (Index person = 0; person < data.cells.people.count; ++person) {
    check_first_period(data, person);
    check_successors(data, person);
  }
}

}  // namespace hsd::unseen
