// Probabilities over all the paths that people's binary or ordered outcomes could take.
//
// A person has a cell for each state that her history may be in, in each of her periods. In a cell her level is above k
// when margin_k + loading a + u > 0, where a is standard normal. Paths that meet in a cell share their work.
//
// `tolerance` is everywhere the absolute error aimed at in each probability.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "hsd/linear.hpp"

namespace hsd {

// The most paths that one person may have, where the probability of each is wanted.
inline constexpr Index kMaxPaths = 1 << 20;

// Everybody's cells, and the errors that move people between them.
struct Branches {
  Groups people;                  // of cells, in order of period; a person's first period has one cell
  Index cells;                    // how many there are in all
  Index levels;                   // of the outcome
  const std::int64_t* period;     // by cell
  const double* margin;           // levels - 1 for each cell, which do not increase
  const std::int64_t* successor;  // for each cell and level, the cell of the next period; not read in the last
  const std::int32_t* slot;       // by cell, and the same throughout a period; null puts every cell in slot 0
  const double* loading;          // by slot
  Index slots;
  // u has variance 1. It is a stationary AR(1) with this correlation, or else independent over time.
  std::optional<double> rho;
};

// Checks the data, and numbers everybody's periods in a row. Returns the number of each person's first period, and
// last the count of all periods.
std::vector<Index> checked_periods(const Branches& data);

// Checks the data, and numbers everybody's paths in a row. Returns the number of each person's first path, and last
// the count of all paths.
std::vector<Index> checked_paths(const Branches& data);

// Writes the probability of each path of each person. A path's levels are the digits of its number among her paths,
// with the first period's level lowest.
void path_probabilities(const Branches& data, double tolerance, double* probability, const Parallel& parallel);

// Writes the probability of a level above k, for each period of each person and each k, or 0 where the period's cells
// are not `wanted`. Each probability is followed by its derivatives: by each of the `parameters`, by each loading, and
// by rho. `slopes` holds the derivatives of the margins, by cell, k and parameter.
void period_probabilities(const Branches& data, const bool* wanted, const double* slopes, Index parameters,
                          double tolerance, double* results, const Parallel& parallel);

}  // namespace hsd
