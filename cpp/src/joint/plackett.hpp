// The quick form of a bivariate normal probability: its value under independence, plus what it gains as the correlation
// moves from 0 to r. By Plackett's identity the gain of Pr(x < h, y < k) is the integral of the density at (h, k) over
// the correlation. With a correlation of tanh(t), that is
//
//   gain = 1 / (2 pi) integral over 0 < t < atanh(r) of sech(t) exp(h k sinh(t) cosh(t) - (h^2 + k^2) cosh(t)^2 / 2).
//
// A Gauss-Legendre rule takes one exponential for each node. plackett.cpp bounds its error.
#pragma once

#include "hsd/simd.hpp"

namespace hsd::joint {

class PlackettRule {
 public:
  PlackettRule(double rho, double tolerance);

  // False if the correlation is so strong that the rule would be slower than the careful form.
  bool is_usable() const { return is_usable_; }

  // The gain at the correlation sign rho, where `sign` is 1 or -1.
  HSD_INLINE Vec gain(Vec h, Vec k, Vec sign) const {
    const Vec product = sign * h * k;
    const Vec squares = fma(h, h, k * k);
    Vec total{};
    for (int j = 0; j < count_; ++j) {
      const Node& node = nodes_[j];
      total += node.weight * exp(product * node.of_product + squares * node.of_squares);
    }
    return sign * total;
  }

  // Where a probability that was made with the rule is within the tolerance. `independent` is its value under
  // independence, and `heights` is exp(-(h^2 + k^2) / 2). It is false for NaN.
  HSD_INLINE Mask is_accurate(Vec probability, Vec independent, Vec heights) const {
    constexpr double kLeast = 1e-30;  // keeps squares, and products of several rows, clear of underflow
    const Mask has_converged = probability * probability >= least_square_ * heights;
    return has_converged & (probability > fma(independent, broadcast(least_share_), broadcast(kLeast)));
  }

 private:
  static constexpr int kMostNodes = 32;  // with more, and the lanes that fall short, the careful form alone is as quick

  struct Node {
    double of_product;  // sinh(t) cosh(t)
    double of_squares;  // -cosh(t)^2 / 2
    double weight;
  };

  bool is_usable_ = false;
  int count_ = 0;
  double least_square_ = 0;  // of a probability, over `heights`, for the rule's error to be within the tolerance
  double least_share_ = 0;   // of the value under independence, for rounding to be within the tolerance
  Node nodes_[kMostNodes] = {};
};

}  // namespace hsd::joint
