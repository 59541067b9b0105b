// Densities of an AR(1) error u as masses on an even grid.
//
// After a step of the process a density is as smooth as a Gaussian of variance 1 - rho^2, and so is the chance of what
// follows. Their product is then all but band-limited, and its integral beyond any cut is a sum over the grid with
// the weights 1/2 + Si(pi (u - cut) / spacing) / pi. So every state shares one grid and one banded matrix for the step,
// whatever its cut. The error is exp(-depth) of the integral over the whole line, not of the part that is kept.
#pragma once

#include <vector>

#include "hsd/check.hpp"
#include "hsd/normal.hpp"

namespace hsd::unseen {

// A square matrix whose rows are 0 outside a band. Its size is a multiple of kLanes.
class Band {
 public:
  // Keeps entry(row, column), but for the columns at either side that are negligible in kLanes rows together.
  template <class Entry>
  Band(Index size, const Entry& entry, double negligible) {
    for (Index top = 0; top < size; top += kLanes) {
      const auto column = [&](Index j) {
        Vec values;
        for (int k = 0; k < kLanes; ++k) values[k] = entry(top + k, j);
        return values;
      };
      Index begin = 0;
      Index end = size;
      while (begin < end && largest(abs(column(begin))) < negligible) ++begin;
      while (begin < end && largest(abs(column(end - 1))) < negligible) --end;
      // apply() takes the columns in pairs.
      begin -= begin % 2;
      end += end % 2;
      strips_.push_back({begin, end});
      for (Index j = begin; j < end; ++j) entries_.push_back(column(j));
    }
  }

  // Writes the product of the matrix and the vector `in`.
  void apply(const double* in, double* out) const {
    const Vec* entry = entries_.data();
    for (const Strip& strip : strips_) {
      Vec even{};
      Vec odd{};
      for (Index j = strip.begin; j < strip.end; j += 2) {
        even = fma(entry[0], broadcast(in[j]), even);
        odd = fma(entry[1], broadcast(in[j + 1]), odd);
        entry += 2;
      }
      store(out, even + odd);
      out += kLanes;
    }
  }

 private:
  // The columns that kLanes neighbouring rows keep.
  struct Strip {
    Index begin;
    Index end;
  };

  std::vector<Strip> strips_;
  Buffer<Vec> entries_;  // by strip, then column
};

// The grid for one rho and one accuracy, with the error's step and the weights of cuts on it.
class Grid {
 public:
  Grid(double rho, double depth);

  // The value of u at node j. The nodes are symmetric about 0.
  double node(Index j) const { return (j - (size - 1) / 2.0) * spacing; }

  // Writes, by node, the weights of the integral over u > -index, and their derivatives by the index.
  void weights(double index, double* above, double* slope) const;

  // Writes, by node, the weights of the integral over u + e > -index, where e is an independent normal error with a
  // positive variance, and their derivatives by the index and by that variance.
  void blurred_weights(double index, double variance, double* above, double* slope, double* by_variance);

  const double rho;
  const double spacing;
  const Index size;            // the number of nodes, a multiple of 2 kLanes
  const Band forward;          // takes masses one period on
  const Band backward;         // its transpose, which takes the worth of masses one period back
  const Band backward_by_rho;  // the derivative of `backward`
  Buffer<> normal;             // the masses of the stationary error

 private:
  double transition(Index to, Index from) const;
  double transition_by_rho(Index to, Index from) const;
  void tabulate_weights();
  void smooth_weights(double index, double variance, double* above, double* slope, double* by_variance) const;

  // The place in `series_` of a power's coefficient for the node that lies `distance` nodes above the cut's nearest.
  Index series_position(int power, Index distance) const { return power * (2 * size + 1) + size + distance; }

  const double depth_;
  const int terms_;   // of the power series
  Buffer<> series_;   // each node's weight, as a power series in the fraction of a spacing from the cut to its nearest
  Buffer<> shifted_;  // the weights and their slopes at one value of a further error
};

}  // namespace hsd::unseen
