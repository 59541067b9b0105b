// The chances of each state of a multinomial logit in each period, summed over all the paths that lead there.
//
// A row has a "cell" for each state that a person's history can be in there, and a person's first row has one. At given
// effects the cells form a Markov chain, so one pass forward gives the chances of all rows.
#pragma once

#include <cmath>

#include "hsd/logit.hpp"

namespace hsd {

// People's rows, and the cells of each.
struct StateCells {
  SlottedRows rows;
  Groups cells;                   // by row
  Columns index;                  // a column for each state but the base, with an entry for each cell
  const std::int64_t* successor;  // by cell and state, a cell of the next row. It is not read in a person's last.
  const bool* is_wanted;          // by row. The other rows' results are 0.
};

// The values of z over which chances are summed.
struct WeightedNodes {
  Columns z;  // a column for each dimension of the loadings
  const double* weight;
};

// A request for the derivatives of the chances of the states but the base.
struct PathSlopes {
  const double* regressors;  // by cell and regressor
  Index count;               // of regressors
  double* d_coefficient;     // by row, state, the state whose index has the coefficient, and regressor
  double* d_loading;         // by row, state, slot, effect and dimension
};

// Writes the weighted sum over the nodes of each row's `chances`, by row and state. `slopes` may be null.
void logit_period_chances(const StateCells& data, const Loadings& loadings, const WeightedNodes& nodes, double* chances,
                          const PathSlopes* slopes, const Parallel& parallel);

// How fine a rule for the mean of a logit's chances over standard normal z is. Its error is about exp(-exponent), for
// chances that vary with the effects at most `sharpness` times as fast as one row's do.
struct PriorRule {
  double exponent;
  double sharpness;

  // Nodes lie within this distance of 0, at which the density has fallen by exp(-exponent).
  double radius() const { return std::sqrt(2 * exponent); }
};

// About how many nodes the rule has for these loadings. It makes none of them.
double estimate_logit_prior_nodes(const Loadings& loadings, const PriorRule& rule);

// Exactly how many it has.
Index count_logit_prior_nodes(const Loadings& loadings, const PriorRule& rule, const Parallel& parallel);

// Writes those `count` nodes: z by dimension and node, and weights that sum to 1.
void logit_prior_nodes(const Loadings& loadings, const PriorRule& rule, Index count, double* z, double* weight,
                       const Parallel& parallel);

}  // namespace hsd
