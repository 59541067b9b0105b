// The kernel's special functions, applied to each element of an array.
#include "hsd/elementwise.hpp"

#include "common.hpp"

namespace hsd::bindings {

void bind_elementwise(py::module_& module) {
  module.def("elementwise", [](const std::string& function, const Array<double>& x) {
    Array<double> result(shape_of(x));
    elementwise(function, x.data(), x.size(), result.mutable_data());
    return result;
  });
}

}  // namespace hsd::bindings
