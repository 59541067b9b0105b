#include "gil.hpp"

#include <chrono>
#include <thread>

namespace py = pybind11;

namespace hsd::bindings {
namespace {

unsigned long main_thread = 0;  // guarded by the GIL

// Runs Python's signal handlers, and throws what they raise, such as KeyboardInterrupt.
void check_signals() {
  const py::gil_scoped_acquire gil;
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

// Once it is exiting, Python before 3.14 ends any other thread that asks for the GIL. glibc does that by unwinding the
// stack, which would abort the process at a destructor, or free Python objects without the GIL. So the unwinding stops
// here, and the thread sleeps until the process ends, as it does in later Pythons.
[[gnu::noinline]] void take_gil(PyThreadState* state) {
  struct Guard {
    bool refused = true;
    ~Guard() {
      while (refused) std::this_thread::sleep_for(std::chrono::hours(1));
    }
  } guard;
  PyEval_RestoreThread(state);
  guard.refused = false;
}

}  // namespace

void find_main_thread() {
  const py::object thread = py::module_::import("threading").attr("main_thread")();
  main_thread = thread.attr("ident").cast<unsigned long>();

  // In a forked child, the thread that forked becomes the main one.
  const py::module_ os = py::module_::import("os");
  if (py::hasattr(os, "register_at_fork")) {
    const py::cpp_function adopt([] { main_thread = PyThread_get_thread_ident(); });
    os.attr("register_at_fork")(py::arg("after_in_child") = adopt);
  }
}

// Python handles signals on its main thread alone. Another must not ask for the GIL in mid-loop, since it could be
// ended there while the loop's workers still use its stack.
Released::Released(int threads)
    : parallel_{threads, PyThread_get_thread_ident() == main_thread ? check_signals : nullptr},
      state_(PyEval_SaveThread()) {}

Released::~Released() { take_gil(state_); }

}  // namespace hsd::bindings
