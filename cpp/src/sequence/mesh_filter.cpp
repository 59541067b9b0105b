#include "mesh_filter.hpp"

namespace hsd::sequence {
namespace {

// exp(x) for x below 700 in size. It skips the checks of range and the second part of log 2 that hsd::exp has.
HSD_INLINE Vec quick_exp(Vec x) {
  using namespace detail;
  const Vec n = fma(x, broadcast(kLog2E), broadcast(kRounder)) - kRounder;
  return exp_reduced(fma(n, broadcast(-kLog2), x)) * power_of_two(n);
}

// Some rows of a kernel, restricted to the columns in [first, last). Element (i, j) is values[row[i] + column[j]].
struct Block {
  const double* values;
  const int* row;
  const int* column;
  int first;
  int last;
};

// Writes the product of a block of kRows rows with `input`. The sums stay in registers.
template <int kRows>
HSD_INLINE void multiply_rows(const Block& block, const Vec* input, Vec* output) {
  Vec sums[kRows] = {};
  const double* rows[kRows];
#pragma GCC unroll 8
  for (int i = 0; i < kRows; ++i) rows[i] = block.values + block.row[i];
  for (int j = block.first; j < block.last; ++j) {
#pragma GCC unroll 8
    for (int i = 0; i < kRows; ++i) sums[i] = fma(broadcast(rows[i][block.column[j]]), input[j], sums[i]);
  }
#pragma GCC unroll 8
  for (int i = 0; i < kRows; ++i) output[i] = sums[i];
}

// Writes the product of a block of 2, 4, 6 or 8 rows with `input`.
HSD_INLINE void multiply(const Block& block, int rows, const Vec* input, Vec* output) {
  switch (rows) {
    case 2:
      return multiply_rows<2>(block, input, output);
    case 4:
      return multiply_rows<4>(block, input, output);
    case 6:
      return multiply_rows<6>(block, input, output);
    default:
      return multiply_rows<8>(block, input, output);
  }
}

// What one step of the AR(1) does to the weights of the periods on its two sides. The default is no step, as before the
// first period and after the last.
struct StepShare {
  double bend;           // as in Kernel
  double precision = 1;  // as in Kernel
  Vec tilt{};            // coupling times rest: the factor is exp(-tilt u) in the later period, and its inverse before
};

// A function exp(rate (y - middle) - precision y^2 / 2) of the distance y from a period's edge.
struct TiltedGaussian {
  Vec rate;
  double precision;
  double middle;  // of the period's nodes, which centres the values' range on 1
  double bend;    // exp(-precision step^2)

  HSD_INLINE Vec at(double y) const { return quick_exp(rate * (y - middle) - 0.5 * precision * y * y); }
};

// Writes the function's values at the first `count` nodes, times the nodes' quadrature weights. Among the evenly spaced
// nodes the ratio of neighbours changes by a constant factor, so that they need no exponentials.
HSD_INLINE void weigh_nodes(const TiltedGaussian& gaussian, const Nodes& nodes, int count, double step, Vec* weights) {
  for (int j = 0; j < nodes.probes; j += 2) {
    weights[j] = gaussian.at(nodes.y[j]);
    weights[j + 1] = weights[j];
  }
  for (int j = nodes.probes; j < nodes.first_even; ++j) weights[j] = nodes.weight[j] * gaussian.at(nodes.y[j]);
  if (nodes.first_even == count) return;

  const double y = nodes.y[nodes.first_even];
  Vec weight = step * gaussian.at(y);
  Vec ratio = quick_exp(step * (gaussian.rate - gaussian.precision * (y + step / 2)));
  for (int j = nodes.first_even; j < count; ++j) {
    weights[j] = weight;
    weight *= ratio;
    ratio *= gaussian.bend;
  }
}

}  // namespace

// The filter declines a person whose intervals are so narrow that the densities at their two ends cancel.
bool MeshFilter::read(double, double depth) {
  constexpr double kRounding = 1e-15;  // of a density
  if (person_.has_widths) {
    double rounding_error = 0;
    for (Index t = 0; t < person_.size; ++t) rounding_error += kRounding / person_.width[t];
    if (std::log(rounding_error) > -depth) return false;
  }
  windows_.read(person_, chain_);
  meshes_.trim();
  find_rho_weights();
  return true;
}

// dP / d rho is the sum over the steps of (d log r / d rho) r dP / dr, and the passes find only the change in r dP / dr
// at each period. So a period's weight is the sum of d log r / d rho over all later steps. The changes sum to 0, so the
// weights can be centred, which keeps their errors from adding up along a long sequence.
void MeshFilter::find_rho_weights() {
  constexpr double kNegligible = 1e-14;  // a step with a smaller dr / d rho is left out
  const Index size = chain_.size;
  rho_weights_.assign(size, 0.0);
  double total = 0;
  for (Index t = size - 1; t > 0; --t) {
    const Step& step = chain_.steps[t];
    const bool depends_on_rho = std::abs(step.d_r) > kNegligible && step.r != 0;
    rho_weights_[t - 1] = rho_weights_[t] + (depends_on_rho ? step.d_r / step.r : 0);
    total += rho_weights_[t - 1];
  }
  for (double& weight : rho_weights_) weight -= total / double(size);
}

// The deepest lane chooses the mesh for all.
bool MeshFilter::run(Vec a, Vec depth) {
  constexpr double kRoundUp = 0.8;  // a depth up to a fifth of a digit beyond a mesh's still takes that mesh
  const int digits = std::max(int(largest(depth) / kLog10 + kRoundUp), kFewestDigits);
  if (digits > kMostDigits) return false;
  Mesh& mesh = meshes_.get(digits, chain_.narrowest_sd);
  mesh_ = &mesh;

  // A normal tail beyond sqrt(2 depth) holds a fifteenth of exp(-depth). Persistence pushes paths off their cuts.
  constexpr double kReachByPersistence = 0.2;
  const Vec reach = sqrt(2.0 * depth) + kReachByPersistence * chain_.strongest_r * chain_.strongest_r;
  if (!windows_.find(a, reach) || !layout_.place(mesh, a)) return false;

  reserve();
  logp = fill_weights(a) + chain_.log_constant;
  logp += forward();
  backward(a);
  return true;
}

// Enlarges the buffers to hold the layout's nodes.
void MeshFilter::reserve() {
  if (Index(weights_.size()) < layout_.total_nodes) {
    weights_.resize(2 * layout_.total_nodes);
    messages_.resize(2 * layout_.total_nodes);
  }
  if (int(future_.size()) < layout_.most_nodes) {
    future_.resize(2 * layout_.most_nodes);
    sent_.resize(2 * layout_.most_nodes);
  }
}

// Sets each node's quadrature weight times its period's Gaussian and tilt, up to a factor for each period. Returns the
// log of those factors, or NaN in a lane that is too far out. The tilts come from each step's
//
//   exp(-coupling (x + rest)^2 / 2) = exp(-coupling x^2 / 2) exp(-coupling rest (x + rest / 2)).
Vec MeshFilter::fill_weights(Vec a) {
  const double step = mesh_->step;
  const StepShare no_step{std::exp(-step * step / 2)};
  Vec log_factor{};
  StepShare in = no_step;
  for (Index t = 0; t < chain_.size; ++t) {
    const Period& period = layout_.periods[t];
    StepShare out = no_step;
    if (t + 1 < chain_.size) {
      const Period& next = layout_.periods[t + 1];
      out = {next.forward->bend, next.forward->precision, windows_.periods[t + 1].coupling * next.rest};
      log_factor -= out.tilt * (0.5 * next.rest + double(next.jump) * step);
    }

    const Vec edge = windows_.periods[t].drift * a + period.edge;  // in u
    const double precision = in.precision / 2 + out.precision / 2;
    const Vec rate = -period.sign * fma(broadcast(precision), edge, in.tilt - out.tilt);
    const TiltedGaussian gaussian{rate, precision, period.length() / 2, in.bend * out.bend};
    weigh_nodes(gaussian, *period.nodes, period.count, step, &weights_[period.offset]);
    log_factor += rate * gaussian.middle - 0.5 * precision * edge * edge;
    log_factor = select(abs(edge) < kFarthestEdge, log_factor, broadcast(NAN));
    in = out;
  }
  return log_factor;
}

// Multiplies values at the nodes by the kernel of the step into period t, within its band, and writes the first
// `outputs` results. Forward, it goes from period t - 1 to period t, and backward the other way.
template <bool kBackward>
HSD_INLINE void MeshFilter::transit(Index t, const Vec* input, Vec* output, int outputs) const {
  const Period& late = layout_.periods[t];
  const Period& to = layout_.periods[kBackward ? t - 1 : t];
  const Period& from = layout_.periods[kBackward ? t : t - 1];
  const Kernel& kernel = kBackward ? *late.backward : *late.forward;
  const bool are_opposed = to.sign != from.sign;

  // The kernel's x rises with the output's y. The layout's x may do so too, or be its negative.
  const bool has_same_sign = (to.sign > 0) != kBackward;
  const Index jump = has_same_sign ? late.jump : -late.jump;
  const double least_x = has_same_sign ? late.least_x : -late.most_x;
  const double most_x = has_same_sign ? late.most_x : -late.least_x;

  // The band of y_i - y_j, or of y_i + y_j if the nodes are opposed, in ticks.
  const double ticks_per_unit = Nodes::kTicksInStep / mesh_->step;
  const Index band_low = round_down(least_x * ticks_per_unit) - Nodes::kTicksInStep * jump;
  const Index band_high = round_down(most_x * ticks_per_unit) - Nodes::kTicksInStep * jump + 1;

  const int* const tick = to.nodes->tick.data();
  for (int i = 0; i < outputs; i += Mesh::kMaxRowsInBlock) {
    // Node 2 of an interval is a probe at its top, and so out of order.
    const int rows = std::min(outputs - i, Mesh::kMaxRowsInBlock);
    const int lowest_row = tick[i];
    const int highest_row = std::max(tick[i + rows - 1], rows > 2 ? tick[2] : 0);
    const Index first_tick = are_opposed ? band_low - highest_row : lowest_row - band_high;
    const Index last_tick = are_opposed ? band_high - lowest_row : highest_row - band_low + 1;
    const int first = from.nodes->count_below(first_tick);
    const int last = std::min(from.count, from.nodes->count_below(last_tick));
    const Block block{kernel.values.data() + jump, &kernel.row[i], kernel.column.data(), first, last};
    multiply(block, rows, input, output + i);
  }
}

// Sets each period's message and scale. Returns the log of the sum over all paths through the nodes, or NaN in a lane
// where that leaves the range of a double.
Vec MeshFilter::forward() {
  constexpr double kMaxExponent = 1000;  // of 2, in one period
  Vec twos{};
  for (Index t = 0; t < chain_.size; ++t) {
    const Period& period = layout_.periods[t];
    const Vec* const weights = &weights_[period.offset];
    Vec* const message = &messages_[period.offset];
    Vec scale = broadcast(1);
    if (t == 0) {
      std::fill_n(message, period.count, broadcast(1));
    } else {
      transit<false>(t, &messages_[layout_.periods[t - 1].offset], message, period.count);
      scale = states_[t - 1].scale;
    }

    const int probes = period.nodes->probes;
    for (int j = 0; j < probes; ++j) message[j] = message[j] * scale * weights[j];
    Vec even_sum{};  // two sums hide the latency of an addition
    Vec odd_sum{};
    for (int j = probes; j < period.count; j += 2) {
      message[j] = message[j] * scale * weights[j];
      even_sum += message[j];
      message[j + 1] = message[j + 1] * scale * weights[j + 1];
      odd_sum += message[j + 1];
    }

    Vec exponent;
    mantissa_ = split_exponent(even_sum + odd_sum, exponent);
    twos = select(abs(exponent) < kMaxExponent, twos + exponent, broadcast(NAN));
    states_[t].scale = detail::power_of_two(-exponent);
  }
  return fma(twos, broadcast(kLog2), log(mantissa_));
}

// Reads the posterior at one end of period t from the pair of probes that starts at node `probe`. `future_` must be
// that of this period. The probes for slopes hold the derivative of the kernel, and the other terms are those of the
// tilt and of the Gaussians.
HSD_INLINE MeshFilter::End MeshFilter::read_probes(Index t, int probe, Vec a) const {
  const Period& period = layout_.periods[t];
  const Windows::Period& window = windows_.periods[t];
  const Vec* const message = &messages_[period.offset + probe];
  const Vec* const future = &future_[probe];

  End end{};
  end.u = window.drift * a + (period.edge + period.nodes->y[probe]);
  end.density = message[0] * future[0];
  if (t > 0) {
    const Vec by_rise = period.sign * message[1] * future[0] - period.rest * end.density;
    end.past_slope = window.coupling * by_rise + window.lean * end.u * end.density;
  }
  if (t + 1 < chain_.size) {
    const Windows::Period& next = windows_.periods[t + 1];
    const Vec by_rise = period.sign * message[0] * future[1] + layout_.periods[t + 1].rest * end.density;
    end.future_slope = next.coupling * by_rise + next.lean * end.u * end.density;
  }
  return end;
}

// Sets period t's derivatives, and adds its part of d_rho, from the posterior at its ends. Returns the size of the
// derivative by its level. An end that is no bound cuts off some mass, which adds to the error.
HSD_INLINE Vec MeshFilter::differentiate_at_ends(Index t, Vec a) {
  constexpr double kMassPerDensity = 0.25;  // the mass beyond the end of a window, over the density there
  const Period& period = layout_.periods[t];
  Vec at_lower_bound{};
  Vec at_upper_bound{};
  for (int probe = 0; probe < period.nodes->probes; probe += 2) {
    const End end = read_probes(t, probe, a);
    const double inward = probe == 0 ? period.sign : -1;  // the way from this end into the period's nodes
    d_rho += inward * rho_weights_[t] * (end.future_slope - end.past_slope);
    states_[t].future_at_edge = future_[probe];
    states_[t].slope_at_edge = end.past_slope + end.future_slope - end.u * end.density;
    if (!period.edge_is_bound) {
      error += kMassPerDensity * end.density;
    } else if (inward > 0) {
      at_lower_bound = end.density;
    } else {
      at_upper_bound = end.density;
    }
  }
  const double direction = windows_.periods[t].direction;
  const Vec difference = at_lower_bound - at_upper_bound;
  d_level[t] = direction * difference;
  d_width[t] = direction > 0 ? at_upper_bound : at_lower_bound;
  return abs(difference);
}

// Estimates the posterior mass beyond the last node of a half-line. By concavity, the masses of the nodes that were
// left out keep falling at least as fast as the last two did, so a geometric series bounds them.
HSD_INLINE Vec MeshFilter::mass_beyond_last_node(const Period& period) const {
  constexpr double kLeastFall = 0.01;  // taken for the relative fall, where the masses fall more slowly or rise
  constexpr double kLeastDivisor = 1e-300;
  const Vec* const message = &messages_[period.offset];
  const Vec last = message[period.count - 1] * future_[period.count - 1];
  const Vec before_last = message[period.count - 2] * future_[period.count - 2];
  return last * last / max(before_last - last, kLeastFall * last + kLeastDivisor);
}

// Adds the error of the quadrature rules, given the largest derivative of log P by a level. They give the mesh's digits
// while the density falls gently from each cut, and lose some where it falls steeply. Far beyond that, nothing here can
// be trusted, and the error is NaN.
HSD_INLINE void MeshFilter::add_rule_error(Vec steepest) {
  // Rates of fall, per standard deviation of the mesh.
  constexpr double kNominalRate = 2.3;  // at which the rules give just their digits; their log error has a slope of 2
  constexpr double kSteepRate = 2.4;    // beyond which it also grows as a square
  constexpr double kMaxRate = 30;
  const Vec rate = steepest * mesh_->narrowest_sd;
  const Vec excess = max(rate - kSteepRate, Vec{});
  const Vec log_error = 2.0 * (rate - kNominalRate) + excess * excess - kLog10 * mesh_->digits;
  error += exp(min(log_error, Vec{}));
  error = select(rate < kMaxRate, error, broadcast(NAN));
}

// Carries `future_` from the last period to the first, and on the way sets all derivatives and the error.
void MeshFilter::backward(Vec a) {
  const Index last = chain_.size - 1;
  Vec* const future = future_.data();
  Vec steepest{};
  error = Vec{};
  d_rho = Vec{};
  for (Index t = last; t >= 0; --t) {
    const Period& period = layout_.periods[t];
    if (t == last) {
      std::fill_n(future, period.count, states_[t].scale / mantissa_);
    } else {
      transit<true>(t + 1, sent_.data(), future, period.count);
    }
    steepest = max(steepest, differentiate_at_ends(t, a));
    if (!period.nodes->is_interval()) error += mass_beyond_last_node(period);
    if (t == 0) break;

    const Vec* const weights = &weights_[period.offset];
    const Vec scale = states_[t - 1].scale;
    for (int j = period.nodes->probes; j < period.count; ++j) sent_[j] = future[j] * weights[j] * scale;
  }
  add_rule_error(steepest);
}

// Carries a mass that sits on the edge of period t - 1 to the first `outputs` nodes of period t. The kernel's table has
// no column for the edge, so the kernel is computed here.
HSD_INLINE void MeshFilter::spread_from_edge(Index t, Vec mass, Vec* output, int outputs) const {
  const Period& period = layout_.periods[t];
  for (int j = 0; j < outputs; j += kLanes) {
    const int remaining = outputs - j;
    const Vec x = period.sign * load(&period.nodes->y[j], remaining) + double(period.jump) * mesh_->step;
    const Vec kernel = exp(-0.5 * windows_.periods[t].coupling * x * x);
    for (int lane = 0; lane < std::min(kLanes, remaining); ++lane) output[j + lane] = kernel[lane] * mass;
  }
}

// The second derivative by two rows' levels is the joint density at both cuts, so the mass on each cut is carried
// forward to the later ones. That by one level twice is minus the slope of the posterior density, away from its cut.
void MeshFilter::differentiate_twice(Vec* pairs) {
  const Index size = chain_.size;
  std::fill_n(pairs, pair_count(size), Vec{});
  for (Index s = 0; s < size; ++s) {
    const Period& source = layout_.periods[s];
    if (!source.edge_is_bound) continue;
    pairs[pair_place(s, s)] = -source.sign * states_[s].slope_at_edge;

    // The backward pass is over, so its two buffers are free.
    Vec* input = sent_.data();
    Vec* output = future_.data();
    for (Index t = s + 1; t < size; ++t) {
      const Period& period = layout_.periods[t];
      const int outputs = t + 1 < size ? period.count : 2;  // in the last period only the probes are wanted
      if (t == s + 1) {
        spread_from_edge(t, messages_[source.offset], output, outputs);
      } else {
        transit<false>(t, input, output, outputs);
      }
      for (int j = 0; j < outputs; ++j) output[j] = output[j] * states_[t - 1].scale * weights_[period.offset + j];
      if (period.edge_is_bound) pairs[pair_place(s, t)] = output[0] * states_[t].future_at_edge;
      std::swap(input, output);
    }
  }
}

}  // namespace hsd::sequence
