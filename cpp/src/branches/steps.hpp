// The steps of an AR(1) error on a grid, across any gap and for many sets of masses at once.
#pragma once

#include <algorithm>
#include <cmath>
#include <map>

#include "../unseen/grid.hpp"

namespace hsd::branches {

// A square matrix whose rows are 0 outside a band, laid out to multiply several vectors in one pass. Its size is a
// multiple of 2 kLanes. unseen::Band is its counterpart for one vector at a time.
class Banded {
 public:
  // Keeps entry(row, column), but for the columns at either side that are negligible in a whole strip of rows.
  template <class Entry>
  Banded(Index size, const Entry& entry, double negligible) : size_(size) {
    std::vector<double> columns(size * kStripRows);
    for (Index top = 0; top < size; top += kStripRows) {
      Index begin = size;
      Index end = 0;
      for (Index j = 0; j < size; ++j) {
        for (Index i = 0; i < kStripRows; ++i) {
          const double value = entry(top + i, j);
          columns[j * kStripRows + i] = value;
          if (std::abs(value) > negligible) {
            begin = std::min(begin, j);
            end = j + 1;
          }
        }
      }
      // apply() may take the columns in pairs.
      end += end % 2;
      begin = std::min(begin - begin % 2, end);
      strips_.push_back({begin, end});
      entries_.insert(entries_.end(), columns.begin() + begin * kStripRows, columns.begin() + end * kStripRows);
    }
  }

  // Writes the products of the matrix and `count` vectors that follow one another in memory.
  void apply(const double* in, double* out, Index count) const {
    Index done = 0;
    for (; done + 4 <= count; done += 4) apply_to<4>(in + done * size_, out + done * size_);
    if (done + 2 <= count) {
      apply_to<2>(in + done * size_, out + done * size_);
      done += 2;
    }
    if (done < count) apply_to<1>(in + done * size_, out + done * size_);
  }

 private:
  static constexpr Index kStripRows = 2 * kLanes;

  // The columns that a strip of neighbouring rows keeps.
  struct Strip {
    Index begin;
    Index end;
  };

  // Writes the products of the matrix and kCount vectors. With few vectors, the even and the odd columns go into sums
  // of their own, so that there are enough independent chains to hide the latency of an FMA.
  template <int kCount>
  void apply_to(const double* in, double* out) const {
    constexpr int kChains = kCount < 4 ? 2 : 1;
    const double* entry = entries_.data();
    for (const Strip& strip : strips_) {
      Vec upper[kChains][kCount] = {};  // the sums of the strip's first kLanes rows
      Vec lower[kChains][kCount] = {};  // those of its other rows
      for (Index j = strip.begin; j < strip.end; j += kChains) {
#pragma GCC unroll 2
        for (int chain = 0; chain < kChains; ++chain) {
#pragma GCC unroll 4
          for (int v = 0; v < kCount; ++v) {
            const Vec x = broadcast(in[v * size_ + j + chain]);
            upper[chain][v] = fma(load(entry), x, upper[chain][v]);
            lower[chain][v] = fma(load(entry + kLanes), x, lower[chain][v]);
          }
          entry += kStripRows;
        }
      }
#pragma GCC unroll 4
      for (int v = 0; v < kCount; ++v) {
        if constexpr (kChains == 2) {
          upper[0][v] += upper[1][v];
          lower[0][v] += lower[1][v];
        }
        store(out + v * size_, upper[0][v]);
        store(out + v * size_ + kLanes, lower[0][v]);
      }
      out += kStripRows;
    }
  }

  Index size_;
  std::vector<Strip> strips_;
  Buffer<> entries_;  // by strip, column and row
};

// The matrices of the error's step across one gap.
struct Step {
  Banded forward;         // takes masses on
  Banded backward;        // its transpose, which takes the worth of masses back
  Banded forward_by_rho;  // the derivative of `forward`
};

// A grid whose error is exp(-depth), and the steps on it across the gaps that have been asked for.
class Steps {
 public:
  Steps(double rho, double depth) : grid(rho, depth), negligible_(std::exp(-depth - kMargin)) {}

  // Forgets the steps if many are kept. That invalidates those that were handed out.
  void trim() {
    if (known_.size() > kMostKnown) known_.clear();
  }

  // The step across `gap` periods.
  const Step& over(std::int64_t gap) {
    const auto known = known_.find(gap);
    if (known != known_.end()) return known->second;
    return known_.emplace(gap, make_step(double(gap))).first->second;
  }

  const unseen::Grid grid;

 private:
  static constexpr std::size_t kMostKnown = 16;  // bounds the memory, where the gaps are many
  static constexpr double kMargin = 2;           // in logs, between the grid's error and an entry that is dropped

  // Given u, the error `gap` periods later is N(r u, 1 - r^2) with r = rho^gap.
  Step make_step(double gap) const {
    const double r = std::pow(grid.rho, gap);
    const double r_by_rho = gap * std::pow(grid.rho, gap - 1);
    const double variance = 1 - r * r;
    const auto forward = [&](Index to, Index from) {
      const double innovation = grid.node(to) - r * grid.node(from);
      return grid.spacing * kInvSqrt2Pi * std::exp(-innovation * innovation / (2 * variance)) / std::sqrt(variance);
    };
    const auto backward = [&](Index from, Index to) { return forward(to, from); };
    const auto forward_by_rho = [&](Index to, Index from) {
      const double innovation = grid.node(to) - r * grid.node(from);
      const double score_times_variance = r + innovation * grid.node(from) - r * innovation * innovation / variance;
      return forward(to, from) * r_by_rho * score_times_variance / variance;
    };
    return {Banded(grid.size, forward, negligible_), Banded(grid.size, backward, negligible_),
            Banded(grid.size, forward_by_rho, negligible_)};
  }

  const double negligible_;
  std::map<std::int64_t, Step> known_;  // by gap
};

}  // namespace hsd::branches
