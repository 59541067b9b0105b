// Sums Genz's integrand and its derivatives over a randomly shifted lattice, in double or in single precision.
#pragma once

#include <cstdint>

#include "../normal_interval.hpp"
#include "pack.hpp"
#include "standard.hpp"

namespace hsd::orthant {

struct Lattice;

inline constexpr int kMostShifts = 8;

struct Sampling {
  std::int64_t points;  // over all shifts; the nearest lattice is used
  int shifts;           // 1, 2, 4 or 8
  std::uint64_t key;    // chooses the shifts
};

// Mixes two keys into one.
std::uint64_t mix(std::uint64_t a, std::uint64_t b);

// The most points that one lattice has.
std::int64_t largest_lattice();

// Where row t of a lower triangle begins.
constexpr int triangle_row(int t) { return t * (t + 1) / 2; }

// Variable t is drawn from a standard normal, cut off above at offset - sum(loading(t, s) draw[s], s < t).
struct Integrand {
  int size() const { return static_cast<int>(tilt.size()); }
  double offset(int t) const { return triangle[triangle_row(t) + t]; }

  std::vector<double> triangle;     // row t: the loadings, then the offset
  std::vector<double> tilt, width;  // the draw is z - tilt
  LogInterval first;                // of the variable that depends on no draw
  bool bounded{}, tilted{};         // whether any width is finite, and any tilt other than 0
};

// Of weights that lack the factors which all points share, in units of exp(log_scale).
struct Sums {
  double count, log_scale, total, by_shift[kMostShifts];
  // With adjoint[t] the derivative of a weight in the truncation point, row t has the sums of adjoint[t] draw[s] for
  // s < t, then of adjoint[t].
  std::vector<double> triangle;
  std::vector<double> width;  // of the derivatives in the widths
};

// Holds the working memory, so that one object serves many problems on one thread.
template <class Real>
class LatticeSums {
 public:
  // By the quick functions. False if the weights are out of their range.
  bool quickly(const Integrand& integrand, const Sampling& sampling, bool with_gradient, Sums& sums);

  // For probabilities of any size, in double precision only.
  void in_logs(const Integrand& integrand, const Sampling& sampling, bool with_gradient, Sums& sums);

 private:
  using Reals = Pack<Real>;
  using Vector = typename Reals::Vector;

  struct Variable {
    Reals start;         // the bits of the first pack's positions on the lattice
    Reals draw;          // z - tilt
    Reals mills, slope;  // the derivatives of log Phi and of the draw in the truncation point
    Reals adjoint;
    std::uint64_t step;  // from one pack to the next
    Real tilt;
  };

  // What a variable of finite width has besides.
  struct LowerEnd {
    Reals mills, slope;  // the derivatives of the log probability and of minus the draw in the width
  };

  // The constants are those of the first variable, the widths, and the triangle.
  enum First { kValue, kBeyond, kUpper, kLower, kSquare, kMills, kLowerMills, kFirstCount };
  Real width(int t) const { return constants_[kFirstCount + t]; }
  const Real* row(int t) const { return &constants_[kFirstCount + size_ + triangle_row(t)]; }
  Reals first(First which) const { return Reals::filled(constants_[which]); }

  void begin(const Integrand& integrand, bool with_gradient, Sums& sums);
  void dither();
  void shift(const Lattice& lattice, int shifts, std::uint64_t key);
  template <bool kInLogs, bool kGradient, bool kBounded>
  bool run(const Sampling& sampling, Sums& sums);
  Reals uniform(int t) const;
  Reals truncation_point(int t) const;
  template <bool kGradient>
  Reals quick_weights();
  template <bool kGradient>
  Reals quick_bounded_weights();
  Reals tilted(const Reals& weight);
  bool in_range(double mean_weight) const;
  Reals log_weights(bool with_gradient);
  Reals log_bounded_factor(int t, const Reals& point, const Reals& u, bool with_gradient);
  void add(const Reals& weight);
  template <bool kBounded>
  void reverse_sweep(const Reals& weight);
  void flush(Sums& sums);
  void rescale(double log_scale, Sums& sums);

  int size_ = 0, pack_ = 0;  // the pack's number on its lattice
  bool is_tilted_ = false, is_mirrored_ = false;
  Buffer<Real> constants_, nearest_, remainders_, units_;  // see dither
  Buffer<Variable> variables_;
  Buffer<LowerEnd> lower_ends_;             // empty for an orthant
  Buffer<Vector> moments_, width_moments_;  // what Sums has yet to be given
  Vec totals_[kMostShifts / kLanes];        // lane by lane
  Vector largest_exponent_;
};

}  // namespace hsd::orthant
