#include "effect.hpp"

#include <cstdio>
#include <cstdlib>
namespace hsd::sequence {
namespace {

constexpr double kLeastDepth = 2.5;
constexpr int kMaxVectors = 4096;

}  // namespace

bool Effect::integrate(double curvature, double depth) {
  const Index size = person_.size;
  double lost = 0;  // to the difference between the densities at an interval's ends
  for (Index t = 0; person_.bounded && t < size; ++t) lost += 1e-14 / person_.width[t];
  const double allowed = std::exp(-depth) * std::max(1.0, double(size) / 8);
  if (lost > allowed) return false;
  sweep_.read();
  const double step = curvature > 1 ? trapezoid_step(curvature, depth) : 0;
  for (double margin = 0; margin < 8;) {
    by_level_.assign(size, Vec{}), by_slope_.assign(size, Vec{}), by_width_.assign(size, Vec{});
    by_rho_ = error_ = Vec{}, total_ = 0;
    if (!walk(step, depth, margin)) return false;
    const double excess = sum(error_) / (total_ * allowed);
    logp = reference_ + std::log(total_ * (step > 0 ? step * kInvSqrt2Pi : 1.0 / kLanes)), d_rho = sum(by_rho_) / total_;
    if (excess < 1) return true;
    static const bool fw = getenv("FW"); if (fw) fprintf(stderr, "R");
    margin += std::max(2.3, std::log(excess));
  }
  return false;
}

// Sweeps aim `margin` deeper than the integral does.
bool Effect::walk(double step, double depth, double margin) {
  if (step == 0) return add(Vec{}, broadcast(depth + margin));
  const Vec middle = person_.peak() + (lane_numbers() - (kLanes - 1) / 2.0) * step;
  if (!add(middle, broadcast(depth + margin))) return false;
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
      if (fall > 0 && share[kLanes - 1 - outer] + 1 / (fall + 0.5) < -depth && (fall > 0.1 || share[kLanes - 1 - outer] - std::log(fall) < -depth)) break;
      if (k == kMaxVectors) return false;
      if (k % 16 == 0) cancellation_point();
      const Vec own = max(broadcast(kLeastDepth), depth + margin + min(share + 1.0, Vec{}));
      if (!add(end.a + offsets, own)) return false;
      end = {end.direction, end.a + offsets[outer], value_[outer], slope_[outer]};
    }
  }
  return true;
}

bool Effect::add(Vec a, Vec depth) {
  static const bool fw = getenv("FW"); if (fw) fprintf(stderr, "v");
  if (!sweep_.run(a, depth)) return false;
  value_ = sweep_.logp - 0.5 * a * a, slope_ = -a;
  if (const double top = largest(value_); total_ == 0) {
    reference_ = top;
  } else if (top > reference_ + 100) {
    const double keep = std::exp(reference_ - top);
    reference_ = top, total_ *= keep, by_rho_ *= keep, error_ *= keep;
    for (Index t = 0; t < person_.size; ++t) by_level_[t] *= keep, by_slope_[t] *= keep, by_width_[t] *= keep;
  }
  const Vec weight = exp(value_ - reference_);
  total_ += sum(weight), by_rho_ += weight * sweep_.d_rho, error_ += weight * sweep_.error;
  for (Index t = 0; t < person_.size; ++t) {
    const Vec part = weight * sweep_.d_level[t];
    by_level_[t] += part, by_slope_[t] += a * part, by_width_[t] += weight * sweep_.d_width[t];
    slope_ += person_.slope[t] * sweep_.d_level[t];
  }
  return true;
}

}  // namespace hsd::sequence
