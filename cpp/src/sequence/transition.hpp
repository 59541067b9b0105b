// The transition of an AR(1) between quadrature panels: stretches of the line with eight Gauss-Legendre nodes each.
//
// With Q the inverse of the covariance of the path y,
//
//   exp(-y'Q y / 2) = E(y_1) S(y_1, y_2) ... S(y_(T-1), y_T) E(y_T),
//   E(y)    = exp(-y^2 / 4),
//   S(x, y) = exp((y^2 - x^2) / 4 - (y - r x)^2 / (2 sd^2)).
//
// E is the "end factor". S is symmetric, so one table of it serves the forward and the backward pass.
#pragma once

#include <map>

#include "chain.hpp"
#include "legendre.hpp"

namespace hsd::sequence {

inline constexpr int kPanelNodes = 8;
inline constexpr int kPanelVectors = kPanelNodes / kLanes;    // the Vecs that hold one panel's nodes
inline constexpr int kBlockSize = kPanelNodes * kPanelNodes;  // a block holds S between the nodes of two panels

inline const Legendre<kPanelNodes> kPanelRule;

// A row of equal panels. Panel p covers y from origin + p width to origin + (p + 1) width.
struct Panels {
  double origin;
  double width;

  // The nodes of panel p that lie in its Vec number v.
  Vec nodes(Index p, int v) const { return origin + width * (load(kPanelRule.node + v * kLanes) + double(p)); }
};

// Writes the blocks of S between panel p of `to` and each panel of `from` in [first, last). A block has, for each node
// of the panel of `from`, the values at the eight nodes of panel p.
inline void fill_blocks(const Step& step, const Panels& to, Index p, const Panels& from, Index first, Index last,
                        double* blocks) {
  for (Index q = first; q < last; ++q) {
    for (int j = 0; j < kPanelNodes; ++j) {
      const double x = from.origin + from.width * (kPanelRule.node[j] + double(q));
      for (int v = 0; v < kPanelVectors; ++v) {
        const Vec y = to.nodes(p, v);
        const Vec innovation = y - step.r * x;
        const Vec exponent = 0.25 * (y - x) * (y + x) - 0.5 * step.precision * innovation * innovation;
        store(blocks + v * kLanes, exp(exponent));
      }
      blocks += kPanelNodes;
    }
  }
}

// Writes the end factor E at the eight nodes of panel p.
inline void fill_end_factor(const Panels& panels, Index p, double* values) {
  for (int v = 0; v < kPanelVectors; ++v) {
    const Vec y = panels.nodes(p, v);
    store(values + v * kLanes, exp(-0.25 * y * y));
  }
}

// S and E for one step, on panels of one width from an origin of 0, which all people share. Values are computed when
// they are first asked for, and a pointer to them is good until the next request.
class TransitionTable {
 public:
  static constexpr double kReach = 16;  // the table covers |y| up to this

  // It adds the memory that it takes to `bytes`.
  TransitionTable(const Step& step, double width, Index& bytes)
      : step_(step),
        panels_{0, width},
        panels_per_side_(Index(kReach / width) + kSparePanels),
        rows_(2 * panels_per_side_),
        bytes_(bytes) {
    bytes_ += rows_.size() * sizeof(Row);
  }

  // The blocks between panel p and the panels in [first, last), as fill_blocks lays them out.
  const double* blocks(Index p, Index first, Index last) {
    Row& row = rows_[p + panels_per_side_];
    if (first < row.first || last > row.last) extend(row, p, first, last);
    return row.values.data() + kPanelNodes + (first - row.first) * kBlockSize;
  }

  // The end factor at the nodes of panel p.
  const double* end_factor(Index p) {
    Row& row = rows_[p + panels_per_side_];
    if (row.values.empty()) extend(row, p, 0, 0);
    return row.values.data();
  }

 private:
  static constexpr Index kSparePanels = 3;  // a window is shifted and rounded to whole panels

  // What is known for one panel: its end factor, and then its blocks with the panels in [first, last).
  struct Row {
    Index first = PTRDIFF_MAX;
    Index last = PTRDIFF_MIN;
    Buffer<> values;
  };

  // Computes panel p's row afresh, so that it also covers [first, last) with a panel to spare on each side.
  __attribute__((noinline)) void extend(Row& row, Index p, Index first, Index last) {
    if (first < last) {
      first = std::min(row.first, first - 1);
      last = std::max(row.last, last + 1);
      row.first = first;
      row.last = last;
    }
    row.values.resize(kPanelNodes + (last - first) * kBlockSize);
    bytes_ += row.values.size() * sizeof(double);
    fill_end_factor(panels_, p, row.values.data());
    fill_blocks(step_, panels_, p, panels_, first, last, row.values.data() + kPanelNodes);
  }

  Step step_;
  Panels panels_;
  Index panels_per_side_;
  std::vector<Row> rows_;
  Index& bytes_;
};

// One thread's transition tables for one rho. What they hold never depends on the order in which they were filled.
class TransitionTables {
 public:
  // The table for a step on panels of this `width`, which is known by its `rung` on the ladder of widths.
  TransitionTable& get(const Step& step, int rung, double width) {
    const auto entry = tables_.try_emplace({step.r, rung}, step, width, bytes_).first;
    return entry->second;
  }

  // Drops all tables if they take too much memory, which invalidates those that were handed out.
  void trim() {
    if (bytes_ <= kMaxTableBytes) return;
    tables_.clear();
    bytes_ = 0;
  }

 private:
  std::map<std::pair<double, int>, TransitionTable> tables_;  // by correlation and rung
  Index bytes_ = 0;
};

}  // namespace hsd::sequence
