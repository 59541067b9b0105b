// A person's probability and its derivatives, summed over values of her effect, and their way into the results.
#pragma once

#include <type_traits>

#include "cells.hpp"

namespace hsd::unseen {

// Sums over nodes, which are values of the effect a. All are in units of exp(log_unit), so that none underflows.
// `Number` is a double, or a Vec with a node in each lane.
template <class Number>
class Sums {
 public:
  // Sets every sum to 0, with room for this person's cells and cuts.
  void clear(const Cells& cells) {
    log_unit = -kInfinity;
    cuts_begin_ = kScalars + kSumsOfCell * cells.size;
    variances_begin_ = cuts_begin_ + cells.cut_count;
    const bool sums_variances = cells.variance != nullptr && !cells.is_standardised;
    values_.assign(variances_begin_ + (sums_variances ? cells.size : 0), Number{});
  }

  // Gives a person a log probability of NaN or minus infinity, and derivatives of 0.
  void fail(const Cells& cells, double logp) {
    clear(cells);
    log_unit = logp;
  }

  // Raises the unit, if need be, so that a node with this log of the integrand cannot overflow.
  void make_room_for(double log_integrand) {
    constexpr double kHeadroom = 8;  // in logs, so that the unit seldom has to change
    if (log_integrand <= log_unit) return;
    const double shrink = std::exp(log_unit - log_integrand - kHeadroom);
    for (Number& value : values_) value *= shrink;
    log_unit = log_integrand + kHeadroom;
  }

  // The sum of the integrand.
  Number& total() { return values_[kTotal]; }
  // The sum of the integrand with every other node negated, which measures the error of a trapezoid rule.
  Number& alternating() { return values_[kAlternating]; }
  // The sum of the sizes of the terms in which a grid's errors at the cuts enter the total.
  Number& sensitivity() { return values_[kSensitivity]; }

  // The derivatives of the total. Cut k is counted among the cuts in use, as by Cells::first_cut.
  Number& by_rho() { return values_[kByRho]; }
  Number& by_loading(Index cell) { return values_[position(cell, kByLoading)]; }
  Number& by_cut(Index k) { return values_[cuts_begin_ + k]; }
  Number& by_variance(Index cell) { return values_[variances_begin_ + cell]; }

  // Adds, for the node a, the integrand's derivative by a cell's index, and the integrand's part that is due to
  // paths through that cell.
  void add_cell(Index cell, Number a, Number by_index, Number share) {
    Number* const of_cell = &values_[position(cell, kByIndex)];
    of_cell[kByIndex] += by_index;
    of_cell[kByLoading] += a * by_index;
    of_cell[kShare] += share;
  }

  // A sum as one number, over all lanes.
  static double collapsed(Number value) {
    if constexpr (std::is_same_v<Number, double>) {
      return value;
    } else {
      return sum(value);
    }
  }

  // Writes the person's log probability, its derivatives, and the shares of her cells.
  void write(const Cells& cells, Index slots, const CellResults& results) const {
    const double total = at(kTotal);
    const double inverse = total > 0 ? 1 / total : 0;
    results.sequence.logp[cells.number] = log_probability(total);

    double* const d_loading = results.sequence.d_loading + cells.number * slots;
    std::fill_n(d_loading, slots, 0.0);
    for (Index cell = 0; cell < cells.size; ++cell) {
      const double weight = cells.is_standardised ? inverse / std::sqrt(cells.variance[cell]) : inverse;
      results.sequence.d_index[cells.top + cell] = at(position(cell, kByIndex)) * weight;
      d_loading[cells.slot[cell]] += at(position(cell, kByLoading)) * weight;
      results.share[cells.top + cell] = at(position(cell, kShare)) * inverse;
    }
    if (cells.is_ordered) write_cuts(cells, inverse, results.d_cuts + cells.number * cells.shared_cut_count);
    if (cells.variance != nullptr) write_variances(cells, inverse, results.d_variance + cells.top);
  }

  double log_unit = 0;

 private:
  // The values lie in this order: the scalars, the sums of each cell, those of the cuts, and those of the variances.
  enum Scalar { kTotal, kAlternating, kByRho, kSensitivity, kScalars };
  enum OfCell { kByIndex, kByLoading, kShare, kSumsOfCell };

  static Index position(Index cell, OfCell which) { return kScalars + kSumsOfCell * cell + which; }

  double at(Index k) const { return collapsed(values_[k]); }

  double log_probability(double total) const {
    if (std::isnan(log_unit)) return NAN;
    return total > 0 ? log_unit + std::log(total) : -kInfinity;
  }

  // Writes the derivatives of log P by the shared cuts. `inverse` is 1 over the total.
  void write_cuts(const Cells& cells, double inverse, double* d_cuts) const {
    if (!cells.is_standardised) {
      for (Index k = 0; k < cells.cut_count; ++k) d_cuts[k] = at(cuts_begin_ + k) * inverse;
      return;
    }
    std::fill_n(d_cuts, cells.shared_cut_count, 0.0);
    for (Index cell = 0; cell < cells.size; ++cell) {
      const double weight = inverse / std::sqrt(cells.variance[cell]);
      for (Index k = 0; k < cells.levels - 1; ++k) {
        d_cuts[cells.first_shared_cut(cell) + k] += at(cuts_begin_ + cells.first_cut(cell) + k) * weight;
      }
    }
  }

  // Writes the derivatives of log P by each cell's variance, or 0 in equilibrium. `inverse` is 1 over the total.
  void write_variances(const Cells& cells, double inverse, double* d_variance) const {
    std::fill_n(d_variance, cells.size, 0.0);
    if (!(inverse > 0)) return;
    const Index cells_in_equilibrium = cells.is_stationary ? cells.first_states() : 0;
    for (Index cell = cells_in_equilibrium; cell < cells.size; ++cell) {
      const double slope = cells.is_standardised ? by_standardised_variance(cells, cell) : at(variances_begin_ + cell);
      d_variance[cell] = inverse * slope;
    }
  }

  // The derivative of the total by the variance v of a standardised cell. That enters only through the cell's index,
  // loading and cuts, each of which is some q = q0 / sqrt(v). So d/dv is -sum(q d/dq) / (2 v).
  double by_standardised_variance(const Cells& cells, Index cell) const {
    const double by_index = at(position(cell, kByIndex));
    const double by_loading = at(position(cell, kByLoading));
    double by_scale = cells.index[cell] * by_index + cells.loading[cell] * by_loading;
    if (cells.is_ordered) {
      for (Index k = 0; k < cells.levels - 1; ++k) {
        by_scale += cells.cuts(cell)[k] * at(cuts_begin_ + cells.first_cut(cell) + k);
      }
    }
    return -by_scale / (2 * cells.variance[cell]);
  }

  Index cuts_begin_ = 0;
  Index variances_begin_ = 0;
  Buffer<Number> values_;
};

}  // namespace hsd::unseen
