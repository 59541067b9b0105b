// The censored bivariate normal log-likelihood, term by term.
//
// Split into a marginal and a conditional, a row's likelihood is a product of normal densities (for what is seen) and
// normal probabilities (for what is censored), each at an index that is linear in the row's data: t = form . row.
// The Tobit, selection and shadow-price models differ only in how their parameters make the forms.
#pragma once

#include <vector>

#include "hsd/linear.hpp"

namespace hsd {

// What a row adds to the log-likelihood, as a function of its index t.
enum class Term {
  kDensity,      // -t^2 / 2: the log density without its constant
  kProbability,  // log Phi(t)
};

// Where the derivatives by the form go. With K columns in all, `gradient` has K values and `hessian` K x K.
struct TermDerivatives {
  double* gradient;
  double* hessian;
  double* slopes = nullptr;  // if wanted: each row's derivative by its index, unweighted
};

// Returns the weighted sum of the term over the rows, and writes its derivatives from the same pass. The blocks of
// columns stand side by side, and `form` has a coefficient for each column. A value that is not finite, in the data or
// the form, gives a result that is not finite.
double censored_term(Term term, const std::vector<Columns>& blocks, const double* form, const double* weights,
                     TermDerivatives derivatives, const Parallel& parallel);

}  // namespace hsd
