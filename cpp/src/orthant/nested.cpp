// A signed sum over a rectangle's corners cancels. So write x = L z and integrate over each z in turn, the last in
// closed form: every integrand is positive and log-concave.
#include "nested.hpp"

#include <array>

#include "../normal_interval.hpp"
#include "deterministic.hpp"
#include "hsd/parallel.hpp"
#include "quadrature.hpp"

namespace hsd::orthant {
namespace {

constexpr int kMost = kMaxDeterministic;
constexpr double kNegligible = 45;  // exp(-45) is far below rounding

using Order = std::array<int, kMost>;
using Point = std::array<double, kMost>;

Vec log_pdf(Vec x) { return x * x * -0.5 - kLogSqrt2Pi; }

template <int kSize>
class Nested {
 public:
  Nested(const Standard& problem, const Order& order) : order_(order) {
    for (int t = 0; t < kSize; ++t) {
      for (int s = 0; s <= t; ++s) {
        double rest = problem.corr(order[t], order[s]);
        for (int k = 0; k < s; ++k) rest = std::fma(-factor_[t][k], factor_[s][k], rest);
        factor_[t][s] = s < t ? rest / factor_[s][s] : std::sqrt(std::max(rest, 0x1p-53));
      }
      limit_[t] = problem.limit[order[t]];
      width_[t] = problem.width[order[t]] / factor_[t][t];
    }
  }

  // The log probability that variables t and later keep their limits, given the earlier z.
  template <int t>
  double log_rest(const Point& z) const {
    if constexpr (t + 1 == kSize) {
      return log_interval(broadcast(limit(t, z)), width_[t]).value[0];
    } else {
      return integrate<t>(z, [](Vec, Vec) {});
    }
  }

  // Differences between faces would cancel too. In the rectangle, the derivative in the limits is -inv(L') E[z], and
  // that in the matrix is inv(L') (E[z z'] - I) inv(L) / 2.
  void differentiate(double logp, Gradient& gradient) const {
    Moments moments;
    accumulate<0>({}, -logp, moments);
    const double total = sum(moments.total);
    Point mean{}, halfway[kMost] = {};
    for (int i = 0; i < kSize; ++i) {
      mean[i] = sum(moments.mean[i]) / total;
      for (int j = 0; j < kSize; ++j) halfway[i][j] = sum(moments.excess[std::max(i, j)][std::min(i, j)]) / total;
      halfway[i] = solve_transposed(halfway[i]);
    }
    mean = solve_transposed(mean);
    for (int i = 0; i < kSize; ++i) {
      gradient.limit[order_[i]] = -mean[i];
      const Point row = solve_transposed({halfway[0][i], halfway[1][i], halfway[2][i]});
      for (int j = 0; j < i; ++j)
        gradient.corr(order_[i], order_[j]) = gradient.corr(order_[j], order_[i]) = row[j] / 2;
    }
  }

 private:
  struct Moments {
    Vec total{}, mean[kMost] = {}, excess[kMost][kMost] = {};  // sums of 1, of z, and of the lower half of z z' - I
  };

  // The upper limit of z[t].
  double limit(int t, const Point& z) const {
    double room = limit_[t];
    for (int s = 0; s < t; ++s) room -= factor_[t][s] * z[s];
    return room / factor_[t][t];
  }

  // The upper limit of the last z, where the one before it is x.
  Vec last_limit(Point z, Vec x) const {
    const int t = kSize - 1;
    z[t - 1] = 0;
    return limit(t, z) - factor_[t][t - 1] / factor_[t][t] * x;
  }

  // The log of the integrand, where z[t] is x.
  template <int t>
  Vec log_density(Point z, Vec x) const {
    Vec result = log_pdf(x);
    if constexpr (t + 2 == kSize) {
      result += log_interval(last_limit(z, x), width_[t + 1]).value;
    } else {
      cancellation_point();
      for (int lane = 0; lane < kLanes; ++lane) z[t] = x[lane], result[lane] += log_rest<t + 1>(z);
    }
    return result;
  }

  // The log of the integral over z[t]. Calls visit(x, weight) on the nodes of the rule that gave it.
  template <int t, class Visit>
  double integrate(Point z, const Visit& visit) const {
    const double high = limit(t, z), low = high - width_[t];
    // The integrand is below the normal density, so one value of it bounds the range that matters.
    z[t] = std::clamp(0.0, low, high);
    const double reach = std::sqrt(z[t] * z[t] + 2 * (kNegligible - log_rest<t + 1>(z))) * (1 + 1e-9);
    // Measuring down from the top keeps every digit of a narrow width.
    const double top = std::min(high, reach);
    const double length = std::min(high <= reach ? width_[t] : reach - low, top + reach);
    return log_integral([&](Vec step) { return Term{log_density<t>(z, top - step)}; }, 0, length,
                        [&](Vec step, Vec weight) { visit(top - step, weight); });
  }

  template <int t>
  void accumulate(Point z, double log_weight, Moments& moments) const {
    integrate<t>(z, [&](Vec x, Vec weight) {
      const Vec log_share = log_weight + log(weight) + log_pdf(x);
      if constexpr (t + 2 < kSize) {
        for (int lane = 0; lane < kLanes; ++lane) z[t] = x[lane], accumulate<t + 1>(z, log_share[lane], moments);
      } else {
        const Vec last = last_limit(z, x);
        const LogInterval interval = log_interval(last, width_[t + 1]);
        const Vec share = exp(log_share + interval.value);
        moments.total += share;
        Vec mean[kMost];
        for (int i = 0; i < kSize; ++i) {
          mean[i] = i < t ? broadcast(z[i]) : i == t ? x : -interval.slope;
          moments.mean[i] += share * mean[i];
          for (int j = 0; j < i; ++j) moments.excess[i][j] += share * mean[i] * mean[j];
          moments.excess[i][i] += share * (i <= t ? mean[i] * mean[i] - 1.0 : -lost_square(interval, last, width_[i]));
        }
      }
    });
  }

  Point solve_transposed(Point x) const {
    for (int i = kSize; i-- > 0;) {
      x[i] /= factor_[i][i];
      for (int j = 0; j < i; ++j) x[j] -= factor_[i][j] * x[i];
    }
    return x;
  }

  Order order_;
  Point factor_[kMost] = {}, limit_{}, width_{};  // the widths are those of z
};

template <int kSize>
double log_rectangle(const Standard& problem, Gradient* gradient) {
  // Short ranges need the fewest nodes, so the widest variable is left to the closed form.
  Order order{0, 1, 2};
  for (int i = 1; i < kSize; ++i) {
    for (int j = 0; j < i; ++j) {
      if (problem.width[order[i]] < problem.width[order[j]]) std::swap(order[i], order[j]);
    }
  }
  const Nested<kSize> nested(problem, order);
  const double logp = std::min(nested.template log_rest<0>({}), 0.0);
  if (gradient == nullptr) return logp;
  nested.differentiate(logp, *gradient);
  for (int i = 0; i < kSize; ++i) {
    if (!problem.bounded(i)) continue;
    const double low = problem.limit[i] - problem.width[i];
    const Nested<kSize> face(problem, {i, (i + 1) % kSize, (i + 2) % kSize});
    gradient->width[i] = std::exp(log_pdf(broadcast(low))[0] + face.template log_rest<1>({low}) - logp);
  }
  return logp;
}

}  // namespace

double nested_quadrature(const Standard& problem, Gradient* gradient) {
  const int size = problem.size();
  if (gradient != nullptr) gradient->zero(size);
  if (size > 1) return size == 2 ? log_rectangle<2>(problem, gradient) : log_rectangle<3>(problem, gradient);
  const LogInterval interval = log_interval(broadcast(problem.limit[0]), problem.width[0]);
  if (gradient != nullptr) gradient->limit[0] = interval.slope[0], gradient->width[0] = interval.lower[0];
  return interval.value[0];
}

}  // namespace hsd::orthant
