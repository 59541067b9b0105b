// Vectors and matrices of a few entries, whose size the compiler knows.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

namespace hsd::effects {

template <int N>
using Vector = std::array<double, N>;

template <int Rows, int Cols = Rows>
using Matrix = std::array<Vector<Cols>, Rows>;

// How many different entries a symmetric matrix of order n has.
constexpr int pair_count(int n) { return n * (n + 1) / 2; }

// Where entry (j, l) of a symmetric matrix is kept among those.
constexpr int pair_of(int j, int l) { return j >= l ? pair_count(j) + l : pair_count(l) + j; }

// How many different entries the first `columns` columns of a symmetric matrix of order n have.
constexpr int mixed_pair_count(int n, int columns) { return pair_count(columns) + (n - columns) * columns; }

// Where entry (a, l) is kept among those, for l < columns.
constexpr int mixed_pair_of(int a, int l, int columns) {
  return a < columns ? pair_of(a, l) : mixed_pair_count(a, columns) + l;
}

// Adds factor L' S L to `total`, for a symmetric S that is kept by pairs.
template <int J, int D>
void add_congruent(const Matrix<J, D>& l, const Vector<pair_count(J)>& s, double factor, Matrix<D>& total) {
  for (int j = 0; j < J; ++j) {
    Vector<D> row{};  // of S L
    for (int k = 0; k < J; ++k) {
      for (int d = 0; d < D; ++d) row[d] += s[pair_of(j, k)] * l[k][d];
    }
    for (int d = 0; d < D; ++d) {
      for (int e = 0; e < D; ++e) total[d][e] += factor * l[j][d] * row[e];
    }
  }
}

// The lower triangle C with C C' = A, for a positive definite A.
template <int N>
class Cholesky {
 public:
  explicit Cholesky(const Matrix<N>& a) {
    for (int i = 0; i < N; ++i) {
      for (int j = 0; j <= i; ++j) {
        double rest = a[i][j];
        for (int k = 0; k < j; ++k) rest -= c_[i][k] * c_[j][k];
        c_[i][j] = i == j ? std::sqrt(rest) : rest * inverse_diagonal_[j];
      }
      inverse_diagonal_[i] = 1 / c_[i][i];
    }
  }

  // Row i of C.
  const Vector<N>& operator[](int i) const { return c_[i]; }

  // C^-1 x.
  Vector<N> divide(Vector<N> x) const {
    for (int i = 0; i < N; ++i) {
      for (int k = 0; k < i; ++k) x[i] -= c_[i][k] * x[k];
      x[i] *= inverse_diagonal_[i];
    }
    return x;
  }

  // C'^-1 x.
  Vector<N> divide_transposed(Vector<N> x) const {
    for (int i = N - 1; i >= 0; --i) {
      for (int k = i + 1; k < N; ++k) x[i] -= c_[k][i] * x[k];
      x[i] *= inverse_diagonal_[i];
    }
    return x;
  }

 private:
  Matrix<N> c_{};
  Vector<N> inverse_diagonal_{};
};

template <int N>
void scale(Matrix<N>& a, double factor) {
  for (Vector<N>& row : a) {
    for (double& entry : row) entry *= factor;
  }
}

template <int N>
double largest_diagonal(const Matrix<N>& a) {
  double largest = a[0][0];
  for (int i = 1; i < N; ++i) largest = std::max(largest, a[i][i]);
  return largest;
}

template <std::size_t N>
double squared_length(const std::array<double, N>& x) {
  double total = 0;
  for (const double entry : x) total += entry * entry;
  return total;
}

}  // namespace hsd::effects
