// Unseen outcomes with errors u that are independent over time.
//
// Given the effect a, the cells form a hidden Markov chain: a forward pass over them gives the probability, and a
// backward pass its derivatives. Values of the effect lie in lanes.
#include <memory>

#include "chain_equilibrium.hpp"
#include "check.hpp"
#include "trapezoid.hpp"

namespace hsd {
namespace unseen {
namespace {

// The forward and backward passes over one person's standardised cells, at kLanes values of her effect.
class Passes {
 public:
  // Takes up a person, and clears the sums. False if she has no probability to compute: the sums then hold her result.
  bool read(const CellSequences& data, Index person) {
    const bool is_usable = cells.read(data, person);
    cells.standardise();
    if (!is_usable) {
      sums.fail(cells, cells.failure);
      return false;
    }
    sums.clear(cells);
    reach_.resize(cells.size + 1);
    worth_.resize(cells.size + 1);
    chance_.resize(cells.levels * cells.size);
    density_.resize((cells.levels - 1) * cells.size);
    by_index_.resize(cells.size);
    by_cut_.resize(cells.cut_count);
    scale_.resize(cells.period_count());
    return true;
  }

  // Adds the nodes a to the sums with the weights exp(log_weight), and to the alternating sum times `signs`. Returns
  // the log of the weighted integrand at each.
  Vec add_nodes(Vec a, Vec log_weight, Vec signs) {
    const Vec log_given_effect = cells.is_ordered ? both_passes<true>(a) : both_passes<false>(a);
    const Vec log_integrand = log_given_effect + log_weight;
    sums.make_room_for(largest(log_integrand));
    const Vec integrand = exp(log_integrand - sums.log_unit);
    sums.total() += integrand;
    sums.alternating() += signs * integrand;
    for (Index cell = 0; cell < cells.size; ++cell) {
      sums.add_cell(cell, a, integrand * by_index_[cell], integrand * reach_[cell] * worth_[cell]);
    }
    for (Index k = 0; k < cells.cut_count; ++k) sums.by_cut(k) += integrand * by_cut_[k];
    return log_integrand;
  }

  // The derivative by the effect of the log probability given the effect, at the nodes that were added last.
  Vec by_effect() const {
    Vec total{};
    for (Index cell = 0; cell < cells.size; ++cell) total += cells.loading[cell] * by_index_[cell];
    return total;
  }

  Cells cells;
  Sums<Vec> sums;

 private:
  // A period's probability and a cell's worth are kept within these, so that neither a quotient nor a product
  // overflows.
  static constexpr double kLeastProbability = 1e-290;
  static constexpr double kMostWorth = 1e290;

  // Returns the log probability given the effect, and leaves its derivatives in `by_index_` and `by_cut_`.
  template <bool kOrdered>
  Vec both_passes(Vec a) {
    const Vec logp = forward<kOrdered>(a);
    backward<kOrdered>();
    return logp;
  }

  Vec index_at(Index cell, Vec a) const { return cells.index[cell] + cells.loading[cell] * a; }

  // How far an index lies from the levels that a cell allows, in a period whose outcome was seen.
  template <bool kOrdered>
  Vec shortfall(Index cell, Vec index) const {
    if (!kOrdered) return max(Vec{}, cells.allows(cell, 1) ? -index : index);
    const Span allowed = cells.allowed_levels(cell);
    Vec distance{};
    if (allowed.first > 0) distance = max(distance, cells.cuts(cell)[allowed.first - 1] - index);
    if (allowed.last < cells.levels - 1) distance = max(distance, index - cells.cuts(cell)[allowed.last]);
    return distance;
  }

  // The log of a factor that keeps period t's chances from underflowing, where its outcome is unlikely in every cell:
  // half the least squared shortfall.
  template <bool kOrdered>
  HSD_INLINE Vec log_common_factor(Index t, Vec a) const {
    if (!cells.is_seen(t)) return Vec{};
    Vec least = broadcast(kInfinity);
    for (Index cell = cells.begin(t); cell < cells.end(t); ++cell) {
      const Vec z = shortfall<kOrdered>(cell, index_at(cell, a));
      least = min(least, 0.5 * z * z);
    }
    return least;
  }

  // Sends the reach of period t's cells on to their successors, times exp(log_factor). Returns the sum that was sent.
  template <bool kOrdered>
  HSD_INLINE Vec send_to_successors(Index t, Vec a, Vec log_factor) {
    const Index levels = level_count<kOrdered>(cells);
    const Index end = cells.end(t);
    Vec total{};
    for (Index cell = cells.begin(t); cell < end; ++cell) {
      const Vec index = index_at(cell, a);
      const Span cuts = bounding_cuts<kOrdered>(cells, cell);
      const auto distance = [&](Index k) { return distance_from_cut<kOrdered>(cells, cell, k, index); };
      Vec* const chance = &chance_[levels * cell];
      level_chances<kOrdered>(cells, cell, cuts, log_factor, distance, &density_[(levels - 1) * cell], chance);
      for (Index level = cuts.first; level <= cuts.last + 1; ++level) {
        if (!cells.allows(cell, level)) continue;
        const Vec flow = reach_[cell] * chance[level];
        reach_[cells.next(cell, level)] += flow;
        total += flow;
      }
    }
    return total;
  }

  // Sets each cell's reach, and returns the log probability given the effect.
  template <bool kOrdered>
  Vec forward(Vec a) {
    std::fill(reach_.begin(), reach_.end(), Vec{});
    if (cells.is_stationary) {
      equilibrium_.solve<kOrdered>(cells, a, reach_.data());
    } else {
      reach_[0] = broadcast(1);
    }

    // The probability is kept as mantissa 2^twos exp(exponent), which takes no logarithm for each period.
    Vec mantissa = broadcast(1);
    Vec twos{};
    Vec exponent{};
    for (Index t = 0; t < cells.period_count(); ++t) {
      const Vec log_factor = log_common_factor<kOrdered>(t, a);
      const Vec probability = max(broadcast(kLeastProbability), send_to_successors<kOrdered>(t, a, log_factor));
      scale_[t] = 1.0 / probability;
      const Index end = cells.end_of_successors(t);
      for (Index cell = cells.end(t); cell < end; ++cell) reach_[cell] *= scale_[t];

      Vec more_twos;
      mantissa = split_exponent(mantissa * probability, more_twos);
      twos += more_twos;
      exponent -= log_factor;
    }
    return fma(twos, broadcast(kLog2), exponent + log(mantissa));
  }

  // Adds a derivative by the distance of a cell's index from its cut k, to those by the index and by the cut.
  template <bool kOrdered>
  HSD_INLINE void add_slope(Index cell, Index k, Vec slope) {
    by_index_[cell] += slope;
    if (kOrdered) by_cut_[cells.first_cut(cell) + k] -= slope;
  }

  // Sets the worth of a cell in period t, and adds the derivatives through its cuts. With w_j the worth of leaving at
  // level j, the worth is sum chance_j w_j, and the slope at cut k is reach density_k (w_(k + 1) - w_k).
  template <bool kOrdered>
  HSD_INLINE void back_through_cell(Index t, Index cell) {
    const Index levels = level_count<kOrdered>(cells);
    const Span cuts = bounding_cuts<kOrdered>(cells, cell);
    Vec worth{};
    Vec at_level_below{};
    by_index_[cell] = Vec{};
    for (Index level = cuts.first; level <= cuts.last + 1; ++level) {
      Vec at_level{};
      if (cells.allows(cell, level)) {
        at_level = worth_[cells.next(cell, level)] * scale_[t];
        worth += chance_[levels * cell + level] * at_level;
      }
      if (level > cuts.first) {
        const Index k = level - 1;
        const Vec gain = reach_[cell] * (at_level - at_level_below);
        add_slope<kOrdered>(cell, k, density_[(levels - 1) * cell + k] * gain);
      }
      at_level_below = at_level;
    }
    worth_[cell] = min(broadcast(kMostWorth), worth);
  }

  // Sets each cell's worth, and the derivatives of the log probability given the effect.
  template <bool kOrdered>
  void backward() {
    if (kOrdered) std::fill(by_cut_.begin(), by_cut_.end(), Vec{});
    worth_[cells.size] = broadcast(1);
    for (Index t = cells.period_count() - 1; t >= 0; --t) {
      for (Index cell = cells.begin(t); cell < cells.end(t); ++cell) back_through_cell<kOrdered>(t, cell);
    }
    if (!cells.is_stationary) return;
    const auto add = [this](Index state, Index k, Vec slope) { add_slope<kOrdered>(state, k, slope); };
    equilibrium_.differentiate(level_count<kOrdered>(cells), reach_.data(), worth_.data(), add);
  }

  ChainEquilibrium equilibrium_;
  Buffer<Vec> reach_;     // the forward variable: the probability of each cell, given the earlier outcomes
  Buffer<Vec> worth_;     // the backward variable, scaled so that reach times worth is that given all outcomes
  Buffer<Vec> chance_;    // by cell and level
  Buffer<Vec> density_;   // by cell and cut
  Buffer<Vec> by_index_;  // by cell
  Buffer<Vec> by_cut_;    // by cut in use
  Buffer<Vec> scale_;     // by period, the factor that makes the reach of its successors sum to 1
};

// Gives one person after another her results, where the effect is standard normal.
class NormalEffectWorker {
 public:
  NormalEffectWorker(const CellSequences& data, double tolerance, const CellResults& results)
      : data_(data), depth_(-std::log(tolerance)), results_(results) {}

  void run(Index person) {
    if (passes_.read(data_, person)) integrate();
    passes_.sums.write(passes_.cells, data_.cells.slots, results_);
  }

 private:
  void integrate() {
    const double step = effect_step(passes_.cells, depth_);
    if (step == 0) {
      // The effect does not matter, so the lanes share the one node 0.
      passes_.add_nodes(Vec{}, broadcast(-std::log(kLanes)), Vec{});
      return;
    }
    Vec signs;
    for (int lane = 0; lane < kLanes; ++lane) signs[lane] = lane % 2 == 0 ? 1 : -1;
    const auto add_batch = [&](double first, double spacing, bool is_odd) {
      const Vec a = first + spacing * lane_numbers();
      const Vec log_integrand = passes_.add_nodes(a, -0.5 * a * a, is_odd ? -signs : signs);
      return Ends{log_integrand[0], log_integrand[kLanes - 1]};
    };
    integrate_effect(passes_.sums, passes_.cells, {0, step, kLanes}, depth_, add_batch);
  }

  const CellSequences& data_;
  const double depth_;  // minus the log of the tolerance
  const CellResults& results_;
  Passes passes_;
};

// The values that a discrete effect takes, and where the derivatives by them go.
struct MassPoints {
  const double* location;
  const double* weight;
  Index count;
  double* d_location;  // by person and point
  double* d_weight;    // by person and point
};

// Gives one person after another her results, where the effect takes a few values.
class MassPointWorker {
 public:
  MassPointWorker(const CellSequences& data, const MassPoints& points, const CellResults& results)
      : data_(data), points_(points), results_(results), log_joint_(points.count), by_effect_(points.count) {}

  void run(Index person) {
    if (passes_.read(data_, person)) {
      add_points();
    } else {
      std::fill(log_joint_.begin(), log_joint_.end(), NAN);
      std::fill(by_effect_.begin(), by_effect_.end(), 0.0);
    }
    passes_.sums.write(passes_.cells, data_.cells.slots, results_);

    for (Index k = 0; k < points_.count; ++k) {
      const double posterior = std::exp(log_joint_[k] - results_.sequence.logp[person]);
      points_.d_location[person * points_.count + k] = by_effect_[k] * posterior;
      points_.d_weight[person * points_.count + k] = posterior / points_.weight[k];
    }
  }

 private:
  // Adds every point to the sums. The lanes past the last point have a weight of 0.
  void add_points() {
    for (Index k = 0; k < points_.count; k += kLanes) {
      const Index remaining = points_.count - k;
      const Vec location = load(points_.location + k, remaining);
      const Vec log_weight = log(load(points_.weight + k, remaining));
      store(&log_joint_[k], passes_.add_nodes(location, log_weight, Vec{}), remaining);
      store(&by_effect_[k], passes_.by_effect(), remaining);
    }
  }

  const CellSequences& data_;
  const MassPoints points_;
  const CellResults& results_;
  Passes passes_;
  std::vector<double> log_joint_;  // by point, the log probability of that point and the person's outcomes
  std::vector<double> by_effect_;  // by point, the derivative of that log probability by the point's location
};

}  // namespace
}  // namespace unseen

void unseen_integral(const CellSequences& data, double tolerance, const CellResults& results,
                     const Parallel& parallel) {
  constexpr Index kCellsInChunk = 1024;  // enough to repay a thread
  unseen::check(data, tolerance);
  const auto make_worker = [&] { return std::make_unique<unseen::NormalEffectWorker>(data, tolerance, results); };
  unseen::for_each_person(data, kCellsInChunk, parallel, make_worker);
}

void unseen_points(const CellSequences& data, const double* location, const double* weight, Index count,
                   const CellResults& results, double* d_location, double* d_weight, const Parallel& parallel) {
  constexpr Index kCellsInChunk = 8192;  // more than for an integral, since a cell has few nodes
  unseen::check(data);
  sequence::check_points(location, weight, count);
  const unseen::MassPoints points{location, weight, count, d_location, d_weight};
  const auto make_worker = [&] { return std::make_unique<unseen::MassPointWorker>(data, points, results); };
  unseen::for_each_person(data, kCellsInChunk, parallel, make_worker);
}

}  // namespace hsd
