#include "hsd/orthant.hpp"

#include <optional>

#include "common.hpp"

namespace hsd::bindings {
namespace {

using Widths = std::optional<Array<double>>;

Widths widths_of(const py::object& width) { return width.is_none() ? Widths{} : Widths{Array<double>(width)}; }

Orthants orthants_of(const Array<double>& index, const Array<double>& cov, const Array<bool>& outcome,
                     const Widths& width) {
  require_shape(index, {kAny, kAny}, "index");
  const Index rows = index.shape(0), size = index.shape(1);
  require_orthant_size(size);
  const bool shared_cov = cov.ndim() < 3;
  shared_cov ? require_shape(cov, {size, size}, "cov") : require_shape(cov, {rows, size, size}, "cov");
  require_shape(outcome, {rows, size}, "outcome");
  if (width) require_shape(*width, {rows, size}, "width");
  return {rows, size, index.data(), cov.data(), shared_cov, outcome.data(), width ? width->data() : nullptr};
}

// Returns (logp, error, d_index, d_cov, d_width) as compute(results, parallel) fills them.
template <class Compute>
py::tuple results_of(const Orthants& orthants, bool gradient, int threads, const Compute& compute) {
  const Index rows = gradient ? orthants.rows : 0, size = orthants.size;
  Array<double> logp(orthants.rows), error(orthants.rows), d_index({rows, size}), d_cov({rows, size, size});
  const bool widths = orthants.width != nullptr;
  Array<double> d_width({widths ? rows : 0, size});
  const OrthantResults results{logp.mutable_data(), error.mutable_data(), gradient ? d_index.mutable_data() : nullptr,
                               d_cov.mutable_data(), widths ? d_width.mutable_data() : nullptr};
  without_gil(threads, [&](const Parallel& parallel) { compute(results, parallel); });
  if (gradient)
    return py::make_tuple(logp, error, d_index, d_cov, widths ? py::object(d_width) : py::object(py::none()));
  return py::make_tuple(logp, error, py::none(), py::none(), py::none());
}

}  // namespace

void bind_orthant(py::module_& module) {
  module.attr("ERRORS_IN_TOLERANCE") = kErrorsInTolerance;
  module.def("require_orthant_size", require_orthant_size);

  module.def("log_orthants", [](const Array<double>& index, const Array<double>& cov, const Array<bool>& outcome,
                                const py::object& width, double tolerance, std::int64_t points, std::uint64_t seed,
                                bool gradient, int threads) {
    const Widths widths = widths_of(width);
    const Orthants orthants = orthants_of(index, cov, outcome, widths);
    return results_of(orthants, gradient, threads, [&](const OrthantResults& results, const Parallel& parallel) {
      log_orthants(orthants, {tolerance, points, seed}, results, parallel);
    });
  });

  module.def("plan_orthants", [](const Array<double>& index, const Array<double>& cov, const Array<bool>& outcome,
                                 const py::object& width, int threads) {
    const Widths widths = widths_of(width);
    const Orthants orthants = orthants_of(index, cov, outcome, widths);
    Array<std::int32_t> order(shape_of(index));
    Array<double> tilt(shape_of(index));
    std::int32_t* const order_data = order.mutable_data();
    double* const tilt_data = tilt.mutable_data();
    without_gil(threads, [&](const Parallel& parallel) { plan_orthants(orthants, order_data, tilt_data, parallel); });
    return py::make_tuple(order, tilt);
  });

  module.def(
      "planned_log_orthants",
      [](const Array<double>& index, const Array<double>& cov, const Array<bool>& outcome, const py::object& width,
         const Array<std::int32_t>& order, const Array<double>& tilt, const Array<std::int64_t>& points,
         const Array<std::uint64_t>& keys, std::uint64_t seed, int shifts, bool single, bool gradient, int threads) {
        const Widths widths = widths_of(width);
        const Orthants orthants = orthants_of(index, cov, outcome, widths);
        require_shape(order, {orthants.rows, orthants.size}, "The plan's order");
        require_shape(tilt, {orthants.rows, orthants.size}, "The plan's tilt");
        require_shape(points, {orthants.rows}, "points");
        require_shape(keys, {orthants.rows}, "keys");
        const OrthantPlan plan{order.data(), tilt.data(), points.data(), keys.data(), seed, shifts, single};
        return results_of(orthants, gradient, threads, [&](const OrthantResults& results, const Parallel& parallel) {
          planned_log_orthants(orthants, plan, results, parallel);
        });
      });
}

}  // namespace hsd::bindings
