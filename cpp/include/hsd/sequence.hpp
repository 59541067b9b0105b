// Exact probabilities of people's sequences of outcomes. Row t's outcome is true when
//
//   index_t + loading_t a + u_t > 0,
//
// where a is the person's random effect and u her transitory error. The functions differ in how those are distributed.
// Each takes a `tolerance`, unless it is exact: the error that it aims at in each log probability.
#pragma once

#include <cstdint>

#include "hsd/linear.hpp"

namespace hsd {

// The most rows that a person may have if her errors are serially correlated, or if second derivatives are wanted.
inline constexpr Index kMaxPeriods = 1000;

// The largest rho and loading in size. More is an error.
inline constexpr double kMaxRho = 0.9999;
inline constexpr double kMaxLoading = 1e4;

// A person with an index this far on the wrong side gets NaN: rounding would swamp the integrand.
inline constexpr double kMaxIndex = 1e6;

// The rows of all people, sorted by person and time. Each row is in a "slot", and the rows in a slot share a loading
// and a variance of u.
struct Sequences {
  Groups people;
  Index rows;
  const double* index;       // by row
  const bool* outcome;       // by row
  const std::int32_t* slot;  // by row; null puts every row in slot 0
  const double* loading;     // by slot
  Index slots;

  // By row, or null. A true outcome with a finite width says that 0 < index + error <= width. A width of 0 is a point,
  // which adds its density in place of a probability. False outcomes must have an infinite width.
  const double* width = nullptr;
};

// Where the log probabilities and their first derivatives are written.
struct SequenceResults {
  double* logp;               // by person
  double* d_index;            // by row
  double* d_loading;          // by person and slot
  double* d_width = nullptr;  // by row, if there are widths: 0 where a width is 0 or infinite
};

// Where the second derivatives of the log probabilities are written, each person's times her weight.
struct SequenceHessian {
  const double* weights;  // by person
  Index width;            // of a row of `blocks`: at least the most rows that a person has
  double* blocks;         // by two indices: for each row, those with its person's rows, as block_gram takes them
  double* cross;          // by a loading and an index: by slot and row
  double* corner;         // by two loadings: by person, slot and slot
};

// The probabilities when a is standard normal, and u is normal and independent over time.
//
// `variance` is that of u by slot, and may be 0. `d_variance` gets the derivatives by it, by person and slot. Both may
// be null, for variances of 1; only then, and without widths, may `hessian` be given.
void one_integral(const Sequences& data, const double* variance, double tolerance, const SequenceResults& results,
                  double* d_variance, const SequenceHessian* hessian, const Parallel& parallel);

// The probabilities when a takes `count` values, at `location` with the probabilities `weight`, and u is standard
// normal and independent over time. `d_location` and `d_weight` get the derivatives by those, by person and mass point.
void mass_points(const Sequences& data, const double* location, const double* weight, Index count,
                 const SequenceResults& results, double* d_location, double* d_weight, const Parallel& parallel);

// The probabilities when a is standard normal, and u is a stationary AR(1) of variance 1.
//
// `gap` counts, for each row, the periods since the person's previous row. `d_rho` gets the derivatives by rho, by
// person. If `blocks` is given, there must be no widths, and it gets the second derivatives by each person's indices:
// for each row, those with her rows, padded to the most rows that a person has.
void filter(const Sequences& data, const std::int64_t* gap, double rho, double tolerance,
            const SequenceResults& results, double* d_rho, const Parallel& parallel, double* blocks = nullptr);

}  // namespace hsd
