// The trapezoid rule on a lattice, and its error.
//
// By Poisson's formula, the sum of f over a lattice, times the volume of a cell, is the sum of f's Fourier transform F
// over the dual lattice. F(0) is the integral, and the other terms are the error. So the dual lattice should have no
// other point inside the "band", the ellipsoid w' M^-1 w = 1 beyond which F is negligible.
#pragma once

#include "../sequence/numerics.hpp"
#include "small.hpp"

namespace hsd::effects {

// The lattice with the largest cells whose dual stays out of a band. In units of the band that dual is the densest
// packing of spheres: hexagonal in two dimensions, and face-centred cubic in three. It saves 13% and 29% of the nodes.
template <int D>
class Lattice {
 public:
  explicit Lattice(const Matrix<D>& band) : root_(band) {
    // The dual basis has the Gram matrix (I + 11') / 2, so the basis has its inverse, 2 I - 2 11' / (D + 1).
    Matrix<D> gram;
    for (int d = 0; d < D; ++d) {
      for (int e = 0; e < D; ++e) gram[d][e] = (d == e ? 2 : 0) - 2.0 / (D + 1);
    }
    const Cholesky<D> packing(gram);
    for (int axis = 0; axis < D; ++axis) {
      step_[axis] = root_.divide_transposed(packing[axis]);
      for (double& entry : step_[axis]) entry *= 2 * sequence::kPi;
    }
  }

  // From a node to the next along an axis.
  const Vector<D>& step(int axis) const { return step_[axis]; }

  // The volume of a cell, times the constant of the normal density. The steps form a triangle.
  double node_weight() const {
    double weight = 1;
    for (int d = 0; d < D; ++d) weight *= step_[d][d] * kInvSqrt2Pi;
    return weight;
  }

  // About how many nodes a cube holds that reaches so far from its centre.
  double nodes_within(double reach) const {
    double nodes = 1;
    for (int d = 0; d < D; ++d) nodes *= 2 * reach / step_[d][d];
    return nodes;
  }

  // The relative error of the rule, from the sums of f's gradient and Hessian over the nodes, each over that of f.
  //
  // Both would integrate to 0. So by Poisson's formula their sums are those of i w F(w) and -w w' F(w) over the very
  // frequencies that make the error, the nearest of which have length 1 in units of the band. The first shows the
  // imaginary parts of F and the second the real parts, so an error cannot hide in its phase. The trace of the second
  // is the error itself, and sqrt(D) times its norm is at least that.
  double error(const Vector<D>& gradient, const Matrix<D>& hessian) const {
    Matrix<D> half;  // C^-1 times the Hessian, with C C' = M
    for (int d = 0; d < D; ++d) {
      const Vector<D> column = root_.divide(hessian[d]);
      for (int e = 0; e < D; ++e) half[e][d] = column[e];
    }
    double square = squared_length(root_.divide(gradient));
    for (int d = 0; d < D; ++d) square += D * squared_length(root_.divide(half[d]));
    return std::sqrt(square);
  }

 private:
  Cholesky<D> root_;
  Matrix<D> step_;
};

}  // namespace hsd::effects
