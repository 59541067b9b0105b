// Two equations with every pairing of shapes. tests/kernel/test_joint.py compares the numbers with brute force.
#include "hsd/joint.hpp"

#include <limits>
#include <vector>

#include "harness.hpp"

using namespace hsd;

namespace {

struct Results {
  std::vector<double> logp;
  std::vector<double> d_row;
  std::vector<double> d_loading;
  std::vector<double> hessian;
};

constexpr Index kPeople = 4;
constexpr std::int64_t kStarts[kPeople + 1] = {0, 1, 4, 30, 300};  // short and long people, and more than a tile
constexpr Index kRows = kStarts[kPeople];
constexpr Index kInitialRows = kRows / 5;
constexpr Index kParameters = 13;  // but for the loadings

// Every fifth row is initial, and every seventh lacks its second value.
struct Panel {
  explicit Panel(double interval) {
    const double widths[] = {std::numeric_limits<double>::infinity(), 0, interval};
    for (Index entry = 0; entry < 2 * kRows; ++entry) {
      is_above[entry] = entry * entry / 7 % 4 != 0;
      width[entry] = widths[entry * entry / 11 % 3];
    }
    for (Index entry = 0; entry < 3 * kRows; ++entry) numbers[entry] = std::sin(1.7 * entry);
    for (Index row = 0; row < kRows; ++row) {
      has_second[row] = row % 7 != 0;
      slot[row] = row % 5 == 0;
    }
  }

  Results integrate(const std::vector<double>& values, double main_rho = 0.4) const {
    const JointRows data{{{kStarts, kPeople}, kRows, slot}, numbers, is_above, width, has_second};
    const Loadings loadings{values.data(), 2, 2, static_cast<Index>(values.size()) / 4};
    const double rho[] = {main_rho, -0.2};
    const double weights[kPeople] = {1, 2, 0.5, 1.5};
    const ArgumentDesign first{{numbers, 3, kRows}, {numbers, 1, kInitialRows}};
    const ArgumentDesign second{{numbers + 1, 2, kRows}, {numbers, 2, kInitialRows}};
    const ArgumentDesign correlation{{}, {}, true};
    const ArgumentDesign first_width{{numbers + 2, 1, kRows}, {}};
    const ArgumentDesign second_width{{numbers + 2, 1, kRows}, {numbers, 1, kInitialRows}};
    EffectHessian request{{first, second, correlation, first_width, second_width}, weights, nullptr};

    Results results;
    results.logp.resize(kPeople);
    results.d_row.resize(kJointArguments * kRows);
    results.d_loading.resize(kPeople * loadings.size());
    results.hessian.resize(request.parameters(loadings) * request.parameters(loadings));
    request.result = results.hessian.data();
    const EffectResults destination{results.logp.data(), results.d_row.data(), results.d_loading.data()};
    joint_integral(data, rho, loadings, 1e-9, destination, &request, {});
    return results;
  }

  double numbers[3 * kRows];  // indices and regressors alike
  bool is_above[2 * kRows];
  double width[2 * kRows];
  bool has_second[kRows];
  std::int32_t slot[kRows];
};

}  // namespace

// The two ways differ by the tolerance of 1e-9, times the size of a derivative, which reaches 1,000 in the Hessian.
TEST(joint_with_effects_of_zero_is_pooled) {
  for (const double interval : {0.0, 0.7}) {
    const Panel panel(interval);
    const Results pooled = panel.integrate({});
    for (const Index loadings : {4, 8}) {
      const Results integrated = panel.integrate(std::vector<double>(loadings, 0));
      for (Index k = 0; k < kPeople; ++k) CHECK_NEAR(integrated.logp[k], pooled.logp[k], 1e-9);
      for (Index k = 0; k < kJointArguments * kRows; ++k) CHECK_NEAR(integrated.d_row[k], pooled.d_row[k], 1e-8);
      for (Index a = 0; a < kParameters; ++a) {
        for (Index b = 0; b < kParameters; ++b) {
          CHECK_NEAR(integrated.hessian[a * (kParameters + loadings) + b], pooled.hessian[a * kParameters + b], 1e-6);
        }
      }
    }
  }
}

// Turning the factors leaves the effects' distribution as it was. Each result is within the tolerance of 1e-9.
TEST(joint_depends_only_on_the_covariance_of_the_effects) {
  const Panel panel(0.7);
  const Results plain = panel.integrate({1, 0, 0, 2, 0.5, 0, 0, 1});
  const Results turned = panel.integrate({0.6, 0.8, -1.6, 1.2, 0.3, 0.4, -0.8, 0.6});
  for (Index k = 0; k < kPeople; ++k) CHECK_NEAR(turned.logp[k], plain.logp[k], 2e-9);
}

TEST(joint_refuses_a_correlation_of_one) { CHECK_THROWS(Panel(0).integrate({}, 1)); }
