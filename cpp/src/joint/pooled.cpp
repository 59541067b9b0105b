// Without effects the lanes hold different rows, which must have one slot and the same extents. So the rows of a tile
// are dealt into bins, each of which is evaluated when it has a vector's worth.
#include "pooled.hpp"

#include "../effects/pooled.hpp"

namespace hsd::joint {
namespace {

using effects::kTileStride;
using effects::Tile;

// Rows of one slot and the same extents that wait to be evaluated.
struct Bin {
  double index[kJointEquations][kLanes];
  double sign[kJointEquations][kLanes];
  double width[kJointEquations][kLanes];
  int place[kLanes];  // of each row in the tile
  int count = 0;
};

constexpr int kExtents = 3;        // a half-line, an interval or a point
constexpr int kUnseen = kExtents;  // in place of the second value's extent

// What the rows of a bin have in common.
struct Kind {
  int slot;
  int first;  // extent
  int second;
};

Kind kind_of(int slot, const RowShape& shape) {
  const int second = shape.has_second ? static_cast<int>(extent_of(shape.second)) : kUnseen;
  return {slot, static_cast<int>(extent_of(shape.first)), second};
}

// Evaluates the rows of one tile.
template <int Arguments>
class TileRows {
 public:
  TileRows(const JointRows& data, const Dependences& dependences, const Tile& tile, double* d_row)
      : data_(data), dependences_(dependences), tile_(tile), d_row_(d_row) {}

  void run() {
    for (int place = 0; place < tile_.count; ++place) deal(place);
    for (int slot = 0; slot < kMaxEffectSlots; ++slot) {
      for (int first = 0; first < kExtents; ++first) {
        for (int second = 0; second <= kUnseen; ++second) {
          const Kind kind{slot, first, second};
          if (bin_of(kind).count > 0) evaluate(kind);
        }
      }
    }
  }

 private:
  Bin& bin_of(const Kind& kind) { return bins_[kind.slot][kind.first][kind.second]; }

  void deal(int place) {
    const Index row = tile_.first + place;
    const Observation observation = observation_of(data_, row);
    if (!observation.is_defined()) {
      tile_.logp[place] = NAN;
      return;
    }
    const Kind kind = kind_of(data_.rows.slot_of(row), observation.shape);
    const Seen seen[kJointEquations] = {observation.shape.first, observation.shape.second};
    Bin& bin = bin_of(kind);
    for (int j = 0; j < kJointEquations; ++j) {
      bin.index[j][bin.count] = observation.index[j];
      bin.sign[j][bin.count] = 2 * seen[j].is_above - 1;
      bin.width[j][bin.count] = seen[j].width;
    }
    bin.place[bin.count] = place;
    ++bin.count;
    if (bin.count == kLanes) evaluate(kind);
  }

  // Writes the results of a bin's rows, and empties it.
  __attribute__((noinline)) void evaluate(const Kind& kind) {
    Bin& bin = bin_of(kind);
    const bool has_second = kind.second != kUnseen;
    const Extent second_extent = has_second ? static_cast<Extent>(kind.second) : Extent::kHalfLine;
    const SeenByLane first{static_cast<Extent>(kind.first), lanes_of(bin, bin.sign[0]), lanes_of(bin, bin.width[0])};
    const SeenByLane second{second_extent, lanes_of(bin, bin.sign[1]), lanes_of(bin, bin.width[1])};
    const ShapeByLane shape{first, second, has_second};
    const Derivatives<Arguments> terms = differentiate<Arguments>(
        dependences_[kind.slot], shape, lanes_of(bin, bin.index[0]), lanes_of(bin, bin.index[1]));

    scatter(bin, select(abs(terms.logp) < kInfinity, terms.logp, broadcast(NAN)), tile_.logp);
    for (int a = 0; a < Arguments; ++a) scatter(bin, terms.score[a], d_row_ + a * data_.rows.count + tile_.first);
    if (tile_.curvature != nullptr) {
      for (int pair = 0; pair < pair_count(Arguments); ++pair) {
        scatter(bin, terms.curvature[pair], tile_.curvature + pair * kTileStride);
      }
    }
    bin.count = 0;
  }

  // One number of each row in a bin. Spare lanes repeat the first row's.
  static HSD_INLINE Vec lanes_of(const Bin& bin, const double* values) { return load(values, bin.count, values[0]); }

  // Writes each lane at its row's place in a line.
  static HSD_INLINE void scatter(const Bin& bin, const Vec& values, double* line) {
    for (int k = 0; k < bin.count; ++k) line[bin.place[k]] = values[k];
  }

  const JointRows& data_;
  const Dependences& dependences_;
  const Tile& tile_;
  double* const d_row_;
  Bin bins_[kMaxEffectSlots][kExtents][kUnseen + 1];
};

}  // namespace

void pooled(const JointRows& data, const Dependences& dependences, int arguments, const Loadings& loadings,
            const EffectResults& results, const EffectHessian* hessian, const Parallel& parallel) {
  const auto model = [&](const Tile& tile) {
    if (arguments == kJointArguments) {
      TileRows<kJointArguments>(data, dependences, tile, results.d_row).run();
    } else {
      TileRows<kJointArgumentsWithoutWidths>(data, dependences, tile, results.d_row).run();
    }
  };
  effects::pool(model, arguments, data.rows, loadings, results, hessian, parallel);
}

}  // namespace hsd::joint
