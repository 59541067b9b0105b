// A block of nodes on their way from the walk that finds them to the sums over them.
#pragma once

#include "person.hpp"

namespace hsd::effects {

// Enough nodes to repay adding up the lanes of each sum, and few enough that a block's arrays stay in the cache.
inline constexpr Index kBlockNodes = 256;

// The room for one number at each node of a block. A block can overrun by less than a vector, and is then padded. Lines
// of this length also fall in different sets of the cache.
inline constexpr Index kBlockStride = kBlockNodes + 2 * kLanes;
inline constexpr Index kBlockBatches = kBlockStride / kLanes;

// Writes the lanes of x where `keep` holds side by side, and returns their number. It may write a whole vector.
HSD_INLINE int store_selected(double* target, Mask keep, Vec x) {
#if defined(__AVX512F__)
  const __mmask8 bits = _mm512_movepi64_mask(__m512i(keep));
  store(target, _mm512_maskz_compress_pd(bits, x));
  return __builtin_popcount(bits);
#else
  int count = 0;
  for (int k = 0; k < kLanes; ++k) {
    target[count] = x[k];
    count -= static_cast<int>(keep[k]);
  }
  return count;
#endif
}

template <int D>
struct NodeBlock {
  alignas(Vec) double z[D][kBlockStride];
  alignas(Vec) double log_weight[kBlockStride];  // log f, less that at the mode
  Index count = 0;

  bool is_full() const { return count >= kBlockNodes; }

  // Takes the lanes where `keep` holds, and returns their number.
  HSD_INLINE int append(Mask keep, const Lanes<D>& nodes, Vec log_weights) {
    for (int d = 0; d < D; ++d) store_selected(z[d] + count, keep, nodes[d]);
    const int kept = store_selected(log_weight + count, keep, log_weights);
    count += kept;
    return kept;
  }

  // Fills the last vector with copies of the first node that have no weight, and returns the number of vectors.
  Index pad() {
    for (int d = 0; d < D; ++d) store(z[d] + count, broadcast(z[d][0]));
    store(log_weight + count, broadcast(-kInfinity));
    return padded(count) / kLanes;
  }

  HSD_INLINE Lanes<D> batch(Index number) const {
    Lanes<D> nodes;
    for (int d = 0; d < D; ++d) nodes[d] = load(z[d] + number * kLanes);
    return nodes;
  }
};

}  // namespace hsd::effects
