// Running without the GIL, in a way that honours Ctrl-C and lets Python exit while a daemon thread is at work.
#pragma once

#include <pybind11/pybind11.h>

#include "hsd/parallel.hpp"

namespace hsd::bindings {

// Notes which thread is Python's main one, the only one that handles Ctrl-C. Call once, when the module is imported.
void find_main_thread();

// Releases the GIL while it lives.
class Released {
 public:
  explicit Released(int threads);
  Released(const Released&) = delete;
  Released& operator=(const Released&) = delete;
  ~Released();

  const Parallel& parallel() const { return parallel_; }

 private:
  Parallel parallel_;
  PyThreadState* state_;
};

// Returns work(parallel), run with the GIL released and Ctrl-C honoured. `work` must not touch Python objects.
template <class Work>
auto without_gil(int threads, Work&& work) {
  const Released released(threads);
  return work(released.parallel());
}

}  // namespace hsd::bindings
