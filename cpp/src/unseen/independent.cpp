// With independent u, the probability given the effect is a forward pass over the cells, and its derivatives come from
// a backward one. Values of the effect lie in lanes.
#include "../normal_interval.hpp"
#include "cells.hpp"

namespace hsd {
namespace unseen {
namespace {

// An equilibrium is taken no further from a cut, lest its ratios overflow. They span three lags, or four if binary.
constexpr double kFarIndex = 20, kFarIndexOfFourLags = 17;

// In what follows, two levels that are cut at 0 have code of their own, without loops over levels.
template <bool kOrdered>
Index level_count(const Cells& cells) {
  return kOrdered ? cells.levels : 2;
}

// Writes the densities at the cuts from `first` to `last`, and the chances of the levels that those bound, all times
// exp(common). distance(k) is the index less cut k.
template <bool kOrdered, class Distance>
HSD_INLINE void split(const Cells& cells, Index c, Index first, Index last, Vec common, const Distance& distance,
                      Vec* density, Vec* chance) {
  Vec before{}, tail_before{};
  for (Index k = first; k <= last; ++k) {
    const Vec z = distance(k), height = exp(common - 0.5 * z * z);
    const Ratio ratio = scaled_tail(abs(z));
    const Vec tail = ratio.numerator / ratio.denominator * height;
    density[k] = height * kInvSqrt2Pi;
    if (!kOrdered || k == first) {
      chance[k] = select(z >= 0.0, tail, 1.0 - tail);
    } else if (const double width = cells.cuts(c)[k] - cells.cuts(c)[k - 1]; width > 0 && width < 1.0 / 32) {
      const hsd::Interval narrow = hsd::normal_interval(before, broadcast(width));
      chance[k] = narrow.part * exp(common + narrow.exponent);
    } else {
      const Vec gap = tail - tail_before;
      chance[k] = select(z >= 0.0, gap, select(before < 0.0, -gap, 1.0 - tail - tail_before));
    }
    before = z, tail_before = tail;
  }
  chance[last + 1] = select(before < 0.0, tail_before, 1.0 - tail_before);
}

// The stationary distribution of the last k outcomes, by the elimination of Grassmann, Taksar and Heyman (1985). It
// subtracts nothing, so it stays accurate however seldom the outcome changes.
class Equilibrium {
 public:
  template <bool kOrdered>
  void solve(const Cells& cells, Vec a, Vec* share) {
    const Index levels = level_count<kOrdered>(cells);
    size_ = cells.periods[1];
    if (size_ == 1) return void(share[0] = broadcast(1));
    const Vec far = broadcast(levels == 2 && size_ > 8 ? kFarIndexOfFourLags : kFarIndex);
    // The states that may follow s are `levels` in a row, from `after` on.
    for (Index s = 0, after = 0; s < size_; ++s, after = after + levels == size_ ? 0 : after + levels) {
      const Vec z = cells.index[s] + cells.loading[s] * a;
      const auto distance = [&](Index k) { return max(-far, min(far, kOrdered ? z - cells.cuts(s)[k] : z)); };
      std::fill_n(p_[s], size_, Vec{});
      split<kOrdered>(cells, s, 0, levels - 2, Vec{}, distance, density_[s], p_[s] + after);
    }
    for (Index n = size_ - 1; n > 0; --n) {
      Vec leaving{};
      for (Index j = 0; j < n; ++j) leaving += p_[n][j];
      stay_[n] = 1.0 / leaving;
      for (Index i = 0; i < n; ++i) {
        p_[i][n] *= stay_[n];
        for (Index j = 0; j < n; ++j) p_[i][j] += p_[i][n] * p_[n][j];
      }
    }
    Vec total = share[0] = broadcast(1);
    for (Index n = 1; n < size_; total += share[n++]) {
      share[n] = Vec{};
      for (Index i = 0; i < n; ++i) share[n] += share[i] * p_[i][n];
    }
    for (Index s = 0; s < size_; ++s) share[s] /= total;
  }

  // Calls add(s, k, slope) with what state s's distance from cut k does to sum(share value), which is 1, through the
  // shares. This is the elimination in reverse. Poisson's equation would lose every digit where state 0 is rare.
  template <class Add>
  void differentiate(Index levels, const Vec* share, const Vec* value, const Add& add) {
    if (size_ == 1) return;
    for (Index s = 0; s < size_; ++s) by_share_[s] = value[s] - 1.0, std::fill_n(by_p_[s], size_, Vec{});
    for (Index n = size_ - 1; n > 0; --n) {
      for (Index i = 0; i < n; ++i) by_share_[i] += p_[i][n] * by_share_[n];
    }
    for (Index n = 1; n < size_; ++n) {
      Vec by_leaving{};
      for (Index i = 0; i < n; ++i) {
        Vec by_entry = share[i] * by_share_[n];
        for (Index j = 0; j < n; ++j) by_entry += by_p_[i][j] * p_[n][j], by_p_[n][j] += by_p_[i][j] * p_[i][n];
        by_leaving -= by_entry * p_[i][n], by_p_[i][n] = by_entry * stay_[n];
      }
      for (Index j = 0; j < n; ++j) by_p_[n][j] += by_leaving * stay_[n];
    }
    for (Index s = 0, after = 0; s < size_; ++s, after = after + levels == size_ ? 0 : after + levels) {
      for (Index k = 0; k < levels - 1; ++k)
        add(s, k, density_[s][k] * (by_p_[s][after + k + 1] - by_p_[s][after + k]));
    }
  }

 private:
  using Row = Vec[kMaxStationaryStates];
  Index size_ = 0;
  Row p_[kMaxStationaryStates], by_p_[kMaxStationaryStates], density_[kMaxStationaryStates], stay_, by_share_;
};

struct Passes {
  // Adds nodes of weight exp(exponent). Returns the log of the integrand there, and leaves its slopes by each index.
  Vec add(Vec a, Vec exponent, Vec alternating) {
    const Vec logarithm = (cells.is_ordered ? forward<true>(a) : forward<false>(a)) + exponent;
    cells.is_ordered ? backward<true>() : backward<false>();
    sums.raise(largest(logarithm));
    const Vec weight = exp(logarithm - sums.reference);
    sums[sums.kTotal] += weight, sums[sums.kAlternating] += alternating * weight;
    for (Index c = 0; c < cells.size; ++c) sums.add(c, a, weight * slope[c], weight * reach[c] * value[c]);
    for (Index k = 0; k < cells.cut_count; ++k) sums.by_cut(k) += weight * by_cut[k];
    return logarithm;
  }

  template <bool kOrdered>
  std::pair<Index, Index> bounds(Index c) const {
    return kOrdered ? cells.bounds(c) : std::pair<Index, Index>{0, 0};
  }

  // How far the index lies from the levels that a cell allows.
  template <bool kOrdered>
  Vec shortfall(Index c, Vec z) const {
    if (!kOrdered) return max(Vec{}, cells.allows(c, 1) ? -z : z);
    const auto [low, high] = cells.allowed[c];
    const Vec below = low > 0 ? max(Vec{}, cells.cuts(c)[low - 1] - z) : Vec{};
    return high < cells.levels - 1 ? max(below, z - cells.cuts(c)[high]) : below;
  }

  template <bool kOrdered>
  Vec forward(Vec a) {
    const Index levels = level_count<kOrdered>(cells);
    reach.assign(cells.size + 1, Vec{}), chance.resize(levels * cells.size), slope.resize(cells.size);
    density.resize((levels - 1) * cells.size), value.resize(cells.size + 1), scale.resize(cells.count());
    cells.is_stationary ? equilibrium.solve<kOrdered>(cells, a, reach.data()) : void(reach[0] = broadcast(1));
    Vec mantissa = broadcast(1), twos{}, exponent{};
    for (Index t = 0; t < cells.count(); ++t) {
      const Index first = cells.periods[t], next = cells.periods[t + 1];
      // An outcome that is unlikely in every cell gives up a common factor, so that it cannot underflow.
      Vec common = broadcast(cells.is_seen(t) ? kInfinity : 0), total{};
      for (Index c = first; c < next && cells.is_seen(t); ++c) {
        const Vec z = shortfall<kOrdered>(c, cells.index[c] + cells.loading[c] * a);
        common = min(common, 0.5 * z * z);
      }
      for (Index c = first; c < next; ++c) {
        const Vec z = cells.index[c] + cells.loading[c] * a;
        const auto [low, high] = bounds<kOrdered>(c);
        const auto distance = [&](Index k) { return kOrdered ? z - cells.cuts(c)[k] : z; };
        split<kOrdered>(cells, c, low, high, common, distance, &density[(levels - 1) * c], &chance[levels * c]);
        for (Index level = low; level <= high + 1; ++level) {
          if (!cells.allows(c, level)) continue;
          const Vec flow = reach[c] * chance[levels * c + level];
          reach[cells.next(c, level)] += flow, total += flow;
        }
      }
      total = max(broadcast(1e-290), total), scale[t] = 1.0 / total;
      const Index after = t + 1 < cells.count() ? cells.periods[t + 2] : cells.size + 1;
      for (Index c = next; c < after; ++c) reach[c] *= scale[t];
      Vec more;
      mantissa = split_exponent(mantissa * total, more), twos += more, exponent -= common;
    }
    return fma(twos, broadcast(kLog2), exponent + log(mantissa));
  }

  template <bool kOrdered>
  void backward() {
    const Index levels = level_count<kOrdered>(cells);
    const auto add_slope = [&](Index c, Index k, Vec amount) {
      slope[c] += amount;
      if (kOrdered) by_cut[cells.first_cut(c) + k] -= amount;
    };
    if (kOrdered) by_cut.assign(cells.cut_count, Vec{});
    value[cells.size] = broadcast(1);
    for (Index t = cells.count() - 1; t >= 0; --t) {
      for (Index c = cells.periods[t]; c < cells.periods[t + 1]; ++c) {
        const auto [low, high] = bounds<kOrdered>(c);
        Vec mean{}, before{};
        slope[c] = Vec{};
        for (Index level = low; level <= high + 1; ++level) {
          Vec later{};
          if (cells.allows(c, level)) {
            later = value[cells.next(c, level)] * scale[t], mean += chance[levels * c + level] * later;
          }
          if (level > low)
            add_slope(c, level - 1, density[(levels - 1) * c + level - 1] * (reach[c] * (later - before)));
          before = later;
        }
        value[c] = min(broadcast(1e290), mean);
      }
    }
    if (cells.is_stationary) equilibrium.differentiate(levels, reach.data(), value.data(), add_slope);
  }

  Cells cells;
  Sums<Vec> sums;
  Equilibrium equilibrium;
  Buffer<Vec> reach, value;  // the forward and the backward variable
  Buffer<Vec> chance, density, slope, by_cut, scale;
};

struct Normal : Passes {
  Normal(const CellSequences& lattice, double tolerance, const CellResults& out)
      : data(lattice), depth(-std::log(tolerance)), results(out) {}

  void run(Index number) {
    const bool usable = cells.read(data, number);
    cells.standardise();
    sums.clear(cells);
    if (!usable) {
      sums.reference = cells.failure;
    } else if (const double step = cells.step(depth); step == 0) {
      add(Vec{}, broadcast(-std::log(kLanes)), Vec{});
    } else {
      Vec signs;
      for (int k = 0; k < kLanes; ++k) signs[k] = k % 2 ? -1 : 1;
      integrate(sums, cells, 0, step, depth, kLanes, [&](double first, double h, bool is_odd) {
        const Vec a = first + h * lane_numbers(), logarithm = add(a, -0.5 * a * a, is_odd ? -signs : signs);
        return std::pair<double, double>{logarithm[0], logarithm[kLanes - 1]};
      });
    }
    sums.write(cells, data.cells.slots, results);
  }

  const CellSequences& data;
  const double depth;
  const CellResults& results;
};

struct Points : Passes {
  Points(const CellSequences& lattice, const double* a, const double* w, Index k, const CellResults& out, double* d_a,
         double* d_w)
      : data(lattice), location(a), weight(w), count(k), results(out), d_location(d_a), d_weight(d_w) {}

  void run(Index number) {
    double *const by_location = d_location + number * count, *const by_weight = d_weight + number * count;
    const bool usable = cells.read(data, number);
    cells.standardise();
    sums.clear(cells);
    for (Index k = 0; k < count; k += kLanes) {
      Vec logarithm = broadcast(NAN), total{};
      if (usable) logarithm = add(load(location + k, count - k), log(load(weight + k, count - k)), Vec{});
      for (Index c = 0; usable && c < cells.size; ++c) total += cells.loading[c] * slope[c];
      store(by_location + k, total, count - k), store(by_weight + k, logarithm, count - k);
    }
    if (!usable) sums.reference = cells.failure;
    sums.write(cells, data.cells.slots, results);
    for (Index k = 0; k < count; ++k) {
      const double share = std::exp(by_weight[k] - results.sequence.logp[number]);
      by_location[k] *= share, by_weight[k] = share / weight[k];
    }
  }

  const CellSequences& data;
  const double *location, *weight;
  const Index count;
  const CellResults& results;
  double *d_location, *d_weight;
};

}  // namespace
}  // namespace unseen

void unseen_integral(const CellSequences& data, double tolerance, const CellResults& results,
                     const Parallel& parallel) {
  unseen::check(data, tolerance);
  unseen::for_each_person(data, 1024, parallel,
                          [&] { return std::make_unique<unseen::Normal>(data, tolerance, results); });
}

void unseen_points(const CellSequences& data, const double* location, const double* weight, Index count,
                   const CellResults& results, double* d_location, double* d_weight, const Parallel& parallel) {
  unseen::check(data);
  sequence::check_points(location, weight, count);
  unseen::for_each_person(data, 8192, parallel, [&] {
    return std::make_unique<unseen::Points>(data, location, weight, count, results, d_location, d_weight);
  });
}

}  // namespace hsd
