// Adaptive quadrature, in logs, of a positive function with a single peak.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "hsd/simd.hpp"

namespace hsd::orthant {

// Where an integrand has fallen by exp(-45), what lies beyond is far below rounding.
inline constexpr double kNegligibleFall = 45;

// log(exp(a) + exp(b)).
inline double log_sum(double a, double b) {
  const double top = std::max(a, b);
  if (top == -kInfinity) return top;
  return top + std::log1p(std::exp(std::min(a, b) - top));
}

// The Gauss-Lobatto rule on [0, 1]. It includes the ends, so that neither a peak nor a cliff can hide between panels.
struct Lobatto {
  static constexpr int kNodes = 32;

  // On [-1, 1] the nodes are the roots of (1 - x^2) P_n'(x), for the Legendre polynomial of degree n = kNodes - 1.
  // Newton's method finds them, starting from Chebyshev's points.
  Lobatto() {
    constexpr int n = kNodes - 1;
    constexpr int kNewtonSteps = 30;
    constexpr double kPi = 3.141592653589793;
    for (int k = 0; k <= n; ++k) {
      double x = -std::cos(kPi * k / n);
      double legendre[kNodes] = {1};
      for (int step = 0; step < kNewtonSteps; ++step) {
        legendre[1] = x;
        for (int j = 2; j <= n; ++j) legendre[j] = ((2 * j - 1) * x * legendre[j - 1] - (j - 1) * legendre[j - 2]) / j;
        x -= (x * legendre[n] - legendre[n - 1]) / (kNodes * legendre[n]);
      }
      node[k] = (x + 1) / 2;
      weight[k] = 1 / (n * kNodes * legendre[n] * legendre[n]);
      for (int j = 0; j < 2; ++j) probe[j][k] = weight[k] * legendre[n - j] * std::sqrt(2.0 * n);
    }
  }

  // The one rule, which is computed when it is first needed.
  static const Lobatto& rule() {
    static const Lobatto computed;
    return computed;
  }

  double node[kNodes];
  double weight[kNodes];
  double probe[2][kNodes];  // weights that give an integrand's last two Legendre coefficients
};

// An integrand's values, as factor exp(exponent). The factor, which saves a logarithm, must be of moderate size.
struct Term {
  Vec exponent;
  Vec factor = broadcast(1);
};

// What the Lobatto rule gives on one part of the range.
struct Panel {
  double low;
  double high;
  double log_unit;  // the largest exponent on the panel
  double value;     // the integral, in units of exp(log_unit)
  double error;     // the size of the last two Legendre coefficients, in the same units
  double spread;    // from the smallest exponent to the largest
};

// Applies the Lobatto rule to integrand(Vec) -> Term, from `low` to `high`.
template <class Function>
Panel integrate_panel(const Function& integrand, double low, double high) {
  constexpr int kVectors = Lobatto::kNodes / kLanes;
  constexpr double kBelowAny = -1e300;
  const Lobatto& rule = Lobatto::rule();
  const double length = high - low;

  Term terms[kVectors];
  Vec highest = broadcast(kBelowAny);
  Vec minus_lowest = broadcast(kBelowAny);
  for (int v = 0; v < kVectors; ++v) {
    terms[v] = integrand(low + length * load(rule.node + v * kLanes));
    highest = max(terms[v].exponent, highest);
    minus_lowest = max(-terms[v].exponent, minus_lowest);
  }
  const double log_unit = largest(highest);

  Vec mean{};
  Vec last_coefficient{};
  Vec previous_coefficient{};
  for (int v = 0; v < kVectors; ++v) {
    const Vec y = terms[v].factor * exp(terms[v].exponent - log_unit);
    mean += y * load(rule.weight + v * kLanes);
    last_coefficient += y * load(rule.probe[0] + v * kLanes);
    previous_coefficient += y * load(rule.probe[1] + v * kLanes);
  }
  const double error = std::abs(sum(last_coefficient)) + std::abs(sum(previous_coefficient));
  return {low, high, log_unit, length * sum(mean), length * error, log_unit + largest(minus_lowest)};
}

// The sum of some panels, and the one among them with the largest error.
struct PanelSum {
  double log_unit;
  double total = 0;        // in units of exp(log_unit)
  double worst_error = 0;  // in the same units
  std::size_t worst = 0;
};

// Sums `count` panels, in the largest of their units. That can fall as well as rise when a panel is halved: its halves
// may both miss a narrow peak that it hit.
inline PanelSum sum_panels(const Panel* panels, std::size_t count) {
  PanelSum summed{panels[0].log_unit};
  for (std::size_t k = 1; k < count; ++k) summed.log_unit = std::max(summed.log_unit, panels[k].log_unit);
  for (std::size_t k = 0; k < count; ++k) {
    const double factor = panels[k].log_unit == summed.log_unit ? 1 : std::exp(panels[k].log_unit - summed.log_unit);
    summed.total += panels[k].value * factor;
    const double error = panels[k].error * factor;
    if (error > summed.worst_error) {
      summed.worst = k;
      summed.worst_error = error;
    }
  }
  return summed;
}

// Whether the worst panel of a sum must be halved. It must if its last coefficients exceed 1e-11 of the total. The rule
// is exact to twice their degree, so below that the error is usually rounding alone.
inline bool needs_halving(const PanelSum& summed, const Panel& worst) {
  constexpr double kMostError = 1e-11;
  constexpr double kRoundingOfExponent = 4e-15;  // relative to its size
  constexpr double kSwampingRounding = 1e-3;
  constexpr double kFlatSpread = 1e3;  // in units of that rounding
  const double rounding = kRoundingOfExponent * std::abs(summed.log_unit);
  if (rounding < kSwampingRounding) return summed.worst_error > (kMostError + rounding) * summed.total;
  // The exponent is so large that its rounding swamps the coefficients. Only a flat panel then shows the peak.
  return worst.spread > kFlatSpread * rounding;
}

// The log of the integral of integrand(Vec) -> Term from `low` to `high`, by halving the worst panel until all are
// good. At the end, visit(nodes, weights) is shown the rule that was used, a vector at a time.
template <class Function, class Visit>
double log_integral(const Function& integrand, double low, double high, const Visit& visit) {
  // Eighty halvings towards a peak and each of two cliffs exhaust double precision: beyond that, the error is noise.
  constexpr std::size_t kMostPanels = 3 * 80;
  std::array<Panel, kMostPanels> panels;
  panels[0] = integrate_panel(integrand, low, high);
  std::size_t count = 1;
  PanelSum summed = sum_panels(panels.data(), count);
  while (count < kMostPanels && needs_halving(summed, panels[summed.worst])) {
    const Panel parent = panels[summed.worst];
    const double middle = (parent.low + parent.high) / 2;
    panels[summed.worst] = integrate_panel(integrand, parent.low, middle);
    panels[count] = integrate_panel(integrand, middle, parent.high);
    ++count;
    summed = sum_panels(panels.data(), count);
  }

  const Lobatto& rule = Lobatto::rule();
  for (std::size_t k = 0; k < count; ++k) {
    const double length = panels[k].high - panels[k].low;
    for (int node = 0; node < Lobatto::kNodes; node += kLanes) {
      visit(panels[k].low + length * load(rule.node + node), length * load(rule.weight + node));
    }
  }
  return summed.log_unit + std::log(summed.total);
}

// The log of the integral of integrand(Vec) -> Term from `low` to `high`.
template <class Function>
double log_integral(const Function& integrand, double low, double high) {
  return log_integral(integrand, low, high, [](Vec, Vec) {});
}

}  // namespace hsd::orthant
