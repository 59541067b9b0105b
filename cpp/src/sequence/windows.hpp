// Where the path of an AR(1) may lie given the outcomes, for a value of a in each lane.
//
// Periods are mirrored as needed to make every correlation positive. The path is then drift a + v, and the outcomes
// put fixed bounds on v.
#pragma once

#include "chain.hpp"

namespace hsd::sequence {

class Windows {
 public:
  struct Period {
    double r, sd, coupling, diagonal;  // of the step into it, and of the inverse covariance
    double lean;                       // r / (1 + r)
    double lower, upper, drift;        // the bounds on v
    double direction;                  // 1 if the path must exceed minus the level, and -1 if it is mirrored
    double low, high;                  // the window of v, over all lanes, regardless of the bounds
    double least, most;                // that of the path's rise since the last period
    Vec mode, ratio, side, below, above;
  };

  explicit Windows(Index longest) : periods(longest + 1) {}

  void read(const Person& person, const Chain& chain);

  // Within `reach` standard deviations of the most likely path. False if that is not found.
  bool find(Vec a, Vec reach);

  Buffer<Period> periods;

 private:
  bool find_mode(Vec a);

  Index size_ = 0;
  double narrowest_ = 1, strongest_ = 0;
};

}  // namespace hsd::sequence
