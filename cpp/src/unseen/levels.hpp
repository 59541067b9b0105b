// The chances of a cell's levels where its error is standard normal, with a value of the effect in each lane.
//
// The template argument kOrdered is false for two levels that are cut at 0, which have code of their own without loops
// over levels.
#pragma once

#include "../normal_interval.hpp"
#include "cells.hpp"

namespace hsd::unseen {

template <bool kOrdered>
Index level_count(const Cells& cells) {
  return kOrdered ? cells.levels : 2;
}

// The first and the last of a cell's cuts that bound a level that it allows.
template <bool kOrdered>
Span bounding_cuts(const Cells& cells, Index cell) {
  return kOrdered ? cells.bounding_cuts(cell) : Span{0, 0};
}

// A cell's index less its cut k.
template <bool kOrdered>
HSD_INLINE Vec distance_from_cut(const Cells& cells, Index cell, Index k, Vec index) {
  return kOrdered ? index - cells.cuts(cell)[k] : index;
}

// Writes the normal density at each of a span of a cell's cuts, by cut, and the chances of the levels on either side
// of those cuts, by level. distance(k) is the index less cut k. The outermost two levels are taken as unbounded.
//
// All are multiplied by exp(log_factor), which must be 0 wherever a level that is wanted holds the index.
template <bool kOrdered, class Distance>
HSD_INLINE void level_chances(const Cells& cells, Index cell, Span cuts, Vec log_factor, const Distance& distance,
                              Vec* density, Vec* chance) {
  constexpr double kNarrowBelow = 1.0 / 32;  // a width at which the difference of two tails would lose two digits
  Vec lower_z{};                             // the distance from the cut below the level in hand
  Vec lower_tail{};
  for (Index k = cuts.first; k <= cuts.last; ++k) {
    const Vec z = distance(k);
    const Vec height = exp(log_factor - 0.5 * z * z);
    const Ratio scaled = scaled_tail(abs(z));
    const Vec tail = scaled.numerator / scaled.denominator * height;  // Phi(-|z|)
    density[k] = height * kInvSqrt2Pi;

    // Level k has the chance Phi(lower_z) - Phi(z).
    if (!kOrdered || k == cuts.first) {
      chance[k] = select(z >= 0.0, tail, 1.0 - tail);
    } else {
      const double width = cells.cuts(cell)[k] - cells.cuts(cell)[k - 1];
      if (width > 0 && width < kNarrowBelow) {
        const hsd::Interval narrow = hsd::normal_interval(lower_z, broadcast(width));
        chance[k] = narrow.part * exp(log_factor + narrow.exponent);
      } else {
        const Vec difference = tail - lower_tail;
        const Vec if_index_is_lower = select(lower_z < 0.0, -difference, 1.0 - tail - lower_tail);
        chance[k] = select(z >= 0.0, difference, if_index_is_lower);
      }
    }
    lower_z = z;
    lower_tail = tail;
  }
  chance[cuts.last + 1] = select(lower_z < 0.0, lower_tail, 1.0 - lower_tail);
}

}  // namespace hsd::unseen
