#include "separation.hpp"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <numeric>

#include "../normal_interval.hpp"

namespace hsd::orthant {
namespace {

using Matrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using Vector = Eigen::ArrayXd;

// Above this log probability a tilt gains nothing, and it makes the integrand less smooth.
constexpr double kTiltBelow = -2;

// Truncated further out than this, a normal has the variance 1 / mean^2, and the exact formula would cancel.
constexpr double kFarOut = 100;

// Rounding leaves a pivot of a singular correlation matrix at about this, or below.
double least_pivot(int size) { return size * 0x1p-51; }

// Solves L L' x = b for a lower triangle L. `x` holds b on entry.
void solve(const Square& factor, int size, double* x) {
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j < i; ++j) x[i] -= factor(i, j) * x[j];
    x[i] /= factor(i, i);
  }
  for (int i = size - 1; i >= 0; --i) {
    x[i] /= factor(i, i);
    for (int j = 0; j < i; ++j) x[j] -= factor(i, j) * x[i];
  }
}

// The slopes in the limits of the log probabilities of the intervals (limit - width, limit). For half-lines they are
// Mills ratios.
Vector mills_ratios(const Vector& limit, const Vector& width) {
  Vector slopes(limit.size());
  for (Eigen::Index k = 0; k < limit.size(); k += kLanes) {
    const Eigen::Index remaining = limit.size() - k;
    store(slopes.data() + k, mills_ratio(load(limit.data() + k, remaining)), remaining);
  }
  for (Eigen::Index k = 0; k < limit.size(); ++k) {
    if (width[k] < kInfinity) slopes[k] = log_interval(broadcast(limit[k]), width[k]).slope[0];
  }
  return slopes;
}

// One less the variance of a standard normal that is truncated to (limit - width, limit).
double lost_variance(double limit, double width) {
  const LogInterval interval = log_interval(broadcast(limit), width);
  const double slope = interval.slope[0];
  if (std::abs(slope) > kFarOut) return 1 - 1 / (slope * slope);
  return std::clamp(slope * slope + lost_square(interval, broadcast(limit), width)[0], 0.0, 1.0);
}

// The roots d of one less the variance of each truncated normal, so that the slope of mills_ratios is -d^2.
Vector roots_of_lost_variances(const Vector& limit, const Vector& width, const Vector& mills) {
  const auto asymptote = 1 - 1 / (limit * limit);
  Vector roots = (limit < -kFarOut).select(asymptote, mills * (mills + limit)).sqrt();
  for (Eigen::Index i = 0; i < limit.size(); ++i) {
    if (width[i] < kInfinity) roots[i] = std::sqrt(lost_variance(limit[i], width[i]));
  }
  return roots;
}

// Where a step towards `to` ends, if it may not rush at 0: it goes at most a little past a quarter of `from`.
double restrained(double from, double to) {
  constexpr double kShrink = 4;
  constexpr double kAllowance = 2;  // lets a point that is near 0 cross it
  return from > 0 ? std::max(to, from / kShrink - kAllowance) : std::min(to, from / kShrink + kAllowance);
}

// Where Newton's step takes a truncation point.
//
// A Mills ratio bends at 0 from a line to nothing, so full steps across that can cycle, and a line search crawls when
// the matrix is nearly singular. Letting no point rush at the bend avoids both. An interval has a second bend.
double restrained_point(double from, double to, double width) {
  const double past_first_bend = restrained(from, to);
  if (!(width < kInfinity)) return past_first_bend;
  return width + restrained(from - width, past_first_bend - width);
}

// A problem in its order of integration, with each variable divided by its deviation given the earlier ones.
struct OrderedProblem {
  Matrix unit_factor;     // the Cholesky factor, with its rows scaled to a unit diagonal
  Vector limit;           // scaled alike
  Vector width;           // scaled alike
  Vector point;           // each truncation point, with the earlier variables at their truncated means
  double rough_logp = 0;  // the log probability of keeping those points
};

// Botev's (2017) minimax tilt, the saddle point of the log weight. Write U for the unit factor, b for the limits, e for
// the truncation points after tilting and m for their Mills ratios. The saddle point has
//
//   e = b + C m  with the coupling C = U U' - I,  and  tilt = (I - U') m.
//
// So Newton's method needs one equation per variable. With the slope of m written -D^2, and the residual
// r = e - b - C m, its step solves (I + D C D) y = D r and adds C D y - r to e.
Vector minimax_tilt(const OrderedProblem& problem) {
  // Any tilt gives an unbiased estimate, so a rough one will do.
  constexpr int kMostIterations = 100;
  constexpr double kSmallMisfit = 1e-5;  // the sum of the squared residuals

  const int size = static_cast<int>(problem.limit.size());
  const Matrix& unit = problem.unit_factor;
  Matrix coupling = unit.lazyProduct(unit.transpose());
  coupling.diagonal().array() -= 1;
  const auto coupled = [&](const Vector& x) -> Vector { return coupling.lazyProduct(x.matrix()); };

  Vector point = problem.point;
  Vector mills = mills_ratios(point, problem.width);
  Vector residual = point - problem.limit - coupled(mills);
  Vector best_mills = mills;
  double least_misfit = residual.square().sum();
  Square system;
  Square factor;
  system.zero(size);
  for (int iteration = 0; iteration < kMostIterations && least_misfit > kSmallMisfit; ++iteration) {
    const Vector d = roots_of_lost_variances(point, problem.width, mills);
    for (int i = 0; i < size; ++i) {
      for (int j = 0; j <= i; ++j) system(i, j) = d[i] * coupling(i, j) * d[j] + (i == j ? 1 : 0);
    }
    if (!factorise(system, size, factor)) break;
    Vector y = d * residual;
    solve(factor, size, y.data());
    const Vector newton_point = point + coupled(d * y) - residual;
    for (int i = 0; i < size; ++i) point[i] = restrained_point(point[i], newton_point[i], problem.width[i]);

    mills = mills_ratios(point, problem.width);
    residual = point - problem.limit - coupled(mills);
    const double misfit = residual.square().sum();
    if (misfit < least_misfit) {
      least_misfit = misfit;
      best_mills = mills;
    }
  }
  return best_mills - unit.transpose().lazyProduct(best_mills.matrix()).array();
}

// Orders a problem's variables by a pivoted Cholesky factorisation. Each step takes the variable that is least likely
// to keep its limits, with those chosen before held at their truncated means.
class Ordering {
 public:
  // Writes the variables' order to `order`.
  Ordering(const Standard& problem, std::vector<int>& order)
      : problem_(problem),
        size_(problem.size()),
        is_rectangle_(problem.is_rectangle()),
        order_(order),
        variance_(Vector::Ones(size_)),
        room_(Vector::Map(problem.limit.data(), size_)),
        ordered_{Matrix::Zero(size_, size_), Vector(size_), Vector(size_), Vector(size_)} {
    order_.resize(size_);
    std::iota(order_.begin(), order_.end(), 0);
  }

  // Gives every variable its place. False if the correlations are singular.
  bool run() {
    for (int t = 0; t < size_; ++t) {
      if (!bring_up_least_likely(t)) return false;
      condition_on(t);
    }
    return true;
  }

  const OrderedProblem& ordered() const { return ordered_; }

 private:
  // A number that rises with the probability that the variable in place i keeps its limits.
  double rank(int i) const {
    if (!is_rectangle_) return ordered_.point[i];
    const double width = problem_.width[order_[i]] / std::sqrt(variance_[i]);
    return log_interval(broadcast(ordered_.point[i]), width).value[0];
  }

  // Swaps into place t the least likely of the variables from there on. False if one of them has no variance left.
  bool bring_up_least_likely(int t) {
    int best = t;
    double lowest_rank = 0;
    for (int i = t; i < size_; ++i) {
      if (!(variance_[i] > least_pivot(size_))) return false;
      ordered_.point[i] = room_[i] / std::sqrt(variance_[i]);
      const double rank_here = rank(i);
      if (i == t || rank_here < lowest_rank) {
        best = i;
        lowest_rank = rank_here;
      }
    }
    std::swap(order_[t], order_[best]);
    std::swap(variance_[t], variance_[best]);
    std::swap(room_[t], room_[best]);
    std::swap(ordered_.point[t], ordered_.point[best]);
    ordered_.unit_factor.row(t).swap(ordered_.unit_factor.row(best));
    return true;
  }

  // Fills column t of the factor, holds the variable in place t at its truncated mean, and scales its row.
  void condition_on(int t) {
    Matrix& factor = ordered_.unit_factor;
    const double deviation = std::sqrt(variance_[t]);
    ordered_.limit[t] = problem_.limit[order_[t]] / deviation;
    ordered_.width[t] = problem_.width[order_[t]] / deviation;
    const LogInterval interval = log_interval(broadcast(ordered_.point[t]), ordered_.width[t]);
    ordered_.rough_logp += interval.value[0];
    for (int i = t + 1; i < size_; ++i) {
      const double explained = factor.row(i).head(t).dot(factor.row(t).head(t));
      factor(i, t) = (problem_.corr(order_[i], order_[t]) - explained) / deviation;
      variance_[i] -= factor(i, t) * factor(i, t);
      room_[i] += factor(i, t) * interval.slope[0];
    }
    factor.row(t) /= deviation;
    factor(t, t) = 1;
  }

  const Standard& problem_;
  const int size_;
  const bool is_rectangle_;
  std::vector<int>& order_;
  Vector variance_;  // by place, given the variables chosen so far
  Vector room_;      // by place, the limit less the mean given those variables
  OrderedProblem ordered_;
};

}  // namespace

bool factorise(const Square& corr, int size, Square& factor) {
  factor.zero(size);
  // The covariance of variables i and j, given those before j.
  const auto unexplained = [&](int i, int j) {
    double rest = corr(i, j);
    for (int k = 0; k < j; ++k) rest -= factor(i, k) * factor(j, k);
    return rest;
  };
  for (int j = 0; j < size; ++j) {
    const double pivot = unexplained(j, j);
    if (!(pivot > least_pivot(size))) return false;
    factor(j, j) = std::sqrt(pivot);
    for (int i = j + 1; i < size; ++i) factor(i, j) = unexplained(i, j) / factor(j, j);
  }
  return true;
}

bool choose_strategy(const Standard& problem, Strategy& strategy) {
  strategy.tilt.assign(problem.size(), 0.0);
  Ordering ordering(problem, strategy.order);
  if (!ordering.run()) return false;
  if (ordering.ordered().rough_logp < kTiltBelow) {
    Vector::Map(strategy.tilt.data(), problem.size()) = minimax_tilt(ordering.ordered());
  }
  return true;
}

// This is factorise() run backwards.
void pull_back(const Square& factor, int size, Square& derivatives) {
  // Passes the derivative in the unexplained covariance of i and j on to the earlier columns of the factor.
  const auto pass_to_earlier_columns = [&](int i, int j, double by_covariance) {
    for (int k = 0; k < j; ++k) {
      derivatives(i, k) -= by_covariance * factor(j, k);
      derivatives(j, k) -= by_covariance * factor(i, k);
    }
  };
  for (int j = size - 1; j >= 0; --j) {
    for (int i = size - 1; i > j; --i) {
      const double by_covariance = derivatives(i, j) / factor(j, j);
      derivatives(j, j) -= by_covariance * factor(i, j);
      pass_to_earlier_columns(i, j, by_covariance);
      derivatives.set_pair(i, j, by_covariance / 2);
    }
    derivatives(j, j) /= 2 * factor(j, j);
    pass_to_earlier_columns(j, j, derivatives(j, j));
  }
}

}  // namespace hsd::orthant
