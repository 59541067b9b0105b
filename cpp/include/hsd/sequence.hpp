// Exact probabilities of people's binary sequences, d_t = 1 when index_t + loading_t a + u_t > 0.
#pragma once

#include <cstdint>

#include "hsd/linear.hpp"

namespace hsd {

inline constexpr Index kMaxPeriods = 1000;
inline constexpr double kMaxRho = 0.9999, kMaxLoading = 1e4;
// A person with an index this far on the wrong side gets NaN: rounding would swamp the integrand.
inline constexpr double kMaxIndex = 1e6;

// Rows that share a slot share a loading, and a variance of u.
struct Sequences {
  Groups people;
  Index rows;
  const double* index;
  const bool* outcome;
  const std::int32_t* slot;  // null puts every row in slot 0
  const double* loading;
  Index slots;
  // If given, a true outcome with a finite width says that 0 < index + error <= width. A width of 0 is a point, which
  // adds its density. False outcomes must have an infinite one.
  const double* width = nullptr;
};

// Log probabilities by person, and their derivatives by row and by person and slot.
struct SequenceResults {
  double *logp, *d_index, *d_loading;
  double* d_width = nullptr;  // by row, if there are widths: 0 where one is 0 or infinite
};

// Second derivatives, each person's times her weight: `blocks` as block_gram takes them, `cross` by slot and row, and
// `corner` by person and two slots.
struct SequenceHessian {
  const double* weights;
  Index width;
  double *blocks, *cross, *corner;
};

// `tolerance` is the error aimed at in each log probability.

// a is standard normal, and u independent over time. A variance may be zero. `variance` and `d_variance` may both be
// null, for variances of 1; only then may `hessian` be given.
void one_integral(const Sequences& data, const double* variance, double tolerance, const SequenceResults& results,
                  double* d_variance, const SequenceHessian* hessian, const Parallel& parallel);

// a takes `count` values, and u is independent standard normal. The further derivatives are by person and point.
void mass_points(const Sequences& data, const double* location, const double* weight, Index count,
                 const SequenceResults& results, double* d_location, double* d_weight, const Parallel& parallel);

// a is standard normal, and u a stationary AR(1) of variance 1. `gap` counts the steps since a person's previous row.
// If `blocks` is given, it gets the second derivatives by each person's indices, in rows as long as the longest person.
void filter(const Sequences& data, const std::int64_t* gap, double rho, double tolerance,
            const SequenceResults& results, double* d_rho, const Parallel& parallel, double* blocks = nullptr);

}  // namespace hsd
