// The probability of a level above k in each of a person's periods, whatever her path, and its derivatives.
//
// One forward pass gives the masses in every cell. Each probability that is wanted is a "target", whose derivatives
// take a backward pass from its period. Those passes go side by side.
#include "masses.hpp"

namespace hsd {
namespace branches {
namespace {

// What period_probabilities is asked for, as hsd/branches.hpp describes it.
struct Request {
  const bool* wanted;
  const double* slopes;
  Index parameters;
  const Index* first_periods;  // what checked_periods gives
  double* results;
};

// Where the results of one target go.
struct Target {
  double* probability;
  double* by_parameter;
  double* by_loading;  // by slot
  double* by_rho;
};

// Gives one person after another the probabilities of her periods.
class PeriodWorker {
 public:
  PeriodWorker(const Branches& data, double tolerance, const Request& request)
      : data_(data), cuts_(data.levels - 1), request_(request), masses_(data, tolerance) {}

  void run(Index person) {
    [[maybe_unused]] const sequence::FlushToZero flush;
    masses_.read(starting_cell(person), data_.people.starts[person + 1]);
    const Index end_period = request_.first_periods[person + 1];
    const Index starting_period = end_period - masses_.periods();
    std::fill(results_of(request_.first_periods[person], 0), results_of(end_period, 0), 0.0);
    for (Index block = 0; block < masses_.blocks(); ++block) {
      masses_.open(block);
      forward();
      targets_.clear();
      for (Index t = masses_.periods() - 1; t >= 0; --t) back_through_period(t, starting_period + t);
    }
  }

 private:
  // The start of the results for a level above k, in a period that is numbered among everybody's.
  double* results_of(Index period, Index k) const {
    const Index results_of_target = 1 + request_.parameters + data_.slots + 1;
    return request_.results + (period * cuts_ + k) * results_of_target;
  }

  Target target_of(Index period, Index k) const {
    Target target;
    target.probability = results_of(period, k);
    target.by_parameter = target.probability + 1;
    target.by_loading = target.by_parameter + request_.parameters;
    target.by_rho = target.by_loading + data_.slots;
    return target;
  }

  // The last cell that all of a person's paths go through before any is wanted. Summed over the earlier outcomes, the
  // error there is stationary, so they need no pass.
  Index starting_cell(Index person) const {
    const Index end = data_.people.starts[person + 1];
    Index start = data_.people.starts[person];
    for (Index cell = start + 1; cell < end && !request_.wanted[cell - 1]; ++cell) {
      const bool opens_period = data_.period[cell] != data_.period[cell - 1];
      const bool closes_period = cell + 1 == end || data_.period[cell + 1] != data_.period[cell];
      if (opens_period && closes_period) start = cell;
    }
    return start;
  }

  Index offset(Index cell) const { return (cell - masses_.first_cell(0)) * masses_.size(); }
  Index offset(Index cell, Index k) const { return offset(cell) * cuts_ + k * masses_.size(); }

  // A cell's masses, and their derivatives by rho through the last step alone.
  double* mass(Index cell) { return &mass_[offset(cell)]; }
  double* mass_by_rho(Index cell) { return &mass_by_rho_[offset(cell)]; }

  // The shares of a cell's masses whose level is above k, and the masses that cross that cut as its margin rises.
  double* above(Index cell, Index k) { return &above_[offset(cell, k)]; }
  double* crossing(Index cell, Index k) { return &crossing_[offset(cell, k)]; }

  // Sets the masses, shares and crossings of every cell.
  void forward() {
    const Index size = masses_.size();
    const Index room = offset(masses_.first_cell(masses_.periods()));
    std::copy_n(masses_.initial(), size, with_room(mass_, room));
    std::fill_n(with_room(mass_by_rho_, room), size, 0.0);
    with_room(above_, cuts_ * room);
    with_room(crossing_, cuts_ * room);
    for (Index t = 0; t < masses_.periods(); ++t) {
      for (Index cell = masses_.first_cell(t); cell < masses_.first_cell(t + 1); ++cell) weigh_cuts(cell);
      if (t + 1 < masses_.periods()) send_to_next_period(t);
    }
  }

  // Sets a cell's shares and crossings, from its masses.
  void weigh_cuts(Index cell) {
    const Index size = masses_.size();
    const double* const masses = mass(cell);
    for (Index k = 0; k < cuts_; ++k) {
      double* const slope = crossing(cell, k);
      masses_.weigh(cell, k, above(cell, k), slope);
      for (Index j = 0; j < size; j += kLanes) store(slope + j, load(slope + j) * load(masses + j));
    }
  }

  // Sets the masses of period t + 1, and their derivatives by rho.
  void send_to_next_period(Index t) {
    const Index size = masses_.size();
    const Index next_states = masses_.states(t + 1);
    const Index next_cell = masses_.first_cell(t + 1);
    double* const leaving = with_room(leaving_, next_states * size);
    std::fill_n(leaving, next_states * size, 0.0);
    for (Index cell = masses_.first_cell(t); cell < next_cell; ++cell) {
      const double* const source = mass(cell);
      const double* const shares = above(cell, 0);
      for (Index level = 0; level <= cuts_; ++level) {
        double* const entering = leaving + masses_.next_state(t, cell, level) * size;
        for (Index j = 0; j < size; j += kLanes) {
          store(entering + j, fma(load(source + j), masses_.share_at_level(shares, level, j), load(entering + j)));
        }
      }
    }
    masses_.forward(t + 1, leaving, mass(next_cell), next_states);
    masses_.forward_by_rho(t + 1, leaving, mass_by_rho(next_cell), next_states);
  }

  // Takes the targets of later periods back through period t, and begins those of the period itself, whose number
  // among everybody's is `period`.
  void back_through_period(Index t, Index period) {
    constexpr Index kPeriodsToPoll = 16;
    if (t % kPeriodsToPoll == kPeriodsToPoll - 1) cancellation_point();
    const Index size = masses_.size();
    const Index later_targets = Index(targets_.size());
    if (request_.wanted[masses_.first_cell(t)]) {
      for (Index k = 0; k < cuts_; ++k) targets_.push_back(target_of(period, k));
    }
    const Index targets = Index(targets_.size());
    const Index sets = masses_.states(t) * targets;

    double* worth = with_room(worth_, sets * size);
    for (Index cell = masses_.first_cell(t); cell < masses_.first_cell(t + 1); ++cell) {
      for (Index n = 0; n < targets; ++n) {
        if (n < later_targets) {
          continue_target(t, cell, n, later_targets, worth);
        } else {
          begin_target(cell, n - later_targets, targets_[n], worth);
        }
        *targets_[n].by_rho += dot(mass_by_rho(cell), worth);
        worth += size;
      }
    }
    if (t > 0) masses_.backward(t, worth_.data(), with_room(later_worth_, sets * size), sets);
  }

  // Adds a cell's part in the probability of a level above k in its own period. Writes the worth of its masses, which
  // is their share above.
  void begin_target(Index cell, Index k, const Target& target, double* worth) {
    const double* const shares = above(cell, k);
    std::copy_n(shares, masses_.size(), worth);
    *target.probability += dot(mass(cell), shares);
    add_derivatives(cell, k, target, [](Index) { return broadcast(1); });
  }

  // Adds the derivatives of later target n through the margins of a cell in period t, and writes the worth of the
  // cell's masses to that target. With w_k the worth at level k, that is w_0 + sum above_k (w_(k + 1) - w_k).
  void continue_target(Index t, Index cell, Index n, Index later_targets, double* worth) {
    const auto worth_at_level = [&](Index level) {
      return &later_worth_[(masses_.next_state(t, cell, level) * later_targets + n) * masses_.size()];
    };
    for (Index k = 0; k < cuts_; ++k) {
      const double* const worth_below = worth_at_level(k);
      const double* const worth_above = worth_at_level(k + 1);
      const double* const earlier_terms = k == 0 ? worth_below : worth;
      const double* const shares = above(cell, k);
      // One pass over the masses serves both the worth and the derivatives.
      const auto add_term_and_return_gain = [=](Index j) {
        const Vec gain = load(worth_above + j) - load(worth_below + j);
        store(worth + j, fma(load(shares + j), gain, load(earlier_terms + j)));
        return gain;
      };
      add_derivatives(cell, k, targets_[n], add_term_and_return_gain);
    }
  }

  // The inner product of two sets of masses or worths.
  double dot(const double* x, const double* y) const {
    Vec total{};
    for (Index j = 0; j < masses_.size(); j += kLanes) total = fma(load(x + j), load(y + j), total);
    return sum(total);
  }

  // Adds a target's derivatives through margin k of a cell. gain(j) is the worth that the masses from j on gain by
  // crossing that cut.
  template <class Gain>
  void add_derivatives(Index cell, Index k, const Target& target, const Gain& gain) {
    const Index size = masses_.size();
    const double* const masses = crossing(cell, k);
    const double* const effect = masses_.effect();
    Vec by_margin{};
    Vec by_loading{};
    for (Index j = 0; j < size; j += kLanes) {
      const Vec term = load(masses + j) * gain(j);
      by_margin += term;
      by_loading = fma(term, load(effect + j), by_loading);
    }
    const double total_by_margin = sum(by_margin);
    const Index parameters = request_.parameters;
    const double* const slopes = request_.slopes + (cell * cuts_ + k) * parameters;
    for (Index p = 0; p < parameters; ++p) target.by_parameter[p] += total_by_margin * slopes[p];
    target.by_loading[masses_.slot(cell)] += sum(by_loading);
  }

  const Branches& data_;
  const Index cuts_;
  const Request& request_;
  Masses masses_;
  Buffer<> mass_;                // by cell
  Buffer<> mass_by_rho_;         // by cell
  Buffer<> above_;               // by cell and cut
  Buffer<> crossing_;            // by cell and cut
  Buffer<> leaving_;             // by state, the masses that enter the next period, before the error's step
  Buffer<> worth_;               // by state and target, what a unit of each mass adds to the target
  Buffer<> later_worth_;         // the same for the next period, taken back through the error's step
  std::vector<Target> targets_;  // of the periods that the backward pass has reached
};

}  // namespace
}  // namespace branches

void period_probabilities(const Branches& data, const bool* wanted, const double* slopes, Index parameters,
                          double tolerance, double* results, const Parallel& parallel) {
  const std::vector<Index> first_periods = checked_periods(data);
  const branches::Request request{wanted, slopes, parameters, first_periods.data(), results};
  const auto make_worker = [&] { return std::make_unique<branches::PeriodWorker>(data, tolerance, request); };
  branches::for_each_person(data, tolerance, parallel, make_worker);
}

}  // namespace hsd
