// The saddle point of the probability that x ~ N(z, S) has 0 <= x_t <= width_t for all t.
//
// Tilting the normal by exp(tilt'x) moves its mean to z + S tilt. The saddle point makes that the mean of the densities
// exp(-tilt_t x_t) on the intervals.
#pragma once

#include "band.hpp"

namespace hsd::moving {

class Saddle {
 public:
  Saddle(const Band& band, Index longest) : tilt(longest), mean(longest), band_(band), rows_(longest) {}

  // Newton's method. False if it fails, which takes levels so far out that rounding hides the residual.
  bool find(const double* z, const double* width) {
    const Index size = band_.size;
    for (Index t = 0; t < size; ++t) rows_[t].place = z[t], rows_[t].move = 0;
    double residual = at(0, z, width);
    for (int round = 0; round < 200 + 2 * size; ++round) {
      const double decrement = solve();
      if (decrement < 1e-3) return true;
      double length = 1, next;
      while (!((next = at(length, z, width)) < residual)) {
        if ((length /= 2) < 1e-12) return false;
      }
      residual = next;
      for (Index t = 0; t < size; ++t) rows_[t].place += length * rows_[t].move;
    }
    return false;
  }

  std::vector<double> tilt, mean;

 private:
  // The unknown is `place`, the level at which a row on its own would have about this tilt. Unlike the tilt of a
  // half-line it has no bound, and the equations are nearly piecewise linear in it.
  struct Row {
    double place, move, slope;  // the last is minus the tilt's derivative by the place
    double residual, variance, ratio;
  };

  // The positive root of tilt (z + tilt) = 1. Adds minus its derivative to `slope`.
  static double push(double z, double& slope) {
    const double root = std::sqrt(z * z + 4), value = z > 0 ? 2 / (root + z) : (root - z) / 2;
    slope += value / root;
    return value;
  }

  // Sets everything at this length along the move, and returns the sum of squared residuals.
  double at(double length, const double* z, const double* width) {
    for (Index t = 0; t < band_.size; ++t) {
      Row& row = rows_[t];
      const double place = row.place + length * row.move, w = width[t];
      row.slope = 0;
      tilt[t] = push(place, row.slope) - (w < kInfinity ? push(w - place, row.slope) : 0);
      if (const double x = tilt[t] * w; std::abs(x) < 0.01) {
        row.residual = w * (0.5 - x / 12 + x * x * x / 720), row.variance = w * w / 12;
      } else {
        const double inverse = 1 / tilt[t], edge = x < 50 ? w / std::expm1(x) : 0;
        row.residual = inverse - edge, row.variance = inverse * inverse - (x < 50 ? edge * (edge + w) : 0);
      }
    }
    double squares = 0;
    for (Index t = 0; t < band_.size; ++t) {
      mean[t] = z[t] + band_.times(tilt.data(), t);
      rows_[t].residual -= mean[t], squares += rows_[t].residual * rows_[t].residual;
    }
    return squares;
  }

  // Sets the move by Thomas's algorithm, and returns Newton's decrement.
  double solve() {
    double ratio = 0, value = 0, decrement = 0;
    for (Index t = 0; t < band_.size; ++t) {
      Row& row = rows_[t];
      const double inverse = 1 / (1 + row.variance - band_.at(t) * ratio), rest = row.residual - band_.at(t) * value;
      row.ratio = ratio = band_.at(t + 1) * inverse, row.move = value = rest * inverse;
      decrement += rest * value;
    }
    value = 0;
    for (Index t = band_.size - 1; t >= 0; --t) {
      value = rows_[t].move - rows_[t].ratio * value;
      rows_[t].move = -value / rows_[t].slope;
    }
    return decrement;
  }

  const Band& band_;
  std::vector<Row> rows_;
};

}  // namespace hsd::moving
