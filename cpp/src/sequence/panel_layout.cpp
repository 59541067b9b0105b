#include "panel_layout.hpp"

namespace hsd::sequence {
namespace {

// The width of a panel that integrates a standard Gaussian to a relative error of exp(-depth). Eight nodes leave about
// 1e-7 (width / 4)^16 of that, and as little of exp(-kSteepRate x).
double unit_width(double depth) {
  constexpr double kKnownDepth = 18.4;  // -log(1e-8)
  constexpr double kKnownWidth = 3.1;   // the width at that depth
  constexpr double kWidest = 5;
  return std::min(kWidest, kKnownWidth * std::exp((kKnownDepth - depth) / (2 * kPanelNodes)));
}

constexpr double kSteepRate = 2.2;  // see unit_width

// Narrows a period's window to where a step can lead from its neighbour's window, within `reach` standard deviations.
void narrow_window(PanelLayout::Period& period, const PanelLayout::Period& neighbour, const Step& step, double reach) {
  const double from_low = step.r * neighbour.low;
  const double from_high = step.r * neighbour.high;
  const double spread = (reach + kNeighbourMargin) * step.sd;
  period.low = std::max(period.low, std::min(from_low, from_high) - spread);
  period.high = std::min(period.high, std::max(from_low, from_high) + spread);
}

}  // namespace

// The top of the ladder is a power of 2 times the width that the usual case needs: no gaps, and the strictest
// tolerance. So one rung suits that case exactly.
PanelLayout::PanelLayout(const Chain& chain, Index longest, double rho, double depth)
    : periods(longest),
      shift(longest),
      chain_(chain),
      ladder_top_(256 * unit_width(depth) * sd_between_neighbours(rho)) {}

// At a distance x from a bound that binds, the log density has fallen by at least force x + x^2 / 2. A window ends
// where that is reach^2 / 2, or at a bound.
bool PanelLayout::find_windows(const PathBounds& bounds, double reach) {
  bool some_bound_matters = false;
  for (Index t = 0; t < chain_.size; ++t) {
    Period& period = periods[t];
    const double width = bounds.width[t];
    double to_nearer_bound = std::max(bounds.sign[t] * (chain_.mode[t] - bounds.cut[t]), 0.0);
    period.nearer_bound_is_below = bounds.sign[t] > 0;
    if (width < kInfinity) {
      const double above_cut = chain_.is_on_top(t) ? width : std::min(to_nearer_bound, width);
      const bool top_is_nearer = above_cut > width / 2;
      if (top_is_nearer) period.nearer_bound_is_below = false;
      to_nearer_bound = top_is_nearer ? width - above_cut : above_cut;
    }
    period.to_farther_bound = width - to_nearer_bound;

    const double force = std::max(chain_.force[t], 0.0);
    const double to_fall = force > 0 ? reach * reach / (force + std::sqrt(force * force + reach * reach)) : reach;
    const double away = std::min({reach, kFallMargin * to_fall, period.to_farther_bound});
    const double toward = std::min(to_nearer_bound, reach);
    period.low = period.nearer_bound_is_below ? -toward : -away;
    period.high = period.nearer_bound_is_below ? away : toward;
    some_bound_matters = some_bound_matters || to_nearer_bound < reach;
  }
  if (chain_.strongest_r > kWeakCorrelation) narrow_windows_by_neighbours(reach);
  return some_bound_matters;
}

// Narrows each window by the one before it, and then each by the one after it.
void PanelLayout::narrow_windows_by_neighbours(double reach) {
  for (Index t = 1; t < chain_.size; ++t) narrow_window(periods[t], periods[t - 1], chain_.steps[t], reach);
  for (Index t = chain_.size - 1; t > 0; --t) narrow_window(periods[t - 1], periods[t], chain_.steps[t], reach);
}

void PanelLayout::place_panels(double depth) {
  if (can_share_panels()) return share_panels(depth);
  for (Index t = 0; t < chain_.size; ++t) give_own_panels(t, chain_.mode[t], depth);
}

// The widest panel that resolves both the sharpest Gaussian of the chain and a density that falls at the rate `force`.
double PanelLayout::widest_panel(double force, double depth) const {
  return unit_width(depth) * std::min(chain_.narrowest_sd, kSteepRate / std::max(force, 1.0));
}

// Whether the most likely path is ordinary enough for the shared tables.
bool PanelLayout::can_share_panels() const {
  constexpr double kMaxForce = 8;        // per narrowest standard deviation
  constexpr double kMaxInnovation = 12;  // in standard deviations of its step
  const double* const mode = chain_.mode.data();
  for (Index t = 0; t < chain_.size; ++t) {
    if (chain_.force[t] * chain_.narrowest_sd > kMaxForce) return false;
    const double farthest = std::max(-mode[t] - periods[t].low, mode[t] + periods[t].high);
    if (!(farthest < TransitionTable::kReach)) return false;
    if (std::abs(chain_.innovation(mode, t)) > kMaxInnovation * chain_.steps[t].sd) return false;
  }
  return true;
}

// Puts the periods on one grid of panels, and finds the tables of the steps between them. The width comes from a
// ladder, to keep the tables few. Periods that reach both of their bounds get panels of their own.
void PanelLayout::share_panels(double depth) {
  constexpr double kMaxTiltRange = 500;        // the log of the ratio that one period's values may span
  constexpr double kRoundingSlack = 1 + 1e-9;  // lets the rung that suits exactly pass
  const double rung_ratio = std::sqrt(0.5);
  const Index size = chain_.size;

  double force = 0;
  for (Index t = 0; t < size; ++t) {
    if (!periods[t].reaches_both_bounds()) force = std::max(force, chain_.force[t]);
  }
  const double widest = widest_panel(force, depth) * kRoundingSlack;
  int rung = 0;
  double width = ladder_top_;
  while (true) {
    if (!(width > widest)) {
      align_to_grid(width);
      if (largest_tilt_range(width) < kMaxTiltRange) break;
    }
    ++rung;
    width *= rung_ratio;
  }

  tables_.trim();
  TransitionTable* table = nullptr;
  double table_r = NAN;  // the correlation of `table`, which saves looking it up again
  for (Index t = 0; t < size; ++t) {
    periods[t].table = nullptr;
    if (periods[t].reaches_both_bounds()) {
      give_own_panels(t, 0, depth);
    } else if (t > 0 && !periods[t - 1].reaches_both_bounds()) {
      const Step& step = chain_.steps[t];
      if (step.r != table_r) {
        table = &tables_.get(step, rung, width);
        table_r = step.r;
      }
      periods[t].table = table;
    }
  }
  if (size > 1) periods[0].table = periods[1].table;  // for its end factor
}

// Covers each window with panels of this width from an origin of 0. The shift, of at most half a panel, moves the
// window's end at its nearer bound onto the grid.
void PanelLayout::align_to_grid(double width) {
  const double inverse = 1 / width;
  for (Index t = 0; t < chain_.size; ++t) {
    Period& period = periods[t];
    const double edge = chain_.mode[t] + (period.nearer_bound_is_below ? period.low : period.high);
    const Index grid_line = round_down(edge * inverse + 0.5);
    shift[t] = period.reaches_both_bounds() ? 0 : edge - double(grid_line) * width;
    period.panels = {0, width};
    period.count = 1 + Index((period.high - period.low) * inverse);
    period.first = period.nearer_bound_is_below ? grid_line : grid_line - period.count;
  }
}

// The shifts of two neighbours tilt both of their integrands by an exponential. This is the largest log of the ratio
// that such a tilt spans across a window, on shared panels of this width.
double PanelLayout::largest_tilt_range(double width) const {
  double range = 0;
  for (Index t = 1; t < chain_.size; ++t) {
    const double tilt = chain_.innovation(shift.data(), t) * chain_.steps[t].precision;
    const Index panels = std::max(periods[t].count, periods[t - 1].count);
    range = std::max(range, std::abs(tilt) * width * double(panels));
  }
  return range;
}

// Gives period t this shift, and panels that cover its window exactly.
void PanelLayout::give_own_panels(Index t, double period_shift, double depth) {
  Period& period = periods[t];
  const double length = period.high - period.low;
  period.count = 1 + Index(length / widest_panel(chain_.force[t], depth));
  period.panels = {period.low + (chain_.mode[t] - period_shift), length / double(period.count)};
  period.first = 0;
  period.table = nullptr;
  shift[t] = period_shift;
}

}  // namespace hsd::sequence
