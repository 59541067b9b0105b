#include "rows.hpp"

namespace hsd::bindings {
namespace {

Sequences sequences_of(const Rows& rows) {
  Sequences sequences{};
  sequences.people = groups_of(rows.starts);
  sequences.rows = rows.index.size();
  sequences.index = vector_of(rows.index, kAny, "index");
  sequences.outcome = vector_of(rows.outcome, sequences.rows, "outcome");
  sequences.slot = vector_of(rows.slot, sequences.rows, "slot");
  sequences.loading = vector_of(rows.loading, kAny, "loading");
  sequences.slots = rows.loading.size();
  sequences.width = vector_of(rows.width, sequences.rows, "width");
  return sequences;
}

CellSequences cell_sequences_of(const Sequences& sequences, const Cells& cells) {
  require(sequences.width == nullptr, "Cells have cuts, and no widths.");
  CellSequences view{sequences, cells.successor.data(), cells.is_stationary};
  view.cut_set = vector_of(cells.cut_set, sequences.rows, "cut_set");
  if (cells.cuts) {
    require_shape(*cells.cuts, {kAny, kAny}, "cuts");
    view.cuts = cells.cuts->data();
    view.sets = cells.cuts->shape(0);
    view.levels = cells.cuts->shape(1) + 1;
  }
  require_shape(cells.successor, {sequences.rows, view.levels}, "successor");
  view.variance = vector_of(cells.variance, sequences.rows, "variance");
  return view;
}

}  // namespace

RowsView::RowsView(const Rows& rows) : sequences(sequences_of(rows)) {
  if (rows.cells) cells = cell_sequences_of(sequences, *rows.cells);
}

std::vector<std::int64_t> gaps_of(const Rows& rows) {
  require(rows.period.has_value(), "Serially correlated errors need each row's period.");
  const Index count = rows.index.size();
  const std::int64_t* period = vector_of(rows.period, count, "period");
  std::vector<std::int64_t> gaps(count);
  for (Index row = 1; row < count; ++row) {
    const bool overflows = __builtin_sub_overflow(period[row], period[row - 1], &gaps[row]);
    if (overflows) gaps[row] = 0;  // which the kernel refuses within a person
  }
  return gaps;
}

Integral::Integral(const RowsView& view)
    : logp(view.people()), d_index(view.sequences.rows), d_loading({view.people(), view.sequences.slots}) {
  const Index rows = view.sequences.rows;
  if (view.sequences.width != nullptr) d_width = Array<double>(rows);
  if (view.cells) {
    const CellSequences& cells = *view.cells;
    share = Array<double>(rows);
    if (cells.cuts != nullptr) d_cuts = Array<double>({view.people(), cells.sets, cells.levels - 1});
    if (cells.variance != nullptr) d_cell_variance = Array<double>(rows);
  }

  destination.sequence.logp = logp.mutable_data();
  destination.sequence.d_index = d_index.mutable_data();
  destination.sequence.d_loading = d_loading.mutable_data();
  destination.sequence.d_width = data_or_null(d_width);
  destination.share = data_or_null(share);
  destination.d_cuts = data_or_null(d_cuts);
  destination.d_variance = data_or_null(d_cell_variance);
}

void bind_rows(py::module_& module) {
  using namespace py::literals;
  module.attr("MAX_PERIODS") = kMaxPeriods;
  module.attr("MAX_STATIONARY_STATES") = kMaxStationaryStates;

  py::class_<Cells>(module, "Cells", py::module_local())
      .def(py::init<Array<std::int32_t>, bool, OptionalArray<double>, OptionalArray<std::int32_t>,
                    OptionalArray<double>>(),
           "successor"_a, "is_stationary"_a, "cuts"_a = py::none(), "cut_set"_a = py::none(),
           "variance"_a = py::none());

  py::class_<Rows>(module, "Rows", py::module_local())
      .def(py::init<Array<double>, Array<bool>, Array<std::int64_t>, Array<double>, OptionalArray<std::int32_t>,
                    OptionalArray<std::int64_t>, OptionalArray<double>, std::optional<Cells>>(),
           "index"_a, "outcome"_a, "starts"_a, "loading"_a, "slot"_a = py::none(), "period"_a = py::none(),
           "width"_a = py::none(), "cells"_a = py::none());

  py::class_<Integral>(module, "Integral", py::module_local())
      .def_readonly("logp", &Integral::logp)
      .def_readonly("d_index", &Integral::d_index)
      .def_readonly("d_loading", &Integral::d_loading)
      .def_readonly("d_width", &Integral::d_width)
      .def_readonly("share", &Integral::share)
      .def_readonly("d_cuts", &Integral::d_cuts)
      .def_readonly("d_cell_variance", &Integral::d_cell_variance);
}

}  // namespace hsd::bindings
