// All paths at once: against the filter and closed forms, on every path through the code for the sanitizers.
#include "hsd/branches.hpp"

#include "harness.hpp"
#include "hsd/sequence.hpp"

using namespace hsd;

namespace {

// Five periods with a gap, in which the state is the last outcome.
constexpr Index kPeriods = 5, kCells = 9;
const std::int64_t kStarts[] = {0, kCells}, kPeriod[] = {0, 1, 1, 2, 2, 5, 5, 6, 6};
const std::int64_t kSuccessor[] = {1, 2, 3, 4, 3, 4, 5, 6, 5, 6, 7, 8, 7, 8, 0, 0, 0, 0};

}  // namespace

TEST(shared_paths_match_the_filter) {
  const double margin[] = {0.2, -0.5, 0.6, -0.1, 1.0, -0.9, 0.2, 0.4, 1.5};
  const std::int64_t starts[] = {0, kPeriods}, gap[] = {1, 1, 1, 3, 1};
  for (const std::optional<double> rho : {std::optional<double>(), {-0.6}, {0.9}}) {
    for (const double loading : {0.0, 2.0}) {
      double found[32];
      path_probabilities({{kStarts, 1}, kCells, 2, kPeriod, margin, kSuccessor, nullptr, &loading, 1, rho}, 1e-10,
                         found, {});
      for (int path = 0; path < 32; ++path) {
        bool outcome[kPeriods];
        double index[kPeriods], logp, d_index[kPeriods], d_loading, d_rho;
        for (Index t = 0, cell = 0; t < kPeriods; cell = kSuccessor[2 * cell + outcome[t]], ++t) {
          outcome[t] = path >> t & 1, index[t] = margin[cell];
        }
        const Sequences data{{starts, 1}, kPeriods, index, outcome, nullptr, &loading, 1};
        filter(data, gap, rho.value_or(0), 1e-11, {&logp, d_index, &d_loading}, &d_rho, {});
        CHECK_NEAR(found[path], std::exp(logp), 1e-10);
      }
    }
  }
}

// Without state dependence each period is a probit, whatever rho is.
TEST(periods_without_state_dependence_are_probits) {
  double margin[kCells], slopes[kCells], found[kPeriods * 4];
  bool wanted[kCells];
  for (Index c = 0; c < kCells; ++c) margin[c] = 0.4, slopes[c] = 1, wanted[c] = c > 0;
  for (const std::optional<double> rho : {std::optional<double>(), {0.7}}) {
    const double loading = 3, sd = std::hypot(1, loading), z = 0.4 / sd;
    const double slope = 0.3989422804014327 * std::exp(-z * z / 2) / sd;
    Branches data{{kStarts, 1}, kCells, 2, kPeriod, margin, kSuccessor, nullptr, &loading, 1, rho};
    period_probabilities(data, wanted, slopes, 1, 1e-10, found, {});
    CHECK(found[0] == 0);
    for (Index t = 1; t < kPeriods; ++t) {
      CHECK_NEAR(found[4 * t], std::erfc(-z / std::sqrt(2)) / 2, 1e-10);
      CHECK_NEAR(found[4 * t + 1], slope, 1e-8);
      CHECK_NEAR(found[4 * t + 2], -slope * z * loading / sd, 1e-8);
      CHECK_NEAR(found[4 * t + 3], 0, 1e-8);
    }
    const std::int64_t nowhere[2 * kCells] = {};
    data.successor = nowhere;
    CHECK_THROWS(period_probabilities(data, wanted, slopes, 1, 1e-10, found, {}));
  }
}
