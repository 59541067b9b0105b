#include "fourier.hpp"

namespace hsd::moving {
namespace {

constexpr double kPointWidth = 1e-30;    // a narrower interval is a point times its width
constexpr double kReachMargin = 0.2;     // the saddle point misses the centre of y by a little
constexpr double kRowsPerTolerance = 8;  // each row adds its own error, and this many add one tolerance

HSD_INLINE Complex operator*(Complex x, Complex y) {
  return {fma(x.re, y.re, -x.im * y.im), fma(x.re, y.im, x.im * y.re)};
}

HSD_INLINE Complex operator*(Complex x, Vec factor) { return {x.re * factor, x.im * factor}; }

HSD_INLINE Complex conjugate(Complex x) { return {x.re, -x.im}; }

// The real part of x y.
HSD_INLINE Vec real_product(Complex x, Complex y) { return fma(x.re, y.re, -x.im * y.im); }

// exp(i (j + 1/2) angle) for j = 0, 1, ..., one Vec of them after another, by products alone. A small sine keeps its
// relative accuracy.
class Phases {
 public:
  // Each lane starts at half the angle, and turns by the angle times each power of 2 that its number holds.
  explicit Phases(double angle) : current{broadcast(std::cos(angle / 2)), broadcast(std::sin(angle / 2))} {
    const Bits lane_bits = Bits(lane_numbers() + detail::kRounder);
    stride_ = current * current;
    for (int bit = 1; bit < kLanes; bit *= 2) {
      const Complex turned = current * stride_;
      const Mask has_bit = (lane_bits & std::uint64_t(bit)) != 0;
      current = {select(has_bit, turned.re, current.re), select(has_bit, turned.im, current.im)};
      stride_ = stride_ * stride_;
    }
  }

  void advance() { current = current * stride_; }

  Complex current;

 private:
  Complex stride_;  // exp(i kLanes angle)
};

}  // namespace

Fourier::Fourier(const Person& person, const Band& band, Index longest, double depth)
    : person_(person),
      band_(band),
      depth_(depth + std::log1p(double(longest) / kRowsPerTolerance)),
      reach_(std::sqrt(2 * depth_) + kReachMargin),
      spacing_(sequence::kPi / reach_),
      saddle_(band, longest),
      level_(longest),
      width_(longest),
      rows_(longest) {}

void Fourier::run(double a, LogProbability& result) {
  const Index size = person_.size;
  if (!read_rows(a)) return result.fill(size, 0);
  if (!saddle_.find(level_.data(), width_.data())) return result.fill(size, NAN);
  lay_out();
  const double* const tilt = saddle_.tilt.data();
  result.value = 0;
  for (Index t = 0; t < size; ++t) {
    const double log_factor = fill_coefficients(t);
    result.value += log_factor - tilt[t] * band_.times(tilt, t) / 2;
  }
  result.value += forward();
  if (!backward(result)) result.fill(size, NAN);
}

// Sets the rows' levels and widths given the effect, with bounds that are very far away brought in or dropped. False if
// no bound is near enough to matter, so that the outcomes are certain.
bool Fourier::read_rows(double a) {
  constexpr double kFarthest = 1e9;  // a bound this far away is never felt, and the saddle point still resolves it
  bool some_bound_matters = false;
  for (Index t = 0; t < person_.size; ++t) {
    const double z = person_.level_at(t, a);
    const double width = person_.width[t];
    const double below_top = width - z;
    level_[t] = std::min(z, kFarthest);
    const double cut_moved_by = z - level_[t];
    width_[t] = below_top > kFarthest ? kInfinity : std::max(width - cut_moved_by, 0.0);
    some_bound_matters = some_bound_matters || std::min(z, below_top) < reach_ + 1;
  }
  return some_bound_matters;
}

// Gives each row the frequencies that matter, and enlarges the buffers and the table as needed. Under exp(-k'S k / 2),
// the variance of k_t is the precision of row t.
void Fourier::lay_out() {
  Index total = 0;
  Index most = 0;
  for (Index t = 0; t < person_.size; ++t) {
    const double highest_frequency = std::sqrt(2 * depth_ * band_.precision[t]);
    const Index count = 1 + Index(highest_frequency / (spacing_ * kLanes));
    rows_[t] = {total, count, 0};
    total += count;
    most = std::max(most, count);
  }
  if (Index(coefficients_.size()) < total) {
    coefficients_.resize(total);
    top_phases_.resize(total);
    past_.resize(total);
  }
  if (Index(end_factor_.size()) < most) tabulate(most);
}

// Fills `end_factor_` and `table_` for `count` Vecs of frequencies. The table has a Vec of k for each single l.
void Fourier::tabulate(Index count) {
  const Index frequency_count = count * kLanes;
  end_factor_.resize(count);
  table_.resize(count * frequency_count);
  work_.resize(4 * count);
  for (Index v = 0; v < count; ++v) {
    const Vec k = frequencies(v);
    end_factor_[v] = exp(-0.25 * k * k);
    for (Index j = 0; j < frequency_count; ++j) {
      // The larger and the smaller of K(k, l) and K(k, -l), with exponents that do not cancel as |r| nears 1/2.
      const double l = (double(j) + 0.5) * spacing_;
      const Vec cross = (0.5 - std::abs(band_.r)) * l * k;
      const Vec larger = exp(-0.25 * (k - l) * (k - l) - cross);
      const Vec smaller = exp(cross - 0.25 * (k + l) * (k + l));
      table_[v * frequency_count + j] = {larger + smaller, band_.r < 0 ? larger - smaller : smaller - larger};
    }
  }
}

// Sets the Fourier coefficients of row t's f, up to a factor whose log it returns. With s = tilt + i k, and the
// interval clipped to the reach, a coefficient is
//
//   the integral of exp(-s y) / (2 reach) = exp(-s centre) 2 sinh(s width / 2) / (2 reach s).
//
// The factor is the largest value of exp(-tilt y) on the interval.
double Fourier::fill_coefficients(Index t) {
  Row& row = rows_[t];
  Complex* const coefficients = &coefficients_[row.offset];
  const double tilt = saddle_.tilt[t];
  const double whole_width = width_[t];
  const double low = std::max(-saddle_.mean[t], -reach_);
  const double high = std::min(whole_width - saddle_.mean[t], reach_);
  const bool has_top = high < reach_;
  const bool is_unclipped = has_top && low > -reach_;
  const double width = is_unclipped ? whole_width : high - low;  // the difference would lose a narrow width
  const double unit = 0.5 / reach_;

  Phases at_centre(-spacing_ * (low + width / 2));  // exp(-i k centre)
  if (whole_width < kPointWidth) {
    for (Index v = 0; v < row.count; ++v) {
      coefficients[v] = at_centre.current * broadcast(unit);
      at_centre.advance();
    }
    const double log_width = whole_width > 0 ? std::log(whole_width) : 0;
    return log_width - tilt * low;
  }

  // 2 sinh and 2 cosh of tilt width / 2, in units of exp(|tilt| width / 2) and over 2 reach.
  const double fall = std::expm1(-std::abs(tilt) * width);
  const double sinh = std::copysign(fall, tilt) * unit;
  const double cosh = (2 + fall) * unit;
  if (has_top) row.top_height = unit * (tilt > 0 ? 1 + fall : 1);
  Phases across_half(spacing_ * width / 2);  // exp(i k width / 2)
  for (Index v = 0; v < row.count; ++v) {
    const Vec k = frequencies(v);
    const Vec inverse_norm = 1.0 / fma(k, k, broadcast(tilt * tilt));
    const Complex inverse_s{tilt * inverse_norm, -k * inverse_norm};
    const Complex sinh_of_s{sinh * across_half.current.re, cosh * across_half.current.im};
    coefficients[v] = at_centre.current * sinh_of_s * inverse_s;
    if (has_top) top_phases_[row.offset + v] = at_centre.current * conjugate(across_half.current);
    at_centre.advance();
    across_half.advance();
  }
  return -tilt * (tilt > 0 ? low : high);
}

// Multiplies values at the frequencies of row `from` by the table, which gives values at those of its neighbour `to`.
// It does so for kInputs functions at once, whose Vecs alternate in `input` and in `output`. K(k, l) has a ridge along
// l = 2 |r| k, and only a band around that counts.
template <int kInputs>
HSD_INLINE void Fourier::transit(Index from, Index to, const Complex* input, Complex* output) const {
  constexpr double kHalfBand = 12.7;  // further from its ridge, the table is below exp(-40)
  const double link = band_.link[std::max(from, to)];
  const double half_band = kHalfBand / (spacing_ * kLanes);  // in Vecs
  for (Index v = 0; v < rows_[to].count; ++v) {
    const double ridge = 2 * std::abs(band_.r) * double(v);
    const Index first = Index(std::max(ridge - half_band, 0.0));
    const Index last = std::min(Index(ridge + half_band) + 2, rows_[from].count);
    const Complex* columns = &table_[(v * end_factor_.size() + first) * kLanes];
    Complex sums[2][kInputs] = {};  // two sets hide the latency of an FMA
    for (Index q = first; q < last; ++q) {
#pragma GCC unroll 16
      for (int n = 0; n < kLanes * kInputs; ++n) {
        const int lane = n / kInputs;
        const int function = n % kInputs;
        const Complex& values = input[q * kInputs + function];
        Complex& total = sums[lane % 2][function];
        total.re = fma(columns[lane].re, broadcast(values.re[lane]), total.re);
        total.im = fma(columns[lane].im, broadcast(values.im[lane]), total.im);
      }
      columns += kLanes;
    }
    for (int function = 0; function < kInputs; ++function) {
      const Complex& even = sums[0][function];
      const Complex& odd = sums[1][function];
      output[v * kInputs + function] = {even.re + odd.re, link * (even.im + odd.im)};
    }
  }
}

// Sets `past_`, scaled by a power of 2 in each row, and returns the log of the sum over all frequencies. Runs of linked
// rows are independent, so their sums multiply.
double Fourier::forward() {
  Complex* const sent = work_.data();  // a row's past times its coefficients, for the next row
  double twos = 0;
  double log_sum = 0;
  for (Index t = 0; t < person_.size; ++t) {
    const Row& row = rows_[t];
    const Complex* const coefficients = &coefficients_[row.offset];
    Complex* const past = &past_[row.offset];
    const bool starts_run = band_.link[t] == 0;
    const bool ends_run = band_.link[t + 1] == 0;
    if (starts_run) {
      for (Index v = 0; v < row.count; ++v) past[v] = {end_factor_[v], Vec{}};
    } else {
      transit<1>(t - 1, t, sent, past);
    }

    const double lowest_term = real_product(past[0], coefficients[0])[0];
    const Vec exponent = sequence::binary_exponent(broadcast(lowest_term));
    const Vec scale = detail::power_of_two(-exponent);
    twos += exponent[0];
    Vec total{};
    for (Index v = 0; v < row.count; ++v) {
      past[v] = past[v] * scale;
      sent[v] = past[v] * coefficients[v];
      total = fma(sent[v].re, end_factor_[v], total);
    }
    if (ends_run) log_sum += std::log(2 * sum(total));  // the negative frequencies add as much again
  }
  return log_sum + kLog2 * twos;
}

// Sums over row t's frequencies, and writes what the row sends to the one before. Two functions alternate in `future`:
// the sum over all later rows, and that of its terms times s_(t+1). Likewise `sent` gets the future times the
// coefficients, and that times s_t.
HSD_INLINE Fourier::RowSums Fourier::sum_row(Index t, const Complex* future, Complex* sent) const {
  const Row& row = rows_[t];
  RowSums sums{};
  for (Index v = 0; v < row.count; ++v) {
    const Complex s{broadcast(saddle_.tilt[t]), frequencies(v)};
    const Complex past = past_[row.offset + v];
    const Complex coefficient = coefficients_[row.offset + v];
    const Complex weighted_future = future[2 * v] * coefficient;
    const Complex term = past * weighted_future;
    sent[2 * v] = weighted_future;
    sent[2 * v + 1] = weighted_future * s;
    sums.total += term.re;
    sums.sizes += abs(term.re);
    sums.by_level += real_product(term, s);
    sums.by_link += real_product(past * coefficient, future[2 * v + 1] * s);
    if (row.top_height > 0) sums.by_width += real_product(past * future[2 * v], top_phases_[row.offset + v]);
  }
  return sums;
}

// Sets the derivatives. With the terms of the sum for weights, that by a level is the mean of s_t, and that by the
// correlation of two neighbours is the mean of s_t s_(t+1). False if the terms cancel too much to be trusted.
bool Fourier::backward(LogProbability& result) {
  constexpr double kMaxCancellation = 30;  // the sum of the terms' sizes over their sum; at the saddle point, near 1
  Complex* const sent = work_.data();
  Complex* const future = sent + 2 * end_factor_.size();
  result.d_r = 0;
  for (Index t = person_.size - 1; t >= 0; --t) {
    const Row& row = rows_[t];
    const bool ends_run = band_.link[t + 1] == 0;
    if (ends_run) {
      for (Index v = 0; v < row.count; ++v) {
        future[2 * v] = {end_factor_[v], Vec{}};
        future[2 * v + 1] = Complex{};
      }
    } else {
      transit<2>(t + 1, t, sent, future);
    }

    const RowSums sums = sum_row(t, future, sent);
    const double inverse = 1 / sum(sums.total);
    if (!(inverse > 0 && sum(sums.sizes) * inverse < kMaxCancellation)) return false;
    result.d_level[t] = sum(sums.by_level) * inverse;
    result.d_r += band_.link[t + 1] * sum(sums.by_link) * inverse;
    const double width = width_[t];
    const bool is_nearly_point = width > 0 && width < kPointWidth;
    result.d_width[t] = is_nearly_point ? 1 / width : row.top_height * sum(sums.by_width) * inverse;

    // Only ratios are used, so any scale will do that keeps the values in range.
    const Vec scale = broadcast(1 / (std::abs(sent[0].re[0]) + std::abs(sent[0].im[0])));
    for (Index v = 0; v < 2 * row.count; ++v) sent[v] = sent[v] * scale;
  }
  return true;
}

}  // namespace hsd::moving
