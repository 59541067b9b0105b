// One forward pass gives the masses in every cell, whatever the path to it. The derivatives of each probability then
// take a backward pass from its period.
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
    masses_.read(person);
    const Index width = request_.parameters + data_.slots + 2;
    double* const results = request_.results + request_.firsts[person] * cuts_ * width;
    std::fill_n(results, masses_.periods() * cuts_ * width, 0.0);
    work_.resize(data_.people.size(person) * parts() * masses_.size), worth_.resize(masses_.size);
    for (Index block = 0; block < masses_.blocks; ++block) {
      masses_.open(block);
      forward();
      for (Index t = 0; t < masses_.periods(); ++t) {
        if (!request_.wanted[masses_.first[t]]) continue;
        if (t % 16 == 15) cancellation_point();
        for (Index k = 0; k < cuts_; ++k) backward(t, k, results + (t * cuts_ + k) * width);
      }
    }
  }

 private:
  // kLater is the mass that enters a cell, before the error's step; and afterwards what each unit of that is worth.
  // The shares above each cut follow, and then the masses that cross it as its margin rises.
  enum Part { kMass, kByRho, kLater, kAbove };
  Index parts() const { return kAbove + 2 * cuts_; }
  double* part(Index cell, Index which) { return &work_[((cell - masses_.first[0]) * parts() + which) * masses_.size]; }
  double* crossing(Index cell, Index k) { return part(cell, kAbove + cuts_ + k); }
  double* next(Index cell, Index level) { return part(data_.successor[cell * data_.levels + level], kLater); }

  void forward() {
    const Index size = masses_.size;
    for (Index c = masses_.first[0]; c < masses_.first.back(); ++c) std::fill_n(part(c, kLater), size, 0.0);
    for (Index t = 0; t < masses_.periods(); ++t) {
      for (Index c = masses_.first[t]; c < masses_.first[t + 1]; ++c) {
        double* const mass = part(c, kMass);
        if (t == 0) {
          std::copy_n(masses_.start.data(), size, mass), std::fill_n(part(c, kByRho), size, 0.0);
        } else {
          masses_.forward(t, part(c, kLater), mass), masses_.forward_by_rho(t, part(c, kLater), part(c, kByRho));
        }
        for (Index k = 0; k < cuts_; ++k) {
          double* const slope = crossing(c, k);
          masses_.weigh(c, k, part(c, kAbove + k), slope);
          for (Index j = 0; j < size; j += kLanes) store(slope + j, load(slope + j) * load(mass + j));
        }
        for (Index level = 0; t + 1 < masses_.periods() && level <= cuts_; ++level) {
          const double* const above = part(c, kAbove);
          double* const target = next(c, level);
          for (Index j = 0; j < size; j += kLanes) {
            store(target + j, fma(load(mass + j), masses_.at_level(above, level, j), load(target + j)));
          }
        }
      }
    }
  }

  // Adds this block's part of the probability of a level above `cut` in period `last`, and of its derivatives.
  void backward(Index last, Index cut, double* result) {
    const Index size = masses_.size;
    double* const worth = worth_.data();
    Vec value{}, by_rho{};
    for (Index t = last; t >= 0; --t) {
      for (Index c = masses_.first[t]; c < masses_.first[t + 1]; ++c) {
        if (t == last) {
          const double *const above = part(c, kAbove + cut), *const mass = part(c, kMass);
          cross(c, cut, result, [&](Index j) {
            store(worth + j, load(above + j)), value = fma(load(mass + j), load(above + j), value);
            return broadcast(1);
          });
        }
        for (Index k = 0; t < last && k < cuts_; ++k) {
          const double *const low = next(c, k), *const high = next(c, k + 1), *const above = part(c, kAbove + k);
          const double* const below = k == 0 ? low : worth;
          cross(c, k, result, [&](Index j) {
            const Vec gain = load(high + j) - load(low + j);
            store(worth + j, fma(load(above + j), gain, load(below + j)));
            return gain;
          });
        }
        const double* const moved = part(c, kByRho);
        for (Index j = 0; j < size; j += kLanes) by_rho = fma(load(moved + j), load(worth + j), by_rho);
        if (t > 0) masses_.backward(t, worth, part(c, kLater));
      }
    }
    result[0] += sum(value), result[1 + request_.parameters + data_.slots] += sum(by_rho);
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
  Buffer<> work_, worth_;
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
