// The problem that every orthant method solves: Pr(limit - width < x < limit), x being normal with mean 0 and unit
// variances.
#pragma once

#include <algorithm>
#include <vector>

#include "hsd/normal.hpp"

namespace hsd::orthant {

// A small square matrix, row-major, that keeps its memory from one row of data to the next.
class Square {
 public:
  void zero(int size) {
    size_ = size;
    values_.assign(static_cast<std::size_t>(size) * size, 0.0);
  }
  double& operator()(int i, int j) { return values_[i * size_ + j]; }
  double operator()(int i, int j) const { return values_[i * size_ + j]; }
  double* data() { return values_.data(); }
  const double* data() const { return values_.data(); }

 private:
  int size_ = 0;
  Buffer<> values_;
};

struct Standard {
  int size() const { return static_cast<int>(limit.size()); }
  bool bounded(int t) const { return width[t] < kInfinity; }
  bool bounded() const {
    return std::any_of(width.begin(), width.end(), [](double w) { return w < kInfinity; });
  }

  std::vector<double> limit;  // finite
  std::vector<double> width;  // positive, and all infinite in an orthant
  Square corr;                // positive definite
};

struct Estimate {
  double logp, error;
};

// d logp = sum(limit o d limit) + sum(width o d width) + sum(corr o d corr), with corr symmetric and its diagonal of
// no meaning.
struct Gradient {
  void zero(int size) {
    limit.assign(size, 0.0);
    width.assign(size, 0.0);
    corr.zero(size);
  }

  std::vector<double> limit, width;
  Square corr;
};

inline double log_cdf(double x) { return normal_log_cdf(broadcast(x))[0]; }
inline double mills(double x) { return mills_ratio(broadcast(x))[0]; }

}  // namespace hsd::orthant
