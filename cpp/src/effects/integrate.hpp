// The probability of each person's rows, integrated over up to three normal effects:
//
//   P = the integral over z of phi(z) prod_t P_t(index_t + loadings[slot_t] z).
//
// The model of a row, P_t, is a parameter: person.hpp says what it must offer. For each person, find the mode, lay a
// lattice through it, sum over the nodes that count, and measure the error. If that is too large, take a finer lattice.
#pragma once

#include <memory>

#include "accuracy.hpp"
#include "posterior_sums.hpp"
#include "walk.hpp"

namespace hsd::effects {

// Everything that is the same for all people.
struct Problem {
  const SlottedRows& rows;
  const Loadings& loadings;
  Accuracy accuracy;
  const EffectResults& results;
  const EffectHessian* hessian;  // null unless it is wanted
  const HessianLayout* layout;   // likewise
};

// Writes the results of the people in one chunk.
template <class Model, int D>
class Integrator {
 public:
  Integrator(const Model& model, const Problem& problem)
      : problem_(problem),
        model_(model),
        integrand_(model_, person_, problem.loadings),
        sums_(integrand_, problem.loadings.slots) {}

  void run(const Chunk& chunk) {
    std::optional<PersonHessian> chunk_hessian;
    if (problem_.hessian != nullptr) {
      chunk_hessian.emplace(person_, kArguments, *problem_.hessian, problem_.loadings, *problem_.layout, chunk.hessian);
    }
    Index initial_rows_before = chunk.initial_rows_before;
    for (Index number = chunk.begin; number < chunk.end; ++number) {
      person_.read(problem_.rows, number);
      PersonHessian* const hessian = chunk_hessian && weight() != 0 ? &*chunk_hessian : nullptr;
      if (hessian != nullptr) hessian->read(initial_rows_before);
      write(integrate(hessian), hessian);
      initial_rows_before += person_.size(1);
    }
  }

 private:
  static constexpr int J = Model::kEffects;
  static constexpr int kArguments = J + Model::kExtras;

  double weight() const { return problem_.hessian->weights[person_.number()]; }

  // The current person's log probability, or NaN. It leaves the sums of the lattice that was fine enough.
  double integrate(PersonHessian* hessian) {
    constexpr int kMostLattices = 12;  // ends a search whose error does not fall. As a rule the budget ends it first.
    constexpr Index kOverrun = 2;      // of the budget, by a lattice that seemed affordable
    if (!model_.read(person_)) return NAN;
    const std::optional<Expansion<D>> mode = integrand_.find_mode();
    if (!mode) return NAN;

    const Matrix<D> usual_band = guess_band(*mode, problem_.accuracy.band_depth);
    const Accuracy accuracy = problem_.accuracy.at_frequency(largest_diagonal<D>(usual_band));
    const double allowed_error = std::max(accuracy.allowed_error, rounding_error(*mode));
    Matrix<D> band = guess_band(*mode, accuracy.band_depth);
    for (int attempt = 0; attempt < kMostLattices; ++attempt) {
      const Lattice<D> lattice(band);
      // The nodes that are left out show in the measured error too, so each further lattice also reaches deeper.
      const double depth = accuracy.depth + attempt;
      if (!is_affordable(*mode, band, lattice, depth)) break;
      if (!walk(*mode, lattice, depth, kOverrun * accuracy.budget, hessian)) break;
      const double error = lattice.error(sums_.mean_gradient(), sums_.mean_hessian());
      if (!std::isfinite(error)) break;
      if (error <= allowed_error) {
        return model_.log_constant() + (mode->value + std::log(sums_.total() * lattice.node_weight()));
      }
      widen(band, error, allowed_error);
    }
    return NAN;
  }

  // Sums over a lattice. False if it has more nodes than the budget.
  bool walk(const Expansion<D>& mode, const Lattice<D>& lattice, double depth, Index budget, PersonHessian* hessian) {
    sums_.clear(hessian);
    return Walk<Model, D, PosteriorSums<Model, D>>(integrand_, mode, lattice, depth, budget, sums_).run();
  }

  // Whether the lattice of this band keeps within the budget. Where that is in doubt, a much coarser one tells, so that
  // a hopeless person costs little.
  bool is_affordable(const Expansion<D>& mode, Matrix<D> band, const Lattice<D>& lattice, double depth) {
    constexpr Index kThinning = 4096;  // 16 times as coarse along each of three axes
    if (!(lattice.node_weight() > 0)) return false;
    const Index budget = problem_.accuracy.budget;
    if (lattice.nodes_within(std::sqrt(2 * depth)) < budget) return true;  // f falls at least as fast as the prior
    scale<D>(band, std::pow(kThinning, -2.0 / D));
    return walk(mode, Lattice<D>(band), depth, budget / kThinning, nullptr);
  }

  // A guess at the frequencies of the integrand. A normal density with precision H has the Fourier transform
  // exp(-w' H^-1 w / 2), and the model says what its rows add to that.
  Matrix<D> guess_band(const Expansion<D>& mode, double depth) const {
    // The rows' ellipsoid is reached only in a few directions, which the nearest frequencies tend to miss. In trials,
    // this share of it was about the least at which hardly anybody needed a second lattice.
    constexpr double kRowShare = 2.0 / (D + 1);
    Matrix<D> band;
    for (int d = 0; d < D; ++d) {
      for (int e = 0; e < D; ++e) band[d][e] = 2 * depth * mode.precision[d][e];
    }
    for (int slot = 0; slot < kMaxEffectSlots; ++slot) {
      if (person_.size(slot) == 0) continue;
      add_congruent<J, D>(integrand_.loadings(slot), model_.bandwidth(slot, depth), kRowShare, band);
    }
    return band;
  }

  // Widens a band whose lattice had this error, as if the log of the error were proportional to the frequency.
  static void widen(Matrix<D>& band, double error, double allowed_error) {
    constexpr double kMargin = 1.08;     // aims beyond the allowed error, since a near miss costs a whole lattice
    constexpr double kMostWidening = 2;  // a large error says little about the rate at which it falls
    const double needed = std::log(allowed_error) / std::log(std::min(error, 0.5));
    const double factor = std::min(kMargin * needed, kMostWidening);
    scale<D>(band, factor * factor);
  }

  // The error that rounding leaves in log f, which no lattice removes. Each row rounds in proportion to its effects
  // and its steepness.
  double rounding_error(const Expansion<D>& mode) const {
    constexpr double kRoundings = 4;       // in a row, and in the sums
    constexpr double kMostExcused = 1e-6;  // a person who rounds by more must meet the tolerance, or gets NaN
    double magnitude = kRoundings * (1 + std::abs(mode.value));
    for (int slot = 0; slot < kMaxEffectSlots; ++slot) {
      if (person_.size(slot) == 0) continue;
      double effects = 0;
      for (const Vector<D>& row : integrand_.loadings(slot)) {
        for (int d = 0; d < D; ++d) effects += std::abs(row[d]) * (1 + std::abs(mode.z[d]));
      }
      magnitude += person_.size(slot) * (kRoundings + effects) * model_.steepness(slot);
    }
    return std::min(std::numeric_limits<double>::epsilon() * magnitude, kMostExcused);
  }

  void write(double logp, PersonHessian* hessian) {
    const EffectResults& results = problem_.results;
    double* const d_loading = results.d_loading + person_.number() * problem_.loadings.size();
    results.logp[person_.number()] = logp;
    if (!std::isnan(logp)) {
      sums_.write_row_derivatives(results.d_row, problem_.rows.count);
      sums_.write_loading_derivatives(d_loading);
      if (hessian != nullptr) sums_.finish_hessian(weight());
      return;
    }
    const Index first_row = problem_.rows.people.starts[person_.number()];
    for (int a = 0; a < kArguments; ++a) {
      std::fill_n(results.d_row + a * problem_.rows.count + first_row, person_.size(), NAN);
    }
    std::fill_n(d_loading, problem_.loadings.size(), NAN);
    if (hessian != nullptr) hessian->spoil();
  }

  const Problem& problem_;
  Model model_;
  Person person_;
  Integrand<Model, D> integrand_;
  PosteriorSums<Model, D> sums_;
};

// Writes each person's log probability and its derivatives, and the Hessian unless that is null. The arguments must
// have passed check_problem, and the loadings must have Model::kEffects rows and D columns. The request must
// describe all the model's arguments. The Hessian by the coefficients of any further ones is 0.
template <int D, class Model>
void integrate(const Model& model, const SlottedRows& rows, const Loadings& loadings, double tolerance,
               const EffectResults& results, const EffectHessian* hessian, const Parallel& parallel) {
  constexpr Index kLeastRows = 512;  // in a chunk, to repay a thread and its scratch space
  std::optional<HessianLayout> layout;
  if (hessian != nullptr) layout.emplace(*hessian, loadings);
  const Problem problem{rows, loadings, Accuracy(tolerance, D), results, hessian, layout ? &*layout : nullptr};
  const auto run = [&](const Chunk& chunk) { std::make_unique<Integrator<Model, D>>(model, problem)->run(chunk); };
  if (hessian != nullptr) {
    sum_hessians(rows, kLeastRows, *layout, hessian->result, parallel, run);
  } else {
    for_each_chunk(rows, kLeastRows, parallel, run);
  }
}

}  // namespace hsd::effects
