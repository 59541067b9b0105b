#include "windows.hpp"

namespace hsd::sequence {

void Windows::read(const Person& person, const Chain& chain) {
  size_ = chain.size, narrowest_ = chain.narrowest, strongest_ = chain.strongest;
  double mirror = 1;
  for (Index t = 0; t < size_; ++t) {
    Period& period = periods[t];
    const Step& step = chain.steps[t];
    mirror = step.r < 0 ? -mirror : mirror;
    period.r = std::abs(step.r), period.sd = step.sd, period.lean = period.r / (1 + period.r);
    period.coupling = period.r * step.precision, period.diagonal = chain.diagonal(t);
    period.direction = mirror * person.sign[t], period.drift = -period.direction * person.slope[t];
    const double cut = -period.direction * person.level[t], top = cut + period.direction * person.width[t];
    period.lower = std::min(cut, top), period.upper = std::max(cut, top);
  }
  periods[size_] = Period();
}

// Chain::find_mode in lanes, and only roughly. `side` is 1 on the lower bound and -1 on the upper. It leaves the rate
// at which the density falls away from the mode in `ratio`.
bool Windows::find_mode(Vec a) {
  for (Index t = 0; t < size_; ++t) {
    Period& period = periods[t];
    period.below = period.drift * a + period.lower, period.above = period.drift * a + period.upper;
    period.side = select(period.below > 0.0, broadcast(1), select(period.above < 0.0, broadcast(-1), Vec{}));
  }
  const double slack = 0.2 * narrowest_;
  for (Index round = 0; round < 20 + size_; ++round) {
    Vec ratio{}, value{};
    for (Index t = 0; t < size_; ++t) {
      Period& period = periods[t];
      const Mask free = period.side == 0.0;
      const Vec inverse = 1.0 / (period.diagonal - period.coupling * ratio);
      period.ratio = ratio = select(free, periods[t + 1].coupling * inverse, Vec{});
      const Vec bound = select(period.side > 0.0, period.below, period.above);
      period.mode = value = select(free, period.coupling * value * inverse, bound);
    }
    for (Index t = size_ - 2; t >= 0; --t) periods[t].mode = value = fma(periods[t].ratio, value, periods[t].mode);
    Mask changed{};
    Vec before{};
    for (Index t = 0; t < size_; ++t) {
      Period &period = periods[t], &next = periods[t + 1];
      const Vec force = period.diagonal * period.mode - period.coupling * before - next.coupling * next.mode;
      Vec side = select(period.side * force < -0.1, Vec{}, period.side);
      side = select(period.mode < period.below - slack, broadcast(1), side);
      side = select(period.mode > period.above + slack, broadcast(-1), side);
      changed |= side != period.side, period.side = side, period.ratio = force, before = period.mode;
    }
    if (!any(changed)) return true;
  }
  return false;
}

// Away from the mode the log density falls by at least force x + x^2 / 2.
bool Windows::find(Vec a, Vec reach) {
  if (!find_mode(a)) return false;
  const Vec square = reach * reach;
  for (Index t = 0; t < size_; ++t) {
    Period& period = periods[t];
    const Vec force = abs(period.ratio), far = min(reach, 1.2 * (sqrt(fma(force, force, square)) - force));
    period.below = max(period.below - period.mode, -far), period.above = min(period.above - period.mode, far);
  }
  const auto narrow = [&](Period& period, const Period& neighbour, const Period& step) {
    const Vec spread = (reach + 0.5) * step.sd;
    period.below = max(period.below, step.r * neighbour.below - spread);
    period.above = min(period.above, step.r * neighbour.above + spread);
  };
  if (strongest_ > 0.6) {  // otherwise a period's neighbours say little about it
    for (Index t = 1; t < size_; ++t) narrow(periods[t], periods[t - 1], periods[t]);
    for (Index t = size_ - 1; t > 0; --t) narrow(periods[t - 1], periods[t], periods[t]);
  }
  for (Index t = 0; t < size_; ++t) {
    Period& period = periods[t];
    const Vec centre = period.mode - period.drift * a;
    period.low = -largest(-(centre + period.below)) - 1e-9, period.high = largest(centre + period.above) + 1e-9;
    if (t == 0) continue;
    const Period& last = periods[t - 1];
    const Vec rise = centre - (last.mode - last.drift * a), spread = (reach + 0.3) * std::sqrt(2 * (1 - period.r));
    period.least = -largest(spread - rise), period.most = largest(rise + spread);
  }
  return true;
}

}  // namespace hsd::sequence
