#include "lattice_sums.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>

#include "hsd/parallel.hpp"
#include "lattices.hpp"
#include "quick.hpp"

namespace hsd::orthant {
namespace {

// A position on the lattice is a fraction of 52 bits. Single precision uses the leading 32 of them.
constexpr std::uint64_t kPositionBits = (std::uint64_t{1} << 52) - 1;

std::uint32_t leading_bits(std::uint64_t position) { return static_cast<std::uint32_t>(position >> (52 - 32)); }

// The tabulated lattice whose number of points is nearest to `size`.
const Lattice& nearest_lattice(double size) {
  const auto too_small = [](const Lattice& lattice, double wanted) { return lattice.size < wanted; };
  const Lattice* above = std::lower_bound(std::begin(kLattices) + 1, std::end(kLattices) - 1, size, too_small);
  const Lattice* below = above - 1;
  return size - below->size < above->size - size ? *below : *above;
}

// The x with log Phi(x) = log_p.
Vec quantile_of_log(Vec log_p) {
  constexpr double kUnderflowsBelow = -700;  // about where exp(log_p) stops being a normal number
  constexpr int kNewtonSteps = 2;
  const Vec p = exp(max(broadcast(kUnderflowsBelow), log_p));
  const Vec x = normal_quantile(min(broadcast(Quick<double>::kBelowOne), p));
  const Mask is_deep = log_p < kUnderflowsBelow;
  if (!any(is_deep)) return x;

  // Far out, -2 log Phi(x) is about x^2 + log(x^2) + log(2 pi). That gives x within 1e-4, and Newton's method the rest.
  const Vec square = -2.0 * min(broadcast(kUnderflowsBelow), log_p);
  Vec root = -sqrt(square - log(square) - 2 * kLogSqrt2Pi);
  for (int step = 0; step < kNewtonSteps; ++step) {
    const LogCdf at_root = normal_log_cdf_and_mills(root);
    root -= (at_root.value + 0.5 * square) / at_root.mills;
  }
  return select(is_deep, root, x);
}

// The output function of the generator SplitMix64.
std::uint64_t split_mix(std::uint64_t x) {
  x += 0x9e3779b97f4a7c15u;
  x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9u;
  x = (x ^ (x >> 27)) * 0x94d049bb133111ebu;
  return x ^ (x >> 31);
}

// weight times probability. Floats are kept from becoming subnormal, which they soon would be, and slow.
template <class Real>
HSD_INLINE Pack<Real> product(const Pack<Real>& weight, const Pack<Real>& probability) {
  return kIsSingle<Real> ? at_least(weight * probability, Quick<Real>::kLeast) : weight * probability;
}

// 0, 1, 2, ... through all the lanes of a pack.
template <class Real>
Pack<Real> places_in_pack() {
  constexpr int kVectorLanes = Pack<Real>::kVectorLanes;
  Pack<Real> places;
  for (int k = 0; k < Pack<Real>::kSize; ++k) places.v[k / kVectorLanes][k % kVectorLanes] = k;
  return places;
}

}  // namespace

std::uint64_t mix(std::uint64_t a, std::uint64_t b) { return split_mix(split_mix(a) + b); }

std::int64_t largest_lattice() { return std::prev(std::end(kLattices))->size; }

// Takes up an integrand, and clears the sums.
template <class Real>
void LatticeSums<Real>::begin(const Integrand& integrand, bool with_gradient, Sums& sums) {
  size_ = integrand.size();
  variables_.resize(size_);
  for (int t = 0; t < size_; ++t) variables_[t].tilt = integrand.tilt[t];
  lower_ends_.resize(integrand.is_rectangle ? size_ : 0);
  is_tilted_ = integrand.is_tilted;
  first_is_mirrored_ = integrand.first.mirrored[0];
  largest_exponent_ = Reals::filled(is_tilted_ ? -kInfinity : 0).v[0];
  keep_constants(integrand);

  std::fill(std::begin(totals_), std::end(totals_), Vec{});
  pending_triangle_.assign(with_gradient ? triangle_row(size_) : 0, Vector{});
  pending_width_.assign(with_gradient ? lower_ends_.size() : 0, Vector{});
  sums.triangle.assign(pending_triangle_.size(), 0.0);
  sums.width.assign(pending_width_.size(), 0.0);
}

// Fills `constants_` from the integrand, in the order that first(), width() and row() expect, and pads it to vectors.
template <class Real>
void LatticeSums<Real>::keep_constants(const Integrand& integrand) {
  const LogInterval& interval = integrand.first;
  const double probability = std::exp(interval.value[0]);
  const double to_gaussian = probability / kInvSqrt2Pi;  // turns phi(x) / P into exp(-x^2 / 2)
  double of_first[kFirstCount];
  of_first[kProbability] = probability;
  of_first[kBeyond] = interval.beyond[0] * probability;
  of_first[kUpper] = interval.upper[0] * to_gaussian;
  of_first[kLower] = interval.lower[0] * to_gaussian;
  of_first[kSquare] = std::pow(std::min(std::abs(integrand.offset(0)), Quick<Real>::kRange), 2);
  of_first[kMills] = interval.slope[0];
  of_first[kLowerMills] = interval.lower[0];

  constants_.clear();
  remainders_.clear();
  units_.clear();
  for (const double value : of_first) keep_constant(value);
  for (const double value : integrand.width) keep_constant(value);
  for (const double value : integrand.triangle) keep_constant(value);
  while (constants_.size() % Reals::kVectorLanes != 0) keep_constant(0);
  nearest_ = constants_;
}

// Appends a constant, and in single precision what dither() needs to know of its rounding.
template <class Real>
void LatticeSums<Real>::keep_constant(double value) {
  constants_.push_back(value);
  if constexpr (kIsSingle<Real>) {
    // Constants outside this range, which include 0 and infinity, are not dithered.
    constexpr float kSmallest = 1e-20f;
    constexpr float kLargest = 1e20f;
    const float nearest = constants_.back();
    const float size = std::abs(nearest);
    const bool is_dithered = size > kSmallest && size < kLargest;
    remainders_.push_back(is_dithered ? value - nearest : 0);
    units_.push_back(is_dithered ? std::nextafter(size, 2 * size) - size : 0);
  }
}

// Rounds the constants to floats anew for the pack in hand, up or down in the proportions that are right on average.
//
// Rounded once for all points, they would make the integral a staircase in its arguments, with steps of 1e-7. This way
// their rounding, like all other, falls as the root of the number of points.
template <class Real>
HSD_INLINE void LatticeSums<Real>::dither() {
  // Multiples of the golden ratio, modulo 1, spread the nudges evenly over (-1/2, 1/2).
  constexpr std::uint32_t kGoldenRatio = 0x9e3779b9u;  // its fractional part, in units of 2^-32
  const std::uint32_t multiple = kGoldenRatio * static_cast<std::uint32_t>(pack_);
  const Real nudge = static_cast<std::int32_t>(multiple) * Real{0x1p-32};
  for (std::size_t k = 0; k < constants_.size(); k += Reals::kVectorLanes) {
    Vector nearest;
    Vector remainder;
    Vector unit;
    std::memcpy(&nearest, &nearest_[k], sizeof nearest);
    std::memcpy(&remainder, &remainders_[k], sizeof remainder);
    std::memcpy(&unit, &units_[k], sizeof unit);
    const Vector rounded = nearest + (remainder + nudge * unit);
    std::memcpy(&constants_[k], &rounded, sizeof rounded);
  }
}

// Draws the random shifts of a lattice, and sets each drawn variable's start and step.
// Lane l of a pack has shift l % shifts and point l / shifts, whatever the instruction set and the precision.
template <class Real>
void LatticeSums<Real>::shift(const Lattice& lattice, int shifts, std::uint64_t key) {
  for (int t = 0; t + 1 < size_; ++t) {
    // The step from point to point is generator / size, made even. The shifts are made odd.
    const auto step = 2 * static_cast<std::uint64_t>(0x1p51 * lattice.generator[t] / lattice.size);
    std::uint64_t positions[Reals::kSize];
    for (int lane = 0; lane < shifts; ++lane) positions[lane] = mix(key, t * shifts + lane) | 1;
    for (int lane = shifts; lane < Reals::kSize; ++lane) positions[lane] = positions[lane - shifts] + step;
    if constexpr (kIsSingle<Real>) {
      // With its top bit flipped and read as a signed integer, a position is measured from 1/2.
      constexpr std::uint32_t kTopBit = 0x80000000u;
      std::uint32_t centred[Reals::kSize];
      for (int lane = 0; lane < Reals::kSize; ++lane) centred[lane] = (leading_bits(positions[lane]) ^ kTopBit) | 1;
      std::memcpy(&variables_[t].start, centred, sizeof centred);
    } else {
      std::memcpy(&variables_[t].start, positions, sizeof positions);
    }
    variables_[t].step = step * (Reals::kSize / shifts);
  }
}

// Variable t's uniform numbers for the pack in hand: the tent transform |2 x - 1| of its positions x on the lattice.
// Those start odd and move by even steps, so the result is never 0 or 1.
template <class Real>
HSD_INLINE Pack<Real> LatticeSums<Real>::uniform(int t) const {
  const std::uint64_t moved = variables_[t].step * static_cast<std::uint64_t>(pack_);
  if constexpr (kIsSingle<Real>) {
    const std::uint32_t even_move = leading_bits(moved) & ~1u;
    const auto from_centre = [even_move](Singles start) {
      return __builtin_convertvector(SingleMask(SingleBits(start) + even_move), Singles);
    };
    return magnitude(each(from_centre, variables_[t].start)) * (0x1p-31 * Quick<Real>::kBelowOne);
  } else {
    // As the mantissa of a double with the exponent of 2, a position x is the number 2 + 2 x.
    constexpr std::uint64_t kBitsOfTwo = std::uint64_t{1} << 62;
    const auto from_two_to_four = [moved](Vec start) {
      return Vec(((Bits(start) + moved) & kPositionBits) | kBitsOfTwo);
    };
    return magnitude(each(from_two_to_four, variables_[t].start) - 3);
  }
}

// The upper limit of variable t, given the draws of the earlier ones.
template <class Real>
HSD_INLINE Pack<Real> LatticeSums<Real>::truncation_point(int t) const {
  const Real* loading = row(t);
  const Real offset = loading[t];
  Reals point = Reals::filled(offset);
  for (int s = 0; s < t; ++s) point = point - loading[s] * variables_[s].draw;
  return point;
}

// The weights times exp(-sum tilt draw), which undoes the tilt. Notes the largest exponent, for in_range().
template <class Real>
HSD_INLINE Pack<Real> LatticeSums<Real>::tilted(const Reals& weight) {
  constexpr double kMostTwos = kIsSingle<Real> ? 60 : 900;  // keeps the power of 2 a normal number
  if (!is_tilted_) return weight;
  Reals exponent{};
  for (int t = 0; t + 1 < size_; ++t) exponent = exponent - variables_[t].tilt * variables_[t].draw;
  largest_exponent_ = max(largest_exponent_, fold_max(exponent));
  const Reals twos = at_most(at_least(exponent * kLog2E, -kMostTwos), kMostTwos);
  return weight * quick_exp2(twos);
}

// Whether the mean of the quick weights is large enough to be trusted.
//
// Out of the quick range, or after an underflow, a weight is wrong by at most exp(exponent - 450), or in single
// precision by exp(exponent - 43) or exp(-41), where the exponent is that of the tilt. The mean must be far above that.
template <class Real>
bool LatticeSums<Real>::in_range(double mean_weight) const {
  constexpr double kMostExponent = kIsSingle<Real> ? 20 : 200;  // well short of where tilted() caps it
  constexpr double kMostFall = kIsSingle<Real> ? 24 : 400;      // of the log of the mean weight, from the exponent
  const double exponent = largest(largest_exponent_);
  const double reference = kIsSingle<Real> ? std::max(exponent, 0.0) : exponent;
  return std::abs(exponent) < kMostExponent && std::log(mean_weight) > reference - kMostFall;
}

// The weights of the pack in hand, for an orthant. Sets each variable's draw and, for the gradient, its mills and
// slope. From Phi(draw) = u Phi(c), the slope of the draw in the truncation point c is u phi(c) / phi(draw).
template <class Real>
template <bool kGradient>
HSD_INLINE Pack<Real> LatticeSums<Real>::quick_orthant_weights() {
  Reals weight = Reals::filled(1);
  QuickCdf<Real> cdf{first(kProbability), first(kSquare), {}};
  if (kGradient) variables_[0].mills = first(kMills);
  for (int t = 1; t < size_; ++t) {
    Variable& previous = variables_[t - 1];
    const Reals u = uniform(t - 1);
    const Reals draw = quick_quantile(u * cdf.value);
    previous.draw = draw;
    if (kGradient) previous.slope = u * quick_exp2((draw * draw - cdf.square) * (kLog2E / 2));

    cdf = quick_cdf(truncation_point(t));
    weight = product(weight, cdf.value);
    if (kGradient) variables_[t].mills = quick_ratio(cdf.gaussian * kInvSqrt2Pi, cdf.value);
  }
  return tilted(weight);
}

// The weights of the pack in hand, for a rectangle. Sets each variable's draw and, for the gradient, the mills and
// slope of both its ends.
//
// A draw leaves a share u of its interval's probability below it, mirrored or not, so it is smooth in the limits. From
// Phi(draw) = u Phi(upper) + (1 - u) Phi(lower), its slope is (u phi(upper) + (1 - u) phi(lower)) / phi(draw).
template <class Real>
template <bool kGradient>
HSD_INLINE Pack<Real> LatticeSums<Real>::quick_rectangle_weights() {
  Reals weight = Reals::filled(1);
  const Reals first_centre = Reals::filled(first_is_mirrored_ ? 1 : 0);  // only its sign matters
  QuickInterval<Real> interval{first(kProbability), first(kBeyond), first(kUpper), first(kLower), first_centre};
  if (kGradient) {
    variables_[0].mills = first(kMills);
    lower_ends_[0].mills = first(kLowerMills);
  }
  for (int t = 1; t < size_; ++t) {
    Variable& previous = variables_[t - 1];
    const Reals u = uniform(t - 1);
    const Reals rest = 1 - u;
    const Reals tail = interval.beyond + if_positive(interval.centre, rest, u) * interval.value;
    const Reals mirrored_draw = quick_quantile(at_most(tail, Quick<Real>::kBelowOne));
    previous.draw = if_positive(interval.centre, 0 - mirrored_draw, mirrored_draw);
    if (kGradient) {
      const Reals inverse_gaussian = quick_exp2(mirrored_draw * mirrored_draw * (kLog2E / 2));
      lower_ends_[t - 1].slope = rest * interval.lower * inverse_gaussian;
      previous.slope = u * interval.upper * inverse_gaussian + lower_ends_[t - 1].slope;
    }

    interval = quick_interval(truncation_point(t), width(t));
    weight = product(weight, interval.value);
    if (kGradient) {
      const Reals to_mills = quick_ratio(Reals::filled(kInvSqrt2Pi), interval.value);
      variables_[t].mills = (interval.upper - interval.lower) * to_mills;
      lower_ends_[t].mills = interval.lower * to_mills;
    }
  }
  return tilted(weight);
}

// Draws variable t, of infinite width, below its truncation point and in logs. Adds its terms to the log weights.
template <class Real>
HSD_INLINE void LatticeSums<Real>::add_log_half_line(int t, const Reals& point, const Reals& u, bool with_gradient,
                                                     Reals& log_weight) {
  Variable& variable = variables_[t];
  const bool is_drawn = t + 1 < size_;
  for (int k = 0; k < kPackVectors; ++k) {
    const LogCdf cdf = normal_log_cdf_and_mills(point.v[k]);
    variable.mills.v[k] = cdf.mills;
    if (t > 0) log_weight.v[k] += cdf.value;
    if (!is_drawn) continue;

    const Vec draw = quantile_of_log(log(u.v[k]) + cdf.value);
    variable.draw.v[k] = draw;
    log_weight.v[k] -= variable.tilt * draw;
    if (with_gradient) variable.slope.v[k] = cdf.mills / mills_ratio(draw);
  }
}

// Draws variable t, of finite width, below its truncation point and in logs. Returns what it adds to the log weights.
template <class Real>
Pack<Real> LatticeSums<Real>::log_interval_factor(int t, const Reals& point, const Reals& u, bool with_gradient) {
  Variable& variable = variables_[t];
  LowerEnd& lower_end = lower_ends_[t];
  const bool is_drawn = t + 1 < size_;
  Reals log_factor{};
  for (int k = 0; k < kPackVectors; ++k) {
    const LogInterval interval = log_interval(point.v[k], width(t));
    variable.mills.v[k] = interval.slope;
    lower_end.mills.v[k] = interval.lower;
    if (t > 0) log_factor.v[k] = interval.value;
    if (!is_drawn) continue;

    const Vec rest = 1.0 - u.v[k];
    const Vec tail = interval.beyond + select(interval.mirrored, rest, u.v[k]);  // over the interval's probability
    const Vec mirrored_draw = quantile_of_log(log(tail) + interval.value);
    variable.draw.v[k] = select(interval.mirrored, -mirrored_draw, mirrored_draw);
    log_factor.v[k] -= variable.tilt * variable.draw.v[k];
    if (!with_gradient) continue;

    const Vec inverse_density = 1.0 / (tail * mills_ratio(mirrored_draw));  // the probability over phi(draw)
    lower_end.slope.v[k] = rest * interval.lower * inverse_density;
    variable.slope.v[k] = u.v[k] * interval.upper * inverse_density + lower_end.slope.v[k];
  }
  return log_factor;
}

// The logs of the weights of the pack in hand, for probabilities too small for the quick functions.
template <class Real>
Pack<Real> LatticeSums<Real>::log_weights(bool with_gradient) {
  Reals log_weight{};
  for (int t = 0; t < size_; ++t) {
    const Reals point = truncation_point(t);
    const Reals u = t + 1 < size_ ? uniform(t) : Reals{};
    if (width(t) < kInfinity) {
      log_weight = log_weight + log_interval_factor(t, point, u, with_gradient);
    } else {
      add_log_half_line(t, point, u, with_gradient, log_weight);
    }
  }
  return log_weight;
}

// The weights of the pack in hand, in the units of the sums. In logs, those units rise to the largest weight so far.
template <class Real>
template <typename LatticeSums<Real>::Method kMethod, bool kGradient>
HSD_INLINE Pack<Real> LatticeSums<Real>::weights([[maybe_unused]] Sums& sums) {
  if constexpr (kMethod == Method::kQuickOrthant) {
    return quick_orthant_weights<kGradient>();
  } else if constexpr (kMethod == Method::kQuickRectangle) {
    return quick_rectangle_weights<kGradient>();
  } else {
    const Reals log_weight = log_weights(kGradient);
    const double highest = largest(fold_max(log_weight));
    if (highest > sums.log_scale) rescale(highest, sums);
    return each([](Vec x) { return exp(x); }, log_weight - sums.log_scale);
  }
}

// Adds a pack's weights to `totals_`, in double precision.
template <class Real>
HSD_INLINE void LatticeSums<Real>::add_weights(const Reals& weight) {
  constexpr int kTotals = kMostShifts / kLanes;
#pragma GCC unroll 16
  for (int k = 0; k < kPackVectors; ++k) {
    if constexpr (kIsSingle<Real>) {
      totals_[2 * k % kTotals] += widened(weight.v[k], 0);
      totals_[(2 * k + 1) % kTotals] += widened(weight.v[k], 1);
    } else {
      totals_[k % kTotals] += weight.v[k];
    }
  }
}

// Adds the derivatives of a pack's weights to the pending sums, going back from the last variable:
//
//   adjoint_t = weight mills_t - slope_t (tilt_t weight + sum loading(later, t) adjoint_later),
//
// where the bracket is minus the derivative of the weight in draw t. kWidths is false if no width can be finite.
template <class Real>
template <bool kWidths>
HSD_INLINE void LatticeSums<Real>::add_derivatives(const Reals& weight) {
  for (int t = size_ - 1; t >= 0; --t) {
    Variable& variable = variables_[t];
    Reals adjoint = weight * variable.mills;
    const bool is_bounded = kWidths && width(t) < kInfinity;
    if (is_bounded) pending_width_[t] += fold_sum(weight * lower_ends_[t].mills);
    if (t + 1 < size_) {
      Reals through_draw = variable.tilt * weight;
      for (int later = size_ - 1; later > t; --later) {
        through_draw = through_draw + row(later)[t] * variables_[later].adjoint;
      }
      adjoint = adjoint - through_draw * variable.slope;
      if (is_bounded) pending_width_[t] += fold_sum(through_draw * lower_ends_[t].slope);
    }
    variable.adjoint = adjoint;

    Vector* pending = &pending_triangle_[triangle_row(t)];
    for (int s = 0; s < t; ++s) pending[s] += fold_sum(adjoint * variables_[s].draw);
    pending[t] += fold_sum(adjoint);
  }
}

// Moves the pending sums of derivatives into `sums`, which has double precision.
template <class Real>
void LatticeSums<Real>::flush(Sums& sums) {
  for (std::size_t k = 0; k < pending_triangle_.size(); ++k) {
    sums.triangle[k] += sum(pending_triangle_[k]);
    pending_triangle_[k] = Vector{};
  }
  for (std::size_t t = 0; t < pending_width_.size(); ++t) {
    sums.width[t] += sum(pending_width_[t]);
    pending_width_[t] = Vector{};
  }
}

// Changes the unit of every sum to exp(log_scale).
template <class Real>
void LatticeSums<Real>::rescale(double log_scale, Sums& sums) {
  const double factor = std::exp(sums.log_scale - log_scale);
  flush(sums);
  for (Vec& total : totals_) total *= factor;
  for (double& derivative : sums.triangle) derivative *= factor;
  for (double& derivative : sums.width) derivative *= factor;
  sums.log_scale = log_scale;
}

// Writes the total weight of all points, and that of each shift.
template <class Real>
void LatticeSums<Real>::write_totals(int shifts, Sums& sums) const {
  sums.total = 0;
  std::fill(std::begin(sums.by_shift), std::end(sums.by_shift), 0.0);
  for (int place = 0; place < kMostShifts; ++place) {
    const double total = totals_[place / kLanes][place % kLanes];
    sums.total += total;
    sums.by_shift[place % shifts] += total;
  }
}

// Sums over all the points. False if a quick method meets weights out of its range.
template <class Real>
template <typename LatticeSums<Real>::Method kMethod, bool kGradient>
bool LatticeSums<Real>::run(const Sampling& sampling, Sums& sums) {
  constexpr bool kIsQuick = kMethod != Method::kInLogs;
  constexpr double kMostShortfall = 1.05;  // the largest lattice serves for up to this multiple of its points
  constexpr double kBelowAnyLog = -1e300;
  constexpr int kPacksToPoll = 128;
  constexpr int kPacksToFlush = 32;  // longer sums of floats would round by more than their terms do

  // Past the largest lattice, it is used for several rounds, each with new shifts.
  const double per_shift = static_cast<double>(sampling.points) / sampling.shifts;
  const auto rounds = static_cast<std::int64_t>(std::ceil(per_shift / (kMostShortfall * largest_lattice())));
  const Lattice& lattice = nearest_lattice(per_shift / rounds);
  const int points = lattice.size * sampling.shifts;
  sums.count = static_cast<double>(rounds) * points;
  sums.log_scale = kIsQuick ? 0 : kBelowAnyLog;
  const Reals places = places_in_pack<Real>();

  for (std::int64_t round = 0; round < rounds; ++round) {
    shift(lattice, sampling.shifts, mix(sampling.key, round));
    for (pack_ = 0; pack_ * Reals::kSize < points; ++pack_) {
      if (pack_ % kPacksToPoll == kPacksToPoll - 1) cancellation_point();
      if constexpr (kIsSingle<Real>) dither();
      Reals weight = weights<kMethod, kGradient>(sums);

      // The first pack usually tells if the rest would be wasted.
      if (kIsSingle<Real> && pack_ == 0 && !in_range(sum(fold_sum(weight)) / Reals::kSize)) return false;

      // The lanes past the last point weigh nothing.
      const int remaining = points - pack_ * Reals::kSize;
      if (remaining < Reals::kSize) weight = if_positive(static_cast<Real>(remaining) - places, weight, Reals{});

      add_weights(weight);
      if constexpr (kGradient) {
        add_derivatives<kMethod != Method::kQuickOrthant>(weight);
        if (kIsSingle<Real> && pack_ % kPacksToFlush == kPacksToFlush - 1) flush(sums);
      }
    }
    flush(sums);
  }
  write_totals(sampling.shifts, sums);
  return !kIsQuick || in_range(sums.total / sums.count);
}

// Sums over all the points, by the loop that is compiled with or without the gradient.
template <class Real>
template <typename LatticeSums<Real>::Method kMethod>
bool LatticeSums<Real>::run(const Sampling& sampling, bool with_gradient, Sums& sums) {
  return with_gradient ? run<kMethod, true>(sampling, sums) : run<kMethod, false>(sampling, sums);
}

template <class Real>
bool LatticeSums<Real>::quickly(const Integrand& integrand, const Sampling& sampling, bool with_gradient, Sums& sums) {
  // The far end of the first interval may be out of the quick range only if next to nothing lies beyond it. So the
  // near end must be in range by this many standard deviations.
  constexpr double kMargin = 2;
  const double offset = integrand.offset(0);
  const double first_width = integrand.width[0];
  const double lowest_needed = first_width < kInfinity ? std::min(offset, first_width - offset) - kMargin : offset;
  const bool is_in_range = lowest_needed > -Quick<Real>::kRange;
  const bool is_wide_enough = integrand.narrowest_width() >= kQuickWidth;
  if (!is_in_range || !is_wide_enough) return false;

  begin(integrand, with_gradient, sums);
  if (integrand.is_rectangle) return run<Method::kQuickRectangle>(sampling, with_gradient, sums);
  return run<Method::kQuickOrthant>(sampling, with_gradient, sums);
}

template <class Real>
void LatticeSums<Real>::in_logs(const Integrand& integrand, const Sampling& sampling, bool with_gradient, Sums& sums) {
  begin(integrand, with_gradient, sums);
  run<Method::kInLogs>(sampling, with_gradient, sums);
}

template bool LatticeSums<float>::quickly(const Integrand&, const Sampling&, bool, Sums&);
template bool LatticeSums<double>::quickly(const Integrand&, const Sampling&, bool, Sums&);
template void LatticeSums<double>::in_logs(const Integrand&, const Sampling&, bool, Sums&);

}  // namespace hsd::orthant
