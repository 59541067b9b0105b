#include "hsd/linear.hpp"

#include <algorithm>

#include "hsd/simd.hpp"

namespace hsd {
namespace {

constexpr Index kTile = 256;            // rows at a time, so that a few dozen columns stay in the first-level cache
constexpr Index kLongTile = 8 * kTile;  // rows at a time, where only one column has to stay there
constexpr int kChains = 4;              // independent sums side by side, which hide the latency of an FMA

// The items in a chunk: at least `least`, which repays a thread, and enough that the chunks' sums take little room.
Index chunk_size(Index count, Index least) {
  constexpr Index kMostChunks = 64;
  return std::max(least, chunk_count(count, kMostChunks * kTile) * kTile);
}

// Writes a sum of `size` values over `count` items. body(begin, end, partial) adds a chunk of at least `least` items to
// its own zeroed sums. Those are added in order, so that the result does not depend on the threads.
template <class Body>
void sum_over_chunks(Index count, Index least, Index size, double* result, const Parallel& parallel, Body body) {
  const Index chunk = chunk_size(count, least);
  const Index chunks = chunk_count(count, chunk);
  std::vector<double> partial(chunks * size);
  parallel_for(count, chunk, parallel,
               [&](Index begin, Index end, int) { body(begin, end, partial.data() + begin / chunk * size); });
  std::fill_n(result, size, 0.0);
  for (Index number = 0; number < chunks; ++number) {
    for (Index k = 0; k < size; ++k) result[k] += partial[number * size + k];
  }
}

// The inner product of two arrays of `count` values.
double dot(const double* a, const double* b, Index count) {
  Vec total[kChains] = {};
  Index i = 0;
  for (; i + kChains * kLanes <= count; i += kChains * kLanes) {
#pragma GCC unroll 4
    for (int chain = 0; chain < kChains; ++chain) {
      const Index first = i + chain * kLanes;
      total[chain] = fma(load(a + first), load(b + first), total[chain]);
    }
  }
  for (; i < count; i += kLanes) total[0] = fma(load(a + i, count - i), load(b + i, count - i), total[0]);
  return sum((total[0] + total[1]) + (total[2] + total[3]));
}

// y += factor x. The last rows take the same instructions as the others, so that equal rows give equal results.
void add_multiple(double* y, double factor, const double* x, Index count) {
  Index i = 0;
  for (; i + kLanes <= count; i += kLanes) store(y + i, fma(broadcast(factor), load(x + i), load(y + i)));
  const Index remaining = count - i;
  if (remaining > 0) store(y + i, fma(broadcast(factor), load(x + i, remaining), load(y + i, remaining)), remaining);
}

// Copies the lower triangle of a square matrix, whose rows lie `stride` apart, to both halves of the result.
void write_symmetric(const double* lower, Index count, Index stride, double* result) {
  for (Index k = 0; k < count; ++k) {
    for (Index j = 0; j <= k; ++j) {
      const double entry = lower[k * stride + j];
      result[k * count + j] = entry;
      result[j * count + k] = entry;
    }
  }
}

// Updates the triangle R of `count` columns for `length` further rows, which it destroys. Column k of those rows begins
// at rows + k * stride.
//
// For each k, a Householder reflection along (R(k, k) + norm, column k) moves all of the column into R(k, k), which
// becomes the norm of the two together.
void absorb_rows(double* r, Index count, double* rows, Index length, Index stride) {
  constexpr double kLeastSquares = 1e-290;  // less is what rounding left of a collinear column, about to underflow
  for (Index k = 0; k < count; ++k) {
    const double* const column = rows + k * stride;
    double* const row_of_r = r + k * count;
    const double squares = dot(column, column, length);
    if (squares < kLeastSquares) continue;
    const double pivot = row_of_r[k];
    const double norm = std::sqrt(pivot * pivot + squares);
    const double head = pivot + norm;  // the pivot is never negative, so nothing cancels
    row_of_r[k] = norm;
    for (Index j = k + 1; j < count; ++j) {
      double* const later_column = rows + j * stride;
      const double along = (row_of_r[j] + dot(column, later_column, length) / head) / norm;
      row_of_r[j] = along * head - row_of_r[j];
      add_multiple(later_column, -along, column, length);
    }
  }
}

// Sums X' B X for a block-diagonal B, a tile of whole groups at a time. Tiles and sums are row-major, with their
// columns padded by zeros to a stride that is a multiple of kChains and of kLanes.
class BlockGram {
 public:
  static Index stride_for(Index columns) { return padded(chunk_count(columns, kChains) * kChains); }

  // The arguments are those of block_gram.
  BlockGram(Columns x, const double* blocks, Index width, Groups groups)
      : x_(x),
        blocks_(blocks),
        width_(width),
        groups_(groups),
        stride_(stride_for(x.count)),
        tile_rows_(std::max(kLeastTileRows, width)),
        tile_(tile_rows_ * stride_),
        product_(tile_rows_ * stride_) {}

  // Adds the groups from `begin` up to `end` to the sums, on and below their diagonal.
  void add(Index begin, Index end, double* sums) {
    Index first = begin;
    while (first < end) {
      cancellation_point();
      const Index top = groups_.starts[first];
      Index after = first;  // the first group that does not fit in the tile
      while (after < end && groups_.starts[after + 1] - top <= tile_rows_) ++after;
      const Index rows = groups_.starts[after] - top;
      read_tile(top, rows);
      for (Index group = first; group < after; ++group) multiply_by_block(group, top);
      add_products(rows, sums);
      first = after;
    }
  }

 private:
  static constexpr Index kLeastTileRows = 64;

  // Copies `rows` rows of X, from `top` on, into the tile.
  void read_tile(Index top, Index rows) {
    for (Index k = 0; k < x_.count; ++k) {
      for (Index i = 0; i < rows; ++i) tile_[i * stride_ + k] = x_[k][top + i];
    }
  }

  // Sets a group's rows of B X, in a tile that begins at row `top`.
  void multiply_by_block(Index group, Index top) {
    const Index stride = stride_;
    const Index first_row = groups_.starts[group];
    const Index size = groups_.size(group);
    const double* const rows_of_group = tile_.data() + (first_row - top) * stride;
    for (Index row = first_row; row < first_row + size; ++row) {
      const double* const row_of_block = blocks_ + row * width_;
      double* const target = product_.data() + (row - top) * stride;
      for (Index j = 0; j < stride; j += kLanes) {
        Vec total{};
        for (Index t = 0; t < size; ++t) {
          total = fma(broadcast(row_of_block[t]), load(rows_of_group + t * stride + j), total);
        }
        store(target + j, total);
      }
    }
  }

  // Adds the tile's X' (B X) to the sums, on and below their diagonal.
  void add_products(Index rows, double* sums) const {
    const Index stride = stride_;
    const double* const left = tile_.data();
    const double* const right = product_.data();
    for (Index k = 0; k < stride; k += kChains) {
      for (Index j = 0; j < k + kChains; j += kLanes) {
        Vec total[kChains] = {};
        for (Index i = 0; i < rows; ++i) {
          const Vec value = load(right + i * stride + j);
#pragma GCC unroll 4
          for (int chain = 0; chain < kChains; ++chain) {
            total[chain] = fma(broadcast(left[i * stride + k + chain]), value, total[chain]);
          }
        }
        for (int chain = 0; chain < kChains; ++chain) {
          double* const target = sums + (k + chain) * stride + j;
          store(target, load(target) + total[chain]);
        }
      }
    }
  }

  const Columns x_;
  const double* const blocks_;
  const Index width_;
  const Groups groups_;
  const Index stride_;
  const Index tile_rows_;
  Buffer<> tile_;     // some rows of X
  Buffer<> product_;  // the same rows of B X
};

}  // namespace

Index Groups::checked_longest(Index total) const {
  const bool spans_all_rows = count >= 0 && starts[0] == 0 && rows() == total;
  require(spans_all_rows, "starts must run from 0 to the number of rows, ", total, ".");
  Index longest = 0;
  for (Index g = 0; g < count; ++g) {
    require(starts[g + 1] > starts[g], "starts must increase, but does not at position ", g + 1, ".");
    longest = std::max(longest, size(g));
  }
  return longest;
}

// Each chunk of rows gets a triangle of its own. Those are then absorbed into one in order, as further rows.
void triangle(Columns x, double* r, const Parallel& parallel) {
  constexpr Index kLeastRows = 32 * kTile;  // in a chunk, to repay a thread
  constexpr Index kRowsForColumn = 16;      // and so many more for each column, to repay absorbing its triangle
  const Index chunk = chunk_size(x.rows, kLeastRows + kRowsForColumn * x.count);
  const Index chunks = chunk_count(x.rows, chunk);
  const Index size = x.count * x.count;

  std::vector<double> triangles(chunks * size);
  parallel_for(x.rows, chunk, parallel, [&](Index begin, Index end, int) {
    double* const chunk_triangle = triangles.data() + begin / chunk * size;
    Buffer<> tile(x.count * kTile);
    for (Index row = begin; row < end; row += kTile) {
      cancellation_point();
      const Index length = std::min(kTile, end - row);
      for (Index k = 0; k < x.count; ++k) std::copy_n(x[k] + row, length, tile.data() + k * kTile);
      absorb_rows(chunk_triangle, x.count, tile.data(), length, kTile);
    }
  });

  std::fill_n(r, size, 0.0);
  std::vector<double> by_column(size);
  for (Index number = 0; number < chunks; ++number) {
    const double* const by_row = triangles.data() + number * size;
    for (Index i = 0; i < x.count; ++i) {
      for (Index k = 0; k < x.count; ++k) by_column[k * x.count + i] = by_row[i * x.count + k];
    }
    absorb_rows(r, x.count, by_column.data(), x.count, x.count);
  }
}

// Column k of Q = X R^-1 is (X_k - sum R(j, k) Q_j) / R(k, k), summed over j < k.
void divide(double* x, Index count, Index rows, const double* r, const Parallel& parallel) {
  constexpr Index kRowsInChunk = 64 * kTile;
  parallel_for(rows, kRowsInChunk, parallel, [&](Index begin, Index end, int) {
    for (Index row = begin; row < end; row += kTile) {
      cancellation_point();
      const Index length = std::min(kTile, end - row);
      for (Index k = 0; k < count; ++k) {
        double* column = x + k * rows + row;
        for (Index j = 0; j < k; ++j) add_multiple(column, -r[j * count + k], x + j * rows + row, length);
        const double inverse = 1 / r[k * count + k];
        for (Index i = 0; i < length; ++i) column[i] *= inverse;
      }
    }
  });
}

void combine(Columns x, const double* coefficients, double* result, const Parallel& parallel) {
  constexpr Index kRowsInChunk = 128 * kTile;
  parallel_for(x.rows, kRowsInChunk, parallel, [&](Index begin, Index end, int) {
    for (Index row = begin; row < end; row += kLongTile) {
      const Index length = std::min(kLongTile, end - row);
      std::fill_n(result + row, length, 0.0);
      for (Index k = 0; k < x.count; ++k) add_multiple(result + row, coefficients[k], x[k] + row, length);
    }
  });
}

void cross(Columns x, Columns y, const double* weights, double* result, const Parallel& parallel) {
  constexpr Index kLeastRowsInChunk = 64 * kTile;
  const bool is_symmetric = x.data == y.data && x.count == y.count;  // then the lower triangle is enough
  const Index tile = std::min(x.count, y.count) == 1 ? kLongTile : kTile;

  const auto add_rows = [&](Index begin, Index end, double* sums) {
    Buffer<> weighted(weights == nullptr ? 0 : tile);
    for (Index row = begin; row < end; row += tile) {
      cancellation_point();
      const Index length = std::min(tile, end - row);
      for (Index j = 0; j < y.count; ++j) {
        const double* right = y[j] + row;
        if (weights != nullptr) {
          for (Index i = 0; i < length; ++i) weighted[i] = weights[row + i] * right[i];
          right = weighted.data();
        }
        const Index first_k = is_symmetric ? j : 0;
        for (Index k = first_k; k < x.count; ++k) sums[k * y.count + j] += dot(x[k] + row, right, length);
      }
    }
  };
  sum_over_chunks(x.rows, kLeastRowsInChunk, x.count * y.count, result, parallel, add_rows);
  if (is_symmetric) write_symmetric(result, x.count, x.count, result);
}

void group_sums(Columns x, const double* values, Groups groups, double* result, const Parallel& parallel) {
  constexpr Index kGroupsInChunk = 2048;
  groups.checked_longest(x.rows);
  parallel_for(groups.count, kGroupsInChunk, parallel, [&](Index begin, Index end, int) {
    for (Index k = 0; k < x.count; ++k) {
      for (Index g = begin; g < end; ++g) {
        double total = 0;
        for (Index row = groups.starts[g]; row < groups.starts[g + 1]; ++row) total += values[row] * x[k][row];
        result[g * x.count + k] = total;
      }
    }
  });
}

void block_gram(Columns x, const double* blocks, Index width, Groups groups, double* result, const Parallel& parallel) {
  constexpr Index kLeastGroupsInChunk = 1024;
  require(groups.checked_longest(x.rows) <= width, "blocks must be as wide as the largest group.");
  const Index stride = BlockGram::stride_for(x.count);
  std::vector<double> total(stride * stride);
  const auto add_groups = [&](Index begin, Index end, double* sums) {
    BlockGram(x, blocks, width, groups).add(begin, end, sums);
  };
  sum_over_chunks(groups.count, kLeastGroupsInChunk, stride * stride, total.data(), parallel, add_groups);
  write_symmetric(total.data(), x.count, stride, result);
}

}  // namespace hsd
