// Intercepts for each person. python/hsd/_kernel/_stubs/fixed_effects.pyi describes the functions.
#include "hsd/fixed_effects.hpp"

#include "views.hpp"

namespace hsd::bindings {
namespace {

struct FittedIntercepts {
  Array<double> intercept;
  Array<double> logp;
  Array<double> residual;
  Array<double> curvature;
};

struct ConditionalLogit {
  Array<double> logp;
  Array<double> scores;
  Array<double> residual;
  Array<double> information;
};

FittedIntercepts run_intercepts(BinaryLink link, const Array<double>& index_array, const Array<bool>& outcome_array,
                                const Array<std::int64_t>& starts, int threads) {
  const Index rows = index_array.size();
  const double* index = vector_of(index_array, rows, "index");
  const bool* outcome = vector_of(outcome_array, rows, "outcome");
  const Groups people = groups_of(starts);
  people.checked_longest(rows);

  FittedIntercepts fitted{Array<double>(people.count), Array<double>(people.count), Array<double>(rows),
                          Array<double>(rows)};
  const InterceptResults results{fitted.intercept.mutable_data(), fitted.logp.mutable_data(),
                                 fitted.residual.mutable_data(), fitted.curvature.mutable_data()};
  without_gil(threads,
              [&](const Parallel& parallel) { fit_intercepts(link, index, outcome, people, results, parallel); });
  return fitted;
}

ConditionalLogit run_conditional(const Array<double>& single_array, const Array<double>& pair_array,
                                 const Array<double>& coefficient_array, const Array<bool>& outcome,
                                 const Array<std::int64_t>& starts, const Array<double>& weights, int threads) {
  const Columns singles = columns_of(single_array);
  const Groups runs = groups_of(starts);
  const ConditionalRuns data{singles, regressors_of(pair_array, singles.rows, "pairs"),
                             vector_of(outcome, singles.rows, "outcome"), runs,
                             vector_of(weights, runs.count, "weights")};
  const double* coefficients = vector_of(coefficient_array, singles.count, "coefficients");

  ConditionalLogit logit{Array<double>(runs.count), Array<double>({runs.count, singles.count}),
                         Array<double>(singles.rows), Array<double>({singles.count, singles.count})};
  const ConditionalResults results{logit.logp.mutable_data(), logit.scores.mutable_data(),
                                   logit.residual.mutable_data(), logit.information.mutable_data()};
  without_gil(threads, [&](const Parallel& parallel) { conditional_logit(data, coefficients, results, parallel); });
  return logit;
}

}  // namespace

void bind_fixed_effects(py::module_& module) {
  using namespace py::literals;
  py::class_<FittedIntercepts>(module, "FittedIntercepts", py::module_local())
      .def_readonly("intercept", &FittedIntercepts::intercept)
      .def_readonly("logp", &FittedIntercepts::logp)
      .def_readonly("residual", &FittedIntercepts::residual)
      .def_readonly("curvature", &FittedIntercepts::curvature);
  py::class_<ConditionalLogit>(module, "ConditionalLogit", py::module_local())
      .def_readonly("logp", &ConditionalLogit::logp)
      .def_readonly("scores", &ConditionalLogit::scores)
      .def_readonly("residual", &ConditionalLogit::residual)
      .def_readonly("information", &ConditionalLogit::information);

  const auto bind_link = [&](const char* name, BinaryLink link) {
    const auto run = [link](const Array<double>& index, const Array<bool>& outcome, const Array<std::int64_t>& starts,
                            int threads) { return run_intercepts(link, index, outcome, starts, threads); };
    module.def(name, run, "index"_a, "outcome"_a, "starts"_a, "threads"_a);
  };
  bind_link("probit_intercepts", BinaryLink::kProbit);
  bind_link("logit_intercepts", BinaryLink::kLogit);

  module.attr("MAX_RUN_LENGTH") = kMaxRunLength;
  module.def("conditional_logit", run_conditional, "singles"_a, "pairs"_a, "coefficients"_a, "outcome"_a, "starts"_a,
             "weights"_a, "threads"_a);
}

}  // namespace hsd::bindings
