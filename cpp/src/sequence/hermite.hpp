// Gauss-Hermite rules.
#pragma once

#include <array>

#include "person.hpp"

namespace hsd::sequence {

// The integral of f is about the sum of f(node) exp(log_weight), and exactly so for phi times a polynomial.
struct Hermite {
  static constexpr int kMost = 48;

  Hermite() = default;

  // `count` is even. Newton's method from above descends to the largest root that has not been divided out.
  explicit Hermite(int count) {
    double x = 2 * std::sqrt(count);
    for (int k = count - 1; 2 * k >= count; --k, x -= 0.1) {
      double below = 0;
      for (int settled = 0; settled < 2;) {
        double value = 1, known = 0;
        below = 0;
        for (int j = 1; j <= count; ++j) {
          const double next = (x * value - std::sqrt(j - 1) * below) / std::sqrt(j);
          below = value, value = next;
        }
        for (int j = k + 1; j < count; ++j) known += 1 / (x - node[j]);
        const double move = value / (std::sqrt(count) * below - value * known);
        x -= move, settled += std::abs(move) < 1e-9;
      }
      node[k] = x, node[count - 1 - k] = -x;
      log_weight[k] = log_weight[count - 1 - k] = x * x / 2 + kLogSqrt2Pi - std::log(count * below * below);
    }
  }

  // For a multiple of kGrain, up to kMost.
  static constexpr int kGrain = std::max(kLanes, 4);
  static const Hermite& of(int count) {
    // An array has no destructor to run while a daemon thread still reads it.
    static const auto rules = [] {
      std::array<Hermite, kMost / kGrain> all;
      for (int k = 0; k < kMost / kGrain; ++k) all[k] = Hermite((k + 1) * kGrain);
      return all;
    }();
    return rules[count / kGrain - 1];
  }

  double node[kMost] = {}, log_weight[kMost] = {};  // in increasing order
};

}  // namespace hsd::sequence
