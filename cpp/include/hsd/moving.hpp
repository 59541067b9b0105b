// Exact probabilities of people's sequences whose errors are a random effect plus a moving average of order 1.
#pragma once

#include "hsd/sequence.hpp"

namespace hsd {

// The probabilities when the random effect is standard normal, and the transitory error is an MA(1) of variance 1.
//
// `gap` counts, for each row, the periods since the person's previous row. Rows that are one period apart have this
// `correlation`, which is at most 1/2 in size, and others have none. `d_correlation` gets the derivatives by it, by
// person. `tolerance` is the error aimed at in each log probability.
void moving_average(const Sequences& data, const std::int64_t* gap, double correlation, double tolerance,
                    const SequenceResults& results, double* d_correlation, const Parallel& parallel);

}  // namespace hsd
