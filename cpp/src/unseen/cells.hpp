// One person's cells, and the integral over her effect that the methods for lattices share.
#pragma once

#include <memory>

#include "../sequence/person.hpp"
#include "hsd/unseen.hpp"

namespace hsd::unseen {

inline void check_cuts(const CellSequences& data) {
  require(data.levels >= 2 && data.sets >= 1, "There must be at least one cut, and one set of cuts.");
  require(data.cuts != nullptr || (data.levels == 2 && data.cut_set == nullptr), "Levels and sets need cuts.");
  for (Index k = 0; data.cuts != nullptr && k < data.sets * (data.levels - 1); ++k) {
    require(std::abs(data.cuts[k]) <= kMaxCut, "A cut lies at ", data.cuts[k], ". The limit is ", kMaxCut, " in size.");
    require(k % (data.levels - 1) == 0 || data.cuts[k] >= data.cuts[k - 1], "The cuts of a set must not decrease.");
  }
  for (Index c = 0; data.cut_set != nullptr && c < data.cells.rows; ++c) {
    require(data.cut_set[c] >= 0 && data.cut_set[c] < data.sets, "The set of cell ", c, " has no cuts.");
  }
}

inline void check_variances(const CellSequences& data) {
  if (data.variance == nullptr) return;
  for (Index c = 0; c < data.cells.rows; ++c) {
    require(data.variance[c] >= 1 && std::isfinite(data.variance[c]), "The variance of cell ", c,
            " must be finite, and at least 1.");
  }
}

inline void check(const CellSequences& data, double tolerance = 1e-8) {
  const Sequences& cells = data.cells;
  cells.people.checked_longest(cells.rows);
  sequence::check_loadings(cells, tolerance);
  check_cuts(data);
  check_variances(data);
  for (Index person = 0; person < cells.people.count; ++person) {
    const Index top = cells.people.starts[person], end = cells.people.starts[person + 1];
    require(end > top && cells.outcome[top], "Person ", person, " must begin with the first cell of a period.");
    const auto next_period = [&](Index cell) {
      for (++cell; cell < end && !cells.outcome[cell];) ++cell;
      return std::min(cell, end);
    };
    const Index states = next_period(top) - top, most = data.is_stationary ? kMaxStationaryStates : 1;
    Index power = 1;
    while (power < states) power *= data.levels;
    require(states <= most && states == power, "Person ", person, " begins with ", states, " cells.");
    for (Index s = 1; data.cut_set != nullptr && s < states; ++s) {
      require(data.cut_set[top + s] == data.cut_set[top], "Person ", person, " begins with several sets of cuts.");
    }
    for (Index s = 0; data.variance != nullptr && data.is_stationary && s < states; ++s) {
      require(data.variance[top + s] == 1, "Person ", person, " begins in equilibrium with a variance other than 1.");
    }
    for (Index first = top, next = top + states; first < end;) {
      const Index after = next_period(next);
      for (Index c = first; c < next; ++c) {
        for (Index k = data.levels * c; k < data.levels * (c + 1); ++k) {
          const Index offset = data.successor[k], target = c + offset;
          require(offset == kImpossible || (next == end ? offset == kEnd : target >= next && target < after),
                  "A successor of cell ", c, " is not in the next period.");
        }
      }
      first = next, next = after;
    }
  }
}

struct Cells {
  static constexpr double kWidest = 80;  // between indices further apart, the chances of leaving both underflow

  // False if an index is NaN or huge, or if she was seen at a level between equal cuts. `failure` is then her result.
  bool read(const CellSequences& data, Index person) {
    const Sequences& cells = data.cells;
    number = person, top = cells.people.starts[person], size = cells.people.size(person);
    levels = data.levels, is_ordered = data.cuts != nullptr, cut_count = is_ordered ? data.sets * (levels - 1) : 0;
    all_cuts = is_ordered ? data.cuts : &kBinaryCut, cut_set = data.cut_set == nullptr ? nullptr : data.cut_set + top;
    index = cells.index + top, successor = data.successor + levels * top, is_stationary = data.is_stationary;
    periods.clear(), loading.resize(size), slot.resize(size);
    bool usable = true;
    for (Index c = 0; c < size; ++c) {
      if (cells.outcome[top + c]) periods.push_back(c);
      slot[c] = cells.slot == nullptr ? 0 : cells.slot[top + c];
      loading[c] = cells.loading[slot[c]];
      usable = usable && std::abs(index[c]) <= kMaxIndex;
    }
    periods.push_back(size);
    variance = data.variance == nullptr ? nullptr : data.variance + top;
    shared_cut_count = cut_count;
    is_standardised = false;
    failure = usable ? -kInfinity : NAN;
    return usable && (!is_ordered || read_levels());
  }

  // Divides each cell's index, loading and cuts by the deviation of its error, if it has one. Each cell then has cuts
  // of its own, and an error of variance 1. That is exact where u is independent over time.
  void standardise() {
    if (variance == nullptr) return;
    is_standardised = true;
    scaled_index.resize(size);
    scaled_cuts.clear();
    for (Index c = 0; c < size; ++c) {
      const double deviation = std::sqrt(variance[c]);
      scaled_index[c] = index[c] / deviation;
      loading[c] /= deviation;
      for (Index k = 0; is_ordered && k < levels - 1; ++k) {
        scaled_cuts.push_back(all_cuts[first_shared_cut(c) + k] / deviation);
      }
    }
    index = scaled_index.data();
    if (!is_ordered) return;
    all_cuts = scaled_cuts.data();
    cut_count = scaled_cuts.size();
  }

  bool read_levels() {
    allowed.resize(size);
    for (Index t = 0; t < count(); ++t) {
      bool possible = false;
      for (Index c = periods[t]; c < periods[t + 1]; ++c) {
        Index low = 0, high = levels - 1;
        while (low < high && !allows(c, low)) ++low;
        while (low < high && !allows(c, high)) --high;
        allowed[c] = {low, high};
        possible = possible || low == 0 || high == levels - 1 || cuts(c)[low - 1] < cuts(c)[high];
      }
      if (!possible) return false;
    }
    return true;
  }

  Index count() const { return Index(periods.size()) - 1; }
  bool allows(Index c, Index level) const { return successor[levels * c + level] != kImpossible; }
  // `size` stands for the end.
  Index next(Index c, Index level) const {
    return successor[levels * c + level] < 0 ? size : c + successor[levels * c + level];
  }
  bool is_seen(Index t) const { return !(allows(periods[t], 0) && allows(periods[t], levels - 1)); }

  // Where a cell's set begins among the lattice's cuts, and where its cuts begin among `all_cuts`.
  Index first_shared_cut(Index c) const { return cut_set == nullptr ? 0 : cut_set[c] * (levels - 1); }
  Index first_cut(Index c) const { return is_standardised && is_ordered ? c * (levels - 1) : first_shared_cut(c); }
  const double* cuts(Index c) const { return all_cuts + first_cut(c); }
  // The first and the last of a cell's cuts that bound a level that it allows.
  std::pair<Index, Index> bounds(Index c) const {
    if (!is_ordered) return {0, 0};
    return {std::max<Index>(allowed[c].first - 1, 0), std::min(allowed[c].second, levels - 2)};
  }

  // The step of the trapezoid rule, or 0 if the effect has no loading. The later periods of a gap add little to the
  // curvature: the chain nears its equilibrium, which has poles at about pi over the slope of its logit from the axis.
  // Errors with a correlation of `rho` sharpen the integrand where an innovation has a larger loading than the error.
  double step(double depth, double rho = 0) const {
    double curvature = 1, slope = 0;
    for (Index t = 0, unseen = is_stationary ? 2 : 0; t < count(); ++t) {
      const auto [least, most] = std::minmax_element(index + periods[t], index + periods[t + 1]);
      const double own = loading[periods[t]], last = loading[periods[std::max<Index>(t - 1, 0)]];
      const double innovation = t > 0 || is_stationary ? (own - rho * last) / std::sqrt(1 - rho * rho) : 0;
      const double weight = std::max(std::abs(own), std::abs(innovation));
      if (unseen > 1) slope = std::max(slope, weight * (1.6 + std::min(*most - *least, kWidest)));
      unseen = is_seen(t) ? 0 : unseen + 1;
      if (unseen <= 2) curvature += weight * weight;
    }
    if (curvature == 1) return 0;
    const double step = std::min(sequence::trapezoid_step(curvature, depth), 24 / (depth * slope + 1e-9));
    return std::exp2(std::floor(8 * std::log2(step)) / 8);  // people with the same step can share an equilibrium
  }

  static constexpr double kBinaryCut = 0;
  Index number = 0, top = 0, size = 0, levels = 2;
  Index cut_count = 0;         // of those among `all_cuts` that have derivatives
  Index shared_cut_count = 0;  // the same among the lattice's cuts
  const double *index = nullptr, *all_cuts = nullptr, *variance = nullptr;
  const std::int32_t *successor = nullptr, *cut_set = nullptr;
  bool is_stationary = false, is_ordered = false, is_standardised = false;
  double failure = 0;
  std::vector<std::pair<Index, Index>> allowed;  // each cell's lowest and highest level, if they are ordered
  std::vector<Index> periods, slot;              // each period's first cell, and then `size`
  std::vector<double> loading, scaled_index, scaled_cuts;
};

// Sums over nodes, in units of exp(reference). `Number` is a double, or a Vec with a node in each lane.
template <class Number>
struct Sums {
  void clear(const Cells& cells) {
    reference = -kInfinity, cuts_begin = kScalars + 3 * cells.size;
    variances_begin = cuts_begin + cells.cut_count;
    const bool sums_variances = cells.variance != nullptr && !cells.is_standardised;
    values.assign(variances_begin + (sums_variances ? cells.size : 0), Number{});
  }

  // Makes room for a node with this logarithm.
  void raise(double logarithm) {
    if (logarithm <= reference) return;
    const double keep = std::exp(reference - logarithm - 8);  // with headroom, so that this is seldom needed
    for (Number& value : values) value *= keep;
    reference = logarithm + 8;
  }

  enum Scalar { kTotal, kAlternating, kByRho, kSensitivity, kScalars };
  Number& operator[](Scalar which) { return values[which]; }
  void add(Index cell, Number a, Number slope, Number share) {
    Number* const own = &values[kScalars + 3 * cell];
    own[0] += slope, own[1] += a * slope, own[2] += share;
  }
  Number& by_loading(Index cell) { return values[kScalars + 3 * cell + 1]; }
  Number& by_cut(Index k) { return values[cuts_begin + k]; }
  Number& by_variance(Index cell) { return values[variances_begin + cell]; }
  double get(Index k) const {
    if constexpr (std::is_same_v<Number, double>) {
      return values[k];
    } else {
      return sum(values[k]);
    }
  }

  // A cell's sums, before they are divided by the total.
  double d_index_of(Index cell) const { return get(kScalars + 3 * cell); }
  double d_loading_of(Index cell) const { return get(kScalars + 3 * cell + 1); }
  double share_of(Index cell) const { return get(kScalars + 3 * cell + 2); }

  void write(const Cells& cells, Index slots, const CellResults& results) const {
    const double total = get(kTotal), inverse = total > 0 ? 1 / total : 0;
    double* const d_loading = results.sequence.d_loading + cells.number * slots;
    results.sequence.logp[cells.number] = std::isnan(reference) ? NAN
                                          : total > 0           ? reference + std::log(total)
                                                                : -kInfinity;
    std::fill_n(d_loading, slots, 0.0);
    for (Index c = 0; c < cells.size; ++c) {
      const double weight = cells.is_standardised ? inverse / std::sqrt(cells.variance[c]) : inverse;
      results.sequence.d_index[cells.top + c] = d_index_of(c) * weight;
      d_loading[cells.slot[c]] += d_loading_of(c) * weight;
      results.share[cells.top + c] = share_of(c) * inverse;
    }
    if (cells.is_ordered) write_cuts(cells, inverse, results.d_cuts + cells.number * cells.shared_cut_count);
    if (cells.variance != nullptr) write_variances(cells, inverse, results.d_variance + cells.top);
  }

  void write_cuts(const Cells& cells, double inverse, double* d_cuts) const {
    if (!cells.is_standardised) {
      for (Index k = 0; k < cells.cut_count; ++k) d_cuts[k] = get(cuts_begin + k) * inverse;
      return;
    }
    std::fill_n(d_cuts, cells.shared_cut_count, 0.0);
    for (Index c = 0; c < cells.size; ++c) {
      const double weight = inverse / std::sqrt(cells.variance[c]);
      for (Index k = 0; k < cells.levels - 1; ++k) {
        d_cuts[cells.first_shared_cut(c) + k] += get(cuts_begin + cells.first_cut(c) + k) * weight;
      }
    }
  }

  void write_variances(const Cells& cells, double inverse, double* d_variance) const {
    const Index in_equilibrium = cells.is_stationary ? cells.periods[1] : 0;
    std::fill_n(d_variance, cells.size, 0.0);
    for (Index c = in_equilibrium; inverse > 0 && c < cells.size; ++c) {
      d_variance[c] = inverse * (cells.is_standardised ? through_scale(cells, c) : get(variances_begin + c));
    }
  }

  // Once standardised, a variance v enters only through quantities q = q0 / sqrt(v). So d/dv is -sum(q d/dq) / (2 v).
  double through_scale(const Cells& cells, Index c) const {
    double by_scale = cells.index[c] * d_index_of(c) + cells.loading[c] * d_loading_of(c);
    for (Index k = 0; cells.is_ordered && k < cells.levels - 1; ++k) {
      by_scale += cells.cuts(c)[k] * get(cuts_begin + cells.first_cut(c) + k);
    }
    return -by_scale / (2 * cells.variance[c]);
  }

  double reference = 0;
  Index cuts_begin = 0, variances_begin = 0;
  Buffer<Number> values;
};

// A trapezoid rule through `centre` that grows at its higher end until both ends add nothing. The integrand is a sum of
// log-concave terms, one for each path. The step is halved if every other node gives too different a sum.
// add(first, step, parity) adds `width` nodes from `first` on, and returns the log of the integrand at both its ends.
template <class Number, class Add>
void integrate(Sums<Number>& sums, const Cells& cells, double centre, double step, double depth, int width, Add add) {
  using Kind = Sums<Number>;
  for (int halvings = 0;; ++halvings, step /= 2) {
    sums.clear(cells);
    Index low = -width / 2, high = low + width;
    auto [left, right] = add(centre + low * step, step, low & 1);
    while (true) {
      const double floor = sums.reference + std::log(std::max(sums.get(Kind::kTotal), 0.0)) - depth - 1;
      const double edge = std::isfinite(floor) ? 1e3 : 12;
      const bool down = !(left < floor) && low * step > -edge, up = !(right < floor) && high * step < edge;
      if (!down && !up) break;
      if ((high - low) % (64 * width) == 0) cancellation_point();
      if (down && (!up || left > right || (left == right && -low < high))) {
        low -= width, left = add(centre + low * step, step, low & 1).first;
      } else {
        right = add(centre + high * step, step, high & 1).second, high += width;
      }
    }
    const double gap = std::abs(sums.get(Kind::kAlternating) / sums.get(Kind::kTotal));
    if (halvings == 3 || !(3 * std::log(gap) > -depth)) break;
  }
  sums.reference += std::log(step) - kLogSqrt2Pi;
}

// Calls scratch.run(person) for everybody, with one scratch = make() for each thread.
template <class Make>
void for_each_person(const CellSequences& data, Index cells_in_chunk, const Parallel& parallel, const Make& make) {
  const Index mean = 1 + data.cells.rows / std::max<Index>(data.cells.people.count, 1);
  sequence::for_each_person(data.cells, 1 + cells_in_chunk / mean, parallel, make);
}

}  // namespace hsd::unseen
