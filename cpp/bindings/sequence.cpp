#include "hsd/sequence.hpp"

#include "hsd/unseen.hpp"
#include "views.hpp"

namespace hsd::bindings {
namespace {

using Doubles = const Array<double>&;
using Maybe = const std::optional<Array<double>>&;
using Integers = const Array<std::int64_t>&;
using Bools = const Array<bool>&;
using Offsets = const Array<std::int32_t>&;
using Slots = const std::optional<Array<std::int32_t>>&;

// The arguments that every method begins with, and the results that it begins with.
struct Call {
  Call(Doubles index, Bools outcome, Integers starts, Slots slot, Doubles loading)
      : data{groups_of(starts),
             index.size(),
             vector_of(index, kAny, "index"),
             vector_of(outcome, index.size(), "outcome"),
             vector_of(slot, index.size(), "slot"),
             vector_of(loading, kAny, "loading"),
             loading.size()},
        logp(data.people.count),
        d_index(data.rows),
        d_loading(by_person(data.slots)),
        results{logp.mutable_data(), d_index.mutable_data(), d_loading.mutable_data()} {}

  Array<double> by_person(Index width) const { return Array<double>({data.people.count, width}); }

  template <class... More>
  py::tuple with(const More&... more) const {
    return py::make_tuple(logp, d_index, d_loading, more...);
  }

  Sequences data;
  Array<double> logp, d_index, d_loading;
  SequenceResults results;
};

// The same for intervals and points.
struct IntervalCall : Call {
  IntervalCall(Doubles index, Bools outcome, Integers starts, Slots slot, Doubles loading, Doubles width)
      : Call(index, outcome, starts, slot, loading), d_width(data.rows) {
    data.width = vector_of(width, data.rows, "width"), results.d_width = d_width.mutable_data();
  }

  Array<double> d_width;
};

void bind_intervals(py::module_& module) {
  module.def("interval_integral", [](Doubles index, Bools outcome, Integers starts, Slots slot, Doubles loading,
                                     Doubles width, Maybe variance, double tolerance, int threads) {
    const IntervalCall call(index, outcome, starts, slot, loading, width);
    const double* v = vector_of(variance, call.data.slots, "variance");
    Array<double> d_variance = call.by_person(v == nullptr ? 0 : call.data.slots);
    double* const d_v = v == nullptr ? nullptr : d_variance.mutable_data();
    without_gil(threads,
                [&](const Parallel& p) { one_integral(call.data, v, tolerance, call.results, d_v, nullptr, p); });
    return call.with(d_variance, call.d_width);
  });

  module.def("interval_points", [](Doubles index, Bools outcome, Integers starts, Slots slot, Doubles loading,
                                   Doubles width, Doubles location, Doubles weight, int threads) {
    const IntervalCall call(index, outcome, starts, slot, loading, width);
    const Index count = location.size();
    const double *a = vector_of(location, count, "location"), *w = vector_of(weight, count, "weight");
    Array<double> d_location = call.by_person(count), d_weight = call.by_person(count);
    double *const d_a = d_location.mutable_data(), *const d_w = d_weight.mutable_data();
    without_gil(threads, [&](const Parallel& p) { mass_points(call.data, a, w, count, call.results, d_a, d_w, p); });
    return call.with(d_location, d_weight, call.d_width);
  });

  module.def("interval_filter", [](Doubles index, Bools outcome, Integers starts, Slots slot, Doubles loading,
                                   Doubles width, Integers gap, double rho, double tolerance, int threads) {
    const IntervalCall call(index, outcome, starts, slot, loading, width);
    const std::int64_t* g = vector_of(gap, call.data.rows, "gap");
    Array<double> d_rho(call.data.people.count);
    double* const d_r = d_rho.mutable_data();
    without_gil(threads, [&](const Parallel& p) { filter(call.data, g, rho, tolerance, call.results, d_r, p); });
    return call.with(d_rho, call.d_width);
  });
}

// The same for a lattice, whose rows are cells. `opens` is true in the first cell of each period.
struct CellCall : Call {
  CellCall(Doubles index, Bools opens, Integers starts, Slots slot, Doubles loading, Offsets successor, bool stationary,
           Maybe cuts, Slots cut_set, Maybe variance)
      : Call(index, opens, starts, slot, loading),
        lattice{data, successor.data(), stationary},
        share(data.rows),
        all{results, share.mutable_data()} {
    lattice.cut_set = vector_of(cut_set, data.rows, "cut_set");
    if (cuts) {
      require_shape(*cuts, {kAny, kAny}, "cuts");
      lattice.cuts = cuts->data(), lattice.sets = cuts->shape(0), lattice.levels = cuts->shape(1) + 1;
      d_cuts = Array<double>({data.people.count, lattice.sets, lattice.levels - 1}),
      all.d_cuts = d_cuts->mutable_data();
    }
    require_shape(successor, {data.rows, lattice.levels}, "successor");
    lattice.variance = vector_of(variance, data.rows, "variance");
    if (variance) {
      d_variance = Array<double>(data.rows);
      all.d_variance = d_variance->mutable_data();
    }
  }

  template <class... More>
  py::tuple with(const More&... more) const {
    py::list parts(Call::with(more..., share));
    if (d_cuts) parts.append(*d_cuts);
    if (d_variance) parts.append(*d_variance);
    return py::tuple(parts);
  }

  CellSequences lattice;
  Array<double> share;
  std::optional<Array<double>> d_cuts, d_variance;
  CellResults all;
};

void bind_lattice(py::module_& module) {
  module.attr("MAX_STATIONARY_STATES") = kMaxStationaryStates;
  const auto define = [&](const char* name, const auto& function, auto... own) {
    module.def(name, function, py::arg("index"), py::arg("opens"), py::arg("starts"), py::arg("slot"),
               py::arg("loading"), py::arg("successor"), py::arg("is_stationary"), py::arg(own)..., py::arg("threads"),
               py::arg("cuts") = py::none(), py::arg("cut_set") = py::none(), py::arg("variance") = py::none());
  };

  define(
      "lattice_integral",
      [](Doubles index, Bools opens, Integers starts, Slots slot, Doubles loading, Offsets successor, bool stationary,
         double tolerance, int threads, Maybe cuts, Slots cut_set, Maybe variance) {
        const CellCall call(index, opens, starts, slot, loading, successor, stationary, cuts, cut_set, variance);
        without_gil(threads, [&](const Parallel& p) { unseen_integral(call.lattice, tolerance, call.all, p); });
        return call.with();
      },
      "tolerance");

  define(
      "lattice_points",
      [](Doubles index, Bools opens, Integers starts, Slots slot, Doubles loading, Offsets successor, bool stationary,
         Doubles location, Doubles weight, int threads, Maybe cuts, Slots cut_set, Maybe variance) {
        const CellCall call(index, opens, starts, slot, loading, successor, stationary, cuts, cut_set, variance);
        const Index count = location.size();
        const double *a = vector_of(location, count, "location"), *w = vector_of(weight, count, "weight");
        Array<double> d_location = call.by_person(count), d_weight = call.by_person(count);
        double *const d_a = d_location.mutable_data(), *const d_w = d_weight.mutable_data();
        without_gil(threads,
                    [&](const Parallel& p) { unseen_points(call.lattice, a, w, count, call.all, d_a, d_w, p); });
        return call.with(d_location, d_weight);
      },
      "location", "weight");

  define(
      "lattice_filter",
      [](Doubles index, Bools opens, Integers starts, Slots slot, Doubles loading, Offsets successor, bool stationary,
         double rho, double tolerance, int threads, Maybe cuts, Slots cut_set, Maybe variance) {
        const CellCall call(index, opens, starts, slot, loading, successor, stationary, cuts, cut_set, variance);
        Array<double> d_rho(call.data.people.count);
        double* const d_r = d_rho.mutable_data();
        without_gil(threads, [&](const Parallel& p) { unseen_filter(call.lattice, rho, tolerance, call.all, d_r, p); });
        return call.with(d_rho);
      },
      "rho", "tolerance");
}

}  // namespace

void bind_sequence(py::module_& module) {
  module.attr("MAX_PERIODS") = kMaxPeriods;
  bind_intervals(module);
  bind_lattice(module);

  module.def("one_integral", [](Doubles index, Bools outcome, Integers starts, Slots slot, Doubles loading,
                                Maybe variance, double tolerance, int threads) {
    const Call call(index, outcome, starts, slot, loading);
    const double* v = vector_of(variance, call.data.slots, "variance");
    Array<double> d_variance = call.by_person(v == nullptr ? 0 : call.data.slots);
    double* const d_v = v == nullptr ? nullptr : d_variance.mutable_data();
    without_gil(threads,
                [&](const Parallel& p) { one_integral(call.data, v, tolerance, call.results, d_v, nullptr, p); });
    return call.with(d_variance);
  });

  module.def("one_integral_hessian", [](Doubles index, Bools outcome, Integers starts, Slots slot, Doubles loading,
                                        Doubles weights, double tolerance, int threads) {
    const Call call(index, outcome, starts, slot, loading);
    const Sequences& data = call.data;
    const Index width = std::min(data.people.checked_longest(data.rows), kMaxPeriods);
    Array<double> blocks({data.rows, width}), cross({data.slots, data.rows});
    Array<double> corner({data.people.count, data.slots, data.slots});
    const SequenceHessian hessian{vector_of(weights, data.people.count, "weights"), width, blocks.mutable_data(),
                                  cross.mutable_data(), corner.mutable_data()};
    without_gil(threads,
                [&](const Parallel& p) { one_integral(data, nullptr, tolerance, call.results, nullptr, &hessian, p); });
    return call.with(blocks, cross, corner);
  });

  module.def("mass_points", [](Doubles index, Bools outcome, Integers starts, Slots slot, Doubles loading,
                               Doubles location, Doubles weight, int threads) {
    const Call call(index, outcome, starts, slot, loading);
    const Index count = location.size();
    const double *a = vector_of(location, count, "location"), *w = vector_of(weight, count, "weight");
    Array<double> d_location = call.by_person(count), d_weight = call.by_person(count);
    double *const d_a = d_location.mutable_data(), *const d_w = d_weight.mutable_data();
    without_gil(threads, [&](const Parallel& p) { mass_points(call.data, a, w, count, call.results, d_a, d_w, p); });
    return call.with(d_location, d_weight);
  });

  module.def("filter", [](Doubles index, Bools outcome, Integers starts, Slots slot, Doubles loading, Integers gap,
                          double rho, double tolerance, int threads) {
    const Call call(index, outcome, starts, slot, loading);
    const std::int64_t* g = vector_of(gap, call.data.rows, "gap");
    Array<double> d_rho(call.data.people.count);
    double* const d_r = d_rho.mutable_data();
    without_gil(threads, [&](const Parallel& p) { filter(call.data, g, rho, tolerance, call.results, d_r, p); });
    return call.with(d_rho);
  });

  module.def("filter_hessian", [](Doubles index, Bools outcome, Integers starts, Slots slot, Doubles loading,
                                  Integers gap, double rho, double tolerance, int threads) {
    const Call call(index, outcome, starts, slot, loading);
    const Sequences& data = call.data;
    const std::int64_t* g = vector_of(gap, data.rows, "gap");
    Array<double> d_rho(data.people.count);
    Array<double> blocks({data.rows, std::min(data.people.checked_longest(data.rows), kMaxPeriods)});
    double *const d_r = d_rho.mutable_data(), *const second = blocks.mutable_data();
    without_gil(threads, [&](const Parallel& p) { filter(data, g, rho, tolerance, call.results, d_r, p, second); });
    return call.with(d_rho, blocks);
  });
}

}  // namespace hsd::bindings
