// A variable that nearly always keeps its limit breaks it in a corner of Genz's cube, which every shift of a lattice
// can miss: the estimate is then too high and shows no error. So such loose variables are taken out, by
//
//   Pr(A, x < b) = Pr(A) - Pr(A, x > b),
//
// where the last term is an orthant that begins in that corner. The two bounds of an interval are taken out one
// at a time.
#include "adaptive.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "deterministic.hpp"
#include "hsd/orthant.hpp"

namespace hsd::orthant {
namespace {

constexpr int kNone = -1;
constexpr double kLeastError = 1e-9;  // as for any estimate from a lattice
constexpr double kHarmless = 0.02;    // a share of the tolerance that rounding may take
constexpr double kLooseLimit = 1.5;
constexpr double kLooseShare = 0.5;  // of P, at most, is subtracted, so that little cancels
constexpr double kNegligible = -40;  // the log of a share of P that rounding would lose

double most_points() { return kAdaptiveShifts * static_cast<double>(largest_lattice()); }

// The first lattice grows with the accuracy wanted, because a small one can miss what matters at that accuracy.
double first_points(double tolerance) { return std::clamp(std::pow(tolerance, -0.8), 256.0, most_points()); }

}  // namespace

bool Adaptive::integrate(const Standard& problem, double tolerance, std::uint64_t key, Estimate& estimate,
                         Gradient* gradient) {
  const int size = problem.size();
  members_.resize(size);
  std::iota(members_.begin(), members_.end(), 0);
  closed_.assign(size, true);
  if (!prepare(problem, kNone)) return false;
  const Estimate rough = pilot(tolerance, key);

  rank_bounds(problem);
  const int bounds = static_cast<int>(by_limit_.size());
  const auto log_share = [&](int k) { return log_cdf(-slack_[by_limit_[k]]) - rough.logp; };
  int tight = bounds;
  double loose = 0;
  while (tight > kMaxDeterministic && slack_[by_limit_[tight - 1]] > kLooseLimit) {
    const double more = loose + std::exp(log_share(tight - 1));
    if (!(more < kLooseShare)) break;
    loose = more, --tight;
  }

  // Half of the variance allowed goes to the tight variables, and the rest to the others by their shares.
  const double allowed = tight == bounds ? tolerance : tolerance / std::sqrt(2.0);
  double base = 0, lost = 0, variance = 0;
  if (gradient != nullptr) gradient->zero(size);
  for (int count = tight; count <= bounds; ++count) {
    const int flipped = count == tight ? kNone : by_limit_[count - 1];
    if (flipped != kNone && log_share(count - 1) < kNegligible) break;
    Estimate term{};
    if (tight < bounds) keep_bounds(count, size);
    if (members_.size() <= kMaxDeterministic) {
      extract(problem, flipped);
      term.logp = deterministic(term_, gradient != nullptr ? &term_gradient_ : nullptr);
    } else {
      if (tight < bounds && !prepare(problem, flipped)) return false;
      const std::uint64_t own = mix(key, count);
      double aim = allowed / (1 + loose);
      if (flipped != kNone) aim = std::min(0.3, allowed / std::sqrt(loose * std::exp(log_share(count - 1))));
      const Estimate first = tight < bounds ? pilot(aim, own) : rough;
      if (flipped != kNone) {
        // A term far below its bound needs less accuracy, and one that is lost in rounding needs none.
        if (first.logp - base < kNegligible) continue;
        aim *= std::max(1.0, std::exp(log_share(count - 1) + rough.logp - first.logp) / 4);
      }
      term = refine(first, aim, own, gradient != nullptr);
      if (gradient != nullptr) genz_.gradient(term_gradient_);
    }
    if (flipped == kNone) base = term.logp;
    const double share = std::exp(term.logp - base);
    if (flipped != kNone) lost += share;
    variance += std::pow(share * term.error, 2);
    if (gradient != nullptr) add_gradient(flipped == kNone ? 1 : -share, flipped, *gradient);
  }

  estimate = {base + std::log1p(-lost), std::max(std::sqrt(variance) / (1 - lost), kLeastError)};
  for (int i = 0; gradient != nullptr && i < size; ++i) {
    gradient->limit[i] /= 1 - lost;
    gradient->width[i] /= 1 - lost;
    for (int j = 0; j < size; ++j) gradient->corr(i, j) /= 1 - lost;
  }
  return true;
}

// A lower bound never comes before its upper one. That costs nothing if the upper bound is the nearer to 0.
void Adaptive::rank_bounds(const Standard& problem) {
  const int size = problem.size();
  slack_.resize(2 * size);
  by_limit_.clear();
  for (int i = 0; i < size; ++i) {
    slack_[size + i] = problem.width[i] - problem.limit[i];
    slack_[i] = std::min(problem.limit[i], slack_[size + i]);
    by_limit_.push_back(i);
    if (problem.bounded(i)) by_limit_.push_back(size + i);
  }
  std::stable_sort(by_limit_.begin(), by_limit_.end(), [&](int i, int j) { return slack_[i] < slack_[j]; });
}

// The term in hand becomes that of the tightest bounds.
void Adaptive::keep_bounds(int count, int size) {
  members_.clear();
  closed_.assign(size, false);
  for (int k = 0; k < count; ++k) {
    if (by_limit_[k] < size) {
      members_.push_back(by_limit_[k]);
    } else {
      closed_[by_limit_[k] - size] = true;
    }
  }
}

// The members' problem, in which the flipped bound is broken.
void Adaptive::extract(const Standard& problem, int flipped) {
  const int size = static_cast<int>(members_.size());
  term_.limit.resize(size);
  term_.width.assign(size, kInfinity);
  term_.corr.zero(size);
  for (int a = 0; a < size; ++a) {
    const int i = members_[a];
    term_.limit[a] = i == flipped ? -problem.limit[i] : problem.limit[i];
    if (problem.size() + i == flipped) {
      term_.limit[a] -= problem.width[i];
    } else if (closed_[i]) {
      term_.width[a] = problem.width[i];
    }
    for (int b = 0; b < size; ++b) {
      const int j = members_[b];
      term_.corr(a, b) = (i == flipped) != (j == flipped) ? -problem.corr(i, j) : problem.corr(i, j);
    }
  }
}

// Sorts the members into their order of integration.
bool Adaptive::prepare(const Standard& problem, int flipped) {
  extract(problem, flipped);
  if (!choose_strategy(term_, strategy_)) return false;
  for (int& position : strategy_.order) position = members_[position];
  members_.swap(strategy_.order);
  extract(problem, flipped);
  return genz_.prepare(term_, strategy_.tilt);
}

Estimate Adaptive::pilot(double tolerance, std::uint64_t key) {
  return genz_.integrate({static_cast<std::int64_t>(first_points(tolerance)), kAdaptiveShifts, key},
                         kHarmless * tolerance, false);
}

// Weights are skewed, so an estimate and its error move together, and to keep the first run that passes would bias it.
// A run counts only if the one before sized it to pass with room to spare. The error falls nearly as 1 / points.
Estimate Adaptive::refine(Estimate estimate, double tolerance, std::uint64_t key, bool with_gradient) {
  for (double points = first_points(tolerance);;) {
    const double wanted = 2.5 * std::pow(kErrorsInTolerance * estimate.error / tolerance, 1.15);
    const bool counts = !(wanted > 16) || 16 * points >= most_points();
    points = std::min(most_points(), points * (counts ? std::max(2.0, wanted) : std::min(wanted / 8, 64.0)));
    key = mix(key, 0);
    const bool last = points == most_points();
    estimate = genz_.integrate({static_cast<std::int64_t>(points), kAdaptiveShifts, key}, kHarmless * tolerance,
                               with_gradient && (counts || last));
    if (last || (counts && !(kErrorsInTolerance * estimate.error > tolerance))) return estimate;
  }
}

void Adaptive::add_gradient(double share, int flipped, Gradient& gradient) const {
  for (std::size_t a = 0; a < members_.size(); ++a) {
    const int i = members_[a];
    const double signed_share = i == flipped ? -share : share;
    gradient.limit[i] += signed_share * term_gradient_.limit[a];
    const bool below = static_cast<int>(closed_.size()) + i == flipped;
    gradient.width[i] += share * (below ? -term_gradient_.limit[a] : term_gradient_.width[a]);
    for (std::size_t b = 0; b < members_.size(); ++b)
      gradient.corr(i, members_[b]) +=
          (members_[b] == flipped ? -signed_share : signed_share) * term_gradient_.corr(a, b);
  }
}

}  // namespace hsd::orthant
