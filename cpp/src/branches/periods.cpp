// One forward pass gives the masses in every cell, whatever the path to it. The derivatives of each probability
// then take a backward pass from its period, and those passes go side by side.
#include "masses.hpp"

namespace hsd {
namespace branches {
namespace {

struct Request {
  const bool* wanted;
  const double* slopes;
  Index parameters;
  const Index* firsts;
  double* results;
};

class Periods {
 public:
  Periods(const Branches& data, double tolerance, const Request& request)
      : data_(data), cuts_(data.levels - 1), request_(request), masses_(data, tolerance) {}

  void run(Index person) {
    [[maybe_unused]] const sequence::FlushToZero flush;
    masses_.read(start(person), data_.people.starts[person + 1]);
    const Index width = request_.parameters + data_.slots + 2;
    double* const end = request_.results + request_.firsts[person + 1] * cuts_ * width;
    double* const results = end - masses_.periods() * cuts_ * width;
    std::fill(request_.results + request_.firsts[person] * cuts_ * width, end, 0.0);
    for (Index block = 0; block < masses_.blocks; ++block) {
      masses_.open(block);
      forward();
      targets_.clear();
      for (Index t = masses_.periods() - 1; t >= 0; --t) backward(t, results + t * cuts_ * width, width);
    }
  }

 private:
  // The last cell that all paths go through before any is wanted. Summed over the earlier outcomes, the error there is
  // stationary, so they need no pass.
  Index start(Index person) const {
    const Index end = data_.people.starts[person + 1];
    Index found = data_.people.starts[person];
    for (Index c = found + 1; c < end && !request_.wanted[c - 1]; ++c) {
      const bool is_first = data_.period[c] != data_.period[c - 1];
      if (is_first && (c + 1 == end || data_.period[c + 1] != data_.period[c])) found = c;
    }
    return found;
  }

  // Each cell has its masses, and their derivatives by rho through the last step. For each cut it has the shares above,
  // and the masses that cross as the margin rises.
  double* mass(Index cell) { return &masses_in_[(cell - masses_.first[0]) * masses_.size]; }
  double* by_rho(Index cell) { return &by_rho_[(cell - masses_.first[0]) * masses_.size]; }
  double* above(Index cell, Index k) { return &above_[((cell - masses_.first[0]) * cuts_ + k) * masses_.size]; }
  double* crossing(Index cell, Index k) { return &crossing_[((cell - masses_.first[0]) * cuts_ + k) * masses_.size]; }

  // The state that a level leads to, from a cell of period t.
  Index next(Index t, Index cell, Index level) const {
    return data_.successor[cell * data_.levels + level] - masses_.first[t + 1];
  }

  void forward() {
    const Index size = masses_.size, room = (masses_.first.back() - masses_.first[0]) * size;
    std::copy_n(masses_.start.data(), size, with_room(masses_in_, room)),
        std::fill_n(with_room(by_rho_, room), size, 0.0);
    with_room(above_, cuts_ * room), with_room(crossing_, cuts_ * room);
    for (Index t = 0; t < masses_.periods(); ++t) {
      const Index states = t + 1 < masses_.periods() ? masses_.states(t + 1) : 0;
      double* const leaving = with_room(worth_, states * size);
      std::fill_n(leaving, states * size, 0.0);
      for (Index c = masses_.first[t]; c < masses_.first[t + 1]; ++c) {
        const double *const own = mass(c), *const shares = above(c, 0);
        for (Index k = 0; k < cuts_; ++k) {
          double* const slope = crossing(c, k);
          masses_.weigh(c, k, above(c, k), slope);
          for (Index j = 0; j < size; j += kLanes) store(slope + j, load(slope + j) * load(own + j));
        }
        for (Index level = 0; states > 0 && level <= cuts_; ++level) {
          double* const target = leaving + next(t, c, level) * size;
          for (Index j = 0; j < size; j += kLanes) {
            store(target + j, fma(load(own + j), masses_.at_level(shares, level, j), load(target + j)));
          }
        }
      }
      if (states == 0) return;
      masses_.forward(t + 1, leaving, mass(masses_.first[t + 1]), states);
      masses_.forward_by_rho(t + 1, leaving, by_rho(masses_.first[t + 1]), states);
    }
  }

  // Takes the later targets through period t, and adds its own, whose results lie `width` apart. `later_` holds what a
  // unit of the mass that enters the next period is worth, by state and target.
  void backward(Index t, double* results, Index width) {
    const Index size = masses_.size, known = Index(targets_.size());
    for (Index k = 0; request_.wanted[masses_.first[t]] && k < cuts_; ++k) targets_.push_back(results + k * width);
    const Index count = masses_.states(t) * Index(targets_.size());
    double* worth = with_room(worth_, count * size);
    if (t % 16 == 15) cancellation_point();
    for (Index c = masses_.first[t]; c < masses_.first[t + 1]; ++c) {
      for (Index n = 0; n < Index(targets_.size()); ++n, worth += size) {
        if (n >= known) {
          const double* const shares = above(c, n - known);
          std::copy_n(shares, size, worth);
          targets_[n][0] += product(mass(c), shares);
          cross(c, n - known, targets_[n], [](Index) { return broadcast(1); });
        }
        for (Index k = 0; n < known && k < cuts_; ++k) {
          const double* const low = &later_[(next(t, c, k) * known + n) * size];
          const double* const high = &later_[(next(t, c, k + 1) * known + n) * size];
          const double *const shares = above(c, k), *const below = k == 0 ? low : worth;
          cross(c, k, targets_[n], [=](Index j) {
            const Vec gain = load(high + j) - load(low + j);
            store(worth + j, fma(load(shares + j), gain, load(below + j)));
            return gain;
          });
        }
        targets_[n][width - 1] += product(by_rho(c), worth);
      }
    }
    if (t > 0) masses_.backward(t, worth_.data(), with_room(later_, count * size), count);
  }

  double product(const double* x, const double* y) const {
    Vec total{};
    for (Index j = 0; j < masses_.size; j += kLanes) total = fma(load(x + j), load(y + j), total);
    return sum(total);
  }

  // Adds the derivatives through one margin. gain(j) is what the masses from j on gain by crossing its cut.
  template <class Gain>
  void cross(Index cell, Index k, double* result, const Gain& gain) {
    const Index size = masses_.size, parameters = request_.parameters;
    const double *const masses = crossing(cell, k), *const effect = masses_.effect.data();
    Vec by_margin{}, by_loading{};
    for (Index j = 0; j < size; j += kLanes) {
      const Vec term = load(masses + j) * gain(j);
      by_margin += term, by_loading = fma(term, load(effect + j), by_loading);
    }
    const double total = sum(by_margin), *const slopes = request_.slopes + (cell * cuts_ + k) * parameters;
    for (Index p = 0; p < parameters; ++p) result[1 + p] += total * slopes[p];
    result[1 + parameters + masses_.slot(cell)] += sum(by_loading);
  }

  const Branches& data_;
  const Index cuts_;
  const Request& request_;
  Masses masses_;
  Buffer<> masses_in_, by_rho_, above_, crossing_, worth_, later_;
  std::vector<double*> targets_;  // the results of the periods that the backward pass has left behind
};

}  // namespace
}  // namespace branches

void period_probabilities(const Branches& data, const bool* wanted, const double* slopes, Index parameters,
                          double tolerance, double* results, const Parallel& parallel) {
  const std::vector<Index> firsts = checked_periods(data);
  const branches::Request request{wanted, slopes, parameters, firsts.data(), results};
  branches::for_each_person(data, tolerance, parallel,
                            [&] { return std::make_unique<branches::Periods>(data, tolerance, request); });
}

}  // namespace hsd
