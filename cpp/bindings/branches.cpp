#include "hsd/branches.hpp"

#include "views.hpp"

namespace hsd::bindings {
namespace {

using Doubles = const Array<double>&;
using Integers = const Array<std::int64_t>&;
using Slots = const std::optional<Array<std::int32_t>>&;

Branches branches_of(Doubles margin, Integers starts, Integers period, Integers successor, Slots slot, Doubles loading,
                     std::optional<double> rho) {
  require_shape(margin, {kAny, kAny}, "margin");
  const Index cells = margin.shape(0), levels = margin.shape(1) + 1;
  require_shape(successor, {cells, levels}, "successor");
  return {groups_of(starts),
          cells,
          levels,
          vector_of(period, cells, "period"),
          margin.data(),
          successor.data(),
          vector_of(slot, cells, "slot"),
          vector_of(loading, kAny, "loading"),
          loading.size(),
          rho};
}

}  // namespace

void bind_branches(py::module_& module) {
  module.def("path_probabilities", [](Doubles margin, Integers starts, Integers period, Integers successor, Slots slot,
                                      Doubles loading, std::optional<double> rho, double tolerance, int threads) {
    const Branches data = branches_of(margin, starts, period, successor, slot, loading, rho);
    Array<double> probability(checked_paths(data).back());
    double* const out = probability.mutable_data();
    without_gil(threads, [&](const Parallel& p) { path_probabilities(data, tolerance, out, p); });
    return probability;
  });

  module.def("period_probabilities", [](Doubles margin, Integers starts, Integers period, Integers successor,
                                        Slots slot, Doubles loading, std::optional<double> rho,
                                        const Array<bool>& wanted, Doubles slopes, double tolerance, int threads) {
    const Branches data = branches_of(margin, starts, period, successor, slot, loading, rho);
    const bool* const is_wanted = vector_of(wanted, data.cells, "wanted");
    require_shape(slopes, {data.cells * (data.levels - 1), kAny}, "slopes");
    const Index parameters = slopes.shape(1);
    Array<double> results({checked_periods(data).back(), data.levels - 1, parameters + data.slots + 2});
    const double* const by = slopes.data();
    double* const out = results.mutable_data();
    without_gil(threads,
                [&](const Parallel& p) { period_probabilities(data, is_wanted, by, parameters, tolerance, out, p); });
    return results;
  });
}

}  // namespace hsd::bindings
