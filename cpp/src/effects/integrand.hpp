// The integrand of one person, f(z) = exp(-z'z / 2) prod_t P_t(index_t + loadings z), and its mode.
#pragma once

#include <algorithm>
#include <optional>

#include "person.hpp"
#include "products.hpp"

namespace hsd::effects {

// The most vectors of nodes that are evaluated together. It is far more than the processor needs to overlap them.
inline constexpr int kVectorsAtOnce = 32;

// A point, and log f to the second order around it.
template <int D>
struct Expansion {
  Vector<D> z{};
  double value = -kInfinity;
  Vector<D> gradient{};
  Matrix<D> precision{};  // minus the Hessian
};

template <class Model, int D>
class Integrand {
 public:
  static constexpr int J = Model::kEffects;

  Integrand(const Model& model, const Person& person, const Loadings& loadings) : model_(model), person_(person) {
    const double* value = loadings.value;
    for (int slot = 0; slot < loadings.slots; ++slot) {
      for (Vector<D>& row : loadings_[slot]) {
        for (double& entry : row) entry = *value++;
      }
    }
  }

  const Model& model() const { return model_; }
  const Person& person() const { return person_; }
  const Matrix<J, D>& loadings(int slot) const { return loadings_[slot]; }

  // What the rows of a slot share at the nodes z.
  HSD_INLINE typename Model::Shift shift(int slot, const Lanes<D>& z) const {
    Lanes<J> effect{};
    for (int j = 0; j < J; ++j) {
      for (int d = 0; d < D; ++d) effect[j] += loadings_[slot][j][d] * z[d];
    }
    return model_.shift(effect);
  }

  // Writes log f at up to kVectorsAtOnce vectors of nodes. One vector's work is a long chain, so each step is taken for
  // all of them before the next, which lets the processor overlap them.
  void log_values(const Lanes<D>* z, int count, Vec* value) const {
    for (int b = 0; b < count; ++b) value[b] = log_prior(z[b]);
    for (int slot = 0; slot < kMaxEffectSlots; ++slot) {
      if (person_.size(slot) == 0) continue;
      typename Model::Shift shifted[kVectorsAtOnce];
      for (int b = 0; b < count; ++b) shifted[b] = shift(slot, z[b]);
      for (int b = 0; b < count; ++b) value[b] += model_.log_probability(shifted[b], slot);
    }
  }

  // A point near the mode, by Newton's method, or nothing if that does not settle. The lanes try several lengths of
  // each step at once.
  std::optional<Expansion<D>> find_mode() const {
    // The lattice needs the mode only for its scale, so it is enough that Newton's step promises to gain half of this.
    constexpr double kSettledDecrement = 0.02;
    // Rows with large indices and loadings have kinks, and each halves the steps a dozen times.
    constexpr int kMostSteps = 2000;
    constexpr int kUsualSteps = 8;  // which are too quick to need a look at the clock

    Expansion<D> best = best_along(Vector<D>{}, Vector<D>{}, Vec{});
    double scale = 1;
    for (int step = 0; step < kMostSteps; ++step) {
      if (step >= kUsualSteps) cancellation_point();
      const Cholesky<D> root(best.precision);
      const Vector<D> whitened = root.divide(best.gradient);
      const double decrement = squared_length(whitened);
      if (!std::isfinite(decrement)) break;
      if (decrement < kSettledDecrement) return best;

      const Vec lengths = scale * load(kStepLengths);
      const Expansion<D> trial = best_along(best.z, root.divide_transposed(whitened), lengths);
      if (trial.value > best.value) {
        best = trial;
        scale = 1;
      } else {
        scale = lengths[kLanes - 1] / 2;
      }
    }
    return std::nullopt;
  }

 private:
  // In units of Newton's step. The last of any number of lanes is the shortest. Longer steps serve a person who never
  // leaves one state, since her curvature falls on the way.
  static constexpr double kStepLengths[] = {1, 0.5, 1.4, 0.25, 2, 0.75, 0.1, 0.03};

  static HSD_INLINE Vec log_prior(const Lanes<D>& z) {
    Vec square{};
    for (int d = 0; d < D; ++d) square += z[d] * z[d];
    return -0.5 * square;
  }

  // The expansion at the highest of the points start + length direction.
  Expansion<D> best_along(const Vector<D>& start, const Vector<D>& direction, Vec lengths) const {
    Lanes<D> z;
    for (int d = 0; d < D; ++d) z[d] = start[d] + lengths * direction[d];
    Vec value = log_prior(z);
    Lanes<J> score[kMaxEffectSlots];
    Lanes<pair_count(J)> curvature[kMaxEffectSlots];
    for (int slot = 0; slot < kMaxEffectSlots; ++slot) {
      score[slot] = zero_vectors<J>();
      curvature[slot] = zero_vectors<pair_count(J)>();
      if (person_.size(slot) == 0) continue;
      const auto shifted = shift(slot, z);
      value += model_.log_probability(shifted, slot);
      for (Index t = person_.begin(slot); t < person_.end(slot); ++t) {
        const auto terms = model_.differentiate(shifted, t);
        for (int j = 0; j < J; ++j) score[slot][j] += terms.score[j];
        for (int pair = 0; pair < pair_count(J); ++pair) curvature[slot][pair] += terms.curvature[pair];
      }
    }

    int lane = 0;
    for (int k = 1; k < kLanes; ++k) lane = value[k] > value[lane] ? k : lane;
    Expansion<D> best;
    best.value = value[lane];
    for (int d = 0; d < D; ++d) {
      best.z[d] = z[d][lane];
      best.gradient[d] = -best.z[d];
      best.precision[d][d] = 1;
    }
    for (int slot = 0; slot < kMaxEffectSlots; ++slot) {
      if (person_.size(slot) == 0) continue;
      for (int j = 0; j < J; ++j) {
        for (int d = 0; d < D; ++d) best.gradient[d] += loadings_[slot][j][d] * score[slot][j][lane];
      }
      Vector<pair_count(J)> at_lane;
      for (int pair = 0; pair < pair_count(J); ++pair) at_lane[pair] = curvature[slot][pair][lane];
      add_congruent<J, D>(loadings_[slot], at_lane, -1, best.precision);
    }
    return best;
  }

  const Model& model_;
  const Person& person_;
  Matrix<J, D> loadings_[kMaxEffectSlots] = {};
};

}  // namespace hsd::effects
