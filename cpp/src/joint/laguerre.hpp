// Gauss-Laguerre quadrature: the integral of exp(-u) f(u) over u > 0, for a function f that does not grow.
#pragma once

namespace hsd::joint {

// The rule of a given order, up to kMostNodes, without its last nodes if their weights are below rounding.
struct Laguerre {
  static constexpr int kMostNodes = 40;

  // The nodes are the roots of the Laguerre polynomial L_n, and the weights are 1 / (u L_n'(u)^2). Newton's method on
  // L_n, with the roots found so far divided out, rises steadily to the next root from anywhere below it.
  explicit Laguerre(int order) {
    constexpr int kNewtonSteps = 20;       // enough for 14 digits at the highest order
    constexpr double kNegligible = 1e-17;  // of the total weight, which is 1
    constexpr double kPastRoot = 1.01;     // successive roots are further apart than this ratio
    double u = 1.0 / (order + 1);          // below the first root
    for (count = 0; count < order; ++count) {
      Polynomial at_u{};
      for (int step = 0; step < kNewtonSteps; ++step) {
        at_u = polynomial_at(order, u);
        double found = 0;
        for (int j = 0; j < count; ++j) found += 1 / (u - node[j]);
        u -= at_u.value / (at_u.slope - at_u.value * found);
      }
      node[count] = u;
      weight[count] = 1 / (u * at_u.slope * at_u.slope);
      if (weight[count] < kNegligible) break;
      u *= kPastRoot;
    }
  }

  int count = 0;
  double node[kMostNodes] = {};
  double weight[kMostNodes] = {};

 private:
  struct Polynomial {
    double value;
    double slope;
  };

  // L_n(u) and its derivative. The recurrence is in the differences D_j = L_j - L_(j-1), which keeps the digits of a
  // small u:  j D_j = (j - 1) D_(j-1) - u L_(j-1),  and  u L_n' = n D_n.
  static Polynomial polynomial_at(int n, double u) {
    double value = 1;
    double difference = 0;
    for (int j = 1; j <= n; ++j) {
      difference = ((j - 1) * difference - u * value) / j;
      value += difference;
    }
    return {value, n * difference / u};
  }
};

}  // namespace hsd::joint
