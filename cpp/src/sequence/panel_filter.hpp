// The probability that an AR(1) keeps within its bounds, for one value of the effect, however far in the tails. A
// forward and a backward pass integrate over each period on Gauss-Legendre panels. Nodes lie in lanes.
//
// PanelLayout puts u = shift + y. With Q the inverse of the covariance, and the "tilt" Q shift,
//
//   exp(-u'Q u / 2) = exp(-shift'Q shift / 2) prod_t exp(-tilt_t y_t) exp(-y'Q y / 2).
//
// The first factor is a constant, the second goes into the nodes' weights, and transition.hpp has the third.
#pragma once

#include "panel_layout.hpp"

namespace hsd::sequence {

// The method that the head of this file describes, for the errors in a Chain.
class PanelFilter {
 public:
  // `depth` is minus the log of the strictest tolerance that will be asked for.
  PanelFilter(Chain& chain, Index longest, double rho, double depth);

  // Returns the log probability of the bounds to within about exp(-depth), and sets its derivatives.
  double run(const PathBounds& bounds, double depth);

  std::vector<double> d_index;  // by minus the cut
  std::vector<double> d_width;
  double d_rho = 0;

 private:
  using Period = PanelLayout::Period;

  // What the passes keep for a period, beside its layout.
  struct State {
    Index offset;  // where its nodes start in `weights_` and `messages_`

    // Transitions into the period are left out unless y_t - r y_(t-1) lies between these.
    double band_low;
    double band_high;

    double mean_square;   // the posterior mean of y_t^2
    double mean_product;  // that of y_t y_(t-1)
  };

  // For panel k of one period, the panels of a neighbour that matter lie within `half_width` of middle + drift k.
  struct Band {
    double middle;
    double drift;
    double half_width;
  };

  void reserve();
  void find_bands(double reach);
  double fill_weights();
  const double* end_factor(const Period& period, Index k);
  template <bool kBackward>
  Band band_in_panels(Index t) const;
  template <bool kBackward>
  void transit(Index t, const double* input, const double* second_input, double* output, double* second_output);
  double forward();
  void backward();
  void differentiate_by_rho();
  void differentiate_by_bounds(const PathBounds& bounds);

  Chain& chain_;
  PanelLayout layout_;
  std::vector<State> states_;
  std::vector<double> tilt_;
  std::vector<double> mode_;                // of y
  std::vector<double> mean_;                // the posterior mean of y, and in the end of u
  std::vector<double> covariance_with_qu_;  // the posterior covariance of u_t and (Q u)_t
  Buffer<> weights_;                        // by node: the quadrature weight times the tilt's factor
  Buffer<> messages_;                       // by node: the weight times the integral over all earlier periods
  Buffer<> work_;                           // four arrays over the nodes of one period
  Buffer<> blocks_;                         // transitions that no table holds
  Index most_panels_ = 0;                   // in one period
};

}  // namespace hsd::sequence
