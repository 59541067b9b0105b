// Gauss-Legendre quadrature rules on [0, 1].
#pragma once

#include "numerics.hpp"

namespace hsd::sequence {

struct LegendreValue {
  double value;  // P_n(x)
  double slope;  // P_n'(x)
};

// The Legendre polynomial of degree n at x, with its derivative, from
//
//   j P_j = (2 j - 1) x P_(j-1) - (j - 1) P_(j-2),    (x^2 - 1) P_n' = n (x P_n - P_(n-1)).
inline LegendreValue legendre_polynomial(int n, double x) {
  double previous = 1;
  double value = x;
  for (int j = 2; j <= n; ++j) {
    const double next = ((2 * j - 1) * x * value - (j - 1) * previous) / j;
    previous = value;
    value = next;
  }
  return {value, n * (x * value - previous) / (x * x - 1)};
}

// Writes the Gauss-Legendre rule of `count` nodes on [0, 1], with the nodes in increasing order. They are the roots of
// the Legendre polynomial on [-1, 1], found by Newton's method from their asymptotic places, and then moved.
inline void legendre(int count, double* node, double* weight) {
  constexpr int kNewtonSteps = 10;
  for (int k = 0; k < count; ++k) {
    double x = -std::cos(kPi * (k + 0.75) / (count + 0.5));
    double slope = 0;
    for (int step = 0; step < kNewtonSteps; ++step) {
      const LegendreValue at_x = legendre_polynomial(count, x);
      slope = at_x.slope;
      x -= at_x.value / slope;
    }
    node[k] = (x + 1) / 2;
    weight[k] = 1 / ((1 - x * x) * slope * slope);
  }
}

// The Gauss-Legendre rule of N nodes on [0, 1], stored so that it can be loaded into vectors.
template <int N>
struct Legendre {
  Legendre() { legendre(N, node, weight); }

  alignas(64) double node[N];
  alignas(64) double weight[N];
};

}  // namespace hsd::sequence
