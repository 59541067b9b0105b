#include "series.hpp"

namespace hsd::sequence {
namespace {

constexpr int kMaxTerms = HermiteSeries::kMaxTerms;
constexpr int kTermGrain = HermiteSeries::kTermGrain;
constexpr double kRounding = 4e-15;  // the relative error of one term

// Roots and reciprocals of small whole numbers. Where a reciprocal would be infinite, it is 0.
struct SmallNumbers {
  SmallNumbers() {
    for (int k = 1; k < kMaxTerms; ++k) {
      root[k] = std::sqrt(k);
      inverse_root[k] = 1 / root[k];
      reciprocal[kMaxTerms + k] = 1.0 / k;
      reciprocal[kMaxTerms - k] = -1.0 / k;
    }
  }

  double root[kMaxTerms] = {};
  double inverse_root[kMaxTerms] = {};
  double reciprocal[2 * kMaxTerms] = {};  // 1 / n is at kMaxTerms + n, for n of either sign
};
const SmallNumbers kNumbers;

// Multiplies `input` by the part of a cut's matrix that is off the diagonal, M_jk = phi (p_j h_k - p_k h_j) / (j - k),
// given h, p and the density phi at the cut. It writes the product to `output`, or with kSubtract takes it from that.
template <bool kSubtract>
HSD_INLINE void times_off_diagonal(const Vec* h, const Vec* p, Vec density, const Vec* input, int inputs, Vec* output,
                                   int outputs) {
  Vec input_h[kMaxTerms];
  Vec input_p[kMaxTerms];
  for (int k = 0; k < inputs; ++k) {
    const Vec scaled = density * input[k];
    input_h[k] = scaled * h[k];
    input_p[k] = scaled * p[k];
  }
  for (int first = 0; first < outputs; first += kTermGrain) {
    Vec sum_h[kTermGrain] = {};
    Vec sum_p[kTermGrain] = {};
    for (int k = 0; k < inputs; ++k) {
#pragma GCC unroll 4
      for (int i = 0; i < kTermGrain; ++i) {
        const Vec reciprocal = broadcast(kNumbers.reciprocal[kMaxTerms + first + i - k]);
        sum_h[i] = fma(reciprocal, input_h[k], sum_h[i]);
        sum_p[i] = fma(reciprocal, input_p[k], sum_p[i]);
      }
    }
#pragma GCC unroll 4
    for (int i = 0; i < kTermGrain; ++i) {
      const int j = first + i;
      const Vec product = p[j] * sum_h[i] - h[j] * sum_p[i];
      output[j] = kSubtract ? output[j] - product : product;
    }
  }
}

// The orthonormal Hermite polynomial h_k at x with its derivative p_k, for one degree k after another, from 0.
struct HermiteRecurrence {
  // Moves on to degree k, by h_k = (x h_(k-1) - p_(k-1)) / sqrt(k). Returns h_k h_(k-1).
  HSD_INLINE Vec advance(int k) {
    const double inverse_root = kNumbers.inverse_root[k];
    const Vec previous = value;
    value = fma(x * inverse_root, previous, slope * -inverse_root);
    slope = previous * kNumbers.root[k];
    return value * previous;
  }

  Vec x;
  Vec value = broadcast(1);
  Vec slope{};
};

}  // namespace

// The series declines a person whose correlation needs too many terms, or whose intervals are too narrow.
bool HermiteSeries::read(double centre, double depth) {
  // Past so many terms MeshFilter is quicker. A negative correlation spreads its nodes.
  constexpr int kQuickTermsIfPositive = 17;
  constexpr int kQuickTermsIfNegative = 26;
  constexpr double kLeastCorrelation = 1e-9;  // keeps the logarithm finite

  const Index size = person_.size;
  centre_ = centre;
  depth_per_term_ = -std::log(chain_.strongest_r + kLeastCorrelation);
  const bool is_negative = size > 1 && chain_.steps[1].r < 0;
  if (depth > depth_per_term_ * (is_negative ? kQuickTermsIfNegative : kQuickTermsIfPositive)) return false;

  interval_rounding_ = 0;
  if (person_.has_widths) {
    for (Index t = 0; t < size; ++t) interval_rounding_ += kRounding / person_.width[t];
    if (std::log(2 * interval_rounding_) > -depth) return false;
  }

  if (Index(density_.size()) < size) {
    density_.resize(size);
    top_density_.resize(size);
    scale_.resize(size);
    cut_weight_.resize(size);
    arrays_.resize(size * kArrays * kMaxTerms);
    powers_.resize(size * kMaxTerms);
  }
  if (person_.has_widths) top_arrays_.resize(2 * density_.size() * kMaxTerms);
  return true;
}

// The deepest lane sets the number of terms for all.
bool HermiteSeries::run(Vec a, Vec depth) {
  constexpr double kFreeDepth = 3;        // the depth that takes no terms
  constexpr double kMaxTermRatio = 0.85;  // terms that fall more slowly are not trusted to show the error
  constexpr double kLeastMantissa = 1e-100;

  const double depth_to_gain = std::max(largest(depth) - kFreeDepth, 0.0);
  terms_ = kTermGrain + kTermGrain * int(depth_to_gain / (kTermGrain * depth_per_term_));
  if (terms_ > kMaxTerms) return false;
  const double ratio = term_ratio(centre_);
  if (!(ratio < kMaxTermRatio)) return false;
  // Each of the last terms predicts the remainder, as that of a geometric series. A quarter of each counts.
  remainder_weights_[0] = ratio / (4 * (1 - ratio));
  for (int n = 1; n < kTermsInEstimate; ++n) remainder_weights_[n] = remainder_weights_[n - 1] * ratio;

  fill_powers();
  const Vec twos = forward(a);
  // A sum that has cancelled counts by its size, and is all error.
  const Mask has_cancelled = mantissa_ < kLeastMantissa;
  mantissa_ = max(broadcast(kLeastMantissa), abs(mantissa_));
  logp = fma(twos, broadcast(kLog2), log(mantissa_));
  backward();
  error += select(has_cancelled, broadcast(2), broadcast(interval_rounding_));
  return true;
}

// About the ratio of a term to the one before where the series ends, given the effect a: r, or more while h_k(c) still
// grows as c^k / sqrt(k!). Infinite if cuts lie so far out that terms cancel, for neighbouring steps then multiply each
// other's rounding.
double HermiteSeries::term_ratio(double a) const {
  constexpr double kFarthestCut = 12;
  constexpr double kMaxCancellation = 3.5;
  constexpr double kCarriedShare = 0.7;  // of the cancellation at one step, which counts at the next too

  const double inverse_root = 1 / std::sqrt(terms_);
  double ratio = 0;
  double cancellation = 0;
  double last_c = 0;
  for (Index t = 0; t < person_.size; ++t) {
    const double c = person_.distance_to_interval(t, a);
    const double r = std::abs(chain_.steps[t].r);
    cancellation = kCarriedShare * cancellation + r * c * last_c + r * r * (c * c + last_c * last_c) / 4;
    if (c > kFarthestCut || cancellation > kMaxCancellation) return kInfinity;
    const double growth = std::max(1.0, (c + 1) * inverse_root);
    const double last_growth = std::max(1.0, (last_c + 1) * inverse_root);
    ratio = std::max(ratio, r * growth * last_growth);
    last_c = c;
  }
  return ratio;
}

void HermiteSeries::fill_powers() {
  for (Index t = 0; t < person_.size; ++t) {
    const double r = t == 0 ? 0 : chain_.steps[t].r * person_.sign[t] * person_.sign[t - 1];
    double power = 1;
    for (int k = 0; k < terms_; ++k) {
      powers_[t * terms_ + k] = power;
      power *= r;
    }
  }
}

// Stores what defines row t's matrix M, given the row's mean z: the density and the polynomials at its cut, those at
// its top if it is an interval, and the diagonal.
template <bool kIsInterval>
HSD_INLINE void HermiteSeries::fill_matrix(Index t, Vec z) {
  Vec* const values = array(t, kValues);
  Vec* const slopes = array(t, kSlopes);
  Vec* const diagonal = array(t, kDiagonal);
  HermiteRecurrence cut{clamp_for_density(-z)};
  const Vec density = normal_pdf(cut.x);
  density_[t] = density;
  values[0] = cut.value;
  slopes[0] = cut.slope;

  [[maybe_unused]] HermiteRecurrence top{};
  [[maybe_unused]] Vec top_density{};
  Vec mass;
  if constexpr (kIsInterval) {
    top.x = clamp_for_density(person_.width[t] - z);
    top_density = normal_pdf(top.x);
    top_density_[t] = top_density;
    top_array(t, kValues)[0] = top.value;
    top_array(t, kSlopes)[0] = top.slope;
    mass = normal_cdf(min(-cut.x, top.x)) - normal_cdf(min(-top.x, cut.x));  // a difference of the smaller tails
  } else {
    mass = normal_cdf(-cut.x);
  }
  diagonal[0] = mass;

  for (int k = 1; k < terms_; ++k) {
    const double inverse_root = kNumbers.inverse_root[k];
    mass = fma(density * inverse_root, cut.advance(k), mass);
    values[k] = cut.value;
    slopes[k] = cut.slope;
    if constexpr (kIsInterval) {
      mass = fma(top_density * -inverse_root, top.advance(k), mass);
      top_array(t, kValues)[k] = top.value;
      top_array(t, kSlopes)[k] = top.slope;
    }
    diagonal[k] = mass;
  }
}

// Writes the first `outputs` elements of row t's matrix M times a vector that is 0 beyond its first `inputs`. M is
// symmetric, so this serves both passes.
HSD_INLINE void HermiteSeries::times_matrix(Index t, const Vec* input, int inputs, Vec* output, int outputs) const {
  times_off_diagonal<false>(array(t, kValues), array(t, kSlopes), density_[t], input, inputs, output, outputs);
  if (!person_.is_half_line(t)) {
    times_off_diagonal<true>(top_array(t, kValues), top_array(t, kSlopes), top_density_[t], input, inputs, output,
                             outputs);
  }
  const Vec* const diagonal = array(t, kDiagonal);
  for (int k = 0; k < std::min(inputs, outputs); ++k) output[k] = fma(diagonal[k], input[k], output[k]);
}

// Runs the filter through all rows. The probability is mantissa_ times 2 to the power that is returned.
Vec HermiteSeries::forward(Vec a) {
  const Index last = person_.size - 1;
  Vec twos{};
  Vec predicted[kMaxTerms];  // the coefficients just before a row's bounds
  predicted[0] = broadcast(1);
  for (Index t = 0; t <= last; ++t) {
    const Vec z = person_.level_at(t, a);
    if (person_.is_half_line(t)) {
      fill_matrix<false>(t, z);
    } else {
      fill_matrix<true>(t, z);
    }
    // Before the first row only c_0 differs from 0, and after the last only c_0 is wanted.
    Vec* const filtered = array(t, kFiltered);
    times_matrix(t, predicted, t == 0 ? 1 : terms_, filtered, t == last ? kTermGrain : terms_);
    const Vec exponent = binary_exponent(filtered[0]);
    const Vec scale = detail::power_of_two(-exponent);
    twos += exponent;
    scale_[t] = scale;
    if (t == last) break;

    const double* const power = powers(t + 1);
    for (int k = 0; k < terms_; ++k) {
      filtered[k] *= scale;
      predicted[k] = filtered[k] * power[k];
    }
  }
  mantissa_ = array(last, kFiltered)[0] * scale_[last];
  return twos;
}

// The posterior density of the error at the top of row t's interval, which is d log P / d width. The row's kFuture has
// `inputs` terms.
HSD_INLINE Vec HermiteSeries::density_at_top(Index t, int inputs) const {
  const Vec* const h = top_array(t, kValues);
  const Vec future = dot(h, array(t, kFuture), inputs);
  if (t == 0) return top_density_[t] * future;
  const Vec* const filtered = array(t - 1, kFiltered);
  Vec past{};
  for (int k = 0; k < terms_; ++k) past = fma(filtered[k] * powers(t)[k], h[k], past);
  return top_density_[t] * past * future;
}

// Carries kFuture, which has `inputs` terms, from row t to row t - 1. Returns the series of the past at row t's cut.
//
// At this step the probability, in units of itself, is the series sum_k filtered_k r^k (M future)_k. Its derivative
// adds to `d_rho`, and its last terms and its rounding add to `error`.
HSD_INLINE Vec HermiteSeries::step_back(Index t, int inputs) {
  Vec pulled[kMaxTerms];  // M future
  pulled[0] = Vec{};      // GCC cannot see that there is always a term
  times_matrix(t, array(t, kFuture), inputs, pulled, terms_);
  const Vec* const h = array(t, kValues);
  const Vec* const filtered = array(t - 1, kFiltered);
  const double* const power = powers(t);
  const double r_size = std::abs(power[1]);
  Vec* const earlier_future = array(t - 1, kFuture);

  Vec past = filtered[0];
  Vec by_r{};
  Vec sum_of_sizes{};
  earlier_future[0] = pulled[0] * scale_[t - 1];
  for (int k = 1; k < terms_; ++k) {
    const Vec term_over_r = filtered[k] * pulled[k] * power[k - 1];
    by_r = fma(term_over_r, broadcast(k), by_r);
    sum_of_sizes += abs(term_over_r);
    const int from_end = terms_ - 1 - k;
    if (from_end < kTermsInEstimate) {
      error = fma(abs(term_over_r), broadcast(r_size * remainder_weights_[from_end]), error);
    }
    past = fma(filtered[k] * power[k], h[k], past);
    earlier_future[k] = pulled[k] * power[k] * scale_[t - 1];
  }
  error += (kRounding + interval_rounding_) * sum_of_sizes;
  d_rho += by_r * (chain_.steps[t].d_r * person_.sign[t] * person_.sign[t - 1]);
  return past;
}

// Sets the derivatives and the error. The derivative of M_jk by a row's level is phi h_j h_k at its cut, less the same
// at its top. So that of log P is phi times the series of the past and of the future there.
void HermiteSeries::backward() {
  const Index last = person_.size - 1;
  array(last, kFuture)[0] = scale_[last] / mantissa_;
  error = Vec{};
  d_rho = Vec{};
  for (Index t = last; t >= 0; --t) {
    const int inputs = t == last ? 1 : terms_;
    d_width[t] = person_.is_half_line(t) ? Vec{} : density_at_top(t, inputs);
    const Vec future = dot(array(t, kValues), array(t, kFuture), inputs);
    const Vec past = t == 0 ? broadcast(1) : step_back(t, inputs);
    d_level[t] = density_[t] * past * future - d_width[t];
  }
}

// The second derivative by two rows' levels is the joint density at both cuts, so the mass on each cut is carried
// forward to the later ones. That by one level twice is minus the slope of the posterior density at its cut.
void HermiteSeries::differentiate_twice(Vec* pairs) {
  const Index last = person_.size - 1;
  Vec predicted[kMaxTerms];
  Vec filtered[kMaxTerms];
  for (Index s = last; s >= 0; --s) {
    const int past_terms = s == 0 ? 1 : terms_;
    const int future_terms = s == last ? 1 : terms_;
    predicted[0] = broadcast(1);
    if (s > 0) {
      for (int k = 0; k < terms_; ++k) predicted[k] = array(s - 1, kFiltered)[k] * powers(s)[k];
    }

    // The posterior density is phi times the past's series times the future's, and phi' = -c phi, with c = h_1.
    const Vec* const h = array(s, kValues);
    const Vec* const p = array(s, kSlopes);
    const Vec mass_on_cut = density_[s] * dot(predicted, h, past_terms);
    const Vec past_slope = dot(predicted, p, past_terms);
    const Vec future = dot(array(s, kFuture), h, future_terms);
    const Vec future_slope = dot(array(s, kFuture), p, future_terms);
    cut_weight_[s] = density_[s] * future;
    pairs[pair_place(s, s)] = mass_on_cut * (h[1] * future - future_slope) - cut_weight_[s] * past_slope;

    for (int k = 0; k < terms_; ++k) filtered[k] = mass_on_cut * h[k];
    for (Index t = s + 1; t <= last; ++t) {
      for (int k = 0; k < terms_; ++k) predicted[k] = filtered[k] * scale_[t - 1] * powers(t)[k];
      pairs[pair_place(s, t)] = cut_weight_[t] * dot(predicted, array(t, kValues), terms_);
      if (t < last) times_matrix(t, predicted, terms_, filtered, terms_);
    }
  }
}

}  // namespace hsd::sequence
