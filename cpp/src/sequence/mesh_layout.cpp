#include "mesh_layout.hpp"

namespace hsd::sequence {
namespace {

// How many of the half-line's nodes cover a window that is so many steps long. Each node stands for half a step beyond
// it. At least two are evenly spaced, since the last two estimate the mass that is left out.
int half_line_count(const Nodes& half_line, double steps) {
  const int covering = half_line.count_below(Index(Nodes::kTicksInStep * (steps + 0.5)));
  const int count = std::max(covering, half_line.first_even + 2);
  return (count + kNodeGrain - 1) / kNodeGrain * kNodeGrain;
}

}  // namespace

// Gives each period its nodes: an interval's if its window reaches both bounds, and otherwise a half-line's, which run
// away from the bound that it reaches. False if they would be too many.
bool MeshLayout::choose_nodes(Mesh& mesh) {
  total_nodes = 0;
  most_nodes = 0;
  for (Index t = 0; t < person_.size; ++t) {
    const Windows::Period& window = windows_.periods[t];
    Period& period = periods[t];
    const bool reaches_lower = window.low <= window.lower_bound;
    const bool reaches_upper = window.high >= window.upper_bound;
    period.edge_is_bound = reaches_lower || reaches_upper;
    if (reaches_upper && !reaches_lower) {
      period.edge = window.upper_bound;
      period.sign = -1;
    } else {
      period.edge = reaches_lower ? window.lower_bound : window.low;
      period.sign = 1;
    }

    if (reaches_lower && reaches_upper) {
      period.nodes = mesh.interval(person_.width[t]);
      if (period.nodes == nullptr) return false;
      period.count = period.nodes->count;
    } else {
      const double steps = (window.high - window.low) / mesh.step;
      if (!(steps < mesh.half_line.position.back())) return false;
      period.nodes = &mesh.half_line;
      period.count = half_line_count(mesh.half_line, steps);
    }
    period.offset = total_nodes;
    total_nodes += period.count;
    most_nodes = std::max(most_nodes, period.count);
  }
  return true;
}

// Splits the rise of u from each period's edge to the next one's into a whole `jump` of steps, which suits the middle
// of the lanes, and a rest. False if the edges are too far apart, or if the rest would tilt the weights too steeply.
bool MeshLayout::split_rises(const Mesh& mesh, Vec a) {
  constexpr double kMaxTiltRange = 300;  // the log of the ratio that one step's tilt may span
  const double middle_a = (a[0] + a[kLanes - 1]) / 2;
  const double inverse_step = 1 / mesh.step;
  for (Index t = 1; t < person_.size; ++t) {
    const Windows::Period& window = windows_.periods[t];
    const Period& early = periods[t - 1];
    Period& late = periods[t];
    const double rise_by_effect = window.drift - windows_.periods[t - 1].drift;
    const double rise_of_edge = late.edge - early.edge;
    const double middle_rise = rise_of_edge + rise_by_effect * middle_a;
    if (!(std::abs(middle_rise) < 2 * kFarthestEdge)) return false;

    late.jump = round_down(middle_rise * inverse_step + 0.5);
    const double rest_of_edge = rise_of_edge - double(late.jump) * mesh.step;
    late.rest = rise_by_effect * a + rest_of_edge;
    late.least_x = window.least_rise - rest_of_edge;
    late.most_x = window.most_rise - rest_of_edge;
    const double length = std::max(late.length(), early.length());
    if (any(abs(late.rest) * (window.coupling * length) > kMaxTiltRange)) return false;
  }
  return true;
}

// Finds the kernels of each step, in both directions. False if a band reaches beyond its kernel's table.
bool MeshLayout::choose_kernels(Mesh& mesh) {
  // Most steps have the kernels of the last step whose nodes were opposed or not as theirs are, which saves a search.
  struct Choice {
    double r = -1;
    const Nodes* late = nullptr;
    const Nodes* early = nullptr;
    const Kernel* forward = nullptr;
    const Kernel* backward = nullptr;
  };
  Choice last_aligned;
  Choice last_opposed;
  for (Index t = 1; t < person_.size; ++t) {
    const double r = windows_.periods[t].r;
    const Period& early = periods[t - 1];
    Period& late = periods[t];
    const bool are_opposed = late.sign != early.sign;
    Choice& choice = are_opposed ? last_opposed : last_aligned;
    if (choice.r != r || choice.late != late.nodes || choice.early != early.nodes) {
      const Kernel* const forward = &mesh.kernel(r, *late.nodes, *early.nodes, are_opposed);
      const bool is_symmetric = late.nodes == early.nodes;
      const Kernel* const backward = is_symmetric ? forward : &mesh.kernel(r, *early.nodes, *late.nodes, are_opposed);
      choice = {r, late.nodes, early.nodes, forward, backward};
    }
    late.forward = choice.forward;
    late.backward = choice.backward;
    if (!(std::max(-late.least_x, late.most_x) < late.forward->farthest)) return false;
  }
  return true;
}

}  // namespace hsd::sequence
