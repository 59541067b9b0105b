#include "hsd/fixed_effects.hpp"

#include <memory>
#include <random>
#include <vector>

#include "harness.hpp"

using namespace hsd;

namespace {

// Groups of the given sizes, with random outcomes of which the first is 1 and the last 0.
struct Sample {
  std::vector<std::int64_t> starts{0};
  std::unique_ptr<bool[]> outcome;
  std::mt19937 engine{1};

  explicit Sample(const std::vector<Index>& sizes) {
    for (const Index size : sizes) starts.push_back(starts.back() + size);
    outcome = std::make_unique<bool[]>(rows());
    for (Index row = 0; row < rows(); ++row) outcome[row] = engine() % 2;
    for (Index group = 0; group < groups().count; ++group) {
      outcome[starts[group]] = true;
      outcome[starts[group + 1] - 1] = false;
    }
  }

  Index rows() const { return starts.back(); }
  Groups groups() const { return {starts.data(), static_cast<Index>(starts.size()) - 1}; }

  std::vector<double> normals(Index count, double sd) {
    std::normal_distribution<double> normal(0, sd);
    std::vector<double> values(count);
    for (double& value : values) value = normal(engine);
    return values;
  }
};

double slope_of_log_cdf(BinaryLink link, double z) {
  if (link == BinaryLink::kLogit) return 1 / (1 + std::exp(z));
  const double root_of_two_over_pi = std::sqrt(2 / std::acos(-1.0));
  return root_of_two_over_pi * std::exp(-z * z / 2) / std::erfc(-z / std::sqrt(2.0));
}

}  // namespace

TEST(fixed_intercepts_make_each_persons_residuals_sum_to_zero) {
  for (const BinaryLink link : {BinaryLink::kProbit, BinaryLink::kLogit}) {
    for (const double coefficient : {0.1, 2.0, 8.0}) {
      Sample sample({2, 3, 7, 8, 9, 17, 300, 2, 5});  // more people than a vector holds
      const Groups people = sample.groups();
      const std::vector<double> x = sample.normals(sample.rows(), 1);
      const std::vector<double> weights(people.count, 1.0);
      std::vector<double> intercept(people.count), logp(people.count), scores(people.count);
      double information = 0;
      concentrated_likelihood(link, {{x.data(), 1, sample.rows()}, sample.outcome.get(), people, weights.data()},
                              &coefficient, Information::kObserved,
                              {intercept.data(), logp.data(), scores.data(), &information}, {2});
      for (Index person = 0; person < people.count; ++person) {
        double sum = 0;
        double size = 0;
        for (Index row = people.starts[person]; row < people.starts[person + 1]; ++row) {
          const double sign = sample.outcome[row] ? 1 : -1;
          const double slope = slope_of_log_cdf(link, sign * (intercept[person] + coefficient * x[row]));
          sum += sign * slope;
          size += slope;
        }
        CHECK_NEAR(sum, 0, 1e-11 * size);  // an intercept is good to 1e-13, and the log of a slope moves up to 40-fold
      }
    }
  }
}

TEST(fixed_conditional_logit_matches_a_sum_over_all_sequences) {
  constexpr Index kStatistics = 9;  // more than a vector holds
  constexpr Index kLast = kStatistics - 1;
  for (const Index periods : {2, 3, 8, 11}) {
    Sample sample({periods});
    const std::vector<double> singles = sample.normals(kStatistics * periods, 1);
    const std::vector<double> pairs = sample.normals(periods, 1);
    const std::vector<double> coefficients = sample.normals(kStatistics, 0.5);
    const double weight = 1;
    double logp = 0;
    std::vector<double> score(kStatistics), residual(periods), information(kStatistics * kStatistics);
    ConditionalRuns data{{}, {pairs.data()}, sample.outcome.get(), sample.groups(), &weight};
    for (Index k = 0; k < kStatistics; ++k) data.singles.push_back(&singles[k * periods]);
    conditional_logit(data, coefficients.data(), {&logp, score.data(), residual.data(), information.data()}, {1});

    // A sequence is the bits of a number.
    const auto statistic = [&](unsigned bits, Index k) {
      double sum = 0;
      for (Index t = 0; t < periods; ++t) {
        if (bits >> t & 1) sum += singles[k * periods + t];
        if (k == kLast && t > 0 && (bits >> (t - 1) & 3) == 3) sum += pairs[t];
      }
      return sum;
    };
    const auto weight_of = [&](unsigned bits) {
      double index = 0;
      for (Index k = 0; k < kStatistics; ++k) index += coefficients[k] * statistic(bits, k);
      return std::exp(index);
    };
    unsigned seen = 0;
    for (Index t = 0; t < periods; ++t) seen |= unsigned{sample.outcome[t]} << t;

    double total = 0, first = 0, last = 0, product = 0;
    for (unsigned bits = 0; bits < 1u << periods; ++bits) {
      if (__builtin_popcount(bits) != __builtin_popcount(seen)) continue;
      total += weight_of(bits);
      first += weight_of(bits) * statistic(bits, 0);
      last += weight_of(bits) * statistic(bits, kLast);
      product += weight_of(bits) * statistic(bits, 0) * statistic(bits, kLast);
    }
    constexpr double kRounding = 1e-12;  // of some hundreds of terms of order one
    CHECK_NEAR(logp, std::log(weight_of(seen) / total), kRounding);
    CHECK_NEAR(score[kLast], statistic(seen, kLast) - last / total, kRounding);
    CHECK_NEAR(information[kLast], product / total - first * last / (total * total), kRounding);
  }
}

TEST(fixed_effects_refuse_a_group_whose_outcome_never_changes) {
  Sample sample({2});
  sample.outcome[1] = true;
  const double x[] = {0, 1};
  const double one = 1;
  double intercept, logp, score, information;
  CHECK_THROWS(concentrated_likelihood(BinaryLink::kLogit, {{x, 1, 2}, sample.outcome.get(), sample.groups(), &one},
                                       &one, Information::kObserved, {&intercept, &logp, &score, &information}, {1}));
}
