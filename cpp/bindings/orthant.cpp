// Orthants and rectangles of the multivariate normal. python/hsd/_kernel/_stubs/orthant.pyi describes the functions.
#include "hsd/orthant.hpp"

#include "common.hpp"

namespace hsd::bindings {
namespace {

// The kernel's view of the arrays, which must outlive it, after a check of their shapes.
Orthants orthants_of(const Array<double>& index, const Array<double>& cov, const Array<bool>& outcome,
                     const OptionalArray<double>& width) {
  require_shape(index, {kAny, kAny}, "index");
  const Index rows = index.shape(0);
  const Index size = index.shape(1);
  require_orthant_size(size);

  const bool shared_cov = cov.ndim() < 3;
  if (shared_cov) {
    require_shape(cov, {size, size}, "cov");
  } else {
    require_shape(cov, {rows, size, size}, "cov");
  }
  require_shape(outcome, {rows, size}, "outcome");
  if (width) require_shape(*width, {rows, size}, "width");

  const double* widths = width ? width->data() : nullptr;
  return {rows, size, index.data(), cov.data(), shared_cov, outcome.data(), widths};
}

// Log probabilities, their standard errors and, if asked for, their derivatives, allocated for the kernel to fill.
struct OrthantIntegral {
  OrthantIntegral(const Orthants& orthants, bool gradient) : logp(orthants.rows), error(orthants.rows) {
    if (gradient) {
      d_index = Array<double>({orthants.rows, orthants.size});
      d_cov = Array<double>({orthants.rows, orthants.size, orthants.size});
      if (orthants.width != nullptr) d_width = Array<double>({orthants.rows, orthants.size});
    }
    destination.logp = logp.mutable_data();
    destination.error = error.mutable_data();
    destination.d_index = data_or_null(d_index);
    destination.d_cov = data_or_null(d_cov);
    destination.d_width = data_or_null(d_width);
  }

  Array<double> logp;
  Array<double> error;
  OptionalArray<double> d_index;
  OptionalArray<double> d_cov;
  OptionalArray<double> d_width;
  // Points into the arrays above.
  OrthantResults destination{};
};

// Each row's order of integration, and the tilt of each of its variables.
struct OrderAndTilt {
  Array<std::int32_t> order;
  Array<double> tilt;
};

OrthantIntegral run_log_orthants(const Array<double>& index, const Array<double>& cov, const Array<bool>& outcome,
                                 const OptionalArray<double>& width, double tolerance, std::int64_t points,
                                 std::uint64_t seed, bool gradient, int threads) {
  const Orthants orthants = orthants_of(index, cov, outcome, width);
  const OrthantAccuracy accuracy{tolerance, points, seed};
  OrthantIntegral integral(orthants, gradient);
  without_gil(threads,
              [&](const Parallel& parallel) { log_orthants(orthants, accuracy, integral.destination, parallel); });
  return integral;
}

OrderAndTilt run_plan_orthants(const Array<double>& index, const Array<double>& cov, const Array<bool>& outcome,
                               const OptionalArray<double>& width, int threads) {
  const Orthants orthants = orthants_of(index, cov, outcome, width);
  OrderAndTilt plan{Array<std::int32_t>(shape_of(index)), Array<double>(shape_of(index))};
  std::int32_t* order = plan.order.mutable_data();
  double* tilt = plan.tilt.mutable_data();
  without_gil(threads, [&](const Parallel& parallel) { plan_orthants(orthants, order, tilt, parallel); });
  return plan;
}

OrthantIntegral run_planned_log_orthants(const Array<double>& index, const Array<double>& cov,
                                         const Array<bool>& outcome, const OptionalArray<double>& width,
                                         const Array<std::int32_t>& order, const Array<double>& tilt,
                                         const Array<std::int64_t>& points, const Array<std::uint64_t>& keys,
                                         std::uint64_t seed, int shifts, bool single, bool gradient, int threads) {
  const Orthants orthants = orthants_of(index, cov, outcome, width);
  require_shape(order, {orthants.rows, orthants.size}, "The plan's order");
  require_shape(tilt, {orthants.rows, orthants.size}, "The plan's tilt");
  require_shape(points, {orthants.rows}, "points");
  require_shape(keys, {orthants.rows}, "keys");
  const OrthantPlan plan{order.data(), tilt.data(), points.data(), keys.data(), seed, shifts, single};

  OrthantIntegral integral(orthants, gradient);
  without_gil(threads,
              [&](const Parallel& parallel) { planned_log_orthants(orthants, plan, integral.destination, parallel); });
  return integral;
}

}  // namespace

void bind_orthant(py::module_& module) {
  using namespace py::literals;
  py::class_<OrthantIntegral>(module, "OrthantIntegral", py::module_local())
      .def_readonly("logp", &OrthantIntegral::logp)
      .def_readonly("error", &OrthantIntegral::error)
      .def_readonly("d_index", &OrthantIntegral::d_index)
      .def_readonly("d_cov", &OrthantIntegral::d_cov)
      .def_readonly("d_width", &OrthantIntegral::d_width);
  py::class_<OrderAndTilt>(module, "OrderAndTilt", py::module_local())
      .def_readonly("order", &OrderAndTilt::order)
      .def_readonly("tilt", &OrderAndTilt::tilt);

  module.attr("ERRORS_IN_TOLERANCE") = kErrorsInTolerance;
  module.def("require_orthant_size", require_orthant_size);
  module.def("log_orthants", run_log_orthants, "index"_a, "cov"_a, "outcome"_a, "width"_a, "tolerance"_a, "points"_a,
             "seed"_a, "gradient"_a, "threads"_a);
  module.def("plan_orthants", run_plan_orthants, "index"_a, "cov"_a, "outcome"_a, "width"_a, "threads"_a);
  module.def("planned_log_orthants", run_planned_log_orthants, "index"_a, "cov"_a, "outcome"_a, "width"_a, "order"_a,
             "tilt"_a, "points"_a, "keys"_a, "seed"_a, "shifts"_a, "single"_a, "gradient"_a, "threads"_a);
}

}  // namespace hsd::bindings
