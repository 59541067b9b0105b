// A logit's chances in each period. python/hsd/_kernel/_stubs/logit_paths.pyi describes the functions.
#include "hsd/logit_paths.hpp"

#include "loadings.hpp"
#include "views.hpp"

namespace hsd::bindings {
namespace {

// Python's StateCells, which keeps its arrays alive.
struct CellArrays {
  Array<double> index;
  Array<std::int64_t> successor;
  Array<std::int64_t> cell_starts;
  Array<std::int64_t> row_starts;
  Array<bool> is_wanted;
  OptionalArray<std::int32_t> slot;
};

StateCells view_of(const CellArrays& arrays) {
  require_shape(arrays.index, {kAny, kAny}, "index");
  const Columns index = columns_of(arrays.index);
  require_shape(arrays.successor, {index.rows, index.count + 1}, "successor");
  const Groups cells = groups_of(arrays.cell_starts);
  const SlottedRows rows{groups_of(arrays.row_starts), cells.count, vector_of(arrays.slot, cells.count, "slot")};
  return {rows, cells, index, arrays.successor.data(), vector_of(arrays.is_wanted, cells.count, "is_wanted")};
}

struct PeriodChances {
  Array<double> chances;
  OptionalArray<double> d_coefficient;
  OptionalArray<double> d_loading;
};

PeriodChances run_period_chances(const CellArrays& cells, const Array<double>& loading_array, const Array<double>& z,
                                 const Array<double>& weights, const OptionalArray<double>& regressors, int threads) {
  const StateCells data = view_of(cells);
  const Index rows = data.rows.count;
  const Index indices = data.index.count;
  const Loadings loadings = loadings_of(loading_array, indices);
  require_shape(z, {loadings.dimensions, kAny}, "z");
  const WeightedNodes nodes{columns_of(z), vector_of(weights, z.shape(1), "weights")};

  PeriodChances result;
  result.chances = Array<double>({rows, indices + 1});
  PathSlopes slopes{};
  if (regressors) {
    require_shape(*regressors, {data.index.rows, kAny}, "regressors");
    const Index count = regressors->shape(1);
    result.d_coefficient = Array<double>({rows, indices, indices, count});
    result.d_loading = Array<double>({rows, indices, loadings.slots, indices, loadings.dimensions});
    slopes = {regressors->data(), count, result.d_coefficient->mutable_data(), result.d_loading->mutable_data()};
  }
  double* const chances = result.chances.mutable_data();
  const PathSlopes* const request = regressors ? &slopes : nullptr;
  without_gil(threads, [&](const Parallel& parallel) {
    logit_period_chances(data, loadings, nodes, chances, request, parallel);
  });
  return result;
}

struct PriorNodes {
  Array<double> z;
  Array<double> weights;
};

PriorNodes run_prior_nodes(const Array<double>& loading_array, double exponent, double sharpness) {
  const Loadings loadings = loadings_of(loading_array);
  const PriorRule rule{exponent, sharpness};
  const Index count =
      without_gil(1, [&](const Parallel& parallel) { return count_logit_prior_nodes(loadings, rule, parallel); });
  PriorNodes nodes{Array<double>({loadings.dimensions, count}), Array<double>(count)};
  double* const z = nodes.z.mutable_data();
  double* const weights = nodes.weights.mutable_data();
  without_gil(1, [&](const Parallel& parallel) { logit_prior_nodes(loadings, rule, count, z, weights, parallel); });
  return nodes;
}

double run_estimate(const Array<double>& loadings, double exponent, double sharpness) {
  return estimate_logit_prior_nodes(loadings_of(loadings), {exponent, sharpness});
}

}  // namespace

void bind_logit_paths(py::module_& module) {
  using namespace py::literals;
  py::class_<CellArrays>(module, "StateCells", py::module_local())
      .def(py::init<Array<double>, Array<std::int64_t>, Array<std::int64_t>, Array<std::int64_t>, Array<bool>,
                    OptionalArray<std::int32_t>>(),
           "index"_a, "successor"_a, "cell_starts"_a, "row_starts"_a, "is_wanted"_a, "slot"_a = py::none());
  py::class_<PeriodChances>(module, "PeriodChances", py::module_local())
      .def_readonly("chances", &PeriodChances::chances)
      .def_readonly("d_coefficient", &PeriodChances::d_coefficient)
      .def_readonly("d_loading", &PeriodChances::d_loading);
  py::class_<PriorNodes>(module, "PriorNodes", py::module_local())
      .def_readonly("z", &PriorNodes::z)
      .def_readonly("weights", &PriorNodes::weights);

  module.def("logit_period_chances", run_period_chances, "cells"_a, "loadings"_a, "z"_a, "weights"_a, "regressors"_a,
             "threads"_a);
  module.def("logit_prior_nodes", run_prior_nodes, "loadings"_a, "exponent"_a, "sharpness"_a);
  module.def("estimate_logit_prior_nodes", run_estimate, "loadings"_a, "exponent"_a, "sharpness"_a);
}

}  // namespace hsd::bindings
