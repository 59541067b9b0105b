// The generalised minimal residual method of Saad and Schultz (1986), without restarts.
//
// Step k adds A^k b to an orthonormal basis V, so that A V_k = V_(k + 1) H for a Hessenberg matrix H. The solution is
// x = V y, where y minimises |H y - |b| e_1|.
#pragma once

#include <algorithm>
#include <cmath>

#include "hsd/simd.hpp"

namespace hsd::unseen {

// The inner product of two arrays whose size is a multiple of kLanes.
inline double dot(const double* x, const double* y, std::size_t size) {
  Vec total{};
  for (std::size_t j = 0; j < size; j += kLanes) total = fma(load(x + j), load(y + j), total);
  return sum(total);
}

// target += factor x, for arrays whose size is a multiple of kLanes.
inline void add_multiple(double* target, double factor, const double* x, std::size_t size) {
  for (std::size_t j = 0; j < size; j += kLanes) {
    store(target + j, fma(broadcast(factor), load(x + j), load(target + j)));
  }
}

// Minimises |H y - length e_1| for a Hessenberg matrix H that grows by columns. Givens rotations keep it triangular.
class HessenbergLeastSquares {
 public:
  explicit HessenbergLeastSquares(double length) : target_{length} {}

  // The least distance that the columns so far can reach.
  double residual() const { return std::abs(target_.back()); }

  // Adds a column of H: its entries down to the diagonal, and the one below.
  void add_column(std::vector<double> column, double below_diagonal) {
    const std::size_t k = columns_.size();
    for (std::size_t i = 0; i < k; ++i) {
      const double upper = cosine_[i] * column[i] + sine_[i] * column[i + 1];
      column[i + 1] = cosine_[i] * column[i + 1] - sine_[i] * column[i];
      column[i] = upper;
    }
    // A further rotation clears the entry below the diagonal.
    const double diagonal = std::hypot(column[k], below_diagonal);
    cosine_.push_back(column[k] / diagonal);
    sine_.push_back(below_diagonal / diagonal);
    column[k] = diagonal;
    columns_.push_back(std::move(column));
    target_.push_back(-sine_[k] * target_[k]);
    target_[k] *= cosine_[k];
  }

  // The best y, by back substitution.
  std::vector<double> solution() const {
    std::vector<double> y(target_.begin(), target_.end() - 1);
    for (std::size_t k = y.size(); k-- > 0;) {
      y[k] /= columns_[k][k];
      for (std::size_t i = 0; i < k; ++i) y[i] -= y[k] * columns_[k][i];
    }
    return y;
  }

 private:
  std::vector<std::vector<double>> columns_;  // of H, rotated
  std::vector<double> target_;                // length e_1, rotated
  std::vector<double> cosine_;                // of each rotation
  std::vector<double> sine_;
};

// Solves A x = right, where apply(in, out) multiplies by A, and the size is a multiple of kLanes. False if the residual
// does not fall nearly to rounding.
template <class Apply>
bool gmres(const Apply& apply, const Buffer<>& right, double* x) {
  constexpr std::size_t kMostSteps = 150;   // each keeps a vector, and is dearer than the last
  constexpr double kResidualShare = 1e-13;  // of the length of `right`: nearly rounding

  const std::size_t size = right.size();
  Buffer<> direction = right;
  double length = std::sqrt(dot(direction.data(), direction.data(), size));
  const double small_enough = kResidualShare * length;
  std::vector<Buffer<>> basis;
  HessenbergLeastSquares least_squares(length);
  while (!(least_squares.residual() <= small_enough)) {
    if (basis.size() == kMostSteps) return false;
    basis.emplace_back(size);
    add_multiple(basis.back().data(), 1 / length, direction.data(), size);
    apply(basis.back().data(), direction.data());

    // Gram and Schmidt's method leaves the part of the direction that is new.
    std::vector<double> column(basis.size());
    for (std::size_t i = 0; i < basis.size(); ++i) {
      column[i] = dot(basis[i].data(), direction.data(), size);
      add_multiple(direction.data(), -column[i], basis[i].data(), size);
    }
    length = std::sqrt(dot(direction.data(), direction.data(), size));
    least_squares.add_column(std::move(column), length);
  }

  const std::vector<double> y = least_squares.solution();
  std::fill_n(x, size, 0.0);
  for (std::size_t k = basis.size(); k-- > 0;) add_multiple(x, y[k], basis[k].data(), size);
  return true;
}

}  // namespace hsd::unseen
