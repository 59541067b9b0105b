// One term of a censored likelihood. python/hsd/_kernel/_stubs/censored.pyi describes the function.
#include "hsd/censored.hpp"

#include "views.hpp"

namespace hsd::bindings {
namespace {

py::tuple run_censored_term(bool is_density, const std::vector<Array<double>>& blocks, const Array<double>& form,
                            const Array<double>& weights, bool by_row, int threads) {
  const Term term = is_density ? Term::kDensity : Term::kProbability;
  const Index rows = weights.size();
  const double* row_weights = vector_of(weights, rows, "weights");
  std::vector<Columns> block_columns;
  Index column_count = 0;
  for (const Array<double>& block : blocks) {
    block_columns.push_back(columns_of(block, rows));
    column_count += block_columns.back().count;
  }
  const double* coefficients = vector_of(form, column_count, "form");

  Array<double> gradient(column_count);
  Array<double> hessian({column_count, column_count});
  Array<double> slopes(by_row ? rows : 0);
  TermDerivatives derivatives{gradient.mutable_data(), hessian.mutable_data()};
  if (by_row) derivatives.slopes = slopes.mutable_data();

  const double value = without_gil(threads, [&](const Parallel& parallel) {
    return censored_term(term, block_columns, coefficients, row_weights, derivatives, parallel);
  });
  return py::make_tuple(value, gradient, hessian, slopes);
}

}  // namespace

void bind_censored(py::module_& module) { module.def("censored_term", run_censored_term); }

}  // namespace hsd::bindings
