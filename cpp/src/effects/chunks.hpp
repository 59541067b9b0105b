// The loop over chunks of people, and the sum of their Hessians.
#pragma once

#include <functional>
#include <vector>

#include "hsd/effects.hpp"

namespace hsd::effects {

// Where the parameters lie in a Hessian that is being summed. The coefficients of each slot and argument form a block,
// and the loadings form the last. Each block is padded to whole vectors, and only the upper triangle counts.
class HessianLayout {
 public:
  // The coefficients of one argument in one slot. An argument that is a parameter has one, whose regressor is 1.
  struct Block {
    Index count;
    Index place;   // of the first
    Index number;  // of the first, among the parameters without padding
    int source;    // the first argument that has the same regressors in this slot
  };

  HessianLayout(const EffectHessian& request, const Loadings& loadings);

  const Block& block(int slot, Index argument) const { return blocks_[slot][argument]; }
  Index loadings_at() const { return loadings_at_; }
  Index width() const { return width_; }

  // The place of each parameter, in rising order.
  const std::vector<Index>& places() const { return places_; }

  // The place of each parameter, in the order of the request.
  const std::vector<Index>& requested_places() const { return requested_places_; }

 private:
  void order_as_requested(const EffectHessian& request, Index loading_count);

  std::vector<Block> blocks_[kMaxEffectSlots];
  Index loadings_at_;
  Index width_;
  std::vector<Index> places_;
  std::vector<Index> requested_places_;
};

// Consecutive people, whom one thread takes in order.
struct Chunk {
  Index begin;
  Index end;
  Index initial_rows_before;  // how many rows in slot 1 the earlier people have
  double* hessian;            // the chunk's own sum, as HessianLayout has it, or null
};

// Checks that the people tile the rows, and that each row is in one of so many slots.
void check_rows(const SlottedRows& rows, Index slots);

// Checks that the loadings are finite, and have neither too many slots nor too many dimensions.
void check_loadings(const Loadings& loadings);

// Checks the rows, the loadings, the tolerance, and any request for a Hessian.
void check_problem(const SlottedRows& rows, const Loadings& loadings, double tolerance, const EffectHessian* hessian);

// Calls `body` on chunks of at least about `least_rows` rows, which do not depend on the number of threads.
void for_each_chunk(const SlottedRows& rows, Index least_rows, const Parallel& parallel,
                    const std::function<void(const Chunk&)>& body);

// The same, and then writes the sum of the chunks' Hessians as the request's result. There are few enough chunks that
// their Hessians take bounded memory.
void sum_hessians(const SlottedRows& rows, Index least_rows, const HessianLayout& layout, double* result,
                  const Parallel& parallel, const std::function<void(const Chunk&)>& body);

}  // namespace hsd::effects
