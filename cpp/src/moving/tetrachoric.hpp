// The probability of a sequence with MA(1) errors as a power series in their correlation, which needs few terms if that
// is moderate. Values of the effect a lie in lanes.
//
// Let F_t(z) be row t's probability on its own, at the level z. The derivative of P by the correlation of two rows is
// that by both of their levels (Plackett). So with r_t the correlation of rows t - 1 and t, Taylor's series is
//
//   P = the sum over all k_1, k_2, ... of prod_t r_t^k_t / k_t! F_t^(k_t + k_(t+1)).
//
// A period is one product with the Hankel matrix of F_t's derivatives, and terms fall as the canonical correlation.
// They have both signs, so far in the tails the series converges late or cancels: it then says so.
#pragma once

#include "band.hpp"

namespace hsd::moving {

// Integrates the series at the head of this file over the effect, by a trapezoid rule.
class Tetrachoric {
 public:
  static constexpr int kMaxTerms = 56;
  static constexpr int kTermGrain = 4;  // the number of terms is a multiple of this, for which loops are unrolled

  // `depth` is minus the log of the tolerance.
  Tetrachoric(const Person& person, const Band& band, double depth);

  // Sets the current person's log probability and its derivatives. False if the series cannot reach the tolerance, or
  // not quickly.
  bool integrate(LogProbability& result);

 private:
  static constexpr int kTermsInEstimate = 3;  // the last so many terms estimate those that are left out
  static constexpr int kArraysInRow = 5;      // of length `terms_`; see `derivatives` and the two after it

  struct Row {
    Vec scale;  // the power of 2 that brings the first of its partial sums near 1

    // Sums over the nodes of the integrand's derivatives, in units of exp(reference_).
    Vec by_level;
    Vec by_slope;
    Vec by_width;
  };

  // How many values k_t takes: 1 if rows t - 1 and t are not correlated.
  int term_count(Index t) const { return band_.link[t] == 0 ? 1 : terms_; }

  // r_t^k / k!, by k.
  const double* taylor_weights(Index t) const { return band_.link[t] < 0 ? weights_of_minus_r_ : weights_of_r_; }

  // F_t and its derivatives, by order.
  Vec* derivatives(Index t) { return &arrays_[kArraysInRow * t * terms_]; }

  // For an interval, dF_t / d width and its derivatives by the level.
  Vec* top_derivatives(Index t) { return derivatives(t) + 2 * terms_; }

  // For each k_(t+1), the sum over all earlier k of the product over the rows up to t, times their scales.
  Vec* partial_sums(Index t) { return derivatives(t) + 4 * terms_; }

  double farthest_interval(double a) const;
  double attempt(double centre, double term_ratio);
  bool walk(double centre);
  Vec add(Vec a, Vec factor);
  bool some_bound_matters(Vec a) const;
  void move_reference(double reference);
  void fill_derivatives(Index t, Vec z);
  Vec forward();
  Vec backward(Vec a, Vec weight);
  Vec differentiate_by_width(Index t, const Vec* past, const Vec* future);
  void write(LogProbability& result) const;

  const Person& person_;
  const Band& band_;
  const double depth_;
  const double certain_level_;  // a level at which even the most rows fail too seldom to matter
  double weights_of_r_[kMaxTerms];
  double weights_of_minus_r_[kMaxTerms];

  // For the current attempt.
  double rounding_ = 0;  // relative to the size of a term
  int terms_ = 0;
  double remainder_weights_[kTermsInEstimate] = {};  // of the last term, the one before, ... in the estimated remainder
  Buffer<Vec> arrays_;
  Buffer<Row> rows_;
  Vec mantissa_{};  // the probability at the last nodes, times all rows' scales

  // Sums over the nodes, in units of exp(reference_).
  double reference_ = 0;
  Vec total_{};  // of the integrand
  Vec error_{};  // of its estimated error
  Vec by_r_{};   // of its derivative by the correlation
};

}  // namespace hsd::moving
