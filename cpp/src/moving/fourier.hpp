// The probability that MA(1) errors lie in their intervals, for any correlation and far into the tails. Frequencies lie
// in lanes.
//
// The errors are no Markov chain, but their characteristic function exp(-k'S k / 2) is one, since S is tridiagonal.
// Tilt to the saddle point, and put y = x - mean, so that P = exp(-tilt'S tilt / 2) E prod f_t(y_t), with y ~ N(0, S)
// and f_t = exp(-tilt_t y) on row t's interval. There nothing cancels, and only |y| < reach matters. On that range f_t
// is a Fourier series in the frequencies (j + 1/2) pi / reach, so a period is one product with a matrix that everybody
// shares. Values at -k are the conjugates of those at k, and are left out.
#pragma once

#include "saddle.hpp"

namespace hsd::moving {

class Fourier {
 public:
  // `depth` is minus the log of the tolerance.
  Fourier(const Person& person, const Band& band, Index longest, double depth);

  // Sets the terms given the effect, but for `d_slope`. The log probability is NaN if it cannot be trusted.
  void run(double a, Terms& terms);

  struct Complex {
    Vec re, im;
  };

 private:
  struct Row {
    Index offset, count;  // of its vectors
    double top;           // the transform's derivative by the width is this times `edge_`
  };

  void lay_out();
  void tabulate(Index count);
  double transform(Index t);
  double forward();
  bool backward(Terms& terms);
  template <int kInputs>
  void transit(Index from, Index to, const Complex* input, Complex* output) const;
  Vec frequencies(Index v) const { return (lane_numbers() + (double(v * kLanes) + 0.5)) * spacing_; }

  const Person& person_;
  const Band& band_;
  const double depth_, reach_, spacing_;
  Saddle saddle_;
  std::vector<double> level_, width_;
  std::vector<Row> rows_;
  // By row: f's transform, its kernel at the top of the interval, and the message from earlier rows.
  Buffer<Complex> factor_, edge_, before_, work_;
  // exp(-k^2 / 4), and exp(-k^2 / 4 - r k l - l^2 / 4) plus and minus the same at -l, for real and imaginary parts.
  Buffer<Vec> end_;
  Buffer<Complex> table_;
};

}  // namespace hsd::moving
