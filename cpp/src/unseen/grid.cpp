#include "grid.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "../sequence/hermite.hpp"

namespace hsd::unseen {
namespace {

using sequence::kPi;

constexpr int kMostTerms = 22;  // of the power series of a weight

// The spacing at which a cut errs by exp(-depth). The integrand has the curvature c = (1 + rho^2) / (1 - rho^2), so its
// spectrum falls to exp(-depth) at the frequency sqrt(2 c depth).
double spacing_for(double rho, double depth) {
  constexpr double kGainOfIntegral = 3;  // in logs: the integral divides that spectrum by more
  return kPi * std::sqrt((1 - rho * rho) / ((1 + rho * rho) * 2 * (depth - kGainOfIntegral)));
}

// The number of nodes that reach, on both sides, to where the normal density has fallen by exp(-depth).
Index size_for(double spacing, double depth) {
  const double nodes_on_one_side = std::sqrt(2 * depth) / spacing;
  return 2 * kLanes * Index(std::ceil(nodes_on_one_side / kLanes));
}

// The size below which an entry of the error's step is dropped.
double negligible_transition(double depth) {
  constexpr double kMargin = 5;  // in logs, since many are dropped
  return std::exp(-depth - kMargin);
}

// How many terms of a weight's power series give an error of exp(-depth).
int terms_for(double depth) {
  constexpr double kLeastTerms = 6;
  constexpr double kTermsPerDepth = 0.45;
  return std::min(kMostTerms, int(kLeastTerms + kTermsPerDepth * depth));
}

// The coefficients of sin(pi x) / pi, by power of x.
std::array<double, kMostTerms> sine_series() {
  std::array<double, kMostTerms> sine{0, 1};
  for (int power = 3; power < kMostTerms; power += 2) {
    sine[power] = -sine[power - 2] * kPi * kPi / (power * (power - 1));
  }
  return sine;
}

}  // namespace

Grid::Grid(double correlation, double depth)
    : rho(correlation),
      spacing(spacing_for(rho, depth)),
      size(size_for(spacing, depth)),
      forward(
          size, [this](Index to, Index from) { return transition(to, from); }, negligible_transition(depth)),
      backward(
          size, [this](Index from, Index to) { return transition(to, from); }, negligible_transition(depth)),
      backward_by_rho(
          size, [this](Index from, Index to) { return transition_by_rho(to, from); }, negligible_transition(depth)),
      normal(size),
      depth_(depth),
      terms_(terms_for(depth)),
      series_(terms_ * (2 * size + 1)),
      shifted_(2 * size) {
  for (Index j = 0; j < size; ++j) normal[j] = spacing * kInvSqrt2Pi * std::exp(-node(j) * node(j) / 2);
  tabulate_weights();
}

// The share of the mass at one node that a step takes to another. Given u, the next error is N(rho u, 1 - rho^2).
double Grid::transition(Index to, Index from) const {
  const double variance = 1 - rho * rho;
  const double innovation = node(to) - rho * node(from);
  return spacing * kInvSqrt2Pi * std::exp(-innovation * innovation / (2 * variance)) / std::sqrt(variance);
}

// The derivative of transition(to, from) by rho.
double Grid::transition_by_rho(Index to, Index from) const {
  const double variance = 1 - rho * rho;
  const double innovation = node(to) - rho * node(from);
  const double score_times_variance = rho + innovation * node(from) - rho * innovation * innovation / variance;
  return transition(to, from) * score_times_variance / variance;
}

// Fills `series_`. A node that lies d + x spacings above a cut, for a whole d and |x| <= 1/2, has the weight
// W(d + x) = 1/2 + Si(pi (d + x)) / pi. Its derivative is
//
//   sinc(d + x) = (-1)^d sin(pi x) / (pi (d + x)),
//
// whose series in x comes from dividing that of the sine by d + x. The constant term makes W continuous at d - 1/2.
void Grid::tabulate_weights() {
  const std::array<double, kMostTerms> sine = sine_series();
  double at_last_edge = 0.5;  // W(d - 1/2)
  for (Index d = 0; d <= size; ++d) {
    const double parity = d % 2 == 0 ? 1 : -1;
    double terms[kMostTerms] = {};
    double sinc_term = 0;      // the coefficient of x^(power - 1) in sinc(d + x)
    double to_lower_edge = 0;  // W(d - 1/2) - W(d)
    double to_upper_edge = 0;  // W(d + 1/2) - W(d)
    for (int power = 1; power < kMostTerms; ++power) {
      sinc_term = d == 0 ? sine[power] : (parity * sine[power - 1] - sinc_term) / d;
      terms[power] = sinc_term / power;
      to_lower_edge += terms[power] * std::pow(-0.5, power);
      to_upper_edge += terms[power] * std::pow(0.5, power);
    }
    terms[0] = d == 0 ? 0.5 : at_last_edge - to_lower_edge;
    at_last_edge = terms[0] + to_upper_edge;

    // Below the cut, W(-d + x) = 1 - W(d - x).
    for (int power = 0; power < terms_; ++power) {
      const double reflected = power % 2 == 0 ? -terms[power] : terms[power];
      series_[series_position(power, -d)] = power == 0 ? 1 + reflected : reflected;
      series_[series_position(power, d)] = terms[power];
    }
  }
}

void Grid::weights(double index, double* above, double* slope) const {
  // Node 0 lies nearest + x spacings above the cut.
  const double place = (node(0) + index) / spacing;
  const double nearest = std::floor(place + 0.5);
  const bool is_all_above = nearest > 0;
  const bool is_all_below = nearest <= -size;
  if (is_all_above || is_all_below) {
    std::fill_n(above, size, is_all_above ? 1.0 : 0.0);
    std::fill_n(slope, size, 0.0);
    return;
  }

  // Horner's rule for the series and its derivative, on two vectors of nodes side by side.
  const Index from_power_to_power = series_position(1, 0) - series_position(0, 0);
  const Vec x = broadcast(place - nearest);
  for (Index j = 0; j < size; j += 2 * kLanes) {
    const double* term = &series_[series_position(terms_ - 1, Index(nearest) + j)];
    Vec value[2] = {load(term), load(term + kLanes)};
    Vec derivative[2] = {};
    for (int power = terms_ - 1; power > 0; --power) {
      term -= from_power_to_power;
      for (const int k : {0, 1}) {
        derivative[k] = fma(derivative[k], x, value[k]);
        value[k] = fma(value[k], x, load(term + k * kLanes));
      }
    }
    for (const int k : {0, 1}) {
      store(above + j + k * kLanes, value[k]);
      store(slope + j + k * kLanes, derivative[k] * (1 / spacing));
    }
  }
}

// Writes the weights Phi((u + index) / sqrt(variance)), and their derivatives by the index and by the variance.
void Grid::smooth_weights(double index, double variance, double* above, double* slope, double* by_variance) const {
  const double deviation = std::sqrt(variance);
  for (Index j = 0; j < size; j += kLanes) {
    const Vec z = (node(j) + spacing * lane_numbers() + index) / deviation;
    const Vec density = normal_pdf(z);
    store(above + j, normal_cdf(z));
    store(slope + j, density / deviation);
    store(by_variance + j, density * z * (-0.5 / variance));
  }
}

// The integrand over u is as smooth as a Gaussian of variance w = (1 - rho^2) / (1 + rho^2). If e has a variance v of
// w / 3 or more, the integrand's product with the chance Phi((u + index) / sqrt(v)) has no alias above exp(-depth), and
// that chance is the weight. For a smaller v, the weights of a sharp cut are averaged over e by a Gauss-Hermite rule,
// whose error on n nodes is about (v / (v + 2 w))^n.
void Grid::blurred_weights(double index, double variance, double* above, double* slope, double* by_variance) {
  const double smoothness = (1 - rho * rho) / (1 + rho * rho);
  if (3 * variance >= smoothness) {
    smooth_weights(index, variance, above, slope, by_variance);
    return;
  }

  using sequence::Hermite;
  const double nodes_needed = depth_ / std::log(1 + 2 * smoothness / variance);
  const int count = Hermite::kGrain * (1 + int(nodes_needed / Hermite::kGrain));
  const Hermite& rule = Hermite::of(count);
  const double deviation = std::sqrt(variance);
  double* const shifted_above = shifted_.data();
  double* const shifted_slope = shifted_.data() + size;
  for (double* const sums : {above, slope, by_variance}) std::fill_n(sums, size, 0.0);
  for (int k = 0; k < count; ++k) {
    const double x = rule.node[k];
    const double weight = std::exp(rule.log_weight[k] - x * x / 2 - kLogSqrt2Pi);
    const Vec on_variance = broadcast(weight * x / (2 * deviation));
    weights(index + deviation * x, shifted_above, shifted_slope);
    for (Index j = 0; j < size; j += kLanes) {
      store(above + j, fma(broadcast(weight), load(shifted_above + j), load(above + j)));
      store(slope + j, fma(broadcast(weight), load(shifted_slope + j), load(slope + j)));
      store(by_variance + j, fma(on_variance, load(shifted_slope + j), load(by_variance + j)));
    }
  }
}

}  // namespace hsd::unseen
