// The nodes on which a sweep holds a period, and the tables of the Gaussian kernel between two periods' nodes.
//
// A node lies at y = phase + position step from the cut, with a whole position. Half-lines and intervals have few
// phases, so one small table, by two phases and a distance, serves all people wherever their cuts are.
#pragma once

#include <map>
#include <memory>
#include <tuple>

#include "chain.hpp"
#include "half_lines.hpp"

namespace hsd::sequence {

inline constexpr double kLog10 = 2.302585092994046;
inline constexpr int kGrain = 2;  // counts of nodes are multiples of this

// First come probes, which have no weight: one for the value and one for the slope at each end.
struct Nodes {
  static constexpr int kTicks = 4;  // in a step

  // The number of nodes, probes included, that lie below this tick.
  int below(Index tick) const { return below_tick[std::clamp<Index>(tick, 0, Index(below_tick.size()) - 1)]; }

  double width = kInfinity;
  int probes = 0, even = 0, count = 0;  // nodes from `even` on share a phase
  std::vector<double> y, weight, phases;
  std::vector<int> phase, position, tick, below_tick;
};

// exp(-coupling x^2 / 2) at x = y_i - y_j + k step, or y_i + y_j + k step between half-lines that are opposed, is at
// values[row[i] + column[j] + k]. The rows of probes for slopes have that times -x.
struct Kernel {
  double farthest;  // the largest x, in size, at which a band may end
  double fall;      // (1 - r) / (1 + r): what the step adds to the precision of its two periods, twice over
  double bend;      // exp(-fall step^2 / 2)
  Buffer<> values;
  std::vector<int> row, column;
};

// Everything at one step between nodes. What it holds never depends on the order in which it was filled.
class Mesh {
 public:
  static constexpr int kMostInInterval = 48, kMostInBlock = 8;

  // `narrowest` is the least standard deviation of a period given the others.
  Mesh(int digits, double narrowest, Index& bytes);

  // Null if it would take too many nodes.
  const Nodes* interval(double width);
  const Kernel& kernel(double r, const Nodes& to, const Nodes& from, bool opposed);

  const int digits;
  const double narrowest, step;
  Nodes half_line;

 private:
  void add_phase(Nodes& nodes, double y, double weight) const;
  void add_ticks(Nodes& nodes) const;

  std::map<double, Nodes> intervals_;
  std::map<std::tuple<double, double, double, bool>, Kernel> kernels_;
  Index& bytes_;
};

// One thread's meshes for one rho.
class Meshes {
 public:
  explicit Meshes(double rho) : usual_(std::sqrt((1 - rho * rho) / (1 + rho * rho))) {}

  // Their steps come from a ladder, on which one rung suits a chain without gaps exactly.
  Mesh& get(int digits, double narrowest);

  // Invalidates the meshes that were handed out.
  void trim() {
    if (bytes_ > (Index{64} << 20)) meshes_.clear(), bytes_ = 0;
  }

 private:
  const double usual_;
  double narrowest_ = 0;
  int rung_ = 0;
  std::map<std::pair<int, int>, Mesh> meshes_;
  Index bytes_ = 0;
};

}  // namespace hsd::sequence
