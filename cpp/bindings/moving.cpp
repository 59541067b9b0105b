#include "hsd/moving.hpp"

#include "views.hpp"

namespace hsd::bindings {

void bind_moving(py::module_& module) {
  module.def("moving_average", [](const Array<double>& index, const Array<bool>& outcome,
                                  const Array<std::int64_t>& starts, const std::optional<Array<std::int32_t>>& slot,
                                  const Array<double>& loading, const std::optional<Array<double>>& width,
                                  const Array<std::int64_t>& gap, double correlation, double tolerance, int threads) {
    const Index rows = index.size();
    const Sequences data{groups_of(starts),
                         rows,
                         vector_of(index, rows, "index"),
                         vector_of(outcome, rows, "outcome"),
                         vector_of(slot, rows, "slot"),
                         vector_of(loading, kAny, "loading"),
                         loading.size(),
                         vector_of(width, rows, "width")};
    const std::int64_t* g = vector_of(gap, rows, "gap");
    const Index people = data.people.count;
    Array<double> logp(people), d_index(rows), d_loading({people, data.slots}), d_r(people), d_width(width ? rows : 0);
    const SequenceResults results{logp.mutable_data(), d_index.mutable_data(), d_loading.mutable_data(),
                                  width ? d_width.mutable_data() : nullptr};
    double* const d_correlation = d_r.mutable_data();
    without_gil(threads,
                [&](const Parallel& p) { moving_average(data, g, correlation, tolerance, results, d_correlation, p); });
    return py::make_tuple(logp, d_index, d_loading, d_r, width ? py::object(d_width) : py::none());
  });
}

}  // namespace hsd::bindings
