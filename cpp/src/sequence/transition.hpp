// The AR(1) transition between panels of eight Gauss-Legendre nodes.
//
// exp(-y'Q y / 2) = exp(-y_1^2 / 4) S(y_1, y_2) ... S(y_(T-1), y_T) exp(-y_T^2 / 4), where S is symmetric, so that one
// table serves the forward and the backward pass.
#pragma once

#include <map>

#include "chain.hpp"

namespace hsd::sequence {

inline constexpr int kNodes = 8, kParts = kNodes / kLanes, kBlock = kNodes * kNodes;

inline const Legendre<kNodes> kRule;

// Panel p covers y from origin + p width to origin + (p + 1) width.
struct Panels {
  double origin, width;
  Vec nodes(Index p, int part) const { return origin + width * (load(kRule.node + part * kLanes) + double(p)); }
};

// S between panel p of `to` and the panels of `from` in [first, last): for each node of those, eight values.
inline void fill_blocks(const Step& step, const Panels& to, Index p, const Panels& from, Index first, Index last,
                        double* blocks) {
  for (Index q = first; q < last; ++q) {
    for (int j = 0; j < kNodes; ++j, blocks += kNodes) {
      const double other = from.origin + from.width * (kRule.node[j] + double(q));
      for (int part = 0; part < kParts; ++part) {
        const Vec y = to.nodes(p, part), z = y - step.r * other;
        store(blocks + part * kLanes, exp(0.25 * (y - other) * (y + other) - 0.5 * step.precision * z * z));
      }
    }
  }
}

inline void fill_end(const Panels& panels, Index p, double* values) {
  for (int part = 0; part < kParts; ++part) {
    const Vec y = panels.nodes(p, part);
    store(values + part * kLanes, exp(-0.25 * y * y));
  }
}

// S on the panels of one width that everybody shares. Blocks are computed when first asked for.
class Table {
 public:
  static constexpr double kReach = 16;  // it covers |y| up to this

  Table(const Step& step, double width, Index& bytes)
      : step_(step), panels_{0, width}, half_(Index(kReach / width) + 3), rows_(2 * half_), bytes_(bytes) {
    bytes_ += rows_.size() * sizeof(Row);
  }

  const double* blocks(Index p, Index first, Index last) {
    Row& row = rows_[p + half_];
    if (first < row.first || last > row.last) extend(row, p, first, last);
    return row.values.data() + kNodes + (first - row.first) * kBlock;
  }

  const double* end(Index p) {
    Row& row = rows_[p + half_];
    if (row.values.empty()) extend(row, p, 0, 0);
    return row.values.data();
  }

 private:
  struct Row {
    Index first = PTRDIFF_MAX, last = PTRDIFF_MIN;
    Buffer<> values;  // the end factor, then the blocks
  };

  __attribute__((noinline)) void extend(Row& row, Index p, Index first, Index last) {
    if (first < last)
      row.first = first = std::min(row.first, first - 1), row.last = last = std::max(row.last, last + 1);
    row.values.resize(kNodes + (last - first) * kBlock);
    bytes_ += row.values.size() * sizeof(double);
    fill_end(panels_, p, row.values.data());
    fill_blocks(step_, panels_, p, panels_, first, last, row.values.data() + kNodes);
  }

  Step step_;
  Panels panels_;
  Index half_;
  std::vector<Row> rows_;
  Index& bytes_;
};

// One thread's tables for one rho. What they hold never depends on the order in which they were filled.
class Tables {
 public:
  Table& get(const Step& step, int level, double width) {
    return tables_.try_emplace({step.r, level}, step, width, bytes_).first->second;
  }

  // Invalidates the tables that were handed out.
  void trim() {
    if (bytes_ > (Index{64} << 20)) tables_.clear(), bytes_ = 0;
  }

 private:
  std::map<std::pair<double, int>, Table> tables_;
  Index bytes_ = 0;
};

}  // namespace hsd::sequence
