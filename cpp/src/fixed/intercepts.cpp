// The likelihood in which each person's intercept a is at its maximum.
//
// Let z = a + x'b in a row with the outcome 1, and minus that in a row with 0. The row's log probability is log F(z),
// with the slope m(z) > 0. At the maximum, the total M1 of m over her ones equals the total M0 over her zeros. Newton's
// method solves log(M1 / M0) = 0, which stays nearly linear in a even where all her rows are fitted almost exactly.
// There the score M1 - M0 itself would take hundreds of steps. A step that leaves the bracket becomes a bisection.
//
// Each lane of a vector is a person, and a *pack* is the people who share one. A shorter record has empty periods.
#include <algorithm>
#include <limits>

#include "halves.hpp"
#include "hsd/fixed_effects.hpp"
#include "hsd/normal.hpp"
#include "lanes.hpp"
#include "outcomes.hpp"

namespace hsd {
namespace {

constexpr Index kPeopleInBatch = 1024;  // enough to repay a thread, and a multiple of every number of lanes
// A batch of records no longer than this is over before anybody would interrupt it.
constexpr Index kQuickPeriods = 1000;

constexpr double kLastStep = 1e-6;        // a Newton step this short leaves an error of about its square
constexpr double kNarrowBracket = 1e-14;  // relative to the intercept: bisection can do no more
constexpr int kFreeRounds = 12;           // after these, every second round bisects, so that the bracket must shrink
constexpr int kMostRounds = 300;          // enough to halve any bracket of reasonable indices down to rounding

// The logistic distribution function at this multiple of z is within 0.01 of the normal one at z.
constexpr double kLogisticScale = 1.7;

// log F(z), with its first derivative and minus its second. Whichever goes unused costs nothing.
struct RowTerms {
  Vec logp;
  Vec slope;
  Vec curvature;
};

struct Probit {
  static constexpr double kScale = 1;

  static HSD_INLINE RowTerms at(Vec z) {
    const LogCdf cdf = normal_log_cdf_and_mills(z);
    return {cdf.value, cdf.mills, cdf.mills * (cdf.mills + z)};
  }

  static HSD_INLINE Vec expected_curvature(Vec z, const RowTerms& terms) { return terms.slope * mills_ratio(-z); }
};

struct Logit {
  static constexpr double kScale = kLogisticScale;

  static HSD_INLINE RowTerms at(Vec z) {
    const fixed::Logistic chance = fixed::logistic(z);
    return {min(Vec{}, z) - chance.log_sum, chance.above, chance.above * chance.below};
  }

  static HSD_INLINE Vec expected_curvature(Vec, const RowTerms& terms) { return terms.curvature; }
};

// An intercept in each lane, and the bounds between which its maximum lies.
struct Bracket {
  Vec value;
  Vec lower;
  Vec upper;
};

// Works through packs of people one at a time.
template <class Link>
class Pack {
 public:
  Pack(const PersonRows& data, const double* coefficients, Information kind, const ConcentratedResults& results)
      : data_(data), coefficients_(coefficients), kind_(kind), results_(results), count_(data.regressors.count) {}

  // Writes the own results of the people from `begin` to `end`. Adds to the square `half` a matrix whose sum with its
  // transpose is their weighted information.
  void add(Index begin, Index end, double* half) {
    products_.assign(count_ * (count_ + 1) / 2, Vec{});
    for (Index first = begin; first < end; first += kLanes) {
      first_person_ = first;
      people_ = std::min<Index>(kLanes, end - first);
      read_rows();
      if (periods_ > kQuickPeriods) cancellation_point();
      const Vec intercept = best_intercept();
      store(results_.intercept + first, intercept, people_);
      evaluate_rows(intercept);
      write_scores();
      add_products();
    }

    const Vec* product = products_.data();
    for (Index j = 0; j < count_; ++j) {
      for (Index k = 0; k < j; ++k) half[j * count_ + k] += sum(*product++);
      half[j * count_ + j] += sum(*product++) / 2;
    }
  }

 private:
  Vec* column(Index k) { return &regressors_[k * periods_]; }

  // Copies the pack's outcomes and regressors into lanes, and multiplies the latter by the coefficients.
  void read_rows() {
    periods_ = 0;
    for (Index lane = 0; lane < people_; ++lane) periods_ = std::max(periods_, data_.people.size(first_person_ + lane));
    sign_.assign(periods_, Vec{});
    regressors_.assign(count_ * periods_, Vec{});
    for (Index lane = 0; lane < people_; ++lane) {
      const Index first_row = data_.people.starts[first_person_ + lane];
      const Index rows = data_.people.size(first_person_ + lane);
      for (Index t = 0; t < rows; ++t) sign_[t][lane] = 2.0 * data_.outcome[first_row + t] - 1;
      for (Index k = 0; k < count_; ++k) {
        const double* source = data_.regressors[k] + first_row;
        Vec* target = column(k);
        for (Index t = 0; t < rows; ++t) target[t][lane] = source[t];
      }
    }

    index_.assign(periods_, Vec{});
    for (Index k = 0; k < count_; ++k) {
      for (Index t = 0; t < periods_; ++t) index_[t] += coefficients_[k] * column(k)[t];
    }
  }

  // The guess takes F as logistic, and a person's indices as further noise. At the bounds, all her rows lie so far on
  // one side that a single row outweighs all the others.
  Bracket first_guess() const {
    Vec rows{};
    Vec ones{};
    Vec total{};
    Vec farthest{};
    for (Index t = 0; t < periods_; ++t) {
      rows += abs(sign_[t]);
      ones += max(sign_[t], Vec{});
      total += index_[t];
      farthest = max(farthest, abs(index_[t]));
    }
    const Vec mean = total / rows;
    const Vec variance = fixed::inner(index_.data(), index_.data(), periods_) / rows - mean * mean;
    const Vec quantile = log(ones / (rows - ones)) / kLogisticScale;
    const Vec guess = quantile * sqrt(Link::kScale * Link::kScale + abs(variance)) - mean;

    const Vec reach = farthest + 1.0 + log(rows + 1.0);
    return {select(abs(guess) < reach, guess, Vec{}), -reach, reach};  // 0 also in a lane without a person
  }

  Vec best_intercept() const {
    Bracket bracket = first_guess();
    Mask is_open = lane_numbers() < static_cast<double>(people_);
    for (int round = 0; round < kMostRounds && any(is_open); ++round) {
      const bool must_bisect = round >= kFreeRounds && round % 2 == 0;
      is_open = advance(bracket, is_open, must_bisect);
    }
    return bracket.value;
  }

  // Takes one step in the lanes whose search is open, and returns those in which it still is.
  Mask advance(Bracket& bracket, Mask is_open, bool must_bisect) const {
    Vec slope_of_ones{};
    Vec slope_of_zeros{};
    Vec curvature_of_ones{};
    Vec curvature_of_zeros{};
    for (Index t = 0; t < periods_; ++t) {
      const RowTerms terms = Link::at(sign_[t] * (bracket.value + index_[t]));
      const Vec is_one = max(sign_[t], Vec{});
      const Vec is_zero = max(-sign_[t], Vec{});
      slope_of_ones += is_one * terms.slope;
      slope_of_zeros += is_zero * terms.slope;
      curvature_of_ones += is_one * terms.curvature;
      curvature_of_zeros += is_zero * terms.curvature;
    }

    // They are also equal if both have underflowed, as they do only where all her rows are fitted exactly.
    is_open &= slope_of_ones != slope_of_zeros;
    const Mask is_below = slope_of_ones > slope_of_zeros;
    bracket.lower = select(is_below, bracket.value, bracket.lower);
    bracket.upper = select(is_below, bracket.upper, bracket.value);

    const Vec fall = curvature_of_ones / slope_of_ones + curvature_of_zeros / slope_of_zeros;
    const Vec step = log(slope_of_ones / slope_of_zeros) / fall;
    const Vec by_newton = bracket.value + step;
    const Mask is_last = abs(step) < kLastStep;
    const Mask stays_inside = (bracket.lower < by_newton) & (by_newton < bracket.upper);  // false for NaN
    const Mask takes_newton = must_bisect ? is_last : is_last | stays_inside;
    const Vec next = select(takes_newton, by_newton, (bracket.lower + bracket.upper) * 0.5);
    bracket.value = select(is_open, next, bracket.value);
    return is_open & ~is_last & (bracket.upper - bracket.lower > kNarrowBracket * (abs(next) + 1.0));
  }

  // Writes the log probabilities, and keeps each row's derivatives by its index. Those are 0 in empty periods.
  void evaluate_rows(Vec intercept) {
    residual_.resize(periods_);
    curvature_.resize(periods_);
    Vec logp{};
    for (Index t = 0; t < periods_; ++t) {
      const Vec z = sign_[t] * (intercept + index_[t]);
      const RowTerms terms = Link::at(z);
      const Vec is_real = abs(sign_[t]);
      logp += is_real * terms.logp;
      residual_[t] = sign_[t] * terms.slope;
      curvature_[t] =
          is_real * (kind_ == Information::kExpected ? Link::expected_curvature(z, terms) : terms.curvature);
    }
    store(results_.logp + first_person_, logp, people_);
  }

  // An intercept is at its maximum, so the score is the one at a given intercept.
  void write_scores() {
    for (Index k = 0; k < count_; ++k) {
      const Vec score = fixed::inner(residual_.data(), column(k), periods_);
      for (Index lane = 0; lane < people_; ++lane) results_.scores[(first_person_ + lane) * count_ + k] = score[lane];
    }
  }

  // With c for the curvature, a person's information is the sum of c x~ x~', where x~ is x less its mean weighted by c.
  // The regressors are overwritten with x~ times the root of c and of her weight.
  void add_products() {
    const Vec weight = load(data_.weights + first_person_, people_);
    Vec total{};
    for (Index t = 0; t < periods_; ++t) total += curvature_[t];
    const Vec inverse_total = select(total > std::numeric_limits<double>::min(), 1.0 / total, Vec{});
    scale_.resize(periods_);
    for (Index t = 0; t < periods_; ++t) scale_[t] = sqrt(max(weight * curvature_[t], Vec{}));

    Vec* product = products_.data();
    for (Index j = 0; j < count_; ++j) {
      Vec* x = column(j);
      const Vec mean = fixed::inner(curvature_.data(), x, periods_) * inverse_total;
      for (Index t = 0; t < periods_; ++t) x[t] = (x[t] - mean) * scale_[t];
      for (Index k = 0; k <= j; ++k) *product++ += fixed::inner(x, column(k), periods_);
    }
  }

  PersonRows data_;
  const double* coefficients_;
  Information kind_;
  ConcentratedResults results_;
  Index count_;           // of regressors
  Buffer<Vec> products_;  // the lower triangle of the batch's information, still in lanes

  // The pack at hand. The buffers have a vector for each period.
  Index first_person_ = 0;
  Index people_ = 0;
  Index periods_ = 0;
  Buffer<Vec> regressors_;  // one column after another
  Buffer<Vec> sign_;        // 1 for an outcome of 1, -1 for 0, and 0 in an empty period
  Buffer<Vec> index_;
  Buffer<Vec> residual_;
  Buffer<Vec> curvature_;
  Buffer<Vec> scale_;
};

template <class Link>
void concentrate_all(const PersonRows& data, const double* coefficients, Information kind,
                     const ConcentratedResults& results, const Parallel& parallel) {
  const Pack<Link> prototype(data, coefficients, kind, results);
  fixed::sum_halves(prototype, data.people.count, kPeopleInBatch, data.regressors.count, results.information, parallel);
}

}  // namespace

void concentrated_likelihood(BinaryLink link, const PersonRows& data, const double* coefficients, Information kind,
                             const ConcentratedResults& results, const Parallel& parallel) {
  require(data.regressors.count > 0, "There must be a regressor.");
  data.people.checked_longest(data.regressors.rows);
  fixed::require_changing_outcomes(data.outcome, data.people);
  if (link == BinaryLink::kProbit) {
    concentrate_all<Probit>(data, coefficients, kind, results, parallel);
  } else {
    concentrate_all<Logit>(data, coefficients, kind, results, parallel);
  }
}

}  // namespace hsd
