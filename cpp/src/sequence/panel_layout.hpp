// Where PanelFilter puts its quadrature panels.
//
// Each period's error u has a window around the most likely path, outside which its mass is negligible. Put
// u = shift + y, and cover the window with panels in y that end exactly at the cut.
//
// As a rule the shift is the cut modulo the width of a panel, so that y lies on one grid for everybody, and transitions
// come from a table. Far in the tails the shift is the most likely path, each period has panels of its own, and
// transitions are computed as they are needed. An interval counts as a cut at its nearer end, unless both ends matter:
// then that period alone has its own panels.
#pragma once

#include "transition.hpp"

namespace hsd::sequence {

// The event that 0 < sign_t (u_t - cut_t) <= width_t in every period t. Widths are positive, and a finite width comes
// with a positive sign.
struct PathBounds {
  const double* cut;
  const double* sign;
  const double* width;
};

// The windows and panels of one person's periods, for one value of her effect.
class PanelLayout {
 public:
  struct Period {
    // The window, as distances from the mode: low <= 0 <= high.
    double low;
    double high;
    bool nearer_bound_is_below;
    double to_farther_bound;  // from the mode; infinite for a half-line

    // The window is covered by `count` panels, from number `first` of `panels` on.
    Panels panels;
    Index first;
    Index count;
    TransitionTable* table;  // of the step into the period, or null if that must be computed

    // Whether both ends of the period's interval matter.
    bool reaches_both_bounds() const { return (nearer_bound_is_below ? high : -low) >= to_farther_bound; }
  };

  // `depth` is minus the log of the strictest tolerance that will be asked for.
  PanelLayout(const Chain& chain, Index longest, double rho, double depth);

  // Sets the windows around the chain's mode, to about `reach` standard deviations. False if no bound is within reach.
  bool find_windows(const PathBounds& bounds, double reach);

  // Covers the windows with panels that integrate to a relative error of exp(-depth), and sets the shifts.
  void place_panels(double depth);

  std::vector<Period> periods;
  std::vector<double> shift;

 private:
  void narrow_windows_by_neighbours(double reach);
  double widest_panel(double force, double depth) const;
  bool can_share_panels() const;
  void share_panels(double depth);
  void align_to_grid(double width);
  double largest_tilt_range(double width) const;
  void give_own_panels(Index t, double period_shift, double depth);

  const Chain& chain_;
  const double ladder_top_;  // the widest shared panel. Each rung below it is narrower by a factor sqrt(2)
  TransitionTables tables_;
};

}  // namespace hsd::sequence
