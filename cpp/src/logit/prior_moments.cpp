// The moments of a logit's probabilities over its normal effects. All rows share the nodes, so a lane holds a row, and
// exp(index + effect) is the product of a row's factor and a node's: the inner loop has no exponential.
#include "checks.hpp"
#include "dispatch.hpp"
#include "hsd/logit_moments.hpp"
#include "odds.hpp"
#include "prior_nodes.hpp"

namespace hsd {
namespace logit {
namespace {

// A dozen aliases of size exp(-21.7) = 3.8e-10, and the probability of 2e-9 beyond the radius in three dimensions, keep
// a marginal probability within 1e-8.
constexpr PriorRule kRule{21.7, 1};

// A chunk of rows makes the nodes anew. With so many rows, that is about a twentieth of its work.
constexpr Index kRowsInChunk = 128;
// No node's odds may be below exp(-this), which keeps the reciprocal of a row's total odds finite.
constexpr double kWidestSpread = 700;

// Adds `factor` times each product of `Degree` of the probabilities from `First` on to `sums`, in lexicographic order.
template <int States, int Degree, int First = 0>
HSD_INLINE void add_monomials(const Lanes<States>& p, Vec factor, Vec* sums) {
  if constexpr (Degree == 1) {
    sums[0] = fma(factor, p[First], sums[0]);
  } else {
    add_monomials<States, Degree - 1, First>(p, factor * p[First], sums);
  }
  if constexpr (First + 1 < States) {
    constexpr Index kWithFirst = product_count(States - First, Degree - 1);
    add_monomials<States, Degree, First + 1>(p, factor, sums + kWithFirst);
  }
}

// The odds that the effects give to each state, at each node of a block.
template <int States>
struct NodeOdds {
  NodeOdds(const Loadings& loadings, const PriorBlock& nodes) {
    for (Index node = 0; node < nodes.count; node += kLanes) {
      Lanes<kMaxEffectDimensions> z;
      for (int d = 0; d < kMaxEffectDimensions; ++d) z[d] = load(nodes.z[d] + node);
      const Odds<Vec, States> odds = odds_of<States>(effects_at<States>(loadings, 0, z));
      for (int l = 0; l < States; ++l) store(factor[l] + node, odds.factor[l]);
    }
  }

  double factor[States][PriorBlock::kRoom];
};

// The sums over the nodes for one vector of rows.
template <int States, int Degree>
class RowSums {
 public:
  static constexpr Index kProducts = product_count(States, Degree);

  // Starts the sums of the rows from `first` on, of which `count` are left.
  RowSums(const Columns& index, Index first, Index count)
      : odds_(odds_of<States>(indices_at<States>(index, first, count)).factor), first_(first), count_(count) {}

  void add(const PriorBlock& nodes, const NodeOdds<States>& node_odds) {
    Vec sums[kProducts] = {};
    for (Index node = 0; node < nodes.count; ++node) {
      Lanes<States> odds;
      for (int l = 0; l < States; ++l) odds[l] = odds_[l] * node_odds.factor[l][node];
      add_monomials<States, Degree>(chances_of<States>(odds), broadcast(nodes.weight[node]), sums);
    }
    for (Index k = 0; k < kProducts; ++k) sums_[k] += sums[k];
  }

  // Writes the means, given the nodes' `total_weight`, into `moments`, which has so many `rows` for each product.
  void write(double total_weight, Index rows, double* moments) const {
    for (Index k = 0; k < kProducts; ++k) store(moments + k * rows + first_, sums_[k] / total_weight, count_);
  }

 private:
  Lanes<States> odds_;  // exp(a state's index - the largest index)
  Vec sums_[kProducts] = {};
  Index first_;
  Index count_;
};

// Writes the moments of the rows from `begin` up to `end`.
template <int States, int Degree>
void integrate_rows(const Columns& index, const Loadings& loadings, Index begin, Index end, double* moments) {
  Buffer<RowSums<States, Degree>> vectors;
  vectors.reserve(chunk_count(end - begin, kLanes));
  for (Index row = begin; row < end; row += kLanes) vectors.emplace_back(index, row, end - row);

  double total_weight = 0;
  visit_prior_nodes(loadings, kRule, [&](const PriorBlock& nodes) {
    const NodeOdds<States> node_odds(loadings, nodes);
    total_weight += nodes.total_weight();
    for (auto& sums : vectors) sums.add(nodes, node_odds);
  });
  for (const auto& sums : vectors) sums.write(total_weight, index.rows, moments);
}

// The largest standard deviation of the difference between two states' effects, the base's included.
double widest_difference(const Loadings& loadings) {
  const auto loading = [&](Index state, Index d) {
    return state == 0 ? 0 : loadings.value[(state - 1) * loadings.dimensions + d];
  };
  double widest = 0;
  for (Index j = 1; j <= loadings.effects; ++j) {
    for (Index k = 0; k < j; ++k) {
      double sd = 0;
      for (Index d = 0; d < loadings.dimensions; ++d) sd = std::hypot(sd, loading(j, d) - loading(k, d));
      widest = std::max(widest, sd);
    }
  }
  return widest;
}

}  // namespace
}  // namespace logit

Index count_logit_moments(const Columns& index, const Loadings& loadings, int degree) {
  using namespace logit;
  check_index_count(index.count, kMaxLogitEffects, "index");
  require(loadings.slots == 1 && loadings.effects == index.count, "loadings must have a row for each index.");
  check_prior(loadings, kRule);
  require(degree >= 1 && degree <= kMaxMomentDegree, "degree must lie between 1 and ", kMaxMomentDegree, ", but is ",
          degree, ".");
  const double widest = widest_difference(loadings);
  require(widest * kRule.radius() <= kWidestSpread, "Two states' effects differ with a standard deviation of ", widest,
          ", which is too large to integrate.");
  return product_count(index.count + 1, degree);
}

void logit_moments(const Columns& index, const Loadings& loadings, int degree, double* moments,
                   const Parallel& parallel) {
  using namespace logit;
  count_logit_moments(index, loadings, degree);
  with_constant<kMaxLogitEffects>(index.count, [&](auto indices) {
    using Indices = decltype(indices);
    with_constant<kMaxMomentDegree>(degree, [&](auto constant_degree) {
      using Degree = decltype(constant_degree);
      parallel_for(index.rows, kRowsInChunk, parallel, [&](Index begin, Index end, int) {
        integrate_rows<Indices::value + 1, Degree::value>(index, loadings, begin, end, moments);
      });
    });
  });
}

}  // namespace hsd
