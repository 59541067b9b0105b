// One person's part of the Hessian by the coefficients and the loadings. By Louis's identity it is
//
//   the posterior covariance of the score + the posterior mean of the curvature,
//
// where score and curvature are those of her rows at given effects. The covariance is a sum of products of "lines",
// each of which holds one score at the nodes of a block, times the root of their weights. A short person has a line for
// each argument of each row, and the regressors come in once at the end. That is quadratic in her rows, so a long
// person's scores are first turned into a line for each coefficient.
#pragma once

#include "chunks.hpp"
#include "nodes.hpp"
#include "products.hpp"

namespace hsd::effects {

// Sums over all nodes of the integrand, alone and times the scores.
struct ScoreSums {
  double total;
  const double* row;      // by position and argument
  const double* loading;  // by slot, effect and dimension
};

class PersonHessian {
 public:
  // A row has so many arguments, of which the indices come first.
  PersonHessian(const Person& person, int arguments, const EffectHessian& request, const Loadings& loadings,
                const HessianLayout& layout, double* sum);

  // Takes up the current person, after so many rows in slot 1 of other people.
  void read(Index initial_rows_before);

  // Starts her sums anew.
  void clear();

  // For each block of nodes: fill a line for each argument of a row and call take_row, in order of position. Then
  // fill each slot's J D lines, and call add_block.
  double* row_lines(Index t) {
    return is_short_ ? line(t * arguments_) : staged_.data() + t % kStagedRows * arguments_ * kBlockStride;
  }
  void take_row(int slot, Index t, Index batches) {
    if (!is_short_ && (t % kStagedRows == kStagedRows - 1 || t + 1 == person_.end(slot))) project(slot, t + 1, batches);
  }
  double* loading_lines(int slot) { return line(line_count_ - loading_count_ + slot * effects_ * dimensions_); }
  void add_block(Index batches);

  // Where to add the sums of a row's curvature C, by pair of arguments, and then those of C z, by mixed pair of an
  // argument and an index, and by dimension.
  double* row_curvature(Index t) { return row_curvature_.data() + t * row_curvature_size_; }

  // Where to add the sums of a slot's C z z', by pair of dimensions and pair of effects.
  double* loading_curvature(int slot) { return loading_curvature_.data() + slot * pair_count(dimensions_) * pairs_; }

  // Adds her Hessian, times her weight, to the sum.
  void finish(const ScoreSums& sums, double weight);

  // Makes the sum NaN, for a person without a probability.
  void spoil();

 private:
  static constexpr Index kStagedRows = 8;  // of a long person, that are turned into coefficients' scores at once

  double* line(Index number) { return lines_.data() + number * kBlockStride; }
  const double* regressors(int slot, Index argument, Index t) const {
    return regressors_.data() + t * regressor_stride_ + regressors_at_[slot][argument];
  }
  Factors transposed_regressors(int slot, Index argument, Index begin, Index end) const {
    return {regressors(slot, argument, begin), layout_.block(slot, argument).count, 1, end - begin, regressor_stride_};
  }

  void read_regressors(int slot, int argument, Index initial_rows_before);
  void project(int slot, Index end, Index batches);
  void find_means(const ScoreSums& sums);
  void make_covariance(double total, double weight);
  void add_row_curvatures(Index begin, Index end, double factor);
  void add_loading_curvatures(Index rows, double factor);
  void add_form(Index begin, Index end);

  const Person& person_;
  const EffectHessian& request_;
  const HessianLayout& layout_;
  double* const sum_;
  const int arguments_;
  const int effects_;
  const int dimensions_;
  const int pairs_;  // of effects
  const int slots_;
  const Index loading_count_;
  const Index row_curvature_size_;
  Index regressor_stride_ = kLanes;
  std::vector<Index> regressors_at_[kMaxEffectSlots];  // by argument: where its regressors begin among a row's
  std::vector<int> curvature_z_places_;  // by argument and a slot's loading: where their C z is among a row's

  bool is_short_ = true;
  Index line_count_ = 0;  // of which those of the loadings come last
  Buffer<> regressors_;   // by position and argument, padded with zeros
  Buffer<> lines_;
  Buffer<> staged_;
  std::vector<double> row_curvature_;
  std::vector<double> loading_curvature_;
  std::vector<double> mean_;  // by line
  Buffer<> form_;             // the products of the lines, and then a Hessian by some rows' arguments and the loadings
  Buffer<> half_form_;        // that Hessian, with the regressors applied on one side
};

}  // namespace hsd::effects
