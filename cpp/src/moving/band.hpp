// The correlations of a person's MA(1) errors, and the results that the methods for them share.
#pragma once

#include "../sequence/person.hpp"

namespace hsd::moving {

using sequence::Person;

// The tridiagonal correlation matrix S of a person's MA(1) errors, each signed by its row's outcome.
class Band {
 public:
  // `correlation` is that of the errors of neighbouring periods.
  Band(Index longest, double correlation)
      : r(correlation), link(longest + 1), precision(longest), precision_given_past_(longest) {}

  // Takes up a person, with gap[t] periods from her row t - 1 to her row t.
  void read(const Person& person, const std::int64_t* gap) {
    size = person.size;
    link[0] = 0;
    for (Index t = 1; t < size; ++t) link[t] = gap[t] == 1 ? person.sign[t] * person.sign[t - 1] : 0;
    link[size] = 0;
    condition_on_past(person);
    condition_on_future();
  }

  // S's element (t - 1, t).
  double off_diagonal(Index t) const { return r * link[t]; }

  // Element t of S x.
  double times(const double* x, Index t) const {
    const double from_before = t > 0 ? off_diagonal(t) * x[t - 1] : 0;
    const double from_after = t + 1 < size ? off_diagonal(t + 1) * x[t + 1] : 0;
    return x[t] + from_before + from_after;
  }

  // Whether the random effect moves any row.
  bool has_effect() const { return curvature > 1; }

  const double r;
  Index size = 0;
  std::vector<double> link;       // 1 or -1 where row t follows row t - 1 at once, and otherwise 0, as at both ends
  std::vector<double> precision;  // the diagonal of the inverse of S
  double canonical = 0;           // the largest canonical correlation between a past and its future
  double curvature = 1;           // 1 + slope'S^-1 slope, which bounds minus the log integrand's second derivative by a

 private:
  // Factors S from its first row on, which gives each row's precision given the earlier ones, and the curvature.
  void condition_on_past(const Person& person) {
    curvature = 1;
    double innovation = 0;  // the part of a row's slope that the earlier slopes do not predict
    double last_precision = 0;
    for (Index t = 0; t < size; ++t) {
      const double correlation = off_diagonal(t);
      innovation = person.slope[t] - correlation * last_precision * innovation;
      last_precision = 1 / (1 - correlation * correlation * last_precision);
      precision_given_past_[t] = last_precision;
      curvature += innovation * innovation * last_precision;
    }
  }

  // Factors S from its last row back, which gives `precision` and `canonical`.
  void condition_on_future() {
    double largest_square = 0;
    double next_precision = 0;  // of row t + 1, given the rows after it
    for (Index t = size - 1; t >= 0; --t) {
      const double explained = off_diagonal(t + 1) * off_diagonal(t + 1) * next_precision;  // by the later rows
      const double squared_canonical = explained * precision_given_past_[t];
      largest_square = std::max(largest_square, squared_canonical);
      precision[t] = precision_given_past_[t] / (1 - squared_canonical);
      next_precision = 1 / (1 - explained);
    }
    canonical = std::sqrt(largest_square);
  }

  std::vector<double> precision_given_past_;
};

// One person's log probability, and its derivatives by the correlation and by each row's level, slope and width.
struct LogProbability {
  explicit LogProbability(Index longest) : d_level(longest), d_slope(longest), d_width(longest) {}

  // Sets the value, and all derivatives of a person with `size` rows, to one number.
  void fill(Index size, double number) {
    value = number;
    d_r = number;
    std::fill_n(d_level.begin(), size, number);
    std::fill_n(d_slope.begin(), size, number);
    std::fill_n(d_width.begin(), size, number);
  }

  double value = 0;
  double d_r = 0;
  std::vector<double> d_level;
  std::vector<double> d_slope;
  std::vector<double> d_width;
};

}  // namespace hsd::moving
