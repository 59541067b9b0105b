// The moments of a logit's probabilities. python/hsd/_kernel/_stubs/logit_moments.pyi describes the function.
#include "hsd/logit_moments.hpp"

#include "views.hpp"

namespace hsd::bindings {
namespace {

Array<double> run_moments(const Array<double>& index_array, const Array<double>& loading_array, int degree,
                          int threads) {
  require_shape(index_array, {kAny, kAny}, "index");
  const Columns index = columns_of(index_array);
  require_shape(loading_array, {index.count, kAny}, "loadings");
  const Loadings loadings{loading_array.data(), 1, index.count, loading_array.shape(1)};
  const Index products = count_logit_moments(index, loadings, degree);
  return filled({products, index.rows}, threads, [&](double* moments, const Parallel& parallel) {
    logit_moments(index, loadings, degree, moments, parallel);
  });
}

}  // namespace

void bind_logit_moments(py::module_& module) {
  using namespace py::literals;
  module.def("logit_moments", run_moments, "index"_a, "loadings"_a, "degree"_a, "threads"_a);
}

}  // namespace hsd::bindings
