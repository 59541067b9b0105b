// Sums Genz's integrand and its derivatives over a randomly shifted lattice, in double or in single precision.
//
// A point of the lattice gives each variable but the last a uniform number u. In turn, each variable has the
// probability p_t = Phi(c_t) of keeping its truncation point c_t, and takes the draw Phi^-1(u p_t), on which the later
// truncation points depend. The point's weight is prod p_t exp(-sum tilt_t draw_t), and P is a constant times the mean
// weight. In a rectangle, p_t is the probability of the interval (c_t - width_t, c_t).
#pragma once

#include <cstdint>

#include "../normal_interval.hpp"
#include "pack.hpp"
#include "standard.hpp"

namespace hsd::orthant {

struct Lattice;

// The most random shifts of one lattice. The spread between their sums gives the standard error.
inline constexpr int kMostShifts = 8;

// The points at which the integrand is evaluated.
struct Sampling {
  std::int64_t points;  // over all shifts; the nearest lattice is used
  int shifts;           // 1, 2, 4 or 8
  std::uint64_t key;    // chooses the shifts
};

// Mixes two keys for random numbers into one.
std::uint64_t mix(std::uint64_t a, std::uint64_t b);

// The most points that one lattice has.
std::int64_t largest_lattice();

// Where row t of a lower triangle begins, if its rows lie one after another.
constexpr int triangle_row(int t) { return t * (t + 1) / 2; }

// Genz's integrand. Variable t is drawn from a standard normal that is cut off above at the truncation point
// offset(t) - sum(loading(t, s) draw[s], s < t), and below at that point less width[t].
struct Integrand {
  int size() const { return static_cast<int>(tilt.size()); }
  double offset(int t) const { return triangle[triangle_row(t) + t]; }
  double narrowest_width() const { return *std::min_element(width.begin(), width.end()); }

  std::vector<double> triangle;  // row t: the loadings, then the offset
  std::vector<double> tilt;      // the draw is z - tilt
  std::vector<double> width;
  LogInterval first;          // the interval of variable 0, which depends on no draw
  bool is_rectangle = false;  // some width is finite
  bool is_tilted = false;     // some tilt is not 0
};

// Sums over points, in units of exp(log_scale). Their weights lack the factors that all points share: the probability
// of variable 0, and exp(-sum tilt^2 / 2).
struct Sums {
  double count;  // of points
  double log_scale;
  double total;                  // of the weights
  double by_shift[kMostShifts];  // of the weights of each shift
  // With adjoint[t] the derivative of a weight in the truncation point of t, row t has the sums of adjoint[t] draw[s]
  // for s < t, then that of adjoint[t].
  std::vector<double> triangle;
  std::vector<double> width;  // of the derivatives in each width
};

// Takes the points through the integrand a pack at a time, with Real either float or double.
// It holds the working memory, so that one object serves many problems on one thread.
template <class Real>
class LatticeSums {
 public:
  // Fills the sums by the functions of quick.hpp. False if the weights are out of their range.
  bool quickly(const Integrand& integrand, const Sampling& sampling, bool with_gradient, Sums& sums);

  // Fills the sums for probabilities of any size, in double precision only.
  void in_logs(const Integrand& integrand, const Sampling& sampling, bool with_gradient, Sums& sums);

 private:
  using Reals = Pack<Real>;
  using Vector = typename Reals::Vector;

  // How a weight is computed.
  enum class Method { kQuickOrthant, kQuickRectangle, kInLogs };

  // One variable, at the points of the pack in hand.
  struct Variable {
    Reals start;         // the bits of the first pack's positions on the lattice
    Reals draw;          // z - tilt
    Reals mills;         // the derivative of the log probability in the truncation point
    Reals slope;         // the derivative of the draw in the truncation point
    Reals adjoint;       // the derivative of the weight in the truncation point, through the later variables too
    std::uint64_t step;  // on the lattice, from one pack to the next
    Real tilt;
  };

  // What a variable of finite width has besides.
  struct LowerEnd {
    Reals mills;  // the derivative of the log probability in the width
    Reals slope;  // the derivative of minus the draw in the width
  };

  // `constants_` holds these numbers of variable 0, then the widths, and then the triangle.
  enum First {
    kProbability,
    kBeyond,      // the smaller tail outside its interval
    kUpper,       // exp(-x^2 / 2) at its upper end
    kLower,       // exp(-x^2 / 2) at its lower end
    kSquare,      // x^2 at its upper end, capped as quick_cdf caps it
    kMills,       // Variable::mills
    kLowerMills,  // LowerEnd::mills
    kFirstCount,
  };
  Reals first(First which) const { return Reals::filled(constants_[which]); }
  Real width(int t) const { return constants_[kFirstCount + t]; }
  const Real* row(int t) const { return &constants_[kFirstCount + size_ + triangle_row(t)]; }

  // Each of these is described where it is defined.
  void begin(const Integrand& integrand, bool with_gradient, Sums& sums);
  void keep_constants(const Integrand& integrand);
  void keep_constant(double value);
  void dither();
  void shift(const Lattice& lattice, int shifts, std::uint64_t key);
  Reals uniform(int t) const;
  Reals truncation_point(int t) const;

  template <bool kGradient>
  Reals quick_orthant_weights();
  template <bool kGradient>
  Reals quick_rectangle_weights();
  Reals tilted(const Reals& weight);
  bool in_range(double mean_weight) const;
  Reals log_weights(bool with_gradient);
  void add_log_half_line(int t, const Reals& point, const Reals& u, bool with_gradient, Reals& log_weight);
  Reals log_interval_factor(int t, const Reals& point, const Reals& u, bool with_gradient);
  template <Method kMethod, bool kGradient>
  Reals weights(Sums& sums);

  void add_weights(const Reals& weight);
  template <bool kWidths>
  void add_derivatives(const Reals& weight);
  void flush(Sums& sums);
  void rescale(double log_scale, Sums& sums);
  void write_totals(int shifts, Sums& sums) const;
  template <Method kMethod, bool kGradient>
  bool run(const Sampling& sampling, Sums& sums);
  template <Method kMethod>
  bool run(const Sampling& sampling, bool with_gradient, Sums& sums);

  int size_ = 0;  // the number of variables
  int pack_ = 0;  // the number of the pack in hand, on its lattice
  bool is_tilted_ = false;
  bool first_is_mirrored_ = false;
  Buffer<Real> constants_;   // of the integrand, as rounded for the pack in hand
  Buffer<Real> nearest_;     // each constant, rounded to the nearest float
  Buffer<Real> remainders_;  // what that rounding lost
  Buffer<Real> units_;       // the distance from there to the next float
  Buffer<Variable> variables_;
  Buffer<LowerEnd> lower_ends_;       // empty for an orthant
  Buffer<Vector> pending_triangle_;   // what Sums::triangle has yet to be given
  Buffer<Vector> pending_width_;      // what Sums::width has yet to be given
  Vec totals_[kMostShifts / kLanes];  // of the weights, by the place of a point in its pack, modulo kMostShifts
  Vector largest_exponent_;           // of the tilt's factor on any weight so far
};

}  // namespace hsd::orthant
