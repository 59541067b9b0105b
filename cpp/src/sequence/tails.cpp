#include "tails.hpp"

namespace hsd::sequence {

void TailIntegral::integrate(double curvature) {
  if (!walk(curvature)) total_ = NAN;
  logp = reference_ + std::log(total_);
  d_rho = by_rho_ / total_;
}

// Fills the sums, so that the integral is total_ exp(reference_). False if some node has no finite value.
bool TailIntegral::walk(double curvature) {
  if (curvature == 1) {
    start_sums(evaluate(0, depth_));
    return std::isfinite(reference_);
  }
  const auto evaluate_fully = [&](double a) { return evaluate(a, depth_); };
  const Node centre = find_near_peak(evaluate_fully, person_.independent_peak(), curvature, Bound::kClose);
  start_sums(centre);

  // The side of the peak comes first, so that the other is measured against most of the sum.
  const double step = trapezoid_step(curvature, depth_);
  const double uphill = centre.slope > 0 ? step : -step;
  if (!walk_outward(centre, uphill) || !walk_outward(centre, -uphill)) return false;
  reference_ += std::log(step) - kLogSqrt2Pi;
  return true;
}

// Adds the nodes at centre + stride, centre + 2 stride, ... until the rest cannot matter. False if some node has no
// finite value, or the walk does not end.
bool TailIntegral::walk_outward(const Node& centre, double stride) {
  constexpr double kDepthMargin = 1.5;  // a node with a share s of the sum is computed to depth + log(s) + this
  constexpr double kLeastDepth = 4;     // but none more roughly than this
  Node node = centre;
  for (int k = 1; k <= kMaxNodesInWalk; ++k) {
    if (!node.is_finite()) return false;
    const Remainder remainder(node, stride, reference_, total_);
    if (remainder.is_negligible(depth_)) return true;
    if (k % kRoundsBetweenPolls == 0) cancellation_point();
    const double depth = std::clamp(depth_ + remainder.log_next_share + kDepthMargin, kLeastDepth, depth_);
    node = evaluate(centre.a + k * stride, depth);
    add(node);
  }
  return false;
}

// The integrand at one value of the effect, to a relative error of exp(-depth). The filter keeps its derivatives.
Node TailIntegral::evaluate(double a, double depth) {
  if (!std::isfinite(a)) return {a, NAN, NAN};
  for (Index t = 0; t < person_.size; ++t) cut_[t] = -person_.sign[t] * person_.level_at(t, a);
  const double logp_given_a = filter_.run({cut_.data(), person_.sign.data(), person_.width.data()}, depth);
  double slope = -a;
  for (Index t = 0; t < person_.size; ++t) slope += person_.sign[t] * person_.slope[t] * filter_.d_index[t];
  return {a, logp_given_a - a * a / 2, slope};
}

// Makes the node that was evaluated last the only one in the sums.
void TailIntegral::start_sums(const Node& node) {
  reference_ = node.value;
  total_ = 0;
  by_rho_ = 0;
  std::fill_n(by_index_.begin(), person_.size, 0.0);
  std::fill_n(by_loading_.begin(), person_.size, 0.0);
  std::fill_n(by_width_.begin(), person_.size, 0.0);
  add(node);
}

// Adds the node that was evaluated last to the sums, whose reference is always the highest node so far.
void TailIntegral::add(const Node& node) {
  double old_weight = 1;
  double weight = 1;
  if (node.value > reference_) {
    old_weight = std::exp(reference_ - node.value);
    reference_ = node.value;
  } else {
    weight = std::exp(node.value - reference_);
  }
  total_ = old_weight * total_ + weight;
  by_rho_ = old_weight * by_rho_ + weight * filter_.d_rho;
  for (Index t = 0; t < person_.size; ++t) {
    by_index_[t] = old_weight * by_index_[t] + weight * filter_.d_index[t];
    by_loading_[t] = old_weight * by_loading_[t] + weight * node.a * filter_.d_index[t];
  }
  if (!person_.has_widths) return;
  for (Index t = 0; t < person_.size; ++t) by_width_[t] = old_weight * by_width_[t] + weight * filter_.d_width[t];
}

}  // namespace hsd::sequence
