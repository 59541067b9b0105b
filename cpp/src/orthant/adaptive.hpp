// An orthant of four or more dimensions, to a tolerance.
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
  bool prepare(const Standard& problem, int flipped);
  void extract(const Standard& problem, int flipped);
  Estimate pilot(double tolerance, std::uint64_t key);
  Estimate refine(Estimate estimate, double tolerance, std::uint64_t key, bool with_gradient);
  void add_gradient(double share, int flipped, Gradient& gradient) const;

  std::vector<int> by_limit_, members_;  // all variables, the least likely first; and those of the term in hand
  Standard term_;
  Strategy strategy_;
  Genz genz_;
  Gradient term_gradient_;
};

}  // namespace hsd::orthant
