// What the integral over the random effect asks of a method for AR(1) errors.
#pragma once

#include "chain.hpp"

namespace hsd::sequence {

// The place of the pair of rows s <= t in a packed triangle: (0, 0), (0, 1), (1, 1), (0, 2), ...
inline Index pair_place(Index s, Index t) { return t * (t + 1) / 2 + s; }

// How many pairs s <= t there are among `size` rows.
inline Index pair_count(Index size) { return size * (size + 1) / 2; }

// A method for the probability P of a person's outcomes given her effect a, for a value of a in each lane.
class Conditional {
 public:
  explicit Conditional(Index longest) : d_level(longest), d_width(longest) {}
  virtual ~Conditional() = default;

  // Takes up the current person, whose effect is likely to be near `centre`. False if the method does not suit her at
  // an error of exp(-depth).
  virtual bool read(double centre, double depth) = 0;

  // Sets the members below, aiming at a relative error of exp(-depth) in each lane. False if it has no answer.
  virtual bool run(Vec a, Vec depth) = 0;

  // Writes (d^2 P / d level_s d level_t) / P at pairs[pair_place(s, t)], for the values of a in the last run. All rows
  // must be half-lines.
  virtual void differentiate_twice(Vec* pairs) = 0;

  // A rise in the depth that is sure to make the method work more finely.
  virtual double depth_increment() const = 0;

  Vec logp{};           // log P
  Vec error{};          // the estimated relative error of P
  Vec d_rho{};          // d log P / d rho
  Buffer<Vec> d_level;  // d log P / d level, by row
  Buffer<Vec> d_width;  // d log P / d width, set only for rows whose width is finite
};

}  // namespace hsd::sequence
