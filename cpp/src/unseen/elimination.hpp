// Linear equations by Gaussian elimination with partial pivoting, which passes over the zeros of a banded matrix.
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

#include "hsd/parallel.hpp"
#include "hsd/simd.hpp"

namespace hsd::unseen {

// A square matrix A, which starts at 0. Fill it with add(), call factor() once, and solve() as often as needed.
class Elimination {
 public:
  explicit Elimination(Index size) : size_(size), entries_(size * size), source_row_(size), row_end_(size, 0) {
    std::iota(source_row_.begin(), source_row_.end(), 0);
  }

  // A(i, j) += value.
  void add(Index i, Index j, double value) {
    row(i)[j] += value;
    row_end_[i] = std::max(row_end_[i], j + 1);
  }

  // Overwrites A with the triangles L and U of its rows in pivoted order.
  void factor() {
    constexpr Index kColumnsToPoll = 64;
    for (Index k = 0; k < size_; ++k) {
      if (k % kColumnsToPoll == 0) cancellation_point();
      bring_up_pivot(k);
      for (Index i = k + 1; i < size_; ++i) {
        if (row(i)[k] != 0) clear_entry(i, k);
      }
    }
  }

  // The x with A x = right.
  std::vector<double> solve(const std::vector<double>& right) {
    std::vector<double> x(size_);
    for (Index i = 0; i < size_; ++i) {
      const double known = std::inner_product(row(i), row(i) + i, x.data(), 0.0);
      x[i] = right[source_row_[i]] - known;
    }
    for (Index i = size_ - 1; i >= 0; --i) {
      const Index end = std::max(row_end_[i], i + 1);
      const double known = std::inner_product(row(i) + i + 1, row(i) + end, x.data() + i + 1, 0.0);
      x[i] = (x[i] - known) / row(i)[i];
    }
    return x;
  }

 private:
  double* row(Index i) { return &entries_[source_row_[i] * size_]; }

  // Swaps row k with the row, from k on, that has the largest entry in column k.
  void bring_up_pivot(Index k) {
    Index best = k;
    for (Index i = k + 1; i < size_; ++i) {
      if (std::abs(row(i)[k]) > std::abs(row(best)[k])) best = i;
    }
    std::swap(source_row_[k], source_row_[best]);
    std::swap(row_end_[k], row_end_[best]);
  }

  // Subtracts from row i the multiple of row k that clears column k, and keeps the multiplier in that place.
  void clear_entry(Index i, Index k) {
    const double* const pivot = row(k);
    double* const target = row(i);
    const Index end = row_end_[k];
    const double multiplier = target[k] / pivot[k];
    target[k] = multiplier;
    Index j = k + 1;
    for (; j + kLanes <= end; j += kLanes) store(target + j, load(target + j) - multiplier * load(pivot + j));
    for (; j < end; ++j) target[j] -= multiplier * pivot[j];
    row_end_[i] = std::max(row_end_[i], end);
  }

  const Index size_;
  std::vector<double> entries_;
  std::vector<Index> source_row_;  // the row of A that stands in each place
  std::vector<Index> row_end_;     // the column from which each row is 0
};

}  // namespace hsd::unseen
