// The filter in the basis of Hermite polynomials, where a moderate correlation needs few terms. Values of a lie in
// lanes.
//
// By Mehler's formula a step of the AR(1) multiplies the coefficient of h_k, the orthonormal Hermite polynomial, by
// r^k. A cut at c multiplies the coefficients by M_jk, the integral of h_j h_k phi beyond c, which has a closed form.
// An interval multiplies them by the difference of two such matrices.
// Terms have both signs, so far in the tails the series converges late or cancels: it then says so, and another
// method takes over.
#pragma once

#include "conditional.hpp"

namespace hsd::sequence {

class Series final : public Conditional {
 public:
  static constexpr int kMaxTerms = 32;

  Series(const Person& person, const Chain& chain, Index longest)
      : Conditional(longest), person_(person), chain_(chain) {}

  bool read(double centre, double depth) override;
  bool run(Vec a, Vec depth) override;
  void differentiate_twice(Vec* pairs) override;
  double rung() const override { return std::min(4 * fall_, 8.0); }

 private:
  bool bounded(Index t) const { return person_.width[t] < kInfinity; }
  double term_ratio(double a) const;
  Vec forward(Vec a);
  void backward();
  template <bool kBounded>
  void prepare(Index t, Vec z);
  Vec at_top(Index t, const Vec* ahead, int inputs) const;
  void cut(Index t, const Vec* input, int inputs, Vec* output, int outputs) const;

  // What a period keeps from the passes: arrays of `terms_`, and two factors.
  enum Part { kHermite, kLower, kDiagonal, kAfter, kAhead, kParts };
  Vec* part(Index t, Part which) { return &kept_[(t * kParts + which) * terms_]; }
  const Vec* part(Index t, Part which) const { return &kept_[(t * kParts + which) * terms_]; }
  // The top of an interval keeps the first two of those.
  Vec* top(Index t, Part which) { return &tops_[(2 * t + which) * terms_]; }
  const Vec* top(Index t, Part which) const { return &tops_[(2 * t + which) * terms_]; }

  const Person& person_;
  const Chain& chain_;
  double centre_ = 0, fall_ = 0;  // terms fall as exp(-fall k)
  int terms_ = 0;
  double next_[3] = {};  // from each of the last terms, its part of the estimate of those left out
  Buffer<Vec> kept_, density_, scale_, futures_, tops_, top_density_;
  double lost_ = 0;  // to the difference between an interval's two matrices
  Buffer<> powers_;  // r^k for each step, with r signed by the outcomes on its two sides
  Vec mantissa_{};
};

}  // namespace hsd::sequence
