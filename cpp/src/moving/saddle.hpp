// The saddle point of the probability that x ~ N(z, S) has 0 <= x_t <= width_t for all t.
//
// Tilting the normal by exp(tilt'x) moves its mean to z + S tilt. At the saddle point, that is also the mean of the
// densities exp(-tilt_t x_t) on the intervals:
//
//   z_t + (S tilt)_t = 1 / tilt_t - width_t / (exp(tilt_t width_t) - 1).
#pragma once

#include "band.hpp"

namespace hsd::moving {

// Solves the equations at the head of this file, for the matrix S in a Band.
class Saddle {
 public:
  Saddle(const Band& band, Index longest) : tilt(longest), mean(longest), band_(band), rows_(longest) {}

  // Sets `tilt` and `mean` by Newton's method, halving each move until it lowers the squared residuals. False if that
  // fails, which takes levels so far out that rounding hides the residuals.
  bool find(const double* z, const double* width) {
    constexpr double kSmallDecrement = 1e-3;  // any tilt gives the right probability, so a rough one will do
    constexpr double kShortestMove = 1e-12;
    const Index size = band_.size;
    const Index max_rounds = 200 + 2 * size;
    for (Index t = 0; t < size; ++t) {
      rows_[t].lone_level = z[t];
      rows_[t].move = 0;
    }
    double squares = evaluate(0, z, width);
    for (Index round = 0; round < max_rounds; ++round) {
      if (find_move() < kSmallDecrement) return true;
      double length = 1;
      while (true) {
        const double new_squares = evaluate(length, z, width);
        if (new_squares < squares) {
          squares = new_squares;
          break;
        }
        length /= 2;
        if (length < kShortestMove) return false;
      }
      for (Index t = 0; t < size; ++t) rows_[t].lone_level += length * rows_[t].move;
    }
    return false;
  }

  std::vector<double> tilt;
  std::vector<double> mean;  // z + S tilt

 private:
  struct Row {
    // The unknown: the level at which a row on its own would have about this tilt. Unlike the tilt of a half-line it
    // has no bound, and the equations are nearly piecewise linear in it.
    double lone_level;
    double move;       // Newton's step in that level
    double tilt_fall;  // minus the derivative of the tilt by that level
    double residual;   // the mean of the density exp(-tilt x) on the row's interval, less `mean`
    double variance;   // of that density
    double ratio;      // work space of Thomas's algorithm
  };

  struct Tilt {
    double value;
    double fall;  // minus its derivative by the level
  };

  struct Moments {
    double mean;
    double variance;
  };

  // The saddle point of a half-line on its own at the level z: the positive root of tilt (z + tilt) = 1.
  static Tilt half_line_tilt(double z) {
    const double root = std::sqrt(z * z + 4);
    const double value = z > 0 ? 2 / (root + z) : (root - z) / 2;  // the form that does not cancel
    return {value, value / root};
  }

  // About the saddle point of a row on its own: the push from its cut, less that from its top.
  static Tilt lone_tilt(double level, double width) {
    const Tilt from_cut = half_line_tilt(level);
    if (width == kInfinity) return from_cut;
    const Tilt from_top = half_line_tilt(width - level);
    return {from_cut.value - from_top.value, from_cut.fall + from_top.fall};
  }

  // The mean and variance of the density that is proportional to exp(-rate x) on [0, width].
  static Moments truncated_exponential(double rate, double width) {
    constexpr double kNearlyFlat = 0.01;  // below this fall across the interval the closed form cancels
    constexpr double kTopUnfelt = 50;     // from this fall on, the top is lost in rounding
    const double fall = rate * width;
    if (std::abs(fall) < kNearlyFlat) return {width * (0.5 - fall / 12 + fall * fall * fall / 720), width * width / 12};
    const double inverse = 1 / rate;
    if (!(fall < kTopUnfelt)) return {inverse, inverse * inverse};
    const double from_top = width / std::expm1(fall);
    return {inverse - from_top, inverse * inverse - from_top * (from_top + width)};
  }

  // Sets the tilts, means and residuals at `length` times the move, and returns the sum of the squared residuals.
  double evaluate(double length, const double* z, const double* width) {
    for (Index t = 0; t < band_.size; ++t) {
      Row& row = rows_[t];
      const Tilt row_tilt = lone_tilt(row.lone_level + length * row.move, width[t]);
      const Moments moments = truncated_exponential(row_tilt.value, width[t]);
      tilt[t] = row_tilt.value;
      row.tilt_fall = row_tilt.fall;
      row.residual = moments.mean;
      row.variance = moments.variance;
    }
    double squares = 0;
    for (Index t = 0; t < band_.size; ++t) {
      mean[t] = z[t] + band_.times(tilt.data(), t);
      rows_[t].residual -= mean[t];
      squares += rows_[t].residual * rows_[t].residual;
    }
    return squares;
  }

  // Sets Newton's move, and returns Newton's decrement. The move in the tilts solves (S + variances) move = residuals,
  // by Thomas's algorithm, and is then restated in the levels.
  double find_move() {
    double ratio = 0;
    double value = 0;
    double decrement = 0;
    for (Index t = 0; t < band_.size; ++t) {
      Row& row = rows_[t];
      const double inverse_pivot = 1 / (1 + row.variance - band_.off_diagonal(t) * ratio);
      const double eliminated = row.residual - band_.off_diagonal(t) * value;
      ratio = band_.off_diagonal(t + 1) * inverse_pivot;
      value = eliminated * inverse_pivot;
      row.ratio = ratio;
      row.move = value;
      decrement += eliminated * value;
    }
    double tilt_move = 0;
    for (Index t = band_.size - 1; t >= 0; --t) {
      Row& row = rows_[t];
      tilt_move = row.move - row.ratio * tilt_move;
      row.move = -tilt_move / row.tilt_fall;
    }
    return decrement;
  }

  const Band& band_;
  std::vector<Row> rows_;
};

}  // namespace hsd::moving
