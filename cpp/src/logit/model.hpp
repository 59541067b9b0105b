// The multinomial logit's rows at given effects, as effects/person.hpp asks for them.
//
// State j has the probability a_j b_j / sum_l a_l b_l, with a = exp(index - the row's largest index) and
// b = exp(effect). The first factor belongs to the row and the second to the node, so their meeting needs no
// exponential. The denominators of many rows are multiplied, and need one logarithm.
#pragma once

#include <algorithm>

#include "../effects/person.hpp"
#include "hsd/logit.hpp"

namespace hsd::logit {

using effects::Lanes;
using effects::pair_count;
using effects::pair_of;

template <int J>
class Model {
 public:
  static constexpr int kEffects = J;
  static constexpr int kExtras = 0;

  struct Shift {
    Lanes<J> effect;
    Lanes<J> factor;        // b
    Index rows_in_product;  // how many denominators can be multiplied without overflow
    bool is_extreme;        // b could overflow or hide an underflow in a, so each row takes its own exponentials
  };

  explicit Model(const StateRows& data) : data_(data) {}

  bool read(const effects::Person& person) {
    rows_.resize(person.size());
    log_constant_ = 0;
    for (int slot = 0; slot < kMaxEffectSlots; ++slot) {
      slots_[slot] = {person.begin(slot), person.end(slot), {}};
      for (Index t = person.begin(slot); t < person.end(slot); ++t) {
        if (!read_row(person.row(t), rows_[t])) return false;
        for (int j = 0; j < J; ++j) slots_[slot].visits[j] += rows_[t].is_seen[j];
      }
    }
    for (Index t = 0; t < person.size(); t += kLanes) exponentiate(t, std::min<Index>(kLanes, person.size() - t));
    return true;
  }

  // The sum of the log a of the states that were seen.
  double log_constant() const { return log_constant_; }

  static HSD_INLINE Shift shift(const Lanes<J>& effect) {
    // With effects of size x, a denominator lies between exp(-x) and 8 exp(x). A product must stay within exp(+-700).
    constexpr double kModest = 40;
    constexpr Index kModestRows = 16;
    constexpr double kLarge = 300;
    constexpr Index kLargeRows = 2;

    Shift shifted;
    Vec size{};
    for (int j = 0; j < J; ++j) {
      shifted.effect[j] = effect[j];
      shifted.factor[j] = exp(effect[j]);
      size = max(size, abs(effect[j]));
    }
    shifted.rows_in_product = any(size > kModest) ? kLargeRows : kModestRows;
    shifted.is_extreme = any(size > kLarge);
    return shifted;
  }

  HSD_INLINE Vec log_probability(const Shift& shifted, int slot) const {
    const Slot& rows = slots_[slot];
    if (shifted.is_extreme) return extreme_log_probability(shifted.effect, rows);
    Vec log_numerator{};
    for (int j = 0; j < J; ++j) log_numerator += rows.visits[j] * shifted.effect[j];

    // The product of the denominators is mantissa 2^exponent.
    Vec mantissa = broadcast(1);
    Vec exponent{};
    Index t = rows.begin;
    while (true) {
      const Index end = std::min(t + shifted.rows_in_product, rows.end);
      for (; t < end; ++t) mantissa *= denominator(shifted, rows_[t]);
      if (t == rows.end) break;
      Vec taken_out;
      mantissa = split_exponent(mantissa, taken_out);
      exponent += taken_out;
    }
    return log_numerator - exponent * kLog2 - log(mantissa);
  }

  // The score is y - p, where y marks the state that was seen, and the curvature is p p' - diag(p).
  HSD_INLINE effects::RowTerms<J, 0> differentiate(const Shift& shifted, Index t) const {
    const Row& row = rows_[t];
    Lanes<J> p;
    if (shifted.is_extreme) {
      p = extreme_row(shifted.effect, row).probability;
    } else {
      const Vec inverse = 1 / denominator(shifted, row);
      for (int j = 0; j < J; ++j) p[j] = row.factor[j + 1] * shifted.factor[j] * inverse;
    }
    effects::RowTerms<J, 0> terms;
    for (int j = 0; j < J; ++j) {
      terms.score[j] = row.is_seen[j] - p[j];
      for (int l = 0; l < j; ++l) terms.curvature[pair_of(j, l)] = p[j] * p[l];
      terms.curvature[pair_of(j, j)] = p[j] * p[j] - p[j];
    }
    return terms;
  }

  // A row has poles where two states' effects differ by pi i, so its Fourier transform falls as exp(-pi w) along each
  // such difference. The least ellipsoid around those differences has the matrix 2 I - 2 11' / (J + 1). Many rows in
  // one state tend to exp(-n exp(effect)), whose transform falls only half as fast.
  effects::Vector<pair_count(J)> bandwidth(Index rows, double depth) const {
    constexpr double kPi = 3.141592653589793;
    constexpr double kRowsHalfway = 12;  // between the two rates, as found by trial
    const double slowing = 1 + (rows - 1) / (rows - 1 + kRowsHalfway);
    const double frequency = slowing * depth / kPi;
    effects::Vector<pair_count(J)> band;
    for (int j = 0; j < J; ++j) {
      for (int l = 0; l <= j; ++l) band[pair_of(j, l)] = frequency * frequency * ((j == l ? 2 : 0) - 2.0 / (J + 1));
    }
    return band;
  }

 private:
  struct Row {
    double level[J + 1];   // log a, by state
    double factor[J + 1];  // a
    double is_seen[J];     // y, without the base
  };

  struct Slot {
    Index begin;
    Index end;
    double visits[J];  // the sum of y
  };

  struct ExtremeRow {
    Lanes<J> probability;
    Vec denominator;  // over the exponential of `top`
    Vec top;
  };

  bool read_row(Index number, Row& row) {
    double top = 0;
    for (int j = 0; j < J; ++j) {
      if (!std::isfinite(data_.index[j][number])) return false;
      top = std::max(top, data_.index[j][number]);
    }
    row.level[0] = -top;
    for (int j = 0; j < J; ++j) {
      row.level[j + 1] = data_.index[j][number] - top;
      row.is_seen[j] = data_.state[number] == j + 1;
    }
    log_constant_ += row.level[data_.state[number]];
    return true;
  }

  // Finds the factors of at most a vector of rows.
  void exponentiate(Index first, Index count) {
    for (int state = 0; state <= J; ++state) {
      Vec level;
      for (int k = 0; k < kLanes; ++k) level[k] = rows_[first + std::min<Index>(k, count - 1)].level[state];
      const Vec factor = exp(level);
      for (int k = 0; k < count; ++k) rows_[first + k].factor[state] = factor[k];
    }
  }

  static HSD_INLINE Vec denominator(const Shift& shifted, const Row& row) {
    Vec total = broadcast(row.factor[0]);
    for (int j = 0; j < J; ++j) total += row.factor[j + 1] * shifted.factor[j];
    return total;
  }

  static __attribute__((noinline)) ExtremeRow extreme_row(const Lanes<J>& effect, const Row& row) {
    ExtremeRow result;
    result.top = broadcast(row.level[0]);
    for (int j = 0; j < J; ++j) result.top = max(result.top, row.level[j + 1] + effect[j]);
    result.denominator = exp(row.level[0] - result.top);
    for (int j = 0; j < J; ++j) {
      result.probability[j] = exp(row.level[j + 1] + effect[j] - result.top);
      result.denominator += result.probability[j];
    }
    for (Vec& probability : result.probability) probability /= result.denominator;
    return result;
  }

  __attribute__((noinline)) Vec extreme_log_probability(Lanes<J> effect, const Slot& rows) const {
    Vec total{};
    for (Index t = rows.begin; t < rows.end; ++t) {
      const ExtremeRow row = extreme_row(effect, rows_[t]);
      Vec log_numerator = -row.top;
      for (int j = 0; j < J; ++j) log_numerator += rows_[t].is_seen[j] * effect[j];
      total += log_numerator - log(row.denominator);
    }
    return total;
  }

  const StateRows& data_;
  std::vector<Row> rows_;  // by position
  Slot slots_[kMaxEffectSlots] = {};
  double log_constant_ = 0;
};

}  // namespace hsd::logit
