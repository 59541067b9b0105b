// The rows of a plain probit. python/hsd/_kernel/_stubs/probit.pyi describes the function.
#include "hsd/probit.hpp"

#include "views.hpp"

namespace hsd::bindings {
namespace {

py::tuple run_probit_rows(const Array<double>& index, const Array<double>& sign, const Array<double>& weights,
                          int threads) {
  const Index rows = index.size();
  const double* indices = vector_of(index, rows, "index");
  const double* signs = vector_of(sign, rows, "sign");
  const double* row_weights = vector_of(weights, rows, "weights");

  Array<double> residual(rows);
  Array<double> curvature(rows);
  double* residuals = residual.mutable_data();
  double* curvatures = curvature.mutable_data();
  const double value = without_gil(threads, [&](const Parallel& parallel) {
    return probit_rows(indices, signs, row_weights, rows, residuals, curvatures, parallel);
  });
  return py::make_tuple(value, residual, curvature);
}

}  // namespace

void bind_probit(py::module_& module) { module.def("probit_rows", run_probit_rows); }

}  // namespace hsd::bindings
