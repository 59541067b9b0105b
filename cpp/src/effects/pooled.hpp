// The probability of each person's rows where there are no effects. The rows are then independent, so a model evaluates
// them in tiles that pay no heed to where people end.
#pragma once

#include <functional>

#include "hsd/effects.hpp"
#include "hsd/simd.hpp"

namespace hsd::effects {

inline constexpr Index kTileRows = 256;                   // few enough that the regressors of a tile stay in the cache
inline constexpr Index kTileStride = kTileRows + kLanes;  // so that they fall in different sets of it

// Consecutive rows, and the lines in which a model writes its results for them. Each has room for whole vectors.
struct Tile {
  Index first;  // row
  Index count;
  double* logp;       // NaN in a row whose probability is undefined
  double* curvature;  // a line for each pair of arguments, kTileStride apart. Null unless the Hessian is wanted.
};

// Fills a tile's lines, and writes the derivatives by its rows' arguments to the results. Threads call it side by side.
using TileModel = std::function<void(const Tile&)>;

// Writes each person's log probability and its derivatives by so many arguments of her rows, and the Hessian unless
// that is null. The arguments must have passed check_problem, and the loadings must have no columns.
void pool(const TileModel& model, int arguments, const SlottedRows& rows, const Loadings& loadings,
          const EffectResults& results, const EffectHessian* hessian, const Parallel& parallel);

}  // namespace hsd::effects
