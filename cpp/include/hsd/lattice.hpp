// Exact probabilities of binary sequences in which some outcomes were not seen, and are summed over.
//
// A person's history is the state of a Markov chain. She has a cell for each state that she may be in, in each of her
// consecutive periods, and d = 1 in a cell when its index + loading a + u > 0.
#pragma once

#include <cstdint>

#include "hsd/sequence.hpp"

namespace hsd {

inline constexpr std::int32_t kImpossible = 0, kEnd = -1;
inline constexpr Index kMaxStationaryStates = 8;

struct Lattice {
  // Its rows are the cells, and its outcomes are true in the first cell of each period.
  Sequences cells;
  // For each cell and each outcome, 0 and then 1: how many cells later she goes on, or one of the constants above.
  const std::int32_t* successor;
  // If so, her first period has a cell for each of the 2^k values of her last k outcomes, the latest in the lowest bit,
  // and she has been at their indices for ever. Otherwise it has one cell.
  bool is_stationary;
};

struct LatticeResults {
  SequenceResults sequence;
  double* share;  // the probability of each cell, given the person's outcomes
};

// a is standard normal, and u independent over time.
void lattice_integral(const Lattice& data, double tolerance, const LatticeResults& results, const Parallel& parallel);

// a takes `count` values. The further derivatives are by person and point.
void lattice_points(const Lattice& data, const double* location, const double* weight, Index count,
                    const LatticeResults& results, double* d_location, double* d_weight, const Parallel& parallel);

// a is standard normal, and u a stationary AR(1) of variance 1. A person with an outcome whose probability, given her
// others, is below about 1e-9 is summed path by path. In equilibrium, or with over 256 paths, she gets a log
// probability of minus infinity.
void lattice_filter(const Lattice& data, double rho, double tolerance, const LatticeResults& results, double* d_rho,
                    const Parallel& parallel);

}  // namespace hsd
