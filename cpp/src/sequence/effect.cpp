#include "effect.hpp"

#include "hermite.hpp"
#include "/tmp/fw/dbg.hpp"

namespace hsd::sequence {
namespace {

constexpr double kLeastDepth = 2.5;
constexpr int kMaxVectors = 4096;

}  // namespace

// A Gauss-Hermite rule of precision p gains a factor |p - q| / (p + q) with each node on a Gaussian of precision q. The
// integrand's precision lies below `curvature`, and falls to 1 on one side if all rows pull the same way. The constants
// were fitted to panels; where they are too hopeful, the rule is only tried again.
void Effect::read(double curvature, double depth) {
  curvature_ = curvature, depth_ = depth, mean_ = 0, nodes_ = 0;
  if (curvature == 1) return;
  match_moments();
  bool rises = false, falls = false;
  for (Index t = 0; t < person_.size; ++t) {
    const bool both = person_.width[t] < kInfinity;
    rises = rises || both || person_.slope[t] > 0, falls = falls || both || person_.slope[t] < 0;
  }
  const double least = rises && falls ? precision_ : 1;
  if (curvature * least > precision_ * precision_) precision_ *= std::pow(curvature / precision_, TUNE(G, 0.15));
  const auto gain = [&](double q) { return std::log((precision_ + q) / (std::abs(precision_ - q) + 1e-9)); };
  const double sharp = (depth - TUNE(A, 2.0)) / (gain(curvature) + TUNE(B, 0.3));
  choose_nodes(rises && falls ? sharp : std::max(sharp, (depth - TUNE(C, 1.0)) / (gain(1) + TUNE(D, 0.18))));
}

void Effect::choose_nodes(double wanted) {
  const double trapezoid = 2 * std::sqrt(2 * depth_ / precision_) / trapezoid_step(curvature_, depth_) + kLanes;
  const bool pays = wanted <= Hermite::kMost && wanted < TUNE(E, 1.3) * trapezoid;
  nodes_ = pays ? Hermite::kGrain * int(std::ceil(std::max(wanted, 1.0) / Hermite::kGrain)) : 0;
}

// Assumed density filtering: after each row, a and u are taken to be jointly normal again.
void Effect::match_moments() {
  double u = 0, variance = 1, u_variance = 1, covariance = 0;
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
    const double bend = inverse * std::clamp(mills * (mills + z) + stretch, 0.0, 1 - 1e-6);
    mean_ += with_a * scale * mills, u += with_u * scale * mills;
    variance -= with_a * with_a * bend, u_variance -= with_u * with_u * bend, covariance -= with_a * with_u * bend;
  }
  precision_ = std::min(1 / variance, curvature_);
  if (!(precision_ >= 1 && std::isfinite(mean_))) mean_ = person_.peak(), precision_ = 1;
}

bool Effect::integrate(Conditional& method) {
  const Index size = person_.size;
  if (!method.read(mean_, depth_)) return false;
  const double tolerance = std::exp(-depth_), allowed = TUNE(F, 1.0) * tolerance * std::max(1.0, double(size) / 8);
  for (int refined = 0, enlarged = 0; refined < 4;) {
    by_level_.assign(size, Vec{}), by_slope_.assign(size, Vec{}), by_width_.assign(person_.bounded * size, Vec{});
    by_rho_ = error_ = by_shift_ = by_stretch_ = Vec{}, total_ = rule_error_ = 0;
    const double depth = depth_ + refined * method.rung();
    if (!(curvature_ == 1 ? add(method, Vec{}, broadcast(kLogSqrt2Pi - std::log(kLanes)), broadcast(depth))
          : nodes_ > 0    ? by_hermite(method, depth)
                          : by_trapezoid(method, depth))) {
      return false;
    }
    const double excess = sum(error_) / (total_ * allowed), shortfall = rule_error_ / (TUNE(H, 0.7) * tolerance);
    if (!std::isfinite(excess + shortfall)) return false;
    if (excess < 1 && shortfall < 1) {
      logp = reference_ + std::log(total_) - kLogSqrt2Pi, d_rho = sum(by_rho_) / total_;
      return true;
    }
    if (excess >= 1) DBG('R'), refined += 1 + int(std::min(std::log(excess) / method.rung(), 4.0));
    if (shortfall > std::max(1.0, excess)) {  // otherwise the slopes may be to blame
      const double reached = std::max(-std::log(rule_error_), 0.1);
      DBG('N'), choose_nodes(++enlarged > 2 ? kInfinity : nodes_ * (1 + 1.2 * std::log(shortfall) / reached) + 0.1);
    }
  }
  return false;
}

bool Effect::by_hermite(Conditional& method, double depth) {
  const Hermite& rule = Hermite::of(nodes_);
  const double sd = 1 / std::sqrt(precision_), log_sd = std::log(sd);
  const bool in_order = method.shares_work();
  for (int first = 0; first < nodes_; first += kLanes) {
    Vec x{}, log_weight{};
    for (int lane = 0, k = first; lane < kLanes; ++lane, ++k) {
      const int j = in_order ? k : k % 2 ? nodes_ / 2 + k / 2 : nodes_ / 2 - 1 - k / 2;
      x[lane] = rule.node[j], log_weight[lane] = rule.log_weight[j];
    }
    const Vec share = log_weight - kLogSqrt2Pi - TUNE(I, 0.4) * x * x;  // allowing for a tail heavier than the rule's
    const Vec own = max(broadcast(kLeastDepth), depth + min(share + TUNE(J, 2.0), Vec{}));
    if (!add(method, mean_ + sd * x, log_weight + log_sd, own)) return false;
    by_shift_ += weight_ * sd * slope_, by_stretch_ += weight_ * (sd * slope_ * x + 1.0);
  }
  // Both weigh the same Hermite coefficients as the error does, but 2 n times more in the square and in size.
  const double shift = sum(by_shift_), stretch = sum(by_stretch_);
  rule_error_ = std::sqrt((shift * shift + stretch * stretch / (2 * nodes_)) / (2 * nodes_)) / total_;
  return true;
}

bool Effect::by_trapezoid(Conditional& method, double depth) {
  DBG('T');
  const double step = trapezoid_step(curvature_, depth_);
  const Vec middle = mean_ + (lane_numbers() - (kLanes - 1) / 2.0) * step, log_step = broadcast(std::log(step));
  if (!add(method, middle, log_step, broadcast(depth))) return false;
  struct End {
    double direction, a, value, slope;
  } ends[] = {{-1, middle[0], value_[0], slope_[0]}, {1, middle[kLanes - 1], value_[kLanes - 1], slope_[kLanes - 1]}};
  if (ends[1].value > ends[0].value) std::swap(ends[0], ends[1]);
  for (End& end : ends) {
    const int outer = end.direction < 0 ? 0 : kLanes - 1;
    const Vec offsets = step * (end.direction < 0 ? lane_numbers() - double(kLanes) : lane_numbers() + 1.0);
    for (int k = 1;; ++k) {
      // By concavity, the next nodes add no more than these shares, and later ones fall at least as fast.
      const Vec share = (end.value - reference_ - std::log(total_)) + offsets * (end.slope - 0.5 * offsets);
      const double fall = step * (step / 2 - end.direction * end.slope);
      if (fall > 0 && share[kLanes - 1 - outer] + std::log1p(1 / fall) < -depth_) break;
      if (k == kMaxVectors) return false;
      if (k % 16 == 0) cancellation_point();
      const Vec own = max(broadcast(kLeastDepth), depth + min(share + 2.0, Vec{}));
      if (!add(method, end.a + offsets, log_step, own)) return false;
      end = {end.direction, end.a + offsets[outer], value_[outer], slope_[outer]};
    }
  }
  return true;
}

bool Effect::add(Conditional& method, Vec a, Vec log_weight, Vec depth) {
  DBG('v');
  if (!method.run(a, depth) || !std::isfinite(sum(method.logp + method.error + method.d_rho))) return false;
  value_ = method.logp + log_weight - 0.5 * a * a, slope_ = -a;
  if (const double top = largest(value_); total_ == 0) {
    reference_ = top;
  } else if (top > reference_ + 100) {
    const double keep = std::exp(reference_ - top);
    reference_ = top, total_ *= keep, by_rho_ *= keep, error_ *= keep, by_shift_ *= keep, by_stretch_ *= keep;
    for (Buffer<Vec>* sums : {&by_level_, &by_slope_, &by_width_}) {
      for (Vec& each : *sums) each *= keep;
    }
  }
  weight_ = exp(value_ - reference_);
  total_ += sum(weight_), by_rho_ += weight_ * method.d_rho, error_ += weight_ * method.error;
  for (Index t = 0; t < person_.size; ++t) {
    const Vec part = weight_ * method.d_level[t];
    by_level_[t] += part, by_slope_[t] += a * part, slope_ += person_.slope[t] * method.d_level[t];
    if (person_.width[t] < kInfinity) by_width_[t] += weight_ * method.d_width[t];
  }
  return true;
}

}  // namespace hsd::sequence
