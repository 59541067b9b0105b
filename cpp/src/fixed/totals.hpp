// The distribution of a run of binary outcomes y given its total, by a recursion over periods and counts.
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
#pragma once

#include <algorithm>
#include <utility>

#include "shared.hpp"

namespace hsd::fixed {

class GivenTotal {
 public:
  // Works through a run of `periods` outcomes of which `total` are 1. That must be neither none nor all.
  void solve(const double* single, const double* pair, Index periods, Index total) {
    periods_ = periods;
    total_ = total;
    stride_ = total + 1 + kLanes;  // room for a vector that begins at the last count, or one count later
    sum_forwards(single, pair);
    share_backwards();
  }

  // The log of the total weight of all sequences with this total.
  double log_weight() const { return log_weight_; }

  // The least and the greatest count after period t from which the total can still be reached.
  Index least_count(Index t) const { return std::max<Index>(0, total_ - (periods_ - 1 - t)); }
  Index greatest_count(Index t) const { return std::min(t + 1, total_); }

  // By count: the chance of being in the state with this outcome after period t.
  const double* chance(Index t, int outcome) const { return &chance_[offset(t, outcome)]; }

  // By count: the chance that the outcome before period t was 1, given the state with this outcome after it.
  const double* after_one(Index t, int outcome) const { return &after_one_[offset(t, outcome)]; }

 private:
  // Stands for log 0. It is finite, so that the difference of two is 0 and not NaN.
  static constexpr double kImpossible = -1e300;

  Index offset(Index t, int outcome) const { return (2 * t + outcome) * stride_; }

  void sum_forwards(const double* single, const double* pair) {
    after_one_.resize(offset(periods_, 0));
    // Each period's L has a place for the count -1, which stays impossible.
    const Index width = stride_ + 1;
    logs_.assign(4 * width, kImpossible);
    double* before[2] = {&logs_[1], &logs_[width + 1]};
    double* now[2] = {&logs_[2 * width + 1], &logs_[3 * width + 1]};
    before[0][0] = 0;

    for (Index t = 0; t < periods_; ++t) {
      for (Index count = least_count(t); count <= greatest_count(t); count += kLanes) {
        const Merged to_zero = merge(load(before[0] + count), load(before[1] + count));
        const Merged to_one = merge(load(before[0] + count - 1), load(before[1] + count - 1) + pair[t]);
        store(now[0] + count, to_zero.log_weight);
        store(now[1] + count, to_one.log_weight + single[t]);
        store(&after_one_[offset(t, 0) + count], to_zero.share_of_one);
        store(&after_one_[offset(t, 1) + count], to_one.share_of_one);
      }
      std::swap(before, now);
    }

    const Merged end = merge(broadcast(before[0][total_]), broadcast(before[1][total_]));
    log_weight_ = end.log_weight[0];
    ends_in_one_ = end.share_of_one[0];
  }

  void share_backwards() {
    chance_.assign(offset(periods_, 0), 0.0);
    chance_[offset(periods_ - 1, 0) + total_] = 1 - ends_in_one_;
    chance_[offset(periods_ - 1, 1) + total_] = ends_in_one_;

    // A count c leads to the state (0, c) or (1, c + 1). Those outside a period's counts keep a chance of 0.
    for (Index t = periods_ - 1; t > 0; --t) {
      for (Index count = least_count(t - 1); count <= greatest_count(t - 1); ++count) {
        const double to_zero = chance(t, 0)[count];
        const double to_one = chance(t, 1)[count + 1];
        const double from_one = to_zero * after_one(t, 0)[count] + to_one * after_one(t, 1)[count + 1];
        chance_[offset(t - 1, 0) + count] = (to_zero + to_one) - from_one;
        chance_[offset(t - 1, 1) + count] = from_one;
      }
    }
  }

  struct Merged {
    Vec log_weight;
    Vec share_of_one;
  };

  // The sum of two weights, which are given by their logs: of the ways through an earlier 0, and through an earlier 1.
  static HSD_INLINE Merged merge(Vec through_zero, Vec through_one) {
    const Logistic shares = logistic(through_one - through_zero);
    return {max(through_zero, through_one) + shares.log_sum, shares.below};
  }

  Index periods_ = 0;
  Index total_ = 0;
  Index stride_ = 0;
  double log_weight_ = 0;
  double ends_in_one_ = 0;
  Buffer<> logs_;
  Buffer<> after_one_;
  Buffer<> chance_;
};

}  // namespace hsd::fixed
