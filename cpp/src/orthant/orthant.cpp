// Checks each row, reduces it to standard form, and hands it to the method that suits it.
#include "hsd/orthant.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <string>

#include "adaptive.hpp"
#include "deterministic.hpp"
#include "genz.hpp"
#include "separation.hpp"

namespace hsd {
namespace orthant {
namespace {

// The error falls as 1 / points within a lattice but as the root of that across shifts, so a fixed budget goes on few
// shifts. Deciding when to stop takes a steadier estimate of the error, and so more.
constexpr int kBudgetShifts = 4;
// A fit asks about 1e-4 of a row, and the precision must not change with the luck of a row's estimated error.
constexpr double kHarmlessInFit = 3e-6;
constexpr double kAsymmetry = 1e-6;  // on the scale of correlations; single precision stays within it
constexpr double kLowestLimit = -1e6, kCertainLimit = 1e15;
constexpr double kIdleLowerLimit = -1e12;          // below it, a lower limit is dropped
constexpr double kLeastWidth = 1e-250;             // its reciprocal, summed over the points, must not overflow
constexpr double kLowestLogpWithGradient = -1e12;  // rounding costs the gradient a share of 1e-16 |log P|
constexpr std::int64_t kMaxPoints = 10'000'000'000;

// One row at a time, on one thread.
class Row {
 public:
  explicit Row(const Orthants& orthants) : all_(orthants), size_(static_cast<int>(orthants.size)) {}

  void read(Index row) {
    const bool first = row_ < 0;
    row_ = row;
    if (first || !all_.shared_cov) read_covariance();
    whole_.limit.resize(size_);
    whole_.width.assign(size_, kInfinity);
    sign_.resize(size_);
    impossible_ = false;
    for (int t = 0; t < size_; ++t) {
      const double index = all_.index[row * size_ + t];
      require(!std::isnan(index), "index is NaN in row ", row, ", column ", t, ". Drop or fill it.");
      sign_[t] = all_.outcome[row * size_ + t] ? 1 : -1;
      const double limit = whole_.limit[t] = sign_[t] * index / sd_[t];
      impossible_ = impossible_ || sign_[t] * index == -kInfinity;
      require(limit >= kLowestLimit || std::isinf(index), "index is ", index, " in row ", row, ", column ", t,
              ": over a million standard deviations against its outcome. Check its units, or use an infinity.");
      if (all_.width != nullptr) read_width(t);
    }
  }

  void plan(std::int32_t* order, double* tilt) {
    std::iota(order, order + size_, 0);
    std::fill_n(tilt, size_, 0.0);
    if (impossible_) return;
    std::stable_partition(order, order + size_, [&](int t) { return binds(t); });
    members_.assign(order, std::find_if_not(order, order + size_, [&](int t) { return binds(t); }));
    if (members_.size() <= kMaxDeterministic) return;
    arrange();
    std::copy(members_.begin(), members_.end(), order);
    for (std::size_t k = 0; k < members_.size(); ++k) tilt[members_[k]] = strategy_.tilt[k];
  }

  void evaluate(const OrthantPlan& plan, const OrthantResults& results) {
    const std::int32_t* order = plan.order + row_ * size_;
    const double* tilt = plan.tilt + row_ * size_;
    require_finite(tilt, size_, "The plan's tilt");
    taken_.assign(size_, false);
    members_.clear();
    strategy_.tilt.clear();
    for (int k = 0; k < size_; ++k) {
      const int t = order[k];
      require(t >= 0 && t < size_ && !taken_[t], "The plan's order is not a permutation in row ", row_, ".");
      taken_[t] = true;
      if (!binds(t)) continue;
      members_.push_back(t);
      strategy_.tilt.push_back(tilt[t]);
    }
    begin(results);
    if (!impossible_) {
      add_members([&] {
        const std::int64_t points = plan.points[row_];
        require(points >= 1 && points <= kMaxPoints, "points must be from 1 to 1e10, not ", points, ".");
        return spend({points, plan.shifts, mix(plan.seed, plan.keys[row_])},
                     plan.single ? std::optional(kHarmlessInFit) : std::nullopt);
      });
    }
    finish(results);
  }

  void evaluate(const OrthantAccuracy& accuracy, const OrthantResults& results) {
    begin(results);
    taken_.assign(size_, impossible_);
    const auto binding =
        std::count_if(whole_.limit.begin(), whole_.limit.end(), [](double b) { return b < kCertainLimit; });
    for (int t = 0; t < size_; ++t) {
      if (taken_[t] || !binds(t)) continue;
      gather_block(t);
      add_members([&] {
        const std::uint64_t key = mix(mix(accuracy.seed, row_), t);
        if (accuracy.points <= 0)
          return reach(accuracy.tolerance * std::sqrt(static_cast<double>(members_.size()) / binding), key);
        arrange();
        return spend({accuracy.points, kBudgetShifts, key}, 0.0);
      });
    }
    finish(results);
  }

 private:
  bool binds(int t) const { return whole_.limit[t] < kCertainLimit; }

  std::string cov_name() const { return all_.shared_cov ? "cov" : "cov[" + std::to_string(row_) + "]"; }

  [[noreturn]] void refuse_singular() const {
    refuse(cov_name(), " is not positive definite: it has a negative eigenvalue, or one that rounding cannot tell ",
           "from zero. Drop variables that the others determine.");
  }

  void read_width(int t) {
    const double given = all_.width[row_ * size_ + t], width = given / sd_[t], limit = whole_.limit[t];
    require(given >= 0, "width is ", given, " in row ", row_, ", column ", t, ". It must be 0 or more.");
    if (given == kInfinity) return;
    if (given == 0 || std::isinf(all_.index[row_ * size_ + t])) {
      impossible_ = true;
      return;
    }
    if (width == kInfinity || limit - width < kIdleLowerLimit) return;
    require(limit - width <= -kLowestLimit && limit < kCertainLimit, "The interval in row ", row_, ", column ", t,
            " has an end over a million standard deviations from the mean. Check its units.");
    require(width >= kLeastWidth, "The interval in row ", row_, ", column ", t,
            " is under 1e-250 standard deviations wide. Check its units.");
    whole_.width[t] = width;
  }

  void read_covariance() {
    const double* cov = all_.cov + (all_.shared_cov ? 0 : row_ * size_ * size_);
    for (int k = 0; k < size_ * size_; ++k) {
      if (!std::isfinite(cov[k]))
        refuse(cov_name(), " must be finite, but has ", cov[k], " at (", k / size_, ", ", k % size_, ").");
    }
    sd_.resize(size_);
    whole_.corr.zero(size_);
    for (int i = 0; i < size_; ++i) {
      const double variance = cov[i * size_ + i];
      if (variance <= 0) refuse(cov_name(), " is not positive definite: variance ", i, " is ", variance, ".");
      sd_[i] = std::sqrt(variance);
      whole_.corr(i, i) = 1;
      for (int j = 0; j < i; ++j) {
        const double lower = cov[i * size_ + j] / (sd_[i] * sd_[j]), upper = cov[j * size_ + i] / (sd_[i] * sd_[j]);
        if (std::abs(lower - upper) > kAsymmetry) {
          refuse(cov_name(), " is not symmetric: (", i, ", ", j, ") is ", cov[i * size_ + j], " but (", j, ", ", i,
                 ") is ", cov[j * size_ + i], ". Pass the covariance matrix, not a factor or a triangle of it.");
        }
        whole_.corr(i, j) = whole_.corr(j, i) = (lower + upper) / 2;
      }
    }
    if (!factorise(whole_.corr, size_, scratch_)) refuse_singular();
  }

  // The members become the variables that a chain of correlations ties to t.
  void gather_block(int t) {
    members_.assign(1, t);
    taken_[t] = true;
    for (std::size_t k = 0; k < members_.size(); ++k) {
      for (int other = t + 1; other < size_; ++other) {
        if (taken_[other] || !binds(other) || whole_.corr(members_[k], other) == 0) continue;
        taken_[other] = true;
        members_.push_back(other);
      }
    }
  }

  // The members' own problem. Flipping a variable's sign flips its row and column of the correlations.
  const Standard& extract() {
    const int size = static_cast<int>(members_.size());
    part_.limit.resize(size);
    part_.width.resize(size);
    part_.corr.zero(size);
    for (int a = 0; a < size; ++a) {
      const int i = members_[a];
      part_.limit[a] = whole_.limit[i];
      part_.width[a] = whole_.width[i];
      for (int b = 0; b < size; ++b) part_.corr(a, b) = whole_.corr(i, members_[b]) * sign_[i] * sign_[members_[b]];
    }
    return part_;
  }

  // Sorts the members into their order of integration, and sets their tilts.
  void arrange() {
    if (!choose_strategy(extract(), strategy_)) refuse_singular();
    for (int& position : strategy_.order) position = members_[position];
    members_.swap(strategy_.order);
  }

  Estimate spend(const Sampling& sampling, std::optional<double> harmless) {
    if (!genz_.prepare(extract(), strategy_.tilt)) refuse_singular();
    const Estimate estimate = genz_.integrate(sampling, harmless, with_gradient_);
    if (with_gradient_) genz_.gradient(part_gradient_);
    return estimate;
  }

  Estimate reach(double tolerance, std::uint64_t key) {
    Estimate estimate{};
    if (!adaptive_.integrate(extract(), tolerance, key, estimate, with_gradient_ ? &part_gradient_ : nullptr))
      refuse_singular();
    return estimate;
  }

  void begin(const OrthantResults& results) {
    with_gradient_ = results.d_index != nullptr;
    total_ = {impossible_ ? -kInfinity : 0, 0};
    if (with_gradient_) gradient_.zero(size_);
  }

  // Multiplies in the probability of the members, who are independent of those added before.
  template <class Simulate>
  void add_members(const Simulate& simulate) {
    const int size = static_cast<int>(members_.size());
    const bool exact = size <= kMaxDeterministic;
    const Estimate estimate =
        exact ? Estimate{deterministic(extract(), with_gradient_ ? &part_gradient_ : nullptr), 0} : simulate();
    total_ = {total_.logp + estimate.logp, std::hypot(total_.error, estimate.error)};
    if (!with_gradient_) return;
    for (int a = 0; a < size; ++a) {
      // Between independent blocks, Plackett's identity gives the product of the derivatives in the limits.
      const int i = members_[a];
      for (int j = 0; j < size_; ++j)
        gradient_.corr(i, j) = gradient_.corr(j, i) = part_gradient_.limit[a] * gradient_.limit[j] / 2;
    }
    for (int a = 0; a < size; ++a) {
      gradient_.limit[members_[a]] = part_gradient_.limit[a];
      gradient_.width[members_[a]] = part_gradient_.width[a];
      for (int b = 0; b < size; ++b) gradient_.corr(members_[a], members_[b]) = part_gradient_.corr(a, b);
    }
  }

  // Writes the results, undoing the signs and the scaling to unit variances.
  void finish(const OrthantResults& results) const {
    results.logp[row_] = total_.logp;
    results.error[row_] = total_.error;
    if (!with_gradient_) return;
    double *d_index = results.d_index + row_ * size_, *d_cov = results.d_cov + row_ * size_ * size_;
    for (int i = 0; results.d_width != nullptr && i < size_; ++i)
      results.d_width[row_ * size_ + i] = impossible_ ? std::nan("") : gradient_.width[i] / sd_[i];
    if (impossible_) {
      std::fill_n(d_index, size_, std::nan(""));
      std::fill_n(d_cov, size_ * size_, std::nan(""));
      return;
    }
    require(total_.logp > kLowestLogpWithGradient, "The log probability of row ", row_, " is ", total_.logp,
            ", so low that rounding leaves nothing of its gradient. Check the units of index and cov.");
    for (int i = 0; i < size_; ++i) {
      d_index[i] = gradient_.limit[i] * sign_[i] / sd_[i];
      double shrink = binds(i) ? gradient_.limit[i] * whole_.limit[i] / 2 : 0;
      if (whole_.bounded(i)) shrink += gradient_.width[i] * whole_.width[i] / 2;
      for (int j = 0; j < size_; ++j) {
        if (j == i) continue;
        const double d_corr = gradient_.corr(i, j) * sign_[i] * sign_[j];
        d_cov[i * size_ + j] = d_corr / (sd_[i] * sd_[j]);
        shrink += d_corr * whole_.corr(i, j);
      }
      d_cov[i * size_ + i] = -shrink / (sd_[i] * sd_[i]);
    }
  }

  const Orthants& all_;
  int size_;
  Index row_ = -1;
  Standard whole_;  // its limits have the outcome's signs, but its correlations do not
  std::vector<double> sd_, sign_;
  bool impossible_ = false, with_gradient_ = false;
  std::vector<bool> taken_;
  std::vector<int> members_;  // the variables in hand
  Standard part_;
  Strategy strategy_;
  Genz genz_;
  Adaptive adaptive_;
  Square scratch_;
  Estimate total_{};
  Gradient gradient_, part_gradient_;
};

// Rows are independent, so no result depends on the chunks. They are single rows when there are few.
template <class Body>
void for_each_row(const Orthants& orthants, const Parallel& parallel, const Body& body) {
  require_orthant_size(orthants.size);
  const Index chunk = std::clamp<Index>(orthants.rows / 256, 1, 16);
  Buffer<Row> rows(worker_count(orthants.rows, chunk, parallel), Row(orthants));
  parallel_for(orthants.rows, chunk, parallel, [&](Index begin, Index end, int worker) {
    for (Index row = begin; row < end; ++row) {
      rows[worker].read(row);
      body(rows[worker], row);
    }
  });
}

}  // namespace
}  // namespace orthant

void log_orthants(const Orthants& orthants, const OrthantAccuracy& accuracy, const OrthantResults& results,
                  const Parallel& parallel) {
  require(accuracy.tolerance > 0 && std::isfinite(accuracy.tolerance), "tol must be positive and finite, not ",
          accuracy.tolerance, ".");
  require(accuracy.points <= orthant::kMaxPoints, "points must be from 1 to 1e10, not ", accuracy.points, ".");
  orthant::for_each_row(orthants, parallel, [&](orthant::Row& row, Index) { row.evaluate(accuracy, results); });
}

void plan_orthants(const Orthants& orthants, std::int32_t* order, double* tilt, const Parallel& parallel) {
  orthant::for_each_row(orthants, parallel, [&](orthant::Row& row, Index k) {
    row.plan(order + k * orthants.size, tilt + k * orthants.size);
  });
}

void planned_log_orthants(const Orthants& orthants, const OrthantPlan& plan, const OrthantResults& results,
                          const Parallel& parallel) {
  require(plan.shifts > 0 && orthant::kMostShifts % plan.shifts == 0, "shifts must be 1, 2, 4 or 8, not ", plan.shifts,
          ".");
  orthant::for_each_row(orthants, parallel, [&](orthant::Row& row, Index) { row.evaluate(plan, results); });
}

}  // namespace hsd
