// The probability as a power series in the correlation, which needs few terms if that is moderate. Values of a lie in
// lanes.
//
// Let F_t(z) be row t's probability on its own. The derivative of P by the correlation of two rows is that by both of
// their levels (Plackett), so P is the sum over all k of the product over t of r_t^k_t / k_t! F_t^(k_t + k_(t+1)). A
// period is one product with the Hankel matrix of F_t's derivatives, and terms fall as the canonical correlation.
// They have both signs, so far in the tails the series converges late or cancels: it then says so.
#pragma once

#include "band.hpp"

namespace hsd::moving {

class Tetrachoric {
 public:
  static constexpr int kMaxTerms = 56;

  // `depth` is minus the log of the tolerance.
  Tetrachoric(const Person& person, const Band& band, double depth);

  // False if it cannot reach the tolerance, or not quickly.
  bool integrate(Terms& terms);

 private:
  bool is_interval(Index t) const { return person_.width[t] > 0 && person_.width[t] < kInfinity; }
  int count(Index t) const { return band_.link[t] == 0 ? 1 : terms_; }  // of terms between t - 1 and t
  const double* weights(Index t) const { return weights_[band_.link[t] < 0]; }
  double deepest(double a) const;
  double attempt(double centre, double ratio);
  Vec add(Vec a, Vec factor);
  void differentiate_row(Index t, Vec z);
  Vec forward();
  Vec backward(Vec a, Vec weight);

  // What a row keeps: F's derivatives, those of the top of an interval alone, and the sums over all earlier k.
  Vec* derivatives(Index t) { return &kept_[5 * t * terms_]; }
  Vec* top(Index t) { return derivatives(t) + 2 * terms_; }
  Vec* after(Index t) { return derivatives(t) + 4 * terms_; }

  struct Row {
    Vec scale, by_level, by_slope, by_width;
  };

  const Person& person_;
  const Band& band_;
  const double depth_;
  const double certain_;          // a level at which even the most rows fail too seldom to matter
  double weights_[2][kMaxTerms];  // r^k / k!, and the same of -r
  int terms_ = 0;
  double next_[3] = {};  // from each of the last terms, its part of the estimate of those left out
  double rounding_ = 0;  // relative to the size of a term
  Buffer<Vec> kept_;
  Buffer<Row> rows_;
  Vec mantissa_, value_, error_, by_r_;  // the sums are in units of exp(reference_)
  double reference_ = 0;
};

}  // namespace hsd::moving
