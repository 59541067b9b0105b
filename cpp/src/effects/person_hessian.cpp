#include "person_hessian.hpp"

#include <algorithm>

namespace hsd::effects {
namespace {

void grow(Buffer<>& buffer, Index size) {
  if (static_cast<Index>(buffer.size()) < size) buffer.resize(size);
}

}  // namespace

PersonHessian::PersonHessian(const Person& person, const EffectHessian& request, const Loadings& loadings,
                             const HessianLayout& layout, double* sum)
    : person_(person),
      request_(request),
      layout_(layout),
      sum_(sum),
      effects_(static_cast<int>(loadings.effects)),
      dimensions_(static_cast<int>(loadings.dimensions)),
      pairs_(pair_count(effects_)),
      slots_(static_cast<int>(loadings.slots)),
      loading_count_(loadings.size()),
      regressor_stride_(padded(std::max<Index>({request.main.count, request.initial.count, 1}))) {}

void PersonHessian::read(Index initial_rows_before) {
  // At each node T rows take (T J)^2 / 2 products, or T J K + (J K)^2 / 2 by way of K regressors. The two meet near
  // T = 2 K.
  is_short_ = person_.size() <= 2 * (request_.main.count + request_.initial.count);
  line_count_ = is_short_ ? person_.size() * effects_ + loading_count_ : static_cast<Index>(layout_.places().size());
  grow(lines_, tiled(line_count_) * kBlockStride);
  if (!is_short_) grow(staged_, kStagedRows * effects_ * kBlockStride);

  regressors_.assign(person_.size() * regressor_stride_, 0);
  for (Index t = 0; t < person_.size(); ++t) {
    const bool is_main = t < person_.end(0);
    const Columns& columns = is_main ? request_.main : request_.initial;
    const Index entry = is_main ? person_.row(t) : initial_rows_before + t - person_.begin(1);
    for (Index k = 0; k < columns.count; ++k) regressors_[t * regressor_stride_ + k] = columns[k][entry];
  }
}

void PersonHessian::clear() {
  form_.assign(tiled(line_count_) * tiled(line_count_), 0);
  row_curvature_.assign(person_.size() * pairs_ * (1 + dimensions_), 0);
  loading_curvature_.assign(slots_ * pair_count(dimensions_) * pairs_, 0);
  if (!is_short_) std::fill(line(0), line(line_count_), 0);
}

// Adds the staged rows of this slot, which end before position `end`, to the lines of the coefficients.
void PersonHessian::project(int slot, Index end, Index batches) {
  const Index begin = std::max(person_.begin(slot), (end - 1) / kStagedRows * kStagedRows);
  for (Index j = 0; j < effects_; ++j) {
    add_combinations(transposed_regressors(slot, begin, end),
                     {row_lines(begin) + j * kBlockStride, effects_ * kBlockStride}, batches,
                     line(coefficient_line(slot, j)), kBlockStride);
  }
}

void PersonHessian::add_block(Index batches) {
  const Lines lines{lines_.data(), kBlockStride};
  add_inner_products(lines, lines, line_count_, batches, form_.data());
  if (!is_short_) std::fill(line(0), line(line_count_), 0);
}

void PersonHessian::finish(const ScoreSums& sums, double weight) {
  const double factor = weight / sums.total;
  find_means(sums);
  make_covariance(sums.total, weight);
  if (is_short_) {
    add_row_curvatures(0, person_.size(), factor);
    add_loading_curvatures(person_.size(), factor);
    add_form(0, person_.size());
    return;
  }

  const std::vector<Index>& places = layout_.places();
  for (Index a = 0; a < line_count_; ++a) {
    double* const row = sum_ + places[a] * layout_.width();
    for (Index b = a; b < line_count_; ++b) row[places[b]] += form_[a * tiled(line_count_) + b];
  }
  for (Index begin = 0; begin < person_.size(); begin += kStagedRows) {
    const Index end = std::min(begin + kStagedRows, person_.size());
    const Index width = tiled((end - begin) * effects_ + loading_count_);
    form_.assign(width * width, 0);
    add_row_curvatures(begin, end, factor);
    if (begin == 0) add_loading_curvatures(end, factor);
    add_form(begin, end);
  }
}

void PersonHessian::spoil() { std::fill_n(sum_, layout_.width() * layout_.width(), NAN); }

// Finds the posterior mean of each line's score.
void PersonHessian::find_means(const ScoreSums& sums) {
  const double inverse = 1 / sums.total;
  mean_.assign(line_count_, 0);
  for (int slot = 0; slot < slots_; ++slot) {
    for (Index t = person_.begin(slot); t < person_.end(slot); ++t) {
      for (Index j = 0; j < effects_; ++j) {
        const double score = sums.row[t * sums.arguments + j] * inverse;
        if (is_short_) {
          mean_[t * effects_ + j] = score;
        } else {
          double* const means = mean_.data() + coefficient_line(slot, j);
          for (Index k = 0; k < layout_.regressors(slot); ++k) means[k] += score * regressors(t)[k];
        }
      }
    }
  }
  for (Index k = 0; k < loading_count_; ++k) mean_[line_count_ - loading_count_ + k] = sums.loading[k] * inverse;
}

// Turns the upper triangle of the lines' products into their whole covariance, times the weight.
void PersonHessian::make_covariance(double total, double weight) {
  const Index width = tiled(line_count_);
  const double factor = weight / total;
  for (Index a = 0; a < line_count_; ++a) {
    const double weighted_mean = weight * mean_[a];
    for (Index b = a; b < line_count_; ++b) {
      const double covariance = factor * form_[a * width + b] - weighted_mean * mean_[b];
      form_[a * width + b] = covariance;
      form_[b * width + a] = covariance;
    }
  }
}

// Adds the curvature by two indices of a row, and by an index and a loading, to the form of these rows.
void PersonHessian::add_row_curvatures(Index begin, Index end, double factor) {
  const Index indices = (end - begin) * effects_;
  const Index width = tiled(indices + loading_count_);
  for (Index t = begin; t < end; ++t) {
    const double* const curvature = row_curvature(t);
    const Index first_index = (t - begin) * effects_;
    const Index first_loading = indices + (t < person_.end(0) ? 0 : effects_ * dimensions_);
    for (int j = 0; j < effects_; ++j) {
      double* const row = &form_[(first_index + j) * width];
      for (int l = 0; l < effects_; ++l) {
        row[first_index + l] += factor * curvature[pair_of(j, l)];
        const double* const curvature_z = curvature + pairs_ + pair_of(j, l) * dimensions_;
        for (int d = 0; d < dimensions_; ++d) row[first_loading + l * dimensions_ + d] += factor * curvature_z[d];
      }
    }
  }
}

// Adds the curvature by two loadings to the form of so many rows.
void PersonHessian::add_loading_curvatures(Index rows, double factor) {
  const Index width = tiled(rows * effects_ + loading_count_);
  for (int slot = 0; slot < slots_; ++slot) {
    const Index first = (rows + slot * dimensions_) * effects_;
    for (int d = 0; d < dimensions_; ++d) {
      for (int e = 0; e < dimensions_; ++e) {
        const double* const curvature = loading_curvature(slot) + pair_of(d, e) * pairs_;
        for (int j = 0; j < effects_; ++j) {
          double* const row = &form_[(first + j * dimensions_ + d) * width + first + e];
          for (int l = 0; l < effects_; ++l) row[l * dimensions_] += factor * curvature[pair_of(j, l)];
        }
      }
    }
  }
}

// Adds A' F A to the sum, where F is the form of these rows, and A holds the derivatives of their indices and of the
// loadings by the parameters. F's entries by a loading and then an index are not read.
void PersonHessian::add_form(Index begin, Index end) {
  const Index indices = (end - begin) * effects_;
  const Index form_width = tiled(indices + loading_count_);
  const Index width = layout_.width();
  const Index cuts[kMaxEffectSlots + 1] = {begin, std::clamp(person_.end(0), begin, end), end};

  // The rows of F A that belong to indices.
  half_form_.assign(indices * width, 0);
  for (Index a = 0; a < indices; ++a) {
    std::copy_n(&form_[a * form_width + indices], loading_count_, &half_form_[a * width + layout_.loadings_at()]);
  }
  for (int slot = 0; slot < slots_; ++slot) {
    const Index rows = cuts[slot + 1] - cuts[slot];
    if (rows == 0) continue;
    for (Index j = 0; j < effects_; ++j) {
      const Factors by_index{&form_[(cuts[slot] - begin) * effects_ + j], indices, form_width, rows, effects_};
      add_combinations(by_index, {regressors(cuts[slot]), regressor_stride_}, padded(layout_.regressors(slot)) / kLanes,
                       &half_form_[layout_.coefficients_at(slot, j)], width);
    }
  }

  // The rows of A' F A that belong to coefficients, from the block on the diagonal on.
  for (int slot = 0; slot < slots_; ++slot) {
    if (cuts[slot] == cuts[slot + 1]) continue;
    for (Index j = 0; j < effects_; ++j) {
      const Index block = layout_.coefficients_at(slot, j);
      const Lines half_rows{&half_form_[((cuts[slot] - begin) * effects_ + j) * width + block], effects_ * width};
      add_combinations(transposed_regressors(slot, cuts[slot], cuts[slot + 1]), half_rows, (width - block) / kLanes,
                       sum_ + block * width + block, width);
    }
  }

  // And those that belong to loadings.
  for (Index a = 0; a < loading_count_; ++a) {
    double* const row = sum_ + (layout_.loadings_at() + a) * width + layout_.loadings_at();
    for (Index b = a; b < loading_count_; ++b) row[b] += form_[(indices + a) * form_width + indices + b];
  }
}

}  // namespace hsd::effects
