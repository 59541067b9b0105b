#include "sweep.hpp"

namespace hsd::sequence {
namespace {

constexpr double kRange = 300;  // the log of the ratio that one step's tilt may span
constexpr double kFar = 25;     // no edge lies further out

inline Index round_down(double x) { return Index(x + 0x1p30) - (Index{1} << 30); }

// For arguments below 700 in size.
HSD_INLINE Vec plain_exp(Vec x) {
  using namespace detail;
  const Vec n = fma(x, broadcast(kLog2E), broadcast(kRounder)) - kRounder;
  return exp_reduced(fma(n, broadcast(-kLog2), x)) * power_of_two(n);
}

template <int kRows>
HSD_INLINE void multiply(const double* values, const int* row, const int* column, const Vec* input, int first, int last,
                         Vec* output) {
  Vec sums[kRows] = {};
  const double* rows[kRows];
#pragma GCC unroll 8
  for (int i = 0; i < kRows; ++i) rows[i] = values + row[i];
  for (int j = first; j < last; ++j) {
#pragma GCC unroll 8
    for (int i = 0; i < kRows; ++i) sums[i] = fma(broadcast(rows[i][column[j]]), input[j], sums[i]);
  }
#pragma GCC unroll 8
  for (int i = 0; i < kRows; ++i) output[i] = sums[i];
}

}  // namespace

bool Sweep::read(double, double depth) {
  const Index size = chain_.size;
  double lost = 0;  // to the difference between the densities at an interval's ends
  for (Index t = 0; person_.bounded && t < size; ++t) lost += 1e-15 / person_.width[t];
  if (lost > 0 && std::log(lost) > -depth) return false;
  windows_.read(person_, chain_), meshes_.trim();
  // The changes sum to 0, so their weights are centred, which keeps their errors from adding up along a long panel.
  by_rho_.assign(size, 0.0);
  double mean = 0;
  for (Index t = size - 1; t > 0; --t) {
    const Step& step = chain_.steps[t];
    mean += by_rho_[t - 1] = by_rho_[t] + (std::abs(step.d_r) > 1e-14 && step.r != 0 ? step.d_r / step.r : 0);
  }
  for (double& weight : by_rho_) weight -= mean / double(size);
  return true;
}

bool Sweep::run(Vec a, Vec depth) {
  const int digits = std::max(int(largest(depth) / kLog10 + 0.8), kFewestDigits);
  if (digits > kMostDigits) return false;
  Mesh& mesh = meshes_.get(digits, chain_.narrowest);
  mesh_ = &mesh;
  // A normal tail beyond sqrt(2 depth) holds a fifteenth of exp(-depth). Persistence pushes paths off their cuts.
  const Vec reach = sqrt(2.0 * depth) + 0.2 * chain_.strongest * chain_.strongest;
  if (!windows_.find(a, reach) || !place(mesh) || !link(mesh, a)) return false;
  logp = weigh(mesh, a) + chain_.log_constant;
  logp += forward(mesh);
  backward(mesh, a);
  return true;
}

// Gives each period its nodes.
bool Sweep::place(Mesh& mesh) {
  Index total = 0;
  int widest = 0;
  for (Index t = 0; t < chain_.size; ++t) {
    const Windows::Period& window = windows_.periods[t];
    Period& period = periods_[t];
    const bool at_lower = window.low <= window.lower, at_upper = window.high >= window.upper;
    period.sign = at_upper && !at_lower ? -1 : 1, period.is_moved = !at_lower && !at_upper;
    period.edge = at_lower ? window.lower : at_upper ? window.upper : window.low;
    if (at_lower && at_upper) {
      if (period.nodes = mesh.interval(person_.width[t]); period.nodes == nullptr) return false;
      period.count = period.nodes->count;
    } else {
      const double length = (window.high - window.low) / mesh.step;
      period.nodes = &mesh.half_line;
      if (!(length < period.nodes->position.back())) return false;
      // Each node stands for half a step beyond it.
      const int count = std::max(period.nodes->below(Index(Nodes::kTicks * (length + 0.5))), period.nodes->even + 2);
      period.count = (count + kGrain - 1) / kGrain * kGrain;
    }
    period.offset = total, total += period.count, widest = std::max(widest, period.count);
  }
  if (Index(weights_.size()) < total) weights_.resize(2 * total), messages_.resize(2 * total);
  if (int(ahead_.size()) < widest) ahead_.resize(2 * widest), weighted_.resize(2 * widest);
  return true;
}

// Splits each rise into a distance between nodes and a rest, and finds the kernels.
bool Sweep::link(Mesh& mesh, Vec a) {
  const double middle = (a[0] + a[kLanes - 1]) / 2, inverse = 1 / mesh.step;
  struct {
    double r = -1;
    const Nodes *late = nullptr, *early = nullptr;
    const Kernel *forward = nullptr, *backward = nullptr;
  } recent[2];
  for (Index t = 1; t < chain_.size; ++t) {
    const Windows::Period& window = windows_.periods[t];
    Period &late = periods_[t], &early = periods_[t - 1];
    const double drift = window.drift - windows_.periods[t - 1].drift, gap = late.edge - early.edge;
    if (!(std::abs(gap + drift * middle) < 2 * kFar)) return false;
    late.jump = round_down((gap + drift * middle) * inverse + 0.5);
    const double left = gap - double(late.jump) * mesh.step;
    late.rest = drift * a + left, late.least = window.least - left, late.most = window.most - left;
    const double length = std::max(late.nodes->y[late.count - 1], early.nodes->y[early.count - 1]);
    if (any(abs(late.rest) * (window.coupling * length) > kRange)) return false;
    const bool opposed = late.sign != early.sign;
    auto& known = recent[opposed];
    if (known.r != window.r || known.late != late.nodes || known.early != early.nodes) {
      known = {window.r, late.nodes, early.nodes, &mesh.kernel(window.r, *late.nodes, *early.nodes, opposed)};
      known.backward =
          late.nodes == early.nodes ? known.forward : &mesh.kernel(window.r, *early.nodes, *late.nodes, opposed);
    }
    late.forward = known.forward, late.backward = known.backward;
    if (!(std::max(-late.least, late.most) < late.forward->farthest)) return false;
  }
  return true;
}

// Fills in each node's weight times its period's Gaussian and tilt, up to a factor. Returns the log of what it left
// out.
Vec Sweep::weigh(const Mesh& mesh, Vec a) {
  const double step = mesh.step, end_bend = std::exp(-step * step / 2);
  Vec logarithm{}, pull{};
  double fall = 1, bend = end_bend;
  for (Index t = 0; t < chain_.size; ++t) {
    const Period& period = periods_[t];
    const Nodes& nodes = *period.nodes;
    Vec tilt = pull;
    double precision = fall / 2, ratio_bend = bend;
    pull = Vec{}, fall = 1, bend = end_bend;
    if (t + 1 < chain_.size) {
      const Period& next = periods_[t + 1];
      pull = windows_.periods[t + 1].coupling * next.rest, fall = next.forward->fall, bend = next.forward->bend;
      logarithm -= pull * (0.5 * next.rest + double(next.jump) * step);
    }
    tilt -= pull, precision += fall / 2, ratio_bend *= bend;
    const Vec edge = windows_.periods[t].drift * a + period.edge;
    const Vec rate = -period.sign * fma(broadcast(precision), edge, tilt);
    const double middle = nodes.y[period.count - 1] / 2;
    logarithm += rate * middle - 0.5 * precision * edge * edge;
    logarithm = select(abs(edge) < kFar, logarithm, broadcast(NAN));
    Vec* const weights = &weights_[period.offset];
    const auto at = [&](double y) { return plain_exp(rate * (y - middle) - 0.5 * precision * y * y); };
    for (int j = 0; j < nodes.probes; j += 2) weights[j] = weights[j + 1] = at(nodes.y[j]);
    for (int j = nodes.probes; j < nodes.even; ++j) weights[j] = nodes.weight[j] * at(nodes.y[j]);
    if (nodes.even == period.count) continue;
    Vec value = step * at(nodes.y[nodes.even]);
    Vec ratio = plain_exp(step * (rate - precision * (nodes.y[nodes.even] + step / 2)));
    for (int j = nodes.even; j < period.count; ++j) weights[j] = value, value *= ratio, ratio *= ratio_bend;
  }
  return logarithm;
}

// Multiplies by the kernel of the step into period t, within its band: from t - 1 to t, or backward.
template <bool kBackward>
HSD_INLINE void Sweep::transit(const Mesh& mesh, Index t, const Vec* input, Vec* output, int outputs) const {
  const Period &late = periods_[t], &early = periods_[t - 1];
  const Period &to = kBackward ? early : late, &from = kBackward ? late : early;
  const Kernel& kernel = kBackward ? *late.backward : *late.forward;
  const bool agrees = (to.sign > 0) != kBackward, opposed = to.sign != from.sign;  // the kernel's x and the rise
  const Index jump = agrees ? late.jump : -late.jump;
  // The band of y_i - y_j, or of y_i + y_j, in ticks.
  const double ticks = Nodes::kTicks / mesh.step;
  const Index low = round_down((agrees ? late.least : -late.most) * ticks) - Nodes::kTicks * jump;
  const Index high = round_down((agrees ? late.most : -late.least) * ticks) - Nodes::kTicks * jump + 1;
  const int* const tick = to.nodes->tick.data();
  for (int i = 0; i < outputs; i += Mesh::kMostInBlock) {
    const int rows = std::min(outputs - i, Mesh::kMostInBlock);
    const int bottom = tick[i], top = std::max(tick[i + rows - 1], rows > 2 ? tick[2] : 0);
    const int first = from.nodes->below(opposed ? low - top : bottom - high);
    const int last = std::min(from.count, from.nodes->below(opposed ? high - bottom : top - low + 1));
    const auto block = [&](auto count) {
      multiply<count>(kernel.values.data() + jump, &kernel.row[i], kernel.column.data(), input, first, last,
                      output + i);
    };
    switch (rows) {
      case 2:
        block(std::integral_constant<int, 2>{});
        break;
      case 4:
        block(std::integral_constant<int, 4>{});
        break;
      case 6:
        block(std::integral_constant<int, 6>{});
        break;
      default:
        block(std::integral_constant<int, 8>{});
    }
  }
}

// Leaves each period's message, weights included, and the power of 2 that brings its sum near 1. Returns the log of
// the whole sum.
Vec Sweep::forward(const Mesh& mesh) {
  Vec twos{};
  for (Index t = 0; t < chain_.size; ++t) {
    Period& period = periods_[t];
    Vec* const message = &messages_[period.offset];
    const Vec* const weights = &weights_[period.offset];
    Vec scale = broadcast(1), sums[2] = {}, exponent;
    if (t == 0) {
      std::fill_n(message, period.count, scale);
    } else {
      transit<false>(mesh, t, &messages_[periods_[t - 1].offset], message, period.count);
      scale = periods_[t - 1].scale;
    }
    for (int j = 0; j < period.nodes->probes; ++j) message[j] = message[j] * scale * weights[j];
    for (int j = period.nodes->probes; j < period.count; j += 2) {
      for (const int k : {0, 1}) sums[k] += message[j + k] = message[j + k] * scale * weights[j + k];
    }
    total_ = split_exponent(sums[0] + sums[1], exponent), twos += exponent;
    twos = select(abs(exponent) < 1000.0, twos, broadcast(NAN));
    period.scale = detail::power_of_two(-exponent);
  }
  return fma(twos, broadcast(kLog2), log(total_));
}

// `ahead` is scaled so that its products with a period's messages are posterior probabilities.
void Sweep::backward(const Mesh& mesh, Vec a) {
  const Index size = chain_.size;
  Vec* const ahead = ahead_.data();
  Vec steepest{};
  error = d_rho = Vec{};
  for (Index t = size - 1; t >= 0; --t) {
    Period& period = periods_[t];
    const Windows::Period &window = windows_.periods[t], &next = windows_.periods[t + 1];
    const Vec* const message = &messages_[period.offset];
    if (t + 1 == size) {
      std::fill_n(ahead, period.count, period.scale / total_);
    } else {
      transit<true>(mesh, t + 1, weighted_.data(), ahead, period.count);
    }
    Vec density[2] = {};  // of the posterior, at the lower and the upper bound
    for (int j = 0; j < period.nodes->probes; j += 2) {
      const double inward = j == 0 ? period.sign : -1;
      const Vec u = window.drift * a + (period.edge + period.nodes->y[j]), value = message[j] * ahead[j];
      Vec past{}, future{};  // phi f' g and phi f g'
      if (t > 0) {
        past =
            window.coupling * (period.sign * message[j + 1] * ahead[j] - period.rest * value) + window.lean * u * value;
      }
      if (t + 1 < size) {
        future = next.coupling * (period.sign * message[j] * ahead[j + 1] + periods_[t + 1].rest * value) +
                 next.lean * u * value;
      }
      d_rho += inward * by_rho_[t] * (future - past), period.future = ahead[j],
                                                      period.incline = past + future - u * value;
      period.is_moved ? error += 0.25 * value : density[inward < 0] = value;
    }
    const Vec slope = density[0] - density[1];
    d_level[t] = window.direction * slope, d_width[t] = density[window.direction > 0];
    steepest = max(steepest, abs(slope));
    if (period.nodes->probes == 2) {  // by concavity, the masses that were left out keep falling at least as fast
      const Vec last = message[period.count - 1] * ahead[period.count - 1];
      const Vec before = message[period.count - 2] * ahead[period.count - 2];
      error += last * last / max(before - last, 0.01 * last + 1e-300);
    }
    if (t == 0) break;
    const Vec* const weights = &weights_[period.offset];
    for (int j = period.nodes->probes; j < period.count; ++j)
      weighted_[j] = ahead[j] * weights[j] * periods_[t - 1].scale;
  }
  // The rules lose digits where the density falls steeply from a cut. Far beyond that, nothing here can be trusted.
  steepest *= mesh.narrowest;
  const Vec beyond = max(steepest - 2.4, Vec{});
  error += exp(min(2.0 * (steepest - 2.3) + beyond * beyond - kLog10 * mesh.digits, Vec{}));
  error = select(steepest < 30.0, error, broadcast(NAN));
}

// The mass on each edge is carried forward to the later ones.
void Sweep::differentiate_twice(Vec* pairs) {
  const Index size = chain_.size;
  std::fill_n(pairs, size * (size + 1) / 2, Vec{});
  for (Index s = 0; s < size; ++s) {
    if (periods_[s].is_moved) continue;
    pairs[s * (s + 3) / 2] = -periods_[s].sign * periods_[s].incline;
    Vec *input = weighted_.data(), *output = ahead_.data();
    for (Index t = s + 1; t < size; ++t, std::swap(input, output)) {
      const Period& period = periods_[t];
      const int count = t + 1 < size ? period.count : 2;
      if (t > s + 1) transit<false>(*mesh_, t, input, output, count);
      for (int j = 0; t == s + 1 && j < count; j += kLanes) {
        const Vec x = period.sign * load(&period.nodes->y[j], count - j) + double(period.jump) * mesh_->step;
        const Vec kernel = exp(-0.5 * windows_.periods[t].coupling * x * x);
        for (int k = 0; k < std::min(kLanes, count - j); ++k) output[j + k] = kernel[k] * messages_[periods_[s].offset];
      }
      for (int j = 0; j < count; ++j) output[j] = output[j] * periods_[t - 1].scale * weights_[period.offset + j];
      if (!period.is_moved) pairs[t * (t + 1) / 2 + s] = output[0] * period.future;
    }
  }
}

}  // namespace hsd::sequence
