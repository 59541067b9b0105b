// The conditional logit: each run's probability given its total, and the mean and variance of its statistics S.
//
// Write S as the sum over periods of u[t] = y[t] x[t] + y[t - 1] y[t] d[t], for the singles x and the pairs d. Then
//
//   E S S' = G + G',  where G = sum over t of E u[t] (S[<t] + u[t] / 2)' = sum over t of x[t] A[t]' + d[t] B[t]',
//
// with A[t] = E y[t] (S[<t] + u[t] / 2), and B[t] the same with y[t - 1] y[t]. Both follow from the mean of the
// statistic so far in each state, one statistic at a time. So no matrix is kept for a state, and a run of T periods
// with K statistics takes time in proportion to T^2 K + T K^2.
//
// Each lane of a vector is a run, and a *pack* is the runs that share one. In periods that a run lacks, y must be 0.
#include <algorithm>
#include <tuple>
#include <vector>

#include "halves.hpp"
#include "hsd/fixed_effects.hpp"
#include "outcomes.hpp"
#include "totals.hpp"

namespace hsd {
namespace {

using fixed::GivenTotal;

constexpr Index kRunsInBatch = 256;  // enough to find like runs for most packs, and few enough to stay in the cache

struct Run {
  Index periods;
  Index total;
  Index number;

  bool operator<(const Run& other) const {
    return std::tie(periods, total, number) < std::tie(other.periods, other.total, other.number);
  }
};

// Works through packs of runs one at a time.
class Pack {
 public:
  Pack(const ConditionalRuns& data, const double* coefficients, const ConditionalResults& results)
      : data_(data),
        coefficients_(coefficients),
        results_(results),
        count_(data.singles.size()),
        first_paired_(count_ - data.pairs.size()) {}

  // Writes the own results of the runs from `begin` to `end`. Adds to the square `half` a matrix whose sum with its
  // transpose is their weighted information.
  void add(Index begin, Index end, double* half) {
    // Runs of like length and total share most of their lattice.
    std::vector<Run> runs;
    for (Index number = begin; number < end; ++number) {
      runs.push_back({data_.runs.size(number), fixed::count_ones(data_.outcome, data_.runs, number), number});
    }
    std::sort(runs.begin(), runs.end());

    half_.assign(count_ * count_, Vec{});
    const auto run_at = [&](std::size_t place) { return runs.begin() + std::min(place, runs.size()); };
    for (std::size_t first = 0; first < runs.size(); first += kLanes) {
      runs_.assign(run_at(first), run_at(first + kLanes));
      next_runs_.assign(run_at(first + kLanes), run_at(first + 2 * kLanes));
      work_through_runs();
    }
    for (Index place = 0; place < count_ * count_; ++place) half[place] += sum(half_[place]);
  }

 private:
  // Statistic k's vectors, by period, in a buffer that has them for all statistics.
  Vec* column(Buffer<Vec>& buffer, Index k) const { return &buffer[k * lattice_.periods]; }

  void work_through_runs() {
    read_runs();
    compute_indices();
    distribution_.solve(single_index_.data(), pair_index_.data(), totals_, lattice_);
    compute_chances();

    with_single_.resize(singles_.size());
    with_pair_.resize(singles_.size());
    mean_.resize(count_);
    for (Index k = 0; k < count_; ++k) {
      if (lattice_.periods > kQuickPeriods) cancellation_point();
      prefetch(k);
      follow_statistic(k);
    }
    write_results();
    add_information();
  }

  // Asks for the next pack's singles of statistic k. Sorted runs lie scattered, so memory would otherwise be waited
  // for. It must be inlined, or GCC takes it for a function without effect, and removes the call.
  HSD_INLINE void prefetch(Index k) const {
    for (const Run& run : next_runs_) {
      const double* values = data_.singles[k] + data_.runs.starts[run.number];
      __builtin_prefetch(values);
      __builtin_prefetch(values + run.periods - 1);
    }
  }

  // Copies the runs into lanes. A lane without a run has a total of 0 and a weight of 0.
  void read_runs() {
    const Index periods = runs_.back().periods;
    lattice_ = {periods, 0, 0};
    totals_ = Vec{};
    weights_ = Vec{};
    is_real_.assign(periods, Vec{});
    outcome_.assign(periods, Vec{});
    singles_.assign(count_ * periods, Vec{});
    pairs_.assign(count_ * periods, Vec{});

    for (std::size_t lane = 0; lane < runs_.size(); ++lane) {
      const Run& run = runs_[lane];
      const Index first_row = data_.runs.starts[run.number];
      lattice_.most_ones = std::max(lattice_.most_ones, run.total);
      lattice_.most_zeros = std::max(lattice_.most_zeros, periods - run.total);
      totals_[lane] = run.total;
      weights_[lane] = data_.weights[run.number];
      for (Index t = 0; t < run.periods; ++t) {
        is_real_[t][lane] = 1;
        outcome_[t][lane] = data_.outcome[first_row + t];
      }
      for (Index k = 0; k < count_; ++k) {
        const double* source = data_.singles[k] + first_row;
        for (Index t = 0; t < run.periods; ++t) column(singles_, k)[t][lane] = source[t];
      }
      for (Index k = first_paired_; k < count_; ++k) {
        const double* source = data_.pairs[k - first_paired_] + first_row;
        for (Index t = 1; t < run.periods; ++t) column(pairs_, k)[t][lane] = source[t];
      }
    }
  }

  void compute_indices() {
    single_index_.resize(lattice_.periods);
    pair_index_.resize(lattice_.periods);
    for (Index t = 0; t < lattice_.periods; ++t) {
      Vec single{};
      Vec pair{};
      for (Index k = 0; k < count_; ++k) single += coefficients_[k] * column(singles_, k)[t];
      for (Index k = first_paired_; k < count_; ++k) pair += coefficients_[k] * column(pairs_, k)[t];
      single_index_[t] = select(is_real_[t] > 0.0, single, broadcast(fixed::kImpossible));
      pair_index_[t] = pair;
    }
  }

  void compute_chances() {
    chance_of_one_.assign(lattice_.periods, Vec{});
    chance_of_pair_.assign(lattice_.periods, Vec{});
    for (Index t = 0; t < lattice_.periods; ++t) {
      const GivenTotal::State* ones = distribution_.states(t, 1);
      for (Index count = lattice_.least_count(t); count <= lattice_.greatest_count(t); ++count) {
        chance_of_one_[t] += ones[count].chance;
        chance_of_pair_[t] += ones[count].chance * ones[count].after_one;
      }
    }
  }

  // Finds statistic k's mean, and its A and B in each period.
  void follow_statistic(Index k) {
    // Its mean so far in each state, by count from -1. Counts are taken downwards, so they can be replaced in place.
    for (Buffer<Vec>& means : means_so_far_) means.assign(lattice_.most_ones + 2, Vec{});
    Vec* at_zero = &means_so_far_[0][1];
    Vec* at_one = &means_so_far_[1][1];

    Vec mean{};
    for (Index t = 0; t < lattice_.periods; ++t) {
      const Vec single = column(singles_, k)[t];
      const Vec pair = column(pairs_, k)[t];
      const GivenTotal::State* zeros = distribution_.states(t, 0);
      const GivenTotal::State* ones = distribution_.states(t, 1);
      Vec through_one{};   // E y[t] S[<=t]
      Vec through_pair{};  // E y[t - 1] y[t] S[<=t]
      for (Index count = lattice_.greatest_count(t); count >= lattice_.least_count(t); --count) {
        const Vec zero_then_one = at_zero[count - 1] + single;
        const Vec one_then_one = at_one[count - 1] + single + pair;
        at_zero[count] += zeros[count].after_one * (at_one[count] - at_zero[count]);
        at_one[count] = zero_then_one + ones[count].after_one * (one_then_one - zero_then_one);
        through_one += ones[count].chance * at_one[count];
        through_pair += ones[count].chance * ones[count].after_one * one_then_one;
      }

      const Vec mean_step = chance_of_one_[t] * single + chance_of_pair_[t] * pair;  // E u[t], which is E y[t] u[t]
      column(with_single_, k)[t] = through_one - 0.5 * mean_step;
      column(with_pair_, k)[t] = through_pair - 0.5 * chance_of_pair_[t] * (single + pair);
      mean += mean_step;
    }
    mean_[k] = mean;
  }

  // The value of statistic k for the sequences that were seen.
  Vec seen_statistic(Index k) {
    Vec statistic = outcome_[0] * column(singles_, k)[0];
    for (Index t = 1; t < lattice_.periods; ++t) {
      statistic += outcome_[t] * (column(singles_, k)[t] + outcome_[t - 1] * column(pairs_, k)[t]);
    }
    return statistic;
  }

  void write_results() {
    Vec logp = -distribution_.log_weight();
    for (Index k = 0; k < count_; ++k) {
      const Vec statistic = seen_statistic(k);
      const Vec score = statistic - mean_[k];
      logp += coefficients_[k] * statistic;
      for (std::size_t lane = 0; lane < runs_.size(); ++lane) {
        results_.scores[runs_[lane].number * count_ + k] = score[lane];
      }
    }
    for (std::size_t lane = 0; lane < runs_.size(); ++lane) {
      const Run& run = runs_[lane];
      results_.logp[run.number] = logp[lane];
      double* residual = results_.residual + data_.runs.starts[run.number];
      for (Index t = 0; t < run.periods; ++t) residual[t] = outcome_[t][lane] - chance_of_one_[t][lane];
    }
  }

  // Adds weight (G - E S E S' / 2), whose sum with its transpose is the weighted variance of S.
  void add_information() {
    for (Index j = 0; j < count_; ++j) {
      for (Index k = 0; k < count_; ++k) {
        Vec entry = fixed::inner(column(singles_, j), column(with_single_, k), lattice_.periods);
        if (j >= first_paired_) entry += fixed::inner(column(pairs_, j), column(with_pair_, k), lattice_.periods);
        half_[j * count_ + k] += weights_ * (entry - 0.5 * mean_[j] * mean_[k]);
      }
    }
  }

  // A whole batch of runs no longer than this is over before anybody would interrupt it.
  static constexpr Index kQuickPeriods = 30;

  ConditionalRuns data_;
  const double* coefficients_;
  ConditionalResults results_;
  Index count_;         // of statistics
  Index first_paired_;  // the first statistic that has pairs
  Buffer<Vec> half_;    // the batch's, still in lanes

  // The pack at hand.
  std::vector<Run> runs_;
  std::vector<Run> next_runs_;
  fixed::Lattice lattice_{};
  Vec totals_{};
  Vec weights_{};
  GivenTotal distribution_;
  Buffer<Vec> mean_;  // by statistic
  Buffer<Vec> means_so_far_[2];

  // By period.
  Buffer<Vec> is_real_;
  Buffer<Vec> outcome_;
  Buffer<Vec> single_index_;  // b'x and b'd
  Buffer<Vec> pair_index_;
  Buffer<Vec> chance_of_one_;  // E y[t] and E y[t - 1] y[t]
  Buffer<Vec> chance_of_pair_;

  // By statistic and period.
  Buffer<Vec> singles_;  // x and d
  Buffer<Vec> pairs_;
  Buffer<Vec> with_single_;  // A and B
  Buffer<Vec> with_pair_;
};

void check(const ConditionalRuns& data) {
  require(!data.singles.empty(), "There must be a statistic.");
  require(data.pairs.size() <= data.singles.size(), "There are more pairs than statistics.");
  const Index longest = data.runs.checked_longest(data.runs.rows());
  require(longest <= kMaxRunLength, "A run has ", longest, " rows. The limit is ", kMaxRunLength, ".");
  fixed::require_changing_outcomes(data.outcome, data.runs);
}

}  // namespace

void conditional_logit(const ConditionalRuns& data, const double* coefficients, const ConditionalResults& results,
                       const Parallel& parallel) {
  check(data);
  const Index count = data.singles.size();
  const Pack prototype(data, coefficients, results);
  fixed::sum_halves(prototype, data.runs.count, kRunsInBatch, count, results.information, parallel);
}

}  // namespace hsd
