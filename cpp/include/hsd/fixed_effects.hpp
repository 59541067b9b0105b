// Binary outcomes with an intercept for each person, which is either maximised or conditioned away.
// In both, every group of rows must have an outcome of each kind: other groups say nothing of the coefficients.
#pragma once

#include "hsd/linear.hpp"

namespace hsd {

// The distribution F of a row's error, so that P(outcome) = F(intercept + index).
enum class BinaryLink { kProbit, kLogit };

// Where fit_intercepts writes. All are taken at the intercepts that it has found.
struct InterceptResults {
  double* intercept;  // for each person
  double* logp;       // for each person: the log probability of her outcomes
  double* residual;   // for each row: the derivative of its log probability by its index
  double* curvature;  // for each row: minus the second derivative
};

// Finds the intercept that maximises each person's likelihood, given the index of each of her rows.
void fit_intercepts(BinaryLink link, const double* index, const bool* outcome, Groups people,
                    const InterceptResults& results, const Parallel& parallel);

// Runs of consecutive binary outcomes y. Given its total, a run's sequence has a probability in proportion to
// exp(b'S), for the statistics S = sum over t of y[t] singles[t] + y[t - 1] y[t] pairs[t].
struct ConditionalRuns {
  Columns singles;
  Columns pairs;  // belong to the last statistics, and may be none. A run's first row has no pair, and is not read.
  const bool* outcome;
  Groups runs;
  const double* weights;  // for each run
};

// Where conditional_logit writes. Only the information is weighted.
struct ConditionalResults {
  double* logp;         // for each run
  double* scores;       // runs by statistics: S - E S
  double* residual;     // for each row: y - E y
  double* information;  // statistics by statistics: the weighted sum of Var S
};

// The most rows that a run may have. Its time and memory grow with their square.
inline constexpr Index kMaxRunLength = 1000;

// The log probability of each run's sequence given its total, with derivatives by the coefficients b.
void conditional_logit(const ConditionalRuns& data, const double* coefficients, const ConditionalResults& results,
                       const Parallel& parallel);

}  // namespace hsd
