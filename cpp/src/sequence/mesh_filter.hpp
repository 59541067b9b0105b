// The probability that an AR(1) keeps within its bounds, by a forward and a backward pass over nodes that all people
// share. It suits strong correlations. Values of the effect a lie in lanes.
//
// With positive correlations the density is a Gaussian in each period, times one in each rise:
//
//   exp(-u'Q u / 2) = prod_t exp(-precision_t u_t^2 / 2) prod_t exp(-coupling_t (u_t - u_(t-1))^2 / 2).
//
// Here coupling = r / (1 - r^2), and precision_t is the mean of (1 - r) / (1 + r) over the steps into and out of t.
// Nodes are counted from each period's cut. So a rise is a distance between nodes, whose factor comes from a table that
// all lanes share, plus a rest, which only tilts the nodes' weights (see MeshLayout).
//
// All derivatives come from the ends of the periods. With f the density of the past relative to phi, and g the chance
// of the future, that by a cut is phi f g there. And r dP / dr changes from one step to the next by phi (f g' - f' g).
//
// It estimates its own error, and gives up far in the tails, which are left to PanelFilter.
#pragma once

#include "conditional.hpp"
#include "mesh_layout.hpp"

namespace hsd::sequence {

// The Conditional method that the head of this file describes. rho must not be 0.
class MeshFilter final : public Conditional {
 public:
  MeshFilter(const Person& person, const Chain& chain, Index longest, double rho)
      : Conditional(longest),
        person_(person),
        chain_(chain),
        windows_(longest),
        meshes_(rho),
        layout_(person, windows_, longest),
        states_(longest) {}

  bool read(double centre, double depth) override;
  bool run(Vec a, Vec depth) override;
  void differentiate_twice(Vec* pairs) override;

  // Meshes differ by whole decimal digits.
  double depth_increment() const override { return kLog10; }

 private:
  using Period = MeshLayout::Period;

  // What the passes keep for a period.
  struct State {
    Vec scale;           // the power of 2 that brings the sum of its message near 1
    Vec future_at_edge;  // the value of `future_` at its edge
    Vec slope_at_edge;   // the derivative of the posterior density by u there
  };

  // The posterior at one end of a period's nodes, with f and g as at the head of this file, and divided by P.
  struct End {
    Vec density;       // phi f g
    Vec past_slope;    // phi f' g
    Vec future_slope;  // phi f g'
    Vec u;             // where the end is
  };

  void find_rho_weights();
  void reserve();
  Vec fill_weights(Vec a);
  template <bool kBackward>
  void transit(Index t, const Vec* input, Vec* output, int outputs) const;
  Vec forward();
  void backward(Vec a);
  End read_probes(Index t, int probe, Vec a) const;
  Vec differentiate_at_ends(Index t, Vec a);
  Vec mass_beyond_last_node(const Period& period) const;
  void add_rule_error(Vec steepest);
  void spread_from_edge(Index t, Vec mass, Vec* output, int outputs) const;

  const Person& person_;
  const Chain& chain_;
  Windows windows_;
  Meshes meshes_;
  MeshLayout layout_;
  const Mesh* mesh_ = nullptr;  // of the last run
  Buffer<State> states_;
  std::vector<double> rho_weights_;  // what each period's change in r dP / dr adds to dP / d rho

  // Over the nodes of all periods.
  Buffer<Vec> weights_;   // the quadrature weight, times the period's Gaussian and tilt
  Buffer<Vec> messages_;  // that weight times the integral over all earlier periods

  // Over the nodes of one period.
  Buffer<Vec> future_;  // the integral over all later periods, scaled so that its product with a message is posterior
  Buffer<Vec> sent_;    // that times the weights, for the period before

  Vec mantissa_{};  // the sum of the last message times its scale
};

}  // namespace hsd::sequence
