// Where the path of an AR(1) may lie given the outcomes, for a value of the effect a in each lane. MeshFilter puts its
// nodes there.
//
// Periods are mirrored as needed to make every correlation positive. The mirrored error is then u = drift a + v, and
// the outcomes put bounds on v that are the same in all lanes.
#pragma once

#include "chain.hpp"

namespace hsd::sequence {

// One person's mirrored AR(1), and each period's window: the range outside which its posterior mass is negligible.
class Windows {
 public:
  struct Period {
    // Set by `read`. The first four describe the step into the period.
    double r;
    double sd;
    double coupling;   // r / sd^2
    double lean;       // r / (1 + r)
    double diagonal;   // of the inverse covariance
    double direction;  // 1 if u must exceed minus the row's mean, and -1 if -u must
    double drift;
    double lower_bound;  // on v
    double upper_bound;

    // Set by `find`, to cover all lanes.
    double low;  // the window of v, which reaches just past a bound if that matters
    double high;
    double least_rise;  // the window of v_t - v_(t-1)
    double most_rise;
  };

  explicit Windows(Index longest) : periods(longest + 1), lanes_(longest + 1) {}

  // Takes up a person and her chain.
  void read(const Person& person, const Chain& chain);

  // Sets the windows to `reach` standard deviations around the most likely path. False if that path is not found.
  bool find(Vec a, Vec reach);

  std::vector<Period> periods;  // one more than the person has, with r = 0

 private:
  // What is known of one period's u in each lane.
  struct Lanes {
    Vec lower_bound;
    Vec upper_bound;
    Vec side;   // 1 where the mode is held on the lower bound, -1 on the upper, and 0 where it is free
    Vec mode;   // the most likely path
    Vec ratio;  // work space of Thomas's algorithm
    Vec force;  // (Q u)_t at the mode: the rate at which the log density falls as u_t rises
    Vec below;  // the window, as distances from the mode
    Vec above;
  };

  bool find_mode(Vec a);
  void solve_for_free_periods();
  bool switch_sides();
  void narrow_by_neighbour(Index t, Index neighbour, Vec reach);
  void cover_all_lanes(Vec a, Vec reach);

  Buffer<Lanes> lanes_;
  Index size_ = 0;
  double narrowest_sd_ = 1;
  double strongest_r_ = 0;
};

}  // namespace hsd::sequence
