// The rows of two equations at given effects, as effects/person.hpp asks for them.
#pragma once

#include <algorithm>

#include "../effects/person.hpp"
#include "bandwidth.hpp"
#include "observation.hpp"

namespace hsd::joint {

// A row has five arguments, or three where no width is finite and positive.
template <int Arguments>
class Model {
 public:
  static constexpr int kEffects = kJointEquations;
  static constexpr int kExtras = Arguments - kEffects;

  using Shift = effects::Lanes<kEffects>;

  Model(const JointRows& data, const Dependences& dependences) : data_(data), dependences_(dependences) {}

  bool read(const effects::Person& person) {
    observations_.resize(person.size());
    for (int slot = 0; slot < kMaxEffectSlots; ++slot) {
      slots_[slot] = {person.begin(slot), person.end(slot), {}};
      for (Index t = person.begin(slot); t < person.end(slot); ++t) {
        observations_[t] = observation_of(data_, person.row(t));
        if (!observations_[t].is_defined()) return false;
        slots_[slot].edges.add(observations_[t].shape);
      }
    }
    return true;
  }

  double log_constant() const { return 0; }

  static HSD_INLINE Shift shift(const Shift& effect) { return effect; }

  Vec log_probability(const Shift& effect, int slot) const {
    const Dependence& dependence = dependences_[slot];
    Vec total{};
    for (Index begin = slots_[slot].begin; begin < slots_[slot].end; begin += kRowsInProduct) {
      Vec product = broadcast(1);
      for (Index t = begin; t < std::min(begin + kRowsInProduct, slots_[slot].end); ++t) {
        const Observation& row = observations_[t];
        const Scaled factor = probability(dependence, row.shape, row.index[0] + effect[0], row.index[1] + effect[1]);
        product *= factor.part;
        total += factor.exponent;
      }
      total += log(product);
    }
    return total;
  }

  HSD_INLINE effects::RowTerms<kEffects, kExtras> differentiate(const Shift& effect, Index t) const {
    const Dependence& dependence = dependences_[t < slots_[0].end ? 0 : 1];
    const Observation& row = observations_[t];
    const auto terms =
        joint::differentiate<Arguments>(dependence, row.shape, row.index[0] + effect[0], row.index[1] + effect[1]);
    return {terms.score, terms.curvature};
  }

  // One value given the other has the deviation sqrt(1 - rho^2).
  double steepness(int slot) const { return dependences_[slot].correlation().inverse_sd[0]; }

  effects::Vector<pair_count(kEffects)> bandwidth(int slot, double depth) const {
    return slots_[slot].edges.bandwidth(dependences_[slot].rho(), depth);
  }

 private:
  // So many rows share a logarithm. Each one's part is at least 1e-30, so their product is far from underflow.
  static constexpr Index kRowsInProduct = 8;

  struct Slot {
    Index begin;
    Index end;
    Edges edges;
  };

  const JointRows& data_;
  const Dependences& dependences_;
  std::vector<Observation> observations_;  // by position
  Slot slots_[kMaxEffectSlots] = {};
};

}  // namespace hsd::joint
