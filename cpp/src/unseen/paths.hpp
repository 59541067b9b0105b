// A sum over a person's paths, one by one, for outcomes too unlikely for any grid. The filter for complete sequences
// keeps its relative precision there.
#pragma once

#include "sums.hpp"

namespace hsd::unseen {

// Whether sum_paths can serve a person: she does not begin in equilibrium, and has from 1 to 256 possible paths.
bool has_few_paths(const Cells& cells);

// Replaces the sums with a person's probability and its derivatives, for an AR(1) error and a standard normal effect.
void sum_paths(const Cells& cells, double rho, double tolerance, Sums<double>& sums);

}  // namespace hsd::unseen
