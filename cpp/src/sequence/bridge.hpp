// Takes the points out of a sequence. Their density is Gaussian in a, so that given them a = centre + spread b, with b
// standard normal. Given them and a, the other rows are a Gaussian chain again, tied down at the points on either side.
// Standardised, that is a shorter problem of the usual kind, with weaker correlations and none across a point.
#pragma once

#include <memory>

#include "chain.hpp"

namespace hsd::sequence {

class Bridge {
 public:
  explicit Bridge(Index longest);

  // Sets `rest` for a person who is usable, and replaces her chain by that of the rest.
  void condition(const Sequences& data, Index number, Chain& chain);

  // Writes her results, once those of the rest are known.
  void finish(const Sequences& data, const SequenceResults& results, double* d_rho);

  // One person, with a slot for each row. She may have no rows.
  Sequences rest{};
  SequenceResults rest_results{};
  double rest_d_rho = 0;

  // A number and its derivative by rho.
  struct Dual {
    double value = 0, d_rho = 0;
  };

 private:
  struct Row {
    Index before, after;                  // the nearest points, or the row itself where there is none
    Dual back, forth;                     // its correlations with them, or 0
    double index, slope;                  // at b = 0, and by b
    Dual from_before, from_after, scale;  // the weights of the points in its mean, and 1 / sd
    double by_index, by_slope;
  };

  bool is_point(Index t) const { return person_.width[t] == 0; }
  void link(const Chain& chain);
  void weigh_points();
  void standardise(Chain& chain);

  Person person_;
  std::vector<Row> rows_;
  double centre_ = 0, spread_ = 1, log_density_ = 0;  // the last is that of the points alone

  std::int64_t starts_[2] = {};
  double logp_ = 0;
  std::unique_ptr<bool[]> outcome_;
  std::vector<std::int32_t> slot_;
  std::vector<double> index_, loading_, width_, d_index_, d_loading_, d_width_;
};

}  // namespace hsd::sequence
