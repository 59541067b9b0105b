// A rule over a logit's normal effects as one list, for sums that pass over all its nodes for each person.
#include "hsd/logit_paths.hpp"
#include "prior_nodes.hpp"

namespace hsd {

std::vector<double> logit_prior_nodes(const Loadings& loadings, double exponent, double sharpness) {
  constexpr std::size_t kMostNumbers = std::size_t{1} << 28;  // 2 GB
  require(loadings.slots >= 1 && loadings.effects >= 1 && loadings.effects <= kMaxLogitEffects,
          "loadings must have a slot, and from 1 to ", kMaxLogitEffects, " effects.");
  require(loadings.dimensions >= 1 && loadings.dimensions <= kMaxEffectDimensions, "loadings must have from 1 to ",
          kMaxEffectDimensions, " dimensions, not ", loadings.dimensions, ".");
  require_finite(loadings.value, loadings.size(), "loadings");
  require(exponent >= 1 && exponent <= 40, "exponent must lie between 1 and 40, not ", exponent, ".");
  require(sharpness > 0 && std::isfinite(sharpness), "sharpness must be positive, not ", sharpness, ".");

  // At this radius the density has fallen by exp(-exponent).
  const logit::PriorRule rule{exponent, sharpness, std::sqrt(2 * exponent)};
  std::vector<double> nodes;
  const auto append = [&](const logit::NodeBlock& block) {
    require(nodes.size() < kMostNumbers, "The effects are too large to sum over paths exactly. Pass draws=.");
    for (Index node = 0; node < block.count; ++node) {
      nodes.push_back(block.weight[node]);
      for (Index d = 0; d < loadings.dimensions; ++d) nodes.push_back(block.z[d][node]);
    }
  };
  logit::visit_prior_nodes(loadings, append, rule);
  return nodes;
}

}  // namespace hsd
