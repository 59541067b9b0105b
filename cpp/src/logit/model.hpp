// The multinomial logit's rows at given effects, as effects/person.hpp asks for them.
//
// State j has the probability a_j b_j / sum_l a_l b_l, with a = exp(index - the row's largest index) and
// b = exp(effect). The first factor belongs to the row and the second to the node, so their meeting needs no
// exponential. The denominators of many rows are multiplied, and need one logarithm.
#pragma once

#include <algorithm>

#include "../effects/person.hpp"
#include "../sequence/numerics.hpp"
#include "hsd/logit.hpp"
#include "odds.hpp"

namespace hsd::logit {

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
    const Index length = padded(person.size() * kStates);
    level_.resize(length);
    factor_.resize(length);
    is_seen_.resize(person.size() * J);
    log_constant_ = 0;
    for (int slot = 0; slot < kMaxEffectSlots; ++slot) {
      slots_[slot] = {person.begin(slot), person.end(slot), {}};
      for (Index t = person.begin(slot); t < person.end(slot); ++t) {
        if (!read_row(person.row(t), t, slots_[slot])) return false;
      }
    }
    for (Index at = 0; at < length; at += kLanes) store(&factor_[at], exp(load(&level_[at])));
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
    if (__builtin_expect(shifted.is_extreme, false)) return extreme_log_probability(shifted.effect, rows);
    Vec log_numerator{};
    for (int j = 0; j < J; ++j) log_numerator += rows.visits[j] * shifted.effect[j];

    // The product of the denominators is mantissa 2^exponent.
    Vec mantissa = broadcast(1);
    Vec exponent{};
    Index t = rows.begin;
    while (true) {
      const Index end = std::min(t + shifted.rows_in_product, rows.end);
      for (; t < end; ++t) mantissa *= denominator(shifted, t);
      if (t == rows.end) break;
      Vec taken_out;
      mantissa = split_exponent(mantissa, taken_out);
      exponent += taken_out;
    }
    return log_numerator - exponent * kLog2 - log(mantissa);
  }

  // The score is y - p, where y marks the state that was seen, and the curvature is p p' - diag(p).
  HSD_INLINE effects::RowTerms<J, 0> differentiate(const Shift& shifted, Index t) const {
    Lanes<J> p;
    if (__builtin_expect(shifted.is_extreme, false)) {
      // Inline, because a call in a loop over nodes would push that loop's sums out of the registers.
      const Lanes<kStates> chance = chances_of<kStates>(odds_of<kStates>(utilities(shifted.effect, t)).factor);
      for (int j = 0; j < J; ++j) p[j] = chance[j + 1];
    } else {
      const Vec inverse = 1 / denominator(shifted, t);
      for (int j = 0; j < J; ++j) p[j] = factor_[t * kStates + j + 1] * shifted.factor[j] * inverse;
    }
    effects::RowTerms<J, 0> terms;
    for (int j = 0; j < J; ++j) {
      terms.score[j] = is_seen_[t * J + j] - p[j];
      for (int l = 0; l < j; ++l) terms.curvature[pair_of(j, l)] = p[j] * p[l];
      terms.curvature[pair_of(j, j)] = p[j] * p[j] - p[j];
    }
    return terms;
  }

  static double steepness(int) { return 1; }

  // A row has poles where two states' effects differ by pi i, so its Fourier transform falls as exp(-pi w) along each
  // such difference. The least ellipsoid around those differences has the matrix 2 I - 2 11' / (J + 1). Many rows in
  // one state tend to exp(-n exp(effect)), whose transform falls only half as fast.
  effects::Vector<pair_count(J)> bandwidth(int slot, double depth) const {
    constexpr double kRowsHalfway = 12;  // between the two rates, as found by trial
    const Index rows = slots_[slot].end - slots_[slot].begin;
    const double slowing = 1 + (rows - 1) / (rows - 1 + kRowsHalfway);
    const double frequency = slowing * depth / sequence::kPi;
    effects::Vector<pair_count(J)> band;
    for (int j = 0; j < J; ++j) {
      for (int l = 0; l <= j; ++l) band[pair_of(j, l)] = frequency * frequency * ((j == l ? 2 : 0) - 2.0 / (J + 1));
    }
    return band;
  }

 private:
  static constexpr int kStates = J + 1;

  struct Slot {
    Index begin;
    Index end;
    double visits[J];  // the sum of y
  };

  // Puts a row at position t. False if one of its indices is not finite.
  bool read_row(Index row, Index t, Slot& slot) {
    double top = 0;
    for (int j = 0; j < J; ++j) {
      if (!std::isfinite(data_.index[j][row])) return false;
      top = std::max(top, data_.index[j][row]);
    }
    double* const level = &level_[t * kStates];
    level[0] = -top;
    for (int j = 0; j < J; ++j) {
      const double is_seen = data_.state[row] == j + 1;
      level[j + 1] = data_.index[j][row] - top;
      is_seen_[t * J + j] = is_seen;
      slot.visits[j] += is_seen;
    }
    log_constant_ += level[data_.state[row]];
    return true;
  }

  HSD_INLINE Vec denominator(const Shift& shifted, Index t) const {
    const double* const factor = &factor_[t * kStates];
    Vec total = broadcast(factor[0]);
    for (int j = 0; j < J; ++j) total += factor[j + 1] * shifted.factor[j];
    return total;
  }

  // Each state's log a plus its effect, in the row at position t.
  HSD_INLINE Lanes<kStates> utilities(const Lanes<J>& effect, Index t) const {
    const double* const level = &level_[t * kStates];
    Lanes<kStates> utility;
    utility[0] = broadcast(level[0]);
    for (int j = 0; j < J; ++j) utility[j + 1] = level[j + 1] + effect[j];
    return utility;
  }

  __attribute__((noinline)) Vec extreme_log_probability(const Lanes<J>& effect, const Slot& rows) const {
    Vec total{};
    for (Index t = rows.begin; t < rows.end; ++t) {
      const Lanes<kStates> utility = utilities(effect, t);
      Vec log_numerator = -top_of<kStates>(utility);
      for (int j = 0; j < J; ++j) log_numerator += is_seen_[t * J + j] * effect[j];
      total += log_numerator - log(total_of<kStates>(odds_of<kStates>(utility).factor));
    }
    return total;
  }

  const StateRows& data_;
  Buffer<> level_;               // log a, by position and state
  Buffer<> factor_;              // a, likewise
  std::vector<double> is_seen_;  // y, by position and state but the base
  Slot slots_[kMaxEffectSlots] = {};
  double log_constant_ = 0;
};

}  // namespace hsd::logit
