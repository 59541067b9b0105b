// The joint stationary distribution of a person's last outcomes and her AR(1) error, as masses on a grid.
//
// Let f hold the mass at each state and node, and let T take it one period on: T splits each state's masses at the
// cuts, sends each part to the state that follows, and gives the error its step. The equilibrium solves (I - T) f = 0
// with masses that sum to 1, and each derivative solves (I - T) df = dT f with masses that sum to 0.
#pragma once

#include <map>
#include <numeric>
#include <optional>

#include "cells.hpp"
#include "elimination.hpp"
#include "gmres.hpp"
#include "grid.hpp"

namespace hsd::unseen {

// The stationary masses and their derivatives. Each is an array by state, and then node.
class GridEquilibrium {
 public:
  // `cuts` is the number of cuts that have derivatives.
  GridEquilibrium(Index states, Index cuts, Index nodes)
      : states_(states), unknowns_(states * nodes), values_((states + 2 + cuts) * unknowns_) {}

  double* masses() { return part(0); }
  double* by_index(Index state) { return part(1 + state); }
  double* by_rho() { return part(1 + states_); }
  double* by_cut(Index k) { return part(2 + states_ + k); }

 private:
  double* part(Index number) { return &values_[number * unknowns_]; }

  Index states_;
  Index unknowns_;
  Buffer<> values_;
};

// The equations of one equilibrium, which are solved by elimination if there are few states, and else by iteration.
//
// Elimination orders its unknowns by node and then by state, which keeps the matrix banded, and so does `right_`.
// Every other array is by state and then by node.
class EquilibriumEquations {
 public:
  // `index` is by state, with the effect included. The cuts are those of the person's first period.
  EquilibriumEquations(const Grid& grid, const Cells& cells, const double* index)
      : grid_(grid),
        nodes_(grid.size),
        states_(cells.first_states()),
        unknowns_(states_ * nodes_),
        levels_(cells.levels),
        cuts_(levels_ - 1),
        has_free_cuts_(cells.is_ordered),
        shares_(levels_ * unknowns_),
        slopes_(cuts_ * unknowns_),
        leaving_(unknowns_),
        right_(unknowns_),
        before_step_(nodes_),
        after_step_(nodes_) {
    for (Index state = 0; state < states_; ++state) split_at_cuts(state, index[state], cells.cuts(0));
  }

  GridEquilibrium solve() {
    GridEquilibrium equilibrium(states_, has_free_cuts_ ? cuts_ : 0, nodes_);
    solve_for(equilibrium.masses(), 1);
    const double* const masses = equilibrium.masses();

    for (Index state = 0; state < states_; ++state) {
      for (Index k = 0; k < cuts_; ++k) add_crossing(masses, state, k, 1);
      solve_for(equilibrium.by_index(state), 0);
    }
    if (has_free_cuts_) {
      for (Index k = 0; k < cuts_; ++k) {
        for (Index state = 0; state < states_; ++state) add_crossing(masses, state, k, -1);
        solve_for(equilibrium.by_cut(k), 0);
      }
    }
    set_change_by_rho(masses);
    solve_for(equilibrium.by_rho(), 0);
    return equilibrium;
  }

 private:
  // With more states, elimination is slower than iteration, and serves only where that stalls.
  static constexpr Index kFewStates = 8;
  // Scales the equation for the sum of the masses, which has no band, so that it is the pivot as late as can be.
  static constexpr double kWeightOfSum = 1e-3;

  // The state that follows another at a level. The latest outcome is the lowest digit of a state.
  Index successor(Index state, Index level) const { return (levels_ * state + level) % states_; }

  Index banded_position(Index state, Index node) const { return node * states_ + state; }

  // By node: the share of a state's mass that has a level, and the derivative by the index of its share above cut k.
  double* share(Index state, Index level) { return &shares_[(state * levels_ + level) * nodes_]; }
  double* slope(Index state, Index k) { return &slopes_[(state * cuts_ + k) * nodes_]; }

  // Sets a state's shares and slopes. The share at a level is that above its lower cut, less that above its upper one.
  void split_at_cuts(Index state, double index, const double* cuts) {
    std::fill_n(share(state, 0), nodes_, 1.0);
    for (Index k = 0; k < cuts_; ++k) {
      double* const below = share(state, k);
      double* const above = share(state, k + 1);
      grid_.weights(index - cuts[k], above, slope(state, k));
      for (Index j = 0; j < nodes_; ++j) below[j] -= above[j];
    }
  }

  // Sets `leaving_` to the masses that enter each state, before the error's step.
  void send_to_successors(const double* masses) {
    std::fill(leaving_.begin(), leaving_.end(), 0.0);
    const Index nodes = nodes_;
    for (Index state = 0; state < states_; ++state) {
      const double* const source = masses + state * nodes;
      for (Index level = 0; level < levels_; ++level) {
        const double* const shares = share(state, level);
        double* const target = &leaving_[successor(state, level) * nodes];
        for (Index j = 0; j < nodes; j += kLanes) {
          store(target + j, fma(load(source + j), load(shares + j), load(target + j)));
        }
      }
    }
  }

  // Sets `after_step_` to column j of a matrix.
  void take_column(const Band& matrix, Index j) {
    std::fill(before_step_.begin(), before_step_.end(), 0.0);
    before_step_[j] = 1;
    matrix.apply(before_step_.data(), after_step_.data());
  }

  // Adds to `right_`, times `sign`, the mass that a state moves up across cut k as its index rises.
  void add_crossing(const double* masses, Index state, Index k, double sign) {
    const double* const slopes = slope(state, k);
    for (Index j = 0; j < nodes_; ++j) before_step_[j] = sign * masses[state * nodes_ + j] * slopes[j];
    grid_.forward.apply(before_step_.data(), after_step_.data());
    const Index gainer = successor(state, k + 1);
    const Index loser = successor(state, k);
    for (Index j = 0; j < nodes_; ++j) {
      right_[banded_position(gainer, j)] += after_step_[j];
      right_[banded_position(loser, j)] -= after_step_[j];
    }
  }

  // Sets `right_` to dT f for a change of rho.
  void set_change_by_rho(const double* masses) {
    send_to_successors(masses);
    for (Index j = 0; j < nodes_; ++j) {
      take_column(grid_.backward_by_rho, j);
      for (Index state = 0; state < states_; ++state) {
        const double* const entering = &leaving_[state * nodes_];
        right_[banded_position(state, j)] = std::inner_product(after_step_.begin(), after_step_.end(), entering, 0.0);
      }
    }
  }

  // Writes the x that has (I - T) x = right_ and sums to `total`. Then clears `right_`.
  void solve_for(double* x, double total) {
    const bool tries_iteration = !matrix_ && states_ > kFewStates;
    const bool is_solved = tries_iteration && solve_by_iteration(x, total);
    if (!is_solved) solve_by_elimination(x, total);
    std::fill(right_.begin(), right_.end(), 0.0);
  }

  // Solves (I - T) x + p sum(x) = right_ + p total, where p spreads the stationary error evenly over the states. That
  // matrix, unlike I - T, is not singular. False if the iteration stalls.
  bool solve_by_iteration(double* x, double total) {
    cancellation_point();
    Buffer<> right(unknowns_);
    for (Index state = 0; state < states_; ++state) {
      for (Index j = 0; j < nodes_; ++j) {
        right[state * nodes_ + j] = right_[banded_position(state, j)] + total / states_ * grid_.normal[j];
      }
    }
    const auto multiply = [this](const double* in, double* out) {
      send_to_successors(in);
      const double mean = std::accumulate(in, in + unknowns_, 0.0) / states_;
      for (Index top = 0; top < unknowns_; top += nodes_) {
        grid_.forward.apply(&leaving_[top], out + top);
        for (Index j = 0; j < nodes_; ++j) out[top + j] = in[top + j] - out[top + j] + mean * grid_.normal[j];
      }
    };
    return gmres(multiply, right, x);
  }

  // Solves (I - T) x = right_, with sum(x) = total in the place of the last equation, which the others imply.
  void solve_by_elimination(double* x, double total) {
    if (!matrix_) factor_matrix();
    right_.back() = kWeightOfSum * total;
    const std::vector<double> solution = matrix_->solve(right_);
    for (Index state = 0; state < states_; ++state) {
      for (Index j = 0; j < nodes_; ++j) x[state * nodes_ + j] = solution[banded_position(state, j)];
    }
  }

  // Builds and factors I - T, with its last row replaced by that of the sum.
  void factor_matrix() {
    matrix_.emplace(unknowns_);
    const Index last_row = unknowns_ - 1;
    for (Index j = 0; j < nodes_; ++j) {
      take_column(grid_.forward, j);
      for (Index state = 0; state < states_; ++state) {
        const Index from = banded_position(state, j);
        matrix_->add(last_row, from, kWeightOfSum);
        if (from < last_row) matrix_->add(from, from, 1);
        for (Index level = 0; level < levels_; ++level) {
          const double at_level = share(state, level)[j];
          const Index next_state = successor(state, level);
          for (Index i = 0; i < nodes_; ++i) {
            const Index to = banded_position(next_state, i);
            if (after_step_[i] != 0 && to < last_row) matrix_->add(to, from, -after_step_[i] * at_level);
          }
        }
      }
    }
    matrix_->factor();
  }

  const Grid& grid_;
  const Index nodes_;
  const Index states_;
  const Index unknowns_;
  const Index levels_;
  const Index cuts_;
  const bool has_free_cuts_;
  Buffer<> shares_;
  Buffer<> slopes_;
  Buffer<> leaving_;
  std::vector<double> right_;  // the right-hand side in hand
  Buffer<> before_step_;       // the masses of one state
  Buffer<> after_step_;
  std::optional<Elimination> matrix_;  // once it has been needed
};

// The equilibria that have been solved on one grid, for people with the same indices to share.
class EquilibriumCache {
 public:
  // The equilibrium of a person's first period, given her effect a. It stays valid until the next call.
  GridEquilibrium& find_or_solve(const Grid& grid, const Cells& cells, double a) {
    // The key is each state's index, and then the set of cuts. Indices that differ only by rounding get one solution,
    // whoever asks first.
    const Index states = cells.first_states();
    std::vector<double> key(states);
    for (Index state = 0; state < states; ++state) {
      const double index = cells.index[state] + cells.loading[state] * a;
      key[state] = std::round(index * kKeysInUnit) / kKeysInUnit;
    }
    if (cells.is_ordered) key.push_back(cells.first_shared_cut(0));

    const auto known = solved_.find(key);
    if (known != solved_.end()) return known->second;
    const std::size_t doubles_in_each = (states + cells.levels) * states * grid.size;
    if (solved_.size() * doubles_in_each > kMostDoubles) solved_.clear();
    GridEquilibrium equilibrium = EquilibriumEquations(grid, cells, key.data()).solve();
    return solved_.emplace(std::move(key), std::move(equilibrium)).first->second;
  }

 private:
  static constexpr double kKeysInUnit = 0x1p40;         // an index is rounded to about 1e-12
  static constexpr std::size_t kMostDoubles = 1 << 23;  // 64 MB

  std::map<std::vector<double>, GridEquilibrium> solved_;
};

}  // namespace hsd::unseen
