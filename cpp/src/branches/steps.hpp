// The steps of an AR(1) on a grid, across any gap and for many sets of masses at once.
#pragma once

#include "../unseen/grid.hpp"

namespace hsd::branches {

// A square matrix whose rows are 0 outside a band. Its size is a multiple of two vectors.
class Banded {
 public:
  template <class Entry>
  Banded(Index size, const Entry& entry, double negligible) : size_(size) {
    std::vector<double> columns(size * kRows);
    for (Index top = 0; top < size; top += kRows) {
      Index first = size, last = 0;
      for (Index k = 0; k < size * kRows; ++k) {
        columns[k] = entry(top + k % kRows, k / kRows);
        if (std::abs(columns[k]) > negligible) first = std::min(first, k / kRows), last = k / kRows + 1;
      }
      last += last % 2, first = std::min(first - first % 2, last);
      ranges_.push_back({first, last});
      entries_.insert(entries_.end(), columns.begin() + first * kRows, columns.begin() + last * kRows);
    }
  }

  // To `count` vectors that follow one another.
  void apply(const double* in, double* out, Index count) const {
    for (; count >= 4; count -= 4, in += 4 * size_, out += 4 * size_) apply_to<4>(in, out);
    if (count >= 2) apply_to<2>(in, out), count -= 2, in += 2 * size_, out += 2 * size_;
    if (count == 1) apply_to<1>(in, out);
  }

 private:
  static constexpr Index kRows = 2 * kLanes;

  template <int kCount>
  void apply_to(const double* in, double* out) const {
    constexpr int kSets = kCount < 4 ? 2 : 1;  // enough independent sums to hide the latency of an FMA
    const double* entry = entries_.data();
    for (const auto& [first, last] : ranges_) {
      Vec sums[kSets][kCount][2] = {};
      for (Index j = first; j < last; j += kSets, entry += kSets * kRows) {
#pragma GCC unroll 8
        for (int n = 0; n < kSets * kCount; ++n) {
          const int set = n / kCount, c = n % kCount;
          const Vec x = broadcast(in[c * size_ + j + set]);
          sums[set][c][0] = fma(load(entry + set * kRows), x, sums[set][c][0]);
          sums[set][c][1] = fma(load(entry + set * kRows + kLanes), x, sums[set][c][1]);
        }
      }
#pragma GCC unroll 8
      for (int n = 0; n < 2 * kCount; ++n) {
        const Vec own = sums[0][n / 2][n % 2];
        store(out + n / 2 * size_ + n % 2 * kLanes, kSets == 1 ? own : own + sums[kSets - 1][n / 2][n % 2]);
      }
      out += kRows;
    }
  }

  Index size_;
  std::vector<std::pair<Index, Index>> ranges_;
  Buffer<> entries_;
};

struct Step {
  Banded forward, backward, forward_by_rho;
};

class Steps {
 public:
  Steps(double rho, double depth) : grid(rho, depth), negligible_(std::exp(-depth - 2)) {}

  // Invalidates the steps that were handed out.
  void trim() {
    if (known_.size() > kMostKnown) known_.clear();
  }

  const Step& over(std::int64_t gap) {
    if (const auto found = known_.find(gap); found != known_.end()) return found->second;
    const double g = double(gap), r = std::pow(grid.rho, g), variance = 1 - r * r, d_r = g * std::pow(grid.rho, g - 1);
    const auto forward = [&](Index to, Index from) {
      const double move = grid.node(to) - r * grid.node(from);
      return grid.spacing * kInvSqrt2Pi * std::exp(-move * move / (2 * variance)) / std::sqrt(variance);
    };
    const auto backward = [&](Index from, Index to) { return forward(to, from); };
    const auto by_rho = [&](Index to, Index from) {
      const double move = grid.node(to) - r * grid.node(from);
      return forward(to, from) * d_r * (r + move * grid.node(from) - r * move * move / variance) / variance;
    };
    Step step{{grid.size, forward, negligible_}, {grid.size, backward, negligible_}, {grid.size, by_rho, negligible_}};
    return known_.emplace(gap, std::move(step)).first->second;
  }

  const unseen::Grid grid;

 private:
  static constexpr std::size_t kMostKnown = 16;

  const double negligible_;
  std::map<std::int64_t, Step> known_;
};

}  // namespace hsd::branches
