#include "tetrachoric.hpp"

namespace hsd::moving {
namespace {

constexpr int kTermGrain = Tetrachoric::kTermGrain;
constexpr double kCertainMargin = 1.5;  // on the level at which one row fails too seldom to matter

// Multiplies by a Hankel matrix: output_j is the sum over k of d_(j+k) input_k. Each count is 1 or a multiple of 4.
HSD_INLINE void times_hankel(const Vec* d, const Vec* input, int inputs, Vec* output, int outputs) {
  if (inputs == 1) {
    for (int j = 0; j < outputs; ++j) output[j] = d[j] * input[0];
    return;
  }
  // Even and odd k have separate sums, which hides the latency of an FMA.
  if (outputs == 1) {
    Vec even{};
    Vec odd{};
    for (int k = 0; k < inputs; k += 2) {
      even = fma(d[k], input[k], even);
      odd = fma(d[k + 1], input[k + 1], odd);
    }
    output[0] = even + odd;
    return;
  }
  for (int j = 0; j < outputs; j += kTermGrain) {
    Vec sums[2][kTermGrain] = {};
    for (int k = 0; k < inputs; k += kTermGrain) {
#pragma GCC unroll 16
      for (int n = 0; n < kTermGrain * kTermGrain; ++n) {
        const int column = n / kTermGrain;
        const int row = n % kTermGrain;
        Vec& total = sums[column % 2][row];
        total = fma(d[j + k + row + column], input[k + column], total);
      }
    }
#pragma GCC unroll 4
    for (int row = 0; row < kTermGrain; ++row) output[j + row] = sums[0][row] + sums[1][row];
  }
}

// Writes phi(z) and its derivatives, `count` values in all, by phi^(n) = -z phi^(n-1) - (n - 1) phi^(n-2).
HSD_INLINE void density_derivatives(Vec z, Vec* d, int count) {
  Vec current = normal_pdf(z);
  Vec previous{};
  Vec one_less_n{};
  d[0] = current;
  for (int n = 1; n < count; ++n) {
    const Vec next = fma(-z, current, one_less_n * previous);
    previous = current;
    current = next;
    d[n] = next;
    one_less_n -= 1.0;
  }
}

}  // namespace

Tetrachoric::Tetrachoric(const Person& person, const Band& band, double depth)
    : person_(person), band_(band), depth_(depth), certain_level_(std::sqrt(2 * depth) + kCertainMargin) {
  double weight = 1;
  for (int k = 0; k < kMaxTerms; ++k) {
    weights_of_r_[k] = weight;
    weights_of_minus_r_[k] = k % 2 == 1 ? -weight : weight;
    weight *= band.r / (k + 1);
  }
}

// Predicts the number of terms, and tries again with more for as long as the estimated error is too large.
bool Tetrachoric::integrate(LogProbability& result) {
  constexpr int kMaxTermsWithoutEffect = 28;  // all lanes then do the same work, so Fourier wins sooner
  constexpr double kFreeDepth = 3;            // the depth that takes no terms
  constexpr double kLeastCorrelation = 1e-9;  // keeps the logarithm finite
  constexpr double kRounding = 1e-15;         // of one term
  constexpr double kFarthestInterval = 12;    // from a row's mean at the peak, in standard deviations
  constexpr double kTailShift = 0.5;          // allows for an error that lies somewhat beyond its cut
  constexpr double kTermsPerGrowth = 1.25;    // takes the series past its largest term

  const int max_terms = band_.has_effect() ? kMaxTerms : kMaxTermsWithoutEffect;
  const double depth_per_term = -std::log(band_.canonical + kLeastCorrelation);
  double wanted_terms = std::max(depth_ - kFreeDepth, 0.0) / depth_per_term;
  if (wanted_terms >= max_terms) return false;

  // An interval is a difference, which magnifies rounding the more the narrower it is.
  rounding_ = kRounding;
  for (Index t = 0; t < person_.size; ++t) {
    if (person_.is_interval(t)) rounding_ += kRounding / person_.width[t];
  }
  const double centre = band_.has_effect() ? person_.independent_peak() : 0;
  const double tail = farthest_interval(centre);
  if (tail > kFarthestInterval || std::log(2 * rounding_) > -depth_) return false;

  // A row in the tail moves its neighbour's mean by `pull`. If the neighbour is nearly certain at a level z, its terms
  // phi(z) (z pull)^k / k! start small and grow up to k = z pull, which would pass for convergence.
  const double pull = band_.canonical * (tail + kTailShift);
  const double growth = pull * (pull + std::sqrt(2 * depth_));
  wanted_terms = std::max(wanted_terms, kTermsPerGrowth * growth);
  while (wanted_terms < max_terms) {
    terms_ = kTermGrain + kTermGrain * int(wanted_terms / kTermGrain);
    const double term_ratio = std::max(band_.canonical, growth / terms_);
    const double missing_depth = std::log(attempt(centre, term_ratio)) + depth_;
    if (missing_depth < 0) {
      write(result);
      return true;
    }
    wanted_terms = terms_ + missing_depth / depth_per_term;
  }
  return false;
}

// The furthest that any row's interval lies from the row's mean, given the effect a.
double Tetrachoric::farthest_interval(double a) const {
  double farthest = 0;
  for (Index t = 0; t < person_.size; ++t) farthest = std::max(farthest, person_.distance_to_interval(t, a));
  return farthest;
}

// Turns the sums over the nodes into the log probability and its derivatives.
void Tetrachoric::write(LogProbability& result) const {
  const double total = sum(total_);
  const double inverse = 1 / total;
  result.value = reference_ + std::log(total);
  result.d_r = sum(by_r_) * inverse;
  for (Index t = 0; t < person_.size; ++t) {
    result.d_level[t] = sum(rows_[t].by_level) * inverse;
    result.d_slope[t] = sum(rows_[t].by_slope) * inverse;
    result.d_width[t] = sum(rows_[t].by_width) * inverse;
  }
}

// Fills the sums over the nodes with `terms_` terms. Returns the estimated relative error, on the view that where the
// series ends each term is `term_ratio` times the one before. It is infinite if the attempt failed.
double Tetrachoric::attempt(double centre, double term_ratio) {
  const Index needed = kArraysInRow * person_.size * terms_;
  if (Index(arrays_.size()) < needed) arrays_.resize(needed);
  rows_.assign(person_.size, Row{});
  reference_ = -kInfinity;
  total_ = Vec{};
  error_ = Vec{};
  by_r_ = Vec{};
  // Each of the last terms predicts the remainder, as that of a geometric series. Half of each counts.
  remainder_weights_[0] = term_ratio / (2 * (1 - term_ratio));
  for (int n = 1; n < kTermsInEstimate; ++n) remainder_weights_[n] = remainder_weights_[n - 1] * band_.canonical;

  if (!band_.has_effect()) {
    add(Vec{}, broadcast(1.0 / kLanes));
  } else if (!walk(centre)) {
    return kInfinity;
  }
  const double total = sum(total_);
  const bool is_sound = total > 0 && std::isfinite(total + sum(by_r_));
  return is_sound ? sum(error_) / total + rounding_ : kInfinity;
}

// Adds the nodes of a trapezoid rule, from `centre` outward until the integrand is negligible. False if it does not
// end.
bool Tetrachoric::walk(double centre) {
  constexpr int kMaxBatches = 4096;  // on each side
  const double step = sequence::trapezoid_step(band_.curvature, depth_);
  const Vec offsets = sequence::centred_lanes(step);
  const Vec factor = broadcast(step * kInvSqrt2Pi);
  const Vec middle = add(centre + offsets, factor);
  double peak = largest(middle);
  for (const int direction : {-1, 1}) {
    const int outer = direction < 0 ? 0 : kLanes - 1;
    Vec log_values = middle;
    for (int k = 1; sequence::bound_on_next(log_values[outer], log_values[outer - direction]) > peak - depth_; ++k) {
      if (k == kMaxBatches) return false;
      if (k % sequence::kRoundsBetweenPolls == 0) cancellation_point();
      log_values = add(centre + direction * k * kLanes * step + offsets, factor);
      peak = std::max(peak, largest(log_values));
    }
  }
  return true;
}

// Whether any row may fail at any of these values of the effect. Beside a large loading, most values make a run of
// equal outcomes certain.
HSD_INLINE bool Tetrachoric::some_bound_matters(Vec a) const {
  for (Index t = 0; t < person_.size; ++t) {
    const Vec z = person_.level_at(t, a);
    if (any(min(z, person_.width[t] - z) < certain_level_)) return true;
  }
  return false;
}

// Restates all sums over the nodes in units of exp(reference).
void Tetrachoric::move_reference(double reference) {
  const double factor = std::exp(reference_ - reference);
  reference_ = reference;
  total_ *= factor;
  error_ *= factor;
  by_r_ *= factor;
  for (Row& row : rows_) {
    row.by_level *= factor;
    row.by_slope *= factor;
    row.by_width *= factor;
  }
}

// Sets row t's probability on its own and as many of its derivatives as the passes need, at the level z. That is Phi(z)
// for a half-line, Phi(z) - Phi(z - width) for an interval, and phi(z) for a point.
HSD_INLINE void Tetrachoric::fill_derivatives(Index t, Vec z) {
  const int orders = term_count(t) + term_count(t + 1);
  const Vec above_cut = sequence::clamp_for_density(z);
  Vec* const d = derivatives(t);
  if (person_.is_point(t)) return density_derivatives(above_cut, d, orders);

  density_derivatives(above_cut, d + 1, orders - 1);
  if (person_.is_half_line(t)) {
    const Ratio ratio = scaled_tail(abs(above_cut));
    const Vec tail = ratio.numerator / (ratio.denominator * kInvSqrt2Pi) * d[1];  // Phi(-|z|), by way of phi(z)
    d[0] = select(above_cut < 0.0, tail, 1.0 - tail);
    return;
  }

  const Vec above_top = sequence::clamp_for_density(z - person_.width[t]);
  Vec* const at_top = top_derivatives(t);
  density_derivatives(above_top, at_top, orders - 1);
  // The probability is a difference of the smaller tails.
  d[0] = normal_cdf(min(above_cut, -above_top)) - normal_cdf(min(above_top, -above_cut));
  for (int n = 1; n < orders; ++n) d[n] -= at_top[n - 1];
}

// Adds nodes whose weights are factor exp(-a^2 / 2) to all sums. Returns the logs of their terms, without `factor`.
// Those include the estimated error, so that a walk does not stop early where the series is rough.
Vec Tetrachoric::add(Vec a, Vec factor) {
  constexpr double kLeastValue = 1e-300;  // keeps the logarithm finite
  const bool is_uncertain = some_bound_matters(a);
  Vec twos{};
  mantissa_ = broadcast(1);
  if (is_uncertain) {
    for (Index t = 0; t < person_.size; ++t) fill_derivatives(t, person_.level_at(t, a));
    twos = forward();
  }
  const Vec exponent = fma(twos, broadcast(kLog2), -0.5 * a * a);
  const double highest = largest(exponent);
  if (highest > reference_ + sequence::kRescaleAbove) move_reference(highest);

  const Vec weight = factor * exp(exponent - reference_);
  const Vec error = is_uncertain ? backward(a, weight) : Vec{};
  total_ = fma(weight, mantissa_, total_);
  error_ = fma(weight, error, error_);
  return exponent + log(abs(mantissa_) + error + kLeastValue);
}

// Sets the partial sums of all rows. The probability is mantissa_ times 2 to the power that is returned.
Vec Tetrachoric::forward() {
  Vec twos{};
  Vec weighted[kMaxTerms];  // the last row's partial sums, times r^k / k!
  weighted[0] = broadcast(1);
  for (Index t = 0; t < person_.size; ++t) {
    Vec* const sums = partial_sums(t);
    const int outputs = term_count(t + 1);
    times_hankel(derivatives(t), weighted, term_count(t), sums, outputs);
    const Vec exponent = sequence::binary_exponent(sums[0]);
    const Vec scale = detail::power_of_two(-exponent);
    twos += exponent;
    rows_[t].scale = scale;
    const double* const taylor = taylor_weights(t + 1);
    for (int k = 0; k < outputs; ++k) {
      sums[k] *= scale;
      weighted[k] = sums[k] * taylor[k];
    }
  }
  mantissa_ = weighted[0];
  return twos;
}

// The derivative of the mantissa by the width of row t, an interval. `past` has the partial sums of the row before, and
// `future` the weighted sums over all later rows.
HSD_INLINE Vec Tetrachoric::differentiate_by_width(Index t, const Vec* past, const Vec* future) {
  const int terms = term_count(t);
  const double* const taylor = taylor_weights(t);
  Vec onward[kMaxTerms];
  times_hankel(top_derivatives(t), future, term_count(t + 1), onward, terms);
  Vec by_width{};
  for (int k = 0; k < terms; ++k) by_width = fma(past[k] * taylor[k], onward[k], by_width);
  return by_width;
}

// Adds the derivatives of the mantissa at the nodes a, times `weight`, to their sums, and returns its estimated error.
//
// Between rows t - 1 and t, the mantissa is the series sum_k past_k r^k / k! onward_k, where `onward` sums over the
// rows from t on. A derivative by the level of row t raises the order of `onward` by 1, and one by r lowers that of the
// weights. The end of the series shows its error.
Vec Tetrachoric::backward(Vec a, Vec weight) {
  constexpr double kLeastMantissa = 1e-100;  // it is divided by
  constexpr double kMaxCancellation = 1e16;  // no digit is left by then
  const Vec one = broadcast(1);
  const Vec inverse_mantissa = 1.0 / (abs(mantissa_) + kLeastMantissa);
  Vec future[kMaxTerms];  // for each k_(t+1), the sum over the rows after t, times r^k / k!
  Vec onward[kMaxTerms + 1];
  Vec error{};
  Vec by_r{};
  Vec cancellation = one;  // in the series after row t: the sum of the sizes of its terms over their sum
  future[0] = rows_[person_.size - 1].scale;
  for (Index t = person_.size - 1; t >= 0; --t) {
    Row& row = rows_[t];
    const int terms = term_count(t);
    const int future_terms = term_count(t + 1);
    const double* const taylor = taylor_weights(t);
    const Vec* const past = t > 0 ? partial_sums(t - 1) : &one;
    const Vec scale = t > 0 ? rows_[t - 1].scale : one;
    if (person_.is_interval(t)) row.by_width = fma(weight, differentiate_by_width(t, past, future), row.by_width);

    times_hankel(derivatives(t), future, future_terms, onward, terms);
    times_hankel(derivatives(t) + terms, future, future_terms, onward + terms, 1);
    Vec by_level = past[0] * onward[1];
    Vec by_link{};
    Vec sum_of_sizes = abs(past[0] * onward[0]);
    future[0] = onward[0] * scale;
    for (int k = 1; k < terms; ++k) {
      const Vec weighted = onward[k] * taylor[k];
      by_level = fma(past[k] * taylor[k], onward[k + 1], by_level);
      by_link = fma(past[k] * taylor[k - 1], onward[k], by_link);
      sum_of_sizes += abs(past[k] * weighted);
      future[k] = weighted * scale;
    }
    by_r = fma(by_link, broadcast(band_.link[t]), by_r);
    row.by_level = fma(weight, by_level, row.by_level);
    row.by_slope = fma(weight * a, by_level, row.by_slope);

    for (int n = 0; n < std::min(kTermsInEstimate, terms - 1); ++n) {
      const int k = terms - 1 - n;
      error += abs(past[k] * onward[k] * (taylor[k] * remainder_weights_[n]));
    }
    // The series on a row's two sides multiply each other's rounding.
    error = fma(sum_of_sizes * rounding_, cancellation, error);
    cancellation = min(sum_of_sizes * inverse_mantissa, broadcast(kMaxCancellation));
  }
  by_r_ = fma(weight, by_r, by_r_);
  return error;
}

}  // namespace hsd::moving
