// Linear algebra on tall design matrices X and Y. python/hsd/_kernel/_stubs/linear.pyi describes the functions.
#include "views.hpp"

namespace hsd::bindings {
namespace {

using Doubles = const Array<double>&;
using Starts = const Array<std::int64_t>&;

Array<double> run_triangle(Doubles columns, int threads) {
  const Columns x = columns_of(columns);
  return filled({x.count, x.count}, threads, [&](double* r, const Parallel& parallel) { triangle(x, r, parallel); });
}

void run_divide(Array<double> columns, Doubles r, int threads) {
  const Columns x = columns_of(columns);
  require_shape(r, {x.count, x.count}, "r");
  double* overwritten = columns.mutable_data();
  const double* divisor = r.data();
  without_gil(threads, [&](const Parallel& parallel) { divide(overwritten, x.count, x.rows, divisor, parallel); });
}

Array<double> run_combine(Doubles columns, Doubles coefficients, int threads) {
  const Columns x = columns_of(columns);
  const double* b = vector_of(coefficients, x.count, "coefficients");
  return filled({x.rows}, threads, [&](double* index, const Parallel& parallel) { combine(x, b, index, parallel); });
}

Array<double> run_cross(Doubles left, Doubles right, const OptionalArray<double>& weights, int threads) {
  const Columns x = columns_of(left);
  const Columns y = columns_of(right, x.rows);
  const double* row_weights = vector_of(weights, x.rows, "weights");
  return filled({x.count, y.count}, threads,
                [&](double* product, const Parallel& parallel) { cross(x, y, row_weights, product, parallel); });
}

Array<double> run_group_sums(Doubles columns, Doubles values, Starts starts, int threads) {
  const Columns x = columns_of(columns);
  const Groups groups = groups_of(starts);
  const double* row_values = vector_of(values, x.rows, "values");
  return filled({groups.count, x.count}, threads,
                [&](double* sums, const Parallel& parallel) { group_sums(x, row_values, groups, sums, parallel); });
}

Array<double> run_block_gram(Doubles columns, Doubles blocks, Starts starts, int threads) {
  const Columns x = columns_of(columns);
  const Groups groups = groups_of(starts);
  require_shape(blocks, {x.rows, kAny}, "blocks");
  const double* links = blocks.data();
  const Index width = blocks.shape(1);
  return filled({x.count, x.count}, threads,
                [&](double* gram, const Parallel& parallel) { block_gram(x, links, width, groups, gram, parallel); });
}

}  // namespace

void bind_linear(py::module_& module) {
  module.def("triangle", run_triangle);
  // It works in place, so a converted copy of the columns would lose the result.
  module.def("divide", run_divide, py::arg().noconvert(), py::arg(), py::arg());
  module.def("combine", run_combine);
  module.def("cross", run_cross);
  module.def("group_sums", run_group_sums);
  module.def("block_gram", run_block_gram);
}

}  // namespace hsd::bindings
