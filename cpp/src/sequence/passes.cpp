#include "passes.hpp"

namespace hsd::sequence {
namespace {

constexpr double kBanded = 0.6;   // below this correlation, a period's neighbours say little about its window
constexpr double kRange = 500;    // the log of the ratio that one period's values may span
constexpr double kTiny = 1e-100;  // an interval narrower than this could underflow a product, or overflow a ratio

inline Index round_down(double x) { return Index(x + 0x1p30) - (Index{1} << 30); }

inline double power_of_two(std::int64_t n) {
  const std::uint64_t bits = std::uint64_t(n + 1023) << 52;
  double result;
  std::memcpy(&result, &bits, sizeof result);
  return result;
}

inline std::int64_t exponent_of(double x) {
  std::uint64_t bits;
  std::memcpy(&bits, &x, sizeof bits);
  return std::clamp<std::int64_t>(std::int64_t(bits >> 52) - 1023, -1000, 1000);
}

// Eight nodes leave about 1e-7 (width / 4)^16 of a standard Gaussian, and as little of exp(-2.2 x).
double unit_width(double depth) { return std::min(5.0, 3.1 * std::exp((18.4 - depth) / 16)); }

}  // namespace

// One rung of the ladder suits the usual case exactly: no gaps, and the strictest tolerance.
Passes::Passes(Chain& chain, Index longest, double rho, double depth)
    : d_index(longest),
      d_width(longest),
      chain_(chain),
      top_(256 * unit_width(depth) * std::sqrt((1 - rho * rho) / (1 + rho * rho))),
      periods_(longest),
      shift_(longest),
      tilt_(longest),
      mean_(longest) {}

double Passes::run(const double* cut, const double* sign, const double* width, double depth) {
  const Index size = chain_.size;
  // A normal tail beyond sqrt(2 depth) holds a fifteenth of exp(-depth). Persistence pushes paths off their cuts.
  const double reach = std::sqrt(2 * depth) + 0.4 * chain_.strongest * chain_.strongest;
  chain_.find_mode(cut, sign, width);
  if (!find_windows(cut, sign, width, reach)) {
    std::fill_n(d_index.begin(), size, 0.0), std::fill_n(d_width.begin(), size, 0.0), d_rho = 0;
    return 0;
  }
  if (!share_panels(depth)) {
    for (Index t = 0; t < size; ++t) own_panels(t, chain_.mode[t], depth);
  }
  const double scale = weigh(reach), total = forward();
  backward();
  differentiate(cut, width);
  return chain_.log_constant + scale + total;
}

// False if no cut matters. Away from the mode the log density falls by at least force x + x^2 / 2.
bool Passes::find_windows(const double* cut, const double* sign, const double* width, double reach) {
  const Index size = chain_.size;
  double* const mode = chain_.mode.data();
  bool binds = false;
  for (Index t = 0; t < size; ++t) {
    Period& period = periods_[t];
    const double force = std::max(chain_.force[t], 0.0);
    double room = std::max(sign[t] * (mode[t] - cut[t]), 0.0);
    period.rising = sign[t] > 0;
    if (width[t] < kInfinity) {
      room = chain_.at_top(t) ? width[t] : std::min(room, width[t]);
      mode[t] = std::clamp(mode[t], cut[t], cut[t] + width[t]);
      if (room > width[t] / 2) period.rising = false, room = width[t] - room;
    }
    period.far = width[t] - room;
    const double far = force > 0 ? reach * reach / (force + std::sqrt(force * force + reach * reach)) : reach;
    const double ahead = std::min({reach, 1.2 * far, period.far}), behind = std::min(room, reach);
    period.low = period.rising ? -behind : -ahead, period.high = period.rising ? ahead : behind;
    binds = binds || room < reach;
  }
  const auto narrow = [&](Period& period, const Period& neighbour, const Step& step) {
    const double a = step.r * neighbour.low, b = step.r * neighbour.high, spread = (reach + 0.5) * step.sd;
    period.low = std::max(period.low, std::min(a, b) - spread);
    period.high = std::min(period.high, std::max(a, b) + spread);
  };
  if (chain_.strongest > kBanded) {
    for (Index t = 1; t < size; ++t) narrow(periods_[t], periods_[t - 1], chain_.steps[t]);
    for (Index t = size - 1; t > 0; --t) narrow(periods_[t - 1], periods_[t], chain_.steps[t]);
  }
  return binds;
}

double Passes::widest_panel(double force, double unit) const {
  return unit * std::min(chain_.narrowest, 2.2 / std::max(force, 1.0));
}

// Widths come from a ladder of ratio sqrt(2), to keep the tables few. False if the case is too extreme for them.
bool Passes::share_panels(double depth) {
  const Index size = chain_.size;
  const double* mode = chain_.mode.data();
  double force = 0;
  for (Index t = 0; t < size; ++t) {
    if (chain_.force[t] * chain_.narrowest > 8) return false;
    if (!periods_[t].closed()) force = std::max(force, chain_.force[t]);
    const bool inside = std::max(-mode[t] - periods_[t].low, mode[t] + periods_[t].high) < Table::kReach;
    if (!inside || std::abs(chain_.innovation(mode, t)) > 12 * chain_.steps[t].sd) return false;
  }
  tables_.trim();
  const double needed = widest_panel(force, unit_width(depth)) * (1 + 1e-9);
  int level = 0;
  double width = top_;
  for (; width > needed; ++level) width *= std::sqrt(0.5);
  for (;; ++level, width *= std::sqrt(0.5)) {
    const double inverse = 1 / width;
    for (Index t = 0; t < size; ++t) {
      Period& period = periods_[t];
      const double edge = mode[t] + (period.rising ? period.low : period.high);
      const Index k = round_down(edge * inverse + 0.5);
      shift_[t] = period.closed() ? 0 : edge - double(k) * width;
      period.panels = {0, width}, period.count = 1 + Index((period.high - period.low) * inverse);
      period.first = period.rising ? k : k - period.count;
    }
    double range = 0;
    for (Index t = 1; t < size; ++t) {
      const double tilt = chain_.innovation(shift_.data(), t) * chain_.steps[t].precision;
      range = std::max(range, std::abs(tilt) * width * double(std::max(periods_[t].count, periods_[t - 1].count)));
    }
    if (range < kRange) break;
  }
  Table* table = nullptr;
  double r = NAN;
  for (Index t = 0; t < size; ++t) {
    periods_[t].table = nullptr;
    if (periods_[t].closed()) {
      own_panels(t, 0, depth);
    } else if (t > 0 && !periods_[t - 1].closed()) {
      if (chain_.steps[t].r != r) r = chain_.steps[t].r, table = &tables_.get(chain_.steps[t], level, width);
      periods_[t].table = table;
    }
  }
  periods_[0].table = size > 1 ? periods_[1].table : nullptr;
  return true;
}

void Passes::own_panels(Index t, double shift, double depth) {
  Period& period = periods_[t];
  period.count = 1 + Index((period.high - period.low) / widest_panel(chain_.force[t], unit_width(depth)));
  period.panels = {period.low + (chain_.mode[t] - shift), (period.high - period.low) / double(period.count)};
  period.first = 0, period.table = nullptr, shift_[t] = shift;
}

// Fills in each node's weight times its tilt, up to a factor. Returns the log of all that it left out.
double Passes::weigh(double reach) {
  const Index size = chain_.size;
  double scale = -0.5 * chain_.apply(shift_.data(), tilt_.data());
  Index total = 0;
  widest_ = 0;
  for (Index t = 0; t < size; ++t) {
    periods_[t].offset = total, total += periods_[t].count * kNodes, widest_ = std::max(widest_, periods_[t].count);
    mean_[t] = chain_.mode[t] - shift_[t];
  }
  if (Index(weights_.size()) < total) weights_.resize(2 * total), messages_.resize(2 * total);
  if (Index(blocks_.size()) < widest_ * kBlock) blocks_.resize(widest_ * kBlock), work_.resize(4 * widest_ * kNodes);
  double widths = 1;
  for (Index t = 0; t < size; ++t) {
    Period& period = periods_[t];
    const double centre = chain_.innovation(mean_.data(), t), spread = (reach + 0.3) * chain_.steps[t].sd;
    period.band_low = centre - spread, period.band_high = centre + spread;
    const double width = period.panels.width, rate = -tilt_[t] * width;
    Vec values[kParts];
    for (int part = 0; part < kParts; ++part) values[part] = exp(rate * load(kRule.node + part * kLanes));
    const double ratio = values[0][0] * values[kParts - 1][kLanes - 1];          // the outer nodes add up to 1
    const Index twos = round_down(-0.5 * kLog2E * rate * double(period.count));  // centres the range on 1
    double factor = power_of_two(twos);
    scale -= tilt_[t] * (period.panels.origin + width * double(period.first)) + kLog2 * double(twos);
    for (int part = 0; part < kParts; ++part) values[part] *= load(kRule.weight + part * kLanes);
    for (Index k = 0; k < period.count; ++k, factor *= ratio) {
      for (int part = 0; part < kParts; ++part) {
        store(&weights_[period.offset + k * kNodes + part * kLanes], values[part] * factor);
      }
    }
    width < kTiny ? scale += std::log(width) : widths *= width;
    if (widths < 1e-200 || widths > 1e200) scale += std::log(widths), widths = 1;
  }
  return scale + std::log(widths);
}

const double* Passes::end(const Period& period, Index k) {
  if (period.table != nullptr) return period.table->end(period.first + k);
  fill_end(period.panels, period.first + k, blocks_.data());
  return blocks_.data();
}

// Multiplies by the transition into period t: from t - 1 to t, or backward, and then for two inputs at once. Blocks are
// left out where y_t - r y_(t-1) is outside its band.
template <bool kBackward>
HSD_INLINE void Passes::transit(Index t, const double* input, const double* second, double* output,
                                double* second_output) {
  const Period &late = periods_[t], &early = periods_[t - 1], &to = kBackward ? early : late,
               &from = kBackward ? late : early;
  const Step& step = chain_.steps[t];
  // Between the centres of panels k and q, y_t - r y_(t-1) is its band's centre + base + k along + q across.
  const bool banded = std::abs(step.r) > kBanded;
  double middle = 0, drift = 0, half = 0;
  if (banded) {
    const auto centre = [](const Period& p) { return p.panels.origin + p.panels.width * (double(p.first) + 0.5); };
    const double base = centre(late) - step.r * centre(early) - (late.band_low + late.band_high) / 2;
    const double forth = std::max(late.panels.width, kTiny), back = -step.r * std::max(early.panels.width, kTiny);
    const double along = kBackward ? back : forth, inverse = 1 / (kBackward ? forth : back);
    middle = -base * inverse, drift = -along * inverse;
    half = (late.band_high - late.band_low + forth + std::abs(back)) / 2 * std::abs(inverse);
  }
  for (Index k = 0; k < to.count; ++k) {
    Index first = 0, last = from.count;
    if (banded) {
      const double at = middle + drift * double(k);
      first = round_down(std::clamp(at - half + 1, 0.0, double(last)));
      last = round_down(std::clamp(at + half + 1, double(first), double(last)));
    }
    const double* blocks = blocks_.data();
    if (late.table == nullptr) {
      fill_blocks(step, to.panels, to.first + k, from.panels, from.first + first, from.first + last, blocks_.data());
    } else if (first < last) {
      blocks = late.table->blocks(to.first + k, from.first + first, from.first + last);
    }
    constexpr int kChains = kParts == 1 ? 4 : kParts == 2 ? 2 : 1;  // independent sums hide the latency of an FMA
    Vec sums[kChains][kParts] = {}, others[kChains][kParts] = {};
    for (Index q = first * kNodes; q < last * kNodes; q += kNodes, blocks += kBlock) {
#pragma GCC unroll 8
      for (int j = 0; j < kNodes; ++j) {
#pragma GCC unroll 4
        for (int part = 0; part < kParts; ++part) {
          const Vec column = load(blocks + j * kNodes + part * kLanes);
          sums[j % kChains][part] = fma(column, broadcast(input[q + j]), sums[j % kChains][part]);
          if (kBackward) others[j % kChains][part] = fma(column, broadcast(second[q + j]), others[j % kChains][part]);
        }
      }
    }
#pragma GCC unroll 4
    for (int part = 0; part < kParts; ++part) {
#pragma GCC unroll 4
      for (int c = 1; c < kChains; ++c) sums[0][part] += sums[c][part], others[0][part] += others[c][part];
      store(output + k * kNodes + part * kLanes, sums[0][part]);
      if (kBackward) store(second_output + k * kNodes + part * kLanes, others[0][part]);
    }
  }
}

// Leaves each period's message, weights included, scaled to a sum near 1. Returns the log of the whole sum.
double Passes::forward() {
  std::int64_t twos = 0;
  for (Index t = 0;; ++t) {
    const Period& period = periods_[t];
    double* const message = &messages_[period.offset];
    const Index length = period.count * kNodes;
    if (t == 0) {
      for (Index k = 0; k < period.count; ++k) std::copy_n(end(period, k), kNodes, message + k * kNodes);
    } else {
      transit<false>(t, &messages_[periods_[t - 1].offset], nullptr, message, nullptr);
    }
    Vec total{};
    for (Index i = 0; i < length; i += kLanes) {
      const Vec value = load(message + i) * load(&weights_[period.offset + i]);
      store(message + i, value), total += value;
    }
    const std::int64_t exponent = exponent_of(sum(total));
    twos += exponent;
    for (Index i = 0; i < length; i += kLanes) store(message + i, load(message + i) * power_of_two(-exponent));
    if (t + 1 < chain_.size) continue;
    total = Vec{};
    for (Index k = 0; k < period.count; ++k) std::copy_n(end(period, k), kNodes, &work_[k * kNodes]);
    for (Index i = 0; i < length; i += kLanes) total = fma(load(message + i), load(&work_[i]), total);
    return std::log(sum(total)) + kLog2 * double(twos);
  }
}

// Finds the moments of y. It starts from the last period's end factor, which `forward` left in the work space.
void Passes::backward() {
  const Index room = widest_ * kNodes;
  double *const ahead = work_.data(), *const moment = ahead + room, *const plain = moment + room,
                *const timed = plain + room;
  for (Index t = chain_.size - 1; t >= 0; --t) {
    Period& period = periods_[t];
    const bool is_last = t + 1 == chain_.size;
    if (!is_last) transit<true>(t + 1, plain, timed, ahead, moment);
    Vec mass{}, first{}, second{}, mixed{}, total{};
    for (Index k = 0, i = 0; k < period.count; ++k) {
      for (int part = 0; part < kParts; ++part, i += kLanes) {
        const Vec y = period.panels.nodes(period.first + k, part), behind = load(&messages_[period.offset + i]);
        const Vec share = behind * load(ahead + i), value = load(ahead + i) * load(&weights_[period.offset + i]);
        mass += share, first = fma(share, y, first), second = fma(share * y, y, second), total += value;
        if (!is_last) mixed = fma(behind * y, load(moment + i), mixed);
        store(plain + i, value), store(timed + i, value * y);
      }
    }
    const double inverse = 1 / sum(mass), factor = power_of_two(-exponent_of(sum(total)));
    mean_[t] = sum(first) * inverse, period.square = sum(second) * inverse;
    if (!is_last) periods_[t + 1].product = sum(mixed) * inverse;
    for (Index i = 0; i < period.count * kNodes; i += kLanes) {
      store(plain + i, load(plain + i) * factor), store(timed + i, load(timed + i) * factor);
    }
  }
}

// Each derivative of log P is the mean of that of the log density: Q u by the index, and by r, with z the innovation,
// (r + z u_(t-1) - r z^2 / sd^2) / sd^2. Stretching an interval from its cut gives 1 - (u - cut) Q u by the log width.
void Passes::differentiate(const double* cut, const double* width) {
  d_rho = 0;
  // Until the end, d_width holds the covariance of u and Q u.
  d_width[0] = periods_[0].square - mean_[0] * mean_[0];
  for (Index t = 1; t < chain_.size; ++t) {
    const Step& step = chain_.steps[t];
    const double now = mean_[t], before = mean_[t - 1], r = step.r;
    const double variance = periods_[t].square - now * now, earlier = periods_[t - 1].square - before * before;
    const double covariance = periods_[t].product - now * before;
    const double u = before + shift_[t - 1], z = now + shift_[t] - r * u;
    const double zu = z * u + covariance - r * earlier, zz = z * z + variance - r * (2 * covariance - r * earlier);
    d_rho += step.d_r * step.precision * (r + zu - r * zz * step.precision);
    d_width[t] = step.precision * (variance - r * covariance);
    d_width[t - 1] -= step.precision * r * (covariance - r * earlier);
  }
  for (Index t = 0; t < chain_.size; ++t) mean_[t] += shift_[t];
  chain_.apply(mean_.data(), d_index.data());
  for (Index t = 0; t < chain_.size; ++t) {
    if (periods_[t].closed()) {
      const double above_cut = std::clamp(mean_[t] - cut[t], 0.0, width[t]);
      d_width[t] = (1 - d_width[t] - above_cut * d_index[t]) / width[t];
    } else {
      d_width[t] = width[t] == kInfinity || periods_[t].rising ? 0 : -d_index[t];
    }
  }
}

}  // namespace hsd::sequence
