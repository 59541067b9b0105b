// Two equations with normal effects: checks the arguments, and hands the rows to the integrator of the right size.
#include "../effects/integrate.hpp"
#include "model.hpp"
#include "pooled.hpp"

namespace hsd {
namespace joint {
namespace {

// The slots' dependences, set up so that the errors of a person's rows add up to a small share of the tolerance.
Dependences dependences_of(const double* rho, Index slots, const SlottedRows& rows, double tolerance) {
  constexpr double kRowsShare = 0.1;  // the lattice takes 0.8
  constexpr double kFinestTolerance = 1e-15;
  const Index longest = std::max<Index>(rows.people.checked_longest(rows.count), 1);
  const double row_tolerance = std::max(kRowsShare * tolerance / longest, kFinestTolerance);
  Dependences dependences;
  for (Index slot = 0; slot < slots; ++slot) {
    require(std::abs(rho[slot]) < 1, "rho must lie strictly between -1 and 1, but is ", rho[slot], " in slot ", slot,
            ".");
    dependences.emplace_back(rho[slot], row_tolerance);
  }
  return dependences;
}

// Whether some row was seen between two finite limits, and so depends on a width.
bool has_intervals(const JointRows& data) {
  if (data.width == nullptr) return false;
  for (Index row = 0; row < data.rows.count; ++row) {
    const RowShape shape = observation_of(data, row).shape;
    for (const double width : {shape.first.width, shape.second.width}) {
      if (width > 0 && width < kInfinity) return true;
    }
  }
  return false;
}

// Writes the derivatives by widths on which nothing depends: 0, or NaN for a person without a probability.
void write_idle_widths(const JointRows& data, const EffectResults& results) {
  const Groups& people = data.rows.people;
  for (int a = kJointArgumentsWithoutWidths; a < data.arguments(); ++a) {
    double* const d_width = results.d_row + a * data.rows.count;
    for (Index person = 0; person < people.count; ++person) {
      std::fill_n(d_width + people.starts[person], people.size(person), std::isnan(results.logp[person]) ? NAN : 0);
    }
  }
}

template <int Arguments>
void integrate(const JointRows& data, const Dependences& dependences, const Loadings& loadings, double tolerance,
               const EffectResults& results, const EffectHessian* hessian, const Parallel& parallel) {
  if (loadings.dimensions == 0) return pooled(data, dependences, Arguments, loadings, results, hessian, parallel);
  const Model<Arguments> model(data, dependences);
  if (loadings.dimensions == 1) {
    effects::integrate<1>(model, data.rows, loadings, tolerance, results, hessian, parallel);
  } else {
    effects::integrate<2>(model, data.rows, loadings, tolerance, results, hessian, parallel);
  }
}

}  // namespace
}  // namespace joint

void joint_integral(const JointRows& data, const double* rho, const Loadings& loadings, double tolerance,
                    const EffectResults& results, const EffectHessian* hessian, const Parallel& parallel) {
  require(loadings.effects == kJointEquations, "loadings must have a row for each of the two equations.");
  require(loadings.dimensions <= kJointEquations, "loadings may have at most 2 columns, not ", loadings.dimensions,
          ".");
  require(hessian == nullptr || hessian->arguments.size() == kJointArguments,
          "The Hessian needs the regressors of all five arguments.");
  effects::check_problem(data.rows, loadings, tolerance, hessian);
  const joint::Dependences dependences = joint::dependences_of(rho, loadings.slots, data.rows, tolerance);
  if (joint::has_intervals(data)) {
    joint::integrate<kJointArguments>(data, dependences, loadings, tolerance, results, hessian, parallel);
  } else {
    joint::integrate<kJointArgumentsWithoutWidths>(data, dependences, loadings, tolerance, results, hessian, parallel);
    joint::write_idle_widths(data, results);
  }
}

}  // namespace hsd
