#include "lattice_sums.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>

#include "hsd/parallel.hpp"
#include "lattices.hpp"
#include "quick.hpp"

namespace hsd::orthant {
namespace {

// A position on the lattice is a fraction of 52 bits.
constexpr std::uint64_t kMantissa = (std::uint64_t{1} << 52) - 1, kTwo = std::uint64_t{1} << 62;
constexpr int kPacksToFlush = 32;  // longer sums of floats would round by more than their terms do

std::uint32_t leading_bits(std::uint64_t position) { return static_cast<std::uint32_t>(position >> 20); }

const Lattice& nearest_lattice(double size) {
  const auto too_small = [](const Lattice& lattice, double wanted) { return lattice.size < wanted; };
  const Lattice* above = std::lower_bound(std::begin(kLattices) + 1, std::end(kLattices) - 1, size, too_small);
  return size - above[-1].size < above->size - size ? above[-1] : *above;
}

// The x with log Phi(x) = log_p.
Vec quantile_of_log(Vec log_p) {
  const Vec x = normal_quantile(min(broadcast(1 - 0x1p-53), exp(max(broadcast(-700), log_p))));
  const Mask deep = log_p < -700.0;
  if (!any(deep)) return x;
  const Vec square = -2.0 * min(broadcast(-700), log_p);
  Vec root = -sqrt(square - log(square) - 2 * kLogSqrt2Pi);  // within 1e-4
  for (int step = 0; step < 2; ++step) {
    const LogCdf at = normal_log_cdf_and_mills(root);
    root -= (at.value + 0.5 * square) / at.mills;
  }
  return select(deep, root, x);
}

}  // namespace

std::uint64_t mix(std::uint64_t a, std::uint64_t b) {
  const auto scramble = [](std::uint64_t x) {  // SplitMix64
    x += 0x9e3779b97f4a7c15u;
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9u;
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebu;
    return x ^ (x >> 31);
  };
  return scramble(scramble(a) + b);
}

std::int64_t largest_lattice() { return std::end(kLattices)[-1].size; }

template <class Real>
void LatticeSums<Real>::begin(const Integrand& integrand, bool with_gradient, Sums& sums) {
  size_ = integrand.size();
  variables_.resize(size_);
  for (int t = 0; t < size_; ++t) variables_[t].tilt = integrand.tilt[t];
  lower_ends_.resize(integrand.bounded ? size_ : 0);
  is_tilted_ = integrand.tilted, is_mirrored_ = integrand.first.mirrored[0];
  largest_exponent_ = Reals::filled(is_tilted_ ? -kInfinity : 0).v[0];

  for (auto* buffer : {&constants_, &remainders_, &units_}) buffer->clear();
  const auto keep = [&](double x) {
    constants_.push_back(x);
    if constexpr (kIsSingle<Real>) {
      const float nearest = constants_.back(), size = std::abs(nearest);
      const bool plain = size > 1e-20f && size < 1e20f;
      remainders_.push_back(plain ? x - nearest : 0);
      units_.push_back(plain ? std::nextafter(size, 2 * size) - size : 0);
    }
  };
  const LogInterval& first = integrand.first;
  const double value = std::exp(first.value[0]), density = value / kInvSqrt2Pi;
  const double square = std::pow(std::min(std::abs(integrand.offset(0)), Quick<Real>::kRange), 2);
  for (const double x : {value, first.beyond[0] * value, first.upper[0] * density, first.lower[0] * density, square,
                         first.slope[0], first.lower[0]})
    keep(x);
  for (const double x : integrand.width) keep(x);
  for (const double x : integrand.triangle) keep(x);
  while (constants_.size() % Reals::kVectorLanes != 0) keep(0);
  nearest_ = constants_;

  std::fill(std::begin(totals_), std::end(totals_), Vec{});
  moments_.assign(with_gradient ? triangle_row(size_) : 0, Vector{});
  width_moments_.assign(with_gradient ? lower_ends_.size() : 0, Vector{});
  sums.triangle.assign(moments_.size(), 0.0);
  sums.width.assign(width_moments_.size(), 0.0);
}

// Rounded once for all points, the constants would make the integral a staircase in its arguments, with steps of 1e-7.
// So each pack rounds them anew, up or down, in the proportions that are right on average. Like all other rounding,
// theirs then falls as the root of the number of points.
template <class Real>
HSD_INLINE void LatticeSums<Real>::dither() {
  const std::uint32_t golden = 0x9e3779b9u * static_cast<std::uint32_t>(pack_);
  const Real nudge = static_cast<std::int32_t>(golden) * Real{0x1p-32};
  for (std::size_t k = 0; k < constants_.size(); k += Reals::kVectorLanes) {
    Vector nearest, remainder, unit;
    std::memcpy(&nearest, &nearest_[k], sizeof nearest);
    std::memcpy(&remainder, &remainders_[k], sizeof remainder);
    std::memcpy(&unit, &units_[k], sizeof unit);
    nearest += remainder + nudge * unit;
    std::memcpy(&constants_[k], &nearest, sizeof nearest);
  }
}

// Lane l of a pack has shift l % shifts and point l / shifts, whatever the instruction set and the precision.
template <class Real>
void LatticeSums<Real>::shift(const Lattice& lattice, int shifts, std::uint64_t key) {
  for (int t = 0; t + 1 < size_; ++t) {
    const auto step = 2 * static_cast<std::uint64_t>(0x1p51 * lattice.generator[t] / lattice.size);
    std::uint64_t bits[Reals::kSize];
    for (int lane = 0; lane < shifts; ++lane) bits[lane] = mix(key, t * shifts + lane) | 1;
    for (int lane = shifts; lane < Reals::kSize; ++lane) bits[lane] = bits[lane - shifts] + step;
    if constexpr (kIsSingle<Real>) {
      std::uint32_t centred[Reals::kSize];
      for (int lane = 0; lane < Reals::kSize; ++lane) centred[lane] = (leading_bits(bits[lane]) ^ 0x80000000u) | 1;
      std::memcpy(&variables_[t].start, centred, sizeof centred);
    } else {
      std::memcpy(&variables_[t].start, bits, sizeof bits);
    }
    variables_[t].step = step * (Reals::kSize / shifts);
  }
}

// The tent transform of the pack's positions. They start odd and move by even steps, so it is never 0 or 1.
template <class Real>
HSD_INLINE Pack<Real> LatticeSums<Real>::uniform(int t) const {
  const std::uint64_t moved = variables_[t].step * static_cast<std::uint64_t>(pack_);
  if constexpr (kIsSingle<Real>) {
    const std::uint32_t even = leading_bits(moved) & ~1u;
    const auto centred = [even](Singles x) {
      return __builtin_convertvector(SingleMask(SingleBits(x) + even), Singles);
    };
    return magnitude(each(centred, variables_[t].start)) * (0x1p-31 * Quick<Real>::kBelowOne);
  } else {
    const auto from_two_to_four = [moved](Vec x) { return Vec(((Bits(x) + moved) & kMantissa) | kTwo); };
    return magnitude(each(from_two_to_four, variables_[t].start) - 3);
  }
}

template <class Real>
HSD_INLINE Pack<Real> LatticeSums<Real>::truncation_point(int t) const {
  const Real* loading = row(t);
  Reals point = Reals::filled(loading[t]);
  for (int s = 0; s < t; ++s) point = point - loading[s] * variables_[s].draw;
  return point;
}

template <class Real>
HSD_INLINE Pack<Real> LatticeSums<Real>::tilted(const Reals& weight) {
  if (!is_tilted_) return weight;
  Reals exponent{};
  for (int t = 0; t + 1 < size_; ++t) exponent = exponent - variables_[t].tilt * variables_[t].draw;
  largest_exponent_ = max(largest_exponent_, fold_max(exponent));
  constexpr double kMost = kIsSingle<Real> ? 60 : 900;
  return weight * quick_exp2(at_most(at_least(exponent * kLog2E, -kMost), kMost));
}

// Out of the quick range, or after an underflow, a weight is wrong by at most exp(exponent - 450), or in single
// precision by exp(exponent - 43) or exp(-41).
template <class Real>
bool LatticeSums<Real>::in_range(double mean_weight) const {
  const double exponent = largest(largest_exponent_);
  return std::abs(exponent) < (kIsSingle<Real> ? 20 : 200) &&
         std::log(mean_weight) > (kIsSingle<Real> ? std::max(exponent, 0.0) - 24 : exponent - 400);
}

// Floats would soon be subnormal, and slow.
template <class Real>
HSD_INLINE Pack<Real> product(const Pack<Real>& weight, const Pack<Real>& probability) {
  return kIsSingle<Real> ? at_least(weight * probability, Quick<Real>::kLeast) : weight * probability;
}

template <class Real>
template <bool kGradient>
HSD_INLINE Pack<Real> LatticeSums<Real>::quick_weights() {
  Reals weight = Reals::filled(1);
  QuickCdf<Real> cdf{first(kValue), first(kSquare), {}};
  if (kGradient) variables_[0].mills = first(kMills);
  for (int t = 1; t < size_; ++t) {
    Variable& drawn = variables_[t - 1];
    const Reals u = uniform(t - 1), draw = quick_quantile(u * cdf.value);
    drawn.draw = draw;
    if (kGradient) drawn.slope = u * quick_exp2((draw * draw - cdf.square) * (kLog2E / 2));
    cdf = quick_cdf(truncation_point(t));
    weight = product(weight, cdf.value);
    if (kGradient) variables_[t].mills = quick_ratio(cdf.gaussian * kInvSqrt2Pi, cdf.value);
  }
  return tilted(weight);
}

// The same for a rectangle. A draw leaves a share u of its interval's probability below it, mirrored or not, so it is
// smooth in the limits.
template <class Real>
template <bool kGradient>
HSD_INLINE Pack<Real> LatticeSums<Real>::quick_bounded_weights() {
  Reals weight = Reals::filled(1);
  QuickInterval<Real> interval{first(kValue), first(kBeyond), first(kUpper), first(kLower),
                               Reals::filled(is_mirrored_)};
  if (kGradient) variables_[0].mills = first(kMills), lower_ends_[0].mills = first(kLowerMills);
  for (int t = 1; t < size_; ++t) {
    Variable& drawn = variables_[t - 1];
    const Reals u = uniform(t - 1), rest = 1 - u;
    const Reals p = interval.beyond + if_positive(interval.centre, rest, u) * interval.value;
    const Reals draw = quick_quantile(at_most(p, Quick<Real>::kBelowOne));
    drawn.draw = if_positive(interval.centre, 0 - draw, draw);
    if (kGradient) {
      const Reals stretch = quick_exp2(draw * draw * (kLog2E / 2));
      lower_ends_[t - 1].slope = rest * interval.lower * stretch;
      drawn.slope = u * interval.upper * stretch + lower_ends_[t - 1].slope;
    }
    interval = quick_interval(truncation_point(t), width(t));
    weight = product(weight, interval.value);
    if (kGradient) {
      const Reals scale = quick_ratio(Reals::filled(kInvSqrt2Pi), interval.value);
      variables_[t].mills = (interval.upper - interval.lower) * scale;
      lower_ends_[t].mills = interval.lower * scale;
    }
  }
  return tilted(weight);
}

// Draws a variable of finite width, and returns what it adds to the log weights.
template <class Real>
Pack<Real> LatticeSums<Real>::log_bounded_factor(int t, const Reals& point, const Reals& u, bool with_gradient) {
  Variable& variable = variables_[t];
  LowerEnd& end = lower_ends_[t];
  Reals result{};
  for (int k = 0; k < kPackVectors; ++k) {
    const LogInterval interval = log_interval(point.v[k], width(t));
    variable.mills.v[k] = interval.slope, end.mills.v[k] = interval.lower;
    if (t > 0) result.v[k] = interval.value;
    if (t + 1 == size_) continue;
    const Vec rest = 1.0 - u.v[k], tail = interval.beyond + select(interval.mirrored, rest, u.v[k]);
    const Vec draw = quantile_of_log(log(tail) + interval.value);
    variable.draw.v[k] = select(interval.mirrored, -draw, draw);
    result.v[k] -= variable.tilt * variable.draw.v[k];
    if (!with_gradient) continue;
    const Vec stretch = 1.0 / (tail * mills_ratio(draw));
    end.slope.v[k] = rest * interval.lower * stretch;
    variable.slope.v[k] = u.v[k] * interval.upper * stretch + end.slope.v[k];
  }
  return result;
}

// The logs of the same weights, for probabilities too small for that.
template <class Real>
Pack<Real> LatticeSums<Real>::log_weights(bool with_gradient) {
  Reals result{};
  for (int t = 0; t < size_; ++t) {
    Variable& variable = variables_[t];
    const bool drawn = t + 1 < size_;
    const Reals point = truncation_point(t), u = drawn ? uniform(t) : Reals{};
    if (width(t) < kInfinity) {
      result = result + log_bounded_factor(t, point, u, with_gradient);
      continue;
    }
    for (int k = 0; k < kPackVectors; ++k) {
      const LogCdf cdf = normal_log_cdf_and_mills(point.v[k]);
      variable.mills.v[k] = cdf.mills;
      if (t > 0) result.v[k] += cdf.value;
      if (!drawn) continue;
      const Vec draw = variable.draw.v[k] = quantile_of_log(log(u.v[k]) + cdf.value);
      result.v[k] -= variable.tilt * draw;
      if (with_gradient) variable.slope.v[k] = cdf.mills / mills_ratio(draw);
    }
  }
  return result;
}

template <class Real>
HSD_INLINE void LatticeSums<Real>::add(const Reals& weight) {
  constexpr int kCount = kMostShifts / kLanes;
#pragma GCC unroll 16
  for (int k = 0; k < kPackVectors; ++k) {
    if constexpr (kIsSingle<Real>) {
      totals_[2 * k % kCount] += widened(weight.v[k], 0);
      totals_[(2 * k + 1) % kCount] += widened(weight.v[k], 1);
    } else {
      totals_[k % kCount] += weight.v[k];
    }
  }
}

template <class Real>
template <bool kBounded>
HSD_INLINE void LatticeSums<Real>::reverse_sweep(const Reals& weight) {
  for (int t = size_; t-- > 0;) {
    Variable& variable = variables_[t];
    Reals adjoint = weight * variable.mills;
    const bool bounded = kBounded && width(t) < kInfinity;
    if (bounded) width_moments_[t] += fold_sum(weight * lower_ends_[t].mills);
    if (t + 1 < size_) {
      Reals through_draw = variable.tilt * weight;
      for (int later = size_; --later > t;) through_draw = through_draw + row(later)[t] * variables_[later].adjoint;
      adjoint = adjoint - through_draw * variable.slope;
      if (bounded) width_moments_[t] += fold_sum(through_draw * lower_ends_[t].slope);
    }
    variable.adjoint = adjoint;
    Vector* moments = &moments_[triangle_row(t)];
    for (int s = 0; s < t; ++s) moments[s] += fold_sum(adjoint * variables_[s].draw);
    moments[t] += fold_sum(adjoint);
  }
}

template <class Real>
void LatticeSums<Real>::flush(Sums& sums) {
  for (std::size_t k = 0; k < moments_.size(); ++k) sums.triangle[k] += sum(std::exchange(moments_[k], Vector{}));
  for (std::size_t t = 0; t < sums.width.size(); ++t) sums.width[t] += sum(std::exchange(width_moments_[t], Vector{}));
}

template <class Real>
void LatticeSums<Real>::rescale(double log_scale, Sums& sums) {
  const double factor = std::exp(sums.log_scale - log_scale);
  flush(sums);
  for (Vec& total : totals_) total *= factor;
  for (double& moment : sums.triangle) moment *= factor;
  for (double& moment : sums.width) moment *= factor;
  sums.log_scale = log_scale;
}

template <class Real>
template <bool kInLogs, bool kGradient, bool kBounded>
bool LatticeSums<Real>::run(const Sampling& sampling, Sums& sums) {
  // Past the largest lattice, it is used again with new shifts.
  const double per_shift = static_cast<double>(sampling.points) / sampling.shifts;
  const auto rounds = static_cast<std::int64_t>(std::ceil(per_shift / (1.05 * largest_lattice())));
  const Lattice& lattice = nearest_lattice(per_shift / rounds);
  const int points = lattice.size * sampling.shifts;
  sums.count = static_cast<double>(rounds) * points;
  sums.log_scale = kInLogs ? -1e300 : 0;
  Reals lanes;
  for (int k = 0; k < Reals::kSize; ++k) lanes.v[k / Reals::kVectorLanes][k % Reals::kVectorLanes] = k;

  for (std::int64_t round = 0; round < rounds; ++round) {
    shift(lattice, sampling.shifts, mix(sampling.key, round));
    for (pack_ = 0; pack_ * Reals::kSize < points; ++pack_) {
      if (pack_ % 128 == 127) cancellation_point();
      if constexpr (kIsSingle<Real>) dither();
      Reals weight;
      if constexpr (kInLogs) {
        weight = log_weights(kGradient);
        if (const double top = largest(fold_max(weight)); top > sums.log_scale) rescale(top, sums);
        weight = each([](Vec x) { return exp(x); }, weight - sums.log_scale);
      } else if constexpr (kBounded) {
        weight = quick_bounded_weights<kGradient>();
      } else {
        weight = quick_weights<kGradient>();
      }
      // The first pack usually tells if the rest would be wasted.
      if (kIsSingle<Real> && pack_ == 0 && !in_range(sum(fold_sum(weight)) / Reals::kSize)) return false;
      if (const int left = points - pack_ * Reals::kSize; left < Reals::kSize)
        weight = if_positive(static_cast<Real>(left) - lanes, weight, Reals{});
      add(weight);
      if (kGradient) reverse_sweep<kBounded>(weight);
      if (kGradient && kIsSingle<Real> && pack_ % kPacksToFlush == kPacksToFlush - 1) flush(sums);
    }
    flush(sums);
  }
  sums.total = 0;
  std::fill(std::begin(sums.by_shift), std::end(sums.by_shift), 0.0);
  for (int lane = 0; lane < kMostShifts; ++lane) {
    const double total = totals_[lane / kLanes][lane % kLanes];
    sums.total += total, sums.by_shift[lane % sampling.shifts] += total;
  }
  return kInLogs || in_range(sums.total / sums.count);
}

template <class Real>
bool LatticeSums<Real>::quickly(const Integrand& integrand, const Sampling& sampling, bool with_gradient, Sums& sums) {
  // The far end of the first interval may be out of the quick range only if next to nothing lies beyond it.
  const double offset = integrand.offset(0), first_width = integrand.width[0];
  const double near_end = first_width < kInfinity ? std::min(offset, first_width - offset) - 2 : offset;
  const double narrowest = *std::min_element(integrand.width.begin(), integrand.width.end());
  if (!(near_end > -Quick<Real>::kRange && narrowest >= kQuickWidth)) return false;
  begin(integrand, with_gradient, sums);
  if (integrand.bounded)
    return with_gradient ? run<false, true, true>(sampling, sums) : run<false, false, true>(sampling, sums);
  return with_gradient ? run<false, true, false>(sampling, sums) : run<false, false, false>(sampling, sums);
}

template <class Real>
void LatticeSums<Real>::in_logs(const Integrand& integrand, const Sampling& sampling, bool with_gradient, Sums& sums) {
  begin(integrand, with_gradient, sums);
  with_gradient ? run<true, true, true>(sampling, sums) : run<true, false, true>(sampling, sums);
}

template bool LatticeSums<float>::quickly(const Integrand&, const Sampling&, bool, Sums&);
template bool LatticeSums<double>::quickly(const Integrand&, const Sampling&, bool, Sums&);
template void LatticeSums<double>::in_logs(const Integrand&, const Sampling&, bool, Sums&);

}  // namespace hsd::orthant
