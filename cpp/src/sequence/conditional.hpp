// A method for the probability of a person's outcomes given a, for a value of a in each lane.
#pragma once

#include "chain.hpp"

namespace hsd::sequence {

class Conditional {
 public:
  explicit Conditional(Index longest) : d_level(longest), d_width(longest) {}
  virtual ~Conditional() = default;

  // Takes up the person, whose effect is likely near `centre`. False if the method does not suit her.
  virtual bool read(double centre, double depth) = 0;

  // Aims at an error of exp(-depth) in each lane, and sets the results. False if it has no answer.
  virtual bool run(Vec a, Vec depth) = 0;

  // After a run on half-lines: the second derivatives of the probability by the levels of rows s <= t, over the
  // probability, at pairs[t (t + 1) / 2 + s].
  virtual void differentiate_twice(Vec* pairs) = 0;

  // A rise in depth that is sure to refine it.
  virtual double rung() const = 0;

  // The log probability, its estimated error, and its derivatives. Those by the widths are set where they are finite.
  Vec logp{}, error{}, d_rho{};
  Buffer<Vec> d_level, d_width;
};

}  // namespace hsd::sequence
