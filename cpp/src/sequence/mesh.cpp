#include "mesh.hpp"

#include "legendre.hpp"

namespace hsd::sequence {
namespace {

// How many Gauss-Legendre nodes integrate a unit Gaussian over this length to an error of exp(-depth), also where it
// falls steeply. The error is the integrand's growth on an ellipse whose foci are the interval's ends, times
// exp(-2 count angle), where `angle` says how wide the ellipse is. That is minimised over a grid of angles.
int legendre_nodes_needed(double length, double depth) {
  constexpr double kSteepRate = 3;  // at which the log of the Gaussian may fall
  constexpr double kLeastAngle = 0.1;
  constexpr double kMaxAngle = 20;
  constexpr double kAngleRatio = 1.2;
  constexpr double kMaxGrains = 1e3;  // keeps the count within an int

  double fewest = kInfinity;
  for (double angle = kLeastAngle; angle < kMaxAngle; angle *= kAngleRatio) {
    const double off_axis = length / 2 * std::sinh(angle);
    const double past_ends = length / 2 * (std::cosh(angle) - 1);
    const double log_growth = std::max(off_axis * off_axis / 2, kSteepRate * past_ends);
    fewest = std::min(fewest, (depth + log_growth) / (2 * angle));
  }
  return kNodeGrain * int(std::min(std::ceil(fewest / kNodeGrain), kMaxGrains));
}

const HalfLine& half_line_rule(int digits) { return kHalfLines[digits - kFewestDigits]; }

}  // namespace

Mesh::Mesh(int correct_digits, double sd, Index& bytes)
    : digits(correct_digits), narrowest_sd(sd), step(half_line_rule(correct_digits).step * sd), bytes_(bytes) {
  constexpr double kHalfLineLength = 32;  // how far its evenly spaced nodes go on
  const HalfLine& rule = half_line_rule(digits);
  Nodes& nodes = half_line;
  nodes.probes = 2;
  nodes.first_even = nodes.probes + rule.count;
  for (int j = 0; j < nodes.probes; ++j) append_node(nodes, 0, 1);
  for (int j = 0; j < rule.count; ++j) append_node(nodes, rule.node[j] * step, rule.weight[j] * step);

  const double first_even_in_steps = rule.node[rule.count];
  append_node(nodes, first_even_in_steps * step, step);
  for (int j = 1; j * step < kHalfLineLength || nodes.y.size() % kNodeGrain != 0; ++j) {
    nodes.y.push_back((first_even_in_steps + j) * step);
    nodes.weight.push_back(step);
    nodes.phase.push_back(nodes.first_even);
    nodes.position.push_back(nodes.position.back() + 1);
  }
  index_by_ticks(nodes);
}

// Appends a node at y, with a phase of its own.
void Mesh::append_node(Nodes& nodes, double y, double weight) const {
  const double position = std::floor(y / step);
  nodes.y.push_back(y);
  nodes.weight.push_back(weight);
  nodes.position.push_back(int(position));
  nodes.phase.push_back(int(nodes.phases.size()));
  nodes.phases.push_back(y - position * step);
}

// Completes a set of nodes with their count, each one's tick, and the table behind Nodes::count_below.
void Mesh::index_by_ticks(Nodes& nodes) const {
  nodes.count = int(nodes.y.size());
  for (const double y : nodes.y) nodes.tick.push_back(int(Nodes::kTicksInStep * y / step));
  // All ticks up to node j's that are not yet in the table have j nodes below them.
  for (int j = nodes.probes; j < nodes.count; ++j) nodes.below_tick.resize(nodes.tick[j] + 1, j);
  nodes.below_tick.push_back(nodes.count);
}

const Nodes* Mesh::interval(double width) {
  constexpr int kMaxNodes = 48;
  const auto [entry, is_new] = intervals_.try_emplace(width);
  Nodes& nodes = entry->second;
  if (!is_new) return nodes.count > 0 ? &nodes : nullptr;

  const int count = legendre_nodes_needed(width / narrowest_sd, digits * kLog10);
  if (count > kMaxNodes) return nullptr;
  double unit_node[kMaxNodes];
  double unit_weight[kMaxNodes];
  legendre(count, unit_node, unit_weight);
  nodes.width = width;
  nodes.probes = 4;
  nodes.first_even = nodes.probes + count;
  for (const double end : {0.0, 0.0, width, width}) append_node(nodes, end, 1);
  for (int j = 0; j < count; ++j) append_node(nodes, unit_node[j] * width, unit_weight[j] * width);
  index_by_ticks(nodes);
  return &nodes;
}

const Kernel& Mesh::kernel(double r, const Nodes& to, const Nodes& from, bool are_opposed) {
  const auto [entry, is_new] = kernels_.try_emplace({r, to.width, from.width, are_opposed});
  Kernel& kernel = entry->second;
  if (is_new) {
    kernel = make_kernel(r, to, from, are_opposed);
    bytes_ += kernel.values.size() * sizeof(double);
  }
  return kernel;
}

// The table has one strip of values for each pair of phases, and a strip runs over the whole numbers of steps in x.
// Probes only read, so they have rows but no columns.
Kernel Mesh::make_kernel(double r, const Nodes& to, const Nodes& from, bool are_opposed) const {
  constexpr double kFarthest = 16;  // how far a band may reach, in standard deviations of the rise
  constexpr int kSpareSteps = 4;    // for the phases, and for the rounding of bands to ticks
  Kernel kernel;
  kernel.farthest = kFarthest * std::sqrt(2 * (1 - r));
  kernel.precision = (1 - r) / (1 + r);
  kernel.bend = std::exp(-kernel.precision * step * step / 2);

  // A block of rows takes every column that any of them needs. An interval's first block holds both of its ends.
  const int block_span = to.is_interval() ? std::max(to.position[2], kMaxRowsInBlock) : kMaxRowsInBlock;
  const int strip_centre = int(kernel.farthest / step) + block_span + kSpareSteps;
  const int strip_length = int(padded(2 * strip_centre + 1));
  const int row_phases = int(to.phases.size());
  const int column_phases = int(from.phases.size()) - from.probes;
  const int row_length = column_phases * strip_length;

  const double coupling = r / ((1 - r) * (1 + r));
  const int column_sign = are_opposed ? 1 : -1;
  kernel.values.resize(row_phases * row_length);
  for (int i = 0; i < row_phases; ++i) {
    const bool reads_slope = i < to.probes && i % 2 == 1;
    for (int j = 0; j < column_phases; ++j) {
      double* const strip = &kernel.values[i * row_length + j * strip_length];
      const double phase = to.phases[i] + column_sign * from.phases[from.probes + j];
      for (int k = 0; k < strip_length; k += kLanes) {
        const Vec x = (lane_numbers() + double(k - strip_centre)) * step + phase;
        if (reads_slope) {
          store(strip + k, -x * load(strip + k - row_length));  // the row before reads the value at the same place
        } else {
          store(strip + k, exp(-0.5 * coupling * x * x));
        }
      }
    }
  }

  for (int i = 0; i < to.count; ++i) kernel.row.push_back(to.phase[i] * row_length + to.position[i] + strip_centre);
  for (int j = 0; j < from.count; ++j) {
    kernel.column.push_back((from.phase[j] - from.probes) * strip_length + column_sign * from.position[j]);
  }
  return kernel;
}

Mesh& Meshes::get(int digits, double narrowest_sd) {
  constexpr double kRungsPerDoubling = 4;
  constexpr double kRoundingSlack = 1e-6;  // keeps a chain without gaps on its own rung
  if (narrowest_sd != last_sd_) {
    last_sd_ = narrowest_sd;
    last_rung_ = int(std::floor(kRungsPerDoubling * std::log2(narrowest_sd / usual_sd_) + kRoundingSlack));
  }
  const std::pair<int, int> key{digits, last_rung_};
  const auto known = meshes_.find(key);
  if (known != meshes_.end()) return known->second;
  const double rung_sd = usual_sd_ * std::exp2(last_rung_ / kRungsPerDoubling);
  return meshes_.try_emplace(key, digits, rung_sd, bytes_).first->second;
}

}  // namespace hsd::sequence
