// The nodes of a trapezoid rule over a logit's normal effects, which serve a row with any indices.
//
// The integrand is phi(z) p(index + L z). The probabilities p have no pole while the imaginary parts of any two states'
// effects differ by less than pi. Where their difference has the standard deviation s, moving the contour that far
// bounds the Fourier transform by exp(pi^2 / (2 s^2) - pi w / s). So it is below exp(-T) once
//
//   w^2 > 2 T + (T s / pi)^2.
//
// In several dimensions s^2 becomes 2 sum_j (L_j - m)(L_j - m)', over all states, with m the mean of the rows L_j. That
// ellipsoid holds the difference of any two rows, and is the same under any base.
#pragma once

#include <algorithm>
#include <functional>

#include "../effects/lattice.hpp"
#include "hsd/logit.hpp"
#include "hsd/simd.hpp"

namespace hsd::logit {

// Nodes lie within this distance of 0. In three dimensions, the probability beyond it is 3.6e-9.
inline constexpr double kPriorRadius = 6.5;

// How fine a rule is, and how far it reaches. The default gives one row's probabilities to 1e-8.
struct PriorRule {
  double exponent = 22;  // T. It leaves room for a dozen aliases of size exp(-T) = 2.8e-10.
  double sharpness = 1;  // multiplies s, for an integrand that varies faster than one row's probabilities
  double radius = kPriorRadius;
};

// Some of the nodes of a rule. The odds are those of slot 0.
struct NodeBlock {
  static constexpr Index kCapacity = 256;  // so that a block stays in the first cache

  Index count = 0;
  double weight[kCapacity + kLanes];
  double z[kMaxEffectDimensions][kCapacity + kLanes];
  double odds[kMaxLogitEffects + 1][kCapacity + kLanes];  // by state: exp(its effect - the largest effect)
};

using NodeVisitor = std::function<void(const NodeBlock&)>;

// Lists the nodes for loadings of D dimensions. There can be millions, so they are made a block at a time.
template <int D>
class PriorNodes {
 public:
  PriorNodes(const Loadings& loadings, const PriorRule& rule, const NodeVisitor& visit)
      : loadings_(loadings), radius_(rule.radius), lattice_(band_of(loadings, rule)), visit_(visit) {}

  // Calls the visitor on every block. The weights are right up to a common factor.
  void visit_all() {
    add_slice<D - 1>({}, radius_ * radius_);
    flush();
  }

 private:
  using Point = effects::Vector<D>;

  // Entry (d, e) of sum_j (L_j - m)(L_j - m)', for the loadings of a slot.
  static double scatter(const Loadings& loadings, Index slot, int d, int e) {
    double products = 0;
    double total_d = 0;
    double total_e = 0;
    for (Index j = 0; j < loadings.effects; ++j) {
      const double* row = loadings.value + (slot * loadings.effects + j) * D;
      products += row[d] * row[e];
      total_d += row[d];
      total_e += row[e];
    }
    return products - total_d * total_e / static_cast<double>(loadings.effects + 1);
  }

  // The ellipsoid of frequencies beyond which the integrand's Fourier transform is negligible. With several slots it is
  // the mean of theirs.
  static effects::Matrix<D> band_of(const Loadings& loadings, const PriorRule& rule) {
    constexpr double kPi = 3.141592653589793;
    const double frequency_per_sd = rule.sharpness * rule.exponent / kPi;
    const double factor = 2 * frequency_per_sd * frequency_per_sd / static_cast<double>(loadings.slots);

    effects::Matrix<D> band{};
    for (int d = 0; d < D; ++d) {
      for (int e = 0; e < D; ++e) {
        for (Index slot = 0; slot < loadings.slots; ++slot) band[d][e] += factor * scatter(loadings, slot, d, e);
      }
      band[d][d] += 2 * rule.exponent;
    }
    return band;
  }

  // Adds the nodes that steps along the axes up to `Axis` reach from `origin`. Those steps move no later coordinate.
  // `room` is what the later coordinates leave of the squared radius.
  template <int Axis>
  void add_slice(const Point& origin, double room) {
    const Point& step = lattice_.step(Axis);
    const double reach = std::sqrt(std::max(room, 0.0));
    const auto first = static_cast<Index>(std::ceil((-reach - origin[Axis]) / step[Axis]));
    const auto last = static_cast<Index>(std::floor((reach - origin[Axis]) / step[Axis]));
    if constexpr (Axis == 0) {
      add_line(origin, first, last);
    } else {
      for (Index k = first; k <= last; ++k) {
        Point point = origin;
        for (int d = 0; d <= Axis; ++d) point[d] += static_cast<double>(k) * step[d];
        add_slice<Axis - 1>(point, room - point[Axis] * point[Axis]);
      }
    }
  }

  // Adds the nodes that lie from `first` to `last` steps along axis 0 from `origin`.
  void add_line(const Point& origin, Index first, Index last) {
    for (Index k = first; k <= last; k += kLanes) {
      Vec z[D];
      for (int d = 0; d < D; ++d) z[d] = broadcast(origin[d]);
      z[0] += (lane_numbers() + static_cast<double>(k)) * lattice_.step(0)[0];
      add_nodes(z, std::min<Index>(kLanes, last + 1 - k));
    }
  }

  // Adds the nodes in the first `count` lanes of z.
  void add_nodes(const Vec (&z)[D], Index count) {
    Vec square{};
    for (int d = 0; d < D; ++d) square += z[d] * z[d];
    store(block_.weight + block_.count, exp(-0.5 * square));
    for (int d = 0; d < D; ++d) store(block_.z[d] + block_.count, z[d]);

    Vec effect[kMaxLogitEffects + 1] = {};
    Vec highest{};
    for (Index j = 0; j < loadings_.effects; ++j) {
      for (int d = 0; d < D; ++d) effect[j + 1] += loadings_.value[j * D + d] * z[d];
      highest = max(highest, effect[j + 1]);
    }
    for (Index j = 0; j <= loadings_.effects; ++j) store(block_.odds[j] + block_.count, exp(effect[j] - highest));

    block_.count += count;
    if (block_.count >= NodeBlock::kCapacity) flush();
  }

  void flush() {
    visit_(block_);
    block_.count = 0;
  }

  const Loadings& loadings_;
  const double radius_;
  effects::Lattice<D> lattice_;
  const NodeVisitor& visit_;
  NodeBlock block_;
};

// Calls `visit` on each block of the nodes for these loadings, which have from one to three dimensions.
inline void visit_prior_nodes(const Loadings& loadings, const NodeVisitor& visit, const PriorRule& rule = {}) {
  if (loadings.dimensions == 1) return PriorNodes<1>(loadings, rule, visit).visit_all();
  if (loadings.dimensions == 2) return PriorNodes<2>(loadings, rule, visit).visit_all();
  PriorNodes<3>(loadings, rule, visit).visit_all();
}

}  // namespace hsd::logit
