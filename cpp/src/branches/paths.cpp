// Paths meet in the middle. Each beginning carries its masses forward to a cell of the middle period, and each ending
// carries back to those cells what a unit of mass is worth. A path's probability is then one inner product.
#include "masses.hpp"

namespace hsd {
namespace branches {
namespace {

class Paths {
 public:
  Paths(const Branches& data, double tolerance, const Index* firsts, double* probability)
      : data_(data), levels_(data.levels), masses_(data, tolerance), firsts_(firsts), probability_(probability) {}

  void run(Index person) {
    [[maybe_unused]] const sequence::FlushToZero flush;
    masses_.read(data_.people.starts[person], data_.people.starts[person + 1]);
    const Index count = firsts_[person + 1] - firsts_[person], middle = best_middle(count);
    sums_.assign(count, Vec{});
    for (Index block = 0; block < masses_.blocks; ++block) {
      masses_.open(block);
      forward(middle), backward(middle), join(middle);
    }
    const Index beginnings = Index(cell_.size()), endings = count / beginnings;
    for (Index k = 0; k < count; ++k)
      probability_[firsts_[person] + k / endings + k % endings * beginnings] = sum(sums_[k]);
  }

 private:
  // The period that leaves the fewest steps of the error to take.
  Index best_middle(Index count) const {
    Index best = 0, least = 0, change = 0;
    for (Index t = 1, beginnings = levels_; t < masses_.periods(); ++t, beginnings *= levels_) {
      change += beginnings - masses_.states(t) * (count / beginnings);
      if (change < least) best = t, least = change;
    }
    return best;
  }

  void weigh(Index t) {
    const Index size = masses_.size, cuts = levels_ - 1;
    with_room(above_, masses_.states(t) * cuts * size), with_room(spare_, size);
    for (Index k = 0; k < masses_.states(t) * cuts; ++k) {
      masses_.weigh(masses_.first[t] + k / cuts, k % cuts, &above_[k * size], spare_.data());
    }
  }

  // Multiplies by the share at a level, in a cell of the period that was weighed last.
  void cut(Index state, Index level, const double* in, double* out) const {
    const Index size = masses_.size;
    const double* const above = &above_[state * (levels_ - 1) * size];
    for (Index j = 0; j < size; j += kLanes) store(out + j, load(in + j) * masses_.at_level(above, level, j));
  }

  // Leaves the masses of each beginning, and its cell.
  void forward(Index middle) {
    const Index size = masses_.size;
    std::copy_n(masses_.start.data(), size, with_room(begun_, size));
    cell_.assign(1, masses_.first[0]);
    for (Index t = 0, count = 1; t < middle; ++t, count *= levels_) {
      weigh(t);
      with_room(spare_, count * levels_ * size), cell_.resize(count * levels_);
      for (Index path = 0; path < count; ++path) {
        for (Index level = 0, cell = cell_[path]; level < levels_; ++level) {
          cut(cell - masses_.first[t], level, &begun_[path * size], &spare_[(path + level * count) * size]);
          cell_[path + level * count] = data_.successor[cell * levels_ + level];
        }
      }
      masses_.forward(t + 1, spare_.data(), with_room(begun_, count * levels_ * size), count * levels_);
    }
  }

  // Leaves the worth of each ending in each cell.
  void backward(Index middle) {
    const Index size = masses_.size, last = masses_.periods() - 1;
    std::fill_n(with_room(later_, size), size, 1.0);
    for (Index t = last, count = 1;; --t, count *= levels_) {
      weigh(t);
      const Index endings = masses_.states(t) * count * levels_;
      with_room(ended_, endings * size);
      for (Index k = 0; k < masses_.states(t) * levels_; ++k) {
        const Index state = k / levels_, level = k % levels_;
        const Index next = t == last ? 0 : data_.successor[masses_.first[t] * levels_ + k] - masses_.first[t + 1];
        for (Index path = 0; path < count; ++path) {
          cut(state, level, &later_[(next * count + path) * size],
              &ended_[((state * count + path) * levels_ + level) * size]);
        }
      }
      if (t == middle) return;
      masses_.backward(t, ended_.data(), with_room(later_, endings * size), endings);
    }
  }

  void join(Index middle) {
    const Index size = masses_.size, beginnings = Index(cell_.size()), endings = Index(sums_.size()) / beginnings;
    for (Index path = 0; path < beginnings; ++path) {
      const double* const mass = &begun_[path * size];
      const double* const worth = &ended_[(cell_[path] - masses_.first[middle]) * endings * size];
      Vec* const sums = &sums_[path * endings];
      Index ending = 0;
      for (; ending + 8 <= endings; ending += 8) add_products<8>(mass, worth + ending * size, sums + ending);
      for (; ending < endings; ++ending) add_products<1>(mass, worth + ending * size, sums + ending);
    }
  }

  template <int kCount>
  void add_products(const double* mass, const double* worth, Vec* sums) const {
    const Index size = masses_.size;
    Vec totals[kCount] = {};
    for (Index j = 0; j < size; j += kLanes) {
#pragma GCC unroll 8
      for (int c = 0; c < kCount; ++c) totals[c] = fma(load(mass + j), load(worth + c * size + j), totals[c]);
    }
#pragma GCC unroll 8
    for (int c = 0; c < kCount; ++c) sums[c] += totals[c];
  }

  const Branches& data_;
  const Index levels_;
  Masses masses_;
  const Index* firsts_;
  double* probability_;
  Buffer<> above_, begun_, ended_, later_, spare_;
  std::vector<Index> cell_;
  Buffer<Vec> sums_;  // by beginning and ending
};

}  // namespace
}  // namespace branches

void path_probabilities(const Branches& data, double tolerance, double* probability, const Parallel& parallel) {
  const std::vector<Index> firsts = checked_paths(data);
  branches::for_each_person(data, tolerance, parallel, [&] {
    return std::make_unique<branches::Paths>(data, tolerance, firsts.data(), probability);
  });
}

}  // namespace hsd
