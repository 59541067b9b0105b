// The problem that every orthant method solves, and the form of its answer.
#pragma once

#include <algorithm>
#include <vector>

#include "hsd/normal.hpp"

namespace hsd::orthant {

// A small square matrix, row-major, that keeps its memory from one row of data to the next.
class Square {
 public:
  // Makes it a matrix of zeros, with `size` rows and columns.
  void zero(int size) {
    size_ = size;
    values_.assign(static_cast<std::size_t>(size) * size, 0.0);
  }

  double& operator()(int i, int j) { return values_[i * size_ + j]; }
  double operator()(int i, int j) const { return values_[i * size_ + j]; }

  // Sets the entries (i, j) and (j, i).
  void set_pair(int i, int j, double value) {
    (*this)(i, j) = value;
    (*this)(j, i) = value;
  }

 private:
  int size_ = 0;
  Buffer<> values_;
};

// A problem in standard form: P = Pr(limit - width < x < limit), where x is normal with mean 0 and unit variances.
struct Standard {
  int size() const { return static_cast<int>(limit.size()); }

  // Whether variable t has a lower limit.
  bool is_bounded(int t) const { return width[t] < kInfinity; }

  // Whether some variable has a lower limit, so that the region is no orthant.
  bool is_rectangle() const {
    return std::any_of(width.begin(), width.end(), [](double w) { return w < kInfinity; });
  }

  std::vector<double> limit;  // finite
  std::vector<double> width;  // positive, and all infinite in an orthant
  Square corr;                // positive definite
};

struct Estimate {
  double logp;
  double error;  // the standard error of logp
};

// The derivatives of log P in a standard problem:
//
//   d log P = sum(limit o d limit) + sum(width o d width) + sum(corr o d corr).
//
// So `corr` is symmetric, with half of a correlation's derivative on either side. Its diagonal has no meaning.
struct Gradient {
  // Sets the derivatives of `size` variables to 0.
  void zero(int size) {
    limit.assign(size, 0.0);
    width.assign(size, 0.0);
    corr.zero(size);
  }

  std::vector<double> limit;
  std::vector<double> width;
  Square corr;
};

// log Phi(x), for one number.
inline double log_cdf(double x) { return normal_log_cdf(broadcast(x))[0]; }

// phi(x) / Phi(x), for one number.
inline double mills(double x) { return mills_ratio(broadcast(x))[0]; }

}  // namespace hsd::orthant
