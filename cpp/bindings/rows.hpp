// What all methods for sequences share: the rows that they take, and the results that each of them gives.
// python/hsd/_kernel/_stubs/rows.pyi describes the fields.
#pragma once

#include "hsd/sequence.hpp"
#include "hsd/unseen.hpp"
#include "views.hpp"

namespace hsd::bindings {

// What turns rows into the cells of histories with unseen outcomes.
struct Cells {
  Array<std::int32_t> successor;
  bool is_stationary;
  OptionalArray<double> cuts;
  OptionalArray<std::int32_t> cut_set;
  OptionalArray<double> variance;
};

// People's rows: half-lines, intervals if there are widths, or cells. It keeps its arrays alive.
struct Rows {
  Array<double> index;
  Array<bool> outcome;
  Array<std::int64_t> starts;
  Array<double> loading;
  OptionalArray<std::int32_t> slot;
  OptionalArray<std::int64_t> period;
  OptionalArray<double> width;
  std::optional<Cells> cells;
};

// The kernel's view of some Rows, which must outlive it. Each call makes its own, and so checks the shapes.
struct RowsView {
  explicit RowsView(const Rows& rows);

  Index people() const { return sequences.people.count; }

  Sequences sequences;
  std::optional<CellSequences> cells;
};

// The steps from the row before to each of the rows, which must have periods. The kernel ignores a person's first.
std::vector<std::int64_t> gaps_of(const Rows& rows);

// The results that every method gives, allocated for the kernel to fill.
struct Integral {
  explicit Integral(const RowsView& view);

  Array<double> logp;
  Array<double> d_index;
  Array<double> d_loading;
  OptionalArray<double> d_width;
  OptionalArray<double> share;
  OptionalArray<double> d_cuts;
  OptionalArray<double> d_cell_variance;
  // Points into the arrays above. Methods for rows that are not cells take its `sequence`.
  CellResults destination{};
};

}  // namespace hsd::bindings
