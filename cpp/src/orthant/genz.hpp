// Genz's integral over a randomly shifted lattice.
#pragma once

#include <cstdint>

#include "pack.hpp"
#include "standard.hpp"

namespace hsd::orthant {

struct Lattice;

struct Sampling {
  std::int64_t points;  // over all shifts; the nearest lattice is used
  int shifts;           // 2, 4 or 8
  std::uint64_t key;    // chooses the shifts
};

// Mixes two keys into one.
std::uint64_t mix(std::uint64_t a, std::uint64_t b);

// The most points that one lattice has.
std::int64_t largest_lattice();

// Holds the working memory, so that one object serves many problems on one thread.
class Genz {
 public:
  // The variables are integrated in the order that they have. False if the correlations are singular.
  bool prepare(const Standard& problem, const std::vector<double>& tilt);

  Estimate integrate(const Sampling& sampling, bool with_gradient);

  // Of the last estimate, which must have been made with_gradient.
  void gradient(Gradient& result) const;

 private:
  struct Variable {
    Pack position;      // on the lattice, in the mantissa of a number in (2, 4)
    Pack draw;          // z - tilt
    Pack mills, slope;  // the derivatives of log Phi and of the draw in the truncation point
    Pack adjoint;       // the derivative of the weight in the truncation point
    std::uint64_t step;
    double limit, offset, tilt;
    double width;  // of the draw
  };

  // What a variable of finite width has besides.
  struct LowerEnd {
    Pack mills, slope;  // the derivatives of the log probability and of minus the draw in the width
    Vec moment;         // the sum of the derivatives of the weights in the width
  };

  void start(const Lattice& lattice, int shifts, std::uint64_t key);
  template <bool kInLogs, bool kGradient, bool kBounded>
  void run(const Sampling& sampling);
  template <bool kGradient>
  Pack quick_weights();
  template <bool kGradient>
  Pack quick_bounded_weights();
  Pack tilted(const Pack& weight);
  Pack log_weights(bool with_gradient);
  Pack log_bounded_factor(int t, const Pack& point, const Pack& u, bool with_gradient);
  Pack truncation_point(int t) const;
  template <bool kBounded>
  void reverse_sweep(const Pack& weight);
  void rescale(double log_scale);

  int size_ = 0;
  Square factor_, loading_;  // the truncation point of variable t is offset - sum(loading(t, s) draw[s], s < t)
  Buffer<Variable> variables_;
  Buffer<LowerEnd> lower_ends_;  // empty for an orthant
  QuickInterval first_interval_;
  Buffer<Vec> moments_;  // row t of a triangle: the sums of adjoint[t] draw[s] for s < t, then of adjoint[t]
  Pack totals_;          // of the weights, in units of exp(log_scale_)
  Vec largest_exponent_;
  double log_scale_ = 0, first_cdf_ = 0, first_mills_ = 0, first_log_cdf_ = 0, total_ = 0, count_ = 0;
  double first_lower_ = 0, narrowest_ = 0;
};

}  // namespace hsd::orthant
