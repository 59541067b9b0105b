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
    masses_.read(person);
    const Index count = firsts_[person + 1] - firsts_[person], middle = best_middle(count);
    sums_.assign(count, Vec{}), spare_.resize(masses_.size);
    for (Index block = 0; block < masses_.blocks; ++block) {
      masses_.open(block);
      forward(middle), backward(middle), join(middle);
    }
    for (Index path = 0; path < count; ++path) probability_[firsts_[person] + path] = sum(sums_[path]);
  }

 private:
  Index states(Index t) const { return masses_.first[t + 1] - masses_.first[t]; }

  // The period that leaves the fewest steps of the error to take.
  Index best_middle(Index count) const {
    Index best = 0, least = 0, change = 0;
    for (Index t = 1, beginnings = levels_; t < masses_.periods(); ++t, beginnings *= levels_) {
      change += beginnings - states(t) * (count / beginnings);
      if (change < least) best = t, least = change;
    }
    return best;
  }

  void weigh(Index t) {
    const Index size = masses_.size, cuts = levels_ - 1;
    above_.resize(states(t) * cuts * size);
    for (Index k = 0; k < states(t) * cuts; ++k) {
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
    begun_ = masses_.start, cell_.assign(1, masses_.first[0]);
    for (Index t = 0, count = 1; t < middle; ++t, count *= levels_) {
      weigh(t);
      begun_.resize(count * levels_ * size), cell_.resize(count * levels_);
      for (Index path = 0; path < count; ++path) {
        const Index cell = cell_[path];
        for (Index level = levels_ - 1; level >= 0; --level) {
          cut(cell - masses_.first[t], level, &begun_[path * size], spare_.data());
          masses_.forward(t + 1, spare_.data(), &begun_[(path + level * count) * size]);
          cell_[path + level * count] = data_.successor[cell * levels_ + level];
        }
      }
    }
  }

  // Leaves the worth of each ending in each cell.
  void backward(Index middle) {
    const Index size = masses_.size, last = masses_.periods() - 1;
    later_.assign(size, 1.0);
    for (Index t = last, count = 1;; --t, count *= levels_) {
      weigh(t);
      ended_.resize(states(t) * count * levels_ * size);
      for (Index k = 0; k < states(t) * levels_; ++k) {
        const Index state = k / levels_, level = k % levels_;
        const Index next = t == last ? 0 : data_.successor[masses_.first[t] * levels_ + k] - masses_.first[t + 1];
        for (Index path = 0; path < count; ++path) {
          cut(state, level, &later_[(next * count + path) * size],
              &ended_[((state * count + path) * levels_ + level) * size]);
        }
      }
      if (t == middle) return;
      later_.resize(ended_.size());
      for (Index j = 0; j < Index(ended_.size()); j += size) masses_.backward(t, &ended_[j], &later_[j]);
    }
  }

  void join(Index middle) {
    const Index size = masses_.size, beginnings = Index(cell_.size()), endings = Index(sums_.size()) / beginnings;
    for (Index path = 0; path < beginnings; ++path) {
      const double *const mass = &begun_[path * size],
                   *worth = &ended_[(cell_[path] - masses_.first[middle]) * endings * size];
      for (Index ending = 0; ending < endings; ++ending, worth += size) {
        Vec total = sums_[path + ending * beginnings];
        for (Index j = 0; j < size; j += kLanes) total = fma(load(mass + j), load(worth + j), total);
        sums_[path + ending * beginnings] = total;
      }
    }
  }

  const Branches& data_;
  const Index levels_;
  Masses masses_;
  const Index* firsts_;
  double* probability_;
  Buffer<> above_, begun_, ended_, later_, spare_;
  std::vector<Index> cell_;
  Buffer<Vec> sums_;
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
