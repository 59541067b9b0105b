// The tridiagonal correlation matrix S of a person's MA(1) errors, each signed by its row's outcome.
#pragma once

#include "../sequence/person.hpp"

namespace hsd::moving {

using sequence::Person;

struct Band {
  Band(Index longest, double correlation) : r(correlation), link(longest + 1), precision(longest), before_(longest) {}

  void read(const Person& person, const std::int64_t* gap) {
    size = person.size, link[0] = link[size] = 0, curvature = 1;
    double innovation = 0, inverse = 0;
    for (Index t = 0; t < size; ++t) {
      if (t > 0) link[t] = gap[t] == 1 ? person.sign[t] * person.sign[t - 1] : 0;
      innovation = person.slope[t] - at(t) * inverse * innovation;
      before_[t] = inverse = 1 / (1 - at(t) * at(t) * inverse);
      curvature += innovation * innovation * inverse;
    }
    double square = 0, after = 0;
    for (Index t = size - 1; t >= 0; --t) {
      const double explained = at(t + 1) * at(t + 1) * after;
      square = std::max(square, explained * before_[t]);
      precision[t] = before_[t] / (1 - explained * before_[t]), after = 1 / (1 - explained);
    }
    canonical = std::sqrt(square);
  }

  // The element between t - 1 and t.
  double at(Index t) const { return r * link[t]; }

  // Element t of S x.
  double times(const double* x, Index t) const {
    return x[t] + (t > 0 ? at(t) * x[t - 1] : 0) + (t + 1 < size ? at(t + 1) * x[t + 1] : 0);
  }

  const double r;
  Index size = 0;
  std::vector<double> link;       // 1 or -1 where row t follows t - 1 at once, and otherwise 0
  std::vector<double> precision;  // the diagonal of the inverse of S
  double canonical = 0;           // the largest correlation between a past and its future
  double curvature = 1;           // a bound on minus the second derivative by a of the log integrand

 private:
  std::vector<double> before_;  // a row's precision given the earlier ones
};

// One person's log probability and its derivatives, by the signed levels and slopes of her rows.
struct Terms {
  explicit Terms(Index longest) : d_level(longest), d_slope(longest), d_width(longest) {}

  void fill(Index size, double value) {
    logp = d_r = value;
    for (Index t = 0; t < size; ++t) d_level[t] = d_slope[t] = d_width[t] = value;
  }

  double logp = 0, d_r = 0;
  std::vector<double> d_level, d_slope, d_width;
};

}  // namespace hsd::moving
