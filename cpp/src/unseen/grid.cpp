#include "grid.hpp"

#include <numeric>
#include <optional>

#include "../sequence/hermite.hpp"
#include "gmres.hpp"

namespace hsd::unseen {
namespace {

using sequence::kPi;
constexpr int kMostTerms = 22;
constexpr Index kFewStates = 8;  // with more, elimination is slower than iteration, and serves only where that stalls
constexpr std::size_t kMostSolved = 1 << 23;  // doubles that a grid keeps of equilibria

// Gaussian elimination with partial pivoting, which passes over the zeros of a banded matrix.
class Elimination {
 public:
  explicit Elimination(Index size) : size_(size), entries_(size * size), rows_(size), ends_(size, 0) {
    std::iota(rows_.begin(), rows_.end(), 0);
  }

  void add(Index i, Index j, double value) { row(i)[j] += value, ends_[i] = std::max(ends_[i], j + 1); }

  void factor() {
    for (Index k = 0; k < size_; ++k) {
      if (k % 64 == 0) cancellation_point();
      Index best = k;
      for (Index i = k + 1; i < size_; ++i) best = std::abs(row(i)[k]) > std::abs(row(best)[k]) ? i : best;
      std::swap(rows_[k], rows_[best]), std::swap(ends_[k], ends_[best]);
      const double* const pivot = row(k);
      for (Index i = k + 1; i < size_; ++i) {
        double* const own = row(i);
        if (own[k] == 0) continue;
        const double factor = own[k] /= pivot[k];
        Index j = k + 1;
        for (; j + kLanes <= ends_[k]; j += kLanes) store(own + j, load(own + j) - factor * load(pivot + j));
        for (; j < ends_[k]; ++j) own[j] -= factor * pivot[j];
        ends_[i] = std::max(ends_[i], ends_[k]);
      }
    }
  }

  std::vector<double> solve(const std::vector<double>& right) {
    std::vector<double> x(size_);
    for (Index i = 0; i < size_; ++i) x[i] = right[rows_[i]] - std::inner_product(row(i), row(i) + i, x.data(), 0.0);
    for (Index i = size_ - 1; i >= 0; --i) {
      const Index end = std::max(ends_[i], i + 1);
      x[i] = (x[i] - std::inner_product(row(i) + i + 1, row(i) + end, x.data() + i + 1, 0.0)) / row(i)[i];
    }
    return x;
  }

 private:
  double* row(Index i) { return &entries_[rows_[i] * size_]; }

  const Index size_;
  std::vector<double> entries_;
  std::vector<Index> rows_, ends_;
};

}  // namespace

// The spectrum of a product of curvature c falls to exp(-depth) at sqrt(2 c depth), and the integral divides it by
// more.
Grid::Grid(double correlation, double depth)
    : rho(correlation),
      spacing(kPi * std::sqrt((1 - rho * rho) / ((1 + rho * rho) * 2 * (depth - 3)))),
      size(2 * kLanes * Index(std::ceil((std::sqrt(2 * depth) / spacing) / kLanes))),
      forward(
          size, [this](Index i, Index j) { return transition(i, j); }, std::exp(-depth - 5)),
      backward(
          size, [this](Index j, Index i) { return transition(i, j); }, std::exp(-depth - 5)),
      backward_by_rho(
          size, [this](Index j, Index i) { return transition_by_rho(i, j); }, std::exp(-depth - 5)),
      normal(size),
      depth_(depth),
      terms_(std::min(kMostTerms, int(6 + 0.45 * depth))),
      series_(terms_ * (2 * size + 1)),
      shifted_(2 * size) {
  for (Index j = 0; j < size; ++j) normal[j] = spacing * kInvSqrt2Pi * std::exp(-node(j) * node(j) / 2);
  // The weight at d + x has the derivative sinc(d + x) = (-1)^d sin(pi x) / (pi (d + x)).
  double sine[kMostTerms + 2] = {0, 1}, edge = 0.5;
  for (int p = 3; p < kMostTerms + 2; p += 2) sine[p] = -sine[p - 2] * kPi * kPi / (p * (p - 1));
  for (Index d = 0; d <= size; ++d) {
    double terms[kMostTerms] = {}, sinc = 0, below = 0, above = 0;
    for (int p = 1; p < kMostTerms; ++p) {
      sinc = d == 0 ? sine[p] : ((d % 2 ? -1 : 1) * sine[p - 1] - sinc) / d;
      terms[p] = sinc / p, below += terms[p] * std::pow(-0.5, p), above += terms[p] * std::pow(0.5, p);
    }
    terms[0] = d == 0 ? 0.5 : edge - below, edge = terms[0] + above;
    for (int p = 0; p < terms_; ++p) {  // the weight at -y is 1 less that at y
      series_[p * (2 * size + 1) + size - d] = (p == 0) + (p % 2 ? 1 : -1) * terms[p];
      series_[p * (2 * size + 1) + size + d] = terms[p];
    }
  }
}

double Grid::transition(Index to, Index from) const {
  const double variance = 1 - rho * rho, gap = node(to) - rho * node(from);
  return spacing * kInvSqrt2Pi * std::exp(-gap * gap / (2 * variance)) / std::sqrt(variance);
}

double Grid::transition_by_rho(Index to, Index from) const {
  const double variance = 1 - rho * rho, gap = node(to) - rho * node(from);
  return transition(to, from) * (rho + gap * node(from) - rho * gap * gap / variance) / variance;
}

void Grid::weights(double index, double* above, double* slope) const {
  const double place = (node(0) + index) / spacing, nearest = std::floor(place + 0.5);
  if (nearest > 0 || nearest <= -size) {  // the cut is off the grid
    std::fill_n(above, size, nearest > 0), std::fill_n(slope, size, 0.0);
    return;
  }
  const Index stride = 2 * size + 1;
  const Vec x = broadcast(place - nearest);
  for (Index j = 0; j < size; j += 2 * kLanes) {
    const double* term = &series_[(terms_ - 1) * stride + size + Index(nearest) + j];
    Vec value[2] = {load(term), load(term + kLanes)}, derivative[2] = {};
    for (int p = terms_ - 1; p > 0; --p) {
      term -= stride;
      for (const int k : {0, 1}) {
        derivative[k] = fma(derivative[k], x, value[k]), value[k] = fma(value[k], x, load(term + k * kLanes));
      }
    }
    for (const int k : {0, 1}) {
      store(above + j + k * kLanes, value[k]), store(slope + j + k * kLanes, derivative[k] * (1 / spacing));
    }
  }
}

// The integrand over u is as smooth as a Gaussian of variance w = (1 - rho^2) / (1 + rho^2). If e has a variance v of
// w / 3 or more, the integrand's product with the chance Phi((u + index) / sqrt(v)) has no alias above exp(-depth), and
// that chance is the weight. For a smaller v, the weights of a sharp cut are averaged over e by a Gauss-Hermite rule,
// whose error on n nodes is about (v / (v + 2 w))^n.
void Grid::blurred_weights(double index, double variance, double* above, double* slope, double* by_variance) {
  const double smoothness = (1 - rho * rho) / (1 + rho * rho);
  const double deviation = std::sqrt(variance);
  if (3 * variance >= smoothness) {
    for (Index j = 0; j < size; j += kLanes) {
      const Vec z = (node(j) + spacing * lane_numbers() + index) / deviation;
      const Vec density = normal_pdf(z);
      store(above + j, normal_cdf(z));
      store(slope + j, density / deviation);
      store(by_variance + j, density * z * (-0.5 / variance));
    }
    return;
  }

  using sequence::Hermite;
  const double needed = depth_ / std::log(1 + 2 * smoothness / variance);
  const int count = Hermite::kGrain * (1 + int(needed / Hermite::kGrain));
  const Hermite& rule = Hermite::of(count);
  double* const shifted_above = shifted_.data();
  double* const shifted_slope = shifted_.data() + size;
  for (double* const sums : {above, slope, by_variance}) std::fill_n(sums, size, 0.0);
  for (int k = 0; k < count; ++k) {
    const double x = rule.node[k];
    const double weight = std::exp(rule.log_weight[k] - x * x / 2 - kLogSqrt2Pi);
    const Vec on_variance = broadcast(weight * x / (2 * deviation));
    weights(index + deviation * x, shifted_above, shifted_slope);
    for (Index j = 0; j < size; j += kLanes) {
      store(above + j, fma(broadcast(weight), load(shifted_above + j), load(above + j)));
      store(slope + j, fma(broadcast(weight), load(shifted_slope + j), load(slope + j)));
      store(by_variance + j, fma(on_variance, load(shifted_slope + j), load(by_variance + j)));
    }
  }
}

const Buffer<>& Grid::equilibrium(const Cells& cells, double a) {
  const Index states = cells.periods[1];
  // Indices that differ only by rounding get one solution, whoever asks first.
  std::vector<double> key(states);
  for (Index s = 0; s < states; ++s) key[s] = std::round((cells.index[s] + cells.loading[s] * a) * 0x1p40) * 0x1p-40;
  if (cells.is_ordered) key.push_back(cells.first_shared_cut(0));
  if (const auto found = solved_.find(key); found != solved_.end()) return found->second;
  if (solved_.size() * (states + cells.levels) * states * size > kMostSolved) solved_.clear();
  return solved_[key] = solve(key.data(), cells);
}

// Solves (I - T) f = 0 with masses that sum to 1, and (I - T) df = dT f with ones that sum to 0. The sum takes the
// place of the last equation, which the others imply. Unknowns go by node and then by state, which keeps the band.
Buffer<> Grid::solve(const double* index, const Cells& cells) const {
  const Index states = cells.periods[1], count = states * size, levels = cells.levels, cuts = levels - 1;
  const double small = 1e-3;  // so that the sum, which has no band, is the pivot as late as can be
  const auto after = [&](Index s, Index level) { return (levels * s + level) % states; };
  std::vector<double> above(cuts * count), slope(cuts * count), unit(size), column(size), right(count);
  for (Index k = 0; k < states * cuts; ++k) {
    weights(index[k / cuts] - cells.cuts(0)[k % cuts], &above[k * size], &slope[k * size]);
  }
  const auto kept = [&](Index s, Index level, Index j) {
    const Index k = (s * cuts + level) * size + j;
    return (level == 0 ? 1 : above[k - size]) - (level == cuts ? 0 : above[k]);
  };
  std::optional<Elimination> matrix;
  const auto eliminate = [&] {
    matrix.emplace(count);
    for (Index j = 0; j < size; ++j) {
      unit[j] = 1, forward.apply(unit.data(), column.data()), unit[j] = 0;
      for (Index s = 0; s < states; ++s) {
        const Index from = j * states + s;
        matrix->add(count - 1, from, small);
        if (from < count - 1) matrix->add(from, from, 1);
        for (Index level = 0; level < levels; ++level) {
          const double share = kept(s, level, j);
          for (Index i = 0, to = after(s, level); to < count - 1; ++i, to += states) {
            if (column[i] != 0) matrix->add(to, from, -column[i] * share);
          }
        }
      }
    }
    matrix->factor();
  };
  // For iteration the unknowns go by state, and their sum is added to every equation, in shares that make up 1.
  Buffer<> shares(levels * count), leaving(count), by_state(count);
  for (Index k = 0; k < states * levels; ++k) {
    for (Index j = 0; j < size; ++j) shares[k * size + j] = kept(k / levels, k % levels, j);
  }
  const auto leave = [&](const double* masses) {
    std::fill(leaving.begin(), leaving.end(), 0.0);
    for (Index k = 0; k < states * levels; ++k) {
      const double *const own = masses + k / levels * size, *const share = &shares[k * size];
      double* const target = &leaving[after(k / levels, k % levels) * size];
      for (Index j = 0; j < size; j += kLanes) store(target + j, fma(load(own + j), load(share + j), load(target + j)));
    }
  };
  const auto apply = [&](const double* in, double* out) {
    leave(in);
    const double mean = std::accumulate(in, in + count, 0.0) / states;
    for (Index top = 0; top < count; top += size) {
      forward.apply(&leaving[top], out + top);
      for (Index j = 0; j < size; ++j) out[top + j] = in[top + j] - out[top + j] + mean * normal[j];
    }
  };
  Buffer<> result((states + 2 + (cells.is_ordered ? cuts : 0)) * count);
  const auto solve_into = [&](Index part, double total) {
    const auto iterate = [&] {
      cancellation_point();
      for (Index s = 0; s < states; ++s) {
        for (Index j = 0; j < size; ++j) by_state[s * size + j] = right[j * states + s] + total / states * normal[j];
      }
      return gmres(apply, by_state, &result[part * count]);
    };
    if (!matrix && (states <= kFewStates || !iterate())) eliminate();
    if (matrix) {
      right[count - 1] = small * total;
      const std::vector<double> x = matrix->solve(right);
      for (Index k = 0; k < count; ++k) result[part * count + k % states * size + k / states] = x[k];
    }
    std::fill(right.begin(), right.end(), 0.0);
  };
  solve_into(0, 1);
  // Adds the mass that state s moves up across cut k, as its index rises.
  const auto cross = [&](Index s, Index k, double sign) {
    for (Index j = 0; j < size; ++j) unit[j] = sign * result[s * size + j] * slope[(s * cuts + k) * size + j];
    forward.apply(unit.data(), column.data());
    const Index upper = after(s, k + 1), lower = after(s, k);
    for (Index i = 0; i < size; ++i) right[i * states + upper] += column[i], right[i * states + lower] -= column[i];
  };
  for (Index s = 0; s < states; ++s) {
    for (Index k = 0; k < cuts; ++k) cross(s, k, 1);
    solve_into(1 + s, 0);
  }
  for (Index k = 0; cells.is_ordered && k < cuts; ++k) {
    for (Index s = 0; s < states; ++s) cross(s, k, -1);
    solve_into(2 + states + k, 0);
  }
  leave(result.data());
  for (Index i = 0; i < size; ++i) {
    std::fill(unit.begin(), unit.end(), 0.0);
    unit[i] = 1, backward_by_rho.apply(unit.data(), column.data());
    for (Index s = 0; s < states; ++s) {
      right[i * states + s] = std::inner_product(column.begin(), column.end(), &leaving[s * size], 0.0);
    }
  }
  solve_into(1 + states, 0);
  return result;
}

}  // namespace hsd::unseen
