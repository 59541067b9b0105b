// One person's cells: a cell for each state that her history may be in, in each of her periods.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "../sequence/person.hpp"
#include "hsd/unseen.hpp"

namespace hsd::unseen {

// The whole numbers from `first` to `last`, both included.
struct Span {
  Index first;
  Index last;
};

// A view of one person's cells, numbered from 0. One object serves many people in turn, and keeps its memory.
// Level j of a cell lies between its cuts j - 1 and j. A binary outcome has the one cut 0.
class Cells {
 public:
  // Takes up a person. False if an index is NaN or huge, or if she was seen at a level between equal cuts. Her log
  // probability is then `failure`.
  bool read(const CellSequences& data, Index person) {
    number = person;
    top = data.cells.people.starts[person];
    size = data.cells.people.size(person);
    levels = data.levels;
    is_stationary = data.is_stationary;
    is_standardised = false;
    index = data.cells.index + top;
    variance = data.variance == nullptr ? nullptr : data.variance + top;
    successor_ = data.successor + levels * top;
    read_cuts(data);
    read_periods_and_loadings(data.cells);

    const bool is_usable = std::all_of(index, index + size, [](double x) { return std::abs(x) <= kMaxIndex; });
    failure = is_usable ? -kInfinity : NAN;
    if (!is_usable) return false;
    return !is_ordered || read_allowed_levels();
  }

  // Divides each cell's index, loading and cuts by the deviation of its error, if it has one. Each cell then has cuts
  // of its own, and an error of variance 1. That is exact where u is independent over time.
  void standardise() {
    if (variance == nullptr) return;
    is_standardised = true;
    scaled_index_.resize(size);
    scaled_cuts_.clear();
    for (Index cell = 0; cell < size; ++cell) {
      const double deviation = std::sqrt(variance[cell]);
      scaled_index_[cell] = index[cell] / deviation;
      loading[cell] /= deviation;
      if (!is_ordered) continue;
      for (Index k = 0; k < levels - 1; ++k) {
        scaled_cuts_.push_back(all_cuts_[first_shared_cut(cell) + k] / deviation);
      }
    }
    index = scaled_index_.data();
    if (!is_ordered) return;
    all_cuts_ = scaled_cuts_.data();
    cut_count = scaled_cuts_.size();
  }

  Index period_count() const { return Index(period_starts_.size()) - 1; }

  // Period t has the cells from begin(t) up to end(t).
  Index begin(Index t) const { return period_starts_[t]; }
  Index end(Index t) const { return period_starts_[t + 1]; }

  // The cells that period t leads to run from end(t) up to this. The last period leads to the one cell `size`.
  Index end_of_successors(Index t) const { return t + 1 < period_count() ? end(t + 1) : size + 1; }

  // The number of cells in the first period: 1, unless the person begins in equilibrium.
  Index first_states() const { return end(0); }

  // Whether a level in a cell agrees with the outcome that was seen, if any was.
  bool allows(Index cell, Index level) const { return successor_[levels * cell + level] != kImpossible; }

  // The cell that an allowed level leads to. The cell numbered `size` stands for the end of the sequence.
  Index next(Index cell, Index level) const {
    const Index offset = successor_[levels * cell + level];
    return offset < 0 ? size : cell + offset;
  }

  // Whether the outcome of period t was seen.
  bool is_seen(Index t) const { return !(allows(begin(t), 0) && allows(begin(t), levels - 1)); }

  // The lowest and the highest level that a cell allows. Only for ordered levels.
  Span allowed_levels(Index cell) const { return allowed_levels_[cell]; }

  // The first and the last of a cell's cuts that bound a level that it allows.
  Span bounding_cuts(Index cell) const {
    if (!is_ordered) return {0, 0};
    const Span allowed = allowed_levels_[cell];
    return {std::max<Index>(allowed.first - 1, 0), std::min(allowed.last, levels - 2)};
  }

  // Where a cell's set of cuts begins among the cuts that everybody shares.
  Index first_shared_cut(Index cell) const { return cut_set_ == nullptr ? 0 : cut_set_[cell] * (levels - 1); }

  // Where a cell's cuts begin among the cuts in use: the shared ones, or once standardised the cells' own.
  Index first_cut(Index cell) const {
    return is_standardised && is_ordered ? cell * (levels - 1) : first_shared_cut(cell);
  }

  // A cell's levels - 1 cuts.
  const double* cuts(Index cell) const { return all_cuts_ + first_cut(cell); }

  Index number = 0;                  // of the person
  Index top = 0;                     // her first cell among everybody's
  Index size = 0;                    // how many cells she has
  Index levels = 2;                  // of the outcome
  Index cut_count = 0;               // how many of the cuts in use have derivatives: none, if the outcome is binary
  Index shared_cut_count = 0;        // how many of the shared cuts have derivatives
  bool is_stationary = false;        // she begins in equilibrium
  bool is_ordered = false;           // the cuts are parameters
  bool is_standardised = false;      // standardise() has scaled her cells
  double failure = 0;                // her log probability, if read() returned false
  const double* index = nullptr;     // by cell
  const double* variance = nullptr;  // by cell, of u plus a further error; null if there is none
  std::vector<Index> slot;           // by cell
  std::vector<double> loading;       // by cell

 private:
  static constexpr double kBinaryCut = 0;

  void read_cuts(const CellSequences& data) {
    is_ordered = data.cuts != nullptr;
    all_cuts_ = is_ordered ? data.cuts : &kBinaryCut;
    cut_set_ = data.cut_set == nullptr ? nullptr : data.cut_set + top;
    shared_cut_count = is_ordered ? data.sets * (levels - 1) : 0;
    cut_count = shared_cut_count;
  }

  void read_periods_and_loadings(const Sequences& rows) {
    period_starts_.clear();
    loading.resize(size);
    slot.resize(size);
    for (Index cell = 0; cell < size; ++cell) {
      const bool opens_period = rows.outcome[top + cell];
      if (opens_period) period_starts_.push_back(cell);
      slot[cell] = rows.slot == nullptr ? 0 : rows.slot[top + cell];
      loading[cell] = rows.loading[slot[cell]];
    }
    period_starts_.push_back(size);
  }

  // Finds the levels that each cell allows. False if, in every cell of some period, those lie between equal cuts.
  bool read_allowed_levels() {
    allowed_levels_.resize(size);
    for (Index t = 0; t < period_count(); ++t) {
      bool is_possible = false;
      for (Index cell = begin(t); cell < end(t); ++cell) {
        Index low = 0;
        Index high = levels - 1;
        while (low < high && !allows(cell, low)) ++low;
        while (low < high && !allows(cell, high)) --high;
        allowed_levels_[cell] = {low, high};
        const bool is_unbounded = low == 0 || high == levels - 1;
        if (is_unbounded || cuts(cell)[low - 1] < cuts(cell)[high]) is_possible = true;
      }
      if (!is_possible) return false;
    }
    return true;
  }

  const std::int32_t* successor_ = nullptr;  // by cell and level
  const std::int32_t* cut_set_ = nullptr;    // by cell
  const double* all_cuts_ = nullptr;         // the cuts in use
  std::vector<Index> period_starts_;         // each period's first cell, and then `size`
  std::vector<Span> allowed_levels_;         // by cell
  std::vector<double> scaled_index_;
  std::vector<double> scaled_cuts_;
};

// Calls worker->run(person) for everybody, with one worker = make() for each thread. A thread takes people with about
// `cells_in_chunk` cells at a time.
template <class Make>
void for_each_person(const CellSequences& data, Index cells_in_chunk, const Parallel& parallel, const Make& make) {
  const Index mean_cells = 1 + data.cells.rows / std::max<Index>(data.cells.people.count, 1);
  sequence::for_each_person(data.cells, 1 + cells_in_chunk / mean_cells, parallel, make);
}

}  // namespace hsd::unseen
