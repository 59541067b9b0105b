#include "fourier.hpp"

namespace hsd::moving {
namespace {

using Complex = Fourier::Complex;

constexpr double kCertain = 1e9;       // a bound this far away is never felt, and the saddle point still resolves it
constexpr double kPoint = 1e-30;       // a narrower interval is a point times its width
constexpr double kBand = 12.7;         // further from its ridge, the table is below exp(-40)
constexpr double kMostCancelled = 30;  // the sum of the terms' sizes over their sum; at the saddle point it is near 1

HSD_INLINE Complex operator*(Complex x, Complex y) {
  return {fma(x.re, y.re, -x.im * y.im), fma(x.re, y.im, x.im * y.re)};
}

HSD_INLINE Vec real_product(Complex x, Complex y) { return fma(x.re, y.re, -x.im * y.im); }

// exp(i (j + 1/2) angle), for one vector of j after another. A small sine keeps its relative accuracy.
struct Turn {
  explicit Turn(double angle) {
    const double c = std::cos(angle / 2), s = std::sin(angle / 2);
    now = {broadcast(c), broadcast(s)}, stride = now * now;
    for (int bit = 1; bit < kLanes; bit *= 2, stride = stride * stride) {
      const Complex turned = now * stride;
      const Mask has_bit = (Bits(lane_numbers() + detail::kRounder) & std::uint64_t(bit)) != 0;
      now = {select(has_bit, turned.re, now.re), select(has_bit, turned.im, now.im)};
    }
  }
  void advance() { now = now * stride; }
  Complex now, stride;
};

}  // namespace

// Each row adds its own error, and the saddle point misses the centre of y by a little.
Fourier::Fourier(const Person& person, const Band& band, Index longest, double depth)
    : person_(person),
      band_(band),
      depth_(depth + std::log1p(double(longest) / 8)),
      reach_(std::sqrt(2 * depth_) + 0.2),
      spacing_(sequence::kPi / reach_),
      saddle_(band, longest),
      level_(longest),
      width_(longest),
      rows_(longest) {}

void Fourier::run(double a, Terms& terms) {
  const Index size = person_.size;
  bool binds = false;
  for (Index t = 0; t < size; ++t) {
    const double z = person_.level[t] + person_.slope[t] * a, width = person_.width[t];
    level_[t] = std::min(z, kCertain);
    width_[t] = width - z > kCertain ? kInfinity : std::max(width - (z - level_[t]), 0.0);
    binds = binds || std::min(z, width - z) < reach_ + 1;
  }
  if (!binds) return terms.fill(size, 0);
  if (!saddle_.find(level_.data(), width_.data())) return terms.fill(size, NAN);
  lay_out();
  terms.logp = 0;
  for (Index t = 0; t < size; ++t) {
    terms.logp += transform(t) - saddle_.tilt[t] * band_.times(saddle_.tilt.data(), t) / 2;
  }
  terms.logp += forward();
  if (!backward(terms)) terms.fill(size, NAN);
}

// Under exp(-k'S k / 2), the variance of k_t is the precision of row t.
void Fourier::lay_out() {
  Index total = 0, widest = 0;
  for (Index t = 0; t < person_.size; ++t) {
    const Index count = 1 + Index(std::sqrt(2 * depth_ * band_.precision[t]) / (spacing_ * kLanes));
    rows_[t] = {total, count, 0}, total += count, widest = std::max(widest, count);
  }
  if (Index(factor_.size()) < total) factor_.resize(total), edge_.resize(total), before_.resize(total);
  if (Index(end_.size()) < widest) tabulate(widest);
}

void Fourier::tabulate(Index count) {
  end_.resize(count), table_.resize(count * count * kLanes), work_.resize(4 * count);
  for (Index v = 0; v < count; ++v) {
    const Vec k = frequencies(v);
    end_[v] = exp(-0.25 * k * k);
    for (Index j = 0; j < count * kLanes; ++j) {
      const double l = (double(j) + 0.5) * spacing_;
      const Vec rest = (0.5 - std::abs(band_.r)) * l * k, apart = k - l, together = k + l;
      const Vec ridge = exp(-0.25 * apart * apart - rest), mirror = exp(rest - 0.25 * together * together);
      table_[v * count * kLanes + j] = {ridge + mirror, band_.r < 0 ? ridge - mirror : mirror - ridge};
    }
  }
}

// The integral of exp(-s y) over the interval, with s = tilt + i k, is exp(-s centre) 2 sinh(s width / 2) / s.
// Returns the log of the factor that it leaves out.
double Fourier::transform(Index t) {
  Row& row = rows_[t];
  const double tilt = saddle_.tilt[t], mean = saddle_.mean[t], whole = width_[t];
  const double low = std::max(-mean, -reach_), high = std::min(whole - mean, reach_);
  const bool has_top = high < reach_, is_point = whole < kPoint;
  const double width = has_top && low > -reach_ ? whole : high - low, unit = 0.5 / reach_;
  Complex* const factor = &factor_[row.offset];
  Turn centre(-spacing_ * (low + width / 2));
  if (is_point) {
    for (Index v = 0; v < row.count; ++v, centre.advance()) factor[v] = {centre.now.re * unit, centre.now.im * unit};
    return (whole > 0 ? std::log(whole) : 0) - tilt * low;
  }
  const double fall = std::expm1(-std::abs(tilt) * width);
  const double sinh = std::copysign(fall, tilt) * unit, cosh = (2 + fall) * unit;
  row.top = !has_top ? 0 : unit * (tilt > 0 ? 1 + fall : 1);
  Turn half(spacing_ * width / 2);
  for (Index v = 0; v < row.count; ++v, centre.advance(), half.advance()) {
    const Vec k = frequencies(v), inverse = 1.0 / fma(k, k, broadcast(tilt * tilt));
    factor[v] = centre.now * Complex{sinh * half.now.re, cosh * half.now.im} * Complex{tilt * inverse, -k * inverse};
    if (has_top) edge_[row.offset + v] = centre.now * Complex{half.now.re, -half.now.im};
  }
  return -tilt * (tilt > 0 ? low : high);
}

// Multiplies by the table between two neighbouring rows. Several inputs, and their outputs, are interleaved.
template <int kInputs>
HSD_INLINE void Fourier::transit(Index from, Index to, const Complex* input, Complex* output) const {
  const double sign = band_.link[std::max(from, to)], half = kBand / (spacing_ * kLanes);
  for (Index v = 0; v < rows_[to].count; ++v) {
    const double ridge = 2 * std::abs(band_.r) * double(v);
    const Index first = Index(std::max(ridge - half, 0.0)), last = std::min(Index(ridge + half) + 2, rows_[from].count);
    const Complex* column = &table_[(v * end_.size() + first) * kLanes];
    Complex sums[2][kInputs] = {};  // two sets hide the latency of an FMA
    for (Index q = first; q < last; ++q, column += kLanes) {
#pragma GCC unroll 16
      for (int n = 0; n < kLanes * kInputs; ++n) {
        const int j = n / kInputs, c = n % kInputs;
        Complex& total = sums[j % 2][c];
        total.re = fma(column[j].re, broadcast(input[q * kInputs + c].re[j]), total.re);
        total.im = fma(column[j].im, broadcast(input[q * kInputs + c].im[j]), total.im);
      }
    }
    for (int c = 0; c < kInputs; ++c) {
      output[v * kInputs + c] = {sums[0][c].re + sums[1][c].re, sign * (sums[0][c].im + sums[1][c].im)};
    }
  }
}

// Returns the log of the expectation. Each period is scaled by a power of 2.
double Fourier::forward() {
  double twos = 0, logarithm = 0;
  for (Index t = 0; t < person_.size; ++t) {
    const Row& row = rows_[t];
    Complex* const before = &before_[row.offset];
    if (band_.link[t] == 0) {
      for (Index v = 0; v < row.count; ++v) before[v] = {end_[v], Vec{}};
    } else {
      transit<1>(t - 1, t, work_.data(), before);
    }
    Vec exponent, total{};
    split_exponent(broadcast(std::abs(real_product(before[0], factor_[row.offset])[0]) + 1e-290), exponent);
    const Vec scale = detail::power_of_two(-exponent);
    twos += exponent[0];
    for (Index v = 0; v < row.count; ++v) {
      before[v] = {before[v].re * scale, before[v].im * scale}, work_[v] = before[v] * factor_[row.offset + v];
      total = fma(work_[v].re, end_[v], total);
    }
    if (band_.link[t + 1] == 0) logarithm += std::log(2 * sum(total));
  }
  return logarithm + kLog2 * twos;
}

// Under the terms of the sum, the derivative by a level is the mean of s_t, and by a correlation that of s_t s_(t+1).
bool Fourier::backward(Terms& terms) {
  Complex *const sent = work_.data(), *const ahead = sent + 2 * end_.size();  // plain, and times s
  terms.d_r = 0;
  for (Index t = person_.size - 1; t >= 0; --t) {
    const Row& row = rows_[t];
    if (band_.link[t + 1] == 0) {
      for (Index v = 0; v < row.count; ++v) ahead[2 * v] = {end_[v], Vec{}}, ahead[2 * v + 1] = Complex{};
    } else {
      transit<2>(t + 1, t, sent, ahead);
    }
    Vec total{}, size{}, by_level{}, by_link{}, by_width{};
    for (Index v = 0; v < row.count; ++v) {
      const Complex s{broadcast(saddle_.tilt[t]), frequencies(v)}, before = before_[row.offset + v];
      const Complex plain = sent[2 * v] = ahead[2 * v] * factor_[row.offset + v], term = before * plain;
      sent[2 * v + 1] = plain * s;
      total += term.re, size += abs(term.re), by_level += real_product(term, s);
      by_link += real_product(before * factor_[row.offset + v], ahead[2 * v + 1] * s);
      if (row.top > 0) by_width += real_product(before * ahead[2 * v], edge_[row.offset + v]);
    }
    const double inverse = 1 / sum(total), width = width_[t];
    if (!(inverse > 0 && sum(size) * inverse < kMostCancelled)) return false;
    terms.d_level[t] = sum(by_level) * inverse, terms.d_r += band_.link[t + 1] * sum(by_link) * inverse;
    terms.d_width[t] = width > 0 && width < kPoint ? 1 / width : row.top * sum(by_width) * inverse;
    const double scale = 1 / std::abs(sent[0].re[0] + std::copysign(sent[0].im[0], sent[0].re[0]));
    for (Index v = 0; v < 2 * row.count; ++v) sent[v] = {sent[v].re * scale, sent[v].im * scale};
  }
  return true;
}

}  // namespace hsd::moving
