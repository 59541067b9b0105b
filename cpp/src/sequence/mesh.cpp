#include "mesh.hpp"

namespace hsd::sequence {
namespace {

constexpr double kLongest = 32;   // the length of a half-line's nodes
constexpr double kFarthest = 16;  // how far a kernel's bands may reach, in its standard deviations

// The Gauss-Legendre nodes that a unit Gaussian needs over this length, also where it falls at a rate of 3. The error
// is its growth on an ellipse around the interval, times exp(-2 count angle).
int nodes_needed(double length, double depth) {
  double fewest = kInfinity;
  for (double angle = 0.1; angle < 20; angle *= 1.2) {
    const double across = length / 2 * std::sinh(angle), along = length / 2 * (std::cosh(angle) - 1);
    fewest = std::min(fewest, (depth + std::max(across * across / 2, 3 * along)) / (2 * angle));
  }
  return kGrain * int(std::min(std::ceil(fewest / kGrain), 1e3));
}

}  // namespace

Mesh::Mesh(int correct, double sd, Index& bytes)
    : digits(correct), narrowest(sd), step(kHalfLines[digits - kFewestDigits].step * sd), bytes_(bytes) {
  const HalfLine& rule = kHalfLines[digits - kFewestDigits];
  Nodes& nodes = half_line;
  nodes.probes = 2, nodes.even = 2 + rule.count;
  for (int j = 0; j < nodes.probes; ++j) add_phase(nodes, 0, 1);
  for (int j = 0; j < rule.count; ++j) add_phase(nodes, rule.node[j] * step, rule.weight[j] * step);
  add_phase(nodes, rule.node[rule.count] * step, step);
  for (int j = 1; j * step < kLongest || nodes.y.size() % kGrain != 0; ++j) {
    nodes.y.push_back((rule.node[rule.count] + j) * step), nodes.weight.push_back(step);
    nodes.phase.push_back(nodes.even), nodes.position.push_back(nodes.position.back() + 1);
  }
  add_ticks(nodes);
}

void Mesh::add_phase(Nodes& nodes, double y, double weight) const {
  const double position = std::floor(y / step);
  nodes.y.push_back(y), nodes.weight.push_back(weight), nodes.position.push_back(int(position));
  nodes.phase.push_back(int(nodes.phases.size())), nodes.phases.push_back(y - position * step);
}

void Mesh::add_ticks(Nodes& nodes) const {
  nodes.count = int(nodes.y.size());
  for (const double y : nodes.y) nodes.tick.push_back(int(Nodes::kTicks * y / step));
  for (int j = nodes.probes; j < nodes.count; ++j) nodes.below_tick.resize(nodes.tick[j] + 1, j);
  nodes.below_tick.push_back(nodes.count);
}

const Nodes* Mesh::interval(double width) {
  const auto [place, is_new] = intervals_.try_emplace(width);
  Nodes& nodes = place->second;
  if (!is_new) return nodes.count > 0 ? &nodes : nullptr;
  const int count = nodes_needed(width / narrowest, digits * kLog10);
  if (count > kMostInInterval) return nullptr;
  double node[kMostInInterval], weight[kMostInInterval];
  legendre(count, node, weight);
  nodes.width = width, nodes.probes = 4, nodes.even = 4 + count;
  for (int j = 0; j < nodes.probes; ++j) add_phase(nodes, j < 2 ? 0 : width, 1);
  for (int j = 0; j < count; ++j) add_phase(nodes, node[j] * width, weight[j] * width);
  add_ticks(nodes);
  return &nodes;
}

const Kernel& Mesh::kernel(double r, const Nodes& to, const Nodes& from, bool opposed) {
  const auto [place, is_new] = kernels_.try_emplace({r, to.width, from.width, opposed});
  Kernel& kernel = place->second;
  if (!is_new) return kernel;
  const double coupling = r / ((1 - r) * (1 + r)), turn = opposed ? 1 : -1;
  kernel.fall = (1 - r) / (1 + r), kernel.bend = std::exp(-kernel.fall * step * step / 2);
  kernel.farthest = kFarthest * std::sqrt(2 * (1 - r));
  // A block of rows takes every column that any of them needs.
  const int span = to.probes > 2 ? std::max(to.position[2], kMostInBlock) : kMostInBlock;
  const int half = int(kernel.farthest / step) + span + 4, length = int(padded(2 * half + 1));
  const int rows = int(to.phases.size()), columns = int(from.phases.size()) - from.probes;
  kernel.values.resize(rows * columns * length), bytes_ += kernel.values.size() * sizeof(double);
  for (int i = 0; i < rows; ++i) {
    for (int j = 0; j < columns; ++j) {
      double* const values = &kernel.values[(i * columns + j) * length];
      const bool is_slope = i < to.probes && i % 2 == 1;
      for (int d = 0; d < length; d += kLanes) {
        const Vec x = (lane_numbers() + double(d - half)) * step + (to.phases[i] + turn * from.phases[from.probes + j]);
        store(values + d, is_slope ? -x * load(values + d - columns * length) : exp(-0.5 * coupling * x * x));
      }
    }
  }
  for (int i = 0; i < to.count; ++i) kernel.row.push_back(to.phase[i] * columns * length + to.position[i] + half);
  for (int j = 0; j < from.count; ++j) {
    kernel.column.push_back((from.phase[j] - from.probes) * length + int(turn) * from.position[j]);
  }
  return kernel;
}

Mesh& Meshes::get(int digits, double narrowest) {
  if (narrowest != narrowest_)
    narrowest_ = narrowest, rung_ = int(std::floor(4 * std::log2(narrowest / usual_) + 1e-6));
  const auto found = meshes_.find({digits, rung_});
  if (found != meshes_.end()) return found->second;
  return meshes_.try_emplace({digits, rung_}, digits, usual_ * std::exp2(rung_ / 4.0), bytes_).first->second;
}

}  // namespace hsd::sequence
