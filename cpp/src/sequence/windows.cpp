#include "windows.hpp"

namespace hsd::sequence {
namespace {

HSD_INLINE double smallest_lane(Vec x) { return -largest(-x); }

}  // namespace

void Windows::read(const Person& person, const Chain& chain) {
  size_ = chain.size;
  narrowest_sd_ = chain.narrowest_sd;
  strongest_r_ = chain.strongest_r;
  double mirror = 1;
  for (Index t = 0; t < size_; ++t) {
    Period& period = periods[t];
    const Step& step = chain.steps[t];
    if (step.r < 0) mirror = -mirror;
    period.r = std::abs(step.r);
    period.sd = step.sd;
    period.coupling = period.r * step.precision;
    period.lean = period.r / (1 + period.r);
    period.diagonal = chain.diagonal(t);
    period.direction = mirror * person.sign[t];
    period.drift = -period.direction * person.slope[t];
    const double cut = -period.direction * person.level[t];
    const double top = cut + period.direction * person.width[t];
    period.lower_bound = std::min(cut, top);
    period.upper_bound = std::max(cut, top);
  }
  periods[size_] = Period();
  lanes_[size_].mode = Vec{};
}

// Sets the mode to the mean of u given that the held periods sit on their bounds, by Thomas's algorithm.
HSD_INLINE void Windows::solve_for_free_periods() {
  Vec ratio{};
  Vec value{};
  for (Index t = 0; t < size_; ++t) {
    const Period& period = periods[t];
    Lanes& lanes = lanes_[t];
    const Mask is_free = lanes.side == 0.0;
    const Vec inverse_pivot = 1.0 / (period.diagonal - period.coupling * ratio);
    const Vec bound = select(lanes.side > 0.0, lanes.lower_bound, lanes.upper_bound);
    ratio = select(is_free, periods[t + 1].coupling * inverse_pivot, Vec{});
    value = select(is_free, period.coupling * value * inverse_pivot, bound);
    lanes.ratio = ratio;
    lanes.mode = value;
  }
  for (Index t = size_ - 2; t >= 0; --t) {
    value = fma(lanes_[t].ratio, value, lanes_[t].mode);
    lanes_[t].mode = value;
  }
}

// Sets the forces, frees the held periods that are pulled off their bounds, and holds the free ones that have crossed
// one. Small violations pass. Returns whether anything changed.
HSD_INLINE bool Windows::switch_sides() {
  constexpr double kForceSlack = 0.1;
  const double slack = 0.2 * narrowest_sd_;
  Mask has_changed{};
  Vec earlier_mode{};
  for (Index t = 0; t < size_; ++t) {
    const Period& period = periods[t];
    Lanes& lanes = lanes_[t];
    lanes.force =
        period.diagonal * lanes.mode - period.coupling * earlier_mode - periods[t + 1].coupling * lanes_[t + 1].mode;
    Vec side = select(lanes.side * lanes.force < -kForceSlack, Vec{}, lanes.side);
    side = select(lanes.mode < lanes.lower_bound - slack, broadcast(1), side);
    side = select(lanes.mode > lanes.upper_bound + slack, broadcast(-1), side);
    has_changed |= side != lanes.side;
    lanes.side = side;
    earlier_mode = lanes.mode;
  }
  return any(has_changed);
}

// Finds the most likely path within the bounds, as Chain::find_mode does, but in lanes and only roughly. It starts by
// holding the periods whose bounds exclude 0. False if it does not settle.
bool Windows::find_mode(Vec a) {
  for (Index t = 0; t < size_; ++t) {
    const Period& period = periods[t];
    Lanes& lanes = lanes_[t];
    lanes.lower_bound = period.drift * a + period.lower_bound;
    lanes.upper_bound = period.drift * a + period.upper_bound;
    const Vec upper_side = select(lanes.upper_bound < 0.0, broadcast(-1), Vec{});
    lanes.side = select(lanes.lower_bound > 0.0, broadcast(1), upper_side);
  }
  const Index max_rounds = 20 + size_;
  for (Index round = 0; round < max_rounds; ++round) {
    solve_for_free_periods();
    if (!switch_sides()) return true;
  }
  return false;
}

// Narrows period t's window to where a step can lead from the window of the period just before or after it.
HSD_INLINE void Windows::narrow_by_neighbour(Index t, Index neighbour, Vec reach) {
  const Period& step = periods[std::max(t, neighbour)];
  const Vec spread = (reach + kNeighbourMargin) * step.sd;
  lanes_[t].below = max(lanes_[t].below, step.r * lanes_[neighbour].below - spread);
  lanes_[t].above = min(lanes_[t].above, step.r * lanes_[neighbour].above + spread);
}

// Sets the windows of v and of its rises that hold in every lane. A rise has the variance 2 (1 - r).
HSD_INLINE void Windows::cover_all_lanes(Vec a, Vec reach) {
  constexpr double kRoundingSlack = 1e-9;  // takes a window that ends at a bound just past it
  Vec earlier_mode_of_v{};
  for (Index t = 0; t < size_; ++t) {
    Period& period = periods[t];
    const Lanes& lanes = lanes_[t];
    const Vec mode_of_v = lanes.mode - period.drift * a;
    period.low = smallest_lane(mode_of_v + lanes.below) - kRoundingSlack;
    period.high = largest(mode_of_v + lanes.above) + kRoundingSlack;
    if (t > 0) {
      const Vec rise = mode_of_v - earlier_mode_of_v;
      const Vec spread = (reach + kBandMargin) * std::sqrt(2 * (1 - period.r));
      period.least_rise = -largest(spread - rise);
      period.most_rise = largest(rise + spread);
    }
    earlier_mode_of_v = mode_of_v;
  }
}

// At a distance x from the mode, the log density has fallen by at least force x + x^2 / 2. A window ends where that is
// reach^2 / 2, or at a bound.
bool Windows::find(Vec a, Vec reach) {
  if (!find_mode(a)) return false;
  const Vec squared_reach = reach * reach;
  for (Index t = 0; t < size_; ++t) {
    Lanes& lanes = lanes_[t];
    const Vec force = abs(lanes.force);
    const Vec to_fall = sqrt(fma(force, force, squared_reach)) - force;
    const Vec extent = min(reach, kFallMargin * to_fall);
    lanes.below = max(lanes.lower_bound - lanes.mode, -extent);
    lanes.above = min(lanes.upper_bound - lanes.mode, extent);
  }
  if (strongest_r_ > kWeakCorrelation) {
    for (Index t = 1; t < size_; ++t) narrow_by_neighbour(t, t - 1, reach);
    for (Index t = size_ - 1; t > 0; --t) narrow_by_neighbour(t - 1, t, reach);
  }
  cover_all_lanes(a, reach);
  return true;
}

}  // namespace hsd::sequence
