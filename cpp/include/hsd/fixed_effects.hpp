// Binary outcomes with an intercept for each person, which is either maximised or conditioned away.
// In both, every group of rows must have an outcome of each kind: other groups say nothing of the coefficients.
#pragma once

#include <vector>

#include "hsd/linear.hpp"

namespace hsd {

// The distribution F of a row's error, so that P(outcome) = F(intercept + index).
enum class BinaryLink { kProbit, kLogit };

// Minus the Hessian, or its mean over the outcomes. They differ only in a probit.
enum class Information { kObserved, kExpected };

// The rows of people, each of whom has an intercept beside the regressors.
struct PersonRows {
  Columns regressors;
  const bool* outcome;
  Groups people;
  const double* weights;  // for each person
};

// Where concentrated_likelihood writes. Only the information is weighted.
struct ConcentratedResults {
  double* intercept;    // for each person: the one that maximises her likelihood
  double* logp;         // for each person: the log probability of her outcomes there
  double* scores;       // people by regressors
  double* information;  // regressors by regressors, with the intercepts following the coefficients
};

// Each person's likelihood at her best intercept, with derivatives by the coefficients of the regressors.
void concentrated_likelihood(BinaryLink link, const PersonRows& data, const double* coefficients, Information kind,
                             const ConcentratedResults& results, const Parallel& parallel);

// Runs of consecutive binary outcomes y. Given its total, a run's sequence has a probability in proportion to
// exp(b'S), for the statistics S = sum over t of y[t] singles[t] + y[t - 1] y[t] pairs[t].
struct ConditionalRuns {
  // A column for each statistic, with a value for each row. They need not lie together in memory.
  std::vector<const double*> singles;
  // The same for the last statistics, or for none. A run's first row has no pair, and is not read.
  std::vector<const double*> pairs;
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

// The most rows that a run may have. Its time and memory grow with their square, here to 32 MB a lane and thread.
inline constexpr Index kMaxRunLength = 1000;

// The log probability of each run's sequence given its total, with derivatives by the coefficients b.
void conditional_logit(const ConditionalRuns& data, const double* coefficients, const ConditionalResults& results,
                       const Parallel& parallel);

}  // namespace hsd
