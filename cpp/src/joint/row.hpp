// The probability of one row of two equations, and the derivatives of its log.
//
// A row has two latent values v_j = index_j + u_j, where u_1 and u_2 are standard normal with the correlation rho. Its
// arguments are index_1, index_2, rho, width_1 and width_2, in that order. Derivatives by a width that is infinite or 0
// are 0, and so are those by rho and the second equation's arguments if that is not seen.
//
// A NaN among the arguments that a row uses, a negative width, or a rho outside (-1, 1) gives NaN.
#pragma once

#include "dependence.hpp"
#include "jet.hpp"
#include "orthant.hpp"
#include "rectangle.hpp"
#include "slice.hpp"

namespace hsd::joint {

// What a row shows of one latent value v: that v < 0, or else that 0 < v < width. The width may be infinite. A width of
// 0 stands for the point v = 0, which has a density. The width is not read unless `is_above`.
struct Seen {
  bool is_above;
  double width;
};

struct RowShape {
  Seen first;
  Seen second;
  bool has_second;  // false if the row is not selected
};

// What different rows show of one latent value, a row to a lane. They must have one extent.
struct SeenByLane {
  Extent extent;
  Vec sign;   // 1 where `is_above`, and otherwise -1
  Vec width;  // read only if the extent is kInterval
};

struct ShapeByLane {
  SeenByLane first;
  SeenByLane second;
  bool has_second;
};

// A row's log probability, and its derivatives by the first N arguments.
template <int N>
struct Derivatives {
  Vec logp;
  std::array<Vec, N> score;
  std::array<Vec, pair_count(N)> curvature;  // at pair_of(a, b)
};

using RowDerivatives = Derivatives<kWithWidths>;

HSD_INLINE Extent extent_of(const Seen& seen) {
  if (!seen.is_above || seen.width == kInfinity) return Extent::kHalfLine;
  return seen.width == 0 ? Extent::kPoint : Extent::kInterval;
}

HSD_INLINE SeenByLane in_all_lanes(const Seen& seen) {
  return {extent_of(seen), broadcast(seen.is_above ? 1 : -1), broadcast(seen.width)};
}

HSD_INLINE ShapeByLane in_all_lanes(const RowShape& shape) {
  return {in_all_lanes(shape.first), in_all_lanes(shape.second), shape.has_second};
}

// The range of the standard normal variable -sign u. Its upper limit is sign index.
HSD_INLINE Range range_of(const SeenByLane& seen, Vec index) {
  // Larger numbers, infinite ones too, are read as these, whose fourth powers are still finite.
  constexpr double kLargestIndex = 1e30;
  constexpr double kLargestWidth = 1e40;
  const Vec limit = min(broadcast(kLargestIndex), max(broadcast(-kLargestIndex), seen.sign * index));
  if (seen.extent != Extent::kInterval) return {seen.extent, limit, Vec{}};
  const Vec not_a_number = broadcast(std::numeric_limits<double>::quiet_NaN());
  return {seen.extent, select(seen.width > 0.0, limit, not_a_number), min(broadcast(kLargestWidth), seen.width)};
}

// The probability of two ranges at the correlation r = sign rho, with derivatives by their limits, r and their widths.
template <int N>
HSD_INLINE Jet<N> both_ranges(const Dependence& dependence, const Range& first, const Range& second, Vec sign) {
  if (first.extent == Extent::kHalfLine && second.extent == Extent::kHalfLine) {
    return orthant<N>(dependence, first.limit, second.limit, sign);
  }
  const Correlation correlation = dependence.correlation().times(sign);
  if (first.extent == Extent::kPoint) return slice<N>(correlation, first.limit, second);
  if (second.extent == Extent::kPoint) return exchanged(slice<N>(correlation, second.limit, first));
  constexpr int kCompiled = N == kValueOnly ? kValueOnly : kWithWidths;
  return resized<N>(rectangle<kCompiled>(dependence, first, second, sign));
}

// A row's probability, and the derivatives of its log by the first N arguments. It takes no logarithm.
template <int N>
HSD_INLINE Jet<N> row_jet(const Dependence& dependence, const ShapeByLane& shape, Vec index1, Vec index2) {
  static_assert(N == kValueOnly || N == kWithoutWidths || N == kWithWidths);
  const Range first = range_of(shape.first, index1);
  if (!shape.has_second) {
    Jet<N> jet = marginal<N>(first);
    reflect(jet, shape.first.sign, broadcast(1));
    return jet;
  }
  const Range second = range_of(shape.second, index2);
  Jet<N> jet = both_ranges<N>(dependence, first, second, shape.first.sign * shape.second.sign);
  reflect(jet, shape.first.sign, shape.second.sign);
  return jet;
}

// A row's probability as part exp(exponent), so that a product of rows needs one logarithm. The part is between 1e-30
// and 1e8 for indices up to 1e6 in size, so a long product should move its exponent out with split_exponent.
HSD_INLINE Scaled probability(const Dependence& dependence, const RowShape& shape, Vec index1, Vec index2) {
  return row_jet<kValueOnly>(dependence, in_all_lanes(shape), index1, index2).probability;
}

inline Vec log_probability(const Dependence& dependence, const ShapeByLane& shape, Vec index1, Vec index2) {
  return log_of(row_jet<kValueOnly>(dependence, shape, index1, index2).probability);
}

inline Vec log_probability(const Dependence& dependence, const RowShape& shape, Vec index1, Vec index2) {
  return log_of(probability(dependence, shape, index1, index2));
}

// N is kWithWidths, or kWithoutWidths to leave out the derivatives by the widths. Either serves every shape.
template <int N = kWithWidths>
HSD_INLINE Derivatives<N> differentiate(const Dependence& dependence, const ShapeByLane& shape, Vec index1,
                                        Vec index2) {
  const Jet<N> jet = row_jet<N>(dependence, shape, index1, index2);
  return {log_of(jet.probability), jet.score, jet.curvature};
}

template <int N = kWithWidths>
HSD_INLINE Derivatives<N> differentiate(const Dependence& dependence, const RowShape& shape, Vec index1, Vec index2) {
  return differentiate<N>(dependence, in_all_lanes(shape), index1, index2);
}

}  // namespace hsd::joint
