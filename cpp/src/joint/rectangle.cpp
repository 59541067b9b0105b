// A rectangle is a weighted sum of simpler pieces, in one of two ways.
//
//   Corners  Up to four orthants with alternating signs. The axes are first turned so that the largest orthant has the
//            same densest point as the rectangle. Then the sum cancels only if a side is narrow.
//   Slices   A Gauss-Legendre rule across a side that is narrow. All its terms are positive.
#include "rectangle.hpp"

#include "../sequence/legendre.hpp"
#include "orthant.hpp"

namespace hsd::joint {
namespace {

// A side is narrow if its width, times the rate at which the log density can change across it, is below this. Corners
// then lose about a digit for each finite side, or 1 / s if that is more. Slices are within 1e-15.
constexpr double kNarrowBelow = 0.5;
constexpr int kSlices = 6;

// The sum of pieces P_j, which may be negative. With the shares p_j = P_j / P, and the pieces' scores g_j and
// curvatures H_j, the score of the sum is g = sum p_j g_j and its curvature is sum p_j (H_j + (g_j - g) (g_j - g)'). In
// this form the large scores of a remote rectangle do not cancel.
template <int N>
HSD_INLINE Jet<N> sum_of(const Jet<N>* pieces, int count) {
  Jet<N> total{};
  Vec exponent = broadcast(-kInfinity);
  for (int j = 0; j < count; ++j) exponent = max(exponent, pieces[j].probability.exponent);
  total.probability.exponent = exponent;

  Vec share[kSlices];
  for (int j = 0; j < count; ++j) {
    const Scaled& probability = pieces[j].probability;
    share[j] = probability.part;
    if (any(probability.exponent != exponent)) share[j] *= exp(probability.exponent - exponent);
    total.probability.part += share[j];
  }

  if constexpr (N != kValueOnly) {
    const Vec inverse_total = 1.0 / total.probability.part;
    for (int j = 0; j < count; ++j) {
      share[j] *= inverse_total;
      for (int a = 0; a < N; ++a) total.score[a] += share[j] * pieces[j].score[a];
    }
    for (int j = 0; j < count; ++j) {
      Vec deviation[N];
#pragma GCC unroll 5
      for (int a = 0; a < N; ++a) {
        deviation[a] = pieces[j].score[a] - total.score[a];
#pragma GCC unroll 5
        for (int b = 0; b <= a; ++b) {
          const int pair = pair_of(a, b);
          total.curvature[pair] += share[j] * fma(deviation[a], deviation[b], pieces[j].curvature[pair]);
        }
      }
    }
  }
  return total;
}

// Fills in the derivatives by a width, for a piece that depends on it only through the place limit - depth width.
// kLimit and kWidth are the positions of those two arguments.
template <int kLimit, int kWidth, int N>
HSD_INLINE void follow_width(Jet<N>& piece, Vec depth) {
  if constexpr (N == kWithWidths) {
    piece.score[kWidth] = -depth * piece.score[kLimit];
#pragma GCC unroll 5
    for (int a = 0; a < N; ++a) {
      if (a != kWidth) piece.curvature[pair_of(a, kWidth)] = -depth * piece.curvature[pair_of(a, kLimit)];
    }
    piece.curvature[pair_of(kWidth, kWidth)] = depth * depth * piece.curvature[pair_of(kLimit, kLimit)];
  }
}

// The rectangle as the width of `narrow`, which is the first variable's range, times the mean of slices across it.
template <int N>
Jet<N> by_slices(const Correlation& correlation, const Range& narrow, const Range& other) {
  static const sequence::Legendre<kSlices> rule;
  Jet<N> pieces[kSlices];
  for (int j = 0; j < kSlices; ++j) {
    const Vec depth = broadcast(rule.node[j]);
    pieces[j] = slice<N>(correlation, narrow.limit - depth * narrow.width, other);
    pieces[j].probability.part *= rule.weight[j];
    follow_width<kIndex1, kWidth1>(pieces[j], depth);
  }

  Jet<N> total = sum_of(pieces, kSlices);
  total.probability.exponent += log(narrow.width);
  if constexpr (N == kWithWidths) {
    const Vec inverse_width = 1.0 / narrow.width;
    total.score[kWidth1] += inverse_width;
    total.curvature[pair_of(kWidth1, kWidth1)] -= inverse_width * inverse_width;
  }
  return total;
}

// The ends of a range, as the limits of half-lines that open away from the densest point.
struct Ends {
  int count;     // 1 for a half-line, and 2 for an interval
  Vec sign;      // -1 where the half-lines open upwards, so that the variable is negated
  Vec depth[2];  // an end is at limit - depth width; the first has the larger half-line
};

// `peak` is where this variable's density is highest, given only that the other is in its range.
HSD_INLINE Ends ends_of(const Range& range, Vec peak) {
  if (range.extent == Extent::kHalfLine) return {1, broadcast(1), {Vec{}, Vec{}}};
  const Vec depth = select(peak < range.limit - 0.5 * range.width, broadcast(1), Vec{});
  return {2, 1.0 - 2.0 * depth, {depth, 1.0 - depth}};
}

template <int N>
Jet<N> by_corners(const Dependence& dependence, const Range& first, const Range& second, Vec sign, const Ends& ends1,
                  const Ends& ends2) {
  const Vec turned_sign = sign * ends1.sign * ends2.sign;
  Jet<N> pieces[4];
  int count = 0;
  Vec whole{};  // the first and largest orthant, in the lanes where it needs no exponent
  for (int i = 0; i < ends1.count; ++i) {
    for (int j = 0; j < ends2.count; ++j) {
      const Vec h = ends1.sign * (first.limit - ends1.depth[i] * first.width);
      const Vec k = ends2.sign * (second.limit - ends2.depth[j] * second.width);
      Jet<N> piece = orthant<N>(dependence, h, k, turned_sign, whole);
      if (count == 0) whole = select(piece.probability.exponent == 0.0, piece.probability.part, Vec{});
      if (i != j) piece.probability.part = -piece.probability.part;
      reflect(piece, ends1.sign, ends2.sign);
      follow_width<kIndex1, kWidth1>(piece, ends1.depth[i]);
      follow_width<kIndex2, kWidth2>(piece, ends2.depth[j]);
      pieces[count] = piece;
      ++count;
    }
  }
  return sum_of(pieces, count);
}

// The point of a range that is nearest to x.
HSD_INLINE Vec nearest_in(const Range& range, Vec x) {
  const Vec below_limit = min(range.limit, x);
  return range.extent == Extent::kHalfLine ? below_limit : max(range.limit - range.width, below_limit);
}

// Where a range is narrow. At the rectangle's densest point this variable is `residual` in standard units given the
// other, so the log density has the slope residual / s. Its curvature is 1 / s^2.
HSD_INLINE Mask is_narrow(const Range& range, Vec residual, Vec inverse_sd) {
  if (range.extent == Extent::kHalfLine) return Mask{};
  return range.width * inverse_sd * (1.0 + abs(residual)) < kNarrowBelow;
}

}  // namespace

template <int N>
Jet<N> rectangle(const Dependence& dependence, const Range& first, const Range& second, Vec sign) {
  const Correlation correlation = dependence.correlation().times(sign);

  // The densest point is (x, y).
  const Vec peak1 = correlation.r * nearest_in(second, Vec{});
  const Vec peak2 = correlation.r * nearest_in(first, Vec{});
  const Vec x = nearest_in(first, peak1);
  const Vec y = nearest_in(second, peak2);

  const Mask slices_first = is_narrow(first, correlation.standardised(x, y), correlation.inverse_sd);
  const Mask slices_second = is_narrow(second, correlation.standardised(y, x), correlation.inverse_sd) & ~slices_first;
  Jet<N> jet{};
  if (any(~(slices_first | slices_second))) {
    jet = by_corners<N>(dependence, first, second, sign, ends_of(first, peak1), ends_of(second, peak2));
  }
  if (any(slices_first)) copy_where(slices_first, by_slices<N>(correlation, first, second), jet);
  if (any(slices_second)) copy_where(slices_second, exchanged(by_slices<N>(correlation, second, first)), jet);
  return jet;
}

template Jet<kValueOnly> rectangle(const Dependence&, const Range&, const Range&, Vec);
template Jet<kWithWidths> rectangle(const Dependence&, const Range&, const Range&, Vec);

}  // namespace hsd::joint
