#include "hsd/branches.hpp"
#include "hsd/sequence.hpp"

namespace hsd {

std::vector<Index> checked_periods(const Branches& data) {
  data.people.checked_longest(data.cells);
  require(data.levels >= 2, "There must be at least two levels.");
  require(std::abs(data.rho.value_or(0)) <= kMaxRho, "rho is ", data.rho.value_or(0), ". The limit is ", kMaxRho,
          " in size.");
  require_finite(data.margin, data.cells * (data.levels - 1), "margin");
  std::vector<Index> firsts{0};
  for (Index person = 0; person < data.people.count; ++person) {
    const Index top = data.people.starts[person], end = data.people.starts[person + 1];
    const auto next_period = [&](Index cell) {
      Index next = cell;
      while (next < end && data.period[next] == data.period[cell]) ++next;
      return next;
    };
    require(next_period(top) == top + 1, "Person ", person, " must begin with one cell.");
    Index periods = 1;
    for (Index first = top, next = top + 1; next < end; ++periods) {
      const Index after = next_period(next);
      require(data.period[next] > data.period[first], "The periods of person ", person, " are out of order.");
      for (Index k = first * data.levels; k < next * data.levels; ++k) {
        require(data.successor[k] >= next && data.successor[k] < after, "A successor of cell ", k / data.levels,
                " is not in the next period.");
      }
      first = next, next = after;
    }
    firsts.push_back(firsts.back() + periods);
  }
  return firsts;
}

std::vector<Index> checked_paths(const Branches& data) {
  const std::vector<Index> periods = checked_periods(data);
  std::vector<Index> firsts{0};
  for (Index person = 0; person < data.people.count; ++person) {
    Index paths = 1;
    for (Index t = periods[person]; t < periods[person + 1]; ++t) {
      require((paths *= data.levels) <= kMaxPaths, "Person ", person, " has more than ", kMaxPaths, " paths.");
    }
    firsts.push_back(firsts.back() + paths);
  }
  return firsts;
}

}  // namespace hsd
