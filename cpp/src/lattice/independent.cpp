// With independent u, the probability given the effect is a forward pass over the cells, and its derivatives come from
// a backward one. Values of the effect lie in lanes.
#include "cells.hpp"

namespace hsd {
namespace lattice {
namespace {

constexpr double kFarIndex = 20;  // an equilibrium is taken no further out, lest its ratios overflow

// The stationary distribution of the last k outcomes, by the elimination of Grassmann, Taksar and Heyman (1985). It
// subtracts nothing, so it stays accurate however seldom the outcome changes.
class Equilibrium {
 public:
  void solve(const Cells& cells, Vec a, Vec* share) {
    size_ = cells.periods[1];
    for (Index s = 0; s < size_; ++s) {
      const Vec z = max(broadcast(-kFarIndex), min(broadcast(kFarIndex), cells.index[s] + cells.loading[s] * a));
      const Ratio ratio = scaled_tail(abs(z));
      const Vec density = gaussian(z), tail = ratio.numerator / ratio.denominator * density;
      density_[s] = density * kInvSqrt2Pi;
      std::fill_n(p_[s], size_, Vec{});
      p_[s][after(s, 0)] += select(z < 0.0, 1.0 - tail, tail), p_[s][after(s, 1)] += select(z < 0.0, tail, 1.0 - tail);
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

  // Adds to each state's slope what its index does to sum(share value), which is 1, through the shares. That takes the
  // solution h of Poisson's equation (I - P) h = value - 1.
  void differentiate(const Vec* share, const Vec* value, Vec* slope) const {
    Vec h[kMaxStationaryStates] = {};
    for (Index s = 0; s < size_; ++s) h[s] = value[s] - 1.0;
    for (Index n = size_ - 1; n > 0; --n) {
      for (Index i = 0; i < n; ++i) h[i] += p_[i][n] * h[n];
    }
    h[0] = Vec{};
    for (Index n = 1; n < size_; ++n) {
      for (Index j = 1; j < n; ++j) h[n] += p_[n][j] * h[j];
      h[n] *= stay_[n];
    }
    for (Index s = 0; s < size_; ++s) slope[s] += share[s] * density_[s] * (h[after(s, 1)] - h[after(s, 0)]);
  }

 private:
  Index after(Index state, int outcome) const { return (2 * state + outcome) & (size_ - 1); }

  Index size_ = 0;
  Vec p_[kMaxStationaryStates][kMaxStationaryStates], stay_[kMaxStationaryStates], density_[kMaxStationaryStates];
};

struct Passes {
  // Adds nodes of weight exp(exponent). Returns the log of the integrand there, and leaves its slopes by each index.
  Vec add(Vec a, Vec exponent, Vec alternating) {
    const Vec logarithm = forward(a) + exponent;
    backward();
    sums.raise(largest(logarithm));
    const Vec weight = exp(logarithm - sums.reference);
    sums[sums.kTotal] += weight, sums[sums.kAlternating] += alternating * weight;
    for (Index c = 0; c < cells.size; ++c) sums.add(c, a, weight * slope[c], weight * reach[c] * value[c]);
    return logarithm;
  }

  Vec forward(Vec a) {
    reach.assign(cells.size + 1, Vec{}), chance.resize(2 * cells.size), slope.resize(cells.size);
    value.resize(cells.size + 1), scale.resize(cells.count());
    cells.is_stationary ? equilibrium.solve(cells, a, reach.data()) : void(reach[0] = broadcast(1));
    Vec mantissa = broadcast(1), twos{}, exponent{};
    for (Index t = 0; t < cells.count(); ++t) {
      const Index first = cells.periods[t], next = cells.periods[t + 1];
      // An outcome that is unlikely in every cell gives up a common factor, so that it cannot underflow.
      Vec common = broadcast(cells.is_seen(t) ? kInfinity : 0), total{};
      for (Index c = first; c < next && cells.is_seen(t); ++c) {
        const Vec z = min(Vec{}, (cells.allows(c, 1) ? 1.0 : -1.0) * (cells.index[c] + cells.loading[c] * a));
        common = min(common, 0.5 * z * z);
      }
      for (Index c = first; c < next; ++c) {
        const Vec z = cells.index[c] + cells.loading[c] * a, density = exp(common - 0.5 * z * z);
        const Ratio ratio = scaled_tail(abs(z));
        const Vec tail = ratio.numerator / ratio.denominator * density;
        slope[c] = density * kInvSqrt2Pi;
        for (const int outcome : {0, 1}) {
          if (!cells.allows(c, outcome)) continue;
          const Vec p = chance[2 * c + outcome] = select(outcome ? z < 0.0 : z >= 0.0, tail, 1.0 - tail);
          reach[cells.next(c, outcome)] += reach[c] * p, total += reach[c] * p;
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

  void backward() {
    value[cells.size] = broadcast(1);
    for (Index t = cells.count() - 1; t >= 0; --t) {
      for (Index c = cells.periods[t]; c < cells.periods[t + 1]; ++c) {
        Vec mean{}, gap{};
        for (const int outcome : {0, 1}) {
          if (!cells.allows(c, outcome)) continue;
          const Vec later = value[cells.next(c, outcome)] * scale[t];
          mean += chance[2 * c + outcome] * later, gap += outcome ? later : -later;
        }
        value[c] = min(broadcast(1e290), mean), slope[c] *= reach[c] * gap;
      }
    }
    if (cells.is_stationary) equilibrium.differentiate(reach.data(), value.data(), slope.data());
  }

  Cells cells;
  Sums<Vec> sums;
  Equilibrium equilibrium;
  Buffer<Vec> reach, value, chance, slope, scale;  // reach and value are the forward and the backward variable
};

struct Normal : Passes {
  Normal(const Lattice& lattice, double tolerance, const LatticeResults& out)
      : data(lattice), depth(-std::log(tolerance)), results(out) {}

  void run(Index number) {
    const bool usable = cells.read(data, number);
    sums.clear(cells.size);
    if (!usable) {
      sums.reference = NAN;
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

  const Lattice& data;
  const double depth;
  const LatticeResults& results;
};

struct Points : Passes {
  Points(const Lattice& lattice, const double* a, const double* w, Index k, const LatticeResults& out, double* d_a,
         double* d_w)
      : data(lattice), location(a), weight(w), count(k), results(out), d_location(d_a), d_weight(d_w) {}

  void run(Index number) {
    double *const by_location = d_location + number * count, *const by_weight = d_weight + number * count;
    const bool usable = cells.read(data, number);
    sums.clear(cells.size);
    for (Index k = 0; k < count; k += kLanes) {
      Vec logarithm = broadcast(NAN), total{};
      if (usable) logarithm = add(load(location + k, count - k), log(load(weight + k, count - k)), Vec{});
      for (Index c = 0; usable && c < cells.size; ++c) total += cells.loading[c] * slope[c];
      store(by_location + k, total, count - k), store(by_weight + k, logarithm, count - k);
    }
    if (!usable) sums.reference = NAN;
    sums.write(cells, data.cells.slots, results);
    for (Index k = 0; k < count; ++k) {
      const double share = std::exp(by_weight[k] - results.sequence.logp[number]);
      by_location[k] *= share, by_weight[k] = share / weight[k];
    }
  }

  const Lattice& data;
  const double *location, *weight;
  const Index count;
  const LatticeResults& results;
  double *d_location, *d_weight;
};

}  // namespace
}  // namespace lattice

void lattice_integral(const Lattice& data, double tolerance, const LatticeResults& results, const Parallel& parallel) {
  lattice::check(data, tolerance);
  lattice::for_each_person(data, 1024, parallel,
                           [&] { return std::make_unique<lattice::Normal>(data, tolerance, results); });
}

void lattice_points(const Lattice& data, const double* location, const double* weight, Index count,
                    const LatticeResults& results, double* d_location, double* d_weight, const Parallel& parallel) {
  lattice::check(data);
  sequence::check_points(location, weight, count);
  lattice::for_each_person(data, 8192, parallel, [&] {
    return std::make_unique<lattice::Points>(data, location, weight, count, results, d_location, d_weight);
  });
}

}  // namespace hsd
