#include "hsd/censored.hpp"

#include <algorithm>

#include "hsd/normal.hpp"

namespace hsd {
namespace {

constexpr Index kTile = 256;          // rows at a time, so that some twenty columns stay in the first-level cache
constexpr Index kStride = kTile + 8;  // a power of two would put every column in the same cache sets
// Columns at a time. Then 9 sums and 6 factors fit the 16 registers of the narrowest instruction set.
constexpr int kPanel = 3;

// A term of the log-likelihood, and its first two derivatives by the index.
struct TermValues {
  Vec value;
  Vec slope;
  Vec curvature;
};

// -t^2 / 2, and its derivatives.
HSD_INLINE TermValues density_term(Vec t) { return {t * t * -0.5, -t, broadcast(-1)}; }

// log Phi(t), and its derivatives m and -m (m + t), where m is the Mills ratio.
HSD_INLINE TermValues probability_term(Vec t) {
  // m + t loses t^2 units in the last place. The series -1 + 1 / t^2 - 6 / t^4 for the curvature is off by 50 / t^6, so
  // here both are good to 5e-12.
  constexpr double kSeriesBelow = -150;
  const LogCdf cdf = normal_log_cdf_and_mills(t);
  const Vec curvature = -cdf.mills * (cdf.mills + t);
  const Mask is_far = t < kSeriesBelow;
  if (!any(is_far)) return {cdf.value, cdf.mills, curvature};
  const Vec inverse_square = 1.0 / (t * t);
  const Vec series = inverse_square * (1.0 - 6.0 * inverse_square) - 1.0;
  return {cdf.value, cdf.mills, select(is_far, series, curvature)};
}

// Sums a term over rows, a tile of them at a time. With x a row of the K columns and t = form . x, the sums are
//
//   sum weight term(t),   sum weight term'(t) x,   sum weight term''(t) x x',
//
// which lie in that order in one array of 1 + K + K^2 values. The Hessian is filled on and below its diagonal.
class Accumulator {
 public:
  Accumulator(const std::vector<const double*>& columns, const double* form)
      : columns_(columns),
        form_(form),
        count_(columns.size()),
        tile_(chunk_count(count_, kPanel) * kPanel * kStride),
        index_(kTile),
        slope_(kTile),
        curvature_(kTile) {}

  // Adds at most kTile rows, from `first` on, to the sums. Writes each row's term'(t) unless `slopes` is null.
  void add(Term term, Index first, Index rows, const double* weights, double* slopes, double* sums) {
    const Index length = padded(rows);  // the lanes past the last row hold zeros and weigh nothing
    std::fill_n(index_.data(), length, 0.0);
    for (Index k = 0; k < count_; ++k) read_column(k, first, rows);
    sums[0] += evaluate_term(term, rows, weights + first, slopes == nullptr ? nullptr : slopes + first);

    double* const gradient = sums + 1;
    double* const hessian = gradient + count_;
    for (Index k = 0; k < count_; k += kPanel) {
      add_gradient(k, length, gradient);
      for (Index j = 0; j <= k; j += kPanel) add_hessian(k, j, length, hessian);
    }
  }

 private:
  double* column(Index k) { return &tile_[k * kStride]; }

  // Returns the weighted sum of the term over the tile's rows, and sets their weighted slopes and curvatures.
  double evaluate_term(Term term, Index rows, const double* weights, double* unweighted_slopes) {
    Vec total{};
    for (Index i = 0; i < rows; i += kLanes) {
      const Vec t = load(&index_[i]);
      const TermValues at_t = term == Term::kDensity ? density_term(t) : probability_term(t);
      const Vec weight = load(weights + i, rows - i);
      total = fma(weight, at_t.value, total);
      store(&slope_[i], weight * at_t.slope);
      store(&curvature_[i], weight * at_t.curvature);
      if (unweighted_slopes != nullptr) store(unweighted_slopes + i, at_t.slope, rows - i);
    }
    return sum(total);
  }

  // Copies a column into the tile, and adds its part of the index.
  void read_column(Index k, Index first, Index rows) {
    const double* source = columns_[k] + first;
    double* target = column(k);
    double* index = index_.data();
    const Vec factor = broadcast(form_[k]);
    for (Index i = 0; i < rows; i += kLanes) {
      __builtin_prefetch(source + i + kTile);  // the hardware does not follow so many short streams
      const Vec x = load(source + i, rows - i);
      store(target + i, x);
      store(index + i, fma(factor, x, load(index + i)));
    }
  }

  // Adds the tile's part of the gradient, for the panel of columns from k on.
  void add_gradient(Index k, Index length, double* gradient) {
    Vec total[kPanel] = {};
    for (Index i = 0; i < length; i += kLanes) {
#pragma GCC unroll 3
      for (int a = 0; a < kPanel; ++a) total[a] = fma(load(&slope_[i]), load(column(k + a) + i), total[a]);
    }
    for (int a = 0; a < kPanel && k + a < count_; ++a) gradient[k + a] += sum(total[a]);
  }

  // Adds the tile's part of the Hessian, for the panels of columns from k on and from j on.
  void add_hessian(Index k, Index j, Index length, double* hessian) {
    Vec total[kPanel][kPanel] = {};
    for (Index i = 0; i < length; i += kLanes) {
#pragma GCC unroll 3
      for (int a = 0; a < kPanel; ++a) {
        const Vec left = load(&curvature_[i]) * load(column(k + a) + i);
#pragma GCC unroll 3
        for (int b = 0; b < kPanel; ++b) total[a][b] = fma(left, load(column(j + b) + i), total[a][b]);
      }
    }
#pragma GCC unroll 3
    for (int a = 0; a < kPanel; ++a) {
#pragma GCC unroll 3
      for (int b = 0; b < kPanel; ++b) {
        if (k + a < count_ && j + b <= k + a) hessian[(k + a) * count_ + j + b] += sum(total[a][b]);
      }
    }
  }

  const std::vector<const double*>& columns_;
  const double* form_;
  Index count_;         // of columns
  Buffer<> tile_;       // the rows in hand, by column, with columns of zeros to fill the last panel
  Buffer<> index_;      // by row of the tile
  Buffer<> slope_;      // weighted
  Buffer<> curvature_;  // weighted
};

// The start of each column of the blocks, in order. Throws unless there is a block, and all have the same rows.
std::vector<const double*> checked_columns(const std::vector<Columns>& blocks) {
  require(!blocks.empty(), "A term needs at least one block of columns.");
  const Index rows = blocks[0].rows;
  std::vector<const double*> columns;
  for (const Columns& block : blocks) {
    require(block.rows == rows, "Every block must have ", rows, " rows, but one has ", block.rows, ".");
    for (Index k = 0; k < block.count; ++k) columns.push_back(block[k]);
  }
  return columns;
}

// The rows in a chunk, which are whole tiles.
Index chunk_size(Index rows, Index columns) {
  constexpr Index kMostChunks = 64;             // so that their sums take little room
  constexpr Index kLeastTiles = 32;             // to repay a thread
  constexpr Index kColumnsForFurtherTile = 16;  // the sums of many columns need more rows to repay their room
  const Index least_tiles = kLeastTiles + columns / kColumnsForFurtherTile;
  return kTile * std::max(least_tiles, chunk_count(rows, kMostChunks * kTile));
}

// Copies the gradient, and both halves of the Hessian, out of an Accumulator's sums for `count` columns.
void write_derivatives(const double* sums, Index count, const TermDerivatives& derivatives) {
  const double* const gradient = sums + 1;
  const double* const lower_half = gradient + count;
  std::copy_n(gradient, count, derivatives.gradient);
  for (Index k = 0; k < count; ++k) {
    for (Index j = 0; j <= k; ++j) {
      derivatives.hessian[k * count + j] = lower_half[k * count + j];
      derivatives.hessian[j * count + k] = lower_half[k * count + j];
    }
  }
}

}  // namespace

double censored_term(Term term, const std::vector<Columns>& blocks, const double* form, const double* weights,
                     TermDerivatives derivatives, const Parallel& parallel) {
  const std::vector<const double*> columns = checked_columns(blocks);
  const Index rows = blocks[0].rows;
  const Index count = columns.size();
  const Index chunk = chunk_size(rows, count);
  const Index chunks = std::max<Index>(1, chunk_count(rows, chunk));
  const Index sums_in_chunk = 1 + count + count * count;

  std::vector<double> sums(chunks * sums_in_chunk);
  parallel_for(rows, chunk, parallel, [&](Index begin, Index end, int) {
    Accumulator accumulator(columns, form);
    double* const chunk_sums = &sums[begin / chunk * sums_in_chunk];
    for (Index first = begin; first < end; first += kTile) {
      cancellation_point();
      accumulator.add(term, first, std::min(kTile, end - first), weights, derivatives.slopes, chunk_sums);
    }
  });

  // The later chunks are added to the first in order, so that the total does not depend on the threads.
  for (Index later = 1; later < chunks; ++later) {
    for (Index k = 0; k < sums_in_chunk; ++k) sums[k] += sums[later * sums_in_chunk + k];
  }
  write_derivatives(sums.data(), count, derivatives);
  return sums[0];
}

}  // namespace hsd
