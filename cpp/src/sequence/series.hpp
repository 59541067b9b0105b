// The probability that an AR(1) keeps within its bounds, by a filter in the basis of Hermite polynomials, where a
// moderate correlation needs few terms. Values of the effect a lie in lanes.
//
// The filter holds the density of the current error, jointly with the outcomes so far, as phi(u) sum_k c_k h_k(u),
// where h_k are the orthonormal Hermite polynomials. Each error is signed by its outcome, so that it must exceed its
// cut.
//
//   A step of the AR(1) multiplies c_k by r^k (Mehler's formula).
//   A cut at c multiplies the coefficients by the matrix M_jk, the integral of h_j h_k phi beyond c.
//   An interval multiplies them by the difference of two such matrices.
//
// After the last row the probability is c_0. With p_k = h_k' = sqrt(k) h_(k-1), and everything evaluated at c,
//
//   M_jk = phi (p_j h_k - p_k h_j) / (j - k)  for j != k,
//   M_kk = M_(k-1)(k-1) + phi h_k h_(k-1) / sqrt(k),    M_00 = Phi(-c).
//
// Terms have both signs, so far in the tails the series converges late or cancels. It then says so, and another method
// takes over.
#pragma once

#include "conditional.hpp"

namespace hsd::sequence {

// The Conditional method that the head of this file describes.
class HermiteSeries final : public Conditional {
 public:
  static constexpr int kMaxTerms = 32;
  static constexpr int kTermGrain = 4;  // the number of terms is a multiple of this, for which loops are unrolled

  HermiteSeries(const Person& person, const Chain& chain, Index longest)
      : Conditional(longest), person_(person), chain_(chain) {}

  bool read(double centre, double depth) override;
  bool run(Vec a, Vec depth) override;
  void differentiate_twice(Vec* pairs) override;

  // The depth that one more grain of terms gains, within a limit for weak correlations.
  double depth_increment() const override { return std::min(kTermGrain * depth_per_term_, 8.0); }

 private:
  static constexpr int kTermsInEstimate = 3;  // the last so many terms estimate those that are left out

  // The arrays that each row keeps, all of length `terms_`.
  enum Array {
    kValues,    // h_k at the cut
    kSlopes,    // p_k at the cut
    kDiagonal,  // M_kk
    kFiltered,  // the coefficients just after the row's bounds, times the row's scale
    kFuture,    // the derivatives of log P by those coefficients, as they were before scaling
    kArrays,
  };
  Vec* array(Index t, Array which) { return &arrays_[(t * kArrays + which) * terms_]; }
  const Vec* array(Index t, Array which) const { return &arrays_[(t * kArrays + which) * terms_]; }

  // An interval keeps kValues and kSlopes at its top too.
  Vec* top_array(Index t, Array which) { return &top_arrays_[(2 * t + which) * terms_]; }
  const Vec* top_array(Index t, Array which) const { return &top_arrays_[(2 * t + which) * terms_]; }

  // r^k for the step into row t, with r signed by the outcomes on the step's two sides.
  const double* powers(Index t) const { return &powers_[t * terms_]; }

  double term_ratio(double a) const;
  void fill_powers();
  template <bool kIsInterval>
  void fill_matrix(Index t, Vec z);
  void times_matrix(Index t, const Vec* input, int inputs, Vec* output, int outputs) const;
  Vec forward(Vec a);
  void backward();
  Vec step_back(Index t, int inputs);
  Vec density_at_top(Index t, int inputs) const;

  const Person& person_;
  const Chain& chain_;

  // For the current person.
  double centre_ = 0;             // her likely effect
  double depth_per_term_ = 0;     // terms fall as exp(-depth_per_term_ k)
  double interval_rounding_ = 0;  // the relative error from subtracting the two matrices of her intervals

  // For the last run.
  int terms_ = 0;
  double remainder_weights_[kTermsInEstimate] = {};  // of the last term, the one before, ... in the estimated remainder
  Buffer<> powers_;
  Buffer<Vec> arrays_;
  Buffer<Vec> top_arrays_;
  Buffer<Vec> density_;      // phi at the cut, by row
  Buffer<Vec> top_density_;  // phi at the top, by row
  Buffer<Vec> scale_;        // by row, the power of 2 that brings c_0 near 1
  Buffer<Vec> cut_weight_;   // by row, the derivative of log P by a mass that sits on the cut, times phi there
  Vec mantissa_{};           // P times all scales
};

}  // namespace hsd::sequence
