// Checks of the cells over whose paths probabilities are wanted, and the numbering of their periods and paths.
#include "hsd/branches.hpp"
#include "hsd/sequence.hpp"

namespace hsd {
namespace {

// The first cell of the period after that of `cell`, or `end` if the person, whose cells stop there, has none.
Index next_period(const Branches& data, Index cell, Index end) {
  Index next = cell;
  while (next < end && data.period[next] == data.period[cell]) ++next;
  return next;
}

// Checks that a person begins with one cell, and that every cell leads into her next period. Returns the number of
// her periods.
Index checked_period_count(const Branches& data, Index person) {
  const Index end = data.people.starts[person + 1];
  Index first = data.people.starts[person];
  Index next = next_period(data, first, end);
  require(next == first + 1, "Person ", person, " must begin with one cell.");
  Index periods = 1;
  while (next < end) {
    const Index after_next = next_period(data, next, end);
    require(data.period[next] > data.period[first], "The periods of person ", person, " are out of order.");
    for (Index cell = first; cell < next; ++cell) {
      for (Index level = 0; level < data.levels; ++level) {
        const Index successor = data.successor[cell * data.levels + level];
        require(successor >= next && successor < after_next, "A successor of cell ", cell,
                " is not in the next period.");
      }
    }
    first = next;
    next = after_next;
    ++periods;
  }
  return periods;
}

}  // namespace

std::vector<Index> checked_periods(const Branches& data) {
  data.people.checked_longest(data.cells);
  require(data.levels >= 2, "There must be at least two levels.");
  const double rho = data.rho.value_or(0);
  require(std::abs(rho) <= kMaxRho, "rho is ", rho, ". The limit is ", kMaxRho, " in size.");
  require_finite(data.margin, data.cells * (data.levels - 1), "margin");
  std::vector<Index> first_periods{0};
  for (Index person = 0; person < data.people.count; ++person) {
    first_periods.push_back(first_periods.back() + checked_period_count(data, person));
  }
  return first_periods;
}

std::vector<Index> checked_paths(const Branches& data) {
  const std::vector<Index> first_periods = checked_periods(data);
  std::vector<Index> first_paths{0};
  for (Index person = 0; person < data.people.count; ++person) {
    Index paths = 1;
    for (Index t = first_periods[person]; t < first_periods[person + 1]; ++t) {
      paths *= data.levels;
      require(paths <= kMaxPaths, "Person ", person, " has more than ", kMaxPaths, " paths.");
    }
    first_paths.push_back(first_paths.back() + paths);
  }
  return first_paths;
}

}  // namespace hsd
