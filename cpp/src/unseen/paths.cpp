#include "paths.hpp"

#include <memory>

namespace hsd::unseen {
namespace {

constexpr double kMostPaths = 256;  // each takes a run of the filter

// One period of a path: the cell that it is in, and the level that it takes there.
struct Move {
  Index cell;
  Index level;
};

// The distance between the cuts on either side of a move's level: infinite for the lowest and the highest.
double width_of(const Cells& cells, Move move) {
  if (move.level == 0 || move.level == cells.levels - 1) return kInfinity;
  const double* const cuts = cells.cuts(move.cell);
  return cuts[move.level] - cuts[move.level - 1];
}

// The cut from which a move's index is measured: that below its level, or that above the lowest level.
Index reference_cut(Move move) { return std::max<Index>(move.level - 1, 0); }

// Whether a move has any probability. One between equal cuts has none, though the filter would take it for a point.
bool is_possible(const Cells& cells, Move move) {
  return cells.allows(move.cell, move.level) && width_of(cells, move) > 0;
}

// The number of paths from each cell to the end. They are doubles, since they can be too many for an integer.
std::vector<double> count_paths(const Cells& cells) {
  std::vector<double> paths_from(cells.size + 1);
  paths_from.back() = 1;
  for (Index cell = cells.size - 1; cell >= 0; --cell) {
    for (Index level = 0; level < cells.levels; ++level) {
      if (is_possible(cells, {cell, level})) paths_from[cell] += paths_from[cells.next(cell, level)];
    }
  }
  return paths_from;
}

// The moves of every path, one path after another.
std::vector<Move> list_paths(const Cells& cells) {
  const std::vector<double> paths_from = count_paths(cells);
  std::vector<Move> moves;
  for (double path = 0; path < paths_from[0]; ++path) {
    double rank = path;  // among the paths that take the move in hand, or a higher level of its cell
    Move move{0, 0};
    while (move.cell < cells.size) {
      const Index next = cells.next(move.cell, move.level);
      const double paths_with_move = is_possible(cells, move) ? paths_from[next] : 0;
      if (rank < paths_with_move) {
        moves.push_back(move);
        move = {next, 0};
      } else {
        rank -= paths_with_move;
        ++move.level;
      }
    }
  }
  return moves;
}

// What the filter for complete sequences gives for each path.
struct FilteredPaths {
  std::vector<double> logp;       // by path
  std::vector<double> d_rho;      // by path
  std::vector<double> d_loading;  // by path and cell
  std::vector<double> d_index;    // by move
  std::vector<double> d_width;    // by move
};

// Runs the filter for complete sequences, with each path as a person and each move as a row.
FilteredPaths filter_paths(const Cells& cells, const std::vector<Move>& moves, double rho, double tolerance) {
  const Index rows = moves.size();
  const Index paths = rows / cells.period_count();
  const Index slots = cells.size;  // each cell may have a loading of its own

  std::vector<std::int64_t> starts(paths + 1);
  for (Index path = 0; path <= paths; ++path) starts[path] = path * cells.period_count();
  std::vector<double> index(rows);
  std::vector<double> width(rows);
  std::vector<std::int32_t> slot(rows);
  const auto outcome = std::make_unique<bool[]>(rows);
  for (Index row = 0; row < rows; ++row) {
    const Move move = moves[row];
    index[row] = cells.index[move.cell] - cells.cuts(move.cell)[reference_cut(move)];
    width[row] = width_of(cells, move);
    slot[row] = std::int32_t(move.cell);
    outcome[row] = move.level > 0;
  }
  const Groups people{starts.data(), paths};
  const double* const loading = cells.loading.data();
  const Sequences sequences{people, rows, index.data(), outcome.get(), slot.data(), loading, slots, width.data()};
  const std::vector<std::int64_t> gap(rows, 1);

  FilteredPaths filtered;
  filtered.logp.resize(paths);
  filtered.d_rho.resize(paths);
  filtered.d_loading.resize(paths * slots);
  filtered.d_index.resize(rows);
  filtered.d_width.resize(rows);
  const SequenceResults results{filtered.logp.data(), filtered.d_index.data(), filtered.d_loading.data(),
                                filtered.d_width.data()};
  const Parallel one_thread{1};
  filter(sequences, gap.data(), rho, tolerance, results, filtered.d_rho.data(), one_thread);
  return filtered;
}

// Adds the share and the derivatives of one move of a path whose probability is `weight`.
void add_move(const Cells& cells, Move move, double weight, double d_index, double d_width, Sums<double>& sums) {
  sums.add_cell(move.cell, 0, weight * d_index, weight);
  if (!cells.is_ordered) return;
  const Index cut = cells.first_cut(move.cell) + reference_cut(move);
  sums.by_cut(cut) -= weight * (d_index + d_width);
  if (width_of(cells, move) < kInfinity) sums.by_cut(cut + 1) += weight * d_width;
}

}  // namespace

bool has_few_paths(const Cells& cells) {
  if (cells.is_stationary || cells.period_count() > kMaxPeriods) return false;
  const double paths = count_paths(cells)[0];
  return paths >= 1 && paths <= kMostPaths;
}

void sum_paths(const Cells& cells, double rho, double tolerance, Sums<double>& sums) {
  const std::vector<Move> moves = list_paths(cells);
  const FilteredPaths filtered = filter_paths(cells, moves, rho, tolerance);
  const Index periods = cells.period_count();

  sums.clear(cells);
  for (const double logp : filtered.logp) sums.log_unit = std::max(sums.log_unit, logp);
  for (Index path = 0; path < Index(filtered.logp.size()); ++path) {
    const double weight = std::exp(filtered.logp[path] - sums.log_unit);
    if (!(weight > 0)) continue;  // also a path so far on the wrong side that it got NaN
    sums.total() += weight;
    sums.by_rho() += weight * filtered.d_rho[path];
    for (Index cell = 0; cell < cells.size; ++cell) {
      sums.by_loading(cell) += weight * filtered.d_loading[path * cells.size + cell];
    }
    for (Index row = path * periods; row < (path + 1) * periods; ++row) {
      add_move(cells, moves[row], weight, filtered.d_index[row], filtered.d_width[row], sums);
    }
  }
}

}  // namespace hsd::unseen
