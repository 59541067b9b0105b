#include "panel_filter.hpp"

namespace hsd::sequence {
namespace {

constexpr double kTinyWidth = 1e-100;  // a panel narrower than this could underflow a product, or overflow a ratio

// The layout of a double: its exponent lies above the 52 bits of its mantissa, with 1023 added.
constexpr int kMantissaBits = 52;
constexpr std::int64_t kExponentBias = 1023;

// 2^n, for n in [-1022, 1023].
inline double power_of_two(std::int64_t n) {
  const std::uint64_t bits = std::uint64_t(n + kExponentBias) << kMantissaBits;
  double power;
  std::memcpy(&power, &bits, sizeof power);
  return power;
}

// The floor of log2(x) for a positive x, limited so that power_of_two can take it with either sign.
inline std::int64_t exponent_of(double x) {
  constexpr std::int64_t kLargest = 1000;
  std::uint64_t bits;
  std::memcpy(&bits, &x, sizeof bits);
  return std::clamp(std::int64_t(bits >> kMantissaBits) - kExponentBias, -kLargest, kLargest);
}

// Multiplies `count` values by a factor. The count is a multiple of kLanes.
HSD_INLINE void multiply_all(double* values, Index count, double factor) {
  for (Index i = 0; i < count; i += kLanes) store(values + i, load(values + i) * factor);
}

// The product of some blocks of a transition with the values at their nodes, for the eight nodes of one panel.
class PanelProduct {
 public:
  // Adds the term of node j of an input panel: `column` of the block, of which this is Vec v, times the node's value.
  HSD_INLINE void add(int j, int v, Vec column, double value) {
    sums_[j % kChains][v] = fma(column, broadcast(value), sums_[j % kChains][v]);
  }

  HSD_INLINE void write(double* output) const {
#pragma GCC unroll 4
    for (int v = 0; v < kPanelVectors; ++v) {
      Vec total = sums_[0][v];
#pragma GCC unroll 4
      for (int chain = 1; chain < kChains; ++chain) total += sums_[chain][v];
      store(output + v * kLanes, total);
    }
  }

 private:
  static constexpr int kChains = std::max(1, 4 / kPanelVectors);  // four independent sums hide the latency of an FMA
  Vec sums_[kChains][kPanelVectors] = {};
};

}  // namespace

PanelFilter::PanelFilter(Chain& chain, Index longest, double rho, double depth)
    : d_index(longest),
      d_width(longest),
      chain_(chain),
      layout_(chain, longest, rho, depth),
      states_(longest),
      tilt_(longest),
      mode_(longest),
      mean_(longest),
      covariance_with_qu_(longest) {}

double PanelFilter::run(const PathBounds& bounds, double depth) {
  // A normal tail beyond sqrt(2 depth) holds a fifteenth of exp(-depth). Persistence pushes paths off their cuts.
  constexpr double kReachByPersistence = 0.4;
  const double reach = std::sqrt(2 * depth) + kReachByPersistence * chain_.strongest_r * chain_.strongest_r;
  const Index size = chain_.size;

  chain_.find_mode(bounds.cut, bounds.sign, bounds.width);
  if (!layout_.find_windows(bounds, reach)) {  // the outcomes are certain
    std::fill_n(d_index.begin(), size, 0.0);
    std::fill_n(d_width.begin(), size, 0.0);
    d_rho = 0;
    return 0;
  }
  // The search for the mode has some slack, which a narrow interval cannot afford.
  for (Index t = 0; t < size; ++t) {
    if (bounds.width[t] == kInfinity) continue;
    chain_.mode[t] = std::clamp(chain_.mode[t], bounds.cut[t], bounds.cut[t] + bounds.width[t]);
  }

  layout_.place_panels(depth);
  reserve();
  find_bands(reach);
  const double log_factor = fill_weights();
  const double log_sum = forward();
  backward();
  differentiate_by_rho();
  differentiate_by_bounds(bounds);
  return chain_.log_constant + log_factor + log_sum;
}

// Gives each period its place in the buffers, and enlarges those as needed.
void PanelFilter::reserve() {
  Index nodes = 0;
  most_panels_ = 0;
  for (Index t = 0; t < chain_.size; ++t) {
    const Index panels = layout_.periods[t].count;
    states_[t].offset = nodes;
    nodes += panels * kPanelNodes;
    most_panels_ = std::max(most_panels_, panels);
  }
  if (Index(weights_.size()) < nodes) {
    weights_.resize(2 * nodes);
    messages_.resize(2 * nodes);
  }
  if (Index(blocks_.size()) < most_panels_ * kBlockSize) {
    blocks_.resize(most_panels_ * kBlockSize);
    work_.resize(4 * most_panels_ * kPanelNodes);
  }
}

// Sets each step's band: the innovations of y within `reach` standard deviations of that on the most likely path.
void PanelFilter::find_bands(double reach) {
  for (Index t = 0; t < chain_.size; ++t) {
    mode_[t] = chain_.mode[t] - layout_.shift[t];
    const double centre = chain_.innovation(mode_.data(), t);
    const double spread = (reach + kBandMargin) * chain_.steps[t].sd;
    states_[t].band_low = centre - spread;
    states_[t].band_high = centre + spread;
  }
}

// Sets each node's quadrature weight times exp(-tilt y), up to a factor for each period. Returns the log of those
// factors and of exp(-shift'Q shift / 2).
double PanelFilter::fill_weights() {
  constexpr double kLeastProduct = 1e-200;  // the product of the panels' widths is kept between these
  constexpr double kMaxProduct = 1e200;
  double log_factor = -0.5 * chain_.times_precision(layout_.shift.data(), tilt_.data());
  double product_of_widths = 1;
  for (Index t = 0; t < chain_.size; ++t) {
    const Period& period = layout_.periods[t];
    const double width = period.panels.width;

    // Each panel's weights are those of the panel before, times exp(rate). The outer nodes of the rule add up to 1, so
    // their two exponentials give that ratio.
    const double rate = -tilt_[t] * width;
    Vec pattern[kPanelVectors];
    for (int v = 0; v < kPanelVectors; ++v) pattern[v] = exp(rate * load(kPanelRule.node + v * kLanes));
    const double ratio = pattern[0][0] * pattern[kPanelVectors - 1][kLanes - 1];
    for (int v = 0; v < kPanelVectors; ++v) pattern[v] *= load(kPanelRule.weight + v * kLanes);

    const Index twos = round_down(-0.5 * kLog2E * rate * double(period.count));  // centres the weights' range on 1
    double factor = power_of_two(twos);
    double* const weights = &weights_[states_[t].offset];
    for (Index k = 0; k < period.count; ++k) {
      for (int v = 0; v < kPanelVectors; ++v) store(weights + k * kPanelNodes + v * kLanes, pattern[v] * factor);
      factor *= ratio;
    }

    const double first_y = period.panels.origin + width * double(period.first);
    log_factor -= tilt_[t] * first_y + kLog2 * double(twos);
    if (width < kTinyWidth) {
      log_factor += std::log(width);
    } else {
      product_of_widths *= width;
    }
    if (product_of_widths < kLeastProduct || product_of_widths > kMaxProduct) {
      log_factor += std::log(product_of_widths);
      product_of_widths = 1;
    }
  }
  return log_factor + std::log(product_of_widths);
}

// The end factor exp(-y^2 / 4) at the nodes of a period's panel k. The pointer is good until the next call.
const double* PanelFilter::end_factor(const Period& period, Index k) {
  if (period.table != nullptr) return period.table->end_factor(period.first + k);
  fill_end_factor(period.panels, period.first + k, blocks_.data());
  return blocks_.data();
}

// Restates the band of the step into period t in panels. Between the centres of panel k of period t and panel q of
// period t - 1, y_t - r y_(t-1) is the band's centre + offset + k per_late_panel + q per_early_panel. Forward, the
// result gives q for each k, and backward k for each q.
template <bool kBackward>
HSD_INLINE PanelFilter::Band PanelFilter::band_in_panels(Index t) const {
  const auto first_centre = [](const Period& period) {
    return period.panels.origin + period.panels.width * (double(period.first) + 0.5);
  };
  const Period& late = layout_.periods[t];
  const Period& early = layout_.periods[t - 1];
  const State& state = states_[t];
  const double r = chain_.steps[t].r;
  const double offset = first_centre(late) - r * first_centre(early) - (state.band_low + state.band_high) / 2;
  const double per_late_panel = std::max(late.panels.width, kTinyWidth);
  const double per_early_panel = -r * std::max(early.panels.width, kTinyWidth);
  const double widened_band = state.band_high - state.band_low + per_late_panel + std::abs(per_early_panel);
  const double per_output_panel = kBackward ? per_early_panel : per_late_panel;
  const double inverse = 1 / (kBackward ? per_late_panel : per_early_panel);
  return {-offset * inverse, -per_output_panel * inverse, widened_band / 2 * std::abs(inverse)};
}

// Multiplies values at the nodes by the transition of the step into period t. Forward, it takes `input` at period t - 1
// to `output` at period t. Backward, it goes the other way, and does the same for a second input at once. Under a
// strong correlation, blocks outside the step's band are left out.
template <bool kBackward>
HSD_INLINE void PanelFilter::transit(Index t, const double* input, const double* second_input, double* output,
                                     double* second_output) {
  const Period& to = layout_.periods[kBackward ? t - 1 : t];
  const Period& from = layout_.periods[kBackward ? t : t - 1];
  TransitionTable* const table = layout_.periods[t].table;
  const Step& step = chain_.steps[t];
  const bool is_banded = std::abs(step.r) > kWeakCorrelation;
  const Band band = is_banded ? band_in_panels<kBackward>(t) : Band{};

  for (Index k = 0; k < to.count; ++k) {
    Index first = 0;  // the input's panels in [first, last) matter
    Index last = from.count;
    if (is_banded) {
      const double middle = band.middle + band.drift * double(k);
      first = round_down(std::clamp(middle - band.half_width + 1, 0.0, double(last)));
      last = round_down(std::clamp(middle + band.half_width + 1, double(first), double(last)));
    }
    const double* block = blocks_.data();
    if (table == nullptr) {
      fill_blocks(step, to.panels, to.first + k, from.panels, from.first + first, from.first + last, blocks_.data());
    } else if (first < last) {
      block = table->blocks(to.first + k, from.first + first, from.first + last);
    }

    PanelProduct product;
    [[maybe_unused]] PanelProduct second_product;
    for (Index node = first * kPanelNodes; node < last * kPanelNodes; node += kPanelNodes) {
#pragma GCC unroll 8
      for (int j = 0; j < kPanelNodes; ++j) {
#pragma GCC unroll 4
        for (int v = 0; v < kPanelVectors; ++v) {
          const Vec column = load(block + j * kPanelNodes + v * kLanes);
          product.add(j, v, column, input[node + j]);
          if (kBackward) second_product.add(j, v, column, second_input[node + j]);
        }
      }
      block += kBlockSize;
    }
    product.write(output + k * kPanelNodes);
    if (kBackward) second_product.write(second_output + k * kPanelNodes);
  }
}

// Sets each period's message, scaled by a power of 2 to a sum near 1. Returns the log of the sum over all paths through
// the nodes, and leaves the last period's end factor at the start of `work_`.
double PanelFilter::forward() {
  std::int64_t twos = 0;
  for (Index t = 0; t < chain_.size; ++t) {
    const Period& period = layout_.periods[t];
    const Index nodes = period.count * kPanelNodes;
    const double* const weights = &weights_[states_[t].offset];
    double* const message = &messages_[states_[t].offset];
    if (t == 0) {
      for (Index k = 0; k < period.count; ++k) {
        std::copy_n(end_factor(period, k), kPanelNodes, message + k * kPanelNodes);
      }
    } else {
      transit<false>(t, &messages_[states_[t - 1].offset], nullptr, message, nullptr);
    }
    Vec total{};
    for (Index i = 0; i < nodes; i += kLanes) {
      const Vec weighted = load(message + i) * load(weights + i);
      store(message + i, weighted);
      total += weighted;
    }
    const std::int64_t exponent = exponent_of(sum(total));
    twos += exponent;
    multiply_all(message, nodes, power_of_two(-exponent));
  }

  const Period& last = layout_.periods[chain_.size - 1];
  const double* const message = &messages_[states_[chain_.size - 1].offset];
  for (Index k = 0; k < last.count; ++k) std::copy_n(end_factor(last, k), kPanelNodes, &work_[k * kPanelNodes]);
  Vec total{};
  for (Index i = 0; i < last.count * kPanelNodes; i += kLanes) total = fma(load(message + i), load(&work_[i]), total);
  return std::log(sum(total)) + kLog2 * double(twos);
}

// Sets the posterior means of y_t, y_t^2 and y_t y_(t-1). A node's posterior probability is in proportion to its
// message times the integral over all later periods.
void PanelFilter::backward() {
  const Index most_nodes = most_panels_ * kPanelNodes;
  double* const future = work_.data();           // the integral over later periods; at first the end factor
  double* const future_y = future + most_nodes;  // the same integral, of the next period's y
  double* const sent = future_y + most_nodes;    // `future` times the weights, for the period before
  double* const sent_y = sent + most_nodes;      // that times this period's y

  for (Index t = chain_.size - 1; t >= 0; --t) {
    const Period& period = layout_.periods[t];
    const double* const weights = &weights_[states_[t].offset];
    const double* const messages = &messages_[states_[t].offset];
    const bool is_last = t + 1 == chain_.size;
    if (!is_last) transit<true>(t + 1, sent, sent_y, future, future_y);

    Vec mass{};
    Vec sum_y{};
    Vec sum_yy{};
    Vec sum_y_next_y{};
    Vec sum_sent{};
    for (Index k = 0; k < period.count; ++k) {
      for (int v = 0; v < kPanelVectors; ++v) {
        const Index i = k * kPanelNodes + v * kLanes;
        const Vec y = period.panels.nodes(period.first + k, v);
        const Vec message = load(messages + i);
        const Vec posterior = message * load(future + i);
        mass += posterior;
        sum_y = fma(posterior, y, sum_y);
        sum_yy = fma(posterior * y, y, sum_yy);
        if (!is_last) sum_y_next_y = fma(message * y, load(future_y + i), sum_y_next_y);
        const Vec weighted = load(future + i) * load(weights + i);
        sum_sent += weighted;
        store(sent + i, weighted);
        store(sent_y + i, weighted * y);
      }
    }
    const double inverse = 1 / sum(mass);
    mean_[t] = sum(sum_y) * inverse;
    states_[t].mean_square = sum(sum_yy) * inverse;
    if (!is_last) states_[t + 1].mean_product = sum(sum_y_next_y) * inverse;

    const double scale = power_of_two(-exponent_of(sum(sum_sent)));
    multiply_all(sent, period.count * kPanelNodes, scale);
    multiply_all(sent_y, period.count * kPanelNodes, scale);
  }
}

// Sets d_rho, and the covariances that the widths need. Each derivative of log P is the posterior mean of that of the
// log density. By a step's r, with z = u_t - r u_(t-1) its innovation, that is
//
//   (r + z u_(t-1) - r z^2 / sd^2) / sd^2.
void PanelFilter::differentiate_by_rho() {
  const auto variance_of = [&](Index t) { return states_[t].mean_square - mean_[t] * mean_[t]; };
  d_rho = 0;
  covariance_with_qu_[0] = variance_of(0);
  for (Index t = 1; t < chain_.size; ++t) {
    const Step& step = chain_.steps[t];
    const double r = step.r;
    const double variance = variance_of(t);
    const double earlier_variance = variance_of(t - 1);
    const double covariance = states_[t].mean_product - mean_[t] * mean_[t - 1];

    const double mean_u = mean_[t - 1] + layout_.shift[t - 1];
    const double mean_z = mean_[t] + layout_.shift[t] - r * mean_u;
    const double mean_zu = mean_z * mean_u + covariance - r * earlier_variance;
    const double mean_zz = mean_z * mean_z + variance - r * (2 * covariance - r * earlier_variance);
    d_rho += step.d_r * step.precision * (r + mean_zu - r * mean_zz * step.precision);

    covariance_with_qu_[t] = step.precision * (variance - r * covariance);
    covariance_with_qu_[t - 1] -= step.precision * r * (covariance - r * earlier_variance);
  }
}

// Sets d_index, which is the posterior mean of Q u, and d_width. Stretching an interval from its cut gives the mean of
// 1 - (u_t - cut_t) (Q u)_t as the derivative by its log width.
void PanelFilter::differentiate_by_bounds(const PathBounds& bounds) {
  for (Index t = 0; t < chain_.size; ++t) mean_[t] += layout_.shift[t];
  chain_.times_precision(mean_.data(), d_index.data());
  for (Index t = 0; t < chain_.size; ++t) {
    const Period& period = layout_.periods[t];
    const double width = bounds.width[t];
    if (period.reaches_both_bounds()) {
      const double above_cut = std::clamp(mean_[t] - bounds.cut[t], 0.0, width);
      d_width[t] = (1 - covariance_with_qu_[t] - above_cut * d_index[t]) / width;
    } else if (width == kInfinity || period.nearer_bound_is_below) {
      d_width[t] = 0;  // the top is not felt
    } else {
      d_width[t] = -d_index[t];  // only the top is felt
    }
  }
}

}  // namespace hsd::sequence
