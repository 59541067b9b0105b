// A variable that nearly always keeps its limit breaks it in a corner of Genz's cube, which every shift of a lattice
// can miss: the estimate is then too high and shows no error. So such loose bounds are taken out, by
//
//   Pr(A, x < b) = Pr(A) - Pr(A, x > b),
//
// where the last term is an orthant that begins in that corner. The two bounds of an interval are taken out one at a
// time. P is then the "tight term", which keeps the other bounds, less a "broken term" for each loose bound, which
// breaks that bound and keeps all tighter ones.
#include "adaptive.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "deterministic.hpp"
#include "hsd/orthant.hpp"

namespace hsd::orthant {
namespace {

constexpr int kShifts = 8;                // all that there can be, for a steady estimate of the error
constexpr double kLeastError = 1e-9;      // as for any estimate from a lattice
constexpr double kHarmless = 0.02;        // a share of the tolerance that rounding may take
constexpr double kLooseSlack = 1.5;       // in standard deviations: a bound with less is never loose
constexpr double kMostLooseShare = 0.5;   // of P, at most, is subtracted, so that little cancels
constexpr double kNegligibleShare = -40;  // the log of a share of P that rounding would lose

double most_points() { return kShifts * static_cast<double>(largest_lattice()); }

// The points of the first lattice. It grows with the accuracy wanted, because a small one can miss what matters at that
// accuracy.
double first_points(double tolerance) {
  constexpr double kFewestPoints = 256;
  constexpr double kGrowth = 0.8;  // the power of 1 / tolerance
  return std::clamp(std::pow(tolerance, -kGrowth), kFewestPoints, most_points());
}

// Divides every derivative of `size` variables by a number.
void divide_gradient(Gradient& gradient, int size, double divisor) {
  for (int i = 0; i < size; ++i) {
    gradient.limit[i] /= divisor;
    gradient.width[i] /= divisor;
    for (int j = 0; j < size; ++j) gradient.corr(i, j) /= divisor;
  }
}

}  // namespace

std::optional<Estimate> Adaptive::integrate(const Standard& problem, double tolerance, std::uint64_t key,
                                            Gradient* gradient) {
  problem_ = &problem;
  key_ = key;
  with_gradient_ = gradient != nullptr;
  members_.resize(problem.size());
  std::iota(members_.begin(), members_.end(), 0);
  has_lower_bound_.assign(problem.size(), true);
  if (!prepare_term(kNone)) return std::nullopt;
  rough_ = pilot(tolerance, key);

  rank_bounds();
  find_loose_bounds();
  // Half of the variance allowed goes to the tight term, and the rest to the broken terms by their shares.
  tolerance_ = has_loose_bounds() ? tolerance / std::sqrt(2.0) : tolerance;

  const std::optional<Estimate> tight = tight_term();
  if (!tight) return std::nullopt;
  if (with_gradient_) {
    gradient->zero(problem.size());
    add_term_gradient(1, kNone, *gradient);
  }

  // These are in units of the tight term.
  double lost = 0;
  double variance = std::pow(tight->error, 2);
  for (int count = tight_count_ + 1; count <= static_cast<int>(ranked_.size()); ++count) {
    const Bound broken = ranked_[count - 1];
    if (log_share(broken) < kNegligibleShare) break;
    const std::optional<Estimate> term = broken_term(count, tight->logp);
    if (!term) return std::nullopt;
    if (term->logp == -kInfinity) continue;
    const double share = std::exp(term->logp - tight->logp);
    lost += share;
    variance += std::pow(share * term->error, 2);
    if (with_gradient_) add_term_gradient(-share, broken, *gradient);
  }

  if (with_gradient_) divide_gradient(*gradient, problem.size(), 1 - lost);
  const double error = std::max(std::sqrt(variance) / (1 - lost), kLeastError);
  return Estimate{tight->logp + std::log1p(-lost), error};
}

// Sets `slack_` and `ranked_`. An upper bound takes the slack of its lower one if that is less, so that a lower bound
// never comes first. That costs nothing if the upper bound is the nearer to 0.
void Adaptive::rank_bounds() {
  const Standard& problem = *problem_;
  slack_.resize(2 * problem.size());
  ranked_.clear();
  for (int i = 0; i < problem.size(); ++i) {
    const Bound lower = lower_bound_of(i);
    slack_[lower] = problem.width[i] - problem.limit[i];
    slack_[i] = std::min(problem.limit[i], slack_[lower]);
    ranked_.push_back(i);
    if (problem.is_bounded(i)) ranked_.push_back(lower);
  }
  std::stable_sort(ranked_.begin(), ranked_.end(), [&](Bound a, Bound b) { return slack_[a] < slack_[b]; });
}

// The log of the most that a bound's broken term can be, as a share of P: the chance of breaking it, over P.
double Adaptive::log_share(Bound bound) const { return log_cdf(-slack_[bound]) - rough_.logp; }

// Sets `tight_count_` and `loose_share_`. Bounds are taken as loose from the slackest down, until those left can be
// integrated deterministically, or too much of P would be subtracted.
void Adaptive::find_loose_bounds() {
  tight_count_ = static_cast<int>(ranked_.size());
  loose_share_ = 0;
  while (tight_count_ > kMaxDeterministic) {
    const Bound slackest = ranked_[tight_count_ - 1];
    if (!(slack_[slackest] > kLooseSlack)) return;
    const double share_with_it = loose_share_ + std::exp(log_share(slackest));
    if (!(share_with_it < kMostLooseShare)) return;
    loose_share_ = share_with_it;
    --tight_count_;
  }
}

// Gives the term in hand the `count` tightest bounds, and the variables that they belong to.
void Adaptive::keep_tightest(int count) {
  const int size = problem_->size();
  members_.clear();
  has_lower_bound_.assign(size, false);
  for (int k = 0; k < count; ++k) {
    const Bound bound = ranked_[k];
    if (bound < size) {
      members_.push_back(bound);
    } else {
      has_lower_bound_[bound - size] = true;
    }
  }
}

// Sets `term_` to the members' problem, with one bound broken unless that is kNone. To break an upper bound is to flip
// the variable's sign, and to break a lower one is to make it the upper bound.
void Adaptive::extract_term(Bound broken) {
  const Standard& problem = *problem_;
  const int size = static_cast<int>(members_.size());
  term_.limit.resize(size);
  term_.width.assign(size, kInfinity);
  term_.corr.zero(size);
  for (int a = 0; a < size; ++a) {
    const int i = members_[a];
    term_.limit[a] = i == broken ? -problem.limit[i] : problem.limit[i];
    if (lower_bound_of(i) == broken) {
      term_.limit[a] -= problem.width[i];
    } else if (has_lower_bound_[i]) {
      term_.width[a] = problem.width[i];
    }
    for (int b = 0; b < size; ++b) {
      const int j = members_[b];
      const bool one_is_flipped = (i == broken) != (j == broken);
      term_.corr(a, b) = one_is_flipped ? -problem.corr(i, j) : problem.corr(i, j);
    }
  }
}

// Sorts the members into their order of integration, and readies `genz_` for their term. False if it is singular.
bool Adaptive::prepare_term(Bound broken) {
  extract_term(broken);
  if (!choose_strategy(term_, strategy_)) return false;
  for (int& position : strategy_.order) position = members_[position];
  members_.swap(strategy_.order);
  extract_term(broken);
  return genz_.prepare(term_, strategy_.tilt);
}

// The log probability of the term in hand, which has few enough members for quadrature. Sets `term_gradient_`.
Estimate Adaptive::exact_term(Bound broken) {
  extract_term(broken);
  return {deterministic(term_, with_gradient_ ? &term_gradient_ : nullptr), 0};
}

// The log probability of keeping the tight bounds. Sets `term_gradient_`. Gives nothing if the term is singular.
std::optional<Estimate> Adaptive::tight_term() {
  if (has_loose_bounds()) keep_tightest(tight_count_);
  if (members_.size() <= kMaxDeterministic) return exact_term(kNone);

  const std::uint64_t key = mix(key_, tight_count_);
  const double tolerance = tolerance_ / (1 + loose_share_);
  // With no loose bound this is the whole problem, which has been prepared and piloted.
  if (!has_loose_bounds()) return refine(rough_, tolerance, key);
  if (!prepare_term(kNone)) return std::nullopt;
  return refine(pilot(tolerance, key), tolerance, key);
}

// The log probability of breaking the last of the `count` tightest bounds and keeping the others, or minus infinity if
// rounding would lose it beside the tight term. Sets `term_gradient_`. Gives nothing if the term is singular.
std::optional<Estimate> Adaptive::broken_term(int count, double tight_logp) {
  constexpr double kRoughestTolerance = 0.3;  // however small the term
  constexpr double kCaution = 4;              // the factor by which a pilot may understate a term

  const Bound broken = ranked_[count - 1];
  keep_tightest(count);
  if (members_.size() <= kMaxDeterministic) return exact_term(broken);
  if (!prepare_term(broken)) return std::nullopt;

  const std::uint64_t key = mix(key_, count);
  const double most_share = std::exp(log_share(broken));
  double tolerance = std::min(kRoughestTolerance, tolerance_ / std::sqrt(loose_share_ * most_share));
  const Estimate first = pilot(tolerance, key);
  if (first.logp - tight_logp < kNegligibleShare) return Estimate{-kInfinity, 0};

  // A term far below the most that it could be needs less accuracy.
  const double shortfall = std::exp(log_share(broken) + rough_.logp - first.logp);
  tolerance *= std::max(1.0, shortfall / kCaution);
  return refine(first, tolerance, key);
}

// A first estimate of the prepared term, from the smallest lattice that suits the tolerance.
Estimate Adaptive::pilot(double tolerance, std::uint64_t key) {
  const Sampling sampling{static_cast<std::int64_t>(first_points(tolerance)), kShifts, key};
  return genz_.integrate(sampling, kHarmless * tolerance, false);
}

// Estimates the prepared term on ever larger lattices, starting from its pilot, until one meets the tolerance. Sets
// `term_gradient_`.
//
// Weights are skewed, so an estimate and its error move together, and to keep the first run that passes would bias it.
// A run counts only if the one before sized it to pass with room to spare.
Estimate Adaptive::refine(Estimate estimate, double tolerance, std::uint64_t key) {
  constexpr double kPowerOfExcess = 1.15;  // the error falls nearly as 1 / points
  constexpr double kRoomToSpare = 2.5;     // a factor on the points
  constexpr double kLeastGrowth = 2;
  constexpr double kMostTrustedGrowth = 16;  // for more, a further pilot comes first
  constexpr double kPilotDivisor = 8;        // which has this many times fewer points than seem to be needed
  constexpr double kMostPilotGrowth = 64;

  double points = first_points(tolerance);
  while (true) {
    const double excess = kErrorsInTolerance * estimate.error / tolerance;
    const double needed_growth = kRoomToSpare * std::pow(excess, kPowerOfExcess);
    const bool is_pilot = needed_growth > kMostTrustedGrowth && kMostTrustedGrowth * points < most_points();
    const double growth =
        is_pilot ? std::min(needed_growth / kPilotDivisor, kMostPilotGrowth) : std::max(kLeastGrowth, needed_growth);
    points = std::min(most_points(), points * growth);
    key = mix(key, 0);

    const bool is_last = points == most_points();
    const bool counts = is_last || !is_pilot;
    const Sampling sampling{static_cast<std::int64_t>(points), kShifts, key};
    estimate = genz_.integrate(sampling, kHarmless * tolerance, with_gradient_ && counts);
    const bool falls_short = kErrorsInTolerance * estimate.error > tolerance;
    if (is_last || (counts && !falls_short)) break;
  }
  if (with_gradient_) genz_.gradient(term_gradient_);
  return estimate;
}

// Adds `share` times the gradient of the term in hand to that of the whole problem, undoing what extract_term did.
void Adaptive::add_term_gradient(double share, Bound broken, Gradient& gradient) const {
  const int size = static_cast<int>(members_.size());
  for (int a = 0; a < size; ++a) {
    const int i = members_[a];
    const double signed_share = i == broken ? -share : share;
    gradient.limit[i] += signed_share * term_gradient_.limit[a];
    const double by_width = lower_bound_of(i) == broken ? -term_gradient_.limit[a] : term_gradient_.width[a];
    gradient.width[i] += share * by_width;
    for (int b = 0; b < size; ++b) {
      const int j = members_[b];
      const double share_of_pair = j == broken ? -signed_share : signed_share;
      gradient.corr(i, j) += share_of_pair * term_gradient_.corr(a, b);
    }
  }
}

}  // namespace hsd::orthant
