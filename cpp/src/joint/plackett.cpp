// The nodes of Plackett's integral, and how many a tolerance needs.
//
// The integrand's exponent is -(h^2 + k^2) / 4 - (h + k)^2 exp(-2t) / 8 - (h - k)^2 exp(2t) / 8. In the strip
// |Im t| < pi / 4 the last two terms have negative real parts and |sech(t)| < sqrt(2), so the integrand is below
//
//   M = sqrt(2) exp(-(h^2 + k^2) / 4) / (2 pi).
//
// With L = |atanh(r)|, the widest Bernstein ellipse in that strip has the parameter B = v + sqrt(v^2 + 1), where
// v = pi / (2L). The error of n Gauss-Legendre nodes is then at most (L / 2) (64 / 15) M B^(-2n) / (1 - B^-2).
#include "plackett.hpp"

#include <algorithm>
#include <cmath>

#include "../sequence/legendre.hpp"

namespace hsd::joint {
namespace {

using sequence::kPi;

// The rule is made to serve probabilities down to this multiple of exp(-(h^2 + k^2) / 4): as far as h = -6, k = 0, or
// h = k = -2.3 at r = -0.5. Two more digits cost about one more node, and the careful form costs some thirty.
constexpr double kReach = 1e-6;

// A second derivative of log P subtracts the square of a score, which magnifies the error of P. So does a rectangle,
// which subtracts corners. P is made this much more accurate than was asked.
constexpr double kMargin = 0.1;

constexpr double kRounding = 1e-15;      // of the gain, relative to the value under independence that it cancels
constexpr double kTightest = 1e-14;      // a tolerance that rounding still allows
constexpr double kLoosest = 1e-3;        // a tolerance that still leaves second derivatives of the right sign
constexpr double kGreatestShare = 1e-2;  // two digits may always cancel, since the careful form loses as many

}  // namespace

PlackettRule::PlackettRule(double rho, double tolerance) {
  if (!(std::abs(rho) < 1) || std::isnan(tolerance)) return;
  const double allowed = std::clamp(kMargin * tolerance, kTightest, kLoosest);
  const double end = std::atanh(rho);
  const double length = std::abs(end);

  // 1 / B, in a form that holds at L = 0.
  const double inverse_ellipse = length / (kPi / 2 + std::hypot(kPi / 2, length));
  const double fall_by_node = inverse_ellipse * inverse_ellipse;
  double bound = (length / 2) * (64.0 / 15) * std::sqrt(2.0) / (2 * kPi) / (1 - fall_by_node);
  int count = 0;
  while (bound > allowed * kReach) {
    if (count == kMostNodes) return;
    bound *= fall_by_node;
    ++count;
  }

  double place[kMostNodes];
  double weight[kMostNodes];
  sequence::legendre(count, place, weight);
  for (int j = 0; j < count; ++j) {
    const double t = end * place[j];
    const double cosh = std::cosh(t);
    nodes_[j] = {std::sinh(t) * cosh, -cosh * cosh / 2, end * weight[j] / (2 * kPi * cosh)};
  }
  is_usable_ = true;
  count_ = count;
  least_square_ = (bound / allowed) * (bound / allowed);
  least_share_ = std::min(kRounding / allowed, kGreatestShare);
}

}  // namespace hsd::joint
