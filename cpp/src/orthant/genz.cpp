#include "genz.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "separation.hpp"

namespace hsd::orthant {
namespace {

constexpr double kQuickError = 1e-9;   // the most that the quick functions add to log P for each variable
constexpr double kSingleError = 2e-7;  // what they add in single precision, for each unit of sensitivity
// With fewer points, rounding in single precision would not average out to 1e-8, and little time is at stake.
constexpr std::int64_t kLeastSinglePoints = 1000;
// Nor would it if a variable's truncation point had less variance than this, for all points would round alike.
constexpr double kLeastSpread = 1e-6;
constexpr double kUsualError = 0.4;   // of a lattice, times its points
constexpr double kSmallShare = 0.25;  // of a standard error, which adds 3% to it

}  // namespace

bool Genz::prepare(const Standard& problem, const std::vector<double>& tilt) {
  const int size = problem.size();
  if (!factorise(problem.corr, size, factor_)) return false;
  limit_ = problem.limit;
  integrand_.tilt.assign(tilt.begin(), tilt.begin() + size);
  integrand_.tilt.back() = 0;  // the last is never drawn
  integrand_.width.resize(size);
  integrand_.triangle.resize(triangle_row(size));
  for (int t = 0; t < size; ++t) {
    double* row = &integrand_.triangle[triangle_row(t)];
    integrand_.width[t] = problem.width[t] / factor_(t, t);
    row[t] = limit_[t] / factor_(t, t) - integrand_.tilt[t];
    for (int s = 0; s < t; ++s) {
      row[s] = factor_(t, s) / factor_(t, t);
      row[t] -= row[s] * tilt[s];
    }
  }
  integrand_.first = log_interval(broadcast(integrand_.offset(0)), integrand_.width[0]);
  integrand_.bounded = problem.bounded();
  integrand_.tilted = std::any_of(integrand_.tilt.begin(), integrand_.tilt.end(), [](double x) { return x != 0; });
  return true;
}

// The error that no number of points averages out. A variable magnifies that of its own probability if it is narrow,
// and those of the draws by its loadings.
double Genz::single_error() const {
  double squares = 0;
  for (int t = 0; t < integrand_.size(); ++t) {
    const double* row = &integrand_.triangle[triangle_row(t)];
    const double spread = std::inner_product(row, row + t, row, 0.0);
    if (t > 0 && spread < kLeastSpread) return kInfinity;
    squares += std::pow(1 + 1 / integrand_.width[t], 2) + std::pow(integrand_.tilt[t], 2) + spread;
  }
  return kSingleError * std::sqrt(squares);
}

Estimate Genz::estimate(int shifts, double least_error) const {
  double squares = 0, logp = integrand_.first.value[0] + sums_.log_scale + std::log(sums_.total / sums_.count);
  for (int k = 0; k < shifts; ++k) squares += std::pow(sums_.by_shift[k] / sums_.total - 1.0 / shifts, 2);
  for (const double tilt : integrand_.tilt) logp -= tilt * tilt / 2;
  if (shifts == 1) return {logp, std::nan("")};
  return {logp, std::hypot(std::sqrt(squares * shifts / (shifts - 1)), least_error)};
}

Estimate Genz::integrate(const Sampling& sampling, std::optional<double> harmless, bool with_gradient) {
  if (harmless && sampling.points >= kLeastSinglePoints) {
    const double rounding = single_error();
    const auto fits = [&](double error) { return rounding <= std::max(*harmless, kSmallShare * error); };
    if (fits(kUsualError / sampling.points) && in_single_.quickly(integrand_, sampling, with_gradient, sums_)) {
      if (const Estimate found = estimate(sampling.shifts, rounding); fits(found.error)) return found;
    }
  }
  if (in_double_.quickly(integrand_, sampling, with_gradient, sums_)) {
    const double narrowest = *std::min_element(integrand_.width.begin(), integrand_.width.end());
    return estimate(sampling.shifts, kQuickError * (1 + 1 / narrowest));
  }
  in_double_.in_logs(integrand_, sampling, with_gradient, sums_);
  return estimate(sampling.shifts, kQuickError);
}

// The truncation point of t is (limit - sum(L(t, s) (draw[s] + tilt[s]))) / L(t, t) - tilt[t].
void Genz::gradient(Gradient& result) const {
  const int size = integrand_.size();
  result.zero(size);
  for (int t = 0; t < size; ++t) {
    const double* row = &sums_.triangle[triangle_row(t)];
    const double scale = 1 / (sums_.total * factor_(t, t)), d_limit = row[t] * scale;
    double stretch = limit_[t] * d_limit;
    if (integrand_.width[t] < kInfinity) {
      result.width[t] = sums_.width[t] * scale;
      stretch += integrand_.width[t] * factor_(t, t) * result.width[t];
    }
    for (int s = 0; s < t; ++s) {
      result.corr(t, s) = -(row[s] * scale + d_limit * integrand_.tilt[s]);
      stretch += factor_(t, s) * result.corr(t, s);
    }
    result.corr(t, t) = -stretch / factor_(t, t);
    result.limit[t] = d_limit;
  }
  pull_back(factor_, size, result.corr);
}

}  // namespace hsd::orthant
