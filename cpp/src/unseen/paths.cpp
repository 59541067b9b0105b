#include "paths.hpp"

namespace hsd::unseen {
namespace {

constexpr double kMostPaths = 256;

struct Move {
  Index cell, level;
};

double width_of(const Cells& cells, Move move) {
  const double* const cuts = cells.cuts(move.cell);
  return move.level == 0 || move.level == cells.levels - 1 ? kInfinity : cuts[move.level] - cuts[move.level - 1];
}

// A level between equal cuts has no probability, though the filter would take it for a point.
bool is_possible(const Cells& cells, Move move) {
  return cells.allows(move.cell, move.level) && width_of(cells, move) > 0;
}

// The number of paths from each cell to the end.
std::vector<double> count_paths(const Cells& cells) {
  std::vector<double> paths(cells.size + 1);
  paths.back() = 1;
  for (Index c = cells.size - 1; c >= 0; --c) {
    for (Index level = 0; level < cells.levels; ++level) {
      if (is_possible(cells, {c, level})) paths[c] += paths[cells.next(c, level)];
    }
  }
  return paths;
}

// The moves of every path, one path after another.
std::vector<Move> list_paths(const Cells& cells) {
  const std::vector<double> paths = count_paths(cells);
  std::vector<Move> moves;
  for (double number = 0; number < paths[0]; ++number) {
    double rest = number;  // its place among the paths from this cell
    for (Move move{0, 0}; move.cell < cells.size;) {
      const Index next = cells.next(move.cell, move.level);
      const double count = is_possible(cells, move) ? paths[next] : 0;
      if (rest < count) {
        moves.push_back(move), move = {next, 0};
      } else {
        rest -= count, ++move.level;
      }
    }
  }
  return moves;
}

}  // namespace

bool has_few_paths(const Cells& cells) {
  if (cells.is_stationary || cells.count() > kMaxPeriods) return false;
  const double count = count_paths(cells)[0];
  return count >= 1 && count <= kMostPaths;
}

void sum_paths(const CellSequences& data, const Cells& cells, double rho, double tolerance, const CellResults& results,
               double* d_rho) {
  const std::vector<Move> moves = list_paths(cells);
  const Index rows = moves.size(), periods = cells.count(), count = rows / periods;
  const Index slots = cells.size;  // each cell may have a loading of its own
  const auto cut_of = [](Move move) { return std::max<Index>(move.level - 1, 0); };
  std::vector<double> index(rows), width(rows), d_index(rows), d_width(rows);
  std::vector<double> logp(count), d_loading(count * slots), by_rho(count);
  std::vector<std::int64_t> starts(count + 1), gap(rows, 1);
  std::vector<std::int32_t> slot(rows);
  const auto outcome = std::make_unique<bool[]>(rows);
  for (Index p = 0; p <= count; ++p) starts[p] = p * periods;
  for (Index k = 0; k < rows; ++k) {
    const Move move = moves[k];
    index[k] = cells.index[move.cell] - cells.cuts(move.cell)[cut_of(move)], width[k] = width_of(cells, move);
    slot[k] = std::int32_t(move.cell);
    outcome[k] = move.level > 0;
  }
  filter({{starts.data(), count},
          rows,
          index.data(),
          outcome.get(),
          slot.data(),
          cells.loading.data(),
          slots,
          width.data()},
         gap.data(), rho, tolerance, {logp.data(), d_index.data(), d_loading.data(), d_width.data()}, by_rho.data(),
         {1});

  Sums<double> sums;
  sums.clear(cells);
  for (const double value : logp) sums.reference = std::max(sums.reference, value);
  for (Index p = 0; p < count; ++p) {
    const double weight = std::exp(logp[p] - sums.reference);
    if (!(weight > 0)) continue;  // also a path so far on the wrong side that it got NaN
    sums[sums.kTotal] += weight, sums[sums.kByRho] += weight * by_rho[p];
    for (Index c = 0; c < slots; ++c) sums.by_loading(c) += weight * d_loading[p * slots + c];
    for (Index k = starts[p]; k < starts[p + 1]; ++k) {
      sums.add(moves[k].cell, 0, weight * d_index[k], weight);
      if (!cells.is_ordered) continue;
      const Index cut = cells.first_cut(moves[k].cell) + cut_of(moves[k]);
      sums.by_cut(cut) -= weight * (d_index[k] + d_width[k]);
      if (width[k] < kInfinity) sums.by_cut(cut + 1) += weight * d_width[k];
    }
  }
  sums.write(cells, data.cells.slots, results);
  const double inverse = sums[sums.kTotal] > 0 ? 1 / sums[sums.kTotal] : 0;
  d_rho[cells.number] = sums[sums.kByRho] * inverse;
}

}  // namespace hsd::unseen
