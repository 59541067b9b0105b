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

}  // namespace

TEST(fixed_intercepts_make_each_persons_residuals_sum_to_zero) {
  for (const BinaryLink link : {BinaryLink::kProbit, BinaryLink::kLogit}) {
    for (const double sd : {0.1, 2.0, 30.0}) {
      Sample sample({2, 3, 7, 8, 9, 17, 300});
      const Groups people = sample.groups();
      const std::vector<double> index = sample.normals(sample.rows(), sd);
      std::vector<double> intercept(people.count), logp(people.count);
      std::vector<double> residual(sample.rows()), curvature(sample.rows());
      fit_intercepts(link, index.data(), sample.outcome.get(), people,
                     {intercept.data(), logp.data(), residual.data(), curvature.data()}, {2});
      for (Index person = 0; person < people.count; ++person) {
        double sum = 0;
        double size = 0;
        for (Index row = people.starts[person]; row < people.starts[person + 1]; ++row) {
          sum += residual[row];
          size += std::abs(residual[row]);
        }
        CHECK_NEAR(sum, 0,
                   1e-11 * size);  // an intercept is good to about 1e-13, and a residual's log has a slope to 40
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
    const ConditionalRuns data{{singles.data(), kStatistics, periods},
                               {pairs.data(), 1, periods},
                               sample.outcome.get(),
                               sample.groups(),
                               &weight};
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
  const double index[] = {0, 0};
  double intercept, logp, residual[2], curvature[2];
  CHECK_THROWS(fit_intercepts(BinaryLink::kLogit, index, sample.outcome.get(), sample.groups(),
                              {&intercept, &logp, residual, curvature}, {1}));
}
