// The multinomial logit with person effects. Of J + 1 states, a row is in state j with a probability proportional to
//
//   exp(index_j + effect_j),
//
// where index and effect are 0 for state 0, the base. A person with an index that is not finite gets NaN.
#pragma once

#include <cstdint>

#include "hsd/effects.hpp"

namespace hsd {

// The most states besides the base: in all, and with normal effects.
inline constexpr int kMaxLogitIndices = 7;
inline constexpr int kMaxLogitEffects = 3;

inline constexpr int kMaxLogitMassPoints = 20;

// The rows of all people, with their indices and the states that were seen.
struct StateRows {
  SlottedRows rows;
  Columns index;              // a column for each state but the base
  const std::int64_t* state;  // by row
};

// The probabilities of people's sequences of states under normal effects. With no dimensions it is the plain logit.
//
// `tolerance` is the error aimed at in each log probability. A person whose integral would take too many nodes gets
// NaN. `hessian` may be null.
void logit_integral(const StateRows& data, const Loadings& loadings, double tolerance, const EffectResults& results,
                    const EffectHessian* hessian, const Parallel& parallel);

// Effects that take one of `count` values.
struct StateMassPoints {
  const double* location;  // by slot, state and point
  const double* weight;    // by point. They need not sum to 1.
  Index slots;
  Index count;
};

// Where the log probabilities under mass points and their derivatives are written.
struct StateMassPointResults {
  double* logp;        // by person
  double* d_index;     // by state and row
  double* d_location;  // by person, slot, state and point
  double* d_weight;    // by person and point
};

// The probabilities of people's sequences of states under mass points.
void logit_mass_points(const StateRows& data, const StateMassPoints& points, const StateMassPointResults& results,
                       const Parallel& parallel);

}  // namespace hsd
