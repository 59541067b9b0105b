// The probability of a sequence whose errors are a normal random effect a plus an AR(1):
//
//   P = the integral over a of phi(a) times the probability of the AR(1) path given a.
//
// Points are taken out first, in closed form (PointConditioner). Then three methods are tried, from the quickest to the
// most robust. The first two estimate their own errors, and give up where those are too large.
//
//   EffectIntegral of HermiteSeries   for moderate correlations
//   EffectIntegral of MeshFilter      for strong ones
//   TailIntegral of PanelFilter       far in the tails, and for whatever else is left
#include <memory>
#include <set>

#include "effect.hpp"
#include "mesh_filter.hpp"
#include "point_conditioner.hpp"
#include "series.hpp"
#include "tails.hpp"

namespace hsd {
namespace sequence {
namespace {

constexpr Index kRowsInChunk = 256;

// Whether the rows have so few distinct widths that MeshFilter can keep a table for each pair of them.
bool has_few_widths(const Sequences& data) {
  constexpr std::size_t kFewWidths = 128;
  if (data.width == nullptr) return true;
  std::set<double> widths;
  for (Index row = 0; row < data.rows; ++row) {
    widths.insert(data.width[row]);
    if (widths.size() > kFewWidths) return false;
  }
  return true;
}

// Where people are read from, and where their results go.
struct Problem {
  const Sequences& data;
  const SequenceResults& results;
  double* d_rho;        // by person
  double* blocks;       // second derivatives by the indices, as many to a row as the longest person has; may be null
  bool has_few_widths;  // see the function of this name
};

// One thread's worker, which writes the results of one person at a time.
class Filter {
 public:
  Filter(const Problem& problem, const std::int64_t* gap, double rho, double depth, Index longest)
      : problem_(problem),
        gap_(gap),
        rho_(rho),
        depth_(depth),
        longest_(longest),
        person_(longest),
        chain_(longest),
        conditioner_(problem.data.width == nullptr ? 0 : longest),
        series_(person_, chain_, longest),
        mesh_filter_(person_, chain_, longest, rho),
        effect_(person_, chain_, problem.blocks != nullptr),
        tails_(person_, chain_, longest, rho, depth),
        loading_(longest),
        precision_times_loading_(longest) {}

  void run(Index number) {
    cancellation_point();
    [[maybe_unused]] const FlushToZero flush;
    if (!person_.read(problem_.data, number)) return write_nan(problem_);
    chain_.read(gap_ + person_.first_row, person_.size, rho_);
    if (has_points()) {
      integrate_given_points(number);
    } else {
      integrate(problem_);
    }
  }

 private:
  bool has_points() const {
    const auto widths = person_.width.begin();
    return person_.has_widths && std::count(widths, widths + person_.size, 0.0) > 0;
  }

  // Writes the results of a person with points, by way of the shorter problem that her other rows pose given those.
  void integrate_given_points(Index number) {
    conditioner_.condition(problem_.data, number, chain_);
    // Conditioning scales each row by its own factor, so no two people share a width.
    const Problem rest{conditioner_.rest, conditioner_.rest_results, &conditioner_.rest_d_rho, nullptr, false};
    if (rest.data.rows > 0) {
      if (person_.read(rest.data, 0)) {
        integrate(rest);
      } else {
        write_nan(rest);
      }
    }
    conditioner_.finish(problem_.data, problem_.results, problem_.d_rho);
  }

  // Writes the results of the current person, who has no points, by the first method that succeeds.
  void integrate(const Problem& problem) {
    const double curvature = curvature_bound(problem.data);
    effect_.plan(curvature, depth_);
    // MeshFilter divides by rho, and keeps a table for each pair of widths.
    const bool may_use_mesh = rho_ != 0 && (!person_.has_widths || problem.has_few_widths);
    if (effect_.integrate(series_) || (may_use_mesh && effect_.integrate(mesh_filter_))) {
      write(problem, effect_);
      if (problem.blocks != nullptr) write_hessian();
    } else {
      tails_.integrate(curvature);
      write(problem, tails_);
      if (problem.blocks != nullptr) write_hessian_by_differences(curvature);
    }
  }

  // An upper bound on minus the second derivative by a of the log integrand: 1 + loading'Q loading, which it would
  // reach if the errors were seen. Q is the inverse of the covariance of the AR(1).
  double curvature_bound(const Sequences& data) {
    for (Index t = 0; t < person_.size; ++t) loading_[t] = data.loading[person_.slot[t]];
    return 1 + chain_.times_precision(loading_.data(), precision_times_loading_.data());
  }

  // Writes NaN for all results of the current person.
  void write_nan(const Problem& problem) {
    person_.reset_results(problem.data, problem.results, NAN, NAN);
    problem.d_rho[person_.number] = NAN;
    if (problem.blocks != nullptr) std::fill_n(&hessian(0, 0), person_.size * longest_, NAN);
  }

  // Copies the log probability and its first derivatives from an EffectIntegral or a TailIntegral.
  template <class Integral>
  void write(const Problem& problem, const Integral& integral) {
    const SequenceResults& results = problem.results;
    person_.reset_results(problem.data, results, integral.logp, 0);
    problem.d_rho[person_.number] = integral.d_rho;
    double* const d_loading = results.d_loading + person_.number * problem.data.slots;
    for (Index t = 0; t < person_.size; ++t) {
      const Index row = person_.first_row + t;
      results.d_index[row] = integral.d_index(t);
      d_loading[person_.slot[t]] += integral.d_loading(t);
      if (results.d_width != nullptr) results.d_width[row] = integral.d_width(t);
    }
  }

  // Where the second derivative of log P by the current person's indices s and t goes.
  double& hessian(Index s, Index t) { return problem_.blocks[(person_.first_row + s) * longest_ + t]; }

  // Writes the second derivatives that EffectIntegral found, by (log P)_st = P_st / P - (log P)_s (log P)_t.
  void write_hessian() {
    const double* const d_index = problem_.results.d_index + person_.first_row;
    for (Index t = 0; t < person_.size; ++t) {
      for (Index s = 0; s <= t; ++s) {
        hessian(s, t) = effect_.d_pair(s, t) - d_index[s] * d_index[t];
        hessian(t, s) = hessian(s, t);
      }
    }
  }

  // TailIntegral has no second derivatives, so this takes central differences of its first. A step in proportion to
  // the cube root of the tolerance balances their truncation against the error of the integrals.
  void write_hessian_by_differences(double curvature) {
    const double step = 0.1 * std::exp(-depth_ / 3) * chain_.narrowest_sd;
    for (Index t = 0; t < person_.size; ++t) {
      const double level = person_.level[t];
      for (const double move : {step, -step}) {
        person_.level[t] = level + person_.sign[t] * move;
        tails_.integrate(curvature);
        for (Index s = 0; s < person_.size; ++s) hessian(s, t) += tails_.d_index(s) / (2 * move);
      }
      person_.level[t] = level;
    }
  }

  const Problem& problem_;
  const std::int64_t* gap_;
  const double rho_;
  const double depth_;
  const Index longest_;
  Person person_;
  Chain chain_;
  PointConditioner conditioner_;
  HermiteSeries series_;
  MeshFilter mesh_filter_;
  EffectIntegral effect_;
  TailIntegral tails_;
  std::vector<double> loading_;  // by row
  std::vector<double> precision_times_loading_;
};

}  // namespace
}  // namespace sequence

void filter(const Sequences& data, const std::int64_t* gap, double rho, double tolerance,
            const SequenceResults& results, double* d_rho, const Parallel& parallel, double* blocks) {
  using namespace sequence;
  const Index longest = checked_longest(data, tolerance);
  require(std::abs(rho) <= kMaxRho, "rho is ", rho, ". The limit is ", kMaxRho, " in size.");
  check_gaps(data, gap);
  if (blocks != nullptr) {
    require(data.width == nullptr, "Second derivatives need rows without widths.");
    std::fill_n(blocks, data.rows * longest, 0.0);
  }
  const Problem problem{data, results, d_rho, blocks, has_few_widths(data)};
  const double depth = -std::log(tolerance);
  const auto make_worker = [&] { return std::make_unique<Filter>(problem, gap, rho, depth, longest); };
  for_each_person(data, people_in_chunk(kRowsInChunk, longest), parallel, make_worker);
}

}  // namespace hsd
