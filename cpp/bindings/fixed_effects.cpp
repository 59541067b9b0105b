// Intercepts for each person. python/hsd/_kernel/_stubs/fixed_effects.pyi describes the functions.
#include "hsd/fixed_effects.hpp"

#include "views.hpp"

namespace hsd::bindings {
namespace {

struct Concentrated {
  Array<double> intercept;
  Array<double> logp;
  Array<double> scores;
  Array<double> information;
};

struct ConditionalLogit {
  Array<double> logp;
  Array<double> scores;
  Array<double> residual;
  Array<double> information;
};

template <BinaryLink kLink>
Concentrated run_concentrated(const Array<double>& regressor_array, const Array<double>& coefficient_array,
                              const Array<bool>& outcome, const Array<std::int64_t>& starts,
                              const Array<double>& weights, bool expected, int threads) {
  const Columns regressors = columns_of(regressor_array);
  const Groups people = groups_of(starts);
  const PersonRows data{regressors, vector_of(outcome, regressors.rows, "outcome"), people,
                        vector_of(weights, people.count, "weights")};
  const double* coefficients = vector_of(coefficient_array, regressors.count, "coefficients");
  const Information kind = expected ? Information::kExpected : Information::kObserved;

  Concentrated concentrated{Array<double>(people.count), Array<double>(people.count),
                            Array<double>({people.count, regressors.count}),
                            Array<double>({regressors.count, regressors.count})};
  const ConcentratedResults results{concentrated.intercept.mutable_data(), concentrated.logp.mutable_data(),
                                    concentrated.scores.mutable_data(), concentrated.information.mutable_data()};
  without_gil(threads, [&](const Parallel& parallel) {
    concentrated_likelihood(kLink, data, coefficients, kind, results, parallel);
  });
  return concentrated;
}

// The start of each column in some matrices, each of which has the shape (columns, rows).
std::vector<const double*> columns_in(const std::vector<Array<double>>& matrices, Index rows) {
  std::vector<const double*> starts;
  for (const Array<double>& matrix : matrices) {
    const Columns columns = columns_of(matrix, rows);
    for (Index k = 0; k < columns.count; ++k) starts.push_back(columns[k]);
  }
  return starts;
}

ConditionalLogit run_conditional(const std::vector<Array<double>>& singles, const Array<double>& pairs,
                                 const Array<double>& coefficient_array, const Array<bool>& outcome,
                                 const Array<std::int64_t>& starts, const Array<double>& weights, int threads) {
  const Index rows = outcome.size();
  const Groups runs = groups_of(starts);
  runs.checked_longest(rows);
  const ConditionalRuns data{columns_in(singles, rows), columns_in({pairs}, rows), vector_of(outcome, rows, "outcome"),
                             runs, vector_of(weights, runs.count, "weights")};
  const Index count = data.singles.size();
  const double* coefficients = vector_of(coefficient_array, count, "coefficients");

  ConditionalLogit logit{Array<double>(runs.count), Array<double>({runs.count, count}), Array<double>(rows),
                         Array<double>({count, count})};
  const ConditionalResults results{logit.logp.mutable_data(), logit.scores.mutable_data(),
                                   logit.residual.mutable_data(), logit.information.mutable_data()};
  without_gil(threads, [&](const Parallel& parallel) { conditional_logit(data, coefficients, results, parallel); });
  return logit;
}

}  // namespace

void bind_fixed_effects(py::module_& module) {
  using namespace py::literals;
  py::class_<Concentrated>(module, "Concentrated", py::module_local())
      .def_readonly("intercept", &Concentrated::intercept)
      .def_readonly("logp", &Concentrated::logp)
      .def_readonly("scores", &Concentrated::scores)
      .def_readonly("information", &Concentrated::information);
  py::class_<ConditionalLogit>(module, "ConditionalLogit", py::module_local())
      .def_readonly("logp", &ConditionalLogit::logp)
      .def_readonly("scores", &ConditionalLogit::scores)
      .def_readonly("residual", &ConditionalLogit::residual)
      .def_readonly("information", &ConditionalLogit::information);

  const auto bind_concentrated = [&](const char* name, auto run) {
    module.def(name, run, "regressors"_a, "coefficients"_a, "outcome"_a, "starts"_a, "weights"_a, "expected"_a,
               "threads"_a);
  };
  bind_concentrated("concentrated_probit", run_concentrated<BinaryLink::kProbit>);
  bind_concentrated("concentrated_logit", run_concentrated<BinaryLink::kLogit>);

  module.attr("MAX_RUN_LENGTH") = kMaxRunLength;
  module.def("conditional_logit", run_conditional, "singles"_a, "pairs"_a, "coefficients"_a, "outcome"_a, "starts"_a,
             "weights"_a, "threads"_a);
}

}  // namespace hsd::bindings
