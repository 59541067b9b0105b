// A person's probability as a weighted sum over values of her effect, when her errors are independent.
#pragma once

#include "person.hpp"

namespace hsd::sequence {

// The sum over nodes a of weight(a) prod_t P_t(a), where P_t is row t's probability given the effect, with the
// derivatives of its log. Those are posterior means: averages over the nodes, each counted by its share of the sum.
//
// Nodes come in batches, one to a lane. Call `clear`, then `add` for each batch, then `finish`, and then the rest.
class Mixture {
 public:
  struct Batch {
    Vec a;
    Vec log_value;  // the node's term in the sum is factor exp(log_value)
    Vec factor;
    Vec share;  // its posterior probability, once the sum is finished
  };

  explicit Mixture(const Person& person) : person_(person) {}

  void clear() {
    count_ = 0;
    peak_ = -kInfinity;
  }

  // Adds nodes whose weights are factor exp(exponent). Returns the logs of their terms, without `factor`.
  Vec add(Vec a, Vec exponent, Vec factor) {
    return person_.has_widths ? add_batch<true>(a, exponent, factor) : add_batch<false>(a, exponent, factor);
  }

  // The largest value that `add` has returned.
  double peak() const { return peak_; }

  // Returns the log of the sum, and sets each node's share of it.
  double finish() {
    Vec lane_totals{};
    for (Index b = 0; b < count_; ++b) {
      Batch& nodes = batches_[b];
      nodes.share = nodes.factor * exp(nodes.log_value - peak_);
      lane_totals += nodes.share;
    }
    const double total = sum(lane_totals);
    const double inverse = 1 / total;
    for (Index b = 0; b < count_; ++b) batches_[b].share *= inverse;
    return peak_ + std::log(total);
  }

  // The posterior mean of function(a, mills), where mills[t] is d log P_t / d level_t at the nodes a.
  template <class Function>
  double mean(const Function& function) const {
    Vec total{};
    for (Index b = 0; b < count_; ++b) total = fma(batches_[b].share, function(batches_[b].a, mills(b)), total);
    return sum(total);
  }

  // The posterior mean of d log P_t / d log width_t, for a row of finite width.
  double mean_stretch(Index t) const {
    Vec total{};
    for (Index b = 0; b < count_; ++b) total = fma(batches_[b].share, stretches_[b * person_.size + t], total);
    return sum(total);
  }

  // Writes the derivatives of the log of the sum by the person's indices, and adds those by the loadings to her
  // slots in `d_loading`. scale[t] is d level_t / d index_t.
  void differentiate(const double* scale, double* d_index, double* d_loading) const {
    for (Index t = 0; t < person_.size; ++t) {
      d_index[t] = scale[t] * mean([&](Vec, const Vec* mills) { return mills[t]; });
      d_loading[person_.slot[t]] += scale[t] * mean([&](Vec a, const Vec* mills) { return a * mills[t]; });
    }
  }

  // Writes the derivatives of the log of the sum by the widths of the person's intervals. `width` holds those in the
  // caller's units, which need not be the person's.
  void differentiate_widths(const double* width, double* d_width) const {
    for (Index t = 0; t < person_.size; ++t) {
      if (person_.is_interval(t)) d_width[t] = mean_stretch(t) / width[t];
    }
  }

  Index batch_count() const { return count_; }
  const Batch& batch(Index b) const { return batches_[b]; }

  // Each row's d log P_t / d level_t at the nodes of batch b. For a half-line that is the inverse Mills ratio.
  const Vec* mills(Index b) const { return &mills_[b * person_.size]; }

 private:
  // The product over the rows is kept as mantissa 2^twos exp(exponent), which takes no logarithm for each row.
  template <bool kHasWidths>
  Vec add_batch(Vec a, Vec exponent, Vec factor) {
    constexpr Index kRowsBetweenSplits = 8;  // so few factors cannot underflow the mantissa
    const Index size = person_.size;
    if (Index(batches_.size()) == count_) batches_.resize(2 * count_ + 8);
    if (Index(mills_.size()) < (count_ + 1) * size) mills_.resize(2 * (count_ + 4) * size);
    if (kHasWidths) stretches_.resize(mills_.size());

    Vec* const mills = &mills_[count_ * size];
    Vec mantissa = broadcast(1);
    Vec twos{};
    for (Index t = 0; t < size; ++t) {
      const Vec z = person_.level_at(t, a);
      if (kHasWidths && !person_.is_half_line(t)) {
        const Interval row = normal_interval(z, broadcast(person_.width[t]));
        mills[t] = row.mills;
        stretches_[count_ * size + t] = row.stretch;
        mantissa *= row.part;
        exponent += row.exponent;
      } else if (kHasWidths && person_.slope[t] == 0 && person_.level[t] >= kCertainLevel) {
        mills[t] = Vec{};  // a certain row, such as stands in for a point that was folded into the prior
      } else {
        // With the scaled tail s = Phi(-|z|) exp(z^2 / 2), Phi(z) is s exp(-z^2 / 2) below 0, and 1 less that above.
        const Vec height = gaussian(z);
        const Ratio ratio = scaled_tail(abs(z));
        const Vec tail = ratio.numerator / ratio.denominator;
        const Mask is_negative = z < 0.0;
        const Vec part = select(is_negative, tail, 1.0 - tail * height);
        mills[t] = select(is_negative, broadcast(kInvSqrt2Pi), height * kInvSqrt2Pi) / part;
        mantissa *= part;
        exponent -= select(is_negative, 0.5 * z * z, Vec{});
      }
      if (t % kRowsBetweenSplits == kRowsBetweenSplits - 1) {
        Vec more_twos;
        mantissa = split_exponent(mantissa, more_twos);
        twos += more_twos;
      }
    }

    const Vec log_value = fma(twos, broadcast(kLog2), exponent + log(mantissa));
    batches_[count_] = {a, log_value, factor, Vec{}};
    ++count_;
    peak_ = std::max(peak_, largest(log_value));
    return log_value;
  }

  const Person& person_;
  Buffer<Batch> batches_;
  Buffer<Vec> mills_;      // by batch and row
  Buffer<Vec> stretches_;  // d log P_t / d log width_t, by batch and row
  Index count_ = 0;        // of the batches in use
  double peak_ = -kInfinity;
};

}  // namespace hsd::sequence
