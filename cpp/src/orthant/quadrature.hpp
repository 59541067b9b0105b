// Adaptive quadrature, in logs, of a positive function with a single peak.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "hsd/simd.hpp"

namespace hsd::orthant {

// The Gauss-Lobatto rule on [0, 1]. It includes the ends, so that neither a peak nor a cliff can hide between panels.
struct Lobatto {
  static constexpr int kNodes = 32;

  Lobatto() {
    constexpr int n = kNodes - 1;
    for (int k = 0; k <= n; ++k) {
      double x = -std::cos(3.141592653589793 * k / n), p[kNodes] = {1};
      for (int step = 0; step < 30; ++step) {  // Newton's method on (1 - x^2) P_n'(x)
        p[1] = x;
        for (int j = 2; j <= n; ++j) p[j] = ((2 * j - 1) * x * p[j - 1] - (j - 1) * p[j - 2]) / j;
        x -= (x * p[n] - p[n - 1]) / (kNodes * p[n]);
      }
      node[k] = (x + 1) / 2;
      weight[k] = 1 / (n * kNodes * p[n] * p[n]);
      for (int j = 0; j < 2; ++j) probe[j][k] = weight[k] * p[n - j] * std::sqrt(2.0 * n);
    }
  }

  double node[kNodes], weight[kNodes];
  double probe[2][kNodes];  // these give the last two Legendre coefficients
};

inline double log_sum(double a, double b) {
  const double top = std::max(a, b);
  return top == -kInfinity ? top : top + std::log1p(std::exp(std::min(a, b) - top));
}

// The integrand is factor exp(exponent). The factor, which saves a logarithm, must be of moderate size.
struct Term {
  Vec exponent, factor = broadcast(1);
};

// The log of the integral of f(Vec) -> Term. The worst panel is halved until the last coefficients of every panel are
// below 1e-11 of the total. The rule is exact to twice their degree, so the error is then usually rounding alone.
// At the end, visit(nodes, weights) is shown the rule that was used.
template <class Function, class Visit>
double log_integral(const Function& f, double low, double high, const Visit& visit) {
  struct Panel {
    double low, high, scale, value, error;  // value and error are in units of exp(scale)
    double spread;                          // of the exponents
  };
  static const Lobatto rule;
  const auto integrate = [&](double a, double b) {
    constexpr int kVectors = Lobatto::kNodes / kLanes;
    Term terms[kVectors];
    Vec top = broadcast(-1e300), depth = top, value{}, last{}, previous{};
    for (int v = 0; v < kVectors; ++v) {
      terms[v] = f(a + (b - a) * load(rule.node + v * kLanes));
      top = max(terms[v].exponent, top);
      depth = max(-terms[v].exponent, depth);
    }
    const double scale = largest(top);
    for (int v = 0; v < kVectors; ++v) {
      const Vec y = terms[v].factor * exp(terms[v].exponent - scale);
      value += y * load(rule.weight + v * kLanes);
      last += y * load(rule.probe[0] + v * kLanes);
      previous += y * load(rule.probe[1] + v * kLanes);
    }
    const double error = std::abs(sum(last)) + std::abs(sum(previous));
    return Panel{a, b, scale, (b - a) * sum(value), (b - a) * error, scale + largest(depth)};
  };

  // Eighty halvings towards a peak and each of two cliffs exhaust double precision: beyond that, the error is noise.
  std::array<Panel, 240> panels;
  panels[0] = integrate(low, high);
  for (std::size_t count = 1;; ++count) {
    // The scale can fall as well as rise: the halves of a panel may both miss a narrow peak that it hit.
    double scale = panels[0].scale, total = 0, worst_error = 0;
    for (std::size_t k = 1; k < count; ++k) scale = std::max(scale, panels[k].scale);
    std::size_t worst = 0;
    for (std::size_t k = 0; k < count; ++k) {
      const double factor = panels[k].scale == scale ? 1 : std::exp(panels[k].scale - scale);
      total += panels[k].value * factor;
      if (panels[k].error * factor > worst_error) worst = k, worst_error = panels[k].error * factor;
    }
    // Where the exponent is so large that its rounding swamps the coefficients, only a flat panel shows the peak.
    const double rounding = 4e-15 * std::abs(scale);
    const bool rough =
        rounding < 1e-3 ? worst_error > (1e-11 + rounding) * total : panels[worst].spread > 1e3 * rounding;
    if (!rough || count == panels.size()) {
      for (std::size_t k = 0; k < count; ++k) {
        const double length = panels[k].high - panels[k].low;
        for (int node = 0; node < Lobatto::kNodes; node += kLanes)
          visit(panels[k].low + length * load(rule.node + node), length * load(rule.weight + node));
      }
      return scale + std::log(total);
    }
    const Panel parent = panels[worst];
    const double middle = (parent.low + parent.high) / 2;
    panels[worst] = integrate(parent.low, middle);
    panels[count] = integrate(middle, parent.high);
  }
}

template <class Function>
double log_integral(const Function& f, double low, double high) {
  return log_integral(f, low, high, [](Vec, Vec) {});
}

}  // namespace hsd::orthant
