// Everything here rests on Plackett's identity: the derivative of an orthant probability in the correlation of two
// variables is their joint density at their limits, times the conditional probability of the others.
#include "deterministic.hpp"

#include "hsd/parallel.hpp"
#include "nested.hpp"
#include "quadrature.hpp"

namespace hsd::orthant {
namespace {

constexpr double kLog2Pi = 2 * kLogSqrt2Pi;
constexpr double kNegligible = 45;  // exp(-45) is far below rounding

double log_pdf(double x) { return -x * x / 2 - kLogSqrt2Pi; }

double residual_sd(double r) { return std::sqrt((1 - r) * (1 + r)); }

// The limit of the second variable, given that the first is at its limit h.
double given(double h, double k, double r) { return std::fma(-r, h, k) / residual_sd(r); }

double log_pdf(double h, double k, double r) { return log_pdf(h) + log_pdf(given(h, k, r)) - std::log(residual_sd(r)); }

// log(exp(a) - exp(b)), or NaN if less than the given share of exp(a) is left.
double log_difference(double a, double b, double least_share) {
  const double share = -std::expm1(b - a);
  return share >= least_share ? a + std::log(share) : std::nan("");
}

// log Pr(-k < x < h), for h <= k.
double log_between(double h, double k) {
  if (h + k <= 0) return -kInfinity;
  const double difference = log_difference(log_cdf(h), log_cdf(-k), 0.1);
  if (!std::isnan(difference)) return difference;
  const auto density = [h](Vec step) { return Term{(h - step) * (h - step) * -0.5}; };
  return log_integral(density, 0, h + k) - kLogSqrt2Pi;
}

// The log of the integral of the bivariate density over the correlations tanh(t), low < t < high. In t the integrand
// is log-concave and has no singularity at correlations of 1 and -1.
double log_plackett(double h, double k, double low, double high) {
  const double together = (h + k) * (h + k) / 8, apart = (h - k) * (h - k) / 8;
  if (low == -kInfinity) {
    // Stop where sech(t) has died out, or where the term in exp(-2t) outweighs all that the other can give back.
    const double rise = std::exp(2 * high), at_high = together / rise + apart * rise;
    const double cliff = std::log(together / (at_high + kNegligible)) / 2;
    low = std::min(high - 1e-9, std::max(cliff, high - kNegligible - std::log1p(at_high)));
  }
  const auto density = [=](Vec t) {
    const Vec up = exp(t), down = 1.0 / up;
    return Term{-together * down * down - apart * up * up, 2.0 / (up + down)};
  };
  return log_integral(density, low, high) - (together + apart) - kLog2Pi;
}

double bivariate(double h, double k, double r) {
  if (h > k) std::swap(h, k);
  const double first = log_cdf(h), second = log_cdf(k);
  if (k > 0 && k * k / 2 > kNegligible - first) return first;  // k never binds
  if (r == 0) return first + second;
  const double t = std::atanh(r);
  if (r > 0) return log_sum(first + second, log_plackett(h, k, 0, t));
  const double from_zero = log_difference(first + second, log_plackett(h, k, t, 0), 0.05);
  // Where that cancels, start from a correlation of -1, so that both terms are positive.
  return std::isnan(from_zero) ? log_sum(log_between(h, k), log_plackett(h, k, -kInfinity, t)) : from_zero;
}

// Variables j and k given variable i.
struct Conditional {
  Conditional(const Standard& problem, int i) : j((i + 1) % 3), k((i + 2) % 3) {
    limit_j = problem.limit[j], limit_k = problem.limit[k];
    r_j = problem.corr(i, j), r_k = problem.corr(i, k);
    const double partial = std::fma(-r_j, r_k, problem.corr(j, k)) / (residual_sd(r_j) * residual_sd(r_k));
    r = std::clamp(partial, -1 + 0x1p-53, 1 - 0x1p-53);
  }

  double log_probability(double x) const { return bivariate(given(x, limit_j, r_j), given(x, limit_k, r_k), r); }

  // Of k alone, given also that j is at its limit.
  double log_last(double x) const { return log_cdf(given(given(x, limit_j, r_j), given(x, limit_k, r_k), r)); }

  int j, k;
  double limit_j, limit_k, r_j, r_k, r;
};

// Grows the correlations of variable i from 0. It is quick, but its terms have both signs: NaN where they cancel, or
// where the matrix is so nearly singular that the path is not smooth.
double trivariate_by_path(const Standard& problem, int i) {
  const int j = (i + 1) % 3, k = (i + 2) % 3;
  const double h = problem.limit[i], r = problem.corr(j, k);
  double p = problem.corr(i, j), q = problem.corr(i, k), a = problem.limit[j], b = problem.limit[k];
  const double det_at_start = (1 - r) * (1 + r), det_lost = p * p + q * q - 2 * p * q * r;
  if (det_at_start - det_lost < 1e-4) return std::nan("");

  double gained = log_cdf(h) + bivariate(a, b, r), lost = -kInfinity;
  for (int pair = 0; pair < 2; ++pair, std::swap(p, q), std::swap(a, b)) {
    if (p == 0) continue;
    const auto slope = [&](Vec t) {
      const Vec variance = (1.0 - t * p) * (1.0 + t * p), inverse_sd = 1.0 / sqrt(variance);
      const Vec second = (a - t * p * h) * inverse_sd;
      const Vec gap = (b - t * q * h) * variance - (r - t * t * p * q) * (a - t * p * h);
      const Vec third = gap * inverse_sd / sqrt(det_at_start - t * t * det_lost);
      return Term{normal_log_cdf(third) - 0.5 * second * second, inverse_sd};
    };
    double& side = p > 0 ? gained : lost;
    side = log_sum(side, log_integral(slope, 0, 1) + std::log(std::abs(p)) - h * h / 2 - kLog2Pi);
  }
  // Far in the tails the integrand can have several narrow peaks.
  return gained > -200 ? log_difference(gained, lost, 0.005) : std::nan("");
}

// Integrates over variable i. The integrand is positive and log-concave, but each value is itself an integral.
double trivariate_by_conditioning(const Standard& problem, int i) {
  const Conditional others(problem, i);
  const auto log_density = [&](double x) { return log_pdf(x) + others.log_probability(x); };
  // The integrand is below the normal density, so one value of it bounds the range that matters.
  const double limit = problem.limit[i], reach = std::sqrt(2 * (kNegligible - log_density(std::min(limit, 0.0))));
  const auto density = [&](Vec x) {
    cancellation_point();
    for (int lane = 0; lane < kLanes; ++lane) x[lane] = log_density(x[lane]);
    return Term{x};
  };
  return log_integral(density, -reach, std::min(limit, reach));
}

double trivariate(const Standard& problem) {
  int loosest = 0;  // the variable outside the most correlated pair
  const auto opposite = [&](int i) { return std::abs(problem.corr((i + 1) % 3, (i + 2) % 3)); };
  for (int i = 1; i < 3; ++i) loosest = opposite(i) > opposite(loosest) ? i : loosest;
  const double logp = trivariate_by_path(problem, loosest);
  return std::isnan(logp) ? trivariate_by_conditioning(problem, loosest) : logp;
}

}  // namespace

double deterministic(const Standard& problem, Gradient* gradient) {
  if (problem.bounded()) return nested_quadrature(problem, gradient);
  const int size = problem.size();
  const std::vector<double>& b = problem.limit;
  if (gradient != nullptr) gradient->zero(size);
  if (size == 0) return 0;
  if (size == 1) {
    if (gradient != nullptr) gradient->limit[0] = mills(b[0]);
    return log_cdf(b[0]);
  }

  const double logp = std::min(size == 2 ? bivariate(b[0], b[1], problem.corr(0, 1)) : trivariate(problem), 0.0);
  for (int i = 0; gradient != nullptr && i < size; ++i) {
    const int j = (i + 1) % size;
    const double r = problem.corr(i, j);
    double face = log_pdf(b[i]) - logp, edge = log_pdf(b[i], b[j], r) - logp;
    if (size == 2) {
      face += log_cdf(given(b[i], b[j], r));
    } else {
      const Conditional others(problem, i);
      face += others.log_probability(b[i]);
      edge += others.log_last(b[i]);
    }
    gradient->limit[i] = std::exp(face);
    gradient->corr(i, j) = gradient->corr(j, i) = std::exp(edge) / 2;
  }
  return logp;
}

}  // namespace hsd::orthant
