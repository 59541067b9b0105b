// Gauss-Hermite quadrature rules.
#pragma once

#include <array>

#include "person.hpp"

namespace hsd::sequence {

// A Gauss-Hermite rule for the standard normal density phi. The integral of f over the real line is about the sum of
// f(node) exp(log_weight), and exactly so if f is phi times a polynomial of a degree below twice the number of nodes.
struct Hermite {
  static constexpr int kMost = 48;                    // nodes in the largest rule
  static constexpr int kGrain = std::max(kLanes, 4);  // the stored rules have multiples of this many nodes

  // The stored rule of `count` nodes, which is a multiple of kGrain, up to kMost.
  static const Hermite& of(int count) {
    // An array has no destructor to run while a daemon thread still reads it.
    static const auto rules = [] {
      std::array<Hermite, kMost / kGrain> all;
      for (int k = 0; k < kMost / kGrain; ++k) all[k] = Hermite((k + 1) * kGrain);
      return all;
    }();
    return rules[count / kGrain - 1];
  }

  Hermite() = default;

  // Computes the rule of n nodes, for an even n. The nodes are the roots of the orthonormal Hermite polynomial h_n,
  // and their weights are 1 / (n h_(n-1)^2 phi). Newton's method from above descends to the largest root that has not
  // been divided out, and the negative roots follow by symmetry.
  explicit Hermite(int n) {
    constexpr double kSettledMove = 1e-9;  // Newton's method ends at its second move that is shorter than this
    constexpr double kStepDown = 0.1;      // from a root to the start of the search for the next
    double x = 2 * std::sqrt(n);           // above all roots
    for (int k = n - 1; 2 * k >= n; --k) {
      Polynomials h{};
      int short_moves = 0;
      while (short_moves < 2) {
        h = polynomials(n, x);
        double known_roots = 0;  // the derivative of the log of the factors that are divided out
        for (int j = k + 1; j < n; ++j) known_roots += 1 / (x - node[j]);
        const double move = h.last / (std::sqrt(n) * h.before_last - h.last * known_roots);
        x -= move;
        if (std::abs(move) < kSettledMove) ++short_moves;
      }
      node[k] = x;
      log_weight[k] = x * x / 2 + kLogSqrt2Pi - std::log(n * h.before_last * h.before_last);
      node[n - 1 - k] = -x;
      log_weight[n - 1 - k] = log_weight[k];
      x -= kStepDown;
    }
  }

  double node[kMost] = {};  // in increasing order
  double log_weight[kMost] = {};

 private:
  struct Polynomials {
    double last;         // h_n(x)
    double before_last;  // h_(n-1)(x), which is h_n'(x) / sqrt(n)
  };

  // The orthonormal Hermite polynomials of degrees n and n - 1, from sqrt(j) h_j = x h_(j-1) - sqrt(j - 1) h_(j-2).
  static Polynomials polynomials(int n, double x) {
    Polynomials h{1, 0};
    for (int j = 1; j <= n; ++j) {
      const double next = (x * h.last - std::sqrt(j - 1) * h.before_last) / std::sqrt(j);
      h = {next, h.last};
    }
    return h;
  }
};

}  // namespace hsd::sequence
