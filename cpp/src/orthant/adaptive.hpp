// An orthant or rectangle of four or more dimensions, to a tolerance.
#pragma once

#include <cstdint>
#include <optional>

#include "genz.hpp"
#include "separation.hpp"

namespace hsd::orthant {

// Sizes Genz's lattices to a tolerance, and takes out the bounds that a lattice would miss, as adaptive.cpp explains.
// It holds the working memory, so that one object serves many problems on one thread.
class Adaptive {
 public:
  // Estimates log P until kErrorsInTolerance standard errors fit in the tolerance, or the lattices run out. `key`
  // chooses the random shifts. Fills the gradient unless it is null. Gives nothing if the correlations are singular.
  std::optional<Estimate> integrate(const Standard& problem, double tolerance, std::uint64_t key, Gradient* gradient);

 private:
  // A number for a bound. Of n variables, number i has the upper bound i and, if its width is finite, the lower bound
  // n + i.
  using Bound = int;
  static constexpr Bound kNone = -1;

  // Each of these is described where it is defined.
  void rank_bounds();
  double log_share(Bound bound) const;
  void find_loose_bounds();
  void keep_tightest(int count);
  void extract_term(Bound broken);
  bool prepare_term(Bound broken);
  Estimate exact_term(Bound broken);
  std::optional<Estimate> tight_term();
  std::optional<Estimate> broken_term(int count, double tight_logp);
  Estimate pilot(double tolerance, std::uint64_t key);
  Estimate refine(Estimate estimate, double tolerance, std::uint64_t key);
  void add_term_gradient(double share, Bound broken, Gradient& gradient) const;

  bool has_loose_bounds() const { return tight_count_ < static_cast<int>(ranked_.size()); }
  Bound lower_bound_of(int variable) const { return problem_->size() + variable; }

  // The call in hand.
  const Standard* problem_ = nullptr;
  double tolerance_ = 0;  // that of the tight term, and that of the broken terms together
  std::uint64_t key_ = 0;
  bool with_gradient_ = false;
  Estimate rough_{};           // of the whole problem, from a small lattice
  std::vector<Bound> ranked_;  // all bounds, the least likely to be kept first
  std::vector<double> slack_;  // by bound, how far it lies beyond the mean, in standard deviations
  int tight_count_ = 0;        // the bounds after so many of `ranked_` are loose
  double loose_share_ = 0;     // the most that the loose bounds take away, as a share of P

  // The term in hand.
  std::vector<int> members_;           // its variables
  std::vector<bool> has_lower_bound_;  // by variable of the whole problem
  Standard term_;
  Strategy strategy_;
  Genz genz_;
  Gradient term_gradient_;
};

}  // namespace hsd::orthant
