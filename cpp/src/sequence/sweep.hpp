// The probability that an AR(1) keeps within its bounds, for a value of a in each lane, by a forward and a backward
// pass.
//
// With positive correlations the density is a Gaussian in each period, times one in each rise u_t - u_(t-1). Nodes are
// counted from each period's cut. So the rise is a distance between nodes, whose factor comes from a table that all
// lanes share, plus a remainder, which only tilts the nodes' weights.
//
// All derivatives come from the ends of the periods. With f the density of the past relative to phi, and g the chance
// of the future, that by a cut is phi f g there. And r dP / dr changes from one step to the next by phi (f g' - f' g).
//
// It estimates its own error, and gives up far in the tails, which are left to `Passes`.
#pragma once

#include "conditional.hpp"
#include "mesh.hpp"
#include "windows.hpp"

namespace hsd::sequence {

class Sweep final : public Conditional {
 public:
  Sweep(const Person& person, const Chain& chain, Index longest, double rho)
      : Conditional(longest), person_(person), chain_(chain), windows_(longest), meshes_(rho), periods_(longest) {}

  bool read(double centre, double depth) override;
  bool run(Vec a, Vec depth) override;
  void differentiate_twice(Vec* pairs) override;
  double rung() const override { return kLog10; }

 private:
  struct Period {
    const Nodes* nodes;
    const Kernel *forward, *backward;  // of the step into it
    double edge, sign;                 // v = edge + sign y
    bool is_moved;                     // the edge is no bound, but stands in for one that is too far to matter
    int count;
    Index offset;  // where its values are stored
    // In the step into it, the path rises by sign y - the last sign y + jump step + rest, where all but `rest` lies
    // between `least` and `most`.
    Index jump;
    double least, most;
    Vec rest, scale;
    Vec future, incline;  // at the edge: what `ahead` was, and the slope of the posterior density
  };

  bool place(Mesh& mesh);
  bool link(Mesh& mesh, Vec a);
  Vec weigh(const Mesh& mesh, Vec a);
  Vec forward(const Mesh& mesh);
  void backward(const Mesh& mesh, Vec a);
  template <bool kBackward>
  void transit(const Mesh& mesh, Index t, const Vec* input, Vec* output, int outputs) const;

  const Person& person_;
  const Chain& chain_;
  Windows windows_;
  Meshes meshes_;
  Buffer<Period> periods_;
  std::vector<double> by_rho_;  // what each period's change in r dP / dr adds to dP / d rho
  Buffer<Vec> weights_, messages_, ahead_, weighted_;
  const Mesh* mesh_ = nullptr;  // of the last run
  Vec total_{};
};

}  // namespace hsd::sequence
