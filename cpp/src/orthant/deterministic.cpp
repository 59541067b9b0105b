// Everything here rests on Plackett's identity: the derivative of an orthant probability in the correlation of two
// variables is their joint density at their limits, times the conditional probability of the others.
//
// Two standard normal variables have the upper limits h and k, and the correlation r.
#include "deterministic.hpp"

#include "hsd/parallel.hpp"
#include "nested.hpp"
#include "quadrature.hpp"

namespace hsd::orthant {
namespace {

constexpr double kLog2Pi = 2 * kLogSqrt2Pi;

double log_pdf(double x) { return -x * x / 2 - kLogSqrt2Pi; }

// The deviation of one variable given another: sqrt(1 - r^2), without cancellation.
double residual_sd(double r) { return std::sqrt((1 - r) * (1 + r)); }

// The standardised limit of the second variable, given that the first is at h.
double limit_given(double h, double k, double r) { return std::fma(-r, h, k) / residual_sd(r); }

// The log of the joint density of two variables at (h, k).
double log_bivariate_pdf(double h, double k, double r) {
  return log_pdf(h) + log_pdf(limit_given(h, k, r)) - std::log(residual_sd(r));
}

// log(exp(a) - exp(b)), or NaN if less than the given share of exp(a) is left.
double log_difference(double a, double b, double least_share) {
  const double share = -std::expm1(b - a);
  return share >= least_share ? a + std::log(share) : std::nan("");
}

// log Pr(-k < x < h), for h <= k. That is the bivariate probability at a correlation of -1.
double log_between(double h, double k) {
  constexpr double kLeastShare = 0.1;  // the difference of two tails may lose one digit
  if (h + k <= 0) return -kInfinity;
  const double difference = log_difference(log_cdf(h), log_cdf(-k), kLeastShare);
  if (!std::isnan(difference)) return difference;
  const auto density = [h](Vec below_h) { return Term{(h - below_h) * (h - below_h) * -0.5}; };
  return log_integral(density, 0, h + k) - kLogSqrt2Pi;
}

// The log of the integral of the bivariate density at (h, k) over the correlations tanh(t), low < t < high. With
// together = (h + k)^2 / 8 and apart = (h - k)^2 / 8, the integrand in t is
//
//   sech(t) exp(-together (1 + exp(-2t)) - apart (1 + exp(2t))) / (2 pi),
//
// which is log-concave and has no singularity at correlations of 1 and -1.
double log_plackett(double h, double k, double low, double high) {
  const double together = (h + k) * (h + k) / 8;
  const double apart = (h - k) * (h - k) / 8;
  if (low == -kInfinity) {
    // Stop where sech(t) has died out, or where the term in exp(-2t) outweighs all that the other can give back.
    constexpr double kShortestRange = 1e-9;
    const double rise = std::exp(2 * high);
    const double fall_at_high = together / rise + apart * rise;
    const double cliff = std::log(together / (fall_at_high + kNegligibleFall)) / 2;
    const double died_out = high - kNegligibleFall - std::log1p(fall_at_high);
    low = std::min(high - kShortestRange, std::max(cliff, died_out));
  }
  const auto density = [=](Vec t) {
    const Vec up = exp(t);
    const Vec down = 1.0 / up;
    return Term{-together * down * down - apart * up * up, 2.0 / (up + down)};
  };
  return log_integral(density, low, high) - (together + apart) - kLog2Pi;
}

// log Pr(x < h, y < k): the probability at a correlation of 0, plus what it gains on the way to r.
double log_bivariate(double h, double k, double r) {
  constexpr double kLeastShare = 0.05;  // of the probability at 0, that a negative correlation may leave
  if (h > k) std::swap(h, k);
  const double log_tighter = log_cdf(h);
  const bool k_never_binds = k > 0 && k * k / 2 > kNegligibleFall - log_tighter;
  if (k_never_binds) return log_tighter;

  const double if_independent = log_tighter + log_cdf(k);
  if (r == 0) return if_independent;
  const double t = std::atanh(r);
  if (r > 0) return log_sum(if_independent, log_plackett(h, k, 0, t));
  const double from_zero = log_difference(if_independent, log_plackett(h, k, t, 0), kLeastShare);
  if (!std::isnan(from_zero)) return from_zero;
  // Where that cancels, start from a correlation of -1, so that both terms are positive.
  return log_sum(log_between(h, k), log_plackett(h, k, -kInfinity, t));
}

// One of the two variables that remain when a third is singled out.
struct Other {
  double limit;
  double corr;  // with the variable that is singled out
};

// The variable that comes `steps` after variable i, of three in a circle.
Other other_than(const Standard& problem, int i, int steps) {
  const int j = (i + steps) % 3;
  return {problem.limit[j], problem.corr(i, j)};
}

// The correlation between the two variables other than i, of three.
double corr_of_others(const Standard& problem, int i) { return problem.corr((i + 1) % 3, (i + 2) % 3); }

// Two of three variables, given the value x of variable i.
class Conditional {
 public:
  Conditional(const Standard& problem, int i) : next_(other_than(problem, i, 1)), last_(other_than(problem, i, 2)) {
    constexpr double kBelowOne = 1 - 0x1p-53;
    const double covariance = std::fma(-next_.corr, last_.corr, corr_of_others(problem, i));
    const double partial = covariance / (residual_sd(next_.corr) * residual_sd(last_.corr));
    partial_corr_ = std::clamp(partial, -kBelowOne, kBelowOne);
  }

  // The log probability that both keep their limits.
  double log_both(double x) const { return log_bivariate(limit(next_, x), limit(last_, x), partial_corr_); }

  // The log probability that variable i + 2 keeps its limit, given also that variable i + 1 is at its own.
  double log_last(double x) const { return log_cdf(limit_given(limit(next_, x), limit(last_, x), partial_corr_)); }

 private:
  static double limit(const Other& other, double x) { return limit_given(x, other.limit, other.corr); }

  Other next_;
  Other last_;
  double partial_corr_;
};

// A path of correlation matrices for three variables, from t = 0 to 1. The correlations of one variable, which has the
// limit h, are t times their final values. The determinant is then det_at_start - t^2 det_lost.
struct Path {
  double h;
  double r;  // the correlation between the other two, which stays as it is
  double det_at_start;
  double det_lost;
};

// The log of the size of what the probability gains along a path through the correlation with `partner`. By Plackett's
// identity that is the integral over t of
//
//   corr phi2(h, the partner's limit; t corr) Pr(the third keeps its limit, given that those two are at theirs).
double log_gain_on_path(const Path& path, const Other& partner, const Other& third) {
  const double h = path.h;
  const double p = partner.corr;
  const double q = third.corr;
  const auto slope = [&](Vec t) {
    // The variance of the partner given h, and the distance to its limit.
    const Vec variance = (1.0 - t * p) * (1.0 + t * p);
    const Vec inverse_sd = 1.0 / sqrt(variance);
    const Vec partner_room = partner.limit - t * p * h;
    const Vec partner_limit = partner_room * inverse_sd;
    // The distance to the limit of the third given both, times that variance.
    const Vec third_room = (third.limit - t * q * h) * variance - (path.r - t * t * p * q) * partner_room;
    const Vec third_limit = third_room * inverse_sd / sqrt(path.det_at_start - t * t * path.det_lost);
    return Term{normal_log_cdf(third_limit) - 0.5 * partner_limit * partner_limit, inverse_sd};
  };
  return log_integral(slope, 0, 1) + std::log(std::abs(p)) - h * h / 2 - kLog2Pi;
}

// log P for three variables, by growing the correlations of variable i from 0. It is quick, but its terms have both
// signs. It gives NaN where they cancel, or where it cannot be trusted.
double log_trivariate_by_path(const Standard& problem, int i) {
  constexpr double kLeastDeterminant = 1e-4;  // nearer to a singular matrix, the path is not smooth
  constexpr double kLowestLogp = -200;        // far in the tails the integrand can have several narrow peaks
  constexpr double kLeastShare = 0.005;       // of the positive terms, that the negative ones may leave

  const Other others[] = {other_than(problem, i, 1), other_than(problem, i, 2)};
  const double p = others[0].corr;
  const double q = others[1].corr;
  const double r = corr_of_others(problem, i);
  const Path path{problem.limit[i], r, (1 - r) * (1 + r), p * p + q * q - 2 * p * q * r};
  if (path.det_at_start - path.det_lost < kLeastDeterminant) return std::nan("");

  double log_positive = log_cdf(path.h) + log_bivariate(others[0].limit, others[1].limit, r);
  double log_negative = -kInfinity;
  for (int k = 0; k < 2; ++k) {
    const Other& partner = others[k];
    if (partner.corr == 0) continue;
    double& terms_of_its_sign = partner.corr > 0 ? log_positive : log_negative;
    terms_of_its_sign = log_sum(terms_of_its_sign, log_gain_on_path(path, partner, others[1 - k]));
  }
  return log_positive > kLowestLogp ? log_difference(log_positive, log_negative, kLeastShare) : std::nan("");
}

// log P for three variables, by integrating over variable i. The integrand is positive and log-concave, but each value
// is itself an integral.
double log_trivariate_by_conditioning(const Standard& problem, int i) {
  const Conditional others(problem, i);
  const auto log_integrand = [&](double x) { return log_pdf(x) + others.log_both(x); };
  // The integrand is below the normal density, so one value of it bounds the range that matters.
  const double limit = problem.limit[i];
  const double reach = std::sqrt(2 * (kNegligibleFall - log_integrand(std::min(limit, 0.0))));
  const auto integrand = [&](Vec x) {
    cancellation_point();
    Vec exponent{};
    for (int lane = 0; lane < kLanes; ++lane) exponent[lane] = log_integrand(x[lane]);
    return Term{exponent};
  };
  return log_integral(integrand, -reach, std::min(limit, reach));
}

// log P for an orthant of three variables. Either method singles out the variable outside the most correlated pair.
double log_trivariate(const Standard& problem) {
  int outsider = 0;
  for (int i = 1; i < 3; ++i) {
    if (std::abs(corr_of_others(problem, i)) > std::abs(corr_of_others(problem, outsider))) outsider = i;
  }
  const double logp = log_trivariate_by_path(problem, outsider);
  return std::isnan(logp) ? log_trivariate_by_conditioning(problem, outsider) : logp;
}

// Writes the gradient of log P for an orthant of two or three variables. The derivative of P in a limit is the density
// on that face of the orthant, and the derivative in a correlation is the density on that edge.
void differentiate(const Standard& problem, double logp, Gradient& gradient) {
  const std::vector<double>& limit = problem.limit;
  for (int i = 0; i < problem.size(); ++i) {
    const int j = (i + 1) % problem.size();
    const double r = problem.corr(i, j);
    double log_face = log_pdf(limit[i]) - logp;
    double log_edge = log_bivariate_pdf(limit[i], limit[j], r) - logp;
    if (problem.size() == 2) {
      log_face += log_cdf(limit_given(limit[i], limit[j], r));
    } else {
      const Conditional others(problem, i);
      log_face += others.log_both(limit[i]);
      log_edge += others.log_last(limit[i]);
    }
    gradient.limit[i] = std::exp(log_face);
    gradient.corr.set_pair(i, j, std::exp(log_edge) / 2);
  }
}

}  // namespace

double deterministic(const Standard& problem, Gradient* gradient) {
  if (problem.is_rectangle()) return nested_quadrature(problem, gradient);
  const int size = problem.size();
  const std::vector<double>& limit = problem.limit;
  if (gradient != nullptr) gradient->zero(size);
  if (size == 0) return 0;
  if (size == 1) {
    if (gradient != nullptr) gradient->limit[0] = mills(limit[0]);
    return log_cdf(limit[0]);
  }

  const double computed = size == 2 ? log_bivariate(limit[0], limit[1], problem.corr(0, 1)) : log_trivariate(problem);
  const double logp = std::min(computed, 0.0);  // rounding may take it above 0
  if (gradient != nullptr) differentiate(problem, logp, *gradient);
  return logp;
}

}  // namespace hsd::orthant
