// Sums over the nodes of one person's integrand f, alone and times the derivatives of her rows. Divided by the first,
// the others are posterior means, which give the derivatives of her log probability.
#pragma once

#include "integrand.hpp"
#include "nodes.hpp"
#include "person_hessian.hpp"

namespace hsd::effects {

template <class Model, int D>
class PosteriorSums {
 public:
  static constexpr int J = Model::kEffects;
  static constexpr int kArguments = J + Model::kExtras;
  static constexpr int kPairs = pair_count(J);
  static constexpr int kArgumentPairs = pair_count(kArguments);

  PosteriorSums(const Integrand<Model, D>& integrand, Index slots)
      : integrand_(integrand), person_(integrand.person()), slots_(static_cast<int>(slots)) {}

  // Starts the sums anew. `hessian` is null unless second derivatives are wanted.
  void clear(PersonHessian* hessian) {
    hessian_ = hessian;
    sums_ = {};
    row_score_.assign(person_.size() * kArguments, 0);
    if (hessian != nullptr) hessian->clear();
  }

  void add(NodeBlock<D>& block) {
    batches_ = block.pad();
    for (Index b = 0; b < batches_; ++b) {
      root_weight_[b] = exp(0.5 * load(block.log_weight + b * kLanes));
      pull_[b] = zero_vectors<D>();
    }
    for (int slot = 0; slot < slots_; ++slot) add_rows(block, slot);
    for (int slot = 0; slot < slots_; ++slot) add_slot(block, slot);
    add_slopes(block);
    if (hessian_ != nullptr) hessian_->add_block(batches_);
  }

  // The sum of f, in units of its value at the mode.
  double total() const { return sums_.weight; }

  // The sum of the gradient of f over that of f.
  Vector<D> mean_gradient() const {
    Vector<D> mean;
    for (int d = 0; d < D; ++d) mean[d] = sums_.slope[d] / total();
    return mean;
  }

  // The sum of the Hessian of f over that of f: the mean of g g' + H, where g and H are the derivatives of log f.
  Matrix<D> mean_hessian() const {
    Matrix<D> mean;
    const double inverse = 1 / total();
    for (int d = 0; d < D; ++d) {
      for (int e = 0; e < D; ++e) mean[d][e] = sums_.slope_square[pair_of(d, e)] * inverse - (d == e ? 1 : 0);
    }
    for (int slot = 0; slot < slots_; ++slot) {
      add_congruent<J, D>(integrand_.loadings(slot), sums_.curvature[slot], inverse, mean);
    }
    return mean;
  }

  // Writes the derivatives by the arguments of her rows, in arrays of `rows` each.
  void write_row_derivatives(double* d_row, Index rows) const {
    const double inverse = 1 / total();
    for (Index t = 0; t < person_.size(); ++t) {
      for (int a = 0; a < kArguments; ++a) d_row[a * rows + person_.row(t)] = row_score_[t * kArguments + a] * inverse;
    }
  }

  // Writes the derivatives by the loadings. With a slot's score s and curvature C, that by column d is the mean of
  // s z_d. For a small column that is a small difference of large terms. Integration by parts turns it into the mean
  // of s q_d + C L_d, where q is the sum of L's over the slots, and each term of that is as small as the column.
  void write_loading_derivatives(double* d_loading) const {
    for (int d = 0; d < D; ++d) {
      const bool by_parts = is_small_column(d);
      for (int slot = 0; slot < slots_; ++slot) {
        for (int j = 0; j < J; ++j) {
          const int place = (slot * J + j) * D + d;
          d_loading[place] = (by_parts ? sum_by_parts(slot, j, d) : sums_.score_z[place]) / total();
        }
      }
    }
  }

  // Adds her second derivatives, times her weight, to the Hessian.
  void finish_hessian(double weight) const {
    hessian_->finish({total(), row_score_.data(), sums_.score_z.data()}, weight);
  }

 private:
  // Each is a sum over the nodes of f times what its name says.
  struct Sums {
    double weight;
    Vector<D> slope;  // the gradient of log f
    Vector<pair_count(D)> slope_square;
    Vector<kPairs> curvature[kMaxEffectSlots];
    Vector<kMaxEffectSlots * J * D> score_z;  // in the order of the loadings
    Vector<kMaxEffectSlots * J * D> score_pull;
  };

  // Whether a column of the loadings moves the rows so little that the form by parts has the smaller error.
  bool is_small_column(int d) const {
    constexpr double kSmallInformation = 0.1;  // beside the prior's, which is 1
    double information = 0;
    for (int slot = 0; slot < slots_; ++slot) {
      const double steepness = integrand_.model().steepness(slot);
      const double curvature = person_.size(slot) * steepness * steepness;
      for (const Vector<D>& row : integrand_.loadings(slot)) information += curvature * row[d] * row[d];
    }
    return information < kSmallInformation;
  }

  double sum_by_parts(int slot, int j, int d) const {
    double summed = sums_.score_pull[(slot * J + j) * D + d];
    for (int l = 0; l < J; ++l) summed += sums_.curvature[slot][pair_of(j, l)] * integrand_.loadings(slot)[l][d];
    return summed;
  }

  // Adds each row's own sums, and leaves the slot's score and curvature at each node.
  void add_rows(const NodeBlock<D>& block, int slot) {
    for (Index b = 0; b < batches_; ++b) {
      score_[slot][b] = zero_vectors<J>();
      curvature_[slot][b] = zero_vectors<kPairs>();
    }
    if (person_.size(slot) == 0) return;
    for (Index b = 0; b < batches_; ++b) shift_[b] = integrand_.shift(slot, block.batch(b));
    for (Index t = person_.begin(slot); t < person_.end(slot); ++t) {
      if (hessian_ != nullptr) {
        add_row<true>(block, slot, t);
      } else {
        add_row<false>(block, slot, t);
      }
    }
    for (Index b = 0; b < batches_; ++b) {
      for (int j = 0; j < J; ++j) {
        for (int d = 0; d < D; ++d) pull_[b][d] += integrand_.loadings(slot)[j][d] * score_[slot][b][j];
      }
    }
  }

  template <bool WithHessian>
  void add_row(const NodeBlock<D>& block, int slot, Index t) {
    auto score = zero_vectors<kArguments>();
    auto curvature = zero_vectors<kArgumentPairs + mixed_pair_count(kArguments, J) * D>();  // alone, and then times z
    double* const lines = WithHessian ? hessian_->row_lines(t) : nullptr;
    for (Index b = 0; b < batches_; ++b) {
      const auto terms = integrand_.model().differentiate(shift_[b], t);
      const Vec root_weight = root_weight_[b];
      const Vec weight = root_weight * root_weight;
      for (int a = 0; a < kArguments; ++a) score[a] += weight * terms.score[a];
      for (int j = 0; j < J; ++j) score_[slot][b][j] += terms.score[j];
      for (int pair = 0; pair < kPairs; ++pair) curvature_[slot][b][pair] += terms.curvature[pair];
      if constexpr (WithHessian) {
        const Lanes<D> z = block.batch(b);
#pragma GCC unroll 8
        for (int a = 0; a < kArguments; ++a) {
          store(lines + a * kBlockStride + b * kLanes, root_weight * terms.score[a]);
#pragma GCC unroll 8
          for (int l = 0; l <= a; ++l) {
            const Vec weighted = weight * terms.curvature[pair_of(a, l)];
            curvature[pair_of(a, l)] += weighted;
            if (l >= J) continue;
            for (int d = 0; d < D; ++d) curvature[kArgumentPairs + mixed_pair_of(a, l, J) * D + d] += weighted * z[d];
          }
        }
      }
    }
    add_lane_sums(score, &row_score_[t * kArguments]);
    if constexpr (WithHessian) {
      add_lane_sums(curvature, hessian_->row_curvature(t));
      hessian_->take_row(slot, t, batches_);
    }
  }

  // Adds the sums of a slot's score and curvature.
  void add_slot(const NodeBlock<D>& block, int slot) {
    auto curvature = zero_vectors<kPairs>();
    auto score_z = zero_vectors<J * D>();
    auto score_pull = zero_vectors<J * D>();
    for (Index b = 0; b < batches_; ++b) {
      const Lanes<D> z = block.batch(b);
      const Vec weight = root_weight_[b] * root_weight_[b];
      for (int pair = 0; pair < kPairs; ++pair) curvature[pair] += weight * curvature_[slot][b][pair];
      for (int j = 0; j < J; ++j) {
        const Vec weighted = weight * score_[slot][b][j];
        for (int d = 0; d < D; ++d) score_z[j * D + d] += weighted * z[d];
        for (int d = 0; d < D; ++d) score_pull[j * D + d] += weighted * pull_[b][d];
      }
    }
    add_lane_sums(curvature, sums_.curvature[slot].data());
    add_lane_sums(score_z, sums_.score_z.data() + slot * J * D);
    add_lane_sums(score_pull, sums_.score_pull.data() + slot * J * D);
    if (hessian_ != nullptr) add_slot_to_hessian(block, slot);
  }

  // Hands the Hessian the scores s z' of a slot's loadings at each node, and the sums of their curvature C z z'.
  void add_slot_to_hessian(const NodeBlock<D>& block, int slot) {
    double* const lines = hessian_->loading_lines(slot);
    auto curvature_zz = zero_vectors<pair_count(D) * kPairs>();
    for (Index b = 0; b < batches_; ++b) {
      const Lanes<D> z = block.batch(b);
      for (int d = 0; d < D; ++d) {
        const Vec root_z = root_weight_[b] * z[d];
        for (int j = 0; j < J; ++j) store(lines + (j * D + d) * kBlockStride + b * kLanes, root_z * score_[slot][b][j]);
        for (int e = 0; e <= d; ++e) {
          const Vec weight_zz = root_z * (root_weight_[b] * z[e]);
          Vec* const sums = &curvature_zz[pair_of(d, e) * kPairs];
          for (int pair = 0; pair < kPairs; ++pair) sums[pair] += weight_zz * curvature_[slot][b][pair];
        }
      }
    }
    add_lane_sums(curvature_zz, hessian_->loading_curvature(slot));
  }

  // Adds the sums of f and of the gradient of log f, which measure the error.
  void add_slopes(const NodeBlock<D>& block) {
    Vec total{};
    auto slope = zero_vectors<D>();
    auto slope_square = zero_vectors<pair_count(D)>();
    for (Index b = 0; b < batches_; ++b) {
      const Lanes<D> z = block.batch(b);
      const Vec weight = root_weight_[b] * root_weight_[b];
      total += weight;
      for (int d = 0; d < D; ++d) {
        const Vec weighted = weight * (pull_[b][d] - z[d]);
        slope[d] += weighted;
        for (int e = 0; e <= d; ++e) slope_square[pair_of(d, e)] += weighted * (pull_[b][e] - z[e]);
      }
    }
    sums_.weight += sum(total);
    add_lane_sums(slope, sums_.slope.data());
    add_lane_sums(slope_square, sums_.slope_square.data());
  }

  const Integrand<Model, D>& integrand_;
  const Person& person_;
  const int slots_;
  PersonHessian* hessian_ = nullptr;
  Sums sums_{};
  std::vector<double> row_score_;  // summed, by position and argument

  // By vector of nodes in the current block.
  Index batches_ = 0;
  Vec root_weight_[kBlockBatches];
  typename Model::Shift shift_[kBlockBatches];
  Lanes<J> score_[kMaxEffectSlots][kBlockBatches];
  Lanes<kPairs> curvature_[kMaxEffectSlots][kBlockBatches];
  Lanes<D> pull_[kBlockBatches];  // the gradient by z of the rows' log probability
};

}  // namespace hsd::effects
