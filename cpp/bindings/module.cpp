// The extension module of one instruction set. Each topic has its own file, which defines bind_<topic>.
#include <pybind11/pybind11.h>

#include <stdexcept>

#include "gil.hpp"

namespace py = pybind11;

namespace hsd::bindings {

void bind_elementwise(py::module_&);
void bind_rows(py::module_&);
void bind_sequence(py::module_&);
void bind_bivariate(py::module_&);
void bind_branches(py::module_&);
void bind_censored(py::module_&);
void bind_fixed_effects(py::module_&);
void bind_joint(py::module_&);
void bind_linear(py::module_&);
void bind_logit(py::module_&);
void bind_logit_moments(py::module_&);
void bind_logit_paths(py::module_&);
void bind_orthant(py::module_&);
void bind_probit(py::module_&);

static void bind_all(py::module_& module) {
  bind_elementwise(module);
  bind_rows(module);  // before the methods whose results derive from its Integral
  bind_sequence(module);
  bind_bivariate(module);
  bind_branches(module);
  bind_censored(module);
  bind_fixed_effects(module);
  bind_joint(module);
  bind_linear(module);
  bind_logit(module);
  bind_logit_moments(module);
  bind_logit_paths(module);
  bind_orthant(module);
  bind_probit(module);
}

// Raises the kernel's refusals of arguments as hsd.InputError.
static void translate_refusal(std::exception_ptr thrown) {
  try {
    if (thrown) std::rethrow_exception(thrown);
  } catch (const std::invalid_argument& error) {
    const py::object input_error = py::module_::import("hsd._errors").attr("InputError");
    PyErr_SetString(input_error.ptr(), error.what());
  }
}

}  // namespace hsd::bindings

PYBIND11_MODULE(HSD_MODULE, module) {
  py::register_local_exception_translator(hsd::bindings::translate_refusal);
  hsd::bindings::find_main_thread();
  hsd::bindings::bind_all(module);
}
