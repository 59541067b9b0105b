// Rows of mixed shapes and correlations. Each chunk is sorted into groups that can share the lanes of a vector.
#include "hsd/bivariate.hpp"

#include <algorithm>
#include <numeric>

#include "row.hpp"

namespace hsd {
namespace {

using namespace joint;

constexpr Index kRowsInChunk = 2048;  // enough to fill the lanes of most groups, while the results stay in the cache
constexpr double kTolerance = 1e-13;  // about what rounding allows
constexpr int kExtents = 3;

using RowNumbers = std::vector<Index>;

Extent extent_at(const BivariateRows& rows, Index place) {
  return extent_of({rows.is_above[place], rows.width[place]});
}

// One equation's part of the rows in the lanes.
struct Gathered {
  SeenByLane seen;
  Vec index;
};

// Lanes beyond `count` repeat the last row, so that they need no method that the others do not.
HSD_INLINE Gathered gather(const BivariateRows& rows, int equation, const Index* numbers, Index count) {
  const Index offset = equation * rows.count;
  double sign[kLanes];
  double width[kLanes];
  double index[kLanes];
  for (Index lane = 0; lane < kLanes; ++lane) {
    const Index place = offset + numbers[std::min(lane, count - 1)];
    sign[lane] = 2.0 * rows.is_above[place] - 1;
    width[lane] = rows.width[place];
    index[lane] = rows.index[place];
  }
  return {{extent_at(rows, offset + numbers[0]), load(sign), load(width)}, load(index)};
}

// Evaluates rows that have one correlation and the same extents.
void evaluate_group(const BivariateRows& rows, const RowNumbers& group, const Dependence& dependence,
                    const BivariateResults& results) {
  const Index size = static_cast<Index>(group.size());
  for (Index begin = 0; begin < size; begin += kLanes) {
    const Index* numbers = group.data() + begin;
    const Index count = std::min<Index>(kLanes, size - begin);
    const Gathered first = gather(rows, 0, numbers, count);
    const Gathered second = gather(rows, 1, numbers, count);
    const ShapeByLane shape{first.seen, second.seen, true};
    const RowDerivatives row = differentiate(dependence, shape, first.index, second.index);

    const Mask is_undefined = row.logp != row.logp;
    const auto scatter = [&](Vec values, double* target) {
      values = select(is_undefined, row.logp, values);
      for (Index lane = 0; lane < count; ++lane) target[numbers[lane]] = values[lane];
    };
    scatter(row.logp, results.logp);
    for (Index a = 0; a < kBivariateArguments; ++a) scatter(row.score[a], results.score + a * rows.count);
    if (!results.curvature) continue;
    for (Index pair = 0; pair < kBivariatePairs; ++pair) {
      scatter(row.curvature[pair], results.curvature + pair * rows.count);
    }
  }
}

// Takes the rows that share the first one's rho out of `remaining`, and evaluates them.
void evaluate_next_rho(const BivariateRows& rows, RowNumbers& remaining, const BivariateResults& results) {
  const auto rho_of = [&](Index row) { return rows.rho[rows.shares_rho ? 0 : row]; };
  const double rho = rho_of(remaining.front());
  RowNumbers groups[kExtents * kExtents];
  std::size_t kept = 0;
  for (const Index row : remaining) {
    if (rho_of(row) == rho || (std::isnan(rho) && std::isnan(rho_of(row)))) {
      const int first = static_cast<int>(extent_at(rows, row));
      const int second = static_cast<int>(extent_at(rows, rows.count + row));
      groups[first * kExtents + second].push_back(row);
    } else {
      remaining[kept] = row;
      ++kept;
    }
  }
  remaining.resize(kept);

  const Dependence dependence(rho, kTolerance);
  for (const RowNumbers& group : groups) evaluate_group(rows, group, dependence, results);
}

}  // namespace

void bivariate_rows(const BivariateRows& rows, const BivariateResults& results, const Parallel& parallel) {
  parallel_for(rows.count, kRowsInChunk, parallel, [&](Index begin, Index end, int) {
    RowNumbers remaining(end - begin);
    std::iota(remaining.begin(), remaining.end(), begin);
    while (!remaining.empty()) evaluate_next_rho(rows, remaining, results);
  });
}

}  // namespace hsd
