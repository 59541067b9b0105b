// The probability of a sequence whose errors are a normal random effect a plus an MA(1):
//
//   P = the integral over a of f(a) = phi(a) times the probability of the MA(1) path given a.
//
// f is log-concave. The tetrachoric series does it all where it converges quickly. Otherwise a trapezoid rule walks
// outward from the peak, with a Fourier sum at each node.
#include "hsd/moving.hpp"

#include <memory>

#include "fourier.hpp"
#include "tetrachoric.hpp"

namespace hsd {
namespace moving {
namespace {

using sequence::Node;

constexpr Index kRowsInChunk = 512;

// Integrates over the effect by a trapezoid rule, with a Fourier sum for the probability at each node.
class FourierIntegral {
 public:
  // It aims at a relative error of exp(-depth), and writes each person's results to `result`.
  FourierIntegral(const Person& person, const Band& band, Index longest, double depth, LogProbability& result)
      : person_(person),
        band_(band),
        depth_(depth),
        result_(result),
        fourier_(person, band, longest, depth),
        given_effect_(longest) {}

  // Integrates the current person. False if the sum at some node cannot be trusted.
  //
  // Near a correlation of -1/2 the bound on the curvature grows as T^3, though few people come near it. So the step
  // starts from that of independent errors, and is halved until it is the safe one or the last made no difference.
  bool integrate() {
    const Node centre = find_centre();
    if (!std::isfinite(centre.value)) return false;
    start_sums(centre);
    if (!band_.has_effect()) {
      result_.value = reference_;
      return true;
    }

    const int max_halvings = std::max(0, int(std::log2(band_.curvature / person_.independent_curvature()) / 2));
    const double safe_step = sequence::trapezoid_step(band_.curvature, depth_);
    double step = std::ldexp(safe_step, max_halvings);
    if (!walk(centre.a + step, step) || !walk(centre.a - step, -step)) return false;
    for (int halving = 0; halving < max_halvings; ++halving) {
      coarse_ = all_;
      if (!walk(centre.a + step / 2, step) || !walk(centre.a - step / 2, -step)) return false;
      step /= 2;
      if (coarse_rule_sufficed(step)) break;
    }
    result_.value = reference_ + std::log(all_.value * step) - kLogSqrt2Pi;
    scale_sums(1 / all_.value);
    return true;
  }

 private:
  // Sums over nodes, in units of exp(reference_).
  struct Sums {
    double value = 0;  // of f
    double slope = 0;  // of f'
  };

  // Evaluates the node from which the rule spreads: one near the peak, or 0 for a person without an effect.
  Node find_centre() {
    if (!band_.has_effect()) return evaluate(0);
    const auto evaluate_at = [&](double a) { return evaluate(a); };
    return sequence::find_near_peak(evaluate_at, person_.independent_peak(), band_.curvature, sequence::Bound::kLoose);
  }

  // Whether the rule was already within the tolerance before its step was halved to `step`. Its error is the Fourier
  // transform of f at the frequency that it took for 0. Alternating sums of f and of f' give the two parts of that.
  bool coarse_rule_sufficed(double step) const {
    const double real = all_.value - 2 * coarse_.value;
    const double imaginary = (all_.slope - 2 * coarse_.slope) * step / sequence::kPi;
    return std::hypot(real, imaginary) < all_.value * std::exp(-depth_);
  }

  // Adds the nodes at first, first + stride, ... until the rest cannot matter. False if some node has no finite value,
  // or the walk does not end.
  bool walk(double first, double stride) {
    for (int k = 0; k < sequence::kMaxNodesInWalk; ++k) {
      if (k % sequence::kRoundsBetweenPolls == 0) cancellation_point();
      const Node node = evaluate(first + k * stride);
      if (!node.is_finite()) return false;
      add(node);
      if (sequence::Remainder(node, stride, reference_, all_.value).is_negligible(depth_ + 1)) return true;
    }
    return false;
  }

  // The integrand at one value of the effect. The derivatives there stay in `given_effect_`.
  Node evaluate(double a) {
    fourier_.run(a, given_effect_);
    double slope = -a;
    for (Index t = 0; t < person_.size; ++t) slope += person_.slope[t] * given_effect_.d_level[t];
    return {a, given_effect_.value - a * a / 2, slope};
  }

  // Makes the node that was evaluated last the only one in the sums.
  void start_sums(const Node& node) {
    reference_ = node.value;
    all_ = {};
    coarse_ = {};
    result_.fill(person_.size, 0);
    add(node);
  }

  // Adds the node that was evaluated last to the sums, whose reference is always the highest node so far.
  void add(const Node& node) {
    if (node.value > reference_) {
      scale_sums(std::exp(reference_ - node.value));
      reference_ = node.value;
    }
    const double weight = std::exp(node.value - reference_);
    all_.value += weight;
    all_.slope += weight * node.slope;
    result_.d_r += weight * given_effect_.d_r;
    for (Index t = 0; t < person_.size; ++t) {
      result_.d_level[t] += weight * given_effect_.d_level[t];
      result_.d_slope[t] += weight * node.a * given_effect_.d_level[t];
      result_.d_width[t] += weight * given_effect_.d_width[t];
    }
  }

  void scale_sums(double factor) {
    for (Sums* sums : {&all_, &coarse_}) {
      sums->value *= factor;
      sums->slope *= factor;
    }
    result_.d_r *= factor;
    for (Index t = 0; t < person_.size; ++t) {
      result_.d_level[t] *= factor;
      result_.d_slope[t] *= factor;
      result_.d_width[t] *= factor;
    }
  }

  const Person& person_;
  const Band& band_;
  const double depth_;
  LogProbability& result_;  // until the end, its derivatives are sums over the nodes too
  Fourier fourier_;
  LogProbability given_effect_;  // at the last node
  double reference_ = 0;
  Sums all_;     // over all nodes so far
  Sums coarse_;  // over the nodes before the last halving of the step
};

// One thread's worker, which writes the results of one person at a time.
class MovingAverage {
 public:
  MovingAverage(const Sequences& data, const std::int64_t* gap, double correlation, double depth,
                const SequenceResults& results, double* d_correlation, Index longest)
      : data_(data),
        gap_(gap),
        results_(results),
        d_correlation_(d_correlation),
        person_(longest),
        band_(longest, correlation),
        logp_(longest),
        series_(person_, band_, depth),
        fourier_(person_, band_, longest, depth, logp_) {}

  void run(Index number) {
    cancellation_point();
    [[maybe_unused]] const sequence::FlushToZero flush;
    const bool is_usable = person_.read(data_, number);
    band_.read(person_, gap_ + person_.first_row);
    const bool has_answer = is_usable && (series_.integrate(logp_) || fourier_.integrate());
    if (!has_answer) logp_.fill(person_.size, NAN);
    write();
  }

 private:
  // Copies `logp_` to the results, and takes the outcomes' signs out of its derivatives.
  void write() {
    person_.reset_results(data_, results_, logp_.value, 0);
    d_correlation_[person_.number] = logp_.d_r;
    double* const d_loading = results_.d_loading + person_.number * data_.slots;
    for (Index t = 0; t < person_.size; ++t) {
      const Index row = person_.first_row + t;
      results_.d_index[row] = person_.sign[t] * logp_.d_level[t];
      d_loading[person_.slot[t]] += person_.sign[t] * logp_.d_slope[t];
      if (results_.d_width != nullptr) results_.d_width[row] = logp_.d_width[t];
    }
  }

  const Sequences& data_;
  const std::int64_t* gap_;
  const SequenceResults& results_;
  double* d_correlation_;
  Person person_;
  Band band_;
  LogProbability logp_;
  Tetrachoric series_;
  FourierIntegral fourier_;
};

}  // namespace
}  // namespace moving

void moving_average(const Sequences& data, const std::int64_t* gap, double correlation, double tolerance,
                    const SequenceResults& results, double* d_correlation, const Parallel& parallel) {
  const Index longest = sequence::checked_longest(data, tolerance);
  require(std::abs(correlation) <= 0.5, "The correlation of an MA(1) is at most 0.5 in size, not ", correlation, ".");
  sequence::check_gaps(data, gap);
  const double depth = -std::log(tolerance);
  const auto make_worker = [&] {
    return std::make_unique<moving::MovingAverage>(data, gap, correlation, depth, results, d_correlation, longest);
  };
  sequence::for_each_person(data, sequence::people_in_chunk(moving::kRowsInChunk, longest), parallel, make_worker);
}

}  // namespace hsd
