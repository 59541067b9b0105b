#include "products.hpp"

namespace hsd::effects {

void add_products(Lines left, Lines right, Index count, Index batches, double* result) {
  // The sums of a tile must fit in the registers, of which AVX-512 has 32 and the others of x86 have 16.
  constexpr Index kLeftLines = kLanes == 8 ? 4 : 2;
  const Index width = tiled(count);
  for (Index a = 0; a < count; a += kLeftLines) {
    for (Index b = a / kProductTile * kProductTile; b < count; b += kProductTile) {
      std::array<Vec, kProductTile> sums[kLeftLines] = {};
      for (Index at = 0; at < batches * kLanes; at += kLanes) {
        for (Index i = 0; i < kLeftLines; ++i) {
          const Vec factor = load(left.data + (a + i) * left.stride + at);
          for (Index k = 0; k < kProductTile; ++k)
            sums[i][k] += factor * load(right.data + (b + k) * right.stride + at);
        }
      }
#pragma GCC unroll 4
      for (Index i = 0; i < kLeftLines; ++i) add_lane_sums(sums[i], result + (a + i) * width + b);
    }
  }
}

}  // namespace hsd::effects
