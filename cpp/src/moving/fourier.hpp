// The probability that MA(1) errors lie in their intervals, for any correlation and far into the tails, at one value of
// the effect. Frequencies lie in lanes.
//
// The errors are no Markov chain, but their characteristic function exp(-k'S k / 2) is one, since S is tridiagonal.
// Tilt to the saddle point, and put y = x - mean (see saddle.hpp), so that
//
//   P = exp(-tilt'S tilt / 2) E prod_t f_t(y_t),    y ~ N(0, S),    f_t(y) = exp(-tilt_t y) on row t's interval.
//
// There nothing cancels, and only |y| < reach matters. On that range f_t is a Fourier series in the frequencies
// (j + 1/2) pi / reach, with coefficients c_t(k), and
//
//   E prod_t f_t(y_t) = the sum over all k_1, ..., k_T of exp(-k'S k / 2) prod_t c_t(k_t).
//
// So a period is one product with a matrix that everybody shares. Values at -k are the conjugates of those at k, and
// are left out.
#pragma once

#include "saddle.hpp"

namespace hsd::moving {

// A complex number in each lane.
struct Complex {
  Vec re;
  Vec im;
};

// The method that the head of this file describes.
class Fourier {
 public:
  // `depth` is minus the log of the tolerance.
  Fourier(const Person& person, const Band& band, Index longest, double depth);

  // Sets the current person's log probability given the effect a, and its derivatives but for `d_slope`. They are NaN
  // if they cannot be trusted.
  void run(double a, LogProbability& result);

 private:
  struct Row {
    Index offset;       // the place of its first Vec of frequencies among those of all rows
    Index count;        // how many such Vecs it has
    double top_height;  // the derivative of its coefficients by the width is this times `top_phases_`
  };

  // Sums over the frequencies of one row. The terms are those of the whole sum, with the other rows summed out.
  struct RowSums {
    Vec total;
    Vec sizes;     // of the terms
    Vec by_level;  // of the terms times s_t, where s = tilt + i k
    Vec by_link;   // of the terms times s_t s_(t+1)
    Vec by_width;  // of the terms with the phase at the top in place of the row's coefficient
  };

  // The frequencies in a row's Vec number v.
  Vec frequencies(Index v) const { return (lane_numbers() + (double(v * kLanes) + 0.5)) * spacing_; }

  bool read_rows(double a);
  void lay_out();
  void tabulate(Index count);
  double fill_coefficients(Index t);
  template <int kInputs>
  void transit(Index from, Index to, const Complex* input, Complex* output) const;
  double forward();
  RowSums sum_row(Index t, const Complex* future, Complex* sent) const;
  bool backward(LogProbability& result);

  const Person& person_;
  const Band& band_;
  const double depth_;
  const double reach_;    // the largest |y| that matters
  const double spacing_;  // of the frequencies
  Saddle saddle_;
  std::vector<double> level_;  // by row, given the effect
  std::vector<double> width_;
  std::vector<Row> rows_;

  // Over the frequencies of all rows.
  Buffer<Complex> coefficients_;  // c_t(k), up to a factor for each row
  Buffer<Complex> top_phases_;    // exp(-i k y) at the top of the row's interval
  Buffer<Complex> past_;          // the sum over the frequencies of all earlier rows

  // exp(-k'S k / 2) is a product of exp(-k^2 / 4) at each end of a run of linked rows, and of
  // K(k, l) = exp(-k^2 / 4 - r k l - l^2 / 4) between neighbours.
  Buffer<Vec> end_factor_;
  Buffer<Complex> table_;  // K(k, l) + K(k, -l), which carries real parts, and K(k, l) - K(k, -l) for imaginary ones
  Buffer<Complex> work_;   // four arrays over the frequencies of one row
};

}  // namespace hsd::moving
