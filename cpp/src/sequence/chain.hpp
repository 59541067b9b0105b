// A stationary Gaussian AR(1) at a person's times, and its most likely path given her outcomes.
#pragma once

#include "person.hpp"

namespace hsd::sequence {

// Below this correlation, a period's neighbours say little about where its error lies.
inline constexpr double kWeakCorrelation = 0.6;

// The filters hold each error only within some `reach` of the most likely path, in standard deviations. These are their
// margins of safety on that.
inline constexpr double kFallMargin = 1.2;       // multiplies the distance in which the density falls from a bound
inline constexpr double kNeighbourMargin = 0.5;  // adds to the reach of a step, when it narrows a neighbour's window
inline constexpr double kBandMargin = 0.3;       // adds to the reach of a step, when transitions are left out

// The standard deviation of one period's error given those just before and after it.
inline double sd_between_neighbours(double rho) { return std::sqrt((1 - rho * rho) / (1 + rho * rho)); }

// The step of an AR(1) into period t: u_t = r u_(t-1) + sd z, with z standard normal. The default has r = 0, as the
// step into the first period has, and the one that follows the last.
struct Step {
  // The step with the correlation r, whose derivative by rho is d_r.
  static Step with_correlation(double r, double d_r) {
    const double variance = (1 - r) * (1 + r);
    return {r, std::sqrt(variance), 1 / variance, d_r};
  }

  double r = 0;
  double sd = 1;         // sqrt(1 - r^2)
  double precision = 1;  // 1 / sd^2
  double d_r = 0;        // dr / d rho
};

// The errors u of one person's rows, each of variance 1. Their density is exp(log_constant - u'Q u / 2), where Q is the
// inverse of their covariance, and is tridiagonal.
class Chain {
 public:
  explicit Chain(Index longest)
      : steps(longest + 1), mode(longest), force(longest), held_(longest), ratio_(longest), violations_(longest) {}

  // Takes up `count` rows, with gap[t] periods from row t - 1 to row t, and so a correlation of rho^gap[t] between
  // them. Every call must have the same rho.
  void read(const std::int64_t* gap, Index count, double rho) {
    begin(count);
    for (Index t = 1; t < size; ++t) {
      if (gap[t] != cached_gap_) cache_step(gap[t], rho);
      steps[t] = cached_step_;
      log_constant -= cached_log_sd_;
    }
    summarise();
  }

  // Takes up the first `count` of `steps`, as the caller has set them.
  void adopt_steps(Index count) {
    begin(count);
    for (Index t = 1; t < size; ++t) {
      if (steps[t].r != 0) log_constant -= std::log(steps[t].sd);
    }
    summarise();
  }

  // Q's element (t, t).
  double diagonal(Index t) const {
    const Step& next = steps[t + 1];
    return steps[t].precision + next.r * next.r * next.precision;
  }

  // Minus Q's element (t - 1, t).
  double coupling(Index t) const { return steps[t].r * steps[t].precision; }

  // The part of u_t that the earlier periods do not predict: u_t - r u_(t-1).
  double innovation(const double* u, Index t) const { return t == 0 ? u[0] : u[t] - steps[t].r * u[t - 1]; }

  // Writes Q u to `product`, and returns u'Q u.
  double times_precision(const double* u, double* product) const {
    double quadratic_form = 0;
    for (Index t = 0; t < size; ++t) {
      const double z = innovation(u, t);
      product[t] = z * steps[t].precision;
      quadratic_form += z * product[t];
      if (t > 0) product[t - 1] -= steps[t].r * product[t];
    }
    return quadratic_form;
  }

  // Sets `mode` to the path that minimises u'Q u subject to 0 <= sign_t (u_t - cut_t) <= width_t, and `force` to the
  // multipliers of those bounds. A finite width comes with a positive sign.
  //
  // The method is block principal pivoting, from the periods that the last call held on their bounds. Each round
  // switches all periods that violate a condition of the optimum. If their number has stopped falling, it switches
  // only the last of them, which cannot cycle.
  void find_mode(const double* cut, const double* sign, const double* width) {
    constexpr Index kPatience = 3;  // rounds that may switch all violations without making them fewer
    const Index max_rounds = 100 + 20 * size;
    Index fewest = size + 1;
    Index patience = 0;
    for (Index round = 0; round < max_rounds; ++round) {
      solve_for_free_periods(cut, width);
      const Index count = find_violations(cut, sign, width);
      if (count == 0) return;
      patience = count < fewest ? kPatience : patience - 1;
      fewest = std::min(fewest, count);
      const Index first = patience >= 0 ? 0 : count - 1;
      for (Index k = first; k < count; ++k) {
        const Index t = violations_[k];
        if (held_[t] != kFree) {
          held_[t] = kFree;
        } else {
          held_[t] = mode[t] - cut[t] > width[t] ? kOnTop : kOnCut;
        }
      }
    }
  }

  // Whether the mode lies on the upper end of row t's interval.
  bool is_on_top(Index t) const { return held_[t] == kOnTop; }

  Index size = 0;
  std::vector<Step> steps;    // one into each period, and one more after the last
  std::vector<double> mode;   // the most likely path, from find_mode
  std::vector<double> force;  // the rate at which the log density falls away from a bound that binds; otherwise 0
  double log_constant = 0;    // of the density
  double narrowest_sd = 1;    // the least standard deviation of one period given all others
  double strongest_r = 0;     // the largest correlation of a step, in size

 private:
  // Where the search for the mode holds a period. The value is the sign of the way into its interval.
  enum Held { kOnTop = -1, kFree = 0, kOnCut = 1 };

  void begin(Index count) {
    size = count;
    log_constant = -count * kLogSqrt2Pi;
  }

  // Most steps have the gap of the one before, so the power, the root and the logarithm are kept.
  void cache_step(std::int64_t gap, double rho) {
    const double periods = gap;
    cached_gap_ = gap;
    cached_step_ = Step::with_correlation(std::pow(rho, periods), periods * std::pow(rho, periods - 1));
    cached_log_sd_ = std::log(cached_step_.sd);
  }

  // Closes the chain with an empty step, finds its extremes, and frees all periods for the next search for a mode.
  void summarise() {
    steps[size] = {};
    strongest_r = 0;
    for (Index t = 1; t < size; ++t) strongest_r = std::max(strongest_r, std::abs(steps[t].r));
    double largest_precision = 1;
    for (Index t = 0; t < size; ++t) {
      largest_precision = std::max(largest_precision, diagonal(t));
      held_[t] = kFree;
    }
    narrowest_sd = 1 / std::sqrt(largest_precision);
  }

  // Sets `mode` to the mean of u given that the held periods sit on their bounds, by Thomas's algorithm for
  // tridiagonal equations: a forward pass makes them u_t = value_t + ratio_t u_(t+1), and a backward pass solves those.
  void solve_for_free_periods(const double* cut, const double* width) {
    double ratio = 0;
    double value = 0;
    for (Index t = 0; t < size; ++t) {
      if (held_[t] == kFree) {
        const double inverse_pivot = 1 / (diagonal(t) - coupling(t) * ratio);
        ratio = coupling(t + 1) * inverse_pivot;
        value *= coupling(t) * inverse_pivot;
      } else {
        ratio = 0;
        value = is_on_top(t) ? cut[t] + width[t] : cut[t];
      }
      ratio_[t] = ratio;
      mode[t] = value;
    }
    for (Index t = size - 2; t >= 0; --t) mode[t] += ratio_[t] * mode[t + 1];
  }

  // Sets `force`, and lists the periods that keep `mode` from being the optimum: free ones outside their bounds, and
  // held ones with a negative multiplier. Returns how many there are.
  Index find_violations(const double* cut, const double* sign, const double* width) {
    constexpr double kSlack = 1e-6;  // a smaller violation is ignored
    times_precision(mode.data(), force.data());
    Index count = 0;
    for (Index t = 0; t < size; ++t) {
      const bool is_free = held_[t] == kFree;
      const double above_cut = sign[t] * (mode[t] - cut[t]);
      force[t] = is_free ? 0 : int(held_[t]) * sign[t] * force[t];
      const double margin = is_free ? std::min(above_cut, width[t] - above_cut) : force[t];
      violations_[count] = t;  // kept only if the count rises, which saves a branch
      count += margin < -kSlack ? 1 : 0;
    }
    return count;
  }

  std::vector<Held> held_;
  std::vector<double> ratio_;
  std::vector<Index> violations_;
  std::int64_t cached_gap_ = 0;
  Step cached_step_;
  double cached_log_sd_ = 0;
};

}  // namespace hsd::sequence
