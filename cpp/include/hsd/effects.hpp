// What the models with several correlated person effects have in common. Each row has J indices, to which its person's
// effects are added:
//
//   effect = loadings[slot] z,    z standard normal in D dimensions.
#pragma once

#include <cstdint>
#include <vector>

#include "hsd/linear.hpp"

namespace hsd {

inline constexpr int kMaxEffectDimensions = 3;

// Slot 0 holds the main rows, and slot 1 the initial rows.
inline constexpr int kMaxEffectSlots = 2;

// The rows of all people, sorted by person. The rows in a slot share their effects.
struct SlottedRows {
  Groups people;
  Index count;               // of rows
  const std::int32_t* slot;  // by row; null puts every row in slot 0

  int slot_of(Index row) const { return slot == nullptr ? 0 : slot[row]; }
};

// A J x D matrix for each slot. It may have any rank.
struct Loadings {
  const double* value;  // by slot, effect and dimension
  Index slots;
  Index effects;     // J
  Index dimensions;  // D

  Index size() const { return slots * effects * dimensions; }
};

// Where the log probabilities and their first derivatives are written.
struct EffectResults {
  double* logp;       // by person
  double* d_row;      // by argument and row. The J indices are a row's first arguments.
  double* d_loading;  // by person, slot, effect and dimension
};

// How one argument of the rows depends on the parameters. In each slot it is linear in coefficients of its own.
struct ArgumentDesign {
  Columns main;               // with an entry for every row, of which those in slot 0 count
  Columns initial;            // with an entry for each row in slot 1
  bool is_parameter = false;  // It has no regressors, and is itself a parameter in each slot, as a correlation is.

  const Columns& regressors(int slot) const { return slot == 0 ? main : initial; }
};

// A request for the Hessian of the weighted sum of the log probabilities. Its parameters are the coefficients of
// `main`, argument by argument, then those of `initial` likewise, then the arguments that are parameters, slot by slot,
// and then the loadings.
struct EffectHessian {
  std::vector<ArgumentDesign> arguments;
  const double* weights;  // by person. A person of weight 0 adds nothing, even if her probability is NaN.
  double* result;         // square

  Index parameters(const Loadings& loadings) const {
    Index count = loadings.size();
    for (const ArgumentDesign& design : arguments) {
      count += design.is_parameter ? loadings.slots : design.main.count + design.initial.count;
    }
    return count;
  }
};

}  // namespace hsd
