// The probability that an AR(1) stays on the right side of its cuts, by a forward and a backward pass.
//
// Put u = shift + y, with y on panels that end exactly at the cut. Then exp(-u'Q u / 2) is a constant, times
// exp(-(Q shift)_t y_t) for each period, times the transitions in y. As a rule the shift is the cut modulo the width of
// a panel, so that y lies on one grid for everybody, and transitions come from a table. Far in the tails the shift is
// the most likely path, each period has panels of its own, and transitions are computed as they are needed.
// An interval counts as a cut at its nearer end, unless both ends matter: then that period alone has its own panels.
#pragma once

#include "transition.hpp"

namespace hsd::sequence {

class Passes {
 public:
  // `depth` is minus the log of the strictest tolerance that will be asked for.
  Passes(Chain& chain, Index longest, double rho, double depth);

  // Returns log Pr(0 < sign_t (u_t - cut_t) <= width_t for all t) within about exp(-depth), and sets the derivatives.
  // Widths are positive.
  double run(const double* cut, const double* sign, const double* width, double depth);

  std::vector<double> d_index, d_width;  // the first is by minus the cut
  double d_rho = 0;

 private:
  struct Period {
    double low, high;  // the window of u
    bool rising;       // the nearer bound is below
    double far;        // from the mode to the other bound
    bool closed() const { return (rising ? high : -low) >= far; }
    Panels panels;
    Index first, count, offset;  // its panels, and where their values are stored
    Table* table;                // of the step into it; null if there is none
    double band_low, band_high;  // the window of y_t - r y_(t-1)
    double square, product;      // the means of y_t^2 and y_t y_(t-1)
  };

  bool find_windows(const double* cut, const double* sign, const double* width, double reach);
  double widest_panel(double force, double unit) const;
  bool share_panels(double depth);
  void own_panels(Index t, double shift, double depth);
  double weigh(double reach);
  double forward();
  void backward();
  void differentiate(const double* cut, const double* width);
  const double* end(const Period& period, Index k);
  template <bool kBackward>
  void transit(Index t, const double* input, const double* second, double* output, double* second_output);

  Chain& chain_;
  const double top_;  // the widest panel on the ladder
  std::vector<Period> periods_;
  std::vector<double> shift_, tilt_, mean_;
  Buffer<> weights_, messages_, work_, blocks_;
  Tables tables_;
  Index widest_ = 0;  // the most panels in a period
};

}  // namespace hsd::sequence
