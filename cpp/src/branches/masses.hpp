// One person's cells, and the distribution of her errors as masses on nodes, a block of them at a time.
//
// Values of the effect are the nodes of a trapezoid rule. With an AR(1), a block is one of them and a grid for u, which
// is coarser where the node has little weight. Otherwise u is integrated in closed form, and a block is many of them.
#pragma once

#include "hsd/branches.hpp"
#include "steps.hpp"

namespace hsd::branches {

class Masses {
 public:
  Masses(const Branches& data, double tolerance) : data_(data), depth_(1 - std::log(tolerance)) {}

  // Takes up a person's cells from `top`, which is alone in its period. Sets `first` and `blocks`.
  void read(Index top, Index end) {
    first.assign(1, top);
    double curvature = 1 + loading(top) * loading(top);
    for (Index c = top + 1; c < end; ++c) {
      if (gap(c) == 0) continue;
      const double r = std::pow(data_.rho.value_or(0), double(gap(c))), change = loading(c) - r * loading(c - 1);
      curvature += change * change / (1 - r * r);
      first.push_back(c);
    }
    first.push_back(end);
    spacing_ = curvature > 1 ? sequence::trapezoid_step(curvature, depth_) : 0;
    nodes_ = curvature > 1 ? 1 + Index(2 * std::sqrt(2 * depth_) / spacing_) : 1;
    blocks = data_.rho ? nodes_ : chunk_count(nodes_, kBlock);
  }

  // Sets `size`, `start` and `effect`.
  void open(Index block) {
    cancellation_point();
    const double middle = double(nodes_ - 1) / 2;
    if (data_.rho) {
      const double a = (double(block) - middle) * spacing_;
      choose_grid(a * a / 2);
      const double weight = spacing_ > 0 ? spacing_ * kInvSqrt2Pi * std::exp(-a * a / 2) : 1;
      size = grid_->size, effect.assign(size, a), start = grid_->normal;
      for (double& mass : start) mass *= weight;
      return;
    }
    size = padded(chunk_count(nodes_, blocks)), start.resize(size), effect.resize(size);
    for (Index j = 0; j < size; j += kLanes) {
      const Vec node = lane_numbers() + double(block * size + j), a = (node - middle) * spacing_;
      store(&effect[j], a);
      store(&start[j], spacing_ > 0 ? normal_pdf(a) * spacing_ : select(node == 0.0, broadcast(1), Vec{}));
    }
  }

  // The share of each mass whose level in this cell is above k, and its derivative by the margin.
  void weigh(Index cell, Index k, double* above, double* slope) const {
    const double margin = data_.margin[cell * (data_.levels - 1) + k];
    if (grid_) return grid_->weights(margin + loading(cell) * effect[0], above, slope);
    for (Index j = 0; j < size; j += kLanes) {
      const Vec z = margin + loading(cell) * load(&effect[j]);
      store(above + j, normal_cdf(z)), store(slope + j, normal_pdf(z));
    }
  }

  // The share at a level, from all the cell's shares above.
  Vec at_level(const double* above, Index level, Index j) const {
    return (level == 0 ? broadcast(1) : load(above + (level - 1) * size + j)) -
           (level == data_.levels - 1 ? Vec{} : load(above + level * size + j));
  }

  // So many sets of masses take the error's step into period t, and their worth takes it backward.
  void forward(Index t, const double* in, double* out, Index count) const {
    grid_ ? steps_[t]->forward.apply(in, out, count) : void(std::copy_n(in, count * size, out));
  }
  void backward(Index t, const double* in, double* out, Index count) const {
    grid_ ? steps_[t]->backward.apply(in, out, count) : void(std::copy_n(in, count * size, out));
  }
  void forward_by_rho(Index t, const double* in, double* out, Index count) const {
    grid_ ? steps_[t]->forward_by_rho.apply(in, out, count) : void(std::fill_n(out, count * size, 0.0));
  }

  Index states(Index t) const { return first[t + 1] - first[t]; }
  Index periods() const { return Index(first.size()) - 1; }
  Index slot(Index cell) const { return data_.slot == nullptr ? 0 : data_.slot[cell]; }

  std::vector<Index> first;  // each period's first cell, and then the end of the last
  Index size = 0, blocks = 0;
  Buffer<> start, effect;  // the masses in the first period, and the value of a at each

 private:
  static constexpr Index kBlock = 64;
  static constexpr double kRung = 2, kLeastDepth = 8;  // of the ladder of grids

  double loading(Index cell) const { return data_.loading[slot(cell)]; }
  std::int64_t gap(Index cell) const { return data_.period[cell] - data_.period[cell - 1]; }

  // For a node whose weight is exp(-fall) of the largest.
  void choose_grid(double fall) {
    const int rung = int(std::max(0.0, std::min(fall - 1, depth_ - kLeastDepth)) / kRung);
    Steps& steps = ladder_.try_emplace(rung, *data_.rho, depth_ - kRung * rung).first->second;
    steps.trim();
    grid_ = &steps.grid, steps_.resize(periods());
    for (Index t = 1; t < periods(); ++t) steps_[t] = &steps.over(gap(first[t]));
  }

  const Branches& data_;
  const double depth_;
  std::map<int, Steps> ladder_;
  const unseen::Grid* grid_ = nullptr;
  std::vector<const Step*> steps_;
  double spacing_ = 0;
  Index nodes_ = 0;
};

// Never shrinks, so that nothing is cleared twice.
inline double* with_room(Buffer<>& buffer, Index size) {
  if (Index(buffer.size()) < size) buffer.resize(size);
  return buffer.data();
}

// Calls scratch.run(person) for everybody, with one scratch = make() for each thread.
template <class Make>
void for_each_person(const Branches& data, double tolerance, const Parallel& parallel, const Make& make) {
  const Sequences cells{data.people, data.cells, nullptr, nullptr, data.slot, data.loading, data.slots};
  sequence::check_loadings(cells, tolerance);
  sequence::for_each_person(cells, 8, parallel, make);
}

}  // namespace hsd::branches
