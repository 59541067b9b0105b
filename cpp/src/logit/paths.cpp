// The chances of each state in each row, by recursions over the cells. The lanes hold the nodes.
//
// Let p_l(c) be the chance of state l in cell c, and c_l the cell to which that state leads. The mass m(c) that reaches
// a cell passes forward, as m(c_l) += m(c) p_l(c). For a target row, the chance V_k(c) that it is in state k, given an
// earlier cell c, passes backward, as V_k(c) = sum_l p_l(c) V_k(c_l). The derivative of the target's chance of state k
// by the index of state j in cell c is then
//
//   m(c) p_j(c) (V_k(c_j) - V_k(c)).
//
// All paths meet in a row that has one cell, so nothing before such a row matters to anything from it on.
#include <algorithm>

#include "../effects/chunks.hpp"
#include "../effects/products.hpp"
#include "checks.hpp"
#include "dispatch.hpp"
#include "hsd/logit_paths.hpp"
#include "odds.hpp"

namespace hsd {
namespace logit {
namespace {

constexpr Index kBlock = 8;  // vectors of nodes, which share one product of a cell's derivatives with its regressors
constexpr Index kLeastWork = 1 << 13;  // rows times vectors of nodes in a chunk, to repay a thread

// Writes the results of one person at a time.
template <int J>
class Recursion {
 public:
  Recursion(const StateCells& data, const Loadings& loadings, const WeightedNodes& nodes, double* chances,
            const PathSlopes* slopes)
      : data_(data),
        loadings_(loadings),
        nodes_(nodes),
        chances_(chances),
        slopes_(slopes),
        block_(slopes == nullptr ? 1 : std::min(kBlock, padded(nodes.z.rows) / kLanes)) {}

  // Inlined into the loop over people, it takes up to a third longer.
  __attribute__((noinline)) void run(Index person) {
    if (!choose_rows(person)) return;
    read_cells();
    totals_.assign(end_row_ - first_row_, Lanes<kStates>{});
    for (Index node = 0; node < nodes_.z.rows; node += block_ * kLanes) {
      const Index vectors = std::min(block_, padded(nodes_.z.rows - node) / kLanes);
      for (Index b = 0; b < vectors; ++b) pass_forward(node + b * kLanes, b);
      if (node % kNodesBetweenPolls == 0) cancellation_point();
      if (slopes_ == nullptr) continue;
      for (Index row = first_row_; row < end_row_; ++row) {
        if (data_.is_wanted[row]) differentiate(row, vectors);
      }
    }
    for (Index row = first_row_; row < end_row_; ++row) {
      if (!data_.is_wanted[row]) continue;
      for (int l = 0; l < kStates; ++l) chances_[row * kStates + l] = sum(totals_[row - first_row_][l]);
    }
  }

 private:
  static constexpr int kStates = J + 1;
  static constexpr Index kNodesBetweenPolls = 1024;  // whole blocks, and enough to repay a look at the clock

  // A cell at one vector of nodes.
  struct Visit {
    Vec mass;
    Lanes<kStates> chance;
  };

  // By the target's state, and then by the state whose index or effect moves. Neither is the base.
  using Derivatives = std::array<Lanes<J>, J>;

  // The person's cells are numbered from 0.
  Index cell_begin(Index row) const { return data_.cells.starts[row] - first_cell_; }
  Index successor(Index cell, int state) const {
    return data_.successor[(first_cell_ + cell) * kStates + state] - first_cell_;
  }

  // Finds the span of a person's rows on which the wanted ones depend. False if none is wanted.
  bool choose_rows(Index person) {
    first_row_ = data_.rows.people.starts[person];
    end_row_ = data_.rows.people.starts[person + 1];
    while (first_row_ < end_row_ && !data_.is_wanted[first_row_]) ++first_row_;
    if (first_row_ == end_row_) return false;
    while (!data_.is_wanted[end_row_ - 1]) --end_row_;
    while (data_.cells.size(first_row_) > 1) --first_row_;
    first_cell_ = data_.cells.starts[first_row_];
    return true;
  }

  // Finds the odds that the cells' indices give, and makes room for the passes.
  void read_cells() {
    const Index count = cell_begin(end_row_);
    cell_odds_.resize(count);
    for (Index cell = 0; cell < count; cell += kLanes) {
      const auto odds = odds_of<kStates>(indices_at<kStates>(data_.index, first_cell_ + cell, count - cell));
      for (int k = 0; k < std::min<Index>(kLanes, count - cell); ++k) {
        for (int l = 0; l < kStates; ++l) {
          cell_odds_[cell + k].level[l] = odds.level[l][k];
          cell_odds_[cell + k].factor[l] = odds.factor[l][k];
        }
      }
    }
    visits_.resize(count * block_);
    if (slopes_ != nullptr) prospects_.resize(count * block_);
  }

  // The odds that a slot's effects give at vector b of the block.
  HSD_INLINE Odds<Vec, kStates> effect_odds(int slot, Index b) const {
    return odds_of<kStates>(effects_at<kStates>(loadings_, slot, z_[b]));
  }

  // Carries the weights of the vector of nodes from `node` on through all cells, as vector b of the block.
  void pass_forward(Index node, Index b) {
    const Index left = nodes_.z.rows - node;
    for (Index d = 0; d < loadings_.dimensions; ++d) z_[b][d] = load(nodes_.z[d] + node, left);
    Visit* const visits = visits_.data() + b;
    for (Index cell = 1; cell < cell_begin(end_row_); ++cell) visits[cell * block_].mass = Vec{};
    visits[0].mass = load(nodes_.weight + node, left);

    int slot = data_.rows.slot_of(first_row_);
    Odds<Vec, kStates> effect = effect_odds(slot, b);
    for (Index row = first_row_; row < end_row_; ++row) {
      if (data_.rows.slot_of(row) != slot) {
        slot = data_.rows.slot_of(row);
        effect = effect_odds(slot, b);
      }
      const bool goes_on = row + 1 < end_row_;
      Lanes<kStates> total = totals_[row - first_row_];
      for (Index cell = cell_begin(row); cell < cell_begin(row + 1); ++cell) {
        Visit& visit = visits[cell * block_];
        const Vec mass = visit.mass;
        const Lanes<kStates> chance = chances_at(cell_odds_[cell], effect);
        for (int l = 0; l < kStates; ++l) {
          const Vec flow = mass * chance[l];
          visit.chance[l] = chance[l];
          total[l] += flow;
          if (goes_on) visits[successor(cell, l) * block_].mass += flow;
        }
      }
      totals_[row - first_row_] = total;
    }
  }

  // Adds what so many `vectors` of the block give to the derivatives of the chances in the row `target`.
  void differentiate(Index target, Index vectors) {
    for (Index slot = 0; slot < loadings_.slots; ++slot) std::fill_n(by_effect_[slot], vectors, Derivatives{});
    for (Index row = target;; --row) {
      Derivatives* const by_effect = by_effect_[data_.rows.slot_of(row)];
      for (Index cell = cell_begin(row); cell < cell_begin(row + 1); ++cell) {
        const Derivatives by_index =
            row == target ? step_back<true>(cell, vectors, by_effect) : step_back<false>(cell, vectors, by_effect);
        add_by_coefficients(target, cell, by_index);
      }
      if (data_.cells.size(row) == 1) break;
    }
    add_by_loadings(target, vectors);
  }

  // Finds V in a cell, and returns the derivatives by its indices, summed over the vectors. Each vector's are also
  // added to `by_effect`. In the target row itself, V_k(c_l) is 1 if k = l and else 0.
  template <bool IsTarget>
  HSD_INLINE Derivatives step_back(Index cell, Index vectors, Derivatives* by_effect) {
    const Lanes<J>* next[kStates] = {};
    if constexpr (!IsTarget) {
      for (int l = 0; l < kStates; ++l) next[l] = &prospects_[successor(cell, l) * block_];
    }
    Derivatives by_index;
    for (Lanes<J>& of_state : by_index) of_state = effects::zero_vectors<J>();
    for (Index b = 0; b < vectors; ++b) {
      const Visit& visit = visits_[cell * block_ + b];  // GCC would copy it in half vectors under AVX2, which stalls
      for (int k = 0; k < J; ++k) {
        Lanes<kStates> after;
        Vec prospect{};
        for (int l = 0; l < kStates; ++l) {
          after[l] = IsTarget ? broadcast(l == k + 1) : next[l][b][k];
          prospect += visit.chance[l] * after[l];
        }
        prospects_[cell * block_ + b][k] = prospect;
        for (int j = 0; j < J; ++j) {
          const Vec derivative = visit.mass * visit.chance[j + 1] * (after[j + 1] - prospect);
          by_index[k][j] += derivative;
          by_effect[b][k][j] += derivative;
        }
      }
    }
    return by_index;
  }

  // Adds a cell's regressors, times the derivatives by its indices, to the results of the row `target`.
  HSD_INLINE void add_by_coefficients(Index target, Index cell, const Derivatives& by_index) const {
    const Index count = slopes_->count;
    const double* const regressors = slopes_->regressors + (first_cell_ + cell) * count;
    for (int k = 0; k < J; ++k) {
      for (int j = 0; j < J; ++j) {
        const double derivative = sum(by_index[k][j]);
        double* const result = slopes_->d_coefficient + ((target * J + k) * J + j) * count;
        for (Index r = 0; r < count; ++r) result[r] += derivative * regressors[r];
      }
    }
  }

  // Adds z, times the derivatives by the effects, to the results of the row `target`.
  void add_by_loadings(Index target, Index vectors) const {
    double* result = slopes_->d_loading + target * J * loadings_.size();
    for (int k = 0; k < J; ++k) {
      for (Index slot = 0; slot < loadings_.slots; ++slot) {
        for (int j = 0; j < J; ++j) {
          for (Index d = 0; d < loadings_.dimensions; ++d) {
            Vec total{};
            for (Index b = 0; b < vectors; ++b) total += by_effect_[slot][b][k][j] * z_[b][d];
            *result += sum(total);
            ++result;
          }
        }
      }
    }
  }

  const StateCells& data_;
  const Loadings& loadings_;
  const WeightedNodes& nodes_;
  double* const chances_;
  const PathSlopes* const slopes_;
  const Index block_;  // how many vectors of nodes go forward before any goes back

  Index first_row_ = 0;
  Index end_row_ = 0;
  Index first_cell_ = 0;
  std::vector<Odds<double, kStates>> cell_odds_;
  Buffer<Lanes<kStates>> totals_;  // by row
  Buffer<Visit> visits_;           // by cell and vector
  Buffer<Lanes<J>> prospects_;     // V, likewise
  Lanes<kMaxEffectDimensions> z_[kBlock];
  Derivatives by_effect_[kMaxEffectSlots][kBlock];
};

// Checks that the states of each cell in a row lead to cells of the next row.
void check_successors(const StateCells& data, Index row) {
  const Index states = data.index.count + 1;
  const std::int64_t* const starts = data.cells.starts + row;
  for (Index edge = starts[0] * states; edge < starts[1] * states; ++edge) {
    require(data.successor[edge] >= starts[1] && data.successor[edge] < starts[2], "The successors of cell ",
            edge / states, " must be cells of the next row.");
  }
}

// Checks that the cells tile the rows, and that paths through them begin in one cell and go from row to row.
void check_cells(const StateCells& data) {
  check_index_count(data.index.count, kMaxLogitIndices, "index");
  require_finite(data.index.data, data.index.count * data.index.rows, "index");
  data.cells.checked_longest(data.index.rows);
  const Groups& people = data.rows.people;
  for (Index person = 0; person < people.count; ++person) {
    const Index first = people.starts[person];
    require(people.size(person) == 0 || data.cells.size(first) == 1, "A person's first row must have one cell.");
    for (Index row = first; row + 1 < people.starts[person + 1]; ++row) check_successors(data, row);
  }
}

}  // namespace
}  // namespace logit

void logit_period_chances(const StateCells& data, const Loadings& loadings, const WeightedNodes& nodes, double* chances,
                          const PathSlopes* slopes, const Parallel& parallel) {
  using namespace logit;
  effects::check_rows(data.rows, loadings.slots);
  check_cells(data);
  effects::check_loadings(loadings);
  require(nodes.z.rows > 0, "There must be at least one node.");

  const Index indices = data.index.count;
  std::fill_n(chances, data.rows.count * (indices + 1), 0.0);
  if (slopes != nullptr) {
    std::fill_n(slopes->d_coefficient, data.rows.count * indices * indices * slopes->count, 0.0);
    std::fill_n(slopes->d_loading, data.rows.count * indices * loadings.size(), 0.0);
  }

  const Index least_rows = chunk_count(kLeastWork, padded(nodes.z.rows) / kLanes);
  with_constant<kMaxLogitIndices>(indices, [&](auto constant) {
    using Worker = Recursion<decltype(constant)::value>;
    effects::for_each_chunk(data.rows, least_rows, parallel, [&](const effects::Chunk& chunk) {
      Worker worker(data, loadings, nodes, chances, slopes);
      for (Index person = chunk.begin; person < chunk.end; ++person) worker.run(person);
    });
  });
}

}  // namespace hsd
