// Finds the nodes of a lattice at which a log-concave integrand is not negligible.
//
// Those fill a convex set. The walk goes along each line until the integrand is low and falling. It goes from line to
// line, and from plane to plane, until their highest value is: that is log-concave too.
#pragma once

#include "integrand.hpp"
#include "lattice.hpp"
#include "nodes.hpp"

namespace hsd::effects {

// `Sums` takes the nodes, a block at a time, through add(NodeBlock<D>&).
template <class Model, int D, class Sums>
class Walk {
 public:
  // Nodes count where log f is less than `depth` below its value at the mode. At most `budget` are looked at.
  Walk(const Integrand<Model, D>& integrand, const Expansion<D>& mode, const Lattice<D>& lattice, double depth,
       Index budget, Sums& sums)
      : integrand_(integrand), mode_(mode), lattice_(lattice), lowest_(-depth), budget_(budget), sums_(sums) {}

  // Hands all nodes to the sums. False if the budget ran out.
  bool run() {
    scan<D - 1>(mode_.z, Slice{});
    if (block_.count > 0) flush();
    return budget_ >= 0;
  }

 private:
  // What was found on a line, or on the highest line of a plane. It tells where to begin on the next.
  struct Slice {
    double peak = -kInfinity;  // of the log weights
    Index middle[D] = {};      // of the nodes that count, in steps along each axis
    Index width = 0;           // how many of them the line has
  };

  // What has been seen of a line so far.
  struct Line {
    Vec peak = broadcast(-kInfinity);
    Vec places{};  // the sum of the places of the nodes that count
    Index width = 0;
  };

  // Walks the slice through `origin` that the axes up to `Axis` span.
  template <int Axis>
  Slice scan(const Vector<D>& origin, const Slice& guess) {
    if constexpr (Axis == 0) {
      return scan_line(origin, guess);
    } else {
      const Slice first = scan_at<Axis>(origin, guess.middle[Axis], guess);
      Slice highest = first;
      for (const Index direction : {1, -1}) {
        Slice last = first;
        while (budget_ >= 0) {
          const Slice next = scan_at<Axis>(origin, last.middle[Axis] + direction, last);
          if (next.peak > highest.peak) highest = next;
          if (!(next.peak > lowest_ || next.peak > last.peak)) break;
          last = next;
        }
      }
      return highest;
    }
  }

  // Walks the slice of one dimension less that lies `place` steps along `Axis` from `origin`.
  template <int Axis>
  Slice scan_at(Vector<D> origin, Index place, const Slice& guess) {
    for (int d = 0; d < D; ++d) origin[d] += static_cast<double>(place) * lattice_.step(Axis)[d];
    Slice slice = scan<Axis - 1>(origin, guess);
    slice.middle[Axis] = place;
    return slice;
  }

  __attribute__((noinline)) Slice scan_line(const Vector<D>& origin, const Slice& guess) {
    const Index start = guess.middle[0] - padded(std::max<Index>(guess.width, 1)) / 2;
    Line line;
    const Vec first = visit(origin, start, line);
    Vec last = first;
    for (Index place = start + kLanes; goes_on(last[kLanes - 2], last[kLanes - 1]); place += kLanes) {
      last = visit(origin, place, line);
    }
    last = first;
    for (Index place = start - kLanes; goes_on(last[1], last[0]); place -= kLanes) last = visit(origin, place, line);

    Slice slice = guess;
    slice.peak = largest(line.peak);
    slice.width = line.width;
    if (line.width > 0) slice.middle[0] = static_cast<Index>(std::ceil(sum(line.places) / line.width));
    return slice;
  }

  // Whether a node beyond these two neighbours may count. By concavity it lies below the line through them.
  bool goes_on(double inner, double outer) const {
    return budget_ >= 0 && (outer > inner || 2 * outer - inner > lowest_);
  }

  // Looks at a vector of nodes from `place` on, keeps those that count, and returns all their log weights.
  HSD_INLINE Vec visit(const Vector<D>& origin, Index place, Line& line) {
    const Vec places = static_cast<double>(place) + lane_numbers();
    Lanes<D> z;
    for (int d = 0; d < D; ++d) z[d] = origin[d] + places * lattice_.step(0)[d];
    const Vec log_weight = integrand_.log_value(z) - mode_.value;
    const Mask counts = ~(log_weight <= lowest_);  // a NaN counts, and so reaches the result
    line.peak = max(line.peak, log_weight);
    line.places += select(counts, places, Vec{});
    line.width += block_.append(counts, z, log_weight);
    budget_ -= kLanes;
    if (block_.is_full()) flush();
    return log_weight;
  }

  __attribute__((noinline)) void flush() {
    cancellation_point();
    sums_.add(block_);
    block_.count = 0;
  }

  const Integrand<Model, D>& integrand_;
  const Expansion<D>& mode_;
  const Lattice<D>& lattice_;
  const double lowest_;  // of the log weights that count
  Index budget_;
  Sums& sums_;
  NodeBlock<D> block_;
};

}  // namespace hsd::effects
