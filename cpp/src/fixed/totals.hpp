// The distribution of runs of binary outcomes y given their totals, by a recursion over periods and counts.
//
// A sequence has the weight exp(sum over t of y[t] single[t] + y[t - 1] y[t] pair[t]). After period t it is in the
// *state* (y[t], c), where c counts its ones so far. Let L be the log of the total weight of all ways to a state:
//
//   L[t](0, c) = log(exp L[t - 1](0, c) + exp L[t - 1](1, c)),
//   L[t](1, c) = log(exp L[t - 1](0, c - 1) + exp(L[t - 1](1, c - 1) + pair[t])) + single[t].
//
// In logs nothing overflows, however long the run or large the indices. The second term's share of each sum is the
// chance that the state was reached from a 1. Read backwards from the total, those chances are a Markov chain, so all
// that follows the first pass is products of probabilities.
//
// Each lane of a vector is a run of its own.
#pragma once

#include <algorithm>
#include <utility>

#include "lanes.hpp"

namespace hsd::fixed {

// Stands for log 0, as in the `single` of a period that a run lacks. Sums of thousands of it stay finite.
inline constexpr double kImpossible = -1e300;

// The counts through which some lane's sequences can pass.
struct Lattice {
  Index periods;
  Index most_ones;   // of any lane
  Index most_zeros;  // of any lane, in the periods that it has or lacks

  Index least_count(Index t) const { return std::max<Index>(0, t + 1 - most_zeros); }
  Index greatest_count(Index t) const { return std::min(t + 1, most_ones); }
};

class GivenTotal {
 public:
  // A state after some period.
  struct State {
    Vec chance;     // of being in it
    Vec after_one;  // the chance that the outcome before that period was 1, given the state
  };

  // Works through runs with these terms for each period, and with these `totals`.
  void solve(const Vec* single, const Vec* pair, Vec totals, const Lattice& lattice) {
    lattice_ = lattice;
    counts_ = lattice.most_ones + 2;  // from 0 to one past the last, which has a chance of 0
    states_.assign(2 * lattice.periods * counts_, State{});
    sum_forwards(single, pair);
    end_at(totals);
    share_backwards();
  }

  // The log of the total weight of all sequences with each lane's total.
  Vec log_weight() const { return log_weight_; }

  // The states with this outcome after period t, by count.
  const State* states(Index t, int outcome) const { return &states_[(2 * t + outcome) * counts_]; }

 private:
  // The sum of the weights of the ways to a state through an earlier 0 and through an earlier 1.
  struct Merged {
    Vec log_weight;
    Vec share_of_one;
  };

  static HSD_INLINE Merged merge(Vec log_through_zero, Vec log_through_one) {
    const Logistic shares = logistic(log_through_one - log_through_zero);
    return {max(log_through_zero, log_through_one) + shares.log_sum, shares.below};
  }

  State* states_to_fill(Index t, int outcome) { return &states_[(2 * t + outcome) * counts_]; }

  // Leaves the last period's L in `logs_`.
  void sum_forwards(const Vec* single, const Vec* pair) {
    for (int outcome : {0, 1}) {
      logs_[outcome].assign(counts_, broadcast(kImpossible));
      next_logs_[outcome].assign(counts_, broadcast(kImpossible));
    }
    logs_[0][0] = Vec{};

    for (Index t = 0; t < lattice_.periods; ++t) {
      const Index least = lattice_.least_count(t);
      for (Index count = least; count <= lattice_.greatest_count(t); ++count) {
        const Merged to_zero = merge(logs_[0][count], logs_[1][count]);
        next_logs_[0][count] = to_zero.log_weight;
        states_to_fill(t, 0)[count].after_one = to_zero.share_of_one;
      }
      for (Index count = std::max<Index>(least, 1); count <= lattice_.greatest_count(t); ++count) {
        const Merged to_one = merge(logs_[0][count - 1], logs_[1][count - 1] + pair[t]);
        next_logs_[1][count] = to_one.log_weight + single[t];
        states_to_fill(t, 1)[count].after_one = to_one.share_of_one;
      }
      std::swap(logs_, next_logs_);
    }
  }

  // Puts each lane in one of the two last states that have its total.
  void end_at(Vec totals) {
    const Index last = lattice_.periods - 1;
    log_weight_ = Vec{};
    for (Index count = lattice_.least_count(last); count <= lattice_.most_ones; ++count) {
      const Mask is_total = totals == static_cast<double>(count);
      const Merged end = merge(logs_[0][count], logs_[1][count]);
      log_weight_ = select(is_total, end.log_weight, log_weight_);
      states_to_fill(last, 0)[count].chance = select(is_total, 1.0 - end.share_of_one, Vec{});
      states_to_fill(last, 1)[count].chance = select(is_total, end.share_of_one, Vec{});
    }
  }

  // A count c leads to the state (0, c) or (1, c + 1). States off the lattice keep a chance of 0.
  void share_backwards() {
    for (Index t = lattice_.periods - 1; t > 0; --t) {
      for (Index count = lattice_.least_count(t - 1); count <= lattice_.greatest_count(t - 1); ++count) {
        const State& zero = states(t, 0)[count];
        const State& one = states(t, 1)[count + 1];
        const Vec from_one = zero.chance * zero.after_one + one.chance * one.after_one;
        states_to_fill(t - 1, 0)[count].chance = (zero.chance + one.chance) - from_one;
        states_to_fill(t - 1, 1)[count].chance = from_one;
      }
    }
  }

  Vec log_weight_{};
  Lattice lattice_{};
  Index counts_ = 0;
  Buffer<State> states_;
  Buffer<Vec> logs_[2];  // L for each outcome, by count
  Buffer<Vec> next_logs_[2];
};

}  // namespace hsd::fixed
