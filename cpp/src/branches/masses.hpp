// One person's cells, and the distribution of her errors as masses on nodes, a block of them at a time.
//
// Values of the effect are the nodes of a trapezoid rule. With an AR(1), a block is one of them and a grid for u.
// Otherwise u is integrated in closed form, and a block is many of them.
#pragma once

#include "../lattice/grid.hpp"
#include "hsd/branches.hpp"

namespace hsd::branches {

class Masses {
 public:
  Masses(const Branches& data, double tolerance)
      : data_(data),
        depth_(1 - std::log(tolerance)),
        grid_(data.rho ? std::make_unique<lattice::Grid>(*data.rho, depth_) : nullptr) {}

  // Sets `first`, `size` and `blocks`.
  void read(Index person) {
    const Index top = data_.people.starts[person], end = data_.people.starts[person + 1];
    first.assign(1, top), steps_.assign(1, nullptr);
    if (known_.size() > kMostSteps) known_.clear();
    double curvature = 1 + loading(top) * loading(top);
    for (Index c = top + 1; c < end; ++c) {
      const std::int64_t gap = data_.period[c] - data_.period[c - 1];
      if (gap == 0) continue;
      const double r = grid_ ? std::pow(grid_->rho, double(gap)) : 0, change = loading(c) - r * loading(c - 1);
      curvature += change * change / (1 - r * r);
      first.push_back(c), steps_.push_back(grid_ ? &step_over(gap) : nullptr);
    }
    first.push_back(end);
    spacing_ = curvature > 1 ? sequence::trapezoid_step(curvature, depth_) : 0;
    nodes_ = curvature > 1 ? 1 + Index(2 * std::sqrt(2 * depth_) / spacing_) : 1;
    blocks = grid_ ? nodes_ : chunk_count(nodes_, kBlock);
    size = grid_ ? grid_->size : padded(chunk_count(nodes_, blocks));
    start.resize(size), effect.resize(size);
  }

  // Sets `start` and `effect`.
  void open(Index block) {
    cancellation_point();
    for (Index j = 0; j < size; j += kLanes) {
      const Vec node = grid_ ? broadcast(double(block)) : lane_numbers() + double(block * size + j);
      const Vec a = (node - double(nodes_ - 1) / 2) * spacing_;
      const Vec weight = spacing_ > 0 ? normal_pdf(a) * spacing_ : select(node == 0.0, broadcast(1), Vec{});
      store(&effect[j], a), store(&start[j], grid_ ? weight * load(&grid_->normal[j]) : weight);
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

  // Masses take the error's step into period t, and their worth takes it backward.
  void forward(Index t, const double* in, double* out) const {
    grid_ ? steps_[t]->forward.apply(in, out) : void(std::copy_n(in, size, out));
  }
  void backward(Index t, const double* in, double* out) const {
    grid_ ? steps_[t]->backward.apply(in, out) : void(std::copy_n(in, size, out));
  }
  void forward_by_rho(Index t, const double* in, double* out) const {
    grid_ ? steps_[t]->by_rho.apply(in, out) : void(std::fill_n(out, size, 0.0));
  }

  Index periods() const { return Index(first.size()) - 1; }
  Index slot(Index cell) const { return data_.slot == nullptr ? 0 : data_.slot[cell]; }

  std::vector<Index> first;  // each period's first cell, and then the end of the last
  Index size = 0, blocks = 0;
  Buffer<> start, effect;  // the masses in the first period, and the value of a at each

 private:
  static constexpr Index kBlock = 64;
  static constexpr std::size_t kMostSteps = 32;  // that are kept for the next person

  struct Step {
    lattice::Band forward, backward, by_rho;
  };

  double loading(Index cell) const { return data_.loading[slot(cell)]; }

  const Step& step_over(std::int64_t gap) {
    if (const auto found = known_.find(gap); found != known_.end()) return found->second;
    const lattice::Grid& grid = *grid_;
    const double g = double(gap), r = std::pow(grid.rho, g), variance = 1 - r * r, d_r = g * std::pow(grid.rho, g - 1);
    const auto forward = [&](Index to, Index from) {
      const double move = grid.node(to) - r * grid.node(from);
      return grid.spacing * kInvSqrt2Pi * std::exp(-move * move / (2 * variance)) / std::sqrt(variance);
    };
    const auto backward = [&](Index from, Index to) { return forward(to, from); };
    const auto by_rho = [&](Index to, Index from) {
      const double move = grid.node(to) - r * grid.node(from);
      return forward(to, from) * d_r * (r + move * grid.node(from) - r * move * move / variance) / variance;
    };
    const double small = std::exp(-depth_ - 3);
    Step step{{grid.size, forward, small}, {grid.size, backward, small}, {grid.size, by_rho, small}};
    return known_.emplace(gap, std::move(step)).first->second;
  }

  const Branches& data_;
  const double depth_;
  const std::unique_ptr<lattice::Grid> grid_;
  std::map<std::int64_t, Step> known_;
  std::vector<const Step*> steps_;
  double spacing_ = 0;
  Index nodes_ = 0;
};

// Calls scratch.run(person) for everybody, with one scratch = make() for each thread.
template <class Make>
void for_each_person(const Branches& data, double tolerance, const Parallel& parallel, const Make& make) {
  const Sequences cells{data.people, data.cells, nullptr, nullptr, data.slot, data.loading, data.slots};
  sequence::check_loadings(cells, tolerance);
  sequence::for_each_person(cells, 8, parallel, make);
}

}  // namespace hsd::branches
