// How fine a lattice the rows of two equations need.
#pragma once

#include "../effects/small.hpp"
#include "row.hpp"

namespace hsd::joint {

class Edges {
 public:
  void add(const RowShape& shape) {
    const bool first_is_point = shape.first.width == 0;
    const bool second_is_point = shape.second.width == 0;
    if (!shape.has_second) {
      first_alone_ += !first_is_point;
      return;
    }
    rectangles_ += !first_is_point && !second_is_point;
    first_given_second_ += !first_is_point && second_is_point;
    second_given_first_ += first_is_point && !second_is_point;
  }

  effects::Vector<3> bandwidth(double rho, double depth) const {
    const double both = effective(rectangles_, depth);
    const double first = effective(first_given_second_, depth);
    const double second = effective(second_given_first_, depth);
    const double factor = 2 * depth / ((1 - rho) * (1 + rho));
    return {factor * (both + first + rho * rho * second) + 2 * depth * effective(first_alone_, depth),
            -factor * rho * (both + first + second), factor * (both + second + rho * rho * first)};
  }

 private:
  static double effective(Index rows, double) { return 1.3 * std::sqrt(static_cast<double>(rows)); }

  Index first_alone_ = 0;
  Index rectangles_ = 0;
  Index first_given_second_ = 0;
  Index second_given_first_ = 0;
};

}  // namespace hsd::joint
