// Which nodes of a Mesh each of a person's periods takes in MeshFilter, and which kernels join them.
#pragma once

#include "mesh.hpp"
#include "windows.hpp"

namespace hsd::sequence {

// MeshFilter gives up if a period's nodes start further from 0 than this, in standard deviations.
inline constexpr double kFarthestEdge = 25;

// The nodes and kernels of one person's periods, for one batch of values of her effect. In terms of Windows, a node
// lies at v = edge + sign y, and the rise of u from a node of period t - 1 to one of period t is
//
//   x + rest,    x = sign_t y_t - sign_(t-1) y_(t-1) + jump step.
//
// The kernel's table has the factor at x, which all lanes share. The rest differs by lane, but not by node.
class MeshLayout {
 public:
  struct Period {
    const Nodes* nodes;
    int count;     // how many of them cover the window, probes included
    Index offset;  // the place of its first node among those of all periods
    double edge;
    double sign;
    bool edge_is_bound;  // otherwise no bound is near enough to matter, and the edge is just the end of the window

    // The step into the period.
    const Kernel* forward;
    const Kernel* backward;
    Index jump;
    double least_x;  // the band of x that matters
    double most_x;
    Vec rest;

    // The distance from the edge to the last node.
    double length() const { return nodes->y[count - 1]; }
  };

  MeshLayout(const Person& person, const Windows& windows, Index longest)
      : periods(longest), person_(person), windows_(windows) {}

  // Lays out the person's periods over their windows. False if the mesh cannot hold them.
  bool place(Mesh& mesh, Vec a) { return choose_nodes(mesh) && split_rises(mesh, a) && choose_kernels(mesh); }

  Buffer<Period> periods;
  Index total_nodes = 0;  // in all periods
  int most_nodes = 0;     // in one period

 private:
  bool choose_nodes(Mesh& mesh);
  bool split_rises(const Mesh& mesh, Vec a);
  bool choose_kernels(Mesh& mesh);

  const Person& person_;
  const Windows& windows_;
};

}  // namespace hsd::sequence
