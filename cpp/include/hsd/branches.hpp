// Probabilities over all the paths that people's binary or ordered outcomes could take.
//
// A person has a cell for each state that her history may be in, in each of her periods. In a cell her level is above k
// when margin_k + loading a + u > 0, where a is standard normal. Paths that meet in a cell share their work.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "hsd/linear.hpp"

namespace hsd {

inline constexpr Index kMaxPaths = 1 << 20;  // of one person, where each is wanted

struct Branches {
  Groups people;  // of cells, in order of period; the first period has one
  Index cells, levels;
  const std::int64_t* period;
  const double* margin;           // levels - 1 for each cell, which do not increase
  const std::int64_t* successor;  // for each cell and level, the cell of the next period; not read in the last
  const std::int32_t* slot;       // the same throughout a period; null puts every cell in slot 0
  const double* loading;
  Index slots;
  // u has variance 1, and is a stationary AR(1), or else independent over time.
  std::optional<double> rho;
};

// Checks the data, and returns each person's first period among those of everybody, and then their number.
std::vector<Index> checked_periods(const Branches& data);

// The same for her paths.
std::vector<Index> checked_paths(const Branches& data);

// `tolerance` is the error aimed at in each probability. Unlike that of a sequence, it is not relative.

// That of each path of each person. The first period's level is the lowest digit of a path's number.
void path_probabilities(const Branches& data, double tolerance, double* probability, const Parallel& parallel);

// That of a level above k, for each period and k, or 0 if the cells are not `wanted`. Each is followed by its
// derivatives: by the `parameters` that have these `slopes` in each margin, by each loading, and by rho.
void period_probabilities(const Branches& data, const bool* wanted, const double* slopes, Index parameters,
                          double tolerance, double* results, const Parallel& parallel);

}  // namespace hsd
