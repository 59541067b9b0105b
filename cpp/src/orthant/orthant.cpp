// Splits each row into independent blocks of variables, and hands each block to the method that suits it:
//
//   up to three variables         deterministic()  quadrature
//   more, with the points given   Genz             one lattice
//   more, with a tolerance        Adaptive         lattices that grow until they meet it
#include "hsd/orthant.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "adaptive.hpp"
#include "deterministic.hpp"
#include "genz.hpp"
#include "row.hpp"
#include "separation.hpp"

namespace hsd {
namespace orthant {
namespace {

// The error falls as 1 / points within a lattice but as the root of that across shifts, so a fixed budget goes on few
// shifts. Deciding when to stop takes a steadier estimate of the error, and so more.
constexpr int kBudgetShifts = 4;
// A fit asks about 1e-4 of a row, and the precision must not change with the luck of a row's estimated error.
constexpr double kHarmlessInFit = 3e-6;
// The most evaluations of the integrand that one row may be given.
constexpr std::int64_t kMaxPoints = 10'000'000'000;

// Solves one row after another, on one thread.
class RowSolver {
 public:
  explicit RowSolver(const Orthants& orthants) : row_(orthants), size_(row_.size()) {}

  // Writes a row's order of integration, with the variables that do not bind last, and the tilt of each variable.
  void plan(Index row, std::int32_t* order, double* tilt) {
    row_.read(row);
    std::iota(order, order + size_, 0);
    std::fill_n(tilt, size_, 0.0);
    if (row_.is_impossible()) return;
    std::int32_t* const end_of_binding =
        std::stable_partition(order, order + size_, [&](int t) { return row_.binds(t); });
    members_.assign(order, end_of_binding);
    if (is_deterministic()) return;
    arrange_members();
    std::copy(members_.begin(), members_.end(), order);
    for (std::size_t k = 0; k < members_.size(); ++k) tilt[members_[k]] = strategy_.tilt[k];
  }

  // Writes a row's results under a plan. Its variables form one block, so that a correlation may pass through 0.
  void evaluate(Index row, const OrthantPlan& plan, const OrthantResults& results) {
    begin(row, results);
    read_plan(plan);
    if (!row_.is_impossible()) multiply_by_block(is_deterministic() ? integrate_exactly() : simulate(plan));
    finish(results);
  }

  // Writes a row's results to an accuracy, as the product over its independent blocks.
  void evaluate(Index row, const OrthantAccuracy& accuracy, const OrthantResults& results) {
    begin(row, results);
    if (!row_.is_impossible()) {
      is_taken_.assign(size_, false);
      for (int t = 0; t < size_; ++t) {
        if (is_taken_[t] || !row_.binds(t)) continue;
        gather_block(t);
        multiply_by_block(is_deterministic() ? integrate_exactly() : simulate(accuracy));
      }
    }
    finish(results);
  }

 private:
  bool is_deterministic() const { return members_.size() <= kMaxDeterministic; }

  Gradient* block_gradient_if_wanted() { return with_gradient_ ? &block_gradient_ : nullptr; }

  // The standard problem of the members, in their order.
  const Standard& block() {
    row_.extract(members_, block_);
    return block_;
  }

  // Takes up a row, and starts the product over its blocks.
  void begin(Index row, const OrthantResults& results) {
    row_.read(row);
    with_gradient_ = results.d_index != nullptr;
    total_ = {row_.is_impossible() ? -kInfinity : 0, 0};
    if (with_gradient_) gradient_.zero(size_);
  }

  void finish(const OrthantResults& results) const {
    results.logp[row_.number()] = total_.logp;
    results.error[row_.number()] = total_.error;
    if (with_gradient_) row_.write_gradient(total_.logp, gradient_, results);
  }

  // Makes the members all the variables that bind, with the order and the tilts of a plan.
  void read_plan(const OrthantPlan& plan) {
    const std::int32_t* order = plan.order + row_.number() * size_;
    const double* tilt = plan.tilt + row_.number() * size_;
    require_finite(tilt, size_, "The plan's tilt");
    is_taken_.assign(size_, false);
    members_.clear();
    strategy_.tilt.clear();
    for (int k = 0; k < size_; ++k) {
      const int t = order[k];
      const bool is_new_variable = t >= 0 && t < size_ && !is_taken_[t];
      require(is_new_variable, "The plan's order is not a permutation in row ", row_.number(), ".");
      is_taken_[t] = true;
      if (!row_.binds(t)) continue;
      members_.push_back(t);
      strategy_.tilt.push_back(tilt[t]);
    }
  }

  // Makes the members variable t, and after it the later variables that a chain of correlations ties to it.
  void gather_block(int t) {
    members_.assign(1, t);
    is_taken_[t] = true;
    for (std::size_t k = 0; k < members_.size(); ++k) {
      for (int other = t + 1; other < size_; ++other) {
        if (is_taken_[other] || !row_.binds(other) || !row_.are_correlated(members_[k], other)) continue;
        is_taken_[other] = true;
        members_.push_back(other);
      }
    }
  }

  // Sorts the members into their order of integration, and sets their tilts.
  void arrange_members() {
    if (!choose_strategy(block(), strategy_)) row_.refuse_singular();
    for (int& position : strategy_.order) position = members_[position];
    members_.swap(strategy_.order);
  }

  // The log probability of up to three members, by quadrature. Sets `block_gradient_`.
  Estimate integrate_exactly() { return {deterministic(block(), block_gradient_if_wanted()), 0}; }

  // The members' log probability on one lattice, in their order and with their tilts. Sets `block_gradient_`.
  // `harmless` is as for Genz::integrate.
  Estimate integrate_on_lattice(const Sampling& sampling, std::optional<double> harmless) {
    if (!genz_.prepare(block(), strategy_.tilt)) row_.refuse_singular();
    const Estimate estimate = genz_.integrate(sampling, harmless, with_gradient_);
    if (with_gradient_) genz_.gradient(block_gradient_);
    return estimate;
  }

  // The members' log probability, on the points of a plan. Sets `block_gradient_`.
  Estimate simulate(const OrthantPlan& plan) {
    const std::int64_t points = plan.points[row_.number()];
    require(points >= 1 && points <= kMaxPoints, "points must be from 1 to 1e10, not ", points, ".");
    const std::uint64_t key = mix(plan.seed, plan.keys[row_.number()]);
    const std::optional<double> harmless = plan.single ? std::optional(kHarmlessInFit) : std::nullopt;
    return integrate_on_lattice({points, plan.shifts, key}, harmless);
  }

  // The log probability of a block that has just been gathered, on a budget of points or else to a tolerance. Sets
  // `block_gradient_`.
  Estimate simulate(const OrthantAccuracy& accuracy) {
    const std::uint64_t key = mix(mix(accuracy.seed, row_.number()), members_.front());
    if (accuracy.points > 0) {
      arrange_members();
      return integrate_on_lattice({accuracy.points, kBudgetShifts, key}, 0.0);
    }
    // The blocks share the variance allowed in proportion to their sizes.
    const double share = static_cast<double>(members_.size()) / row_.binding_count();
    const double tolerance = accuracy.tolerance * std::sqrt(share);
    const std::optional<Estimate> estimate = adaptive_.integrate(block(), tolerance, key, block_gradient_if_wanted());
    if (!estimate) row_.refuse_singular();
    return *estimate;
  }

  // Multiplies the row's probability by that of the members, who are independent of those before, and enters
  // `block_gradient_` in the row's gradient.
  void multiply_by_block(const Estimate& estimate) {
    total_.logp += estimate.logp;
    total_.error = std::hypot(total_.error, estimate.error);
    if (!with_gradient_) return;
    const int size = static_cast<int>(members_.size());

    // By Plackett's identity, the derivative in a correlation between independent blocks is the product of those in
    // the two limits. For variables not yet entered that is 0, until their own turn.
    for (int a = 0; a < size; ++a) {
      for (int j = 0; j < size_; ++j) {
        gradient_.corr.set_pair(members_[a], j, block_gradient_.limit[a] * gradient_.limit[j] / 2);
      }
    }
    for (int a = 0; a < size; ++a) {
      const int i = members_[a];
      gradient_.limit[i] = block_gradient_.limit[a];
      gradient_.width[i] = block_gradient_.width[a];
      for (int b = 0; b < size; ++b) gradient_.corr(i, members_[b]) = block_gradient_.corr(a, b);
    }
  }

  // The row in hand.
  Row row_;
  int size_;
  bool with_gradient_ = false;
  std::vector<bool> is_taken_;  // by variable: it belongs to a block already
  Estimate total_{};            // of the blocks so far
  Gradient gradient_;

  // The block in hand.
  std::vector<int> members_;  // its variables
  Standard block_;
  Strategy strategy_;
  Gradient block_gradient_;
  Genz genz_;
  Adaptive adaptive_;
};

// Calls body(solver, row) for every row, with one solver for each thread.
template <class Body>
void for_each_row(const Orthants& orthants, const Parallel& parallel, const Body& body) {
  // Rows are independent, so no result depends on the chunks. They are single rows when there are few.
  constexpr Index kChunksWanted = 256;
  constexpr Index kMostRowsInChunk = 16;
  require_orthant_size(orthants.size);
  const Index chunk = std::clamp<Index>(orthants.rows / kChunksWanted, 1, kMostRowsInChunk);
  Buffer<RowSolver> solvers(worker_count(orthants.rows, chunk, parallel), RowSolver(orthants));
  parallel_for(orthants.rows, chunk, parallel, [&](Index begin, Index end, int worker) {
    for (Index row = begin; row < end; ++row) body(solvers[worker], row);
  });
}

}  // namespace
}  // namespace orthant

void log_orthants(const Orthants& orthants, const OrthantAccuracy& accuracy, const OrthantResults& results,
                  const Parallel& parallel) {
  require(accuracy.tolerance > 0 && std::isfinite(accuracy.tolerance), "tol must be positive and finite, not ",
          accuracy.tolerance, ".");
  require(accuracy.points <= orthant::kMaxPoints, "points must be from 1 to 1e10, not ", accuracy.points, ".");
  const auto evaluate = [&](orthant::RowSolver& solver, Index row) { solver.evaluate(row, accuracy, results); };
  orthant::for_each_row(orthants, parallel, evaluate);
}

void plan_orthants(const Orthants& orthants, std::int32_t* order, double* tilt, const Parallel& parallel) {
  const auto plan = [&](orthant::RowSolver& solver, Index row) {
    solver.plan(row, order + row * orthants.size, tilt + row * orthants.size);
  };
  orthant::for_each_row(orthants, parallel, plan);
}

void planned_log_orthants(const Orthants& orthants, const OrthantPlan& plan, const OrthantResults& results,
                          const Parallel& parallel) {
  const bool divides_most = plan.shifts > 0 && orthant::kMostShifts % plan.shifts == 0;
  require(divides_most, "shifts must be 1, 2, 4 or 8, not ", plan.shifts, ".");
  const auto evaluate = [&](orthant::RowSolver& solver, Index row) { solver.evaluate(row, plan, results); };
  orthant::for_each_row(orthants, parallel, evaluate);
}

}  // namespace hsd
