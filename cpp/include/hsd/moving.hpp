// Exact probabilities of people's sequences whose errors are a random effect plus a moving average of order 1.
#pragma once

#include "hsd/sequence.hpp"

namespace hsd {

// a is standard normal, and u has variance 1. Rows with a `gap` of 1 between them have this `correlation`, which is at
// most 1/2 in size, and others have none. The rest is as for `filter`.
void moving_average(const Sequences& data, const std::int64_t* gap, double correlation, double tolerance,
                    const SequenceResults& results, double* d_correlation, const Parallel& parallel);

}  // namespace hsd
