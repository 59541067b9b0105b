// One person's rows, and what the integrator asks of a model for them.
//
// A model is a class that gives the probability of a row as a function of its J indices plus their effects. That must
// be smooth and log-concave in the effects. Each thread has its own copy, which holds one person at a time. Rows are
// named by their position in `Person`, and each lane of a Vec holds another value of the effects.
//
//   static constexpr int kEffects      J
//   static constexpr int kExtras       how many other arguments a row has, such as a correlation
//
//   bool read(const Person&)           Takes up a person. False if her probability is undefined.
//   double log_constant() const        A term of her log probability that log_probability leaves out.
//
//   struct Shift                       What the rows of a slot share at given effects, such as their exponentials.
//   Shift shift(const Lanes<J>& effect) const
//
//   Vec log_probability(const Shift&, int slot) const
//                                      The sum over the slot's rows. It is not asked of an empty slot.
//   RowTerms<J, kExtras> differentiate(const Shift&, Index position) const
//
//   double steepness(int slot) const   About the root of the largest curvature that one of the slot's rows can have.
//
//   Vector<pair_count(J)> bandwidth(int slot, double depth) const
//                                      A symmetric B. Apart from its curvature at the mode, the product of the slot's
//                                      rows has a Fourier transform below exp(-depth) outside the ellipsoid w' B^-1 w
//                                      = 1. It only sets the first lattice that is tried: a poor guess costs time
//                                      alone.
#pragma once

#include <vector>

#include "hsd/effects.hpp"
#include "hsd/simd.hpp"
#include "small.hpp"

namespace hsd::effects {

// N numbers at each of kLanes nodes.
template <int N>
using Lanes = std::array<Vec, N>;

// The derivatives of one row's log probability.
template <int J, int Extras>
struct RowTerms {
  Lanes<J + Extras> score;                  // by the indices, and then by the other arguments
  Lanes<pair_count(J + Extras)> curvature;  // by two arguments, at pair_of(a, b). Pairs of indices come first.
};

// A person's rows in order of their slot, and within a slot as they came.
class Person {
 public:
  void read(const SlottedRows& rows, Index number) {
    number_ = number;
    row_.clear();
    for (int slot = 0; slot < kMaxEffectSlots; ++slot) {
      for (Index row = rows.people.starts[number]; row < rows.people.starts[number + 1]; ++row) {
        if (rows.slot_of(row) == slot) row_.push_back(row);
      }
      begin_[slot + 1] = size();
    }
  }

  Index number() const { return number_; }
  Index size() const { return static_cast<Index>(row_.size()); }

  // The row, among those of all people, that is at this position.
  Index row(Index position) const { return row_[position]; }

  // The positions of a slot's rows.
  Index begin(int slot) const { return begin_[slot]; }
  Index end(int slot) const { return begin_[slot + 1]; }
  Index size(int slot) const { return end(slot) - begin(slot); }

 private:
  Index number_ = 0;
  std::vector<Index> row_;
  Index begin_[kMaxEffectSlots + 1] = {};
};

}  // namespace hsd::effects
