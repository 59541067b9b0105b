// P = the integral of phi(a) times the probability of an MA(1) path given a, which is log-concave. The tetrachoric
// series does it all where it converges quickly. Otherwise a trapezoid rule walks outward from the peak, with a Fourier
// sum at each node.
#include "hsd/moving.hpp"

#include <memory>

#include "fourier.hpp"
#include "tetrachoric.hpp"

namespace hsd {
namespace moving {
namespace {

using sequence::kPi;

constexpr double kMaxNodes = 1e6;  // in one walk; never reached, unless rounding hides the integrand's fall

class Integrator {
 public:
  Integrator(const Sequences& data, const std::int64_t* gap, double r, double tolerance, const SequenceResults& results,
             double* d_r, Index longest)
      : data_(data),
        gap_(gap),
        depth_(-std::log(tolerance)),
        results_(results),
        d_r_(d_r),
        person_(longest),
        band_(longest, r),
        fourier_(person_, band_, longest, depth_),
        terms_(longest),
        given_(longest) {}

  void run(Index number) {
    cancellation_point();
    [[maybe_unused]] const sequence::FlushToZero flush;
    const bool usable = person_.read(data_, number);
    band_.read(person_, gap_ + person_.top);
    if (!usable || !(series_.integrate(terms_) || by_fourier())) terms_.fill(person_.size, NAN);
    person_.clear(data_, results_, terms_.logp, 0);
    d_r_[number] = terms_.d_r;
    for (Index t = 0; t < person_.size; ++t) {
      results_.d_index[person_.top + t] = person_.sign[t] * terms_.d_level[t];
      results_.d_loading[number * data_.slots + person_.slot[t]] += person_.sign[t] * terms_.d_slope[t];
      if (results_.d_width != nullptr) results_.d_width[person_.top + t] = terms_.d_width[t];
    }
  }

 private:
  struct Node {
    double a, value, slope;  // the log of the integrand, and its derivative
  };

  // Near a correlation of -1/2 the bound on the curvature grows as T^3, though few people come near it. So the step
  // starts from that of independent errors, and is halved until it is the safe one or the last made no difference.
  bool by_fourier() {
    terms_.fill(person_.size, 0);
    const bool has_effect = band_.curvature > 1;
    const Node centre = has_effect ? near_peak() : at(0);
    if (!std::isfinite(centre.value)) return false;
    reference_ = centre.value, all_ = coarse_ = {};
    add(centre);
    if (!has_effect) return terms_.logp = reference_, true;
    int halvings = std::max(0, int(std::log2(band_.curvature / person_.sharpness()) / 2));
    double step = std::ldexp(sequence::trapezoid_step(band_.curvature, depth_), halvings);
    if (!walk(centre.a + step, step) || !walk(centre.a - step, -step)) return false;
    for (; halvings > 0; --halvings) {
      coarse_ = all_;
      if (!walk(centre.a + step / 2, step) || !walk(centre.a - step / 2, -step)) return false;
      step /= 2;
      // The two parts of the integrand's Fourier transform, at the frequency that the coarse rule took for 0.
      const double real = all_.value - 2 * coarse_.value, imaginary = (all_.slope - 2 * coarse_.slope) * step / kPi;
      if (std::hypot(real, imaginary) < all_.value * std::exp(-depth_)) break;
    }
    terms_.logp = reference_ + std::log(all_.value * step) - kLogSqrt2Pi;
    scale(1 / all_.value);
    return true;
  }

  // Adds nodes until the rest cannot matter: by concavity, they fall at least as fast as the next one does.
  bool walk(double first, double stride) {
    for (double k = 0; k < kMaxNodes; ++k) {
      if (Index(k) % 16 == 0) cancellation_point();
      const Node node = at(first + k * stride);
      if (!std::isfinite(node.value + node.slope)) return false;
      add(node);
      const double fall = stride * (stride / 2 - node.slope), share = node.value - reference_ - std::log(all_.value);
      if (fall > 0 && share - fall + std::log1p(1 / fall) < -depth_ - 1) return true;
    }
    return false;
  }

  // Starts from the peak that independent errors would have. The curvature is at least 1, so the peak is no further
  // from a node than the derivative is large, and no higher than its tangent.
  Node near_peak() {
    Node node = at(person_.peak());
    double low = -kInfinity, high = kInfinity, curvature = band_.curvature;
    for (int round = 1; round < 300; ++round) {
      low = node.slope > 0 ? node.a : std::max(low, node.a + node.slope);
      high = node.slope > 0 ? std::min(high, node.a + node.slope) : node.a;
      if (!(std::abs(node.slope) * (high - low) > 16)) break;
      const double secant = node.a + node.slope / curvature;
      const Node last = node;
      node = at(secant > low && secant < high && round % 4 != 0 ? secant : (low + high) / 2);
      if (node.a == last.a) break;
      curvature = std::clamp((last.slope - node.slope) / (node.a - last.a), 1.0, band_.curvature);
    }
    return node;
  }

  Node at(double a) {
    fourier_.run(a, given_);
    Node node{a, given_.logp - a * a / 2, -a};
    for (Index t = 0; t < person_.size; ++t) node.slope += person_.slope[t] * given_.d_level[t];
    return node;
  }

  // Adds the node that was computed last.
  void add(const Node& node) {
    if (node.value > reference_) scale(std::exp(reference_ - node.value)), reference_ = node.value;
    const double weight = std::exp(node.value - reference_);
    all_.value += weight, all_.slope += weight * node.slope, terms_.d_r += weight * given_.d_r;
    for (Index t = 0; t < person_.size; ++t) {
      terms_.d_level[t] += weight * given_.d_level[t], terms_.d_slope[t] += weight * node.a * given_.d_level[t];
      terms_.d_width[t] += weight * given_.d_width[t];
    }
  }

  void scale(double factor) {
    all_.value *= factor, all_.slope *= factor, coarse_.value *= factor, coarse_.slope *= factor, terms_.d_r *= factor;
    for (Index t = 0; t < person_.size; ++t) {
      terms_.d_level[t] *= factor, terms_.d_slope[t] *= factor, terms_.d_width[t] *= factor;
    }
  }

  const Sequences& data_;
  const std::int64_t* gap_;
  const double depth_;
  const SequenceResults& results_;
  double* d_r_;
  Person person_;
  Band band_;
  Tetrachoric series_{person_, band_, depth_};
  Fourier fourier_;
  Terms terms_, given_;  // the second is given a
  // Sums of the integrand and of its derivative, in units of exp(reference_): over all nodes, and before the last
  // halving.
  struct Sums {
    double value, slope;
  } all_{}, coarse_{};
  double reference_ = 0;
};

}  // namespace
}  // namespace moving

void moving_average(const Sequences& data, const std::int64_t* gap, double correlation, double tolerance,
                    const SequenceResults& results, double* d_correlation, const Parallel& parallel) {
  const Index longest = sequence::check(data, tolerance);
  require(std::abs(correlation) <= 0.5, "The correlation of an MA(1) is at most 0.5 in size, not ", correlation, ".");
  for (Index person = 0; person < data.people.count; ++person) {
    for (Index row = data.people.starts[person] + 1; row < data.people.starts[person + 1]; ++row) {
      require(gap[row] > 0, "Gaps must be positive, but that of row ", row, " is ", gap[row], ".");
    }
  }
  sequence::for_each_person(data, 1 + 512 / (longest + 1), parallel, [&] {
    return std::make_unique<moving::Integrator>(data, gap, correlation, tolerance, results, d_correlation, longest);
  });
}

}  // namespace hsd
