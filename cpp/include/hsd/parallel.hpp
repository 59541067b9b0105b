// A parallel loop on threads that live for one call. With no pool and no shared state, it works after a fork and from
// several callers at once.
#pragma once

#include <functional>

#include "hsd/check.hpp"

namespace hsd {

// How many threads a loop may use, and how its caller can interrupt it.
struct Parallel {
  int threads = 1;
  // Called on the calling thread about every 50 ms. It cancels the work by throwing.
  std::function<void()> poll = nullptr;
};

// How many chunks of size `chunk` hold `count` items: count / chunk, rounded up.
constexpr Index chunk_count(Index count, Index chunk) { return (count + chunk - 1) / chunk; }

// How many workers parallel_for uses at most, and so how many scratch spaces it needs. At least 1.
int worker_count(Index count, Index chunk, const Parallel& parallel);

// Calls body(begin, end, worker) on [0, chunk), [chunk, 2 chunk), ... up to count, handing chunks to whichever worker
// is free. The chunks do not depend on the number of threads: keep a partial sum for chunk begin / chunk and add those
// in order, and the total does not either. If bodies throw, the exception of the earliest chunk reaches the caller.
void parallel_for(Index count, Index chunk, const Parallel& parallel,
                  const std::function<void(Index begin, Index end, int worker)>& body);

// For a body whose chunk can run long: throws if the loop has been cancelled. Does nothing outside parallel_for.
void cancellation_point();

}  // namespace hsd
