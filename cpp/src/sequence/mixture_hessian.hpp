// The second derivatives of the log of a Mixture, for rows that are half-lines with errors of variance 1.
#pragma once

#include "mixture.hpp"

namespace hsd::sequence {

// Writes one person's part of a SequenceHessian. With l(a) the log probability of her rows given the effect,
//
//   Hessian of log P = posterior mean of the Hessian of l + posterior covariance of the gradient of l.
//
// The parameters are numbered: first her indices, and then the loadings of all slots.
class MixtureHessian {
 public:
  MixtureHessian(const Sequences& data, const SequenceHessian& hessian, const Person& person, const Mixture& mixture)
      : data_(data), hessian_(hessian), person_(person), mixture_(mixture) {}

  // Sets all of the person's second derivatives to `value`.
  void fill(double value) {
    std::fill_n(&by_indices(0, 0), person_.size * hessian_.width, value);
    std::fill_n(&by_loadings(0, 0), data_.slots * data_.slots, value);
    for (Index slot = 0; slot < data_.slots; ++slot) {
      std::fill_n(&by_loading_and_index(slot, 0), person_.size, value);
    }
  }

  // Writes the person's second derivatives, times her weight. The mixture must be finished.
  void write() {
    const double weight = hessian_.weights[person_.number];
    fill(0);
    add_mean_hessian(weight);
    add_covariance_of_scores(weight);
  }

 private:
  double& by_indices(Index s, Index t) { return hessian_.blocks[(person_.first_row + s) * hessian_.width + t]; }
  double& by_loading_and_index(Index slot, Index t) {
    return hessian_.cross[slot * data_.rows + person_.first_row + t];
  }
  double& by_loadings(Index i, Index j) {
    return hessian_.corner[(person_.number * data_.slots + i) * data_.slots + j];
  }

  // The derivative of l by one parameter, at each batch of nodes.
  Vec* scores(Index parameter) { return &scores_[parameter * mixture_.batch_count()]; }

  // With m the inverse Mills ratio at z, a row's second derivative by its index is -m (m + z). Each derivative by the
  // loading in place of the index multiplies that by a. The same pass over the nodes collects the scores.
  void add_mean_hessian(double weight) {
    const Index batches = mixture_.batch_count();
    scores_.assign((person_.size + data_.slots) * batches, Vec{});
    for (Index t = 0; t < person_.size; ++t) {
      const Index slot = person_.slot[t];
      Vec* const index_scores = scores(t);
      Vec* const loading_scores = scores(person_.size + slot);
      Vec index_index{};
      Vec loading_index{};
      Vec loading_loading{};
      for (Index b = 0; b < batches; ++b) {
        const Vec a = mixture_.batch(b).a;
        const Vec mills = mixture_.mills(b)[t];
        const Vec score = person_.sign[t] * mills;
        index_scores[b] = score;
        loading_scores[b] += a * score;
        const Vec curvature = mixture_.batch(b).share * mills * (mills + person_.level_at(t, a));
        index_index -= curvature;
        loading_index -= curvature * a;
        loading_loading -= curvature * a * a;
      }
      by_indices(t, t) = weight * sum(index_index);
      by_loading_and_index(slot, t) = weight * sum(loading_index);
      by_loadings(slot, slot) += weight * sum(loading_loading);
    }
  }

  // Centres each parameter's scores in turn, and adds their covariances with its own and all earlier ones.
  void add_covariance_of_scores(double weight) {
    const Index batches = mixture_.batch_count();
    weighted_.resize(batches);
    for (Index i = 0; i < person_.size + data_.slots; ++i) {
      Vec* const score = scores(i);
      Vec total{};
      for (Index b = 0; b < batches; ++b) total = fma(mixture_.batch(b).share, score[b], total);
      const double mean = sum(total);
      for (Index b = 0; b < batches; ++b) {
        score[b] -= mean;
        weighted_[b] = weight * mixture_.batch(b).share * score[b];
      }
      for (Index j = 0; j <= i; ++j) add_entry(i, j, sum(dot(weighted_.data(), scores(j), int(batches))));
    }
  }

  // Adds to the second derivative by the parameters j <= i, on both sides of the diagonal.
  void add_entry(Index i, Index j, double value) {
    const Index size = person_.size;
    if (i < size) {
      by_indices(i, j) += value;
      by_indices(j, i) = by_indices(i, j);
    } else if (j < size) {
      by_loading_and_index(i - size, j) += value;
    } else {
      by_loadings(i - size, j - size) += value;
      by_loadings(j - size, i - size) = by_loadings(i - size, j - size);
    }
  }

  const Sequences& data_;
  const SequenceHessian& hessian_;
  const Person& person_;
  const Mixture& mixture_;
  Buffer<Vec> scores_;    // by parameter and batch
  Buffer<Vec> weighted_;  // one parameter's centred scores, times the nodes' shares and the person's weight
};

}  // namespace hsd::sequence
