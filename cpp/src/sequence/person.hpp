// One person's rows, and the loop over people. Every method in sequence/ and moving/ starts here.
//
// Row t says that 0 < sign_t (index_t + loading_t a + u_t) <= width_t, where a is the standard normal random effect and
// u_t the transitory error. The methods share these words:
//
//   level, slope  sign_t index_t and sign_t loading_t, so that the row's mean given a is z = level + slope a
//   half-line     a row whose width is infinite, as that of a binary outcome is
//   interval      a row whose width is positive and finite
//   point         a row whose width is 0, and which adds a density in place of a probability
//   cut, top      the values of u_t at which the row's lower bound and its upper bound are just met
//   depth         minus the log of a tolerance
//   lane          one of the kLanes numbers in a Vec
#pragma once

#include "../normal_interval.hpp"
#include "checks.hpp"
#include "log_concave.hpp"
#include "numerics.hpp"

namespace hsd::sequence {

// The level of a row that is certain to hold. With a slope of 0 such a row has no effect on anything.
inline constexpr double kCertainLevel = 100;

// The rows of the person who is being worked on. Were u independent and standard normal, row t would have the
// probability Phi(z) - Phi(z - width_t) with z = level_t + slope_t a, or the density phi(z) if it is a point.
struct Person {
  // `longest` is the most rows that anybody has.
  explicit Person(Index longest)
      : level(padded(longest)),
        slope(padded(longest)),
        width(padded(longest), kInfinity),
        sign(longest),
        slot(longest) {}

  // Takes up a person of `data`. False if one of her indices is NaN, or more than kMaxIndex on the wrong side.
  bool read(const Sequences& data, Index person) {
    constexpr double kMaxLevel = 1e15;  // stands for any higher level, infinity included
    number = person;
    first_row = data.people.starts[person];
    size = data.people.size(person);

    bool is_usable = true;
    for (Index t = 0; t < size; ++t) {
      const Index row = first_row + t;
      slot[t] = data.slot == nullptr ? 0 : data.slot[row];
      sign[t] = data.outcome[row] ? 1 : -1;
      level[t] = std::min(sign[t] * data.index[row], kMaxLevel);
      slope[t] = sign[t] * data.loading[slot[t]];
      is_usable = is_usable && level[t] >= -kMaxIndex;
    }
    for (Index t = size; t < padded(size); ++t) make_certain(t);

    has_widths = false;
    if (data.width == nullptr) return is_usable;
    for (Index t = 0; t < size; ++t) {
      width[t] = data.width[first_row + t];
      if (is_half_line(t)) continue;
      has_widths = true;
      is_usable = is_usable && data.index[first_row + t] - width[t] <= kMaxIndex;
    }
    return is_usable;
  }

  bool is_half_line(Index t) const { return width[t] == kInfinity; }
  bool is_interval(Index t) const { return width[t] > 0 && width[t] < kInfinity; }
  bool is_point(Index t) const { return width[t] == 0; }

  // Row t's mean z given the effect, for a value of the effect in each lane.
  Vec level_at(Index t, Vec a) const { return fma(broadcast(slope[t]), a, broadcast(level[t])); }
  double level_at(Index t, double a) const { return level[t] + slope[t] * a; }

  // How far row t's interval lies from the row's mean given the effect: 0 if the mean is inside it.
  double distance_to_interval(Index t, double a) const {
    const double z = level_at(t, a);
    return std::max({0.0, -z, z - width[t]});
  }

  // Replaces row t by a row that always holds.
  void make_certain(Index t) {
    level[t] = kCertainLevel;
    slope[t] = 0;
    width[t] = kInfinity;
  }

  // Writes the person's log probability into `results`, and sets each of her derivatives there to `fill`.
  void reset_results(const Sequences& data, const SequenceResults& results, double logp, double fill) const {
    results.logp[number] = logp;
    std::fill_n(results.d_index + first_row, size, fill);
    std::fill_n(results.d_loading + number * data.slots, data.slots, fill);
    if (results.d_width != nullptr) std::fill_n(results.d_width + first_row, size, fill);
  }

  // With independent errors the integrand over the effect is f(a) = phi(a) times the rows' probabilities. This is an
  // upper bound on the curvature -(log f)'': 1 for phi, and at most slope^2 for each row.
  double independent_curvature() const {
    double total = 1;
    for (Index t = 0; t < size; ++t) total += slope[t] * slope[t];
    return total;
  }

  // A value of the effect near the peak, between `low` and `high`, of the integrand that independent errors give.
  // The curvature of its log is at least 1, so the peak is no further from a than the derivative is large: that
  // brackets Newton's method.
  double independent_peak(double low = -kInfinity, double high = kInfinity) const {
    constexpr int kMaxSteps = 200;
    constexpr double kMaxSquaredDerivative = 16;  // at the end, however large the curvature is
    constexpr double kSlowProgress = 0.9;         // a move longer than this share of the last gives way to bisection
    const double resolution = 0.25 / std::sqrt(independent_curvature());  // a quarter of the narrowest peak's sd
    const double longest_last_move = 12 * resolution;  // too short to run far into a sharp factor that is not yet felt

    double a = std::clamp(0.0, low, high);
    double last_move = kInfinity;
    for (int step = 0; step < kMaxSteps; ++step) {
      const auto [derivative, curvature] = independent_shape(a);
      if (derivative * derivative < std::min(kMaxSquaredDerivative, curvature)) {
        const double move = std::clamp(derivative / curvature, -longest_last_move, longest_last_move);
        return std::clamp(a + move, low, high);
      }
      if (derivative > 0) {
        low = a;
        high = std::min(high, a + derivative);
      } else {
        high = a;
        low = std::max(low, a + derivative);
      }
      if (high - low < resolution) break;

      double next = a + derivative / curvature;
      const bool is_slow = std::abs(next - a) > kSlowProgress * last_move;
      if (next < low || next > high || is_slow) next = (low + high) / 2;
      last_move = std::abs(next - a);
      a = next;
    }
    return a;
  }

  struct Shape {
    double derivative;  // (log f)'
    double curvature;   // -(log f)''
  };

  // The first two derivatives of the log of the integrand that independent errors give. Rows lie in lanes. With m a
  // row's d log P / dz, its -d^2 log P / dz^2 is m (m + z) + d log P / d log width, and lies between 0 and 1.
  Shape independent_shape(double a) const {
    constexpr double kFarTail = 1e4;  // beyond this, m + z cancels, and the row's curvature is taken at its limit of 1
    const Vec one = broadcast(1);
    Vec derivative{};
    Vec curvature{};
    for (Index t = 0; t < size; t += kLanes) {
      const Vec slopes = load(&slope[t]);
      const Vec z = fma(slopes, broadcast(a), load(&level[t]));
      Vec mills;
      Vec row_curvature;
      if (has_widths) {
        const Interval rows = normal_interval(z, load(&width[t]));
        mills = rows.mills;
        const Vec unclamped = fma(mills, mills + z, rows.stretch);
        row_curvature = select(abs(mills) > kFarTail, one, max(Vec{}, min(one, unclamped)));
      } else {
        mills = mills_ratio(z);
        row_curvature = select(z < -kFarTail, one, mills * (mills + z));
      }
      derivative = fma(slopes, mills, derivative);
      curvature = fma(slopes * slopes, row_curvature, curvature);
    }
    return {sum(derivative) - a, sum(curvature) + 1};
  }

  Index number = 0;         // her place among the people
  Index first_row = 0;      // the place of her first row among all rows
  Index size = 0;           // how many rows she has
  bool has_widths = false;  // some row is an interval or a point

  // By row. The first three are padded to whole vectors with certain rows.
  Buffer<> level;
  Buffer<> slope;
  Buffer<> width;
  Buffer<> sign;            // 1 for a true outcome, and -1 for a false one
  std::vector<Index> slot;  // which loading the row has
};

// How many people make a chunk of about `rows` rows, if each has `longest`. Threads take work a chunk at a time.
inline Index people_in_chunk(Index rows, Index longest) { return 1 + rows / (longest + 1); }

// Calls worker->run(person) for every person, in chunks of `chunk` people. Each thread has one worker = make(), a
// pointer to an object that keeps its buffers from one person to the next.
template <class Make>
void for_each_person(const Sequences& data, Index chunk, const Parallel& parallel, const Make& make) {
  std::vector<decltype(make())> workers(worker_count(data.people.count, chunk, parallel));
  parallel_for(data.people.count, chunk, parallel, [&](Index begin, Index end, int thread) {
    if (!workers[thread]) workers[thread] = make();
    for (Index person = begin; person < end; ++person) workers[thread]->run(person);
  });
}

}  // namespace hsd::sequence
