// A stationary Gaussian AR(1) at a person's times, and its most likely path given her outcomes.
#pragma once

#include "person.hpp"

namespace hsd::sequence {

// The step into period t: u_t = r u_(t-1) + sd z. The first step, and one after the last, have r = 0.
struct Step {
  std::int64_t gap = 0;
  double r = 0, sd = 1, precision = 1, d_r = 0;  // d_r is dr / d rho
};

class Chain {
 public:
  explicit Chain(Index longest)
      : steps(longest + 1), mode(longest), force(longest), active_(longest), ratio_(longest), broken_(longest) {}

  void read(const std::int64_t* gap, Index count, double rho) {
    size = count, log_constant = -count * kLogSqrt2Pi, narrowest = 1, strongest = 0;
    for (Index t = 1; t < size; ++t) {
      if (gap[t] != known_.gap) {
        const double g = gap[t], r = std::pow(rho, g), variance = (1 - r) * (1 + r);
        known_ = {gap[t], r, std::sqrt(variance), 1 / variance, g * std::pow(rho, g - 1)};
        log_sd_ = std::log(known_.sd);
      }
      steps[t] = known_, log_constant -= log_sd_, strongest = std::max(strongest, std::abs(known_.r));
    }
    close();
  }

  // Takes the first `count` steps as the caller has set them.
  void adopt(Index count) {
    size = count, log_constant = -count * kLogSqrt2Pi, strongest = 0;
    for (Index t = 1; t < size; ++t) {
      if (steps[t].r != 0) log_constant -= std::log(steps[t].sd), strongest = std::max(strongest, std::abs(steps[t].r));
    }
    close();
  }

  double diagonal(Index t) const {
    return steps[t].precision + steps[t + 1].r * steps[t + 1].r * steps[t + 1].precision;
  }
  // Minus Q's element between t - 1 and t.
  double coupling(Index t) const { return steps[t].r * steps[t].precision; }
  double innovation(const double* u, Index t) const { return t == 0 ? u[0] : u[t] - steps[t].r * u[t - 1]; }

  // Writes Q u and returns u'Q u, where Q is the tridiagonal inverse of the covariance.
  double apply(const double* u, double* result) const {
    double form = 0;
    for (Index t = 0; t < size; ++t) {
      const double z = innovation(u, t);
      result[t] = z * steps[t].precision, form += z * result[t];
      if (t > 0) result[t - 1] -= steps[t].r * result[t];
    }
    return form;
  }

  // Minimises u'Q u subject to 0 <= sign_t (u_t - cut_t) <= width_t, by block principal pivoting from the last active
  // set. `force` gets the multipliers: the rate at which the density falls away from each binding bound. A finite width
  // comes with a positive sign.
  void find_mode(const double* cut, const double* sign, const double* width) {
    Index fewest = size + 1;
    for (Index round = 0, patience = 0; round < 100 + 20 * size; ++round) {
      solve(cut, width);
      apply(mode.data(), force.data());
      Index count = 0;
      for (Index t = 0; t < size; ++t) {
        const double room = sign[t] * (mode[t] - cut[t]);
        force[t] = active_[t] ? active_[t] * sign[t] * force[t] : 0;
        broken_[count] = t, count += (active_[t] ? force[t] : std::min(room, width[t] - room)) < -1e-6;
      }
      if (count == 0) return;
      patience = count < fewest ? 3 : patience - 1, fewest = std::min(fewest, count);
      for (Index k = patience >= 0 ? 0 : count - 1; k < count; ++k) {
        const Index t = broken_[k];
        active_[t] = active_[t] ? 0 : mode[t] - cut[t] > width[t] ? -1 : 1;
      }
    }
  }

  bool at_top(Index t) const { return active_[t] < 0; }

  Index size = 0;
  std::vector<Step> steps;
  std::vector<double> mode, force;
  double log_constant = 0;  // of the density
  double narrowest = 1;     // the least standard deviation of one period given the others
  double strongest = 0;     // the largest correlation, in size

 private:
  void close() {
    steps[size] = {};
    double largest = 1;
    for (Index t = 0; t < size; ++t) largest = std::max(largest, diagonal(t)), active_[t] = 0;
    narrowest = 1 / std::sqrt(largest);
  }

  // The mean of u given that the active periods sit on their bounds: Thomas's algorithm.
  void solve(const double* cut, const double* width) {
    double ratio = 0, value = 0;
    for (Index t = 0; t < size; ++t) {
      if (active_[t]) {
        ratio = 0, value = at_top(t) ? cut[t] + width[t] : cut[t];
      } else {
        const double inverse = 1 / (diagonal(t) - coupling(t) * ratio);
        ratio = coupling(t + 1) * inverse, value *= coupling(t) * inverse;
      }
      ratio_[t] = ratio, mode[t] = value;
    }
    for (Index t = size - 2; t >= 0; --t) mode[t] += ratio_[t] * mode[t + 1];
  }

  std::vector<int> active_;  // 1 on the cut, -1 on the top of an interval, and otherwise 0
  std::vector<double> ratio_;
  std::vector<Index> broken_;
  Step known_;
  double log_sd_ = 0;
};

}  // namespace hsd::sequence
