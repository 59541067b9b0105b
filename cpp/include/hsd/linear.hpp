// Linear algebra on tall design matrices. Unlike BLAS, it gives the same bits for any number of threads.
// Square results are row-major.
#pragma once

#include <cstdint>

#include "hsd/parallel.hpp"

namespace hsd {

// A view of a matrix X that lies in memory one column after another.
struct Columns {
  const double* data;
  Index count;  // of columns
  Index rows;

  // The start of column k.
  const double* operator[](Index k) const { return data + k * rows; }
};

// A division of rows into consecutive groups, such as people.
// Group g holds the rows from starts[g] up to starts[g + 1].
struct Groups {
  const std::int64_t* starts;
  Index count;  // of groups

  Index rows() const { return starts[count]; }
  Index size(Index g) const { return starts[g + 1] - starts[g]; }

  // Checks that the groups tile `total` rows, and returns the size of the largest.
  Index checked_longest(Index total) const;
};

// Writes the upper triangle R of X = QR.
void triangle(Columns x, double* r, const Parallel& parallel);

// Overwrites X, which has `count` columns, with X R^-1 for an upper triangle R.
void divide(double* x, Index count, Index rows, const double* r, const Parallel& parallel);

// Writes X b, where b are the coefficients: one value for each row.
void combine(Columns x, const double* coefficients, double* result, const Parallel& parallel);

// Writes X' diag(weights) Y, with x.count rows and y.count columns. Null weights are all 1.
void cross(Columns x, Columns y, const double* weights, double* result, const Parallel& parallel);

// Writes, for each group, the sum over its rows of values[row] X[row]: one row of x.count for each group.
void group_sums(Columns x, const double* values, Groups groups, double* result, const Parallel& parallel);

// Writes X' B X for a symmetric B with a block for each group. blocks[row * width + t] is the entry of B that links a
// row to row t of its group.
void block_gram(Columns x, const double* blocks, Index width, Groups groups, double* result, const Parallel& parallel);

}  // namespace hsd
