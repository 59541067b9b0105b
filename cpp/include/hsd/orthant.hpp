// Log probabilities of orthants of the multivariate normal: log Pr(index + e > 0 just where outcome is true), e being
// N(0, cov). Up to three dimensions are integrated deterministically, and more by Genz's method.
// A width makes a rectangle of the orthant: index + e must then also be within that distance of 0.
#pragma once

#include <cstdint>

#include "hsd/parallel.hpp"

namespace hsd {

// The lattices have 99 dimensions, and the last variable is integrated in closed form.
inline constexpr Index kMaxOrthantSize = 100;

inline void require_orthant_size(Index size) {
  require(size <= kMaxOrthantSize, "An orthant can have at most ", kMaxOrthantSize, " dimensions, not ", size, ".");
}

// Many orthants of one size, one to a row. All arrays are row-major.
// An index that makes its outcome certain (+inf if true, -inf if false) drops that variable.
struct Orthants {
  Index rows;
  Index size;           // the number of variables in a row
  const double* index;  // rows x size
  const double* cov;    // size x size if shared_cov, else rows x size x size
  bool shared_cov;
  const bool* outcome;            // rows x size
  const double* width = nullptr;  // rows x size, or null if all are infinite; a width of 0 has probability 0
};

// Where each row's log probability and its derivatives go.
struct OrthantResults {
  double* logp;               // rows
  double* error;              // rows: the standard error of logp; 0 where it is deterministic
  double* d_index = nullptr;  // rows x size, or null for no gradient; NaN where logp is -inf
  double* d_cov = nullptr;    // rows x size x size, symmetric: d logp = sum(d_cov o d cov)
  double* d_width = nullptr;  // rows x size, or null; written only with d_index
};

// How much work the simulation of a row may take.
struct OrthantAccuracy {
  double tolerance = 1e-3;  // points are added until kErrorsInTolerance standard errors fit in it, or lattices run out
  std::int64_t points = 0;  // if positive, the integrand evaluations for each row instead
  std::uint64_t seed = 0;
};

// A tolerance is met when it is this many standard errors.
inline constexpr double kErrorsInTolerance = 3;

// Writes each row's log probability, choosing its order of integration, its tilts and its points afresh.
void log_orthants(const Orthants& orthants, const OrthantAccuracy& accuracy, const OrthantResults& results,
                  const Parallel& parallel = {});

// Chooses each row's order of integration and the tilt of each variable. Both arrays are rows x size.
void plan_orthants(const Orthants& orthants, std::int32_t* order, double* tilt, const Parallel& parallel = {});

// The choices of a simulation. While they stay fixed, logp is a smooth function of index, width and cov, and the
// gradient is its derivative.
struct OrthantPlan {
  const std::int32_t* order;   // rows x size, from plan_orthants
  const double* tilt;          // rows x size, from plan_orthants
  const std::int64_t* points;  // rows: the number of integrand evaluations
  const std::uint64_t* keys;   // rows: with the seed, a key chooses the row's random shifts
  std::uint64_t seed = 0;
  int shifts = 4;       // 1, 2, 4 or 8: fewer give a smaller error, but one gives NaN for its estimate
  bool single = false;  // allows single precision, which is smooth only to about 1e-8
};

// Writes each row's log probability, simulated as the plan says.
void planned_log_orthants(const Orthants& orthants, const OrthantPlan& plan, const OrthantResults& results,
                          const Parallel& parallel = {});

}  // namespace hsd
