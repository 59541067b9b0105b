#include "person_hessian.hpp"

#include <algorithm>

namespace hsd::effects {
namespace {

void grow(Buffer<>& buffer, Index size) {
  if (static_cast<Index>(buffer.size()) < size) buffer.resize(size);
}

}  // namespace

PersonHessian::PersonHessian(const Person& person, int arguments, const EffectHessian& request,
                             const Loadings& loadings, const HessianLayout& layout, double* sum)
    : person_(person),
      request_(request),
      layout_(layout),
      sum_(sum),
      arguments_(arguments),
      effects_(static_cast<int>(loadings.effects)),
      dimensions_(static_cast<int>(loadings.dimensions)),
      pairs_(pair_count(effects_)),
      slots_(static_cast<int>(loadings.slots)),
      loading_count_(loadings.size()),
      row_curvature_size_(pair_count(arguments) + mixed_pair_count(arguments, effects_) * dimensions_) {
  for (int slot = 0; slot < kMaxEffectSlots; ++slot) {
    Index length = 0;
    for (int a = 0; a < arguments; ++a) {
      const HessianLayout::Block& block = layout.block(slot, a);
      regressors_at_[slot].push_back(block.source == a ? length : regressors_at_[slot][block.source]);
      if (block.source == a) length += padded(block.count);
    }
    regressor_stride_ = std::max(regressor_stride_, length);
  }
  for (int a = 0; a < arguments; ++a) {
    for (int l = 0; l < effects_; ++l) {
      for (int d = 0; d < dimensions_; ++d)
        curvature_z_places_.push_back(mixed_pair_of(a, l, effects_) * dimensions_ + d);
    }
  }
}

void PersonHessian::read(Index initial_rows_before) {
  // At each node T rows of A arguments take (T A)^2 / 2 products, or T P + P^2 / 2 by way of P coefficients. The two
  // meet near T A = 2 P.
  const Index parameters = static_cast<Index>(layout_.places().size());
  is_short_ = person_.size() * arguments_ <= 2 * (parameters - loading_count_);
  line_count_ = is_short_ ? person_.size() * arguments_ + loading_count_ : parameters;
  grow(lines_, tiled(line_count_) * kBlockStride);
  if (!is_short_) grow(staged_, kStagedRows * arguments_ * kBlockStride);

  regressors_.assign(person_.size() * regressor_stride_, 0);
  for (int slot = 0; slot < slots_; ++slot) {
    for (int a = 0; a < arguments_; ++a) {
      if (layout_.block(slot, a).source == a) read_regressors(slot, a, initial_rows_before);
    }
  }
}

// Copies the regressors of one argument in her rows of one slot.
void PersonHessian::read_regressors(int slot, int argument, Index initial_rows_before) {
  const ArgumentDesign& design = request_.arguments[argument];
  const Columns& columns = design.regressors(slot);
  for (Index t = person_.begin(slot); t < person_.end(slot); ++t) {
    double* const target = regressors_.data() + t * regressor_stride_ + regressors_at_[slot][argument];
    const Index entry = slot == 0 ? person_.row(t) : initial_rows_before + t - person_.begin(1);
    if (design.is_parameter) {
      target[0] = 1;
    } else {
      for (Index k = 0; k < columns.count; ++k) target[k] = columns[k][entry];
    }
  }
}

void PersonHessian::clear() {
  form_.assign(tiled(line_count_) * tiled(line_count_), 0);
  row_curvature_.assign(person_.size() * row_curvature_size_, 0);
  loading_curvature_.assign(slots_ * pair_count(dimensions_) * pairs_, 0);
  if (!is_short_) std::fill(line(0), line(line_count_), 0);
}

// Adds the staged rows of this slot, which end before position `end`, to the lines of the coefficients.
void PersonHessian::project(int slot, Index end, Index batches) {
  const Index begin = std::max(person_.begin(slot), (end - 1) / kStagedRows * kStagedRows);
  for (Index a = 0; a < arguments_; ++a) {
    const Lines scores{row_lines(begin) + a * kBlockStride, arguments_ * kBlockStride};
    double* const target = line(layout_.block(slot, a).number);
    add_combinations(transposed_regressors(slot, a, begin, end), scores, batches, target, kBlockStride);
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
    const Index width = tiled((end - begin) * arguments_ + loading_count_);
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
      for (Index a = 0; a < arguments_; ++a) {
        const double score = sums.row[t * arguments_ + a] * inverse;
        if (is_short_) {
          mean_[t * arguments_ + a] = score;
        } else {
          const HessianLayout::Block& block = layout_.block(slot, a);
          const double* const values = regressors(slot, a, t);
          for (Index k = 0; k < block.count; ++k) mean_[block.number + k] += score * values[k];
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

// Adds the curvature by two arguments of a row, and by an argument and a loading, to the form of these rows.
void PersonHessian::add_row_curvatures(Index begin, Index end, double factor) {
  const Index row_arguments = (end - begin) * arguments_;
  const Index width = tiled(row_arguments + loading_count_);
  const int slot_loadings = effects_ * dimensions_;
  for (Index t = begin; t < end; ++t) {
    const double* const curvature = row_curvature(t);
    const Index first_argument = (t - begin) * arguments_;
    const Index first_loading = row_arguments + (t < person_.end(0) ? 0 : slot_loadings);
    const double* const curvature_z = curvature + pair_count(arguments_);
    for (int a = 0; a < arguments_; ++a) {
      double* const row = &form_[(first_argument + a) * width];
      for (int b = 0; b < arguments_; ++b) row[first_argument + b] += factor * curvature[pair_of(a, b)];
      for (int k = 0; k < slot_loadings; ++k) {
        row[first_loading + k] += factor * curvature_z[curvature_z_places_[a * slot_loadings + k]];
      }
    }
  }
}

// Adds the curvature by two loadings to the form of so many rows.
void PersonHessian::add_loading_curvatures(Index rows, double factor) {
  const Index width = tiled(rows * arguments_ + loading_count_);
  for (int slot = 0; slot < slots_; ++slot) {
    const Index first = rows * arguments_ + slot * effects_ * dimensions_;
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

// Adds A' F A to the sum, where F is the form of these rows, and A holds the derivatives of their arguments and of the
// loadings by the parameters. F's entries by a loading and then an argument are not read.
void PersonHessian::add_form(Index begin, Index end) {
  const Index row_arguments = (end - begin) * arguments_;
  const Index form_width = tiled(row_arguments + loading_count_);
  const Index width = layout_.width();
  const Index cuts[kMaxEffectSlots + 1] = {begin, std::clamp(person_.end(0), begin, end), end};

  // The rows of F A that belong to arguments.
  half_form_.assign(row_arguments * width, 0);
  for (Index a = 0; a < row_arguments; ++a) {
    std::copy_n(&form_[a * form_width + row_arguments], loading_count_, &half_form_[a * width + layout_.loadings_at()]);
  }
  for (int slot = 0; slot < slots_; ++slot) {
    const Index rows = cuts[slot + 1] - cuts[slot];
    if (rows == 0) continue;
    for (Index a = 0; a < arguments_; ++a) {
      const HessianLayout::Block& block = layout_.block(slot, a);
      const Factors by_argument{&form_[(cuts[slot] - begin) * arguments_ + a], row_arguments, form_width, rows,
                                arguments_};
      add_combinations(by_argument, {regressors(slot, a, cuts[slot]), regressor_stride_}, padded(block.count) / kLanes,
                       &half_form_[block.place], width);
    }
  }

  // The rows of A' F A that belong to coefficients, from the block on the diagonal on.
  for (int slot = 0; slot < slots_; ++slot) {
    if (cuts[slot] == cuts[slot + 1]) continue;
    for (Index a = 0; a < arguments_; ++a) {
      const Index place = layout_.block(slot, a).place;
      const Lines half_rows{&half_form_[((cuts[slot] - begin) * arguments_ + a) * width + place], arguments_ * width};
      add_combinations(transposed_regressors(slot, a, cuts[slot], cuts[slot + 1]), half_rows, (width - place) / kLanes,
                       sum_ + place * width + place, width);
    }
  }

  // And those that belong to loadings.
  for (Index a = 0; a < loading_count_; ++a) {
    double* const row = sum_ + (layout_.loadings_at() + a) * width + layout_.loadings_at();
    for (Index b = a; b < loading_count_; ++b) row[b] += form_[(row_arguments + a) * form_width + row_arguments + b];
  }
}

}  // namespace hsd::effects
