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

// With x = L z and z = draw + tilt, the limit on x[t] is one on its draw, the truncation point
//
//   (limit[t] - sum L(t, s) (draw[s] + tilt[s])) / L(t, t) - tilt[t],  summed over s < t.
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
    double& offset = row[t];
    offset = limit_[t] / factor_(t, t) - integrand_.tilt[t];
    for (int s = 0; s < t; ++s) {
      row[s] = factor_(t, s) / factor_(t, t);
      offset -= row[s] * tilt[s];
    }
    integrand_.width[t] = problem.width[t] / factor_(t, t);
  }
  integrand_.first = log_interval(broadcast(integrand_.offset(0)), integrand_.width[0]);
  integrand_.is_rectangle = problem.is_rectangle();
  integrand_.is_tilted = std::any_of(integrand_.tilt.begin(), integrand_.tilt.end(), [](double x) { return x != 0; });
  return true;
}

// The error of log P in single precision that no number of points averages out. A variable magnifies the error of its
// own probability if it is narrow, and those of the draws by its loadings and its tilt.
double Genz::single_error() const {
  double squared_sensitivity = 0;
  for (int t = 0; t < integrand_.size(); ++t) {
    const double* loadings = &integrand_.triangle[triangle_row(t)];
    const double spread = std::inner_product(loadings, loadings + t, loadings, 0.0);
    if (t > 0 && spread < kLeastSpread) return kInfinity;
    squared_sensitivity += std::pow(1 + 1 / integrand_.width[t], 2) + std::pow(integrand_.tilt[t], 2) + spread;
  }
  return kSingleError * std::sqrt(squared_sensitivity);
}

// log P from the last sums. Its standard error combines the spread between the shifts with the error of rounding.
Estimate Genz::estimate(int shifts, double rounding_error) const {
  double logp = integrand_.first.value[0] + sums_.log_scale + std::log(sums_.total / sums_.count);
  for (const double tilt : integrand_.tilt) logp -= tilt * tilt / 2;
  if (shifts == 1) return {logp, std::nan("")};

  double squares = 0;  // of the deviations of the shifts' shares from their mean
  for (int k = 0; k < shifts; ++k) squares += std::pow(sums_.by_shift[k] / sums_.total - 1.0 / shifts, 2);
  const double lattice_error = std::sqrt(squares * shifts / (shifts - 1));
  return {logp, std::hypot(lattice_error, rounding_error)};
}

// The estimate in single precision, if its rounding is `harmless` or small beside the error of the lattice. That is
// judged beforehand by a lattice's usual error, and afterwards by the one found.
std::optional<Estimate> Genz::try_single(const Sampling& sampling, double harmless, bool with_gradient) {
  if (sampling.points < kLeastSinglePoints) return std::nullopt;
  const double rounding = single_error();
  const auto hides_rounding = [&](double error) { return rounding <= std::max(harmless, kSmallShare * error); };
  if (!hides_rounding(kUsualError / sampling.points)) return std::nullopt;
  if (!in_single_.quickly(integrand_, sampling, with_gradient, sums_)) return std::nullopt;
  const Estimate single = estimate(sampling.shifts, rounding);
  if (!hides_rounding(single.error)) return std::nullopt;
  return single;
}

Estimate Genz::integrate(const Sampling& sampling, std::optional<double> harmless, bool with_gradient) {
  if (harmless) {
    const std::optional<Estimate> single = try_single(sampling, *harmless, with_gradient);
    if (single) return *single;
  }
  if (in_double_.quickly(integrand_, sampling, with_gradient, sums_)) {
    return estimate(sampling.shifts, kQuickError * (1 + 1 / integrand_.narrowest_width()));
  }
  in_double_.in_logs(integrand_, sampling, with_gradient, sums_);
  return estimate(sampling.shifts, kQuickError);
}

// The chain rule through the truncation points of prepare() gives the derivatives in the limits, the widths and L.
void Genz::gradient(Gradient& result) const {
  const int size = integrand_.size();
  result.zero(size);
  Square& by_factor = result.corr;  // until pull_back turns it into the derivatives in the correlations
  for (int t = 0; t < size; ++t) {
    const double* row = &sums_.triangle[triangle_row(t)];
    const double scale = 1 / (sums_.total * factor_(t, t));
    const double by_limit = row[t] * scale;
    result.limit[t] = by_limit;

    // Scaling a variable's limit, its width and its row of L alike changes nothing. So their derivatives, each times
    // its own value, sum to 0, which gives that in L(t, t) from the others.
    double by_scaling_others = limit_[t] * by_limit;
    if (integrand_.width[t] < kInfinity) {
      result.width[t] = sums_.width[t] * scale;
      by_scaling_others += integrand_.width[t] * factor_(t, t) * result.width[t];
    }
    for (int s = 0; s < t; ++s) {
      by_factor(t, s) = -(row[s] * scale + by_limit * integrand_.tilt[s]);
      by_scaling_others += factor_(t, s) * by_factor(t, s);
    }
    by_factor(t, t) = -by_scaling_others / factor_(t, t);
  }
  pull_back(factor_, size, by_factor);
}

}  // namespace hsd::orthant
