#include "effect.hpp"

#include "hermite.hpp"

namespace hsd::sequence {
namespace {

constexpr double kLeastDepth = 2.5;  // no node is computed more roughly than this
constexpr int kMaxBatches = 4096;    // on each side of the middle, after which a walk gives up

// These choose the Gauss-Hermite rule. They were fitted to make fits quick, and set only the first rule that is tried:
// where they are too hopeful, a larger one follows. `room` is the bound on the curvature over the posterior precision.
namespace fitted {

// The rule's precision is the posterior's times room^(kPower / (1 + kPowerDamping skew^2)).
constexpr double kPower = 0.18;
constexpr double kPowerDamping = 10;

// The bend is skew / 3, which would take out all skew, times min(kBendShare + kBendShareByRoom room, kMaxBendShare).
constexpr double kBendShare = 0.24;
constexpr double kBendShareByRoom = 0.11;
constexpr double kMaxBendShare = 0.85;
constexpr double kMaxBend = 0.14;

// How far the integrand's precision is felt to exceed the rule's: the weights of the sharpest row and of the bound.
constexpr double kExcessByRow = 1.9;
constexpr double kExcessByBound = 0.08;

// The depth that each node gains: a line in the log of the factor that a Gaussian would give, ...
constexpr double kGain = 0.19;
constexpr double kGainByFactor = 0.94;

// ... but no more than kSkewedGain + kSkewedGainScale / (|skew| + kSkewOffset).
constexpr double kSkewedGain = 0.74;
constexpr double kSkewedGainScale = 0.21;
constexpr double kSkewOffset = 0.1;

constexpr double kFreeDepth = 2.45;    // the depth that takes no nodes
constexpr double kMaxNodeRatio = 1.3;  // the trapezoid rule serves if Gauss-Hermite needs this many times its nodes

}  // namespace fitted

// The effect a and the current period's error u, as a normal pair, with the third central moment of a.
struct JointMoments {
  double mean_a = 0;
  double mean_u = 0;
  double variance_a = 1;
  double variance_u = 1;
  double covariance = 0;
  double third_a = 0;

  // Moves u on by one step of the AR(1).
  void advance(const Step& step) {
    mean_u *= step.r;
    covariance *= step.r;
    variance_u = step.r * step.r * variance_u + step.sd * step.sd;
  }

  // Conditions on 0 < y <= width, where y = level + slope a + sign u. Returns what seeing y itself would have added to
  // the precision of a.
  //
  // With z the mean of y in its standard deviations, and m = d log P / dz, truncation moves the standardised y by m,
  // takes `lost` = m (m + z) + d log P / d log width from its variance, and on a half-line gives it the third moment
  // lost (2 m + z) - m. Both a and u follow by their regressions on y.
  double observe(double level, double slope, double sign, double width) {
    constexpr double kMaxLost = 1 - 1e-6;  // keeps the variances positive
    constexpr double kWideStretch = 0.5;   // an interval adds little skew, unless it is so wide that it is a half-line

    const double a_with_y = slope * variance_a + sign * covariance;
    const double u_with_y = slope * covariance + sign * variance_u;
    const double precision_y = 1 / (slope * a_with_y + sign * u_with_y);
    const double scale = std::sqrt(precision_y);
    const double z = scale * (level + slope * mean_a + sign * mean_u);
    double mills = 0;
    double stretch = 0;
    if (width < kInfinity) {
      const Interval row = normal_interval(broadcast(z), broadcast(scale * width));
      mills = row.mills[0];
      stretch = row.stretch[0];
    } else {
      mills = mills_ratio(broadcast(z))[0];
    }
    const double lost = std::clamp(mills * (mills + z) + stretch, 0.0, kMaxLost);
    const double third_y = stretch < kWideStretch ? lost * (2 * mills + z) - mills : 0;

    const double explained = a_with_y * a_with_y * precision_y / variance_a;  // the share of y's variance that is a's
    const double added_precision = explained / (variance_a * (1 - explained));
    const double kept = 1 - explained * lost;
    const double a_on_y = a_with_y * scale;
    third_a = third_a * kept * kept * kept + a_on_y * a_on_y * a_on_y * third_y;
    mean_a += a_on_y * mills;
    mean_u += u_with_y * scale * mills;
    const double shrinkage = precision_y * lost;
    variance_a -= a_with_y * a_with_y * shrinkage;
    variance_u -= u_with_y * u_with_y * shrinkage;
    covariance -= a_with_y * u_with_y * shrinkage;
    return added_precision;
  }
};

}  // namespace

void EffectIntegral::plan(double curvature, double depth) {
  using namespace fitted;
  constexpr double kLeastBend = 1e-3;  // keeps the bend, which is a divisor, from 0
  curvature_ = curvature;
  depth_ = depth;
  posterior_ = {};
  hermite_nodes_ = 0;
  if (!has_effect()) return;

  posterior_ = approximate_posterior();
  const double skew = posterior_.skew;
  const double room = curvature / posterior_.precision;
  const double rule_precision = posterior_.precision * std::pow(room, kPower / (1 + kPowerDamping * skew * skew));
  const double bend_share = std::min(kBendShare + kBendShareByRoom * room, kMaxBendShare);
  sd_ = 1 / std::sqrt(rule_precision);
  bend_ = std::clamp(bend_share * skew / 3, -kMaxBend, kMaxBend);
  if (std::abs(bend_) < kLeastBend) bend_ = kLeastBend;
  step_ = trapezoid_step(curvature, depth);
  choose_rule(predict_hermite_nodes(rule_precision));
}

// Approximates the effect given the outcomes by assumed density filtering: after each row, a and u are taken to be
// jointly normal again. If rounding spoils that, it gives the prior, moved to the peak that independent errors have.
EffectIntegral::Posterior EffectIntegral::approximate_posterior() const {
  JointMoments moments;
  double sharpest_row = 0;
  for (Index t = 0; t < person_.size; ++t) {
    moments.advance(chain_.steps[t]);
    const double added = moments.observe(person_.level[t], person_.slope[t], person_.sign[t], person_.width[t]);
    sharpest_row = std::max(sharpest_row, added);
  }
  const double variance = moments.variance_a;
  const double precision = std::min(1 / variance, curvature_);
  const double skew = moments.third_a / (variance * std::sqrt(variance));
  if (precision >= 1 && std::isfinite(moments.mean_a + skew)) return {moments.mean_a, precision, skew, sharpest_row};
  return {person_.independent_peak(), 1, 0, sharpest_row};
}

// How many nodes a Gauss-Hermite rule is likely to need. A rule of precision p gains a factor (q + p) / (q - p) with
// each node on a Gaussian of precision q. The integrand's precision lies below the bound on its curvature, but where
// that is the sum of many soft rows it comes near it only far out.
double EffectIntegral::predict_hermite_nodes(double rule_precision) const {
  using namespace fitted;
  constexpr double kLeastExcess = 1e-9;  // keeps a divisor from 0
  const double max_excess = std::abs(curvature_ - rule_precision) + kLeastExcess;
  const double excess = std::min(max_excess, kExcessByRow * posterior_.sharpest_row + kExcessByBound * max_excess);
  const double gaussian_gain = kGain + kGainByFactor * std::log1p(2 * rule_precision / excess);
  const double skewed_gain = kSkewedGain + kSkewedGainScale / (std::abs(posterior_.skew) + kSkewOffset);
  return (depth_ - kFreeDepth) / std::min(gaussian_gain, skewed_gain);
}

// Takes the least Gauss-Hermite rule with the nodes that are wanted, or the trapezoid rule if there is none so large
// or if that is likely to be quicker.
void EffectIntegral::choose_rule(double wanted_nodes) {
  const double trapezoid_nodes = 2 * std::sqrt(2 * depth_ / posterior_.precision) / step_ + kLanes;
  if (wanted_nodes <= Hermite::kMost && wanted_nodes < fitted::kMaxNodeRatio * trapezoid_nodes) {
    hermite_nodes_ = Hermite::kGrain * int(std::ceil(std::max(wanted_nodes, 1.0) / Hermite::kGrain));
  } else {
    hermite_nodes_ = 0;
  }
}

bool EffectIntegral::integrate(Conditional& method) {
  constexpr int kMaxRefinements = 4;          // of the method, after which it is given up
  constexpr int kMaxEnlargements = 2;         // of the Gauss-Hermite rule, after which the trapezoid rule serves
  constexpr double kRowsPerTolerance = 8;     // a longer sequence is allowed a larger error, in proportion
  constexpr double kRuleShare = 0.7;          // of the tolerance, for the error of the Gauss-Hermite rule
  constexpr double kEnlargementMargin = 1.3;  // on the nodes to be added, were the depth proportional to the nodes
  constexpr double kLeastDepthReached = 0.1;  // keeps a divisor from 0
  constexpr double kLeastEnlargement = 0.1;   // of a node, which is enough to reach the next rule

  if (!method.read(posterior_.mean, depth_)) return false;
  const double tolerance = std::exp(-depth_);
  const double method_tolerance = tolerance * std::max(1.0, double(person_.size) / kRowsPerTolerance);
  int refinements = 0;
  int enlargements = 0;
  while (refinements < kMaxRefinements) {
    clear_sums();
    if (!walk(method, depth_ + refinements * method.depth_increment())) return false;

    // Each estimated error, over what it is allowed.
    const double method_excess = sum(method_error_) / (total_ * method_tolerance);
    const double rule_excess = rule_error() / (kRuleShare * tolerance);
    if (!std::isfinite(method_excess + rule_excess)) return false;
    if (method_excess < 1 && rule_excess < 1) {
      logp = reference_ + std::log(total_) - kLogSqrt2Pi;
      d_rho = sum(by_rho_) / total_;
      return true;
    }

    if (method_excess >= 1) {
      const double increments = std::log(method_excess) / method.depth_increment();
      refinements += 1 + int(std::min(increments, double(kMaxRefinements)));
    }
    // The rule's error is estimated from the method's slopes, which may be to blame if the method's error is larger.
    if (rule_excess > std::max(1.0, method_excess)) {
      const double depth_reached = std::max(-std::log(rule_error()), kLeastDepthReached);
      const double growth = 1 + kEnlargementMargin * std::log(rule_excess) / depth_reached;
      ++enlargements;
      choose_rule(enlargements > kMaxEnlargements ? kInfinity : hermite_nodes_ * growth + kLeastEnlargement);
    }
  }
  return false;
}

// The estimated relative error of the Gauss-Hermite rule, or 0 for the trapezoid rule, whose step is safe. Both defects
// weigh the Hermite coefficients that make the error, but more heavily, so they are scaled down.
double EffectIntegral::rule_error() const {
  if (is_trapezoid()) return 0;
  const double shift = sum(shift_defect_);
  const double stretch = sum(stretch_defect_);
  const int degree = 2 * hermite_nodes_;  // the least that the rule does not integrate exactly
  return std::sqrt((shift * shift + stretch * stretch / degree) / degree) / total_;
}

// One batch of the rule's nodes. The trapezoid rule's are numbered from 0 at the posterior mean, in both directions,
// and the Gauss-Hermite rule's from 0 at the far left.
EffectIntegral::Batch EffectIntegral::batch(int number) const {
  if (is_trapezoid()) {
    const Vec steps_from_mean = lane_numbers() + (number * kLanes - (kLanes - 1) / 2.0);
    return {posterior_.mean + steps_from_mean * step_, broadcast(std::log(step_)), Vec{}, Vec{}};
  }
  const Hermite& rule = Hermite::of(hermite_nodes_);
  const Vec x = load(rule.node + number * kLanes);
  const Vec da_dx = sd_ * exp(bend_ * x);
  const Vec log_weight = load(rule.log_weight + number * kLanes) + bend_ * x + std::log(sd_);
  const double centre = posterior_.mean - sd_ * bend_ / 2;  // so that a has about the posterior mean
  return {centre + (da_dx - sd_) * (1 / bend_), log_weight, x, da_dx};
}

// The integrand at one node of the batch that was added last.
Node EffectIntegral::node_in_lane(const Batch& nodes, int lane) const {
  return {nodes.a[lane], log_value_[lane], log_slope_[lane]};
}

// Adds all nodes that matter, asking the method for `depth` at the most important. False if the method fails.
bool EffectIntegral::walk(Conditional& method, double depth) {
  if (!has_effect()) {
    const Batch at_zero{Vec{}, broadcast(kLogSqrt2Pi - std::log(kLanes)), Vec{}, Vec{}};
    return add(method, at_zero, broadcast(depth));
  }

  // Of two batches in the middle, it starts with the one on the side to which the rule bends.
  const int batches = hermite_nodes_ / kLanes;
  int middle = 0;
  if (!is_trapezoid()) middle = bend_ < 0 ? (batches - 1) / 2 : batches / 2;
  const Batch nodes = batch(middle);
  // A Gaussian has fallen by x^2 / 2 at x. Half of that fall, less 1, is spared from the depth.
  const Vec spared_depth = max(0.25 * nodes.x * nodes.x - 1.0, Vec{});
  if (!add(method, nodes, max(broadcast(kLeastDepth), depth - spared_depth))) return false;

  // The higher side comes first, so that the lower is measured against most of the sum.
  const Node left = node_in_lane(nodes, 0);
  const Node right = node_in_lane(nodes, kLanes - 1);
  if (right.value > left.value) {
    return walk_outward(method, depth, middle, 1, right) && walk_outward(method, depth, middle, -1, left);
  }
  return walk_outward(method, depth, middle, -1, left) && walk_outward(method, depth, middle, 1, right);
}

// Adds the batches beyond the `middle` one in the `direction` -1 or 1, until the rule ends or the rest cannot matter.
// `last` is the outermost node so far on that side. False if the method fails, or the walk does not end.
bool EffectIntegral::walk_outward(Conditional& method, double depth, int middle, int direction, Node last) {
  constexpr double kDepthMargin = 2;  // a node with a share s of the sum is computed to depth + log(s) + this
  const double negligible = -depth_ - 1;
  const int batches = hermite_nodes_ / kLanes;
  const int outer_lane = direction < 0 ? 0 : kLanes - 1;
  const int inner_lane = kLanes - 1 - outer_lane;
  for (int number = middle + direction; is_trapezoid() || (number >= 0 && number < batches); number += direction) {
    if (std::abs(number) == kMaxBatches) return false;
    if (std::abs(number) % kRoundsBetweenPolls == kRoundsBetweenPolls - 1) cancellation_point();

    // The curvature of log f is at least 1, which bounds the next nodes' shares. Later ones fall at least as fast.
    const Batch nodes = batch(number);
    const Vec distance = nodes.a - last.a;
    const Vec fall = distance * (0.5 * distance - last.slope);
    const Vec log_share = nodes.log_weight - fall + (last.value - reference_ - std::log(total_));
    const double first_fall = fall[inner_lane];
    const double first_share = log_share[inner_lane];
    if (first_fall > 0 && first_share < negligible && first_share - std::log(first_fall) < negligible) break;

    const Vec node_depth = depth + min(log_share + kDepthMargin, Vec{});
    if (!add(method, nodes, max(broadcast(kLeastDepth), node_depth))) return false;
    last = node_in_lane(nodes, outer_lane);
  }
  return true;
}

// Runs the method on a batch of nodes, and adds them to all sums. False if the method has no finite answer.
bool EffectIntegral::add(Conditional& method, const Batch& nodes, Vec depth) {
  const Vec a = nodes.a;
  if (!method.run(a, depth)) return false;
  if (!std::isfinite(sum(method.logp + method.error + method.d_rho))) return false;

  log_value_ = method.logp - 0.5 * a * a;
  const double highest = largest(log_value_);
  if (total_ == 0) {
    reference_ = highest;
  } else if (highest > reference_ + kRescaleAbove) {
    move_reference(highest);
  }

  const Vec weight = exp(log_value_ + nodes.log_weight - reference_);
  total_ += sum(weight);
  by_rho_ += weight * method.d_rho;
  method_error_ += weight * method.error;
  log_slope_ = -a;
  for (Index t = 0; t < person_.size; ++t) {
    const Vec by_level = weight * method.d_level[t];
    by_level_[t] += by_level;
    by_slope_[t] += a * by_level;
    log_slope_ += person_.slope[t] * method.d_level[t];
    if (!person_.is_half_line(t)) by_width_[t] += weight * method.d_width[t];
  }
  if (wants_pairs_) {
    method.differentiate_twice(pairs_.data());
    for (std::size_t k = 0; k < by_pair_.size(); ++k) by_pair_[k] += weight * pairs_[k];
  }

  // The integrand in x is g = f da/dx, so g' / g = (log f)' da/dx + bend, and (x g)' / g = x g' / g + 1.
  const Vec shift = weight * fma(log_slope_, nodes.da_dx, broadcast(bend_));
  shift_defect_ += shift;
  stretch_defect_ += fma(shift, nodes.x, weight);
  return true;
}

void EffectIntegral::clear_sums() {
  const Index size = person_.size;
  total_ = 0;
  by_level_.assign(size, Vec{});
  by_slope_.assign(size, Vec{});
  by_width_.assign(person_.has_widths ? size : 0, Vec{});
  if (wants_pairs_) {
    by_pair_.assign(pair_count(size), Vec{});
    pairs_.resize(pair_count(size));
  }
  by_rho_ = Vec{};
  method_error_ = Vec{};
  shift_defect_ = Vec{};
  stretch_defect_ = Vec{};
}

// Restates all sums in units of exp(reference).
void EffectIntegral::move_reference(double reference) {
  const double factor = std::exp(reference_ - reference);
  reference_ = reference;
  total_ *= factor;
  for (Buffer<Vec>* sums : {&by_level_, &by_slope_, &by_width_, &by_pair_}) {
    for (Vec& entry : *sums) entry *= factor;
  }
  by_rho_ *= factor;
  method_error_ *= factor;
  shift_defect_ *= factor;
  stretch_defect_ *= factor;
}

}  // namespace hsd::sequence
