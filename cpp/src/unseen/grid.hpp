// Densities of an AR(1) error as masses on an even grid.
//
// After a step of the process a density is as smooth as a Gaussian of variance 1 - rho^2, and so is the chance of what
// follows. Their product is then all but band-limited, and its integral beyond any cut is a sum over the grid with
// the weights 1/2 + Si(pi (u - cut) / spacing) / pi. So every state shares one grid and one banded matrix for the step,
// whatever its cut. The error is exp(-depth) of the integral over the whole line, not of the part that is kept.
#pragma once

#include <map>

#include "cells.hpp"

namespace hsd::unseen {

// A square matrix whose rows are 0 outside a band.
class Band {
 public:
  template <class Entry>
  Band(Index size, const Entry& entry, double negligible) {
    for (Index top = 0; top < size; top += kLanes) {
      const auto column = [&](Index j) {
        Vec values;
        for (int k = 0; k < kLanes; ++k) values[k] = entry(top + k, j);
        return values;
      };
      Index first = 0, last = size;
      while (first < last && largest(abs(column(first))) < negligible) ++first;
      while (first < last && largest(abs(column(last - 1))) < negligible) --last;
      first -= first % 2, last += last % 2;
      ranges_.push_back({first, last});
      for (Index j = first; j < last; ++j) entries_.push_back(column(j));
    }
  }

  void apply(const double* in, double* out) const {
    const Vec* entry = entries_.data();
    for (const auto& [first, last] : ranges_) {
      Vec even{}, odd{};
      for (Index j = first; j < last; j += 2, entry += 2) {
        even = fma(entry[0], broadcast(in[j]), even), odd = fma(entry[1], broadcast(in[j + 1]), odd);
      }
      store(out, even + odd), out += kLanes;
    }
  }

 private:
  std::vector<std::pair<Index, Index>> ranges_;
  Buffer<Vec> entries_;
};

class Grid {
 public:
  Grid(double rho, double depth);

  double node(Index j) const { return (j - (size - 1) / 2.0) * spacing; }

  // The weights of the integral over u > -index, and their derivatives by the index.
  void weights(double index, double* above, double* slope) const;

  // The same for u + e > -index, where e is an independent normal error with a positive variance, and last the
  // derivatives by that variance.
  void blurred_weights(double index, double variance, double* above, double* slope, double* by_variance);

  // The stationary masses of each state of the first period, given the effect; then their derivatives by each index, by
  // rho, and for ordered levels by each cut.
  const Buffer<>& equilibrium(const Cells& cells, double a);

  const double rho, spacing;
  const Index size;
  const Band forward, backward, backward_by_rho;
  Buffer<> normal;  // the masses of the stationary error

 private:
  double transition(Index to, Index from) const;
  double transition_by_rho(Index to, Index from) const;
  Buffer<> solve(const double* index, const Cells& cells) const;

  const double depth_;
  const int terms_;
  Buffer<> series_;   // the weight at d nodes from the cut's nearest, as a power series in the rest: by power, then d
  Buffer<> shifted_;  // the weights and their slopes at one value of a further error
  std::map<std::vector<double>, Buffer<>> solved_;
};

}  // namespace hsd::unseen
