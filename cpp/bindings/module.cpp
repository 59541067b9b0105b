// The extension module of one instruction set. Each topic has its own file, which defines bind_<topic>.
#include <pybind11/pybind11.h>

#include <stdexcept>

#include "gil.hpp"

namespace py = pybind11;

namespace hsd::bindings {

void bind_elementwise(py::module_&);
void bind_sequence(py::module_&);
void bind_branches(py::module_&);
void bind_censored(py::module_&);
void bind_linear(py::module_&);
void bind_moving(py::module_&);
void bind_orthant(py::module_&);
void bind_probit(py::module_&);

static void bind_all(py::module_& module) {
  bind_elementwise(module);
  bind_sequence(module);
  bind_branches(module);
  bind_censored(module);
  bind_linear(module);
  bind_moving(module);
  bind_orthant(module);
  bind_probit(module);
}

static void translate(std::exception_ptr thrown) {
  try {
    if (thrown) std::rethrow_exception(thrown);
  } catch (const std::invalid_argument& error) {
    PyErr_SetString(py::module_::import("hsd._errors").attr("InputError").ptr(), error.what());
  }
}

}  // namespace hsd::bindings

PYBIND11_MODULE(HSD_MODULE, module) {
  py::register_local_exception_translator(hsd::bindings::translate);
  hsd::bindings::find_main_thread();
  hsd::bindings::bind_all(module);
}
