#include "point_conditioner.hpp"

#include <numeric>

namespace hsd::sequence {
namespace {

Dual operator*(Dual x, Dual y) { return {x.value * y.value, x.d_rho * y.value + x.value * y.d_rho}; }

Dual operator/(Dual x, Dual y) {
  const double quotient = x.value / y.value;
  return {quotient, (x.d_rho - quotient * y.d_rho) / y.value};
}

Dual square_root(Dual x) {
  const double root = std::sqrt(x.value);
  return {root, x.d_rho / (2 * root)};
}

// 1 - r^2, the variance that a correlation of r leaves unexplained.
Dual unexplained(Dual r) { return {(1 - r.value) * (1 + r.value), -2 * r.value * r.d_rho}; }

Dual correlation(const Step& step) { return {step.r, step.d_r}; }

}  // namespace

PointConditioner::PointConditioner(Index longest)
    : person_(longest),
      rows_(longest),
      rest_outcome_(new bool[longest]),
      rest_slot_(longest),
      rest_index_(longest),
      rest_loading_(longest),
      rest_width_(longest),
      rest_d_index_(longest),
      rest_d_loading_(longest),
      rest_d_width_(longest) {
  std::iota(rest_slot_.begin(), rest_slot_.end(), 0);
  rest.people = {rest_starts_, 1};
  rest.index = rest_index_.data();
  rest.outcome = rest_outcome_.get();
  rest.slot = rest_slot_.data();
  rest.loading = rest_loading_.data();
  rest.width = rest_width_.data();
  rest_results = {&rest_logp_, rest_d_index_.data(), rest_d_loading_.data(), rest_d_width_.data()};
}

void PointConditioner::condition(const Sequences& data, Index number, Chain& chain) {
  person_.read(data, number);
  for (Index t = 0; t < person_.size; ++t) {
    rows_[t].index = person_.sign[t] * person_.level[t];
    rows_[t].loading = person_.sign[t] * person_.slope[t];
  }
  find_neighbouring_points(chain);
  weigh_points();
  standardise_rest(chain);
  // These are the results of a rest without rows.
  rest_logp_ = 0;
  rest_d_rho = 0;
}

// Sets each row's nearest points, and its correlations with them, which are the products of the steps between.
void PointConditioner::find_neighbouring_points(const Chain& chain) {
  constexpr Index kNone = -1;
  Index point = kNone;
  Dual r;
  for (Index t = 0; t < person_.size; ++t) {
    r = r * correlation(chain.steps[t]);
    rows_[t].point_before = point == kNone ? t : point;
    rows_[t].r_before = r;
    if (person_.is_point(t)) {
      point = t;
      r = {1, 0};
    }
  }

  point = kNone;
  r = {};
  for (Index t = person_.size - 1; t >= 0; --t) {
    r = r * correlation(chain.steps[t + 1]);
    rows_[t].point_after = point == kNone ? t : point;
    rows_[t].r_after = r;
    if (person_.is_point(t)) {
      point = t;
      r = {1, 0};
    }
  }
}

// Finds the effect's distribution given the points, restates all rows in b, and sets the points' log density.
//
// At a point the error is minus the row's mean. Less r times the error at the point before, it is an independent normal
// of variance 1 - r^2, so the effect follows by weighted regression. The density is evaluated at the centre, where no
// large terms cancel.
void PointConditioner::weigh_points() {
  double precision = 1;
  double precision_times_mean = 0;
  for (Index t = 0; t < person_.size; ++t) {
    if (!person_.is_point(t)) continue;
    const Row& row = rows_[t];
    const Row& before = rows_[row.point_before];
    const double index = row.index - row.r_before.value * before.index;
    const double loading = row.loading - row.r_before.value * before.loading;
    const double weight = loading / unexplained(row.r_before).value;
    precision += weight * loading;
    precision_times_mean -= weight * index;
  }
  centre_ = precision_times_mean / precision;
  spread_ = 1 / std::sqrt(precision);

  log_density_ = std::log(spread_) - centre_ * centre_ / 2;
  for (Index t = 0; t < person_.size; ++t) {
    Row& row = rows_[t];
    row.index += row.loading * centre_;
    row.loading *= spread_;
    row.d_index = 0;
    row.d_loading = 0;
    if (!person_.is_point(t)) continue;
    const double innovation = row.index - row.r_before.value * rows_[row.point_before].index;
    const double variance = unexplained(row.r_before).value;
    log_density_ -= (innovation * innovation / variance + std::log(variance)) / 2 + kLogSqrt2Pi;
  }
}

// Fills in `rest`, and overwrites the chain's steps with its. With correlations A and B to the points before and after
// it, a row's error given them has
//
//   mean      (A (1 - B^2) u_before + B (1 - A^2) u_after) / (1 - A^2 B^2),
//   variance  (1 - A^2) (1 - B^2) / (1 - A^2 B^2).
void PointConditioner::standardise_rest(Chain& chain) {
  Index count = 0;
  for (Index t = 0; t < person_.size; ++t) {
    if (person_.is_point(t)) continue;
    Row& row = rows_[t];
    const Dual left_by_before = unexplained(row.r_before);
    const Dual left_by_after = unexplained(row.r_after);
    const Dual left_between = unexplained(row.r_before * row.r_after);
    row.weight_before = row.r_before * left_by_after / left_between;
    row.weight_after = row.r_after * left_by_before / left_between;
    row.scale = square_root(left_between / (left_by_before * left_by_after));

    const Row& before = rows_[row.point_before];
    const Row& after = rows_[row.point_after];
    const double on_before = row.weight_before.value;
    const double on_after = row.weight_after.value;
    const double scale = row.scale.value;
    rest_index_[count] = scale * (row.index - on_before * before.index - on_after * after.index);
    rest_loading_[count] = scale * (row.loading - on_before * before.loading - on_after * after.loading);
    rest_width_[count] = scale * person_.width[t];
    rest_outcome_[count] = person_.sign[t] > 0;

    // As count <= t, the steps that are still to be read have not been overwritten.
    const Dual r = correlation_given_points(t, chain.steps[t]);
    chain.steps[count] = Step::with_correlation(r.value, r.d_rho);
    ++count;
  }
  rest_starts_[1] = count;
  rest.rows = count;
  rest.slots = count;
  chain.adopt_steps(count);
}

// The correlation of the errors of rows t - 1 and t given the points, where `step` leads from one to the other. It is 0
// if the earlier is a point. With A and B as in standardise_rest, and A' and B' those of the earlier row, it is
//
//   r sqrt((1 - A'^2) (1 - B^2) / ((1 - A^2) (1 - B'^2))).
Dual PointConditioner::correlation_given_points(Index t, const Step& step) const {
  if (t == 0 || person_.is_point(t - 1)) return {};
  const Row& row = rows_[t];
  const Row& earlier = rows_[t - 1];
  const Dual numerator = unexplained(earlier.r_before) * unexplained(row.r_after);
  const Dual denominator = unexplained(row.r_before) * unexplained(earlier.r_after);
  return correlation(step) * square_root(numerator / denominator);
}

// Each derivative is the posterior mean of the derivative at a fixed effect.
void PointConditioner::finish(const Sequences& data, const SequenceResults& results, double* d_rho) {
  // Integration by parts gives the posterior moments of b from the derivatives of the rest.
  double mean_b = 0;
  double mean_bb = 1;
  for (Index k = 0; k < rest.rows; ++k) {
    mean_b += rest_loading_[k] * rest_d_index_[k];
    mean_bb += rest_loading_[k] * rest_d_loading_[k];
  }

  person_.reset_results(data, results, log_density_ + rest_logp_, std::isnan(rest_logp_) ? NAN : 0);
  d_rho_ = rest_d_rho;
  Index k = 0;  // row t's place in the rest
  for (Index t = 0; t < person_.size; ++t) {
    Row& row = rows_[t];
    MeanGradient gradient;
    if (person_.is_point(t)) {
      gradient = differentiate_point(t, mean_b, mean_bb);
    } else {
      gradient = differentiate_rest_row(t, k);
      if (results.d_width != nullptr) results.d_width[person_.first_row + t] = row.scale.value * rest_d_width_[k];
      ++k;
    }
    row.d_index += gradient.d_index;
    row.d_loading += gradient.d_loading;
  }

  d_rho[person_.number] = d_rho_;
  double* const d_loading = results.d_loading + person_.number * data.slots;
  for (Index t = 0; t < person_.size; ++t) {
    const Row& row = rows_[t];
    results.d_index[person_.first_row + t] = row.d_index;
    d_loading[person_.slot[t]] += centre_ * row.d_index + spread_ * row.d_loading;  // as a = centre + spread b
  }
}

// Differentiates the log density of point t given the point before, -(z^2 / (1 - r^2) + log(1 - r^2)) / 2, where
// z = index + loading b is its innovation. Returns the derivatives by the row's own mean, and adds those by rho and by
// the earlier point's mean. The last arguments are the posterior means of b and b^2.
PointConditioner::MeanGradient PointConditioner::differentiate_point(Index t, double mean_b, double mean_bb) {
  const Row& row = rows_[t];
  const Row& before = rows_[row.point_before];
  const double r = row.r_before.value;
  const double precision = 1 / unexplained(row.r_before).value;
  const double index = row.index - r * before.index;
  const double loading = row.loading - r * before.loading;
  const double mean_z = index + loading * mean_b;
  const double mean_bz = index * mean_b + loading * mean_bb;
  const MeanGradient gradient{-precision * mean_z, -precision * mean_bz};
  d_rho_ += row.r_before.d_rho * r * precision * (1 + index * gradient.d_index + loading * gradient.d_loading);
  pass_to_point(row.point_before, row.r_before, gradient);
  return gradient;
}

// Applies the chain rule to the standardisation of row t, which is row k of the rest. Returns the derivatives by the
// row's own mean, and adds those by rho and by the means of its two points.
PointConditioner::MeanGradient PointConditioner::differentiate_rest_row(Index t, Index k) {
  const Row& row = rows_[t];
  const double scale = row.scale.value;
  const MeanGradient gradient{scale * rest_d_index_[k], scale * rest_d_loading_[k]};
  const double by_log_width = rest_width_[k] < kInfinity ? rest_width_[k] * rest_d_width_[k] : 0;
  const double by_log_scale = rest_index_[k] * rest_d_index_[k] + rest_loading_[k] * rest_d_loading_[k] + by_log_width;
  d_rho_ += row.scale.d_rho / scale * by_log_scale;
  pass_to_point(row.point_before, row.weight_before, gradient);
  pass_to_point(row.point_after, row.weight_after, gradient);
  return gradient;
}

// A row's mean given the points is its own less `weight` times that of a point. Given the derivatives by the first,
// this adds those by the point's mean and, through the weight, by rho.
void PointConditioner::pass_to_point(Index point, Dual weight, const MeanGradient& gradient) {
  Row& row = rows_[point];
  row.d_index -= weight.value * gradient.d_index;
  row.d_loading -= weight.value * gradient.d_loading;
  d_rho_ -= weight.d_rho * (row.index * gradient.d_index + row.loading * gradient.d_loading);
}

}  // namespace hsd::sequence
