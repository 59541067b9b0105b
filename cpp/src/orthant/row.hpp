// The way in and out of one row of orthants: its checks, its standard form, and its gradient in the caller's terms.
#pragma once

#include <algorithm>
#include <cmath>
#include <string>

#include "hsd/orthant.hpp"
#include "separation.hpp"

namespace hsd::orthant {

// One row at a time, as a standard problem. Variable t has the sign 1 if its outcome is true and else -1, and
//
//   limit = sign index / sd,   width = the given width / sd,   corr(i, j) = sign_i sign_j cov(i, j) / (sd_i sd_j).
class Row {
 public:
  explicit Row(const Orthants& orthants) : orthants_(orthants), size_(static_cast<int>(orthants.size)) {}

  // Takes up a row, and throws if something in it is not allowed.
  void read(Index row) {
    const bool is_first = number_ < 0;
    number_ = row;
    if (is_first || !orthants_.shared_cov) read_covariance();
    limit_.resize(size_);
    sign_.resize(size_);
    width_.assign(size_, kInfinity);
    is_impossible_ = false;
    for (int t = 0; t < size_; ++t) {
      read_limit(t);
      if (orthants_.width != nullptr) read_width(t);
    }
  }

  Index number() const { return number_; }
  int size() const { return size_; }

  // Whether an infinite index or a width of 0 gives the row a probability of 0.
  bool is_impossible() const { return is_impossible_; }

  // Whether variable t can break its limit. Those that cannot are left out of every problem.
  bool binds(int t) const { return limit_[t] < kCertainLimit; }

  // How many variables can break their limits.
  int binding_count() const {
    int count = 0;
    for (int t = 0; t < size_; ++t) {
      if (binds(t)) ++count;
    }
    return count;
  }

  bool are_correlated(int i, int j) const { return corr_(i, j) != 0; }

  // Writes the standard problem of some variables, in their order.
  void extract(const std::vector<int>& members, Standard& problem) const {
    const int size = static_cast<int>(members.size());
    problem.limit.resize(size);
    problem.width.resize(size);
    problem.corr.zero(size);
    for (int a = 0; a < size; ++a) {
      const int i = members[a];
      problem.limit[a] = limit_[i];
      problem.width[a] = width_[i];
      for (int b = 0; b < size; ++b) {
        const int j = members[b];
        problem.corr(a, b) = corr_(i, j) * sign_[i] * sign_[j];
      }
    }
  }

  // Writes the row's derivatives by index, cov and width, given those of its whole standard problem.
  void write_gradient(double logp, const Gradient& gradient, const OrthantResults& results) const {
    double* const d_index = results.d_index + number_ * size_;
    double* const d_cov = results.d_cov + number_ * size_ * size_;
    if (results.d_width != nullptr) {
      double* const d_width = results.d_width + number_ * size_;
      for (int i = 0; i < size_; ++i) d_width[i] = is_impossible_ ? std::nan("") : gradient.width[i] / sd_[i];
    }
    if (is_impossible_) {
      std::fill_n(d_index, size_, std::nan(""));
      std::fill_n(d_cov, size_ * size_, std::nan(""));
      return;
    }
    require(logp > kLowestLogpWithGradient, "The log probability of row ", number_, " is ", logp,
            ", so low that rounding leaves nothing of its gradient. Check the units of index and cov.");
    for (int i = 0; i < size_; ++i) {
      d_index[i] = gradient.limit[i] * sign_[i] / sd_[i];
      write_row_of_d_cov(i, gradient, d_cov + i * size_);
    }
  }

  [[noreturn]] void refuse_singular() const {
    refuse(cov_name(), " is not positive definite: it has a negative eigenvalue, or one that rounding cannot tell ",
           "from zero. Drop variables that the others determine.");
  }

 private:
  // These are in standard deviations.
  static constexpr double kLowestLimit = -1e6;      // a lower one is taken for a mistake of units
  static constexpr double kCertainLimit = 1e15;     // from here on, a variable is dropped
  static constexpr double kIdleLowerLimit = -1e12;  // below it, a lower limit is dropped
  static constexpr double kLeastWidth = 1e-250;     // its reciprocal, summed over the points, must not overflow

  static constexpr double kMostAsymmetry = 1e-6;  // on the scale of correlations; single precision stays within it
  static constexpr double kLowestLogpWithGradient = -1e12;  // rounding costs the gradient a share of 1e-16 |log P|

  // What messages call the row's covariance matrix.
  std::string cov_name() const { return orthants_.shared_cov ? "cov" : "cov[" + std::to_string(number_) + "]"; }

  void read_limit(int t) {
    const double index = orthants_.index[number_ * size_ + t];
    require(!std::isnan(index), "index is NaN in row ", number_, ", column ", t, ". Drop or fill it.");
    sign_[t] = orthants_.outcome[number_ * size_ + t] ? 1 : -1;
    limit_[t] = sign_[t] * index / sd_[t];
    if (sign_[t] * index == -kInfinity) is_impossible_ = true;
    require(limit_[t] >= kLowestLimit || std::isinf(index), "index is ", index, " in row ", number_, ", column ", t,
            ": over a million standard deviations against its outcome. Check its units, or use an infinity.");
  }

  // Sets variable t's width, which stays infinite if the lower limit that it gives is too remote to matter.
  void read_width(int t) {
    const double given = orthants_.width[number_ * size_ + t];
    require(given >= 0, "width is ", given, " in row ", number_, ", column ", t, ". It must be 0 or more.");
    if (given == kInfinity) return;
    if (given == 0 || std::isinf(orthants_.index[number_ * size_ + t])) {
      is_impossible_ = true;
      return;
    }
    const double width = given / sd_[t];
    const double lower_limit = limit_[t] - width;
    if (width == kInfinity || lower_limit < kIdleLowerLimit) return;
    require(lower_limit <= -kLowestLimit && binds(t), "The interval in row ", number_, ", column ", t,
            " has an end over a million standard deviations from the mean. Check its units.");
    require(width >= kLeastWidth, "The interval in row ", number_, ", column ", t,
            " is under 1e-250 standard deviations wide. Check its units.");
    width_[t] = width;
  }

  // Sets `sd_` and `corr_`, and throws unless the matrix is finite, symmetric and positive definite.
  void read_covariance() {
    const double* cov = orthants_.cov + (orthants_.shared_cov ? 0 : number_ * size_ * size_);
    for (int k = 0; k < size_ * size_; ++k) {
      if (std::isfinite(cov[k])) continue;
      refuse(cov_name(), " must be finite, but has ", cov[k], " at (", k / size_, ", ", k % size_, ").");
    }
    sd_.resize(size_);
    corr_.zero(size_);
    for (int i = 0; i < size_; ++i) {
      const double variance = cov[i * size_ + i];
      if (variance <= 0) refuse(cov_name(), " is not positive definite: variance ", i, " is ", variance, ".");
      sd_[i] = std::sqrt(variance);
      corr_(i, i) = 1;
      for (int j = 0; j < i; ++j) corr_.set_pair(i, j, checked_correlation(cov, i, j));
    }
    if (!factorise(corr_, size_, unused_factor_)) refuse_singular();
  }

  // The mean of the correlations that the entries (i, j) and (j, i) give. Throws if they differ.
  double checked_correlation(const double* cov, int i, int j) const {
    const double lower = cov[i * size_ + j] / (sd_[i] * sd_[j]);
    const double upper = cov[j * size_ + i] / (sd_[i] * sd_[j]);
    if (std::abs(lower - upper) > kMostAsymmetry) {
      refuse(cov_name(), " is not symmetric: (", i, ", ", j, ") is ", cov[i * size_ + j], " but (", j, ", ", i, ") is ",
             cov[j * size_ + i], ". Pass the covariance matrix, not a factor or a triangle of it.");
    }
    return (lower + upper) / 2;
  }

  // Writes the derivatives by row i of cov. The variance v acts through the variable's limit, width and correlations,
  // each of which is some q = q0 / sqrt(v). So d/dv is -sum(q d/dq) / (2 v).
  void write_row_of_d_cov(int i, const Gradient& gradient, double* d_cov) const {
    double half_sum = binds(i) ? gradient.limit[i] * limit_[i] / 2 : 0;
    if (width_[i] < kInfinity) half_sum += gradient.width[i] * width_[i] / 2;
    for (int j = 0; j < size_; ++j) {
      if (j == i) continue;
      const double half_by_corr = gradient.corr(i, j) * sign_[i] * sign_[j];
      d_cov[j] = half_by_corr / (sd_[i] * sd_[j]);
      half_sum += half_by_corr * corr_(i, j);
    }
    d_cov[i] = -half_sum / (sd_[i] * sd_[i]);
  }

  const Orthants& orthants_;
  int size_;
  Index number_ = -1;
  bool is_impossible_ = false;
  std::vector<double> limit_;
  std::vector<double> width_;
  std::vector<double> sd_;
  std::vector<double> sign_;
  Square corr_;           // without the signs, so that rows with one covariance matrix can share it
  Square unused_factor_;  // of the test that `corr_` is positive definite
};

}  // namespace hsd::orthant
