#include "series.hpp"

namespace hsd::sequence {
namespace {

constexpr int kMost = Series::kMaxTerms;
constexpr double kFarCut = 36;  // phi underflows soon after
constexpr double kRounding = 4e-15;

struct Constants {
  Constants() {
    for (int k = 0; k < kMost; ++k) {
      root[k] = std::sqrt(k), inverse_root[k] = k > 0 ? 1 / root[k] : 0;
      reciprocal[kMost + k] = k > 0 ? 1.0 / k : 0, reciprocal[kMost - k] = -reciprocal[kMost + k];
    }
  }
  double root[kMost], inverse_root[kMost], reciprocal[2 * kMost] = {};  // 1 / (j - k) is at kMost + j - k
};
const Constants kConstants;

// Off the diagonal M_jk = phi(c) (p_j h_k - p_k h_j) / (j - k), where p_k = sqrt(k) h_(k-1) is the derivative of h_k.
template <bool kSubtract>
HSD_INLINE void off_diagonal(const Vec* h, const Vec* p, Vec density, const Vec* input, int inputs, Vec* output,
                             int outputs) {
  Vec with_h[kMost], with_p[kMost];
  for (int k = 0; k < inputs; ++k) {
    const Vec scaled = density * input[k];
    with_h[k] = scaled * h[k], with_p[k] = scaled * p[k];
  }
  for (int j = 0; j < outputs; j += 4) {
    Vec sum_h[4] = {}, sum_p[4] = {};
    for (int k = 0; k < inputs; ++k) {
#pragma GCC unroll 4
      for (int u = 0; u < 4; ++u) {
        const Vec reciprocal = broadcast(kConstants.reciprocal[kMost + j + u - k]);
        sum_h[u] = fma(reciprocal, with_h[k], sum_h[u]), sum_p[u] = fma(reciprocal, with_p[k], sum_p[u]);
      }
    }
#pragma GCC unroll 4
    for (int u = 0; u < 4; ++u) {
      const Vec value = p[j + u] * sum_h[u] - h[j + u] * sum_p[u];
      output[j + u] = kSubtract ? output[j + u] - value : value;
    }
  }
}

HSD_INLINE Vec within_range(Vec c) { return min(broadcast(kFarCut), max(broadcast(-kFarCut), c)); }

}  // namespace

// Past so many terms sweeps are quicker. A negative correlation spreads their nodes.
bool Series::read(double centre, double depth) {
  const Index size = person_.size;
  centre_ = centre, fall_ = -std::log(chain_.strongest + 1e-9), lost_ = 0;
  if (depth > fall_ * (size > 1 && chain_.steps[1].r < 0 ? 26 : 17)) return false;
  for (Index t = 0; person_.bounded && t < size; ++t) lost_ += kRounding / person_.width[t];
  if (lost_ > 0 && std::log(2 * lost_) > -depth) return false;
  if (Index(density_.size()) < size) {
    density_.resize(size), scale_.resize(size), futures_.resize(size), top_density_.resize(size);
    kept_.resize(size * kParts * kMost), powers_.resize(size * kMost);
  }
  if (person_.bounded) tops_.resize(2 * density_.size() * kMost);
  return true;
}

bool Series::run(Vec a, Vec depth) {
  terms_ = 4 + 4 * int(std::max(largest(depth) - 3, 0.0) / (4 * fall_));
  const double ratio = terms_ > kMost ? kInfinity : term_ratio(centre_);
  if (!(ratio < 0.85)) return false;
  next_[0] = ratio / (4 * (1 - ratio)), next_[1] = next_[0] * ratio, next_[2] = next_[1] * ratio;
  for (Index t = 0; t < person_.size; ++t) {
    const double r = t == 0 ? 0 : chain_.steps[t].r * person_.sign[t] * person_.sign[t - 1];
    double power = 1;
    for (int k = 0; k < terms_; ++k, power *= r) powers_[t * terms_ + k] = power;
  }
  const Vec twos = forward(a);
  // A sum that has cancelled counts by its size, and is all error.
  const Mask cancelled = mantissa_ < 1e-100;
  mantissa_ = max(broadcast(1e-100), abs(mantissa_)), logp = fma(twos, broadcast(kLog2), log(mantissa_));
  backward();
  error += select(cancelled, broadcast(2), broadcast(lost_));
  return true;
}

// About the ratio of one term to the last where the series ends: r, or more while h_k(c) still grows as c^k / sqrt(k!).
// Infinite if cuts lie so far out that terms cancel, for neighbouring steps then multiply each other's rounding.
double Series::term_ratio(double a) const {
  const double unit = 1 / std::sqrt(terms_);
  double ratio = 0, last = 0, cancellation = 0;
  for (Index t = 0; t < person_.size; ++t) {
    const double z = person_.level[t] + person_.slope[t] * a;
    const double c = std::max({0.0, -z, z - person_.width[t]}), r = std::abs(chain_.steps[t].r);
    cancellation = 0.7 * cancellation + r * c * last + r * r * (c * c + last * last) / 4;
    if (c > 12 || cancellation > 3.5) return kInfinity;
    ratio = std::max(ratio, r * std::max(1.0, (c + 1) * unit) * std::max(1.0, (last + 1) * unit)), last = c;
  }
  return ratio;
}

HSD_INLINE void Series::cut(Index t, const Vec* input, int inputs, Vec* output, int outputs) const {
  off_diagonal<false>(part(t, kHermite), part(t, kLower), density_[t], input, inputs, output, outputs);
  if (bounded(t)) off_diagonal<true>(top(t, kHermite), top(t, kLower), top_density_[t], input, inputs, output, outputs);
  const Vec* const diagonal = part(t, kDiagonal);
  for (int k = 0; k < std::min(inputs, outputs); ++k) output[k] = fma(diagonal[k], input[k], output[k]);
}

// Fills in what `cut` needs. The mass of an interval is a difference of the smaller tails.
template <bool kBounded>
HSD_INLINE void Series::prepare(Index t, Vec z) {
  const Vec c = within_range(-z), density = density_[t] = normal_pdf(c);
  Vec *const h = part(t, kHermite), *const p = part(t, kLower), *const diagonal = part(t, kDiagonal);
  Vec hermite = h[0] = broadcast(1), lower = p[0] = Vec{}, mass;
  [[maybe_unused]] Vec d{}, top_density{}, top_hermite = hermite, top_lower = lower;
  if constexpr (kBounded) {
    d = within_range(person_.width[t] - z), top_density = top_density_[t] = normal_pdf(d);
    top(t, kHermite)[0] = top_hermite, top(t, kLower)[0] = top_lower;
    mass = normal_cdf(min(-c, d)) - normal_cdf(min(-d, c));
  } else {
    mass = normal_cdf(-c);
  }
  diagonal[0] = mass;
  for (int k = 1; k < terms_; ++k) {
    const double inverse = kConstants.inverse_root[k], root = kConstants.root[k];
    const Vec next = fma(c * inverse, hermite, lower * -inverse);
    mass = fma(density * inverse, next * hermite, mass);
    p[k] = lower = hermite * root, h[k] = hermite = next;
    if constexpr (kBounded) {
      const Vec top_next = fma(d * inverse, top_hermite, top_lower * -inverse);
      mass = fma(top_density * -inverse, top_next * top_hermite, mass);
      top(t, kLower)[k] = top_lower = top_hermite * root, top(t, kHermite)[k] = top_hermite = top_next;
    }
    diagonal[k] = mass;
  }
}

// The derivative by an interval's width, from the coefficients that follow it.
HSD_INLINE Vec Series::at_top(Index t, const Vec* ahead, int inputs) const {
  const Vec* const h = top(t, kHermite);
  Vec from_ahead{}, from_before = broadcast(t == 0);
  for (int k = 0; k < inputs; ++k) from_ahead = fma(h[k], ahead[k], from_ahead);
  for (int k = 0; t > 0 && k < terms_; ++k) {
    from_before = fma(part(t - 1, kAfter)[k] * powers_[t * terms_ + k], h[k], from_before);
  }
  return top_density_[t] * from_before * from_ahead;
}

// The probability is mantissa_ times 2 to the power that is returned. Each period is scaled by a power of 2.
Vec Series::forward(Vec a) {
  const Index size = person_.size;
  Vec twos{}, before[kMost];
  before[0] = broadcast(1);
  for (Index t = 0; t < size; ++t) {
    const Vec z = fma(broadcast(person_.slope[t]), a, broadcast(person_.level[t]));
    bounded(t) ? prepare<true>(t, z) : prepare<false>(t, z);
    Vec* const after = part(t, kAfter);
    cut(t, before, t == 0 ? 1 : terms_, after, t + 1 == size ? 4 : terms_);
    Vec exponent;
    split_exponent(abs(after[0]) + 1e-290, exponent);
    twos += exponent, scale_[t] = detail::power_of_two(-exponent);
    if (t + 1 == size) break;
    for (int k = 0; k < terms_; ++k) before[k] = (after[k] *= scale_[t]) * powers_[(t + 1) * terms_ + k];
  }
  mantissa_ = part(size - 1, kAfter)[0] * scale_[size - 1];
  return twos;
}

// M's derivative by the level is phi h h'. At each step the probability is a series in r, whose end shows the error.
void Series::backward() {
  Vec behind[kMost], *ahead = part(person_.size - 1, kAhead);
  ahead[0] = scale_[person_.size - 1] / mantissa_, error = d_rho = Vec{};
  int inputs = 1;
  for (Index t = person_.size - 1;; --t, inputs = terms_) {
    d_width[t] = bounded(t) ? at_top(t, ahead, inputs) : Vec{};
    const Vec* const h = part(t, kHermite);
    Vec from_ahead{}, from_before = broadcast(t == 0);
    for (int k = 0; k < inputs; ++k) from_ahead = fma(h[k], ahead[k], from_ahead);
    if (t > 0) {
      cut(t, ahead, inputs, behind, terms_);
      const Vec* const earlier = part(t - 1, kAfter);
      const double* const powers = &powers_[t * terms_];
      Vec by_r{}, size{};
      ahead = part(t - 1, kAhead), from_before = earlier[0], ahead[0] = behind[0] * scale_[t - 1];
      for (int k = 1; k < terms_; ++k) {
        const Vec term = earlier[k] * behind[k] * powers[k - 1];
        by_r = fma(term, broadcast(k), by_r), size += abs(term);
        if (k >= terms_ - 3) error = fma(abs(term), broadcast(std::abs(powers[1]) * next_[terms_ - 1 - k]), error);
        from_before = fma(earlier[k] * powers[k], h[k], from_before);
        ahead[k] = behind[k] * powers[k] * scale_[t - 1];
      }
      error += (kRounding + lost_) * size;
      d_rho += by_r * (chain_.steps[t].d_r * person_.sign[t] * person_.sign[t - 1]);
    }
    d_level[t] = density_[t] * from_before * from_ahead - d_width[t];
    if (t == 0) return;
  }
}

// The mass on each cut is carried forward to the later ones.
void Series::differentiate_twice(Vec* pairs) {
  const Index size = person_.size;
  const auto dot = [](const Vec* x, const Vec* y, int count) {
    Vec total{};
    for (int k = 0; k < count; ++k) total = fma(x[k], y[k], total);
    return total;
  };
  Vec before[kMost], after[kMost];
  for (Index s = size - 1; s >= 0; --s) {
    const Vec *const h = part(s, kHermite), *const p = part(s, kLower), *const ahead = part(s, kAhead);
    const int inputs = s == 0 ? 1 : terms_, outputs = s + 1 == size ? 1 : terms_;
    before[0] = broadcast(1);
    for (int k = 0; s > 0 && k < terms_; ++k) before[k] = part(s - 1, kAfter)[k] * powers_[s * terms_ + k];
    const Vec past = density_[s] * dot(before, h, inputs), future = dot(ahead, h, outputs);
    futures_[s] = density_[s] * future;
    pairs[s * (s + 3) / 2] = past * (h[1] * future - dot(ahead, p, outputs)) - futures_[s] * dot(before, p, inputs);
    for (int k = 0; k < terms_; ++k) after[k] = past * h[k];
    for (Index t = s + 1; t < size; ++t) {
      for (int k = 0; k < terms_; ++k) before[k] = after[k] * scale_[t - 1] * powers_[t * terms_ + k];
      pairs[t * (t + 1) / 2 + s] = futures_[t] * dot(before, part(t, kHermite), terms_);
      if (t + 1 < size) cut(t, before, terms_, after, terms_);
    }
  }
}

}  // namespace hsd::sequence
