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
    Slice guess;
    guess.width = static_cast<Index>(-lowest_);  // a normal density has 2 depth / pi nodes, and others more
    if constexpr (D == 1) {
      scan_lines(&mode_.z, &guess, 1);
    } else {
      scan<D - 1>(mode_.z, guess);
    }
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

  // A line of nodes, and what has been seen of it.
  struct Line {
    Vector<D> origin;
    Index begin;  // of the places that have been looked at
    Index end;
    int wanted_before;  // how many vectors of nodes to look at next, on each side of those
    int wanted_after;
    Vec peak;
    Vec places;  // the sum of the places of the nodes that count
    Index width;
  };

  // Lines are looked at two at a time, and each on both sides.
  static constexpr int kLinesAtOnce = 2;
  static constexpr int kMostWanted = kVectorsAtOnce / (2 * kLinesAtOnce);

  // Walks the slice through `origin` that the axes up to `Axis` span.
  template <int Axis>
  Slice scan(const Vector<D>& origin, const Slice& guess) {
    Slice highest = guess;
    scan_slices<Axis>(origin, &highest, 1);

    // Two fronts move away from the first slice, and each drops out when it has passed the nodes that count.
    Slice last[2] = {highest, highest};
    Index direction[2] = {1, -1};
    int fronts = 2;
    while (fronts > 0 && budget_ >= 0) {
      Slice next[2] = {last[0], last[1]};
      for (int front = 0; front < fronts; ++front) next[front].middle[Axis] += direction[front];
      scan_slices<Axis>(origin, next, fronts);
      int going_on = 0;
      for (int front = 0; front < fronts; ++front) {
        if (next[front].peak > highest.peak) highest = next[front];
        if (!may_count_beyond(last[front].peak, next[front].peak)) continue;
        last[going_on] = next[front];
        direction[going_on] = direction[front];
        ++going_on;
      }
      fronts = going_on;
    }
    return highest;
  }

  // Whether the slice beyond two neighbours with these peaks may have a node that counts. By concavity its peak lies
  // below the straight line through theirs, but for what their nodes miss of the peaks between them.
  bool may_count_beyond(double inner, double outer) const {
    constexpr double kMissed = 1;  // twice what the coarsest lattice misses of a normal density's log
    return outer > inner || std::min(outer, 2 * outer - inner + kMissed) > lowest_;
  }

  // Walks one or two slices across `Axis`. Each comes as a guess, which gives its place along that axis.
  template <int Axis>
  void scan_slices(const Vector<D>& origin, Slice* slices, int count) {
    Vector<D> origins[kLinesAtOnce];
    for (int k = 0; k < count; ++k) {
      const double place = static_cast<double>(slices[k].middle[Axis]);
      for (int d = 0; d < D; ++d) origins[k][d] = origin[d] + place * lattice_.step(Axis)[d];
    }
    if constexpr (Axis == 1) {
      scan_lines(origins, slices, count);
    } else {
      for (int k = 0; k < count; ++k) slices[k] = scan<Axis - 1>(origins[k], slices[k]);
    }
  }

  // Walks one or two lines, each of which comes as a guess.
  __attribute__((noinline)) void scan_lines(const Vector<D>* origins, Slice* slices, int count) {
    Line lines[kLinesAtOnce];
    for (int k = 0; k < count; ++k) {
      const int vectors = static_cast<int>(std::min<Index>(slices[k].width / kLanes + 1, kMostWanted));
      const Index start = slices[k].middle[0] - vectors * kLanes / 2;
      lines[k] = {origins[k], start, start, 0, vectors, broadcast(-kInfinity), Vec{}, 0};
    }
    while (budget_ >= 0) {
      if (!extend(lines, count)) break;
    }
    for (int k = 0; k < count; ++k) {
      slices[k].peak = largest(lines[k].peak);
      slices[k].width = lines[k].width;
      if (lines[k].width == 0) continue;
      slices[k].middle[0] = static_cast<Index>(std::ceil(sum(lines[k].places) / lines[k].width));
    }
  }

  // Looks at the nodes that the lines want, and keeps those that count. True if the lines then want more.
  HSD_INLINE bool extend(Line* lines, int count) {
    int vectors = 0;
    for (int k = 0; k < count; ++k) {
      const Line& line = lines[k];
      for (int b = -line.wanted_before; b < line.wanted_after; ++b) {
        places_[vectors] = static_cast<double>((b < 0 ? line.begin : line.end) + b * kLanes) + lane_numbers();
        for (int d = 0; d < D; ++d) z_[vectors][d] = line.origin[d] + places_[vectors] * lattice_.step(0)[d];
        ++vectors;
      }
    }
    Vec value[kVectorsAtOnce];
    integrand_.log_values(z_, vectors, value);
    budget_ -= vectors * kLanes;

    bool wants_more = false;
    int first = 0;
    for (int k = 0; k < count; ++k) {
      Line& line = lines[k];
      const int end = first + line.wanted_before + line.wanted_after;
      for (int b = first; b < end; ++b) keep(z_[b], places_[b], value[b] - mode_.value, line);
      const bool has_new_begin = line.wanted_before > 0 || line.begin == line.end;
      line.begin -= line.wanted_before * kLanes;
      line.end += line.wanted_after * kLanes;
      if (has_new_begin) line.wanted_before = wanted_beyond(value[first][1], value[first][0], line);
      if (line.wanted_after > 0) {
        line.wanted_after = wanted_beyond(value[end - 1][kLanes - 2], value[end - 1][kLanes - 1], line);
      }
      wants_more = wants_more || line.wanted_before + line.wanted_after > 0;
      first = end;
    }
    return wants_more;
  }

  // How many vectors to look at beyond two neighbours with these values of log f. By concavity, the nodes there lie
  // below the straight line through the two. A long line grows by a share of its length.
  int wanted_beyond(double inner, double outer, const Line& line) const {
    constexpr Index kNodesForVector = 8 * kLanes;
    if (!(outer > inner || 2 * outer - inner - mode_.value > lowest_)) return 0;
    return static_cast<int>(std::min<Index>(1 + (line.end - line.begin) / kNodesForVector, kMostWanted));
  }

  HSD_INLINE void keep(const Lanes<D>& z, Vec places, Vec log_weight, Line& line) {
    const Mask counts = ~(log_weight <= lowest_);  // a NaN counts, and so reaches the result
    line.peak = max(line.peak, log_weight);
    line.places += select(counts, places, Vec{});
    line.width += block_.append(counts, z, log_weight);
    if (block_.is_full()) flush();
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

  // The nodes that are being looked at, and their places on their lines.
  Lanes<D> z_[kVectorsAtOnce];
  Vec places_[kVectorsAtOnce];
};

}  // namespace hsd::effects
