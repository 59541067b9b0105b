// The multinomial logit with person effects. python/hsd/_kernel/_stubs/logit.pyi describes the functions.
#include "hsd/logit.hpp"

#include "loadings.hpp"
#include "views.hpp"

namespace hsd::bindings {
namespace {

// Python's StateRows, which keeps its arrays alive.
struct StateArrays {
  Array<double> index;
  Array<std::int64_t> state;
  Array<std::int64_t> starts;
  OptionalArray<std::int32_t> slot;
};

StateRows view_of(const StateArrays& arrays) {
  require_shape(arrays.index, {kAny, kAny}, "index");
  const Index rows = arrays.index.shape(1);
  const SlottedRows slotted{groups_of(arrays.starts), rows, vector_of(arrays.slot, rows, "slot")};
  return {slotted, columns_of(arrays.index), vector_of(arrays.state, rows, "state")};
}

struct LogitIntegral {
  LogitIntegral(const StateRows& data, const Loadings& loadings)
      : logp(data.rows.people.count),
        d_index({data.index.count, data.rows.count}),
        d_loading({data.rows.people.count, loadings.slots, loadings.effects, loadings.dimensions}) {}

  EffectResults destination() { return {logp.mutable_data(), d_index.mutable_data(), d_loading.mutable_data()}; }

  Array<double> logp;
  Array<double> d_index;
  Array<double> d_loading;
};

struct LogitHessian : LogitIntegral {
  using LogitIntegral::LogitIntegral;

  Array<double> hessian;
};

struct LogitMassPoints {
  LogitMassPoints(const StateRows& data, const StateMassPoints& points)
      : logp(data.rows.people.count),
        d_index({data.index.count, data.rows.count}),
        d_location({data.rows.people.count, points.slots, data.index.count, points.count}),
        d_weight({data.rows.people.count, points.count}) {}

  StateMassPointResults destination() {
    return {logp.mutable_data(), d_index.mutable_data(), d_location.mutable_data(), d_weight.mutable_data()};
  }

  Array<double> logp;
  Array<double> d_index;
  Array<double> d_location;
  Array<double> d_weight;
};

LogitIntegral run_integral(const StateArrays& rows, const Array<double>& loading_array, double tolerance, int threads) {
  const StateRows data = view_of(rows);
  const Loadings loadings = loadings_of(loading_array, data.index.count);
  LogitIntegral integral(data, loadings);
  const EffectResults results = integral.destination();
  without_gil(threads,
              [&](const Parallel& parallel) { logit_integral(data, loadings, tolerance, results, nullptr, parallel); });
  return integral;
}

LogitHessian run_hessian(const StateArrays& rows, const Array<double>& loading_array, const Array<double>& main,
                         const Array<double>& initial, const Array<double>& weights, double tolerance, int threads) {
  const StateRows data = view_of(rows);
  const Loadings loadings = loadings_of(loading_array, data.index.count);
  require_shape(main, {kAny, data.rows.count}, "main");
  const ArgumentDesign design{columns_of(main), regressors_of(initial, kAny, "initial")};
  EffectHessian request{std::vector<ArgumentDesign>(data.index.count, design),
                        vector_of(weights, data.rows.people.count, "weights"), nullptr};

  LogitHessian integral(data, loadings);
  const Index parameters = request.parameters(loadings);
  integral.hessian = Array<double>({parameters, parameters});
  request.result = integral.hessian.mutable_data();
  const EffectResults results = integral.destination();
  without_gil(threads, [&](const Parallel& parallel) {
    logit_integral(data, loadings, tolerance, results, &request, parallel);
  });
  return integral;
}

LogitMassPoints run_mass_points(const StateArrays& rows, const Array<double>& locations, const Array<double>& weights,
                                int threads) {
  const StateRows data = view_of(rows);
  require_shape(locations, {kAny, data.index.count, kAny}, "locations");
  const Index count = locations.shape(2);
  const StateMassPoints points{locations.data(), vector_of(weights, count, "weights"), locations.shape(0), count};
  LogitMassPoints mixture(data, points);
  const StateMassPointResults results = mixture.destination();
  without_gil(threads, [&](const Parallel& parallel) { logit_mass_points(data, points, results, parallel); });
  return mixture;
}

}  // namespace

void bind_logit(py::module_& module) {
  using namespace py::literals;
  py::class_<StateArrays>(module, "StateRows", py::module_local())
      .def(py::init<Array<double>, Array<std::int64_t>, Array<std::int64_t>, OptionalArray<std::int32_t>>(), "index"_a,
           "state"_a, "starts"_a, "slot"_a = py::none());

  py::class_<LogitIntegral>(module, "LogitIntegral", py::module_local())
      .def_readonly("logp", &LogitIntegral::logp)
      .def_readonly("d_index", &LogitIntegral::d_index)
      .def_readonly("d_loading", &LogitIntegral::d_loading);
  py::class_<LogitHessian, LogitIntegral>(module, "LogitHessian", py::module_local())
      .def_readonly("hessian", &LogitHessian::hessian);
  py::class_<LogitMassPoints>(module, "LogitMassPoints", py::module_local())
      .def_readonly("logp", &LogitMassPoints::logp)
      .def_readonly("d_index", &LogitMassPoints::d_index)
      .def_readonly("d_location", &LogitMassPoints::d_location)
      .def_readonly("d_weight", &LogitMassPoints::d_weight);

  module.def("logit_integral", run_integral, "rows"_a, "loadings"_a, "tolerance"_a, "threads"_a);
  module.def("logit_hessian", run_hessian, "rows"_a, "loadings"_a, "main"_a, "initial"_a, "weights"_a, "tolerance"_a,
             "threads"_a);
  module.def("logit_mass_points", run_mass_points, "rows"_a, "locations"_a, "weights"_a, "threads"_a);
}

}  // namespace hsd::bindings
