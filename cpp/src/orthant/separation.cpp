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

// Rounding leaves a pivot of a singular correlation matrix at about this, or below.
double least_pivot(int size) { return size * 0x1p-51; }

// Solves L L' x = b in place.
void solve(const Square& factor, int size, double* x) {
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j < i; ++j) x[i] -= factor(i, j) * x[j];
    x[i] /= factor(i, i);
  }
  for (int i = size; i-- > 0;) {
    x[i] /= factor(i, i);
    for (int j = 0; j < i; ++j) x[j] -= factor(i, j) * x[i];
  }
}

// The slopes of the log probabilities of intervals, which for half-lines are Mills ratios.
Vector mills_ratios(const Vector& x, const Vector& width) {
  Vector result(x.size());
  for (Eigen::Index k = 0; k < x.size(); k += kLanes) {
    store(result.data() + k, mills_ratio(load(x.data() + k, x.size() - k)), x.size() - k);
  }
  for (Eigen::Index k = 0; k < x.size(); ++k) {
    if (width[k] < kInfinity) result[k] = log_interval(broadcast(x[k]), width[k]).slope[0];
  }
  return result;
}

// One less the variance of a truncated normal. Far out the terms cancel, and next to no variance is left.
double lost_variance(double limit, double width) {
  const LogInterval interval = log_interval(broadcast(limit), width);
  const double slope = interval.slope[0];
  if (std::abs(slope) > 100) return 1 - 1 / (slope * slope);
  return std::clamp(slope * slope + lost_square(interval, broadcast(limit), width)[0], 0.0, 1.0);
}

// Shortens a step that would rush at 0.
double restrained(double from, double to) { return from > 0 ? std::max(to, from / 4 - 2) : std::min(to, from / 4 + 2); }

// Botev's (2017) minimax tilt, the saddle point of the log weight. Write U for the factor with its rows scaled to a
// unit diagonal, b for the limits scaled alike, e for the truncation points after tilting and m for their Mills ratios.
// The saddle point has e = b + (U U' - I) m and tilt = (I - U') m: Newton's method needs one equation per variable.
Vector minimax_tilt(const Matrix& unit, const Vector& b, const Vector& width, Vector e) {
  const int size = static_cast<int>(b.size());
  Matrix coupling = unit.lazyProduct(unit.transpose());
  coupling.diagonal().array() -= 1;
  const auto coupled = [&](const Vector& x) -> Vector { return coupling.lazyProduct(x.matrix()); };
  Vector m = mills_ratios(e, width), best = m, residual = e - b - coupled(m);
  Square system, factor;
  system.zero(size);
  // Any tilt gives an unbiased estimate, so a rough one will do.
  double least = residual.square().sum();
  for (int iteration = 0; iteration < 100 && least > 1e-5; ++iteration) {
    // The slope of m is -d^2. Far to the left, m + e cancels and the asymptote takes over.
    Vector d = (e < -100).select(1 - 1 / (e * e), m * (m + e)).sqrt();
    for (int i = 0; i < size; ++i) {
      if (width[i] < kInfinity) d[i] = std::sqrt(lost_variance(e[i], width[i]));
      for (int j = 0; j <= i; ++j) system(i, j) = d[i] * coupling(i, j) * d[j] + (i == j);
    }
    if (!factorise(system, size, factor)) break;
    Vector scaled = d * residual;
    solve(factor, size, scaled.data());
    // m bends at 0 from a line to nothing, so full steps across it can cycle, and a line search crawls when the
    // matrix is nearly singular. Letting no point rush at the bend avoids both. An interval has a second bend.
    const Vector next = e + coupled(d * scaled) - residual;
    for (int i = 0; i < size; ++i) {
      const double to = restrained(e[i], next[i]);
      e[i] = width[i] < kInfinity ? width[i] + restrained(e[i] - width[i], to - width[i]) : to;
    }
    m = mills_ratios(e, width), residual = e - b - coupled(m);
    if (residual.square().sum() < least) least = residual.square().sum(), best = m;
  }
  return best - unit.transpose().lazyProduct(best.matrix()).array();
}

}  // namespace

bool factorise(const Square& corr, int size, Square& factor) {
  factor.zero(size);
  for (int j = 0; j < size; ++j) {
    for (int i = j; i < size; ++i) {
      double rest = corr(i, j);
      for (int k = 0; k < j; ++k) rest -= factor(i, k) * factor(j, k);
      if (i == j && !(rest > least_pivot(size))) return false;
      factor(i, j) = i == j ? std::sqrt(rest) : rest / factor(j, j);
    }
  }
  return true;
}

bool choose_strategy(const Standard& problem, Strategy& strategy) {
  const int size = problem.size();
  std::vector<int>& order = strategy.order;
  order.resize(size);
  std::iota(order.begin(), order.end(), 0);
  strategy.tilt.assign(size, 0.0);

  // A pivoted Cholesky factorisation, with each chosen variable held at its truncated mean.
  Matrix factor = Matrix::Zero(size, size);
  Vector variance = Vector::Ones(size), room = Vector::Map(problem.limit.data(), size), e(size), b(size);
  Vector width(size), rank(size);  // the rank rises with the probability
  const bool bounded = problem.bounded();
  double rough_logp = 0;
  for (int t = 0; t < size; ++t) {
    int best = t;
    for (int i = t; i < size; ++i) {
      if (!(variance[i] > least_pivot(size))) return false;
      e[i] = room[i] / std::sqrt(variance[i]);
      rank[i] =
          bounded ? log_interval(broadcast(e[i]), problem.width[order[i]] / std::sqrt(variance[i])).value[0] : e[i];
      if (rank[i] < rank[best]) best = i;
    }
    std::swap(order[t], order[best]);
    for (Vector* values : {&variance, &room, &e}) std::swap((*values)[t], (*values)[best]);
    factor.row(t).swap(factor.row(best));

    const double sd = std::sqrt(variance[t]);
    width[t] = problem.width[order[t]] / sd;
    const LogInterval chosen = log_interval(broadcast(e[t]), width[t]);
    rough_logp += chosen.value[0];
    for (int i = t + 1; i < size; ++i) {
      factor(i, t) = (problem.corr(order[i], order[t]) - factor.row(i).head(t).dot(factor.row(t).head(t))) / sd;
      variance[i] -= factor(i, t) * factor(i, t);
      room[i] += factor(i, t) * chosen.slope[0];
    }
    factor.row(t) /= sd;
    factor(t, t) = 1;
    b[t] = problem.limit[order[t]] / sd;
  }

  if (rough_logp < kTiltBelow) Vector::Map(strategy.tilt.data(), size) = minimax_tilt(factor, b, width, e);
  return true;
}

// The factorisation run backwards.
void pull_back(const Square& factor, int size, Square& derivatives) {
  Square& d = derivatives;
  for (int j = size; j-- > 0;) {
    for (int i = size; i-- > j;) {
      d(i, j) /= i == j ? 2 * factor(j, j) : factor(j, j);
      const double rest = d(i, j);
      if (i > j) d(j, j) -= rest * factor(i, j);
      for (int k = 0; k < j; ++k) {
        d(i, k) -= rest * factor(j, k);
        d(j, k) -= rest * factor(i, k);
      }
      if (i > j) d(j, i) = d(i, j) = rest / 2;
    }
  }
}

}  // namespace hsd::orthant
