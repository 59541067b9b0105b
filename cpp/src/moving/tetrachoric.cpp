#include "tetrachoric.hpp"

namespace hsd::moving {
namespace {

constexpr int kMost = Tetrachoric::kMaxTerms, kMaxVectors = 4096;
constexpr double kDeepest = 12, kFarCut = 36;  // phi underflows soon after the second
constexpr double kRounding = 1e-15;

// output_j is the sum of d_(j+k) input_k. Both counts are 1 or a multiple of 4.
HSD_INLINE void hankel(const Vec* d, const Vec* input, int inputs, Vec* output, int outputs) {
  if (inputs == 1) {
    for (int j = 0; j < outputs; ++j) output[j] = d[j] * input[0];
  } else if (outputs == 1) {
    Vec even{}, odd{};
    for (int k = 0; k < inputs; k += 2) even = fma(d[k], input[k], even), odd = fma(d[k + 1], input[k + 1], odd);
    output[0] = even + odd;
  } else {
    for (int j = 0; j < outputs; j += 4) {
      Vec sums[2][4] = {};  // two sets hide the latency of an FMA
      for (int k = 0; k < inputs; k += 4) {
#pragma GCC unroll 16
        for (int n = 0; n < 16; ++n) {
          const int v = n / 4, u = n % 4;
          sums[v % 2][u] = fma(d[j + k + u + v], input[k + v], sums[v % 2][u]);
        }
      }
#pragma GCC unroll 4
      for (int u = 0; u < 4; ++u) output[j + u] = sums[0][u] + sums[1][u];
    }
  }
}

// phi and its derivatives, by the recurrence of Hermite polynomials.
HSD_INLINE void density_derivatives(Vec z, Vec* d, int count) {
  Vec now = d[0] = normal_pdf(z), last{}, order{};
  for (int n = 1; n < count; ++n, order -= 1.0) {
    const Vec next = fma(-z, now, order * last);
    last = now, d[n] = now = next;
  }
}

HSD_INLINE Vec within_range(Vec z) { return min(broadcast(kFarCut), max(broadcast(-kFarCut), z)); }

}  // namespace

Tetrachoric::Tetrachoric(const Person& person, const Band& band, double depth)
    : person_(person), band_(band), depth_(depth), certain_(std::sqrt(2 * depth) + 1.5) {
  double weight = 1;
  for (int k = 0; k < kMost; weight *= band.r / ++k) weights_[0][k] = weight, weights_[1][k] = k % 2 ? -weight : weight;
}

bool Tetrachoric::integrate(Terms& terms) {
  const Index size = person_.size;
  const bool has_effect = band_.curvature > 1;
  const int most = has_effect ? kMost : 28;  // without an effect, all lanes do the same work
  const double fall = -std::log(band_.canonical + 1e-9);
  double wanted = std::max(depth_ - 3, 0.0) / fall;
  if (wanted >= most) return false;
  rounding_ = kRounding;
  for (Index t = 0; t < size; ++t) rounding_ += is_interval(t) ? kRounding / person_.width[t] : 0;
  const double centre = has_effect ? person_.peak() : 0, tail = deepest(centre);
  if (tail > kDeepest || std::log(2 * rounding_) > -depth_) return false;
  // A row in the tail moves its neighbour's mean by `pull`. If the neighbour is nearly certain at a level z, its terms
  // phi(z) (z pull)^k / k! start small and grow, which would pass for convergence.
  const double pull = band_.canonical * (tail + 0.5), growth = pull * (pull + std::sqrt(2 * depth_));
  for (wanted = std::max(wanted, 1.25 * growth); wanted < most;) {
    terms_ = 4 + 4 * int(wanted / 4);
    const double excess = std::log(attempt(centre, std::max(band_.canonical, growth / terms_))) + depth_;
    if (!(excess < 0)) {
      wanted = terms_ + excess / fall;
      continue;
    }
    const double total = sum(value_), inverse = 1 / total;
    terms.logp = reference_ + std::log(total), terms.d_r = sum(by_r_) * inverse;
    for (Index t = 0; t < size; ++t) {
      terms.d_level[t] = sum(rows_[t].by_level) * inverse, terms.d_slope[t] = sum(rows_[t].by_slope) * inverse;
      terms.d_width[t] = sum(rows_[t].by_width) * inverse;
    }
    return true;
  }
  return false;
}

// The furthest that a row's interval lies from the mean of its error.
double Tetrachoric::deepest(double a) const {
  double tail = 0;
  for (Index t = 0; t < person_.size; ++t) {
    const double z = person_.level[t] + person_.slope[t] * a;
    tail = std::max({tail, -z, z - person_.width[t]});
  }
  return tail;
}

// A trapezoid rule from `centre` outward. Returns the estimated relative error, if terms fall by `ratio` at the end.
double Tetrachoric::attempt(double centre, double ratio) {
  const Index size = person_.size;
  if (Index(kept_.size()) < 5 * size * terms_) kept_.resize(5 * size * terms_);
  rows_.assign(size, Row{});
  reference_ = -kInfinity, value_ = error_ = by_r_ = Vec{};
  next_[0] = ratio / (2 * (1 - ratio)), next_[1] = next_[0] * band_.canonical, next_[2] = next_[1] * band_.canonical;
  if (band_.curvature == 1) {
    add(Vec{}, broadcast(1.0 / kLanes));
  } else {
    const double step = sequence::trapezoid_step(band_.curvature, depth_);
    const Vec offsets = (lane_numbers() - (kLanes - 1) / 2.0) * step, factor = broadcast(step * kInvSqrt2Pi);
    const Vec middle = add(centre + offsets, factor);
    double peak = largest(middle);
    for (const int direction : {-1, 1}) {
      const int last = direction < 0 ? 0 : kLanes - 1;
      Vec values = middle;
      // By concavity the log integrand keeps falling at least as fast as it did up to the last node.
      for (int k = 1; 2 * values[last] - values[last - direction] > peak - depth_; ++k) {
        if (k == kMaxVectors) return kInfinity;
        if (k % 16 == 0) cancellation_point();
        values = add(centre + direction * k * kLanes * step + offsets, factor);
        peak = std::max(peak, largest(values));
      }
    }
  }
  const double total = sum(value_);
  return total > 0 && std::isfinite(total + sum(by_r_)) ? sum(error_) / total + rounding_ : kInfinity;
}

// Returns the log of the integrand, less `factor`. It errs upward where the series is rough.
Vec Tetrachoric::add(Vec a, Vec factor) {
  const auto level = [&](Index t) { return fma(broadcast(person_.slope[t]), a, broadcast(person_.level[t])); };
  // Beside a large loading, most values of a make a run of equal outcomes certain.
  bool binds = false;
  for (Index t = 0; t < person_.size && !binds; ++t) binds = any(min(level(t), person_.width[t] - level(t)) < certain_);
  for (Index t = 0; t < person_.size && binds; ++t) differentiate_row(t, level(t));
  mantissa_ = broadcast(1);
  const Vec exponent = fma(binds ? forward() : Vec{}, broadcast(kLog2), -0.5 * a * a);
  if (const double highest = largest(exponent); highest > reference_ + 100) {
    const double keep = std::exp(reference_ - highest);
    reference_ = highest, value_ *= keep, error_ *= keep, by_r_ *= keep;
    for (Row& row : rows_) row.by_level *= keep, row.by_slope *= keep, row.by_width *= keep;
  }
  const Vec weight = factor * exp(exponent - reference_), error = binds ? backward(a, weight) : Vec{};
  value_ = fma(weight, mantissa_, value_), error_ = fma(weight, error, error_);
  return exponent + log(abs(mantissa_) + error + 1e-300);
}

HSD_INLINE void Tetrachoric::differentiate_row(Index t, Vec z) {
  const int orders = count(t) + count(t + 1);
  const double width = person_.width[t];
  const Vec low = within_range(z);
  Vec* const d = derivatives(t);
  if (width == 0) return density_derivatives(low, d, orders);
  density_derivatives(low, d + 1, orders - 1);
  if (width == kInfinity) {
    const Ratio ratio = scaled_tail(abs(low));
    const Vec tail = ratio.numerator / (ratio.denominator * kInvSqrt2Pi) * d[1];
    d[0] = select(low < 0.0, tail, 1.0 - tail);
    return;
  }
  const Vec high = within_range(z - width);
  density_derivatives(high, top(t), orders - 1);
  d[0] = normal_cdf(min(low, -high)) - normal_cdf(min(high, -low));  // a difference of the smaller tails
  for (int n = 1; n < orders; ++n) d[n] -= top(t)[n - 1];
}

// The probability is mantissa_ times 2 to the power that is returned. Each period is scaled by a power of 2.
Vec Tetrachoric::forward() {
  Vec twos{}, before[kMost];
  before[0] = broadcast(1);
  for (Index t = 0; t < person_.size; ++t) {
    Vec* const sums = after(t);
    const int outputs = count(t + 1);
    hankel(derivatives(t), before, count(t), sums, outputs);
    Vec exponent;
    split_exponent(abs(sums[0]) + 1e-290, exponent);
    const Vec scale = rows_[t].scale = detail::power_of_two(-exponent);
    const double* const weight = weights(t + 1);
    twos += exponent;
    for (int k = 0; k < outputs; ++k) before[k] = (sums[k] *= scale) * weight[k];
  }
  mantissa_ = before[0];
  return twos;
}

// Between two rows the probability is a series in their r, whose end shows the error. Returns that of the mantissa.
Vec Tetrachoric::backward(Vec a, Vec weight) {
  const Vec one = broadcast(1), inverse = 1.0 / (abs(mantissa_) + 1e-100);
  Vec ahead[kMost], behind[kMost + 1], error{}, by_r{}, cancelled = one;
  ahead[0] = rows_[person_.size - 1].scale;
  for (Index t = person_.size - 1; t >= 0; --t) {
    Row& row = rows_[t];
    const int inputs = count(t + 1), outputs = count(t);
    const Vec* const earlier = t > 0 ? after(t - 1) : &one;
    const double* const w = weights(t);
    if (is_interval(t)) {
      hankel(top(t), ahead, inputs, behind, outputs);
      Vec by_width{};
      for (int k = 0; k < outputs; ++k) by_width = fma(earlier[k] * w[k], behind[k], by_width);
      row.by_width = fma(weight, by_width, row.by_width);
    }
    hankel(derivatives(t), ahead, inputs, behind, outputs);
    hankel(derivatives(t) + outputs, ahead, inputs, behind + outputs, 1);
    const Vec scale = t > 0 ? rows_[t - 1].scale : one;
    Vec by_level = earlier[0] * behind[1], by_link{}, size = abs(earlier[0] * behind[0]);
    ahead[0] = behind[0] * scale;
    for (int k = 1; k < outputs; ++k) {
      const Vec weighted = behind[k] * w[k];
      by_level = fma(earlier[k] * w[k], behind[k + 1], by_level);
      by_link = fma(earlier[k] * w[k - 1], behind[k], by_link);
      size += abs(earlier[k] * weighted), ahead[k] = weighted * scale;
    }
    for (int n = 0, k = outputs - 1; n < 3 && k > 0; ++n, --k) error += abs(earlier[k] * behind[k] * (w[k] * next_[n]));
    // The series on a row's two sides multiply each other's rounding.
    error = fma(size * rounding_, cancelled, error), cancelled = min(size * inverse, broadcast(1e16));
    by_r = fma(by_link, broadcast(band_.link[t]), by_r);
    row.by_level = fma(weight, by_level, row.by_level), row.by_slope = fma(weight * a, by_level, row.by_slope);
  }
  by_r_ = fma(weight, by_r, by_r_);
  return error;
}

}  // namespace hsd::moving
