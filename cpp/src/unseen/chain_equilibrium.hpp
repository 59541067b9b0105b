// The stationary distribution of a person's last k outcomes, where her errors are independent over time.
#pragma once

#include "levels.hpp"

namespace hsd::unseen {

// Solves share = share P for the transition matrix P of a person's first period, with a value of her effect in each
// lane. It uses the elimination of Grassmann, Taksar and Heyman (1985), which subtracts nothing, and so stays accurate
// however seldom the outcome changes.
class ChainEquilibrium {
 public:
  // Writes the stationary share of each state, given the effect a.
  template <bool kOrdered>
  void solve(const Cells& cells, Vec a, Vec* share) {
    states_ = cells.first_states();
    share[0] = broadcast(1);
    if (states_ == 1) return;
    fill_transitions<kOrdered>(cells, a);
    eliminate_states();

    // Relative to state 0, share_n = sum share_i P(i, n) over i < n.
    Vec total = share[0];
    for (Index n = 1; n < states_; ++n) {
      share[n] = Vec{};
      for (Index i = 0; i < n; ++i) share[n] += share[i] * p_[i][n];
      total += share[n];
    }
    for (Index state = 0; state < states_; ++state) share[state] /= total;
  }

  // Calls add(state, k, slope) with the derivative of sum(share worth), through the shares, by the state's distance
  // from cut k. That sum must be 1, and the shares those of the last solve().
  //
  // This is the elimination in reverse. Poisson's equation would lose every digit where state 0 is rare.
  template <class Add>
  void differentiate(Index levels, const Vec* share, const Vec* worth, const Add& add) {
    if (states_ == 1) return;
    differentiate_shares(worth);
    differentiate_elimination(share);
    Index first_successor = 0;
    for (Index state = 0; state < states_; ++state) {
      const Vec* const by_level = by_p_[state] + first_successor;
      for (Index k = 0; k < levels - 1; ++k) add(state, k, density_[state][k] * (by_level[k + 1] - by_level[k]));
      first_successor = successors_of_next_state(first_successor, levels);
    }
  }

 private:
  // An index is taken no further from a cut, lest the ratios of shares overflow. They span three lags, or four if the
  // outcome is binary.
  static constexpr double kFarIndex = 20;
  static constexpr double kFarIndexOfFourLags = 17;
  static constexpr Index kStatesOfThreeLags = 8;

  // The states that may follow state s are `levels` in a row, from (levels s) mod states on. Given where they begin
  // for one state, returns where they begin for the next, without a division.
  Index successors_of_next_state(Index first_successor, Index levels) const {
    return first_successor + levels == states_ ? 0 : first_successor + levels;
  }

  // Sets the transition matrix, and the densities at the cuts.
  template <bool kOrdered>
  void fill_transitions(const Cells& cells, Vec a) {
    const Index levels = level_count<kOrdered>(cells);
    const bool has_four_lags = levels == 2 && states_ > kStatesOfThreeLags;
    const Vec far = broadcast(has_four_lags ? kFarIndexOfFourLags : kFarIndex);
    const Span all_cuts{0, levels - 2};
    Index first_successor = 0;
    for (Index state = 0; state < states_; ++state) {
      const Vec index = cells.index[state] + cells.loading[state] * a;
      const auto distance = [&](Index k) {
        return max(-far, min(far, distance_from_cut<kOrdered>(cells, state, k, index)));
      };
      std::fill_n(p_[state], states_, Vec{});
      level_chances<kOrdered>(cells, state, all_cuts, Vec{}, distance, density_[state], p_[state] + first_successor);
      first_successor = successors_of_next_state(first_successor, levels);
    }
  }

  // Removes the states from the last down. Watched only below state n, the chain has the transitions
  //
  //   P(i, j) + P(i, n) P(n, j) / leaving_n,  where leaving_n = sum P(n, j) over j < n.
  //
  // Column n is left divided by leaving_n.
  void eliminate_states() {
    for (Index n = states_ - 1; n > 0; --n) {
      Vec leaving{};
      for (Index j = 0; j < n; ++j) leaving += p_[n][j];
      mean_stay_[n] = 1.0 / leaving;
      for (Index i = 0; i < n; ++i) {
        p_[i][n] *= mean_stay_[n];
        for (Index j = 0; j < n; ++j) p_[i][j] += p_[i][n] * p_[n][j];
      }
    }
  }

  // Sets `by_share_`, by reversing the division by the total and then the recursion for the shares.
  void differentiate_shares(const Vec* worth) {
    for (Index state = 0; state < states_; ++state) by_share_[state] = worth[state] - 1.0;
    for (Index n = states_ - 1; n > 0; --n) {
      for (Index i = 0; i < n; ++i) by_share_[i] += p_[i][n] * by_share_[n];
    }
  }

  // Sets `by_p_` to the derivatives by the original transitions, by reversing eliminate_states().
  void differentiate_elimination(const Vec* share) {
    for (Index state = 0; state < states_; ++state) std::fill_n(by_p_[state], states_, Vec{});
    for (Index n = 1; n < states_; ++n) {
      Vec by_log_leaving{};
      for (Index i = 0; i < n; ++i) {
        Vec by_entry = share[i] * by_share_[n];  // by P(i, n) / leaving_n
        for (Index j = 0; j < n; ++j) {
          by_entry += by_p_[i][j] * p_[n][j];
          by_p_[n][j] += by_p_[i][j] * p_[i][n];
        }
        by_log_leaving -= by_entry * p_[i][n];
        by_p_[i][n] = by_entry * mean_stay_[n];
      }
      for (Index j = 0; j < n; ++j) by_p_[n][j] += by_log_leaving * mean_stay_[n];
    }
  }

  using Row = Vec[kMaxStationaryStates];

  Index states_ = 0;
  Row p_[kMaxStationaryStates];        // the transitions, from the row's state to the column's
  Row by_p_[kMaxStationaryStates];     // the derivatives by them
  Row density_[kMaxStationaryStates];  // by state and cut
  Row mean_stay_;                      // by state n, 1 / leaving_n
  Row by_share_;                       // the derivatives by each share
};

}  // namespace hsd::unseen
