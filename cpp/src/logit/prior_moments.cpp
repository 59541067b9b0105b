// The moments of a logit's probabilities over its normal effects. All rows share the nodes, so a lane holds a row, and
// exp(index + effect) is the product of a row's factor and a node's: the inner loop has no exponential.
#include "hsd/logit_moments.hpp"
#include "prior_nodes.hpp"

namespace hsd {
namespace {

using logit::NodeBlock;

// A chunk of rows makes the nodes anew. With so many rows, that is about a twentieth of its work.
constexpr Index kRowsInChunk = 128;
// No node's odds may be below exp(-this), which keeps the reciprocal of a row's total odds finite.
constexpr double kWidestSpread = 690;

// Adds `factor` times each product of `Degree` of the probabilities from `First` on to `sums`, in lexicographic order.
template <int States, int Degree, int First = 0>
HSD_INLINE void add_products(const Vec (&p)[States], Vec factor, Vec* sums) {
  if constexpr (Degree == 1) {
    sums[0] = fma(factor, p[First], sums[0]);
  } else {
    add_products<States, Degree - 1, First>(p, factor * p[First], sums);
  }
  if constexpr (First + 1 < States) {
    constexpr Index kWithFirst = product_count(States - First, Degree - 1);
    add_products<States, Degree, First + 1>(p, factor, sums + kWithFirst);
  }
}

// The sums over the nodes for one vector of rows.
template <int States, int Degree>
class RowSums {
 public:
  static constexpr Index kProducts = product_count(States, Degree);

  // Starts the sums of the rows from `first` on, of which `count` are left.
  RowSums(const Columns& index, Index first, Index count) : first_(first), count_(count) {
    Vec value[States] = {};
    Vec highest{};
    for (int j = 1; j < States; ++j) {
      value[j] = load(index[j - 1] + first, count);
      highest = max(highest, value[j]);
    }
    for (int j = 0; j < States; ++j) odds_[j] = exp(value[j] - highest);
  }

  void add(const NodeBlock& nodes) {
    Vec sums[kProducts] = {};
    for (Index node = 0; node < nodes.count; ++node) {
      Vec p[States];
      for (int j = 0; j < States; ++j) p[j] = odds_[j] * nodes.odds[j][node];
      Vec total = p[0];
      for (int j = 1; j < States; ++j) total += p[j];
      const Vec reciprocal = 1.0 / total;
      for (int j = 0; j < States; ++j) p[j] *= reciprocal;
      add_products<States, Degree>(p, broadcast(nodes.weight[node]), sums);
    }
    for (Index k = 0; k < kProducts; ++k) sums_[k] += sums[k];
  }

  // Writes the means, given the nodes' `total_weight`, into `moments`, which has so many `rows` for each product.
  void write(double total_weight, Index rows, double* moments) const {
    for (Index k = 0; k < kProducts; ++k) store(moments + k * rows + first_, sums_[k] / total_weight, count_);
  }

 private:
  Vec odds_[States];  // exp(a state's index - the largest index)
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
  logit::visit_prior_nodes(loadings, [&](const NodeBlock& nodes) {
    cancellation_point();
    double weight = 0;
    for (Index node = 0; node < nodes.count; ++node) weight += nodes.weight[node];
    total_weight += weight;
    for (auto& sums : vectors) sums.add(nodes);
  });
  for (const auto& sums : vectors) sums.write(total_weight, index.rows, moments);
}

using RowIntegrator = void (*)(const Columns&, const Loadings&, Index, Index, double*);

template <int States>
constexpr RowIntegrator kByDegree[kMaxMomentDegree] = {integrate_rows<States, 1>, integrate_rows<States, 2>,
                                                       integrate_rows<States, 3>, integrate_rows<States, 4>};
constexpr const RowIntegrator* kByEffects[kMaxLogitEffects] = {kByDegree<2>, kByDegree<3>, kByDegree<4>};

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

Index count_logit_moments(const Columns& index, const Loadings& loadings, int degree) {
  require(index.count >= 1 && index.count <= kMaxLogitEffects, "index must hold from 1 to ", kMaxLogitEffects,
          " states besides the base, not ", index.count, ".");
  require(loadings.slots == 1 && loadings.effects == index.count, "loadings must have a row for each index.");
  require(loadings.dimensions >= 1 && loadings.dimensions <= kMaxEffectDimensions, "loadings must have from 1 to ",
          kMaxEffectDimensions, " dimensions, not ", loadings.dimensions, ".");
  require(degree >= 1 && degree <= kMaxMomentDegree, "degree must lie between 1 and ", kMaxMomentDegree, ", but is ",
          degree, ".");
  require_finite(loadings.value, loadings.size(), "loadings");
  const double widest = widest_difference(loadings);
  require(widest * logit::kPriorRadius <= kWidestSpread, "Two states' effects differ with a standard deviation of ",
          widest, ", which is too large to integrate.");
  return product_count(index.count + 1, degree);
}

void logit_moments(const Columns& index, const Loadings& loadings, int degree, double* moments,
                   const Parallel& parallel) {
  count_logit_moments(index, loadings, degree);
  const RowIntegrator integrate = kByEffects[index.count - 1][degree - 1];
  parallel_for(index.rows, kRowsInChunk, parallel,
               [&](Index begin, Index end, int) { integrate(index, loadings, begin, end, moments); });
}

}  // namespace hsd
