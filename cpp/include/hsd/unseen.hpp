// Exact probabilities of binary or ordered sequences in which some outcomes were not seen, and are summed over.
//
// A person's history is the state of a Markov chain. She has a cell for each state that she may be in, in each of her
// consecutive periods, and d = j in a cell when cut[j - 1] < index + loading a + u <= cut[j].
#pragma once

#include <cstdint>

#include "hsd/sequence.hpp"

namespace hsd {

inline constexpr std::int32_t kImpossible = 0;  // the successor at a level that the seen outcome rules out
inline constexpr std::int32_t kEnd = -1;        // the successor in a person's last period

// The most states that a first period in equilibrium may have: three lags of three levels, or four lags of two.
inline constexpr Index kMaxStationaryStates = 27;

// The furthest that a cut may lie from 0.
inline constexpr double kMaxCut = 1e4;

// Everybody's cells, and the moves between them that the seen outcomes allow.
struct CellSequences {
  // The rows of these sequences are the cells, and their outcomes are true in the first cell of each period.
  Sequences cells;
  // For each cell and each level: how many cells later the person goes on, or kImpossible or kEnd. A period allows
  // every level, or else one.
  const std::int32_t* successor;
  // If true, a person's first period has a cell for each of the levels^k values of her last k outcomes, the latest in
  // the lowest digit, and she has been at their indices for ever. Otherwise her first period has one cell.
  bool is_stationary;
  // By set, levels - 1 cuts that do not decrease. Null for two levels, cut at 0.
  const double* cuts = nullptr;
  Index levels = 2;                       // of the outcome
  Index sets = 1;                         // of cuts
  const std::int32_t* cut_set = nullptr;  // by cell, and the same throughout a first period; null for set 0
  // By cell, the variance of u plus a further normal error that is independent of all else. Null if there is no
  // further error. A stationary first period must have none.
  const double* variance = nullptr;
};

// Where each person's log probability and its derivatives go.
struct CellResults {
  SequenceResults sequence;      // with a row for each cell
  double* share;                 // the probability of each cell, given the person's outcomes
  double* d_cuts = nullptr;      // by person, set and cut, if there are cuts
  double* d_variance = nullptr;  // by cell, if there are variances. At a variance of 1 it may be given as 0
};

// Writes each person's results where the effect a is standard normal, and u independent over time.
void unseen_integral(const CellSequences& data, double tolerance, const CellResults& results, const Parallel& parallel);

// Writes each person's results where the effect a takes `count` values, and u is independent over time.
// `d_location` and `d_weight` are by person and point.
void unseen_points(const CellSequences& data, const double* location, const double* weight, Index count,
                   const CellResults& results, double* d_location, double* d_weight, const Parallel& parallel);

// Writes each person's results where the effect a is standard normal, and u a stationary AR(1) of variance 1.
//
// A person with an outcome whose probability, given her others, is below about 1e-9 is summed path by path, with any
// further error taken as a multiple of u. If she begins in equilibrium, or has over 256 paths, she gets a log
// probability of minus infinity instead. A person whose equilibrium would take over 512 MB, for many states and a rho
// near 1 in size, gets NaN.
void unseen_filter(const CellSequences& data, double rho, double tolerance, const CellResults& results, double* d_rho,
                   const Parallel& parallel);

}  // namespace hsd
