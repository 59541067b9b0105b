// A signed sum over a rectangle's corners cancels. So write x = L z, for the Cholesky factor L and independent standard
// normal z, and integrate over each z in turn, the last in closed form: every integrand is positive and log-concave.
#include "nested.hpp"

#include <array>

#include "../normal_interval.hpp"
#include "deterministic.hpp"
#include "hsd/parallel.hpp"
#include "quadrature.hpp"

namespace hsd::orthant {
namespace {

constexpr int kMost = kMaxDeterministic;

using Order = std::array<int, kMost>;     // the problem's variables, in their order of integration
using Point = std::array<double, kMost>;  // a value for each variable, in that order

Vec log_pdf(Vec x) { return x * x * -0.5 - kLogSqrt2Pi; }

// The nested integrals of a rectangle of kSize dimensions, in one order.
template <int kSize>
class Nested {
 public:
  Nested(const Standard& problem, const Order& order) : order_(order) {
    constexpr double kLeastVariance = 0x1p-53;  // rounding may leave a pivot at 0 or below
    for (int t = 0; t < kSize; ++t) {
      for (int s = 0; s <= t; ++s) {
        double rest = problem.corr(order[t], order[s]);
        for (int k = 0; k < s; ++k) rest = std::fma(-factor_[t][k], factor_[s][k], rest);
        factor_[t][s] = s < t ? rest / factor_[s][s] : std::sqrt(std::max(rest, kLeastVariance));
      }
      limit_[t] = problem.limit[order[t]];
      width_[t] = problem.width[order[t]] / factor_[t][t];
    }
  }

  // The log probability that variables t and later keep their limits, given the earlier z.
  template <int t>
  double log_probability_from(const Point& z) const {
    if constexpr (t == kLast) {
      return log_interval(broadcast(upper_limit(t, z)), width_[t]).value[0];
    } else {
      return integrate<t>(z, [](Vec, Vec) {});
    }
  }

  // Writes the derivatives of log P in the limits and the correlations. Differences between faces would cancel, so they
  // come from moments within the rectangle:
  //
  //   in the limits  -inv(L') E[z],   in the matrix  inv(L') (E[z z'] - I) inv(L) / 2.
  void differentiate(double logp, Gradient& gradient) const {
    Moments moments;
    accumulate<0>({}, -logp, moments);
    const double total = sum(moments.total);

    Point mean{};
    Point excess_over_factor[kMost] = {};  // the rows of (E[z z'] - I) inv(L)
    for (int i = 0; i < kSize; ++i) {
      mean[i] = sum(moments.first[i]) / total;
      Point excess{};
      for (int j = 0; j < kSize; ++j) excess[j] = sum(moments.excess[std::max(i, j)][std::min(i, j)]) / total;
      excess_over_factor[i] = solve_transposed(excess);
    }
    const Point minus_by_limit = solve_transposed(mean);
    for (int i = 0; i < kSize; ++i) {
      gradient.limit[order_[i]] = -minus_by_limit[i];
      const Point column{excess_over_factor[0][i], excess_over_factor[1][i], excess_over_factor[2][i]};
      const Point twice_by_matrix = solve_transposed(column);
      for (int j = 0; j < i; ++j) gradient.corr.set_pair(order_[i], order_[j], twice_by_matrix[j] / 2);
    }
  }

 private:
  static constexpr int kLast = kSize - 1;

  // Integrals over the rectangle, lane by lane.
  struct Moments {
    Vec total{};                    // of 1
    Vec first[kMost] = {};          // of z
    Vec excess[kMost][kMost] = {};  // of the lower half of z z' - I
  };

  // The upper limit of z[t], given the earlier z.
  double upper_limit(int t, const Point& z) const {
    double room = limit_[t];
    for (int s = 0; s < t; ++s) room -= factor_[t][s] * z[s];
    return room / factor_[t][t];
  }

  // The upper limit of the last z, where the one before it takes the values x.
  Vec last_limit(Point z, Vec x) const {
    z[kLast - 1] = 0;
    return upper_limit(kLast, z) - factor_[kLast][kLast - 1] / factor_[kLast][kLast] * x;
  }

  // The log of the integrand over z[t] at the values x: their density, times the probability of the later variables.
  template <int t>
  Vec log_integrand(Point z, Vec x) const {
    Vec result = log_pdf(x);
    if constexpr (t + 1 == kLast) {
      result += log_interval(last_limit(z, x), width_[kLast]).value;
    } else {
      cancellation_point();
      for (int lane = 0; lane < kLanes; ++lane) {
        z[t] = x[lane];
        result[lane] += log_probability_from<t + 1>(z);
      }
    }
    return result;
  }

  // The log of the integral over z[t], given the earlier z.
  // Calls visit(x, weight) on the nodes of the rule that gave it.
  template <int t, class Visit>
  double integrate(Point z, const Visit& visit) const {
    constexpr double kRoundingMargin = 1 + 1e-9;  // keeps the reach beyond the value that it comes from
    const double high = upper_limit(t, z);
    const double low = high - width_[t];

    // The integrand is below the normal density, so one value of it bounds the range that matters: |z[t]| < reach.
    z[t] = std::clamp(0.0, low, high);
    const double log_later = log_probability_from<t + 1>(z);
    const double reach = std::sqrt(z[t] * z[t] + 2 * (kNegligibleFall - log_later)) * kRoundingMargin;

    // Measuring down from the top keeps every digit of a narrow width.
    const double top = std::min(high, reach);
    const double down_to_low = high <= reach ? width_[t] : reach - low;
    const double length = std::min(down_to_low, top + reach);
    const auto integrand = [&](Vec below_top) { return Term{log_integrand<t>(z, top - below_top)}; };
    const auto visit_nodes = [&](Vec below_top, Vec weight) { visit(top - below_top, weight); };
    return log_integral(integrand, 0, length, visit_nodes);
  }

  // Adds the moments over z[t] and the later variables, where the earlier z have the weight exp(log_weight).
  template <int t>
  void accumulate(Point z, double log_weight, Moments& moments) const {
    integrate<t>(z, [&](Vec x, Vec weight) {
      const Vec log_node_weight = log_weight + log(weight) + log_pdf(x);
      if constexpr (t + 1 == kLast) {
        accumulate_last(z, x, log_node_weight, moments);
      } else {
        for (int lane = 0; lane < kLanes; ++lane) {
          z[t] = x[lane];
          accumulate<t + 1>(z, log_node_weight[lane], moments);
        }
      }
    });
  }

  // Adds the moments where the last z but one takes the values x. Those of the last z are a truncated normal's.
  void accumulate_last(const Point& z, Vec x, Vec log_weight, Moments& moments) const {
    const Vec limit = last_limit(z, x);
    const LogInterval interval = log_interval(limit, width_[kLast]);
    const Vec weight = exp(log_weight + interval.value);

    Vec mean[kSize];
    for (int i = 0; i < kLast - 1; ++i) mean[i] = broadcast(z[i]);
    mean[kLast - 1] = x;
    mean[kLast] = -interval.slope;

    moments.total += weight;
    for (int i = 0; i < kSize; ++i) {
      moments.first[i] += weight * mean[i];
      for (int j = 0; j < i; ++j) moments.excess[i][j] += weight * mean[i] * mean[j];
      const Vec square_less_one = i < kLast ? mean[i] * mean[i] - 1.0 : -lost_square(interval, limit, width_[kLast]);
      moments.excess[i][i] += weight * square_less_one;
    }
  }

  // inv(L') x.
  Point solve_transposed(Point x) const {
    for (int i = kLast; i >= 0; --i) {
      x[i] /= factor_[i][i];
      for (int j = 0; j < i; ++j) x[j] -= factor_[i][j] * x[i];
    }
    return x;
  }

  Order order_;
  Point factor_[kMost] = {};  // the rows of L
  Point limit_{};             // of x
  Point width_{};             // of z
};

// The variables from the narrowest to the widest. Short ranges need the fewest nodes, so the widest is left to the
// closed form.
Order narrowest_first(const Standard& problem) {
  Order order{0, 1, 2};
  for (int i = 1; i < problem.size(); ++i) {
    for (int j = 0; j < i; ++j) {
      if (problem.width[order[i]] < problem.width[order[j]]) std::swap(order[i], order[j]);
    }
  }
  return order;
}

// The derivative of log P in the width of variable i: the density at its lower limit, times the probability of the
// others given that, over P.
template <int kSize>
double slope_in_width(const Standard& problem, int i, double logp) {
  const double low = problem.limit[i] - problem.width[i];
  const Nested<kSize> face(problem, {i, (i + 1) % kSize, (i + 2) % kSize});
  const double log_others = face.template log_probability_from<1>({low});
  return std::exp(log_pdf(broadcast(low))[0] + log_others - logp);
}

// log P for a rectangle of two or three dimensions. Fills the gradient unless it is null.
template <int kSize>
double log_rectangle(const Standard& problem, Gradient* gradient) {
  const Nested<kSize> nested(problem, narrowest_first(problem));
  const double logp = std::min(nested.template log_probability_from<0>({}), 0.0);
  if (gradient == nullptr) return logp;
  nested.differentiate(logp, *gradient);
  for (int i = 0; i < kSize; ++i) {
    if (problem.is_bounded(i)) gradient->width[i] = slope_in_width<kSize>(problem, i, logp);
  }
  return logp;
}

}  // namespace

double nested_quadrature(const Standard& problem, Gradient* gradient) {
  if (gradient != nullptr) gradient->zero(problem.size());
  if (problem.size() == 3) return log_rectangle<3>(problem, gradient);
  if (problem.size() == 2) return log_rectangle<2>(problem, gradient);
  const LogInterval interval = log_interval(broadcast(problem.limit[0]), problem.width[0]);
  if (gradient != nullptr) {
    gradient->limit[0] = interval.slope[0];
    gradient->width[0] = interval.lower[0];
  }
  return interval.value[0];
}

}  // namespace hsd::orthant
