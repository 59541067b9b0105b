#include "prior_nodes.hpp"

#include <algorithm>

#include "../effects/chunks.hpp"
#include "../effects/lattice.hpp"
#include "checks.hpp"
#include "dispatch.hpp"

namespace hsd {
namespace logit {
namespace {

using effects::Lattice;
using effects::Matrix;
using sequence::kPi;

// Entry (d, e) of sum_j (L_j - m)(L_j - m)', for the loadings of a slot.
double scatter(const Loadings& loadings, int slot, int d, int e) {
  double products = 0;
  double total_d = 0;
  double total_e = 0;
  for (Index j = 0; j < loadings.effects; ++j) {
    const double* row = loadings.value + (slot * loadings.effects + j) * loadings.dimensions;
    products += row[d] * row[e];
    total_d += row[d];
    total_e += row[e];
  }
  return products - total_d * total_e / static_cast<double>(loadings.effects + 1);
}

// The ellipsoid of frequencies beyond which the Fourier transform of a slot's rows is negligible.
template <int D>
Matrix<D> slot_band(const Loadings& loadings, int slot, const PriorRule& rule) {
  const double frequency_per_sd = rule.sharpness * rule.exponent / kPi;
  Matrix<D> band;
  for (int d = 0; d < D; ++d) {
    for (int e = 0; e < D; ++e) band[d][e] = 2 * frequency_per_sd * frequency_per_sd * scatter(loadings, slot, d, e);
    band[d][d] += 2 * rule.exponent;
  }
  return band;
}

// The least ellipsoid that holds two others. With M = (A + B) / 2 and H = (A - B) / 2, it is M + |H|, in axes that make
// both diagonal. Heron's step X <- (X + H X^-1 H) / 2 leads from M to |H| without finding those axes. Since
// (X +- H) X^-1 (X +- H) is positive semidefinite, M + X holds A and B after any number of steps.
template <int D>
Matrix<D> enclosing(const Matrix<D>& a, const Matrix<D>& b) {
  constexpr int kSteps = 10;  // each at least halves the excess, which ends below a thousandth of M
  Matrix<D> half_gap;
  Matrix<D> margin;  // X
  for (int d = 0; d < D; ++d) {
    for (int e = 0; e < D; ++e) {
      half_gap[d][e] = (a[d][e] - b[d][e]) / 2;
      margin[d][e] = (a[d][e] + b[d][e]) / 2;
    }
  }
  Matrix<D> band = margin;
  for (int step = 0; step < kSteps; ++step) {
    const effects::Cholesky<D> root(margin);
    for (int d = 0; d < D; ++d) {
      const effects::Vector<D> solved = root.divide_transposed(root.divide(half_gap[d]));
      for (int e = 0; e < D; ++e) {
        for (int k = 0; k < D; ++k) margin[d][e] += solved[k] * half_gap[k][e];
      }
    }
    effects::scale<D>(margin, 0.5);
  }
  for (int d = 0; d < D; ++d) {
    for (int e = 0; e < D; ++e) band[d][e] += margin[d][e];
  }
  return band;
}

template <int D>
Lattice<D> lattice_of(const Loadings& loadings, const PriorRule& rule) {
  const Matrix<D> main_band = slot_band<D>(loadings, 0, rule);
  if (loadings.slots == 1) return Lattice<D>(main_band);
  return Lattice<D>(enclosing<D>(main_band, slot_band<D>(loadings, 1, rule)));
}

// Lists the nodes of a lattice that lie in a ball around 0.
template <int D>
class Ball {
 public:
  Ball(const Lattice<D>& lattice, const PriorVisitor& visit) : lattice_(lattice), visit_(visit) {}

  void visit_within(double radius) {
    add_slice<D - 1>({}, radius * radius);
    flush();
  }

 private:
  using Point = effects::Vector<D>;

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
    block_.count += count;
    if (block_.count >= PriorBlock::kCapacity) flush();
  }

  void flush() {
    cancellation_point();
    visit_(block_);
    block_.count = 0;
  }

  const Lattice<D> lattice_;
  const PriorVisitor& visit_;
  PriorBlock block_;
};

// visit_prior_nodes for a rule that is to be stored whole. It runs as a loop of one chunk, which can be cancelled.
void visit_for_list(const Loadings& loadings, const PriorRule& rule, const Parallel& parallel,
                    const PriorVisitor& visit) {
  constexpr double kMostNodes = 1 << 27;  // 4 GB in three dimensions
  const double nodes = estimate_logit_prior_nodes(loadings, rule);
  require(nodes <= kMostNodes, "The rule would have about ", nodes, " nodes, which are too many to list.");
  parallel_for(1, 1, parallel, [&](Index, Index, int) { visit_prior_nodes(loadings, rule, visit); });
}

}  // namespace

void check_prior(const Loadings& loadings, const PriorRule& rule) {
  constexpr double kMostExponent = 40;  // exp(-40) = 4e-18 is below rounding, so a finer rule gains nothing
  effects::check_loadings(loadings);
  check_index_count(loadings.effects, kMaxLogitEffects, "loadings");
  require(loadings.dimensions >= 1, "loadings without dimensions leave nothing to integrate.");
  require(rule.exponent >= 1 && rule.exponent <= kMostExponent, "exponent must lie between 1 and ", kMostExponent,
          ", not ", rule.exponent, ".");
  require(rule.sharpness > 0 && std::isfinite(rule.sharpness), "sharpness must be positive, not ", rule.sharpness, ".");
}

void visit_prior_nodes(const Loadings& loadings, const PriorRule& rule, const PriorVisitor& visit) {
  with_constant<kMaxEffectDimensions>(loadings.dimensions, [&](auto dimensions) {
    constexpr int D = decltype(dimensions)::value;
    Ball<D>(lattice_of<D>(loadings, rule), visit).visit_within(rule.radius());
  });
}

}  // namespace logit

double estimate_logit_prior_nodes(const Loadings& loadings, const PriorRule& rule) {
  using namespace logit;
  check_prior(loadings, rule);
  double in_cube = 0;
  with_constant<kMaxEffectDimensions>(loadings.dimensions, [&](auto dimensions) {
    in_cube = lattice_of<decltype(dimensions)::value>(loadings, rule).nodes_within(rule.radius());
  });
  constexpr double kBallsShareOfCube[kMaxEffectDimensions] = {1, kPi / 4, kPi / 6};
  return kBallsShareOfCube[loadings.dimensions - 1] * in_cube;
}

Index count_logit_prior_nodes(const Loadings& loadings, const PriorRule& rule, const Parallel& parallel) {
  Index count = 0;
  logit::visit_for_list(loadings, rule, parallel, [&](const logit::PriorBlock& block) { count += block.count; });
  return count;
}

void logit_prior_nodes(const Loadings& loadings, const PriorRule& rule, Index count, double* z, double* weight,
                       const Parallel& parallel) {
  Index written = 0;
  double total_weight = 0;
  logit::visit_for_list(loadings, rule, parallel, [&](const logit::PriorBlock& block) {
    require(written + block.count <= count, "The rule has more than ", count, " nodes.");
    for (Index d = 0; d < loadings.dimensions; ++d) std::copy_n(block.z[d], block.count, z + d * count + written);
    std::copy_n(block.weight, block.count, weight + written);
    total_weight += block.total_weight();
    written += block.count;
  });
  require(written == count, "The rule has fewer than ", count, " nodes.");
  for (Index node = 0; node < count; ++node) weight[node] /= total_weight;
}

}  // namespace hsd
