#include "tails.hpp"

namespace hsd::sequence {
namespace {

constexpr double kLeastDepth = 4;
constexpr double kMaxNodes = 1e6;  // on each side; never reached, unless rounding hides the integrand's fall

}  // namespace

void Tails::integrate(double curvature) {
  if (!walk(curvature)) total_ = NAN;
  logp = reference_ + std::log(total_), d_rho = by_rho_ / total_;
}

bool Tails::walk(double curvature) {
  for (Index t = 0; t < person_.size; ++t) by_index_[t] = by_loading_[t] = by_width_[t] = 0;
  const double step = trapezoid_step(curvature, depth_);
  const Node centre = curvature == 1 ? at(0, depth_) : near_peak(curvature);
  reference_ = centre.value, total_ = by_rho_ = 0;
  add(centre);
  if (curvature == 1) return std::isfinite(reference_);
  for (const double direction : {centre.slope > 0 ? 1 : -1, centre.slope > 0 ? -1 : 1}) {
    Node node = centre;
    for (double k = 1;; ++k) {
      if (k > kMaxNodes || !std::isfinite(node.value + node.slope)) return false;
      // By concavity, the next node adds no more than this share, and later ones fall at least as fast.
      const double fall = -direction * node.slope * step + step * step / 2;
      const double share = node.value - fall - reference_ - std::log(total_);
      if (fall > 0 && share + std::log1p(1 / fall) < -depth_) break;
      if (Index(k) % 16 == 0) cancellation_point();
      node = at(centre.a + direction * k * step, std::clamp(depth_ + share + 1.5, kLeastDepth, depth_));
      add(node);
    }
  }
  reference_ += std::log(step) - kLogSqrt2Pi;
  return true;
}

// Starts from the peak that independent errors would have. The curvature lies between 1 and the bound given.
Tails::Node Tails::near_peak(double bound) {
  Node node = at(person_.peak(), depth_);
  double low = -kInfinity, high = kInfinity, curvature = bound;
  for (int round = 0; round < 100 && node.slope * node.slope > 4 * bound; ++round) {
    node.slope > 0 ? low = node.a : high = node.a;
    double next = node.a + node.slope / curvature;
    if (!(next > low && next < high)) next = (low + high) / 2;
    const Node last = node;
    node = at(next, depth_);
    if (node.a == last.a) break;
    curvature = std::clamp((last.slope - node.slope) / (node.a - last.a), 1.0, bound);
  }
  return node;
}

Tails::Node Tails::at(double a, double depth) {
  if (!std::isfinite(a)) return {a, NAN, NAN};
  for (Index t = 0; t < person_.size; ++t) cut_[t] = -person_.sign[t] * (person_.level[t] + person_.slope[t] * a);
  Node node{a, passes_.run(cut_.data(), person_.sign.data(), person_.width.data(), depth) - a * a / 2, -a};
  for (Index t = 0; t < person_.size; ++t) node.slope += person_.sign[t] * person_.slope[t] * passes_.d_index[t];
  return node;
}

// Adds the node that was computed last.
void Tails::add(const Node& node) {
  double keep = 1, weight = 1;
  node.value > reference_ ? keep = std::exp(reference_ - node.value) : weight = std::exp(node.value - reference_);
  reference_ = std::max(reference_, node.value);
  total_ = keep * total_ + weight, by_rho_ = keep * by_rho_ + weight * passes_.d_rho;
  for (Index t = 0; t < person_.size; ++t) {
    by_index_[t] = keep * by_index_[t] + weight * passes_.d_index[t];
    by_loading_[t] = keep * by_loading_[t] + weight * node.a * passes_.d_index[t];
  }
  for (Index t = 0; person_.bounded && t < person_.size; ++t) {
    by_width_[t] = keep * by_width_[t] + weight * passes_.d_width[t];
  }
}

}  // namespace hsd::sequence
