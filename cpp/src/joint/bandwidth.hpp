// How fine a lattice the rows of two equations need.
//
// A row's log probability never curves more than a normal density's with the covariance of its errors. What a point
// adds is the same everywhere, and so is known from the mode. But each limit of a range makes an edge, at which the
// curvature rises from 0 to its bound, and which may lie far from the mode. With c = 1 - rho^2, a row's edges are
//
//   for the first value alone, along index_1, with a curvature of up to 1;
//   for the second given a point, a step along index_2 - rho index_1, of up to 1 / c, and the first likewise;
//   for two ranges, along index_1 +- index_2, of up to 1 / (2 +- 2 rho). Near |rho| = 1 one of those is a kink.
//
// An edge of curvature k has a Fourier transform that falls as exp(-w^2 / 2 k), and so a bandwidth of 2 depth k.
#pragma once

#include <algorithm>
#include <cmath>

#include "../effects/small.hpp"
#include "row.hpp"

namespace hsd::joint {

// How many rows of a slot have each kind of edge.
class Edges {
 public:
  void add(const RowShape& shape) {
    const bool first_is_point = extent_of(shape.first) == Extent::kPoint;
    const bool second_is_point = extent_of(shape.second) == Extent::kPoint;
    if (!shape.has_second) {
      if (!first_is_point) ++first_alone_;
    } else if (first_is_point) {
      if (!second_is_point) ++second_given_first_;
    } else if (second_is_point) {
      ++first_given_second_;
    } else {
      ++both_ranges_;
    }
  }

  // The matrix that effects/person.hpp asks of a model, by pair of indices.
  effects::Vector<3> bandwidth(double rho, double depth) const {
    effects::Vector<3> band{};

    // Adds the edges of so many rows along first index_1 + second index_2, which has an error of this variance.
    const auto add_edges = [&](Index rows, double first, double second, double variance) {
      if (rows == 0) return;
      const double square = 2 * depth * effective_rows(rows, variance, depth) / variance;
      band[pair_of(0, 0)] += square * first * first;
      band[pair_of(1, 0)] += square * first * second;
      band[pair_of(1, 1)] += square * second * second;
    };
    const double conditional_variance = (1 - rho) * (1 + rho);
    add_edges(first_alone_, 1, 0, 1);
    add_edges(first_given_second_, 1, -rho, conditional_variance);
    add_edges(second_given_first_, -rho, 1, conditional_variance);
    add_edges(both_ranges_, 1, 1, 2 * (1 + rho));
    add_edges(both_ranges_, 1, -1, 2 * (1 - rho));
    return band;
  }

 private:
  // How many edges' curvatures the bandwidth must allow for. The constants come from trials with 1 to 200 rows, rho up
  // to 0.999 and tolerances from 1e-3 to 1e-9, and are about the least at which hardly anybody needs a second lattice.
  static double effective_rows(Index rows, double variance, double depth) {
    // The rows' edges lie about a unit apart, so sharp ones seldom overlap.
    const double overlapping = 1 + (rows - 1) * std::min(std::sqrt(variance), 1.0);

    // A product of many edges tends to an extreme value's distribution function. That sharpens only slowly with their
    // number, but its transform falls as exp(-w), so that the square of its bandwidth has a second factor of depth.
    constexpr double kUsualDepth = 15;
    const double of_extreme_value = depth / kUsualDepth * std::sqrt(overlapping);

    // The sum of the curvatures is a bound, but the integrator takes only a share of a model's bandwidth.
    constexpr double kAboveSum = 1.3;
    return std::min(of_extreme_value, kAboveSum * overlapping);
  }

  Index first_alone_ = 0;
  Index first_given_second_ = 0;
  Index second_given_first_ = 0;
  Index both_ranges_ = 0;
};

}  // namespace hsd::joint
