#include "bridge.hpp"

#include <numeric>

namespace hsd::sequence {
namespace {

using Dual = Bridge::Dual;

Dual operator*(Dual x, Dual y) { return {x.value * y.value, x.d_rho * y.value + x.value * y.d_rho}; }
Dual operator/(Dual x, Dual y) { return {x.value / y.value, (x.d_rho - x.value / y.value * y.d_rho) / y.value}; }

Dual root(Dual x) {
  const double value = std::sqrt(x.value);
  return {value, x.d_rho / (2 * value)};
}

// The variance that a correlation leaves.
Dual unexplained(Dual r) { return {(1 - r.value) * (1 + r.value), -2 * r.value * r.d_rho}; }

Dual correlation(const Step& step) { return {step.r, step.d_r}; }

}  // namespace

Bridge::Bridge(Index longest)
    : person_(longest),
      rows_(longest),
      outcome_(new bool[longest]),
      slot_(longest),
      index_(longest),
      loading_(longest),
      width_(longest),
      d_index_(longest),
      d_loading_(longest),
      d_width_(longest) {
  std::iota(slot_.begin(), slot_.end(), 0);
  rest = {{starts_, 1}, 0, index_.data(), outcome_.get(), slot_.data(), loading_.data(), 0, width_.data()};
  rest_results = {&logp_, d_index_.data(), d_loading_.data(), d_width_.data()};
}

void Bridge::condition(const Sequences& data, Index number, Chain& chain) {
  person_.read(data, number);
  link(chain);
  weigh_points();
  standardise(chain);
  logp_ = rest_d_rho = 0;
}

void Bridge::link(const Chain& chain) {
  Index point = -1;
  Dual r;
  for (Index t = 0; t < person_.size; ++t) {
    Row& row = rows_[t];
    row.index = person_.sign[t] * person_.level[t], row.slope = person_.sign[t] * person_.slope[t];
    row.before = point < 0 ? t : point, row.back = r = r * correlation(chain.steps[t]);
    if (is_point(t)) point = t, r = {1, 0};
  }
  point = -1, r = {};
  for (Index t = person_.size - 1; t >= 0; --t) {
    rows_[t].after = point < 0 ? t : point, rows_[t].forth = r = r * correlation(chain.steps[t + 1]);
    if (is_point(t)) point = t, r = {1, 0};
  }
}

// The density is evaluated at the centre, where no large terms cancel.
void Bridge::weigh_points() {
  double precision = 1, pull = 0;
  for (Index t = 0; t < person_.size; ++t) {
    if (!is_point(t)) continue;
    const Row &row = rows_[t], &before = rows_[row.before];
    const double slope = row.slope - row.back.value * before.slope, weight = slope / unexplained(row.back).value;
    precision += weight * slope, pull -= weight * (row.index - row.back.value * before.index);
  }
  centre_ = pull / precision, spread_ = 1 / std::sqrt(precision);
  log_density_ = std::log(spread_) - centre_ * centre_ / 2;
  for (Index t = 0; t < person_.size; ++t) {
    Row& row = rows_[t];
    row.index += row.slope * centre_, row.slope *= spread_, row.by_index = row.by_slope = 0;
    if (!is_point(t)) continue;
    const double innovation = row.index - row.back.value * rows_[row.before].index;
    const double variance = unexplained(row.back).value;
    log_density_ -= (innovation * innovation / variance + std::log(variance)) / 2 + kLogSqrt2Pi;
  }
}

// With correlations A and B to the points, a row has the variance (1 - A^2) (1 - B^2) / (1 - A^2 B^2), and its
// covariance with the row before is that with the earlier row's A in the first factor, times r.
void Bridge::standardise(Chain& chain) {
  Index count = 0;
  for (Index t = 0; t < person_.size; ++t) {
    if (is_point(t)) continue;
    Row& row = rows_[t];
    const Row &before = rows_[row.before], &after = rows_[row.after];
    const Dual back = unexplained(row.back), forth = unexplained(row.forth), both = unexplained(row.back * row.forth);
    row.from_before = row.back * forth / both, row.from_after = row.forth * back / both;
    row.scale = root(both / (back * forth));
    const double alpha = row.from_before.value, beta = row.from_after.value, scale = row.scale.value;
    index_[count] = scale * (row.index - alpha * before.index - beta * after.index);
    loading_[count] = scale * (row.slope - alpha * before.slope - beta * after.slope);
    width_[count] = scale * person_.width[t], outcome_[count] = person_.sign[t] > 0;
    Dual r;
    if (t > 0 && !is_point(t - 1)) {
      const Row& last = rows_[t - 1];
      r = correlation(chain.steps[t]) * root(unexplained(last.back) * forth / (back * unexplained(last.forth)));
    }
    const double variance = unexplained(r).value;
    chain.steps[count++] = {0, r.value, std::sqrt(variance), 1 / variance, r.d_rho};
  }
  starts_[1] = rest.rows = rest.slots = count;
  chain.adopt(count);
}

// Each derivative is the posterior mean of that at a fixed a. The moments of b come from integrating by parts.
void Bridge::finish(const Sequences& data, const SequenceResults& results, double* d_rho) {
  person_.clear(data, results, log_density_ + logp_, std::isnan(logp_) ? NAN : 0);
  double mean = 0, square = 1, by_rho = rest_d_rho;
  for (Index k = 0; k < rest.rows; ++k) mean += loading_[k] * d_index_[k], square += loading_[k] * d_loading_[k];
  for (Index t = 0, k = 0; t < person_.size; ++t) {
    Row& row = rows_[t];
    double by_index, by_slope;
    const auto pass_to = [&](Row& point, Dual weight) {
      point.by_index -= weight.value * by_index, point.by_slope -= weight.value * by_slope;
      by_rho -= weight.d_rho * (point.index * by_index + point.slope * by_slope);
    };
    if (is_point(t)) {
      Row& before = rows_[row.before];
      const double r = row.back.value, precision = 1 / unexplained(row.back).value;
      const double index = row.index - r * before.index, slope = row.slope - r * before.slope;
      by_index = -precision * (index + slope * mean), by_slope = -precision * (index * mean + slope * square);
      by_rho += row.back.d_rho * r * precision * (1 + index * by_index + slope * by_slope);
      pass_to(before, row.back);
    } else {
      const double scale = row.scale.value, stretch = width_[k] < kInfinity ? width_[k] * d_width_[k] : 0;
      by_index = scale * d_index_[k], by_slope = scale * d_loading_[k];
      by_rho += row.scale.d_rho / scale * (index_[k] * d_index_[k] + loading_[k] * d_loading_[k] + stretch);
      pass_to(rows_[row.before], row.from_before), pass_to(rows_[row.after], row.from_after);
      if (results.d_width != nullptr) results.d_width[person_.top + t] = scale * d_width_[k];
      ++k;
    }
    row.by_index += by_index, row.by_slope += by_slope;
  }
  d_rho[person_.number] = by_rho;
  for (Index t = 0; t < person_.size; ++t) {
    const Row& row = rows_[t];
    results.d_index[person_.top + t] = row.by_index;
    results.d_loading[person_.number * data.slots + person_.slot[t]] += centre_ * row.by_index + spread_ * row.by_slope;
  }
}

}  // namespace hsd::sequence
