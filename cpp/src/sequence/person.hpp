// One person's rows, and what the methods for sequences share.
#pragma once

#include <algorithm>
#include <cmath>

#include "hsd/normal.hpp"
#include "hsd/sequence.hpp"
#include "interval.hpp"

namespace hsd::sequence {

inline constexpr double kPi = 3.141592653589793;

// The Gauss-Legendre rule on [0, 1], with its nodes in increasing order.
inline void legendre(int count, double* node, double* weight) {
  for (int k = 0; k < count; ++k) {
    double x = -std::cos(kPi * (k + 0.75) / (count + 0.5)), slope = 0;
    for (int step = 0; step < 10; ++step) {
      double p = x, previous = 1;
      for (int j = 2; j <= count; ++j) {
        const double next = ((2 * j - 1) * x * p - (j - 1) * previous) / j;
        previous = p, p = next;
      }
      slope = count * (x * p - previous) / (x * x - 1);
      x -= p / slope;
    }
    node[k] = (x + 1) / 2;
    weight[k] = 1 / ((1 - x * x) * slope * slope);
  }
}

template <int N>
struct Legendre {
  Legendre() { legendre(N, node, weight); }
  alignas(64) double node[N], weight[N];
};

// The step of a trapezoid rule whose error is exp(-depth) on an integrand with log-curvature at most `curvature`. Off
// the real axis that grows as exp(curvature y^2 / 2), so the error is 2 exp(-2 pi^2 / (curvature step^2)).
inline double trapezoid_step(double curvature, double depth) { return kPi * std::sqrt(2 / (curvature * (depth + 1))); }

// Transitions far off their band are subnormal numbers, on which x86 is a hundred times slower than on zeros.
class FlushToZero {
#if defined(__x86_64__)
 public:
  FlushToZero() { _mm_setcsr(saved_ | 0x8040); }
  ~FlushToZero() { _mm_setcsr(saved_); }

 private:
  const unsigned saved_ = _mm_getcsr();
#endif
};

inline void check_loadings(const Sequences& data, double tolerance) {
  require(tolerance >= 1e-15 && tolerance <= 1e-2, "tolerance must lie between 1e-15 and 0.01, not ", tolerance, ".");
  require(data.slots > 0, "There must be at least one loading.");
  for (Index c = 0; c < data.slots; ++c) {
    require(std::abs(data.loading[c]) <= kMaxLoading, "A loading of the random effect is ", data.loading[c],
            ". The limit is ", kMaxLoading, " in size.");
  }
  for (Index row = 0; data.slot != nullptr && row < data.rows; ++row) {
    require(data.slot[row] >= 0 && data.slot[row] < data.slots, "The slot of row ", row, " has no loading.");
  }
}

inline void check_points(const double* location, const double* weight, Index count) {
  require(count > 0, "There must be at least one mass point.");
  for (Index k = 0; k < count; ++k) {
    require(std::abs(location[k]) <= kMaxIndex, "A mass point lies at ", location[k], ".");
    require(weight[k] > 0 && weight[k] <= 1, "The weight of a mass point must be in (0, 1], not ", weight[k], ".");
  }
}

// Returns the length of the longest sequence.
inline Index check(const Sequences& data, double tolerance = 1e-8) {
  const Index longest = data.people.checked_longest(data.rows);
  require(longest <= kMaxPeriods, "A person has ", longest, " rows. The limit is ", kMaxPeriods, ".");
  check_loadings(data, tolerance);
  for (Index row = 0; data.width != nullptr && row < data.rows; ++row) {
    require(data.outcome[row] ? data.width[row] >= 0 : data.width[row] == kInfinity, "Row ", row, " has a width of ",
            data.width[row], ".");
  }
  return longest;
}

// Row t has the probability Phi(z) - Phi(z - width_t) with z = level_t + slope_t a, were u independent, or the density
// phi(z) if its width is 0. The buffers are padded with certain rows.
struct Person {
  explicit Person(Index longest)
      : level(padded(longest)),
        slope(padded(longest)),
        sign(longest),
        width(padded(longest), kInfinity),
        slot(longest) {}

  // False if an index is NaN or too far on the wrong side.
  bool read(const Sequences& data, Index person) {
    number = person, top = data.people.starts[person], size = data.people.size(person);
    bool usable = true;
    for (Index t = 0; t < size; ++t) {
      slot[t] = data.slot == nullptr ? 0 : data.slot[top + t];
      sign[t] = data.outcome[top + t] ? 1 : -1;
      level[t] = std::min(sign[t] * data.index[top + t], 1e15);
      slope[t] = sign[t] * data.loading[slot[t]];
      usable = usable && level[t] >= -kMaxIndex;
    }
    for (Index t = size; t < padded(size); ++t) level[t] = 100, slope[t] = 0;
    bounded = false;
    if (data.width == nullptr) return usable;
    for (Index t = 0; t < padded(size); ++t) {
      width[t] = t < size ? data.width[top + t] : kInfinity;
      if (width[t] == kInfinity) continue;
      bounded = true, usable = usable && data.index[top + t] - width[t] <= kMaxIndex;
    }
    return usable;
  }

  // Sets the log probability, and every derivative to `fill`.
  void clear(const Sequences& data, const SequenceResults& results, double logp, double fill) const {
    results.logp[number] = logp;
    std::fill_n(results.d_index + top, size, fill);
    std::fill_n(results.d_loading + number * data.slots, data.slots, fill);
    if (results.d_width != nullptr) std::fill_n(results.d_width + top, size, fill);
  }

  // A bound on minus the second derivative of log(phi(a) prod Phi).
  double sharpness() const {
    double total = 1;
    for (Index t = 0; t < size; ++t) total += slope[t] * slope[t];
    return total;
  }

  // Near the peak of phi(a) prod Phi between `low` and `high`. The curvature is at least 1, so the peak is no further
  // from a than the derivative is large: that brackets Newton's method.
  double peak(double low = -kInfinity, double high = kInfinity) const {
    const double resolution = 0.25 / std::sqrt(sharpness());
    double a = std::clamp(0.0, low, high), last_move = kInfinity;
    for (int step = 0; step < 200; ++step) {
      Vec first{}, second{};
      for (Index t = 0; t < size; t += kLanes) {
        const Vec k = load(&slope[t]), z = fma(k, broadcast(a), load(&level[t]));
        if (bounded) {
          const Interval row = normal_interval(z, load(&width[t]));
          const Vec bend = fma(row.mills, row.mills + z, row.stretch);
          first = fma(k, row.mills, first);
          second = fma(k * k, select(abs(row.mills) > 1e4, broadcast(1), max(Vec{}, min(broadcast(1), bend))), second);
          continue;
        }
        const Vec mills = mills_ratio(z);
        first = fma(k, mills, first);
        second = fma(k * k, select(z < -1e4, broadcast(1), mills * (mills + z)), second);
      }
      const double derivative = sum(first) - a, curvature = sum(second) + 1;
      if (derivative * derivative < std::min(16.0, curvature)) {
        // A last step, too short to run far into a sharp factor that is not felt here.
        return std::clamp(a + std::clamp(derivative / curvature, -12 * resolution, 12 * resolution), low, high);
      }
      (derivative > 0 ? low : high) = a;
      derivative > 0 ? high = std::min(high, a + derivative) : low = std::max(low, a + derivative);
      if (high - low < resolution) break;
      double next = a + derivative / curvature;
      if (next < low || next > high || std::abs(next - a) > 0.9 * last_move) next = (low + high) / 2;
      last_move = std::abs(next - a), a = next;
    }
    return a;
  }

  Index number = 0, top = 0, size = 0;
  bool bounded = false;  // some width is finite
  Buffer<> level, slope, sign, width;
  std::vector<Index> slot;
};

// Calls scratch.run(person) for everybody, with one scratch = make() for each thread.
template <class Make>
void for_each_person(const Sequences& data, Index chunk, const Parallel& parallel, const Make& make) {
  std::vector<decltype(make())> scratch(worker_count(data.people.count, chunk, parallel));
  parallel_for(data.people.count, chunk, parallel, [&](Index begin, Index end, int worker) {
    if (!scratch[worker]) scratch[worker] = make();
    for (Index person = begin; person < end; ++person) scratch[worker]->run(person);
  });
}

}  // namespace hsd::sequence
