// With an AR(1) error, each cell carries the density of the error on a grid, and splits it at the cell's own cuts.
#include "grid.hpp"
#include "paths.hpp"

namespace hsd {
namespace unseen {
namespace {

constexpr double kDeepest = 38, kLevel = 4;  // rounding leaves nothing to gain from a deeper grid
constexpr double kMostSensitive = 1e10;
// An equilibrium takes the square of its unknowns in memory. Up to three lags of a binary outcome have no limit.
constexpr Index kMostUnknowns = 1 << 13;

class Filter {
 public:
  Filter(const CellSequences& data, double rho, double tolerance, const CellResults& results, double* d_rho)
      : data_(data), rho_(rho), tolerance_(tolerance), depth_(-std::log(tolerance)), results_(results), d_rho_(d_rho) {}

  void run(Index number) {
    cancellation_point();
    [[maybe_unused]] const sequence::FlushToZero flush;
    if (cells_.read(data_, number)) {
      for (Index level = 0; level >= 0;) level = on_grid(level);
      if (!(sums_[sums_.kTotal] > 0) && has_few_paths(cells_)) {
        // The filter of single paths has no further error, so a multiple of u stands in for it. That is only roughly
        // right, but it keeps a person whose probability is below 1e-9 from having none.
        cells_.standardise();
        return sum_paths(data_, cells_, rho_, tolerance_, results_, d_rho_);
      }
    } else {
      sums_.clear(cells_), sums_.reference = cells_.failure;
    }
    sums_.write(cells_, data_.cells.slots, results_);
    d_rho_[number] = sums_[sums_.kTotal] > 0 ? sums_[sums_.kByRho] / sums_[sums_.kTotal] : 0;
  }

 private:
  // Returns the level of a finer grid if this one is not good enough, and else -1. A cut errs by a share of the
  // probability that the path would have without it, so an unlikely outcome needs a finer grid.
  Index on_grid(Index level) {
    const double depth = std::min(depth_ + 1 + kLevel * level, kDeepest), step = cells_.step(depth_, rho_);
    if (Index(grids_.size()) <= level) grids_.resize(level + 1);
    if (!grids_[level]) grids_[level] = std::make_unique<Grid>(rho_, depth);
    grid_ = grids_[level].get();
    const Index states = cells_.periods[1];
    if (states > (cells_.is_ordered ? 1 : 8) && states * grid_->size > kMostUnknowns) {
      sums_.clear(cells_), sums_.reference = NAN;
      return -1;
    }
    if (step == 0) {
      sums_.clear(cells_), add(0, 1);
    } else {
      // The nodes may begin anywhere. These give everybody the same indices in equilibrium, and so one solution.
      const double loading = cells_.loading[0];
      const double centre = std::abs(loading) > 1e-4 ? -std::remainder(cells_.index[0] / loading, step) : 0;
      integrate(sums_, cells_, centre, step, depth_, 1, [&](double a, double, bool is_odd) {
        const double logarithm = add(a, is_odd ? -1 : 1);
        return std::pair{logarithm, logarithm};
      });
    }
    const double total = sums_[sums_.kTotal], sensitivity = total > 0 ? sums_[sums_.kSensitivity] / total : kInfinity;
    const double lacking = std::log(sensitivity) - 4 - (depth - depth_);
    if (lacking > 0 && depth < kDeepest) return level + Index(std::ceil(std::min(lacking, kDeepest) / kLevel));
    if (sensitivity > kMostSensitive) sums_[sums_.kTotal] = 0;
    return -1;
  }

  enum Part { kMass, kLeaving, kLater, kAbove, kSlope, kByVariance };  // the last three for each cut
  Index parts_of_cut() const { return cells_.variance == nullptr ? 2 : 3; }
  Index parts() const { return kAbove + parts_of_cut() * (cells_.levels - 1); }
  double* part(Index cell, Part which, Index cut = 0) {
    return &work_[(cell * parts() + which + parts_of_cut() * cut) * grid_->size];
  }

  // That of a cell's further error.
  double added_variance(Index cell) const { return cells_.variance == nullptr ? 0 : cells_.variance[cell] - 1; }

  // The weights on the grid of the chance that a cell's latent index lies above its k-th cut.
  void weigh(Index cell, Index k, double z) {
    const double distance = z - cells_.cuts(cell)[k];
    if (const double variance = added_variance(cell); variance > 0) {
      grid_->blurred_weights(distance, variance, part(cell, kAbove, k), part(cell, kSlope, k),
                             part(cell, kByVariance, k));
    } else {
      grid_->weights(distance, part(cell, kAbove, k), part(cell, kSlope, k));
    }
  }

  template <class Function>
  double total(const Function& f) const {
    Vec result{};
    for (Index j = 0; j < grid_->size; j += kLanes) result += f(j);
    return sum(result);
  }

  // Adds a node, and returns the log of the integrand's size there.
  double add(double a, double sign) {
    const double logarithm = forward(a) - a * a / 2;
    if (!std::isfinite(logarithm)) return -kInfinity;
    sums_.raise(logarithm);
    const double weight = std::exp(logarithm - sums_.reference);
    const double* const ends = part(cells_.size, kLeaving);
    const double value = weight * total([&](Index j) { return load(ends + j); });
    sums_[sums_.kTotal] += value, sums_[sums_.kAlternating] += sign * value;
    backward(a, weight);
    return logarithm;
  }

  // kLeaving is the mass that enters a cell, before the error's step, and kMass that after it. Returns the log of the
  // scale that the masses have lost.
  double forward(double a) {
    const Index size = grid_->size;
    work_.resize((cells_.size + 1) * parts() * size), scale_.resize(cells_.count());
    for (Index c = 0; c <= cells_.size; ++c) std::fill_n(part(c, kLeaving), size, 0.0);
    const double* start = grid_->normal.data();
    if (cells_.is_stationary) start = equilibrium_ = grid_->equilibrium(cells_, a).data();
    double logarithm = 0;
    for (Index t = 0; t < cells_.count(); ++t) {
      const Index next = cells_.periods[t + 1], after = t + 1 < cells_.count() ? cells_.periods[t + 2] : next + 1;
      for (Index c = cells_.periods[t]; c < next; ++c) {
        double* const mass = part(c, kMass);
        t == 0 ? void(std::copy_n(start + c * size, size, mass)) : grid_->forward.apply(part(c, kLeaving), mass);
        const auto [first, last] = cells_.bounds(c);
        const double z = cells_.index[c] + cells_.loading[c] * a;
        for (Index k = first; k <= last; ++k) weigh(c, k, z);
        for (Index level = first; level <= last + 1; ++level) {
          if (!cells_.allows(c, level)) continue;
          double* const target = part(cells_.next(c, level), kLeaving);
          const double* const lower = level > first ? part(c, kAbove, level - 1) : nullptr;
          const double* const upper = level <= last ? part(c, kAbove, level) : nullptr;
          for (Index j = 0; j < size; j += kLanes) {
            const Vec kept = (lower ? load(lower + j) : broadcast(1)) - (upper ? load(upper + j) : Vec{});
            store(target + j, fma(load(mass + j), kept, load(target + j)));
          }
        }
      }
      double norm = 0;
      for (Index c = next; c < after; ++c) norm += total([&](Index j) { return abs(load(part(c, kLeaving) + j)); });
      if (!(norm > 1e-100)) return -kInfinity;
      scale_[t] = 1 / norm, logarithm += std::log(norm);
      for (Index c = next; c < after; ++c) {
        double* const leaving = part(c, kLeaving);
        for (Index j = 0; j < size; j += kLanes) store(leaving + j, load(leaving + j) * scale_[t]);
      }
    }
    return logarithm;
  }

  // kLater is the value of each unit of the mass that enters a cell.
  void backward(double a, double weight) {
    const Index size = grid_->size, states = cells_.periods[1];
    std::fill_n(part(cells_.size, kLater), size, weight);
    double *const value = part(cells_.size, kAbove), *const moved = part(cells_.size, kSlope);
    double* const nothing = part(cells_.size, kMass);
    std::fill_n(nothing, size, 0.0);
    for (Index t = cells_.count() - 1; t >= 0; --t) {
      for (Index c = cells_.periods[t]; c < cells_.periods[t + 1]; ++c) {
        const auto later = [&](Index level) {
          return cells_.allows(c, level) ? part(cells_.next(c, level), kLater) : nothing;
        };
        const auto [first, last] = cells_.bounds(c);
        for (Index k = first; k <= last; ++k) {
          const double *const low = later(k), *const high = later(k + 1), *const masses = part(c, kMass);
          const double *const above = part(c, kAbove, k), *const slopes = part(c, kSlope, k);
          const bool is_first = k == first;
          Vec slope{}, share{}, sensitivity{};
          for (Index j = 0; j < size; j += kLanes) {
            const Vec mass = load(masses + j), base = load(low + j) * scale_[t],
                      gap = load(high + j) * scale_[t] - base;
            const Vec own = fma(load(above + j), gap, is_first ? base : load(value + j));
            store(value + j, own);
            slope = fma(mass * gap, load(slopes + j), slope), share = fma(mass, own, share);
            sensitivity += abs(mass * gap);
          }
          sums_.add(c, a, sum(slope), k == last ? sum(share) : 0), sums_[sums_.kSensitivity] += sum(sensitivity);
          if (cells_.is_ordered) sums_.by_cut(cells_.first_cut(c) + k) -= sum(slope);
          if (added_variance(c) > 0) {
            const double* const by_variance = part(c, kByVariance, k);
            const auto term = [&](Index j) {
              return load(masses + j) * (load(high + j) - load(low + j)) * load(by_variance + j);
            };
            sums_.by_variance(c) += scale_[t] * total(term);
          }
        }
        const auto worth = [&](const double* x, const double* y) {
          return total([&](Index j) { return load(x + j) * load(y + j); });
        };
        if (t > 0) {
          grid_->backward.apply(value, part(c, kLater)), grid_->backward_by_rho.apply(value, moved);
          sums_[sums_.kByRho] += worth(moved, part(c, kLeaving));
        } else if (cells_.is_stationary) {
          const auto change = [&](Index by) { return worth(value, equilibrium_ + ((1 + by) * states + c) * size); };
          for (Index s = 0; s < states; ++s) sums_.add(s, a, change(s), 0);
          sums_[sums_.kByRho] += change(states);
          for (Index k = 0; cells_.is_ordered && k < cells_.levels - 1; ++k) {
            sums_.by_cut(cells_.first_cut(0) + k) += change(states + 1 + k);
          }
        }
      }
    }
  }

  const CellSequences& data_;
  const double rho_, tolerance_, depth_;
  const CellResults& results_;
  double* d_rho_;
  Cells cells_;
  Sums<double> sums_;
  std::vector<std::unique_ptr<Grid>> grids_;
  Grid* grid_ = nullptr;
  const double* equilibrium_ = nullptr;
  Buffer<> work_, scale_;
};

}  // namespace
}  // namespace unseen

void unseen_filter(const CellSequences& data, double rho, double tolerance, const CellResults& results, double* d_rho,
                   const Parallel& parallel) {
  unseen::check(data, tolerance);
  require(std::abs(rho) <= kMaxRho, "rho is ", rho, ". The limit is ", kMaxRho, " in size.");
  unseen::for_each_person(data, 128, parallel,
                          [&] { return std::make_unique<unseen::Filter>(data, rho, tolerance, results, d_rho); });
}

}  // namespace hsd
