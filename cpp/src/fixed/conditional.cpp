// The conditional logit: each run's probability given its total, and the mean and variance of its statistics S.
//
// Write S as the sum over periods of u[t] = y[t] x[t] + y[t - 1] y[t] d[t], for the singles x and the pairs d. Then
//
//   E S S' = G + G',  where G = sum over t of E u[t] (S[<t] + u[t] / 2)' = sum over t of x[t] A[t]' + d[t] B[t]',
//
// with A[t] = E y[t] (S[<t] + u[t] / 2), and B[t] the same with y[t - 1] y[t]. Both follow from the mean of the
// statistics so far in each state, which is one vector. So no matrix is kept for a state, and a run of T periods with
// K statistics takes time in proportion to T^2 K + T K^2.
#include <cmath>

#include "hsd/fixed_effects.hpp"
#include "totals.hpp"

namespace hsd {
namespace {

constexpr Index kRunsInChunk = 256;  // enough to repay a thread, and to keep the chunks' matrices few

// Works through runs one at a time. A *row* of statistics has `width_` numbers: theirs, and zeros to fill a vector.
class RunMoments {
 public:
  RunMoments(const ConditionalRuns& data, const double* coefficients, const ConditionalResults& results)
      : data_(data),
        coefficients_(coefficients),
        results_(results),
        count_(data.singles.count),
        first_paired_(count_ - data.pairs.count),
        width_(padded(count_)) {}

  // Writes a run's own results, and adds half of its weighted information to `half`: a row for each statistic.
  void add(Index run, double* half) {
    first_row_ = data_.runs.starts[run];
    periods_ = data_.runs.size(run);
    total_ = fixed::count_ones(data_.outcome, data_.runs, run);
    read_rows();
    distribution_.solve(single_index_.data(), pair_index_.data(), periods_, total_);
    follow_statistics();
    write_run(run);
    add_information(data_.weights[run], half);
  }

 private:
  double* row_of(Buffer<>& rows, Index place) { return &rows[place * width_]; }

  // Copies the run's singles and pairs into rows, and multiplies them by the coefficients.
  void read_rows() {
    singles_.assign(periods_ * width_, 0.0);
    pairs_.assign(periods_ * width_, 0.0);
    single_index_.assign(periods_, 0.0);
    pair_index_.assign(periods_, 0.0);
    for (Index k = 0; k < count_; ++k) {
      const double* column = data_.singles[k] + first_row_;
      for (Index t = 0; t < periods_; ++t) {
        singles_[t * width_ + k] = column[t];
        single_index_[t] += coefficients_[k] * column[t];
      }
    }
    for (Index k = first_paired_; k < count_; ++k) {
      const double* column = data_.pairs[k - first_paired_] + first_row_;
      for (Index t = 1; t < periods_; ++t) {
        pairs_[t * width_ + k] = column[t];
        pair_index_[t] += coefficients_[k] * column[t];
      }
    }
  }

  // Finds A and B for each period, the chances of a 1, and the mean of S.
  void follow_statistics() {
    with_single_.resize(periods_ * width_);
    with_pair_.resize(periods_ * width_);
    chance_of_one_.resize(periods_);
    mean_.assign(width_, 0.0);
    // The means so far have a row for each outcome at each count, from a count of -1 on.
    means_before_.assign(2 * (total_ + 2) * width_, 0.0);
    means_now_.assign(means_before_.size(), 0.0);
    for (Index t = 0; t < periods_; ++t) {
      for (Index k = 0; k < width_; k += kLanes) advance(t, k);
      std::swap(means_before_, means_now_);
    }
  }

  // Where the statistics from k on stand among the means so far, for the state with this outcome and count.
  Index state(int outcome, Index count, Index k) const { return (2 * (count + 1) + outcome) * width_ + k; }

  // Takes one vector of statistics, from k on, through period t.
  void advance(Index t, Index k) {
    const Vec single = load(row_of(singles_, t) + k);
    const Vec pair = load(row_of(pairs_, t) + k);
    const double* chance = distribution_.chance(t, 1);
    const double* zero_after_one = distribution_.after_one(t, 0);
    const double* one_after_one = distribution_.after_one(t, 1);
    const double* before = means_before_.data();

    double p_one = 0;    // E y[t]
    double p_pair = 0;   // E y[t - 1] y[t]
    Vec through_one{};   // E y[t] S[<=t]
    Vec through_pair{};  // E y[t - 1] y[t] S[<=t]
    for (Index count = distribution_.least_count(t); count <= distribution_.greatest_count(t); ++count) {
      const Vec zero_zero = load(before + state(0, count, k));
      const Vec one_zero = load(before + state(1, count, k));
      const Vec zero_one = load(before + state(0, count - 1, k)) + single;
      const Vec one_one = load(before + state(1, count - 1, k)) + single + pair;
      const Vec at_zero = zero_zero + zero_after_one[count] * (one_zero - zero_zero);
      const Vec at_one = zero_one + one_after_one[count] * (one_one - zero_one);
      store(&means_now_[state(0, count, k)], at_zero);
      store(&means_now_[state(1, count, k)], at_one);

      const double chance_of_pair = chance[count] * one_after_one[count];
      p_one += chance[count];
      p_pair += chance_of_pair;
      through_one += chance[count] * at_one;
      through_pair += chance_of_pair * one_one;
    }

    const Vec mean_step = p_one * single + p_pair * pair;  // E u[t], which is also E y[t] u[t]
    store(row_of(with_single_, t) + k, through_one - 0.5 * mean_step);
    store(row_of(with_pair_, t) + k, through_pair - 0.5 * p_pair * (single + pair));
    store(&mean_[k], load(&mean_[k]) + mean_step);
    chance_of_one_[t] = p_one;
  }

  void write_run(Index run) {
    double* score = results_.scores + run * count_;
    for (Index k = 0; k < count_; ++k) score[k] = -mean_[k];

    const bool* outcome = data_.outcome + first_row_;
    double log_weight = 0;
    for (Index t = 0; t < periods_; ++t) {
      const double is_one = outcome[t];
      const double is_pair = t > 0 && outcome[t - 1] ? is_one : 0.0;
      log_weight += is_one * single_index_[t] + is_pair * pair_index_[t];
      const double* single = row_of(singles_, t);
      const double* pair = row_of(pairs_, t);
      for (Index k = 0; k < count_; ++k) score[k] += is_one * single[k] + is_pair * pair[k];
      results_.residual[first_row_ + t] = is_one - chance_of_one_[t];
    }
    results_.logp[run] = log_weight - distribution_.log_weight();
  }

  // Adds weight (G - E S E S' / 2), whose sum with its transpose is the weighted variance of S.
  void add_information(double weight, double* half) {
    for (Index j = 0; j < count_; ++j) {
      for (Index k = 0; k < width_; k += kLanes) {
        Vec sum = -0.5 * mean_[j] * load(&mean_[k]);
        for (Index t = 0; t < periods_; ++t) sum += row_of(singles_, t)[j] * load(row_of(with_single_, t) + k);
        if (j >= first_paired_) {
          for (Index t = 1; t < periods_; ++t) sum += row_of(pairs_, t)[j] * load(row_of(with_pair_, t) + k);
        }
        double* target = half + j * width_ + k;
        store(target, load(target) + weight * sum);
      }
    }
  }

  ConditionalRuns data_;
  const double* coefficients_;
  ConditionalResults results_;
  Index count_;         // of statistics
  Index first_paired_;  // the first statistic that has pairs
  Index width_;

  // The run at hand.
  Index first_row_ = 0;
  Index periods_ = 0;
  Index total_ = 0;
  fixed::GivenTotal distribution_;
  Buffer<> singles_;  // x and d, a row for each period
  Buffer<> pairs_;
  Buffer<> single_index_;  // b'x and b'd in each period
  Buffer<> pair_index_;
  Buffer<> with_single_;  // A and B, a row for each period
  Buffer<> with_pair_;
  Buffer<> chance_of_one_;
  Buffer<> mean_;
  Buffer<> means_before_;  // of the statistics so far, in each state of the last period and of this one
  Buffer<> means_now_;
};

void check(const ConditionalRuns& data) {
  require(data.singles.count > 0, "There must be a statistic.");
  require(data.pairs.count <= data.singles.count, "There are more pairs than statistics.");
  const Index longest = data.runs.checked_longest(data.singles.rows);
  require(longest <= kMaxRunLength, "A run has ", longest, " rows. The limit is ", kMaxRunLength, ".");
  fixed::require_changing_outcomes(data.outcome, data.runs);
}

}  // namespace

void conditional_logit(const ConditionalRuns& data, const double* coefficients, const ConditionalResults& results,
                       const Parallel& parallel) {
  check(data);
  const Index count = data.singles.count;
  const Index width = padded(count);
  const Index chunks = chunk_count(data.runs.count, kRunsInChunk);

  const RunMoments prototype(data, coefficients, results);
  std::vector<RunMoments> workers(worker_count(data.runs.count, kRunsInChunk, parallel), prototype);
  Buffer<> halves(chunks * count * width, 0.0);
  parallel_for(data.runs.count, kRunsInChunk, parallel, [&](Index begin, Index end, int worker) {
    double* half = &halves[begin / kRunsInChunk * count * width];
    for (Index run = begin; run < end; ++run) {
      cancellation_point();
      workers[worker].add(run, half);
    }
  });

  std::fill_n(results.information, count * count, 0.0);
  for (Index chunk = 0; chunk < chunks; ++chunk) {
    const double* half = &halves[chunk * count * width];
    for (Index j = 0; j < count; ++j) {
      for (Index k = 0; k < count; ++k) results.information[j * count + k] += half[j * width + k] + half[k * width + j];
    }
  }
}

}  // namespace hsd
