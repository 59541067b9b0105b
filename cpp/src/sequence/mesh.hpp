// The nodes on which MeshFilter holds a period, and the tables of the Gaussian kernel between two periods' nodes.
//
// A node lies at the distance y = phase + position step from the period's edge, with a whole position. Half-lines and
// intervals have few phases, so one small table, by two phases and a difference of positions, serves all people
// wherever their cuts are.
#pragma once

#include <map>
#include <tuple>

#include "chain.hpp"
#include "half_lines.hpp"

namespace hsd::sequence {

inline constexpr double kLog10 = 2.302585092994046;  // the depth of one decimal digit
inline constexpr int kNodeGrain = 2;                 // counts of nodes are multiples of this

// The nodes of a half-line or of an interval, in three runs:
//
//   [0, probes)           "probes" at the ends, which take no part in integrals. Each end has a pair: the first reads
//                         the value there of a function that is carried to these nodes, and the second its slope.
//   [probes, first_even)  nodes with a phase and a weight each. These are all that an interval has.
//   [first_even, count)   evenly spaced nodes, which share a phase, and whose weight is the step.
struct Nodes {
  // Places are compared in whole "ticks", of which a step has this many.
  static constexpr int kTicksInStep = 4;

  // The number of nodes, probes included, that lie below a tick.
  int count_below(Index tick) const { return below_tick[std::clamp<Index>(tick, 0, Index(below_tick.size()) - 1)]; }

  bool is_interval() const { return probes > 2; }

  double width = kInfinity;
  int probes = 0;
  int first_even = 0;
  int count = 0;

  // By node.
  std::vector<double> y;
  std::vector<double> weight;
  std::vector<int> phase;  // its place in `phases`
  std::vector<int> position;
  std::vector<int> tick;

  std::vector<double> phases;
  std::vector<int> below_tick;  // by tick; see count_below
};

// The factor exp(-coupling x^2 / 2) of a step of the AR(1), with coupling = r / (1 - r^2), between node i of the
// period that a function is carried to and node j of the period that it comes from. For any whole k, the factor at
//
//   x = y_i - y_j + k step,  or  x = y_i + y_j + k step  if the two periods' nodes run in opposite directions,
//
// is values[row[i] + column[j] + k]. The rows of the probes for slopes have that times -x.
struct Kernel {
  double farthest;   // the largest x, in size, at which a band may end
  double precision;  // (1 - r) / (1 + r). The step adds half of this to the precision of each of its two periods
  double bend;       // exp(-precision step^2 / 2)
  Buffer<> values;
  std::vector<int> row;
  std::vector<int> column;
};

// All nodes and kernels at one step between nodes. Intervals and kernels are made when they are first asked for, and
// what they hold never depends on the order of that.
class Mesh {
 public:
  static constexpr int kMaxRowsInBlock = 8;  // a kernel is applied to up to this many rows at once

  // A mesh that gives so many correct `digits`, if no period has a standard deviation given the others below
  // `narrowest_sd`. It adds the memory that it takes to `bytes`.
  Mesh(int digits, double narrowest_sd, Index& bytes);

  // The Gauss-Legendre nodes of an interval of this width, or null if it would take too many.
  const Nodes* interval(double width);

  // The kernel of a step with the correlation r. The nodes `are_opposed` if they run in opposite directions.
  const Kernel& kernel(double r, const Nodes& to, const Nodes& from, bool are_opposed);

  const int digits;
  const double narrowest_sd;
  const double step;
  Nodes half_line;

 private:
  void append_node(Nodes& nodes, double y, double weight) const;
  void index_by_ticks(Nodes& nodes) const;
  Kernel make_kernel(double r, const Nodes& to, const Nodes& from, bool are_opposed) const;

  std::map<double, Nodes> intervals_;                                   // by width; one that is refused has no nodes
  std::map<std::tuple<double, double, double, bool>, Kernel> kernels_;  // by r, both widths, and `are_opposed`
  Index& bytes_;
};

// One thread's meshes for one rho.
class Meshes {
 public:
  explicit Meshes(double rho) : usual_sd_(sd_between_neighbours(rho)) {}

  // A mesh that gives so many correct digits on a chain with this least standard deviation. To keep meshes few, that
  // is rounded down to a rung of a ladder, on which one rung suits a chain without gaps exactly.
  Mesh& get(int digits, double narrowest_sd);

  // Drops all meshes if they take too much memory, which invalidates those that were handed out.
  void trim() {
    if (bytes_ <= kMaxTableBytes) return;
    meshes_.clear();
    bytes_ = 0;
  }

 private:
  const double usual_sd_;
  double last_sd_ = 0;  // the last that was asked for
  int last_rung_ = 0;
  std::map<std::pair<int, int>, Mesh> meshes_;  // by digits and rung
  Index bytes_ = 0;
};

}  // namespace hsd::sequence
