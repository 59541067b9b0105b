// Exact probabilities of binary or ordered sequences in which some outcomes were not seen, and are summed over.
//
// A person's history is the state of a Markov chain. She has a cell for each state that she may be in, in each of her
// consecutive periods, and d = j in a cell when cut[j - 1] < index + loading a + u <= cut[j].
#pragma once

#include <cstdint>

#include "hsd/sequence.hpp"

namespace hsd {

inline constexpr std::int32_t kImpossible = 0, kEnd = -1;
inline constexpr Index kMaxStationaryStates = 27;
inline constexpr double kMaxCut = 1e4;

struct CellSequences {
  // Its rows are the cells, and its outcomes are true in the first cell of each period.
  Sequences cells;
  // For each cell and each level: how many cells later she goes on, or one of the constants above. A period allows
  // every level, or else one.
  const std::int32_t* successor;
  // If so, her first period has a cell for each of the levels^k values of her last k outcomes, the latest in the lowest
  // digit, and she has been at their indices for ever. Otherwise it has one cell.
  bool is_stationary;
  // By set, levels - 1 cuts that do not decrease. Null for two levels, cut at 0.
  const double* cuts = nullptr;
  Index levels = 2, sets = 1;
  const std::int32_t* cut_set = nullptr;  // by cell, and the same throughout a first period; null for set 0
  // By cell, the variance of u plus a further normal error that is independent of all else. Null if there is none,
  // as a stationary first period must have none.
  const double* variance = nullptr;
};

struct CellResults {
  SequenceResults sequence;
  double* share;                 // the probability of each cell, given the person's outcomes
  double* d_cuts = nullptr;      // by person, set and cut, if there are cuts
  double* d_variance = nullptr;  // by cell, if there are variances. Where one is 1, it may be given as 0
};

// a is standard normal, and u independent over time.
void unseen_integral(const CellSequences& data, double tolerance, const CellResults& results, const Parallel& parallel);

// a takes `count` values. The further derivatives are by person and point.
void unseen_points(const CellSequences& data, const double* location, const double* weight, Index count,
                   const CellResults& results, double* d_location, double* d_weight, const Parallel& parallel);

// a is standard normal, and u a stationary AR(1) of variance 1. A person with an outcome whose probability, given her
// others, is below about 1e-9 is summed path by path, with any further error taken as a multiple of u. In equilibrium,
// or with over 256 paths, she gets a log probability of minus infinity. One whose equilibrium would take over 512 MB,
// for many states and a rho near 1 in size, gets NaN.
void unseen_filter(const CellSequences& data, double rho, double tolerance, const CellResults& results, double* d_rho,
                   const Parallel& parallel);

}  // namespace hsd
