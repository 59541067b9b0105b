// The moments of a multinomial logit's probabilities over normal person effects. In a row, state j has the probability
//
//   p_j(z), proportional to exp(index_j + (loadings z)_j),    z standard normal,
//
// where index and loadings are 0 for state 0, the base. The moments of degree 1 are the states' marginal probabilities.
// Since dp_j / dindex_k = p_j (1{j = k} - p_k), those of degree n + 1 give all their derivatives up to order n.
#pragma once

#include "hsd/logit.hpp"

namespace hsd {

inline constexpr int kMaxMomentDegree = 4;

// How many different products of `degree` probabilities there are among so many `states`, the base included.
constexpr Index product_count(Index states, int degree) {
  return degree == 0 ? 1 : product_count(states, degree - 1) * (states + degree - 1) / degree;
}

// Checks the arguments of logit_moments, and returns the number of moments that it gives for each row.
Index count_logit_moments(const Columns& index, const Loadings& loadings, int degree);

// Writes E[p_j p_k ...] for all j <= k <= ... of `degree` states, by product and row, in lexicographic order.
//
// `index` has a column for each state but the base, and `loadings` one slot. A marginal probability is good to 1e-8.
// A row with an index of NaN gets NaN.
void logit_moments(const Columns& index, const Loadings& loadings, int degree, double* moments,
                   const Parallel& parallel);

}  // namespace hsd
