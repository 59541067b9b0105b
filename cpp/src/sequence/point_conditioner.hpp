// Takes the points out of a sequence with AR(1) errors, by conditioning on them.
//
// The points' density is Gaussian in the effect a, so that given them a = centre + spread b, with b standard normal.
// Given them and a, the other rows are a Gaussian chain again, tied down at the points on either side. Standardised,
// that is a shorter problem of the usual kind, with weaker correlations and none across a point.
#pragma once

#include <memory>

#include "chain.hpp"

namespace hsd::sequence {

// A number and its derivative by rho.
struct Dual {
  double value = 0;
  double d_rho = 0;
};

// Splits a person's probability into the density of her points and the probability of the rest of her rows given
// those. Call `condition`, then write the results of `rest` into `rest_results` and `rest_d_rho`, then call `finish`.
class PointConditioner {
 public:
  explicit PointConditioner(Index longest);

  // Sets `rest` for a person whose indices are usable, and replaces her `chain` by that of the rest.
  void condition(const Sequences& data, Index number, Chain& chain);

  // Writes the log probability of all the person's rows, and its derivatives. `d_rho` is by person.
  void finish(const Sequences& data, const SequenceResults& results, double* d_rho);

  Sequences rest{};  // one person, who may have no rows, with a slot for each row and the effect b
  SequenceResults rest_results{};
  double rest_d_rho = 0;

 private:
  // One of the person's rows, whether it is a point or not.
  struct Row {
    Index point_before;  // the nearest earlier point, or the row itself if there is none
    Index point_after;   // the nearest later point, likewise
    Dual r_before;       // the row's correlation with the point before, or 0 if there is none
    Dual r_after;        // likewise
    double index;        // the row's mean is index + loading b; before the points are weighed, index + loading a
    double loading;

    // For a row that is no point: given the points, its error has the mean weight_before u_before + weight_after
    // u_after, and the standard deviation 1 / scale.
    Dual weight_before;
    Dual weight_after;
    Dual scale;

    double d_index;  // the derivatives of the whole log probability by `index` and `loading`
    double d_loading;
  };

  // Derivatives of the log probability by the two coefficients of some mean, index + loading b.
  struct MeanGradient {
    double d_index;
    double d_loading;
  };

  void find_neighbouring_points(const Chain& chain);
  void weigh_points();
  void standardise_rest(Chain& chain);
  Dual correlation_given_points(Index t, const Step& step) const;
  MeanGradient differentiate_point(Index t, double mean_b, double mean_bb);
  MeanGradient differentiate_rest_row(Index t, Index k);
  void pass_to_point(Index point, Dual weight, const MeanGradient& gradient);

  Person person_;
  std::vector<Row> rows_;
  double centre_ = 0;       // the mean of the effect given the points
  double spread_ = 1;       // its standard deviation given them
  double log_density_ = 0;  // of the points alone
  double d_rho_ = 0;        // of the whole log probability

  // What `rest` and `rest_results` point to.
  std::int64_t rest_starts_[2] = {};
  std::unique_ptr<bool[]> rest_outcome_;
  std::vector<std::int32_t> rest_slot_;
  std::vector<double> rest_index_;
  std::vector<double> rest_loading_;
  std::vector<double> rest_width_;
  double rest_logp_ = 0;
  std::vector<double> rest_d_index_;
  std::vector<double> rest_d_loading_;
  std::vector<double> rest_d_width_;
};

}  // namespace hsd::sequence
