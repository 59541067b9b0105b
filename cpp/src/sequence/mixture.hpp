// A weighted sum over values of a of products of a person's rows, with its derivatives. Nodes lie in lanes.
#pragma once

#include "person.hpp"

namespace hsd::sequence {

class Mixture {
 public:
  explicit Mixture(const Person& person) : person_(person) {}

  void clear() { count_ = 0, peak_ = -kInfinity; }

  // Adds nodes whose weights are factor exp(exponent). Returns the log of the integrand there, without `factor`.
  Vec add(Vec a, Vec exponent, Vec factor) {
    return person_.bounded ? add_rows<true>(a, exponent, factor) : add_rows<false>(a, exponent, factor);
  }

  double peak() const { return peak_; }

  // Returns the log of the sum, and turns the weights into posterior probabilities.
  double finish() {
    Vec total{};
    for (Index v = 0; v < count_; ++v) total += nodes_[v].share = nodes_[v].factor * exp(nodes_[v].logarithm - peak_);
    const double whole = sum(total), inverse = 1 / whole;
    for (Index v = 0; v < count_; ++v) nodes_[v].share *= inverse;
    return peak_ + std::log(whole);
  }

  // The posterior mean of f(a, the Mills ratios of the rows).
  template <class Function>
  double mean(const Function& f) const {
    Vec total{};
    for (Index v = 0; v < count_; ++v) total = fma(nodes_[v].share, f(nodes_[v].a, mills(v)), total);
    return sum(total);
  }

  // Writes the derivatives by the index and adds those by the loadings. scale[t] is d level_t / d index_t.
  void differentiate(const double* scale, double* d_index, double* d_loading) const {
    for (Index t = 0; t < person_.size; ++t) {
      d_index[t] = scale[t] * mean([&](Vec, const Vec* mills) { return mills[t]; });
      d_loading[person_.slot[t]] += scale[t] * mean([&](Vec a, const Vec* mills) { return a * mills[t]; });
    }
  }

  // The posterior mean of d log P / d log width_t, for a finite width.
  double stretch(Index t) const {
    Vec total{};
    for (Index v = 0; v < count_; ++v) total = fma(nodes_[v].share, stretches_[v * person_.size + t], total);
    return sum(total);
  }

  // Writes the derivatives by the widths that are neither 0 nor infinite. `width` is in the caller's units.
  void differentiate_widths(const double* width, double* d_width) const {
    for (Index t = 0; t < person_.size; ++t) {
      if (person_.width[t] > 0 && person_.width[t] < kInfinity) d_width[t] = stretch(t) / width[t];
    }
  }

  Vec argument(Index t, Vec a) const { return fma(broadcast(person_.slope[t]), a, broadcast(person_.level[t])); }

  struct Nodes {
    Vec a, logarithm, factor, share;
  };
  Index count() const { return count_; }
  const Nodes& nodes(Index v) const { return nodes_[v]; }
  const Vec* mills(Index v) const { return &mills_[v * person_.size]; }

 private:
  template <bool kBounded>
  Vec add_rows(Vec a, Vec exponent, Vec factor) {
    const Index size = person_.size;
    if (static_cast<Index>(nodes_.size()) == count_) nodes_.resize(2 * count_ + 8);
    if (static_cast<Index>(mills_.size()) < (count_ + 1) * size) mills_.resize(2 * (count_ + 4) * size);
    if (kBounded) stretches_.resize(mills_.size());
    Vec* const mills = &mills_[count_ * size];
    // The product is kept as mantissa 2^twos exp(exponent), which takes no logarithm for each row.
    Vec mantissa = broadcast(1), twos{};
    for (Index t = 0; t < size; ++t) {
      const Vec z = argument(t, a);
      if (kBounded && person_.width[t] < kInfinity) {
        const Interval row = normal_interval(z, broadcast(person_.width[t]));
        mills[t] = row.mills, stretches_[count_ * size + t] = row.stretch;
        mantissa *= row.part, exponent += row.exponent;
      } else if (kBounded && person_.slope[t] == 0 && person_.level[t] >= 100) {  // certain, as folded points are
        mills[t] = Vec{};
      } else {
        const Vec density = gaussian(z);
        const Ratio tail = scaled_tail(abs(z));
        const Mask left = z < 0.0;
        const Vec scaled = tail.numerator / tail.denominator, part = select(left, scaled, 1.0 - scaled * density);
        mills[t] = select(left, broadcast(kInvSqrt2Pi), density * kInvSqrt2Pi) / part;
        mantissa *= part;
        exponent -= select(left, 0.5 * z * z, Vec{});
      }
      if (t % 8 == 7) {
        Vec more;
        mantissa = split_exponent(mantissa, more), twos += more;
      }
    }
    const Vec logarithm = fma(twos, broadcast(kLog2), exponent + log(mantissa));
    nodes_[count_++] = {a, logarithm, factor, Vec{}};
    peak_ = std::max(peak_, largest(logarithm));
    return logarithm;
  }

  const Person& person_;
  Buffer<Nodes> nodes_;
  Buffer<Vec> mills_, stretches_;
  Index count_ = 0;
  double peak_ = -kInfinity;
};

}  // namespace hsd::sequence
