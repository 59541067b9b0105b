// One row of two equations: what Python cannot reach, which is rough tolerances and an unseen second equation.
#include "../src/joint/row.hpp"
#include "harness.hpp"

using namespace hsd;
using namespace hsd::joint;

// The cells of a table of three by three sum to 1, whether the middle ones are made of slices or of corners.
TEST(the_cells_of_two_equations_sum_to_one) {
  for (const double rho : {0.0, 0.5, -0.9, 0.999}) {
    const Dependence dependence(rho, 1e-13);
    for (const double width : {1e-8, 0.1, 1.0}) {
      const Seen levels[] = {{false, kInfinity}, {true, width}, {true, kInfinity}};
      const double cuts[] = {0, 0, width};
      Vec total{};
      for (int i = 0; i < 3; ++i) {
        for (int j = 0; j < 3; ++j) {
          const RowShape shape{levels[i], levels[j], true};
          total += exp(differentiate(dependence, shape, lane_numbers() - cuts[i], broadcast(-0.7 - cuts[j])).logp);
        }
      }
      for (int lane = 0; lane < kLanes; ++lane) CHECK_NEAR(total[lane], 1, 1e-13);  // the tolerance that was asked
    }
  }
}

TEST(a_rough_row_of_two_equations_is_within_its_tolerance) {
  for (const double rho : {0.1, -0.4, 0.7, -0.9, 0.99, -0.9999}) {
    const Dependence exact(rho, 1e-15);
    for (const double tolerance : {1e-2, 1e-5, 1e-9}) {
      const Dependence rough(rho, tolerance);
      for (const double width : {kInfinity, 0.55}) {
        const RowShape shape{{true, width}, {true, width}, true};
        for (double first = -7; first < 7; first += 0.37) {
          for (double start = -7; start < 7; start += 0.3 * kLanes) {
            const Vec second = start + 0.3 * lane_numbers();
            const Vec logp = log_probability(exact, shape, broadcast(first), second);
            const Vec error = log_probability(rough, shape, broadcast(first), second) - logp;
            CHECK(!any(~(abs(error) <= tolerance + 1e-15 * abs(logp))));  // the second term is the log's rounding
          }
        }
      }
    }
  }
}

// The second equation's two outcomes sum to the row without it, which reads neither its index nor rho.
TEST(an_unseen_second_equation_leaves_the_first) {
  const Dependence dependence(0.6, 1e-13);
  const Dependence undefined(NAN, 1e-13);
  const Vec index = broadcast(-0.4);
  for (const Seen first : {Seen{false, 0}, Seen{true, kInfinity}, Seen{true, 0.7}, Seen{true, 0}}) {
    const RowDerivatives alone = differentiate(undefined, RowShape{first, {}, false}, index, broadcast(NAN));
    const RowDerivatives low = differentiate(dependence, RowShape{first, {false, 0}, true}, index, index);
    const RowDerivatives high = differentiate(dependence, RowShape{first, {true, kInfinity}, true}, index, index);
    const double low_share = std::exp(low.logp[0] - alone.logp[0]);
    const double high_share = std::exp(high.logp[0] - alone.logp[0]);
    constexpr double kAllowed = 1e-12;  // the tolerance, times terms of up to 10
    CHECK_NEAR(low_share + high_share, 1, kAllowed);
    for (int a = 0; a < kWithWidths; ++a) {
      CHECK_NEAR(low_share * low.score[a][0] + high_share * high.score[a][0], alone.score[a][0], kAllowed);
      for (int b = 0; b <= a; ++b) {
        const auto second = [&](const RowDerivatives& row) {
          return (row.curvature[pair_of(a, b)] + row.score[a] * row.score[b])[0];
        };
        CHECK_NEAR(low_share * second(low) + high_share * second(high), second(alone), kAllowed);
      }
    }
  }
}
