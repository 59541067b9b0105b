#include "effect.hpp"

#include "hermite.hpp"

namespace hsd::sequence {
namespace {

constexpr double kLeastDepth = 2.5;
constexpr int kMaxVectors = 4096;

}  // namespace

// A Gauss-Hermite rule of precision p gains a factor (q + p) / (q - p) with each node on a Gaussian of precision q. The
// integrand's precision lies below `curvature`, but where that is the sum of many soft rows it comes near it only far
// out. The constants were fitted to make fits quick. Where they are too hopeful, a larger rule is tried.
void Effect::read(double curvature, double depth) {
  curvature_ = curvature, depth_ = depth, mean_ = 0, count_ = 0;
  if (curvature == 1) return;
  match_moments();
  const double room = curvature / precision_;
  const double precision = precision_ * std::pow(room, 0.18 / (1 + 10 * skew_ * skew_));
  bend_ = std::clamp(std::min(0.24 + 0.11 * room, 0.85) * skew_ / 3, -0.14, 0.14), sd_ = 1 / std::sqrt(precision);
  if (std::abs(bend_) < 1e-3) bend_ = 1e-3;  // it is divided by
  step_ = trapezoid_step(curvature, depth);
  const double most = std::abs(curvature - precision) + 1e-9, excess = std::min(most, 1.9 * sharpest_ + 0.08 * most);
  const double gain = std::min(0.19 + 0.94 * std::log1p(2 * precision / excess), 0.74 + 0.21 / (std::abs(skew_) + 0.1));
  choose_count((depth - 2.45) / gain);
}

void Effect::choose_count(double wanted) {
  const double trapezoid = 2 * std::sqrt(2 * depth_ / precision_) / step_ + kLanes;
  const bool pays = wanted <= Hermite::kMost && wanted < 1.3 * trapezoid;
  count_ = pays ? Hermite::kGrain * int(std::ceil(std::max(wanted, 1.0) / Hermite::kGrain)) : 0;
}

// Assumed density filtering: after each row, a and u are taken to be jointly normal again.
void Effect::match_moments() {
  double u = 0, variance = 1, u_variance = 1, covariance = 0, third = 0;
  sharpest_ = 0;
  for (Index t = 0; t < person_.size; ++t) {
    const Step& step = chain_.steps[t];
    u *= step.r, covariance *= step.r, u_variance = step.r * step.r * u_variance + step.sd * step.sd;
    const double slope = person_.slope[t], sign = person_.sign[t];
    const double with_a = slope * variance + sign * covariance, with_u = slope * covariance + sign * u_variance;
    const double inverse = 1 / (slope * with_a + sign * with_u), scale = std::sqrt(inverse);
    const double z = scale * (person_.level[t] + slope * mean_ + sign * u);
    double mills = 0, stretch = 0;
    if (person_.width[t] < kInfinity) {
      const Interval row = normal_interval(broadcast(z), broadcast(scale * person_.width[t]));
      mills = row.mills[0], stretch = row.stretch[0];
    } else {
      mills = mills_ratio(broadcast(z))[0];
    }
    const double lost = std::clamp(mills * (mills + z) + stretch, 0.0, 1 - 1e-6), bend = inverse * lost;
    const double explained = with_a * with_a * inverse / variance;  // the share of the row's variance that is a's
    sharpest_ = std::max(sharpest_, explained / (variance * (1 - explained)));
    const double kept = 1 - explained * lost, pull = with_a * scale;
    // An interval adds little skew, unless it is so wide that it acts as a half-line.
    const double own = stretch < 0.5 ? lost * (2 * mills + z) - mills : 0;
    third = third * kept * kept * kept + pull * pull * pull * own;
    mean_ += with_a * scale * mills, u += with_u * scale * mills;
    variance -= with_a * with_a * bend, u_variance -= with_u * with_u * bend, covariance -= with_a * with_u * bend;
  }
  precision_ = std::min(1 / variance, curvature_), skew_ = third / (variance * std::sqrt(variance));
  if (!(precision_ >= 1 && std::isfinite(mean_ + skew_))) mean_ = person_.peak(), precision_ = 1, skew_ = 0;
}

bool Effect::integrate(Conditional& method) {
  const Index size = person_.size;
  if (!method.read(mean_, depth_)) return false;
  const double tolerance = std::exp(-depth_), allowed = tolerance * std::max(1.0, double(size) / 8);
  for (int refined = 0, enlarged = 0; refined < 4;) {
    by_level_.assign(size, Vec{}), by_slope_.assign(size, Vec{}), by_width_.assign(person_.bounded * size, Vec{});
    if (twice_) by_pair_.assign(size * (size + 1) / 2, Vec{}), pairs_.resize(by_pair_.size());
    by_rho_ = error_ = by_shift_ = by_stretch_ = Vec{}, total_ = 0;
    if (!walk(method, depth_ + refined * method.rung())) return false;
    const double excess = sum(error_) / (total_ * allowed), shortfall = rule_error() / (0.7 * tolerance);
    if (!std::isfinite(excess + shortfall)) return false;
    if (excess < 1 && shortfall < 1) {
      logp = reference_ + std::log(total_) - kLogSqrt2Pi, d_rho = sum(by_rho_) / total_;
      return true;
    }
    if (excess >= 1) refined += 1 + int(std::min(std::log(excess) / method.rung(), 4.0));
    if (shortfall > std::max(1.0, excess)) {  // otherwise the slopes may be to blame
      const double reached = std::max(-std::log(rule_error()), 0.1);
      choose_count(++enlarged > 2 ? kInfinity : count_ * (1 + 1.3 * std::log(shortfall) / reached) + 0.1);
    }
  }
  return false;
}

// Both sums weigh the Hermite coefficients that make the error, but more heavily.
double Effect::rule_error() const {
  if (count_ == 0) return 0;
  const double shift = sum(by_shift_), stretch = sum(by_stretch_);
  return std::sqrt((shift * shift + stretch * stretch / (2 * count_)) / (2 * count_)) / total_;
}

Effect::Batch Effect::nodes(int vector) const {
  if (count_ == 0) {
    const Vec place = lane_numbers() + (vector * kLanes - (kLanes - 1) / 2.0);
    return {mean_ + place * step_, broadcast(std::log(step_)), Vec{}, Vec{}};
  }
  const Hermite& rule = Hermite::of(count_);
  const Vec x = load(rule.node + vector * kLanes), stretch = sd_ * exp(bend_ * x);
  const Vec log_weight = load(rule.log_weight + vector * kLanes) + bend_ * x + std::log(sd_);
  return {(mean_ - sd_ * bend_ / 2) + (stretch - sd_) * (1 / bend_), log_weight, x, stretch};
}

bool Effect::walk(Conditional& method, double depth) {
  if (curvature_ == 1)
    return add(method, {Vec{}, broadcast(kLogSqrt2Pi - std::log(kLanes)), Vec{}, Vec{}}, broadcast(depth));
  const int vectors = count_ / kLanes, start = count_ == 0 ? 0 : (vectors - (bend_ < 0)) / 2;
  const Batch middle = nodes(start);
  const Vec spent = count_ == 0 ? Vec{} : 0.25 * middle.x * middle.x - 1.0;
  if (!add(method, middle, max(broadcast(kLeastDepth), depth - max(spent, Vec{})))) return false;
  struct End {
    int direction;
    double a, value, slope;
  } ends[] = {{-1, middle.a[0], value_[0], slope_[0]},
              {1, middle.a[kLanes - 1], value_[kLanes - 1], slope_[kLanes - 1]}};
  if (ends[1].value > ends[0].value) std::swap(ends[0], ends[1]);
  for (End& end : ends) {
    const int outer = end.direction < 0 ? 0 : kLanes - 1, inner = kLanes - 1 - outer;
    for (int k = start + end.direction; count_ == 0 || (k >= 0 && k < vectors); k += end.direction) {
      if (std::abs(k) == kMaxVectors) return false;
      if (k % 16 == 15 || k % 16 == -15) cancellation_point();
      // By concavity, the next nodes add no more than these shares, and later ones fall at least as fast.
      const Batch next = nodes(k);
      const Vec distance = next.a - end.a, fall = distance * (0.5 * distance - end.slope);
      const Vec share = next.log_weight - fall + (end.value - reference_ - std::log(total_));
      if (fall[inner] > 0 && share[inner] < -depth_ - 1 && share[inner] - std::log(fall[inner]) < -depth_ - 1) break;
      if (!add(method, next, max(broadcast(kLeastDepth), depth + min(share + 2.0, Vec{})))) return false;
      end = {end.direction, next.a[outer], value_[outer], slope_[outer]};
    }
  }
  return true;
}

bool Effect::add(Conditional& method, const Batch& nodes, Vec depth) {
  const Vec a = nodes.a;
  if (!method.run(a, depth) || !std::isfinite(sum(method.logp + method.error + method.d_rho))) return false;
  value_ = method.logp - 0.5 * a * a, slope_ = -a;
  if (const double top = largest(value_); total_ == 0) {
    reference_ = top;
  } else if (top > reference_ + 100) {
    const double keep = std::exp(reference_ - top);
    reference_ = top, total_ *= keep, by_rho_ *= keep, error_ *= keep, by_shift_ *= keep, by_stretch_ *= keep;
    for (Buffer<Vec>* sums : {&by_level_, &by_slope_, &by_width_, &by_pair_}) {
      for (Vec& each : *sums) each *= keep;
    }
  }
  const Vec weight = exp(value_ + nodes.log_weight - reference_);
  total_ += sum(weight), by_rho_ += weight * method.d_rho, error_ += weight * method.error;
  for (Index t = 0; t < person_.size; ++t) {
    const Vec part = weight * method.d_level[t];
    by_level_[t] += part, by_slope_[t] += a * part, slope_ += person_.slope[t] * method.d_level[t];
    if (person_.width[t] < kInfinity) by_width_[t] += weight * method.d_width[t];
  }
  if (twice_) method.differentiate_twice(pairs_.data());
  for (std::size_t k = 0; k < by_pair_.size(); ++k) by_pair_[k] += weight * pairs_[k];
  const Vec shift = weight * fma(slope_, nodes.stretch, broadcast(bend_));
  by_shift_ += shift, by_stretch_ += fma(shift, nodes.x, weight);
  return true;
}

}  // namespace hsd::sequence
