// The probability of each of a person's paths.
//
// Paths meet in the middle. A path is a beginning, which is its levels before the middle period, and an ending, which
// is the rest. Each beginning carries its masses forward to a cell of the middle period, and each ending carries back
// to those cells what a unit of mass is worth. A path's probability is then one inner product.
#include "masses.hpp"

namespace hsd {
namespace branches {
namespace {

// Gives one person after another the probabilities of her paths.
class PathWorker {
 public:
  // `first_paths` is what checked_paths gives.
  PathWorker(const Branches& data, double tolerance, const Index* first_paths, double* probability)
      : data_(data),
        levels_(data.levels),
        masses_(data, tolerance),
        first_paths_(first_paths),
        probability_(probability) {}

  void run(Index person) {
    [[maybe_unused]] const sequence::FlushToZero flush;
    masses_.read(data_.people.starts[person], data_.people.starts[person + 1]);
    const Index paths = first_paths_[person + 1] - first_paths_[person];
    const Index middle = best_middle(paths);
    sums_.assign(paths, Vec{});
    for (Index block = 0; block < masses_.blocks(); ++block) {
      masses_.open(block);
      carry_beginnings_to(middle);
      carry_endings_to(middle);
      join_beginnings_and_endings();
    }
    write(probability_ + first_paths_[person]);
  }

 private:
  static constexpr int kEndingsAtOnce = 8;  // enough independent sums to hide the latency of an FMA

  Index beginnings() const { return Index(state_after_.size()); }
  Index endings() const { return Index(sums_.size()) / beginnings(); }

  // The middle period that leaves the fewest steps of the error to take. Moving it on to period t adds a step for each
  // beginning, and saves one for each ending in each of that period's states.
  Index best_middle(Index paths) const {
    Index best = 0;
    Index fewest_extra_steps = 0;
    Index extra_steps = 0;
    Index beginnings = 1;
    for (Index t = 1; t < masses_.periods(); ++t) {
      beginnings *= levels_;
      extra_steps += beginnings - masses_.states(t) * (paths / beginnings);
      if (extra_steps < fewest_extra_steps) {
        best = t;
        fewest_extra_steps = extra_steps;
      }
    }
    return best;
  }

  // Sets `above_` for the cells of period t.
  void weigh(Index t) {
    const Index size = masses_.size();
    const Index cuts = levels_ - 1;
    double* const above = with_room(above_, masses_.states(t) * cuts * size);
    double* const unused_slopes = with_room(before_step_, size);
    for (Index state = 0; state < masses_.states(t); ++state) {
      for (Index k = 0; k < cuts; ++k) {
        masses_.weigh(masses_.first_cell(t) + state, k, above + (state * cuts + k) * size, unused_slopes);
      }
    }
  }

  // Writes a set of masses times their shares at a level, in a state of the period that was weighed last.
  void keep_level(Index state, Index level, const double* in, double* out) const {
    const Index size = masses_.size();
    const double* const above = &above_[state * (levels_ - 1) * size];
    for (Index j = 0; j < size; j += kLanes) store(out + j, load(in + j) * masses_.share_at_level(above, level, j));
  }

  // Sets `beginning_masses_` and `state_after_`. Each period's level is the next higher digit of a beginning.
  void carry_beginnings_to(Index middle) {
    const Index size = masses_.size();
    std::copy_n(masses_.initial(), size, with_room(beginning_masses_, size));
    state_after_.assign(1, 0);
    for (Index t = 0; t < middle; ++t) {
      weigh(t);
      const Index count = beginnings();
      const Index longer_count = count * levels_;
      double* const leaving = with_room(before_step_, longer_count * size);
      state_after_.resize(longer_count);
      for (Index beginning = 0; beginning < count; ++beginning) {
        const Index state = state_after_[beginning];
        for (Index level = 0; level < levels_; ++level) {
          const Index longer = beginning + level * count;
          keep_level(state, level, &beginning_masses_[beginning * size], leaving + longer * size);
          state_after_[longer] = masses_.next_state(t, masses_.first_cell(t) + state, level);
        }
      }
      masses_.forward(t + 1, leaving, with_room(beginning_masses_, longer_count * size), longer_count);
    }
  }

  // Sets `ending_worth_` for the middle period.
  void carry_endings_to(Index middle) {
    const Index size = masses_.size();
    std::fill_n(with_room(later_worth_, size), size, 1.0);
    Index count = 1;  // of the endings that start after period t
    for (Index t = masses_.periods() - 1; t >= middle; --t) {
      lengthen_endings(t, count);
      count *= levels_;
      if (t == middle) break;
      const Index sets = masses_.states(t) * count;
      masses_.backward(t, ending_worth_.data(), with_room(later_worth_, sets * size), sets);
    }
  }

  // Sets `ending_worth_` for period t, by putting each level before each of the `count` endings in `later_worth_`. That
  // level is the lowest digit of the longer ending.
  void lengthen_endings(Index t, Index count) {
    const Index size = masses_.size();
    const bool is_last = t == masses_.periods() - 1;
    weigh(t);
    double* const worth = with_room(ending_worth_, masses_.states(t) * count * levels_ * size);
    for (Index state = 0; state < masses_.states(t); ++state) {
      for (Index level = 0; level < levels_; ++level) {
        const Index next = is_last ? 0 : masses_.next_state(t, masses_.first_cell(t) + state, level);
        for (Index ending = 0; ending < count; ++ending) {
          const Index source = next * count + ending;
          const Index target = (state * count + ending) * levels_ + level;
          keep_level(state, level, &later_worth_[source * size], worth + target * size);
        }
      }
    }
  }

  // Adds to each path's sum the inner product of its beginning's masses and its ending's worth.
  void join_beginnings_and_endings() {
    const Index size = masses_.size();
    const Index count = endings();
    for (Index beginning = 0; beginning < beginnings(); ++beginning) {
      const double* const mass = &beginning_masses_[beginning * size];
      const double* const worth = &ending_worth_[state_after_[beginning] * count * size];
      Vec* const sums = &sums_[beginning * count];
      Index ending = 0;
      for (; ending + kEndingsAtOnce <= count; ending += kEndingsAtOnce) {
        add_products<kEndingsAtOnce>(mass, worth + ending * size, sums + ending);
      }
      for (; ending < count; ++ending) add_products<1>(mass, worth + ending * size, sums + ending);
    }
  }

  // Adds to kCount sums the inner products of one set of masses with kCount sets of worths.
  template <int kCount>
  void add_products(const double* mass, const double* worth, Vec* sums) const {
    const Index size = masses_.size();
    Vec totals[kCount] = {};
    for (Index j = 0; j < size; j += kLanes) {
#pragma GCC unroll 8
      for (int k = 0; k < kCount; ++k) totals[k] = fma(load(mass + j), load(worth + k * size + j), totals[k]);
    }
#pragma GCC unroll 8
    for (int k = 0; k < kCount; ++k) sums[k] += totals[k];
  }

  // Writes the person's probabilities, by path. A path's beginning is the lower digits of its number.
  void write(double* probability) const {
    const Index count = endings();
    for (Index beginning = 0; beginning < beginnings(); ++beginning) {
      for (Index ending = 0; ending < count; ++ending) {
        probability[beginning + ending * beginnings()] = sum(sums_[beginning * count + ending]);
      }
    }
  }

  const Branches& data_;
  const Index levels_;
  Masses masses_;
  const Index* first_paths_;
  double* probability_;
  Buffer<> above_;                  // by state and k, the shares of the masses whose level is above k
  Buffer<> before_step_;            // by beginning, the masses that leave a period
  Buffer<> beginning_masses_;       // by beginning, the masses that it leads to
  std::vector<Index> state_after_;  // by beginning, the state that it leads to
  Buffer<> ending_worth_;           // by state and ending, the ending's probability given each mass
  Buffer<> later_worth_;            // the same for the next period, taken back through the error's step
  Buffer<Vec> sums_;                // by beginning and ending
};

}  // namespace
}  // namespace branches

void path_probabilities(const Branches& data, double tolerance, double* probability, const Parallel& parallel) {
  const std::vector<Index> first_paths = checked_paths(data);
  const auto make_worker = [&] {
    return std::make_unique<branches::PathWorker>(data, tolerance, first_paths.data(), probability);
  };
  branches::for_each_person(data, tolerance, parallel, make_worker);
}

}  // namespace hsd
