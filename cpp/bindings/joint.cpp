// Two equations with person effects. python/hsd/_kernel/_stubs/joint.pyi describes the functions.
#include "hsd/joint.hpp"

#include "loadings.hpp"
#include "views.hpp"

namespace hsd::bindings {
namespace {

// Python's JointRows, which keeps its arrays alive.
struct JointArrays {
  Array<double> index;
  Array<bool> is_above;
  OptionalArray<double> width;
  OptionalArray<bool> has_second;
  Array<std::int64_t> starts;
  OptionalArray<std::int32_t> slot;
};

JointRows view_of(const JointArrays& arrays) {
  require_shape(arrays.index, {kJointEquations, kAny}, "index");
  const Index rows = arrays.index.shape(1);
  require_shape(arrays.is_above, {kJointEquations, rows}, "is_above");
  if (arrays.width) require_shape(*arrays.width, {kJointEquations, rows}, "width");
  const double* const width = arrays.width ? arrays.width->data() : nullptr;
  const SlottedRows slotted{groups_of(arrays.starts), rows, vector_of(arrays.slot, rows, "slot")};
  return {slotted, arrays.index.data(), arrays.is_above.data(), width,
          vector_of(arrays.has_second, rows, "has_second")};
}

struct JointIntegral {
  JointIntegral(const JointRows& data, const Loadings& loadings)
      : logp(data.rows.people.count),
        d_row({Index{data.arguments()}, data.rows.count}),
        d_index({Index{kJointEquations}, data.rows.count}, d_row.data(), d_row),
        d_rho(data.rows.count, d_row.data() + kJointEquations * data.rows.count, d_row),
        d_width({Index{kJointEquations}, data.width == nullptr ? 0 : data.rows.count},
                d_row.data() + kJointArgumentsWithoutWidths * data.rows.count, d_row),
        d_loading({data.rows.people.count, loadings.slots, loadings.effects, loadings.dimensions}) {}

  EffectResults destination() { return {logp.mutable_data(), d_row.mutable_data(), d_loading.mutable_data()}; }

  Array<double> logp;
  Array<double> d_row;  // by argument and row. The next three are views of it.
  Array<double> d_index;
  Array<double> d_rho;
  Array<double> d_width;
  Array<double> d_loading;
};

struct JointHessian : JointIntegral {
  using JointIntegral::JointIntegral;

  Array<double> hessian;
};

JointIntegral run_integral(const JointArrays& rows, const Array<double>& rho_array, const Array<double>& loading_array,
                           double tolerance, int threads) {
  const JointRows data = view_of(rows);
  const Loadings loadings = loadings_of(loading_array, kJointEquations);
  const double* const rho = vector_of(rho_array, loadings.slots, "rho");
  JointIntegral integral(data, loadings);
  const EffectResults results = integral.destination();
  without_gil(threads, [&](const Parallel& parallel) {
    joint_integral(data, rho, loadings, tolerance, results, nullptr, parallel);
  });
  return integral;
}

// The regressors of index_1, index_2, width_1 and width_2.
using Regressors = std::vector<Array<double>>;

// How each argument of a row depends on the parameters.
std::vector<ArgumentDesign> designs_of(const Regressors& main, const Regressors& initial, Index rows) {
  constexpr std::size_t kLinearArguments = kJointArguments - 1;  // all but rho
  require(main.size() == kLinearArguments, "main must hold 4 arrays, for the two indices and the two widths, not ",
          main.size(), ".");
  require(initial.empty() || initial.size() == kLinearArguments,
          "initial must hold 4 arrays, for the two indices and the two widths, or none, not ", initial.size(), ".");
  std::vector<ArgumentDesign> designs(kLinearArguments);
  for (std::size_t a = 0; a < kLinearArguments; ++a) {
    const std::string place = "[" + std::to_string(a) + "]";
    designs[a].main = regressors_of(main[a], rows, ("main" + place).c_str());
    if (!initial.empty()) designs[a].initial = regressors_of(initial[a], kAny, ("initial" + place).c_str());
  }
  ArgumentDesign rho{};
  rho.is_parameter = true;
  designs.insert(designs.begin() + kJointEquations, rho);
  return designs;
}

JointHessian run_hessian(const JointArrays& rows, const Array<double>& rho_array, const Array<double>& loading_array,
                         const Regressors& main, const Regressors& initial, const Array<double>& weights,
                         double tolerance, int threads) {
  const JointRows data = view_of(rows);
  const Loadings loadings = loadings_of(loading_array, kJointEquations);
  const double* const rho = vector_of(rho_array, loadings.slots, "rho");
  EffectHessian request{designs_of(main, initial, data.rows.count),
                        vector_of(weights, data.rows.people.count, "weights"), nullptr};

  JointHessian integral(data, loadings);
  const Index parameters = request.parameters(loadings);
  integral.hessian = Array<double>({parameters, parameters});
  request.result = integral.hessian.mutable_data();
  const EffectResults results = integral.destination();
  without_gil(threads, [&](const Parallel& parallel) {
    joint_integral(data, rho, loadings, tolerance, results, &request, parallel);
  });
  return integral;
}

}  // namespace

void bind_joint(py::module_& module) {
  using namespace py::literals;
  py::class_<JointArrays>(module, "JointRows", py::module_local())
      .def(py::init<Array<double>, Array<bool>, OptionalArray<double>, OptionalArray<bool>, Array<std::int64_t>,
                    OptionalArray<std::int32_t>>(),
           "index"_a, "is_above"_a, "width"_a, "has_second"_a, "starts"_a, "slot"_a = py::none());

  py::class_<JointIntegral>(module, "JointIntegral", py::module_local())
      .def_readonly("logp", &JointIntegral::logp)
      .def_readonly("d_index", &JointIntegral::d_index)
      .def_readonly("d_rho", &JointIntegral::d_rho)
      .def_readonly("d_width", &JointIntegral::d_width)
      .def_readonly("d_loading", &JointIntegral::d_loading);
  py::class_<JointHessian, JointIntegral>(module, "JointHessian", py::module_local())
      .def_readonly("hessian", &JointHessian::hessian);

  module.def("joint_integral", run_integral, "rows"_a, "rho"_a, "loadings"_a, "tolerance"_a, "threads"_a);
  module.def("joint_hessian", run_hessian, "rows"_a, "rho"_a, "loadings"_a, "main"_a, "initial"_a, "weights"_a,
             "tolerance"_a, "threads"_a);
}

}  // namespace hsd::bindings
