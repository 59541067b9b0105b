// A sum over a person's paths, one by one, for outcomes too unlikely for any grid. The filter for complete sequences
// keeps its relative precision there.
#pragma once

#include "cells.hpp"

namespace hsd::unseen {

bool has_few_paths(const Cells& cells);

// Writes her results, for an AR(1) error.
void sum_paths(const CellSequences& data, const Cells& cells, double rho, double tolerance, const CellResults& results,
               double* d_rho);

}  // namespace hsd::unseen
