// Each person's intercept a, at given indices of her rows.
//
// Let z = a + index in a row with the outcome 1, and minus that in a row with 0. The row's log probability is log F(z),
// with the slope m(z) > 0. At the maximum, the total M1 of m over her ones equals the total M0 over her zeros. Newton's
// method solves log(M1 / M0) = 0, which stays nearly linear in a even where all her rows are fitted almost exactly.
// There the score M1 - M0 itself would take hundreds of steps. A step that leaves the bracket becomes a bisection.
#include <cmath>
#include <numeric>

#include "hsd/fixed_effects.hpp"
#include "hsd/normal.hpp"
#include "shared.hpp"

namespace hsd {
namespace {

constexpr Index kPeopleInChunk = 256;     // with ten rows each, their buffers stay in the cache
constexpr double kLastStep = 1e-7;        // a Newton step this short leaves an error of about its square
constexpr double kNarrowBracket = 1e-14;  // relative to the intercept: bisection can do no more
constexpr int kFreeRounds = 12;           // after these, every second round bisects, so that the bracket must shrink
constexpr int kMostRounds = 300;          // enough to halve any bracket of reasonable indices down to rounding

// log F(z), with its first derivative and minus its second.
struct RowTerms {
  Vec logp;
  Vec slope;
  Vec curvature;
};

struct Probit {
  static HSD_INLINE RowTerms at(Vec z) {
    const LogCdf cdf = normal_log_cdf_and_mills(z);
    return {cdf.value, cdf.mills, cdf.mills * (cdf.mills + z)};
  }
};

struct Logit {
  static HSD_INLINE RowTerms at(Vec z) {
    const fixed::Logistic chance = fixed::logistic(z);
    return {min(Vec{}, z) - chance.log_sum, chance.above, chance.above * chance.below};
  }
};

// The totals of the slope and of the curvature over a person's rows. Position 0 is for her zeros, and 1 for her ones.
struct Totals {
  double slope[2] = {0, 0};
  double curvature[2] = {0, 0};
};

// The search for one person's intercept.
struct Root {
  Index person;
  double value;
  double lower;
  double upper;

  // Takes a step from the totals at `value`, and says whether the search has ended.
  bool advance(const Totals& totals, bool must_bisect) {
    const double of_zeros = totals.slope[0];
    const double of_ones = totals.slope[1];
    if (of_ones == of_zeros) return true;  // also if both have underflowed, as they do only next to the root
    if (of_ones > of_zeros) {
      lower = value;
    } else {
      upper = value;
    }

    const double fall = totals.curvature[0] / of_zeros + totals.curvature[1] / of_ones;
    const double step = std::log(of_ones / of_zeros) / fall;
    if (std::abs(step) < kLastStep) {
      value += step;
      return true;
    }
    const bool stays_inside = lower < value + step && value + step < upper;  // false for NaN
    value = stays_inside && !must_bisect ? value + step : (lower + upper) / 2;
    return !(upper - lower > kNarrowBracket * (1 + std::abs(value)));
  }
};

// Finds the intercepts of some consecutive people. Their rows share the lanes of vectors, so short panels waste none.
template <class Link>
class InterceptSearch {
 public:
  InterceptSearch(const double* index, const bool* outcome, Groups people, const InterceptResults& results)
      : index_(index), outcome_(outcome), people_(people), results_(results) {}

  void run(Index begin, Index end) {
    const Index room = padded(people_.starts[end] - people_.starts[begin]);
    for (Buffer<>* buffer : {&z_, &logp_, &slope_, &curvature_}) buffer->resize(room);

    open_.clear();
    for (Index person = begin; person < end; ++person) open_.push_back(first_guess(person));
    for (int round = 0; round < kMostRounds && !open_.empty(); ++round) {
      cancellation_point();
      advance_all(round >= kFreeRounds && round % 2 == 0);
    }
    write_results(begin, end);
  }

 private:
  // Starts where her worst-fitted one and her worst-fitted zero are fitted equally well, so that M1 and M0 are alike
  // in size. At the ends of the bracket, all her rows lie so far on one side that a single row outweighs the others.
  Root first_guess(Index person) const {
    double lowest[2] = {kInfinity, kInfinity};
    double highest[2] = {-kInfinity, -kInfinity};
    for (Index row = people_.starts[person]; row < people_.starts[person + 1]; ++row) {
      const bool kind = outcome_[row];
      lowest[kind] = std::min(lowest[kind], index_[row]);
      highest[kind] = std::max(highest[kind], index_[row]);
    }
    const double reach = 1 + std::log(static_cast<double>(people_.size(person)));
    const double lower = -std::max(highest[0], highest[1]) - reach;
    const double upper = -std::min(lowest[0], lowest[1]) + reach;
    return {person, -(lowest[1] + highest[0]) / 2, lower, upper};
  }

  // Appends the z of a person's rows to the buffer from `place` on, and returns the next free place.
  Index gather(Index person, double intercept, Index place) {
    for (Index row = people_.starts[person]; row < people_.starts[person + 1]; ++row) {
      const double sign = 2.0 * outcome_[row] - 1;
      z_[place++] = sign * (intercept + index_[row]);
    }
    return place;
  }

  // Fills the buffers of the terms for the first `count` values of z.
  template <bool kWantsLogp>
  void evaluate(Index count) {
    for (Index place = 0; place < count; place += kLanes) {
      const RowTerms terms = Link::at(load(&z_[place]));
      if constexpr (kWantsLogp) store(&logp_[place], terms.logp);
      store(&slope_[place], terms.slope);
      store(&curvature_[place], terms.curvature);
    }
  }

  // Takes one step for each person whose search is open, and closes those that end.
  void advance_all(bool must_bisect) {
    Index count = 0;
    for (const Root& root : open_) count = gather(root.person, root.value, count);
    evaluate<false>(count);

    Index place = 0;
    std::size_t still_open = 0;
    for (Root root : open_) {
      const bool has_ended = root.advance(totals_of(root.person, place), must_bisect);
      results_.intercept[root.person] = root.value;
      place += people_.size(root.person);
      if (!has_ended) open_[still_open++] = root;
    }
    open_.resize(still_open);
  }

  // The totals of a person whose terms begin at `place` in the buffers.
  Totals totals_of(Index person, Index place) const {
    Totals totals;
    for (Index row = people_.starts[person]; row < people_.starts[person + 1]; ++row, ++place) {
      // Products, and not a branch, since outcomes are hard to foresee.
      const double is_one = outcome_[row];
      totals.slope[0] += (1 - is_one) * slope_[place];
      totals.slope[1] += is_one * slope_[place];
      totals.curvature[0] += (1 - is_one) * curvature_[place];
      totals.curvature[1] += is_one * curvature_[place];
    }
    return totals;
  }

  void write_results(Index begin, Index end) {
    Index count = 0;
    for (Index person = begin; person < end; ++person) count = gather(person, results_.intercept[person], count);
    evaluate<true>(count);

    const Index first_row = people_.starts[begin];
    for (Index place = 0; place < count; ++place) {
      const double sign = 2.0 * outcome_[first_row + place] - 1;
      results_.residual[first_row + place] = sign * slope_[place];
      results_.curvature[first_row + place] = curvature_[place];
    }
    for (Index person = begin; person < end; ++person) {
      const double* logp = logp_.data() + (people_.starts[person] - first_row);
      results_.logp[person] = std::accumulate(logp, logp + people_.size(person), 0.0);
    }
  }

  const double* index_;
  const bool* outcome_;
  Groups people_;
  InterceptResults results_;

  std::vector<Root> open_;  // the searches that have not ended
  Buffer<> z_;              // of those people's rows, one person after another
  Buffer<> logp_;
  Buffer<> slope_;
  Buffer<> curvature_;
};

template <class Link>
void search_all(const double* index, const bool* outcome, Groups people, const InterceptResults& results,
                const Parallel& parallel) {
  const InterceptSearch<Link> prototype(index, outcome, people, results);
  std::vector<InterceptSearch<Link>> searches(worker_count(people.count, kPeopleInChunk, parallel), prototype);
  parallel_for(people.count, kPeopleInChunk, parallel,
               [&](Index begin, Index end, int worker) { searches[worker].run(begin, end); });
}

}  // namespace

void fit_intercepts(BinaryLink link, const double* index, const bool* outcome, Groups people,
                    const InterceptResults& results, const Parallel& parallel) {
  people.checked_longest(people.rows());
  fixed::require_changing_outcomes(outcome, people);
  if (link == BinaryLink::kProbit) {
    search_all<Probit>(index, outcome, people, results, parallel);
  } else {
    search_all<Logit>(index, outcome, people, results, parallel);
  }
}

}  // namespace hsd
