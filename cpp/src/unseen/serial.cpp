// Unseen outcomes with an AR(1) error u.
//
// Given the effect a, each cell carries the density of u as masses on a grid, and splits them at its own cuts. A
// forward pass over the cells gives the probability, and a backward pass its derivatives. A trapezoid rule integrates
// over a.
#include <memory>

#include "check.hpp"
#include "grid_equilibrium.hpp"
#include "paths.hpp"
#include "trapezoid.hpp"

namespace hsd {
namespace unseen {
namespace {

// The forward and backward passes over one person's cells, on a grid and at one value of her effect.
class GridPasses {
 public:
  GridPasses(const Cells& cells, Sums<double>& sums) : cells_(cells), sums_(sums) {}

  // Chooses the grid for the nodes that follow, and the equilibria that have been solved on it.
  void use(Grid& grid, EquilibriumCache& equilibria) {
    grid_ = &grid;
    equilibria_ = &equilibria;
    arrays_of_cut_ = cells_.variance == nullptr ? 2 : 3;
    arrays_of_cell_ = kAbove + arrays_of_cut_ * (cells_.levels - 1);
    arrays_.resize((cells_.size + 1) * arrays_of_cell_ * grid.size);
    scale_.resize(cells_.period_count());
    zeros_.assign(grid.size, 0.0);
    worth_after_step_.resize(grid.size);
    worth_by_rho_.resize(grid.size);
  }

  // Adds the node a to the sums with the weight exp(-a^2 / 2), and to the alternating sum times `sign`. Returns the log
  // of the integrand's size there.
  double add_node(double a, double sign) {
    const double log_size = forward(a) - a * a / 2;
    if (!std::isfinite(log_size)) return -kInfinity;
    sums_.make_room_for(log_size);
    const double weight = std::exp(log_size - sums_.log_unit);
    const double* const final_masses = array(cells_.size, kEntering);
    const double integrand = weight * sum_over_grid([&](Index j) { return load(final_masses + j); });
    sums_.total() += integrand;
    sums_.alternating() += sign * integrand;
    backward(a, weight);
    return log_size;
  }

 private:
  // The arrays over the grid that each cell has. The last three come once for each cut.
  enum Array {
    kMass,        // the masses in the cell, after the error's step
    kEntering,    // the masses that enter the cell, before the error's step
    kWorth,       // what a unit of each entering mass adds to the integrand
    kAbove,       // the share of each mass whose latent index lies above the cut
    kSlope,       // the derivative of that share by the index
    kByVariance,  // its derivative by the variance of a further error, if the cells have any
  };

  double* array(Index cell, Array which, Index cut = 0) {
    return &arrays_[(cell * arrays_of_cell_ + which + arrays_of_cut_ * cut) * grid_->size];
  }

  // The variance of the error that a cell has besides u.
  double further_variance(Index cell) const { return cells_.variance == nullptr ? 0 : cells_.variance[cell] - 1; }

  // The sum over the grid of some terms. term(j) gives a vector of them, from node j on.
  template <class Term>
  double sum_over_grid(const Term& term) const {
    Vec total{};
    for (Index j = 0; j < grid_->size; j += kLanes) total += term(j);
    return sum(total);
  }

  double dot_over_grid(const double* x, const double* y) const {
    return sum_over_grid([&](Index j) { return load(x + j) * load(y + j); });
  }

  // Carries the masses through every period, and scales them to a size of 1 after each. Returns the log of the factor
  // that they have lost by that, or minus infinity if nothing is left of them.
  double forward(double a) {
    constexpr double kLeastMass = 1e-100;  // less than this, in one period, counts as none
    const Index size = grid_->size;
    for (Index cell = 0; cell <= cells_.size; ++cell) std::fill_n(array(cell, kEntering), size, 0.0);
    const double* first_masses = grid_->normal.data();
    if (cells_.is_stationary) {
      equilibrium_ = &equilibria_->find_or_solve(*grid_, cells_, a);
      first_masses = equilibrium_->masses();
    }

    double log_lost = 0;
    for (Index t = 0; t < cells_.period_count(); ++t) {
      for (Index cell = cells_.begin(t); cell < cells_.end(t); ++cell) {
        if (t == 0) {
          std::copy_n(first_masses + cell * size, size, array(cell, kMass));
        } else {
          grid_->forward.apply(array(cell, kEntering), array(cell, kMass));
        }
        weigh_cuts(cell, a);
        send_to_successors(cell);
      }
      const double mass = mass_leaving(t);
      if (!(mass > kLeastMass)) return -kInfinity;
      scale_[t] = 1 / mass;
      log_lost += std::log(mass);
      rescale_leaving(t);
    }
    return log_lost;
  }

  // Sets kAbove and its derivatives, for each cut that bounds a level that the cell allows.
  void weigh_cuts(Index cell, double a) {
    const Span cuts = cells_.bounding_cuts(cell);
    const double index = cells_.index[cell] + cells_.loading[cell] * a;
    const double variance = further_variance(cell);
    for (Index k = cuts.first; k <= cuts.last; ++k) {
      const double distance = index - cells_.cuts(cell)[k];
      double* const above = array(cell, kAbove, k);
      double* const slope = array(cell, kSlope, k);
      if (variance > 0) {
        grid_->blurred_weights(distance, variance, above, slope, array(cell, kByVariance, k));
      } else {
        grid_->weights(distance, above, slope);
      }
    }
  }

  // Adds a cell's masses at each level that it allows to those that enter the cell which follows.
  void send_to_successors(Index cell) {
    const Index size = grid_->size;
    const Span cuts = cells_.bounding_cuts(cell);
    const double* const mass = array(cell, kMass);
    for (Index level = cuts.first; level <= cuts.last + 1; ++level) {
      if (!cells_.allows(cell, level)) continue;
      double* const target = array(cells_.next(cell, level), kEntering);
      const double* const lower_cut = level > cuts.first ? array(cell, kAbove, level - 1) : nullptr;
      const double* const upper_cut = level <= cuts.last ? array(cell, kAbove, level) : nullptr;
      for (Index j = 0; j < size; j += kLanes) {
        const Vec above_lower = lower_cut != nullptr ? load(lower_cut + j) : broadcast(1);
        const Vec above_upper = upper_cut != nullptr ? load(upper_cut + j) : Vec{};
        store(target + j, fma(load(mass + j), above_lower - above_upper, load(target + j)));
      }
    }
  }

  // The sum of the sizes of the masses that leave period t. The weights of a cut make some of them negative.
  double mass_leaving(Index t) {
    double mass = 0;
    for (Index cell = cells_.end(t); cell < cells_.end_of_successors(t); ++cell) {
      const double* const entering = array(cell, kEntering);
      mass += sum_over_grid([&](Index j) { return abs(load(entering + j)); });
    }
    return mass;
  }

  // Multiplies the masses that leave period t by the period's scale.
  void rescale_leaving(Index t) {
    const Index size = grid_->size;
    const double scale = scale_[t];
    for (Index cell = cells_.end(t); cell < cells_.end_of_successors(t); ++cell) {
      double* const entering = array(cell, kEntering);
      for (Index j = 0; j < size; j += kLanes) store(entering + j, load(entering + j) * scale);
    }
  }

  // Carries the worth of the masses back from the end, where each unit is worth `weight`, and adds the derivatives.
  void backward(double a, double weight) {
    std::fill_n(array(cells_.size, kWorth), grid_->size, weight);
    for (Index t = cells_.period_count() - 1; t >= 0; --t) {
      for (Index cell = cells_.begin(t); cell < cells_.end(t); ++cell) {
        const Span cuts = cells_.bounding_cuts(cell);
        for (Index k = cuts.first; k <= cuts.last; ++k) back_through_cut(cell, k, cuts, a, scale_[t]);
        if (t > 0) {
          back_through_step(cell);
        } else if (cells_.is_stationary) {
          back_through_equilibrium(cell, a);
        }
      }
    }
  }

  // What a unit of each mass is worth once it leaves a cell at a level, before the period's scale.
  const double* worth_at_level(Index cell, Index level) {
    return cells_.allows(cell, level) ? array(cells_.next(cell, level), kWorth) : zeros_.data();
  }

  // Adds cut k's term to the worth of a cell's masses, and the derivatives through that cut to the sums. With w_k the
  // worth at level k, and the sum over the cell's bounding `cuts`,
  //
  //   worth_after_step = w_first + sum above_k (w_(k + 1) - w_k).
  void back_through_cut(Index cell, Index k, Span cuts, double a, double scale) {
    const Index size = grid_->size;
    const double* const worth_below = worth_at_level(cell, k);
    const double* const worth_above = worth_at_level(cell, k + 1);
    const double* const masses = array(cell, kMass);
    const double* const above = array(cell, kAbove, k);
    const double* const slopes = array(cell, kSlope, k);
    double* const worths = worth_after_step_.data();
    Vec by_index{};
    Vec share{};
    Vec sensitivity{};
    for (Index j = 0; j < size; j += kLanes) {
      const Vec mass = load(masses + j);
      const Vec below = load(worth_below + j) * scale;
      const Vec gain = load(worth_above + j) * scale - below;
      const Vec earlier_terms = k == cuts.first ? below : load(worths + j);
      const Vec worth = fma(load(above + j), gain, earlier_terms);
      store(worths + j, worth);
      by_index = fma(mass * gain, load(slopes + j), by_index);
      share = fma(mass, worth, share);
      sensitivity += abs(mass * gain);
    }
    // The worth, and so the cell's share, is complete only at the last cut.
    sums_.add_cell(cell, a, sum(by_index), k == cuts.last ? sum(share) : 0);
    sums_.sensitivity() += sum(sensitivity);
    if (cells_.is_ordered) sums_.by_cut(cells_.first_cut(cell) + k) -= sum(by_index);

    if (further_variance(cell) > 0) {
      const double* const by_variance = array(cell, kByVariance, k);
      const auto term = [&](Index j) {
        const Vec gain = load(worth_above + j) - load(worth_below + j);
        return load(masses + j) * gain * load(by_variance + j);
      };
      sums_.by_variance(cell) += scale * sum_over_grid(term);
    }
  }

  // Takes the worth of a cell's masses back through the error's step, and adds the step's derivative by rho.
  void back_through_step(Index cell) {
    grid_->backward.apply(worth_after_step_.data(), array(cell, kWorth));
    grid_->backward_by_rho.apply(worth_after_step_.data(), worth_by_rho_.data());
    sums_.by_rho() += dot_over_grid(worth_by_rho_.data(), array(cell, kEntering));
  }

  // Adds the derivatives that act through the stationary masses of a cell in the first period.
  void back_through_equilibrium(Index cell, double a) {
    const auto worth_of = [&](const double* change_of_masses) {
      return dot_over_grid(worth_after_step_.data(), change_of_masses + cell * grid_->size);
    };
    for (Index state = 0; state < cells_.first_states(); ++state) {
      sums_.add_cell(state, a, worth_of(equilibrium_->by_index(state)), 0);
    }
    sums_.by_rho() += worth_of(equilibrium_->by_rho());
    if (!cells_.is_ordered) return;
    for (Index k = 0; k < cells_.levels - 1; ++k) {
      sums_.by_cut(cells_.first_cut(0) + k) += worth_of(equilibrium_->by_cut(k));
    }
  }

  const Cells& cells_;
  Sums<double>& sums_;
  Grid* grid_ = nullptr;
  EquilibriumCache* equilibria_ = nullptr;
  GridEquilibrium* equilibrium_ = nullptr;  // at the node in hand
  Index arrays_of_cut_ = 0;
  Index arrays_of_cell_ = 0;
  Buffer<> arrays_;            // by cell, Array and node; a further cell stands for the end
  Buffer<> scale_;             // by period, the factor on the masses that leave it
  Buffer<> zeros_;             // the worth at a level that is not allowed
  Buffer<> worth_after_step_;  // of the masses in the cell in hand
  Buffer<> worth_by_rho_;      // the derivative of kWorth by rho, through that cell's step alone
};

// Gives one person after another her results, each on the coarsest grid that is accurate enough for her.
//
// A cut errs by a share of the probability that the path would have without it, so an unlikely outcome needs a finer
// grid. The grids form a ladder, on which each rung is deeper than the last. An error of exp(-depth) is aimed at.
class SerialWorker {
 public:
  SerialWorker(const CellSequences& data, double rho, double tolerance, const CellResults& results, double* d_rho)
      : data_(data), rho_(rho), tolerance_(tolerance), depth_(-std::log(tolerance)), results_(results), d_rho_(d_rho) {}

  void run(Index person) {
    cancellation_point();
    [[maybe_unused]] const sequence::FlushToZero flush;
    if (!cells_.read(data_, person)) {
      sums_.fail(cells_, cells_.failure);
    } else {
      climb_ladder();
      if (!(sums_.total() > 0) && has_few_paths(cells_)) {
        // The filter of single paths has no further error, so a multiple of u stands in for it. That is only roughly
        // right, but it keeps a person whose probability is below 1e-9 from having none.
        cells_.standardise();
        sum_paths(cells_, rho_, tolerance_, sums_);
      }
    }
    sums_.write(cells_, data_.cells.slots, results_);
    d_rho_[person] = sums_.total() > 0 ? sums_.by_rho() / sums_.total() : 0;
  }

 private:
  static constexpr double kDeepest = 38;    // rounding leaves nothing to gain from a deeper grid
  static constexpr double kRungHeight = 4;  // the depth that each rung adds

  struct Rung {
    Rung(double rho, double depth) : grid(rho, depth) {}
    Grid grid;
    EquilibriumCache equilibria;
  };

  double depth_of(Index rung) const { return std::min(depth_ + 1 + kRungHeight * rung, kDeepest); }

  // A rung of the ladder, which is built when it is first needed.
  Rung& rung_at(Index rung) {
    if (Index(ladder_.size()) <= rung) ladder_.resize(rung + 1);
    if (!ladder_[rung]) ladder_[rung] = std::make_unique<Rung>(rho_, depth_of(rung));
    return *ladder_[rung];
  }

  // Integrates on finer grids until one is good enough. Leaves a total of 0 if none is.
  void climb_ladder() {
    constexpr double kHarmlessSensitivity = 4;  // the log of a sensitivity that needs no further depth
    constexpr double kMostSensitive = 1e10;     // beyond it, the errors of even the deepest grid are too large

    Index number = 0;
    while (true) {
      Rung& rung = rung_at(number);
      if (equilibrium_is_too_large(rung.grid)) {
        sums_.fail(cells_, NAN);
        return;
      }
      integrate_on(rung);

      // The sensitivity is the factor by which the grid's errors are magnified in log P.
      const double sensitivity = sums_.total() > 0 ? sums_.sensitivity() / sums_.total() : kInfinity;
      const double depth = depth_of(number);
      const double lacking_depth = std::log(sensitivity) - kHarmlessSensitivity - (depth - depth_);
      if (!(lacking_depth > 0 && depth < kDeepest)) {
        if (sensitivity > kMostSensitive) sums_.total() = 0;
        return;
      }
      number += Index(std::ceil(std::min(lacking_depth, kDeepest) / kRungHeight));
    }
  }

  // An equilibrium takes the square of its unknowns in memory. Up to three lags of a binary outcome have no limit.
  bool equilibrium_is_too_large(const Grid& grid) const {
    constexpr Index kMostUnknowns = 1 << 13;  // 512 MB
    constexpr Index kStatesOfThreeLags = 8;
    const Index states = cells_.first_states();
    const Index states_without_limit = cells_.is_ordered ? 1 : kStatesOfThreeLags;
    return states > states_without_limit && states * grid.size > kMostUnknowns;
  }

  // Leaves in the sums the integral over the effect, on one grid.
  void integrate_on(Rung& rung) {
    passes_.use(rung.grid, rung.equilibria);
    const double step = effect_step(cells_, depth_, rho_);
    if (step == 0) {
      sums_.clear(cells_);
      passes_.add_node(0, 1);
      return;
    }
    const auto add_one_node = [&](double a, double, bool is_odd) {
      const double log_size = passes_.add_node(a, is_odd ? -1 : 1);
      return Ends{log_size, log_size};
    };
    integrate_effect(sums_, cells_, {shared_centre(step), step, 1}, depth_, add_one_node);
  }

  // The node nearest to 0 of a rule that passes through the effect at which the first cell's index is 0. The nodes may
  // begin anywhere, and these give everybody the same indices in equilibrium, and so one solution.
  double shared_centre(double step) const {
    constexpr double kLeastLoading = 1e-4;  // to divide by
    const double loading = cells_.loading[0];
    return std::abs(loading) > kLeastLoading ? -std::remainder(cells_.index[0] / loading, step) : 0;
  }

  const CellSequences& data_;
  const double rho_;
  const double tolerance_;
  const double depth_;
  const CellResults& results_;
  double* d_rho_;
  Cells cells_;
  Sums<double> sums_;
  GridPasses passes_{cells_, sums_};
  std::vector<std::unique_ptr<Rung>> ladder_;
};

}  // namespace
}  // namespace unseen

void unseen_filter(const CellSequences& data, double rho, double tolerance, const CellResults& results, double* d_rho,
                   const Parallel& parallel) {
  constexpr Index kCellsInChunk = 128;  // few, since each takes a grid at every node
  unseen::check(data, tolerance);
  require(std::abs(rho) <= kMaxRho, "rho is ", rho, ". The limit is ", kMaxRho, " in size.");
  const auto make_worker = [&] { return std::make_unique<unseen::SerialWorker>(data, rho, tolerance, results, d_rho); };
  unseen::for_each_person(data, kCellsInChunk, parallel, make_worker);
}

}  // namespace hsd
