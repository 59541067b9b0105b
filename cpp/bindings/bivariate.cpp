// Rows of two equations, one by one. python/hsd/_kernel/_stubs/bivariate.pyi describes the functions.
#include "hsd/bivariate.hpp"

#include "views.hpp"

namespace hsd::bindings {
namespace {

struct BivariateScores {
  Array<double> logp;
  Array<double> score;
};

struct BivariateCurvature : BivariateScores {
  Array<double> curvature;
};

BivariateRows view_of(const Array<double>& index, const Array<bool>& is_above, const Array<double>& width,
                      const Array<double>& rho) {
  require_shape(index, {2, kAny}, "index");
  const Index count = index.shape(1);
  require_shape(is_above, {2, count}, "is_above");
  require_shape(width, {2, count}, "width");
  const bool shares_rho = rho.ndim() == 0;
  if (!shares_rho) require_shape(rho, {count}, "rho");
  return {count, index.data(), is_above.data(), width.data(), rho.data(), shares_rho};
}

// Also writes the second derivatives, unless `curvature` is null.
BivariateScores scores_of(const BivariateRows& rows, double* curvature, int threads) {
  BivariateScores scores{Array<double>(rows.count), Array<double>({kBivariateArguments, rows.count})};
  const BivariateResults results{scores.logp.mutable_data(), scores.score.mutable_data(), curvature};
  without_gil(threads, [&](const Parallel& parallel) { bivariate_rows(rows, results, parallel); });
  return scores;
}

BivariateScores run_rows(const Array<double>& index, const Array<bool>& is_above, const Array<double>& width,
                         const Array<double>& rho, int threads) {
  return scores_of(view_of(index, is_above, width, rho), nullptr, threads);
}

BivariateCurvature run_curvature(const Array<double>& index, const Array<bool>& is_above, const Array<double>& width,
                                 const Array<double>& rho, int threads) {
  const BivariateRows rows = view_of(index, is_above, width, rho);
  Array<double> curvature({kBivariatePairs, rows.count});
  return {scores_of(rows, curvature.mutable_data(), threads), curvature};
}

}  // namespace

void bind_bivariate(py::module_& module) {
  using namespace py::literals;
  py::class_<BivariateScores>(module, "BivariateScores", py::module_local())
      .def_readonly("logp", &BivariateScores::logp)
      .def_readonly("score", &BivariateScores::score);
  py::class_<BivariateCurvature, BivariateScores>(module, "BivariateCurvature", py::module_local())
      .def_readonly("curvature", &BivariateCurvature::curvature);

  module.def("bivariate_rows", run_rows, "index"_a, "is_above"_a, "width"_a, "rho"_a, "threads"_a);
  module.def("bivariate_curvature", run_curvature, "index"_a, "is_above"_a, "width"_a, "rho"_a, "threads"_a);
}

}  // namespace hsd::bindings
