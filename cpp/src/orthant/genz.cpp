#include "genz.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>

#include "hsd/parallel.hpp"
#include "interval.hpp"
#include "lattices.hpp"
#include "separation.hpp"

namespace hsd::orthant {
namespace {

constexpr std::uint64_t kMantissa = (std::uint64_t{1} << 52) - 1, kTwo = std::uint64_t{1} << 62;
constexpr double kQuickError = 1e-9;  // the most that the quick functions add to log P for each variable

const Lattice& nearest_lattice(double size) {
  const auto too_small = [](const Lattice& lattice, double wanted) { return lattice.size < wanted; };
  const Lattice* above = std::lower_bound(std::begin(kLattices) + 1, std::end(kLattices) - 1, size, too_small);
  return size - above[-1].size < above->size - size ? above[-1] : *above;
}

// Gives the tent transform of the position and moves on. The mantissa is odd and the step even, so the result is
// never 0 or 1.
HSD_INLINE Pack next_uniform(Pack& position, std::uint64_t step) {
  const Pack u = each([](Vec x) { return abs(x - 3.0); }, position);
  position = each([step](Vec x) { return Vec(((Bits(x) + step) & kMantissa) | kTwo); }, position);
  return u;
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

bool Genz::prepare(const Standard& problem, const std::vector<double>& tilt) {
  size_ = problem.size();
  if (!factorise(problem.corr, size_, factor_)) return false;
  loading_.zero(size_);
  variables_.resize(size_);
  lower_ends_.resize(problem.bounded() ? size_ : 0);
  narrowest_ = kInfinity;
  for (int t = 0; t < size_; ++t) {
    Variable& variable = variables_[t];
    variable.limit = problem.limit[t];
    variable.width = problem.width[t] / factor_(t, t);
    narrowest_ = std::min(narrowest_, variable.width);
    variable.tilt = t + 1 < size_ ? tilt[t] : 0;  // the last is never drawn
    variable.offset = variable.limit / factor_(t, t) - variable.tilt;
    for (int s = 0; s < t; ++s) {
      loading_(t, s) = factor_(t, s) / factor_(t, t);
      variable.offset -= loading_(t, s) * tilt[s];
    }
  }
  const LogInterval first = log_interval(broadcast(variables_[0].offset), variables_[0].width);
  first_log_cdf_ = first.value[0], first_mills_ = first.slope[0], first_cdf_ = std::exp(first_log_cdf_);
  first_lower_ = first.lower[0];
  if (problem.bounded()) first_interval_ = quick_interval(filled(variables_[0].offset), variables_[0].width);
  return true;
}

// Lane l of a pack has shift l % shifts and point l / shifts, whatever the instruction set.
void Genz::start(const Lattice& lattice, int shifts, std::uint64_t key) {
  for (int t = 0; t + 1 < size_; ++t) {
    const auto step = 2 * static_cast<std::uint64_t>(0x1p51 * lattice.generator[t] / lattice.size);
    std::uint64_t bits[kPackLanes];
    for (int lane = 0; lane < shifts; ++lane) bits[lane] = mix(key, t * shifts + lane) | 1;
    for (int lane = shifts; lane < kPackLanes; ++lane) bits[lane] = bits[lane - shifts] + step;
    for (std::uint64_t& lane : bits) lane = (lane & kMantissa) | kTwo;
    std::memcpy(&variables_[t].position, bits, sizeof bits);
    variables_[t].step = step * (kPackLanes / shifts);
  }
}

HSD_INLINE Pack Genz::truncation_point(int t) const {
  Pack point = filled(variables_[t].offset);
  for (int s = 0; s < t; ++s) point = point - loading_(t, s) * variables_[s].draw;
  return point;
}

HSD_INLINE Pack Genz::tilted(const Pack& weight) {
  Pack exponent{};
  for (int t = 0; t + 1 < size_; ++t) exponent = exponent - variables_[t].tilt * variables_[t].draw;
  largest_exponent_ = max(largest_exponent_, fold_max(exponent));
  const auto bounded = [](Vec x) { return min(broadcast(900), max(broadcast(-900), x * kLog2E)); };
  return weight * quick_exp2(each(bounded, exponent));
}

// The weights of the next points, without the factors that all points share.
template <bool kGradient>
HSD_INLINE Pack Genz::quick_weights() {
  Pack weight = filled(1);
  QuickCdf cdf{filled(first_cdf_), filled(std::min(variables_[0].offset * variables_[0].offset, 900.0)), {}};
  if (kGradient) variables_[0].mills = filled(first_mills_);
  for (int t = 1; t < size_; ++t) {
    Variable& drawn = variables_[t - 1];
    const Pack u = next_uniform(drawn.position, drawn.step), draw = quick_quantile(u * cdf.value);
    drawn.draw = draw;
    if (kGradient) drawn.slope = u * quick_exp2((draw * draw - cdf.square) * (kLog2E / 2));
    cdf = quick_cdf(truncation_point(t));
    weight = weight * cdf.value;
    if (kGradient) variables_[t].mills = cdf.gaussian * kInvSqrt2Pi * quick_reciprocal(cdf.value);
  }
  return tilted(weight);
}

// The same for a rectangle. A draw leaves a share u of its interval's probability below it, mirrored or not, so it is
// smooth in the limits.
template <bool kGradient>
HSD_INLINE Pack Genz::quick_bounded_weights() {
  Pack weight = filled(1);
  QuickInterval interval = first_interval_;
  if (kGradient) variables_[0].mills = filled(first_mills_), lower_ends_[0].mills = filled(first_lower_);
  for (int t = 1; t < size_; ++t) {
    Variable& drawn = variables_[t - 1];
    const Pack u = next_uniform(drawn.position, drawn.step), rest = 1.0 - u;
    const Pack p = interval.beyond + if_mirrored(interval.centre, rest, u) * interval.value;
    const Pack draw = quick_quantile(each([](Vec x) { return min(x, broadcast(1 - 0x1p-53)); }, p));
    drawn.draw = if_mirrored(interval.centre, 0.0 - draw, draw);
    if (kGradient) {
      const Pack stretch = quick_exp2(draw * draw * (kLog2E / 2));
      lower_ends_[t - 1].slope = rest * interval.lower * stretch;
      drawn.slope = u * interval.upper * stretch + lower_ends_[t - 1].slope;
    }
    interval = quick_interval(truncation_point(t), variables_[t].width);
    weight = weight * interval.value;
    if (kGradient) {
      const Pack scale = kInvSqrt2Pi * quick_reciprocal(interval.value);
      variables_[t].mills = (interval.upper - interval.lower) * scale;
      lower_ends_[t].mills = interval.lower * scale;
    }
  }
  return tilted(weight);
}

// Draws a variable of finite width, and returns what it adds to the log weights.
Pack Genz::log_bounded_factor(int t, const Pack& point, const Pack& u, bool with_gradient) {
  Variable& variable = variables_[t];
  LowerEnd& end = lower_ends_[t];
  Pack result{};
  for (int k = 0; k < kPackVectors; ++k) {
    const LogInterval interval = log_interval(point.v[k], variable.width);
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
Pack Genz::log_weights(bool with_gradient) {
  Pack result{};
  for (int t = 0; t < size_; ++t) {
    Variable& variable = variables_[t];
    const bool drawn = t + 1 < size_;
    const Pack point = truncation_point(t), u = drawn ? next_uniform(variable.position, variable.step) : Pack{};
    if (variable.width < kInfinity) {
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

template <bool kBounded>
HSD_INLINE void Genz::reverse_sweep(const Pack& weight) {
  for (int t = size_; t-- > 0;) {
    Variable& variable = variables_[t];
    Pack adjoint = weight * variable.mills;
    const bool bounded = kBounded && variable.width < kInfinity;
    if (bounded) lower_ends_[t].moment += fold_sum(weight * lower_ends_[t].mills);
    if (t + 1 < size_) {
      Pack through_draw = variable.tilt * weight;
      for (int later = size_; --later > t;)
        through_draw = through_draw + loading_(later, t) * variables_[later].adjoint;
      adjoint = adjoint - through_draw * variable.slope;
      if (bounded) lower_ends_[t].moment += fold_sum(through_draw * lower_ends_[t].slope);
    }
    variable.adjoint = adjoint;
    Vec* row = &moments_[t * (t + 1) / 2];
    for (int s = 0; s < t; ++s) row[s] += fold_sum(adjoint * variables_[s].draw);
    row[t] += fold_sum(adjoint);
  }
}

void Genz::rescale(double log_scale) {
  const double factor = std::exp(log_scale_ - log_scale);
  totals_ = totals_ * factor;
  for (Vec& moment : moments_) moment *= factor;
  for (LowerEnd& end : lower_ends_) end.moment *= factor;
  log_scale_ = log_scale;
}

template <bool kInLogs, bool kGradient, bool kBounded>
void Genz::run(const Sampling& sampling) {
  totals_ = Pack{};
  moments_.assign(kGradient ? size_ * (size_ + 1) / 2 : 0, Vec{});
  for (LowerEnd& end : lower_ends_) end.moment = Vec{};
  largest_exponent_ = broadcast(-kInfinity);
  log_scale_ = kInLogs ? -1e300 : 0;

  // Past the largest lattice, it is used again with new shifts.
  const double per_shift = static_cast<double>(sampling.points) / sampling.shifts;
  const auto rounds = static_cast<std::int64_t>(std::ceil(per_shift / (1.05 * largest_lattice())));
  const Lattice& lattice = nearest_lattice(per_shift / rounds);
  const int points = lattice.size * sampling.shifts;
  count_ = static_cast<double>(rounds) * points;
  Pack lanes;
  for (int k = 0; k < kPackVectors; ++k) lanes.v[k] = lane_numbers() + static_cast<double>(k * kLanes);

  for (std::int64_t round = 0; round < rounds; ++round) {
    start(lattice, sampling.shifts, mix(sampling.key, round));
    for (int done = 0; done < points; done += kPackLanes) {
      if (done % (128 * kPackLanes) == 127 * kPackLanes) cancellation_point();
      Pack weight;
      if constexpr (kInLogs) {
        weight = log_weights(kGradient);
        if (const double top = largest(fold_max(weight)); top > log_scale_) rescale(top);
        weight = each([](Vec x) { return exp(x); }, weight - log_scale_);
      } else if constexpr (kBounded) {
        weight = quick_bounded_weights<kGradient>();
      } else {
        weight = quick_weights<kGradient>();
      }
      if (const double left = points - done; left < kPackLanes) {
        weight = each([left](Vec lane, Vec w) { return select(lane < left, w, Vec{}); }, lanes, weight);
      }
      totals_ = totals_ + weight;
      if (kGradient) reverse_sweep<kBounded>(weight);
    }
  }
  total_ = sum(fold_sum(totals_));
}

Estimate Genz::integrate(const Sampling& sampling, bool with_gradient) {
  bool settled = false;
  // The far end of the first interval may be out of the quick range only if next to nothing lies beyond it.
  const double offset = variables_[0].offset, width = variables_[0].width;
  const double near_end = width < kInfinity ? std::min(offset, width - offset) - 2 : offset;
  if (near_end > -kQuickRange && narrowest_ >= kQuickWidth) {
    if (lower_ends_.empty()) {
      with_gradient ? run<false, true, false>(sampling) : run<false, false, false>(sampling);
    } else {
      with_gradient ? run<false, true, true>(sampling) : run<false, false, true>(sampling);
    }
    // Out of the quick range, or after an underflow, a weight is wrong by at most exp(exponent - 450).
    const double exponent = largest(largest_exponent_);
    settled = std::abs(exponent) < 200 && std::log(total_ / count_) > exponent - 400;
  }
  if (!settled) with_gradient ? run<true, true, true>(sampling) : run<true, false, true>(sampling);

  double by_shift[8] = {}, squares = 0, logp = first_log_cdf_ + log_scale_ + std::log(total_ / count_);
  for (int lane = 0; lane < kPackLanes; ++lane)
    by_shift[lane % sampling.shifts] += totals_.v[lane / kLanes][lane % kLanes];
  for (int k = 0; k < sampling.shifts; ++k) squares += std::pow(by_shift[k] / total_ - 1.0 / sampling.shifts, 2);
  for (const Variable& variable : variables_) logp -= variable.tilt * variable.tilt / 2;
  const double least_error = kQuickError * (settled ? 1 + 1 / narrowest_ : 1);
  return {logp, std::hypot(std::sqrt(squares * sampling.shifts / (sampling.shifts - 1)), least_error)};
}

// The truncation point of t is (limit - sum(L(t, s) (draw[s] + tilt[s]))) / L(t, t) - tilt[t].
void Genz::gradient(Gradient& result) const {
  result.zero(size_);
  for (int t = 0; t < size_; ++t) {
    const Vec* row = &moments_[t * (t + 1) / 2];
    const double scale = 1 / (total_ * factor_(t, t)), d_limit = sum(row[t]) * scale;
    double stretch = variables_[t].limit * d_limit;
    if (variables_[t].width < kInfinity) {
      result.width[t] = sum(lower_ends_[t].moment) * scale;
      stretch += variables_[t].width * factor_(t, t) * result.width[t];
    }
    for (int s = 0; s < t; ++s) {
      result.corr(t, s) = -(sum(row[s]) * scale + d_limit * variables_[s].tilt);
      stretch += factor_(t, s) * result.corr(t, s);
    }
    result.corr(t, t) = -stretch / factor_(t, t);
    result.limit[t] = d_limit;
  }
  pull_back(factor_, size_, result.corr);
}

}  // namespace hsd::orthant
