// Summing a symmetric matrix over people on several threads, with the same bits for any number of them.
#pragma once

#include <algorithm>
#include <vector>

#include "hsd/parallel.hpp"

namespace hsd::fixed {

// Writes H + H' to the square `result` of `size` rows, where H is a sum over `count` items. worker.add(begin, end,
// half) adds up to `batch` items to an H. Each thread has a copy of the `prototype` as its worker.
template <class Worker>
void sum_halves(const Worker& prototype, Index count, Index batch, Index size, double* result,
                const Parallel& parallel) {
  // Each chunk has an H of its own, and those are summed in order. There are few, so that they take little room.
  constexpr Index kMostChunks = 64;
  const Index chunk = batch * std::max<Index>(1, chunk_count(count, kMostChunks * batch));
  const Index chunks = chunk_count(count, chunk);
  std::vector<double> halves(chunks * size * size);
  std::vector<Worker> workers(worker_count(count, chunk, parallel), prototype);
  parallel_for(count, chunk, parallel, [&](Index begin, Index end, int worker) {
    double* half = &halves[begin / chunk * size * size];
    for (Index first = begin; first < end; first += batch) {
      cancellation_point();
      workers[worker].add(first, std::min(first + batch, end), half);
    }
  });

  std::fill_n(result, size * size, 0.0);
  for (Index number = 0; number < chunks; ++number) {
    const double* half = &halves[number * size * size];
    for (Index j = 0; j < size; ++j) {
      for (Index k = 0; k < size; ++k) result[j * size + k] += half[j * size + k] + half[k * size + j];
    }
  }
}

}  // namespace hsd::fixed
