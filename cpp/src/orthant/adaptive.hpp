// An orthant or rectangle of four or more dimensions, to a tolerance.
#pragma once

#include <cstdint>

#include "genz.hpp"
#include "separation.hpp"

namespace hsd::orthant {

inline constexpr int kAdaptiveShifts = 8;

// Holds the working memory, so that one object serves many problems on one thread.
class Adaptive {
 public:
  // Fills the gradient unless it is null. False if the correlations are singular.
  bool integrate(const Standard& problem, double tolerance, std::uint64_t key, Estimate& estimate, Gradient* gradient);

 private:
  void rank_bounds(const Standard& problem);
  void keep_bounds(int count, int size);
  bool prepare(const Standard& problem, int flipped);
  void extract(const Standard& problem, int flipped);
  Estimate pilot(double tolerance, std::uint64_t key);
  Estimate refine(Estimate estimate, double tolerance, std::uint64_t key, bool with_gradient);
  void add_gradient(double share, int flipped, Gradient& gradient) const;

  // Of n variables, number i has the upper bound i and, if its width is finite, the lower bound n + i.
  std::vector<int> by_limit_;  // all bounds, the least likely to be kept first
  std::vector<double> slack_;  // of each bound, in standard deviations
  std::vector<int> members_;   // the variables of the term in hand
  std::vector<bool> closed_;   // whether that term has each variable's lower bound
  Standard term_;
  Strategy strategy_;
  Genz genz_;
  Gradient term_gradient_;
};

}  // namespace hsd::orthant
