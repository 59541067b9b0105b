// The exact methods for sequences, one entry point to a method. Each takes Rows, and returns an Integral with the
// derivatives by its own arguments added. python/hsd/_kernel/_stubs/sequence.pyi describes them.
#include <algorithm>

#include "hsd/moving.hpp"
#include "rows.hpp"

namespace hsd::bindings {
namespace {

struct OneIntegral : Integral {
  OneIntegral(const RowsView& view, bool has_variances) : Integral(view) {
    if (has_variances) d_variance = Array<double>({view.people(), view.sequences.slots});
  }

  OptionalArray<double> d_variance;
};

struct MassPointSum : Integral {
  MassPointSum(const RowsView& view, Index points)
      : Integral(view), d_location({view.people(), points}), d_weight({view.people(), points}) {}

  Array<double> d_location;
  Array<double> d_weight;
};

struct FilterIntegral : Integral {
  explicit FilterIntegral(const RowsView& view) : Integral(view), d_rho(view.people()) {}

  Array<double> d_rho;
};

struct MovingAverageIntegral : Integral {
  explicit MovingAverageIntegral(const RowsView& view) : Integral(view), d_correlation(view.people()) {}

  Array<double> d_correlation;
};

// Room for each row's second derivatives with the rows of its person. The kernel refuses a person with too many rows,
// so no room is made for one.
Array<double> empty_blocks(const Sequences& sequences) {
  const Index longest = sequences.people.checked_longest(sequences.rows);
  return Array<double>({sequences.rows, std::min(longest, kMaxPeriods)});
}

struct OneIntegralHessian : Integral {
  explicit OneIntegralHessian(const RowsView& view)
      : Integral(view),
        blocks(empty_blocks(view.sequences)),
        cross({view.sequences.slots, view.sequences.rows}),
        corner({view.people(), view.sequences.slots, view.sequences.slots}) {}

  Array<double> blocks;
  Array<double> cross;
  Array<double> corner;
};

struct FilterHessian : FilterIntegral {
  explicit FilterHessian(const RowsView& view) : FilterIntegral(view), blocks(empty_blocks(view.sequences)) {}

  Array<double> blocks;
};

OneIntegral run_one_integral(const Rows& rows, const OptionalArray<double>& variance, double tolerance, int threads) {
  const RowsView view(rows);
  require(!(view.cells && variance), "Cells have variances of their own, and none by slot.");
  const double* variances = vector_of(variance, view.sequences.slots, "variance");

  OneIntegral integral(view, variance.has_value());
  double* d_variance = data_or_null(integral.d_variance);
  without_gil(threads, [&](const Parallel& parallel) {
    if (view.cells) {
      unseen_integral(*view.cells, tolerance, integral.destination, parallel);
    } else {
      one_integral(view.sequences, variances, tolerance, integral.destination.sequence, d_variance, nullptr, parallel);
    }
  });
  return integral;
}

MassPointSum run_mass_points(const Rows& rows, const Array<double>& location, const Array<double>& weight,
                             int threads) {
  const RowsView view(rows);
  const Index points = location.size();
  const double* locations = vector_of(location, points, "location");
  const double* weights = vector_of(weight, points, "weight");

  MassPointSum sum(view, points);
  double* d_location = sum.d_location.mutable_data();
  double* d_weight = sum.d_weight.mutable_data();
  without_gil(threads, [&](const Parallel& parallel) {
    if (view.cells) {
      unseen_points(*view.cells, locations, weights, points, sum.destination, d_location, d_weight, parallel);
    } else {
      mass_points(view.sequences, locations, weights, points, sum.destination.sequence, d_location, d_weight, parallel);
    }
  });
  return sum;
}

FilterIntegral run_filter(const Rows& rows, double rho, double tolerance, int threads) {
  const RowsView view(rows);
  std::vector<std::int64_t> gaps;
  if (!view.cells) gaps = gaps_of(rows);  // the periods of cells are consecutive

  FilterIntegral integral(view);
  double* d_rho = integral.d_rho.mutable_data();
  without_gil(threads, [&](const Parallel& parallel) {
    if (view.cells) {
      unseen_filter(*view.cells, rho, tolerance, integral.destination, d_rho, parallel);
    } else {
      filter(view.sequences, gaps.data(), rho, tolerance, integral.destination.sequence, d_rho, parallel);
    }
  });
  return integral;
}

MovingAverageIntegral run_moving_average(const Rows& rows, double correlation, double tolerance, int threads) {
  const RowsView view(rows);
  require(!view.cells, "A moving average cannot be summed over unseen outcomes.");
  const std::vector<std::int64_t> gaps = gaps_of(rows);

  MovingAverageIntegral integral(view);
  const SequenceResults& results = integral.destination.sequence;
  double* d_correlation = integral.d_correlation.mutable_data();
  without_gil(threads, [&](const Parallel& parallel) {
    moving_average(view.sequences, gaps.data(), correlation, tolerance, results, d_correlation, parallel);
  });
  return integral;
}

OneIntegralHessian run_one_integral_hessian(const Rows& rows, const Array<double>& weights, double tolerance,
                                            int threads) {
  const RowsView view(rows);
  require(!view.cells, "Second derivatives need rows that are not cells.");

  OneIntegralHessian integral(view);
  SequenceHessian hessian{};
  hessian.weights = vector_of(weights, view.people(), "weights");
  hessian.width = integral.blocks.shape(1);
  hessian.blocks = integral.blocks.mutable_data();
  hessian.cross = integral.cross.mutable_data();
  hessian.corner = integral.corner.mutable_data();
  without_gil(threads, [&](const Parallel& parallel) {
    one_integral(view.sequences, nullptr, tolerance, integral.destination.sequence, nullptr, &hessian, parallel);
  });
  return integral;
}

FilterHessian run_filter_hessian(const Rows& rows, double rho, double tolerance, int threads) {
  const RowsView view(rows);
  require(!view.cells, "Second derivatives need rows that are not cells.");
  const std::vector<std::int64_t> gaps = gaps_of(rows);

  FilterHessian integral(view);
  double* d_rho = integral.d_rho.mutable_data();
  double* blocks = integral.blocks.mutable_data();
  without_gil(threads, [&](const Parallel& parallel) {
    filter(view.sequences, gaps.data(), rho, tolerance, integral.destination.sequence, d_rho, parallel, blocks);
  });
  return integral;
}

void bind_results(py::module_& module) {
  py::class_<OneIntegral, Integral>(module, "OneIntegral", py::module_local())
      .def_readonly("d_variance", &OneIntegral::d_variance);
  py::class_<MassPointSum, Integral>(module, "MassPointSum", py::module_local())
      .def_readonly("d_location", &MassPointSum::d_location)
      .def_readonly("d_weight", &MassPointSum::d_weight);
  py::class_<FilterIntegral, Integral>(module, "FilterIntegral", py::module_local())
      .def_readonly("d_rho", &FilterIntegral::d_rho);
  py::class_<MovingAverageIntegral, Integral>(module, "MovingAverageIntegral", py::module_local())
      .def_readonly("d_correlation", &MovingAverageIntegral::d_correlation);
  py::class_<OneIntegralHessian, Integral>(module, "OneIntegralHessian", py::module_local())
      .def_readonly("blocks", &OneIntegralHessian::blocks)
      .def_readonly("cross", &OneIntegralHessian::cross)
      .def_readonly("corner", &OneIntegralHessian::corner);
  py::class_<FilterHessian, FilterIntegral>(module, "FilterHessian", py::module_local())
      .def_readonly("blocks", &FilterHessian::blocks);
}

}  // namespace

void bind_sequence(py::module_& module) {
  using namespace py::literals;
  bind_results(module);
  module.def("one_integral", run_one_integral, "rows"_a, "variance"_a, "tolerance"_a, "threads"_a);
  module.def("mass_points", run_mass_points, "rows"_a, "location"_a, "weight"_a, "threads"_a);
  module.def("filter", run_filter, "rows"_a, "rho"_a, "tolerance"_a, "threads"_a);
  module.def("moving_average", run_moving_average, "rows"_a, "correlation"_a, "tolerance"_a, "threads"_a);
  module.def("one_integral_hessian", run_one_integral_hessian, "rows"_a, "weights"_a, "tolerance"_a, "threads"_a);
  module.def("filter_hessian", run_filter_hessian, "rows"_a, "rho"_a, "tolerance"_a, "threads"_a);
}

}  // namespace hsd::bindings
