// Probabilities over all paths of outcomes. python/hsd/_kernel/_stubs/branches.pyi describes the functions.
#include "hsd/branches.hpp"

#include "views.hpp"

namespace hsd::bindings {
namespace {

using Doubles = const Array<double>&;
using Integers = const Array<std::int64_t>&;
using Slots = const OptionalArray<std::int32_t>&;

// The kernel's view of the arrays, which must outlive it, after a check of their shapes.
Branches branches_of(Doubles margin, Integers starts, Integers period, Integers successor, Slots slot, Doubles loading,
                     std::optional<double> rho) {
  require_shape(margin, {kAny, kAny}, "margin");
  Branches branches{};
  branches.cells = margin.shape(0);
  branches.levels = margin.shape(1) + 1;
  branches.margin = margin.data();
  require_shape(successor, {branches.cells, branches.levels}, "successor");
  branches.successor = successor.data();
  branches.people = groups_of(starts);
  branches.period = vector_of(period, branches.cells, "period");
  branches.slot = vector_of(slot, branches.cells, "slot");
  branches.loading = vector_of(loading, kAny, "loading");
  branches.slots = loading.size();
  branches.rho = rho;
  return branches;
}

Array<double> run_path_probabilities(Doubles margin, Integers starts, Integers period, Integers successor, Slots slot,
                                     Doubles loading, std::optional<double> rho, double tolerance, int threads) {
  const Branches branches = branches_of(margin, starts, period, successor, slot, loading, rho);
  const Index paths = checked_paths(branches).back();
  return filled({paths}, threads, [&](double* probability, const Parallel& parallel) {
    path_probabilities(branches, tolerance, probability, parallel);
  });
}

Array<double> run_period_probabilities(Doubles margin, Integers starts, Integers period, Integers successor, Slots slot,
                                       Doubles loading, std::optional<double> rho, const Array<bool>& wanted,
                                       Doubles slopes, double tolerance, int threads) {
  const Branches branches = branches_of(margin, starts, period, successor, slot, loading, rho);
  const bool* is_wanted = vector_of(wanted, branches.cells, "wanted");
  const Index cuts = branches.levels - 1;
  require_shape(slopes, {branches.cells * cuts, kAny}, "slopes");
  const double* margin_slopes = slopes.data();
  const Index parameters = slopes.shape(1);

  const Index periods = checked_periods(branches).back();
  // A probability, and then its derivatives by the parameters, the loadings and rho.
  const Index numbers = 1 + parameters + branches.slots + 1;
  return filled({periods, cuts, numbers}, threads, [&](double* results, const Parallel& parallel) {
    period_probabilities(branches, is_wanted, margin_slopes, parameters, tolerance, results, parallel);
  });
}

}  // namespace

void bind_branches(py::module_& module) {
  module.def("path_probabilities", run_path_probabilities);
  module.def("period_probabilities", run_period_probabilities);
}

}  // namespace hsd::bindings
