// The filter in the basis of Hermite polynomials, where a moderate correlation needs few terms. Values of a lie in
// lanes.
//
// By Mehler's formula a step of the AR(1) multiplies the coefficient of h_k, the orthonormal Hermite polynomial, by
// r^k. A cut at c multiplies the coefficients by M_jk, the integral of h_j h_k phi beyond c, which has a closed form.
// An interval multiplies them by the difference of two such matrices.
// Terms have both signs, so far in the tails the series converges late or cancels: it then says so, and panels take
// over.
#pragma once

#include "chain.hpp"

namespace hsd::sequence {

class Series {
 public:
  static constexpr int kMaxTerms = 64;

  Series(const Person& person, const Chain& chain);

  // Integrates over a from `centre` outward, or takes a = 0 if `step` is 0. `terms` is a multiple of 4. Returns the
  // estimated error of truncation and rounding in logp, which is NaN or infinite if the series is of no use.
  double integrate(double centre, double step, double depth, int terms);

  double logp = 0, d_rho = 0;
  double d_index(Index t) const { return person_.sign[t] * sum(by_level_[t]) / total_; }
  double d_loading(Index t) const { return person_.sign[t] * sum(by_slope_[t]) / total_; }
  double d_width(Index t) const { return bounded(t) ? sum(by_width_[t]) / total_ : 0; }

 private:
  bool bounded(Index t) const { return person_.width[t] < kInfinity; }
  double term_ratio(double a) const;
  Vec add(Vec a, Vec factor);
  Vec forward(Vec a);
  void backward(Vec a, Vec weight);
  template <bool kBounded>
  void prepare(Index t, Vec z);
  Vec at_top(Index t, const Vec* ahead, int inputs) const;
  void cut(Index t, const Vec* input, int inputs, Vec* output, int outputs) const;
  void rescale(double reference);

  // What a period keeps from the forward pass: arrays of `terms_`, and two factors.
  enum Part { kHermite, kLower, kDiagonal, kAfter, kParts };
  Vec* part(Index t, Part which) { return &kept_[(t * kParts + which) * terms_]; }
  const Vec* part(Index t, Part which) const { return &kept_[(t * kParts + which) * terms_]; }
  // The top of an interval keeps the first two of those.
  Vec* top(Index t, Part which) { return &tops_[(2 * t + which) * terms_]; }
  const Vec* top(Index t, Part which) const { return &tops_[(2 * t + which) * terms_]; }

  const Person& person_;
  const Chain& chain_;
  int terms_ = 0;
  double next_[3] = {};  // from each of the last terms, its part of the estimate of those left out
  Buffer<Vec> kept_, density_, scale_, by_level_, by_slope_;
  Buffer<Vec> tops_, top_density_, by_width_;
  double rounding_ = 0;                    // relative to the size of a term
  Buffer<> powers_;                        // r^k for each step, with r signed by the outcomes on its two sides
  Vec mantissa_, value_, error_, by_rho_;  // the sums are in units of exp(reference_)
  double reference_ = 0, total_ = 0;
};

}  // namespace hsd::sequence
