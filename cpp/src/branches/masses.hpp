// One person's cells, and the distribution of her errors as masses on nodes, a block of them at a time.
//
// Values of the effect a are the nodes of a trapezoid rule. With an AR(1), a block is one of them and a grid for u,
// which is coarser where the node has little weight. Otherwise u is integrated in closed form, and a block is many of
// them. A probability is the sum of what the blocks give.
#pragma once

#include <memory>

#include "../sequence/person.hpp"
#include "hsd/branches.hpp"
#include "steps.hpp"

namespace hsd::branches {

// Call read() for a person, and then open() for each of her blocks. A "set of masses" is an array of size() values.
class Masses {
 public:
  Masses(const Branches& data, double tolerance) : data_(data), depth_(1 - std::log(tolerance)) {}

  // Takes up the cells from `top`, which is alone in its period, up to `end`, and chooses the nodes of the effect.
  void read(Index top, Index end) {
    period_starts_.assign(1, top);
    for (Index cell = top + 1; cell < end; ++cell) {
      if (gap_before(cell) != 0) period_starts_.push_back(cell);
    }
    period_starts_.push_back(end);

    const double curvature = largest_curvature();
    if (curvature > 1) {
      // The nodes reach to where the normal density has fallen by exp(-depth).
      spacing_ = sequence::trapezoid_step(curvature, depth_);
      nodes_ = 1 + Index(2 * std::sqrt(2 * depth_) / spacing_);
    } else {
      spacing_ = 0;
      nodes_ = 1;
    }
    blocks_ = data_.rho ? nodes_ : chunk_count(nodes_, kNodesInBlock);
  }

  // Makes a block the one in hand, which size(), initial() and effect() describe.
  void open(Index block) {
    cancellation_point();
    if (data_.rho) {
      open_grid(block);
    } else {
      open_nodes(block);
    }
  }

  Index blocks() const { return blocks_; }
  Index size() const { return size_; }                       // the number of masses, a multiple of kLanes
  const double* initial() const { return initial_.data(); }  // the masses in the first period
  const double* effect() const { return effect_.data(); }    // the value of a at each mass

  // Period t has states(t) cells, from first_cell(t) on. first_cell(periods()) is the end of the last period.
  Index periods() const { return Index(period_starts_.size()) - 1; }
  Index first_cell(Index t) const { return period_starts_[t]; }
  Index states(Index t) const { return first_cell(t + 1) - first_cell(t); }
  Index slot(Index cell) const { return data_.slot == nullptr ? 0 : data_.slot[cell]; }

  // The state of period t + 1 that a level leads to, from a cell of period t.
  Index next_state(Index t, Index cell, Index level) const {
    return data_.successor[cell * data_.levels + level] - first_cell(t + 1);
  }

  // Writes the share of each mass whose level in a cell is above k, and that share's derivative by the margin.
  void weigh(Index cell, Index k, double* above, double* slope) const {
    const double margin = data_.margin[cell * (data_.levels - 1) + k];
    if (grid_ != nullptr) {
      grid_->weights(margin + loading(cell) * effect_[0], above, slope);
      return;
    }
    for (Index j = 0; j < size_; j += kLanes) {
      const Vec z = margin + loading(cell) * load(&effect_[j]);
      store(above + j, normal_cdf(z));
      store(slope + j, normal_pdf(z));
    }
  }

  // The shares of the masses from j on that have a level. `above` holds what weigh() gave for each of the cell's k.
  Vec share_at_level(const double* above, Index level, Index j) const {
    const Vec at_least = level == 0 ? broadcast(1) : load(above + (level - 1) * size_ + j);
    const Vec higher = level == data_.levels - 1 ? Vec{} : load(above + level * size_ + j);
    return at_least - higher;
  }

  // Takes `count` sets of masses through the error's step into period t.
  void forward(Index t, const double* in, double* out, Index count) const {
    if (grid_ != nullptr) {
      steps_[t]->forward.apply(in, out, count);
    } else {
      std::copy_n(in, count * size_, out);
    }
  }

  // Takes the worth of `count` sets of masses back through the error's step into period t.
  void backward(Index t, const double* in, double* out, Index count) const {
    if (grid_ != nullptr) {
      steps_[t]->backward.apply(in, out, count);
    } else {
      std::copy_n(in, count * size_, out);
    }
  }

  // Writes the derivative by rho of what forward() writes.
  void forward_by_rho(Index t, const double* in, double* out, Index count) const {
    if (grid_ != nullptr) {
      steps_[t]->forward_by_rho.apply(in, out, count);
    } else {
      std::fill_n(out, count * size_, 0.0);
    }
  }

 private:
  static constexpr Index kNodesInBlock = 64;  // at most, where u is independent over time

  // The grids form a ladder, on which each rung is less deep than the last by this much, down to the least depth.
  static constexpr double kRungHeight = 2;
  static constexpr double kLeastDepth = 8;

  double loading(Index cell) const { return data_.loading[slot(cell)]; }

  // The number of periods from the cell before to this one: 0 within a period.
  std::int64_t gap_before(Index cell) const { return data_.period[cell] - data_.period[cell - 1]; }

  // A bound on the curvature in a of the log integrand: 1 plus the squared loadings of the errors' innovations.
  double largest_curvature() const {
    double curvature = 1 + loading(first_cell(0)) * loading(first_cell(0));
    for (Index t = 1; t < periods(); ++t) {
      const Index cell = first_cell(t);
      const double r = std::pow(data_.rho.value_or(0), double(gap_before(cell)));
      const double change = loading(cell) - r * loading(cell - 1);
      curvature += change * change / (1 - r * r);
    }
    return curvature;
  }

  // The number of the node at which a is 0.
  double middle_node() const { return double(nodes_ - 1) / 2; }

  // Opens the block of one node of the effect, with the stationary masses of u on a grid.
  void open_grid(Index node) {
    const double a = (double(node) - middle_node()) * spacing_;
    choose_grid(a * a / 2);
    const double weight = spacing_ > 0 ? spacing_ * kInvSqrt2Pi * std::exp(-a * a / 2) : 1;
    size_ = grid_->size;
    effect_.assign(size_, a);
    initial_ = grid_->normal;
    for (double& mass : initial_) mass *= weight;
  }

  // Opens a block of many nodes of the effect, each with its weight for a mass.
  void open_nodes(Index block) {
    size_ = padded(chunk_count(nodes_, blocks_));
    initial_.resize(size_);
    effect_.resize(size_);
    for (Index j = 0; j < size_; j += kLanes) {
      const Vec node = lane_numbers() + double(block * size_ + j);
      const Vec a = (node - middle_node()) * spacing_;
      store(&effect_[j], a);
      if (spacing_ > 0) {
        store(&initial_[j], normal_pdf(a) * spacing_);
      } else {
        store(&initial_[j], select(node == 0.0, broadcast(1), Vec{}));
      }
    }
  }

  // Chooses the grid, and each period's step on it, for a node whose weight is exp(-fall) of the largest.
  void choose_grid(double fall) {
    const double spare_depth = std::max(0.0, std::min(fall - 1, depth_ - kLeastDepth));
    const int rung = int(spare_depth / kRungHeight);
    Steps& steps = ladder_.try_emplace(rung, *data_.rho, depth_ - kRungHeight * rung).first->second;
    steps.trim();
    grid_ = &steps.grid;
    steps_.resize(periods());
    for (Index t = 1; t < periods(); ++t) steps_[t] = &steps.over(gap_before(first_cell(t)));
  }

  const Branches& data_;
  const double depth_;           // an error of exp(-depth) is aimed at
  std::map<int, Steps> ladder_;  // by rung

  // The person in hand.
  std::vector<Index> period_starts_;
  double spacing_ = 0;  // of the effect's nodes; 0 if the effect has no loading
  Index nodes_ = 0;
  Index blocks_ = 0;

  // The block in hand.
  Index size_ = 0;
  Buffer<> initial_;
  Buffer<> effect_;
  const unseen::Grid* grid_ = nullptr;  // null where u is independent over time
  std::vector<const Step*> steps_;      // into each period
};

// The start of a buffer, grown to at least `size`. It never shrinks, so that nothing is cleared twice.
inline double* with_room(Buffer<>& buffer, Index size) {
  if (Index(buffer.size()) < size) buffer.resize(size);
  return buffer.data();
}

// Checks the loadings and the tolerance. Then calls worker->run(person) for everybody, with one worker = make() for
// each thread.
template <class Make>
void for_each_person(const Branches& data, double tolerance, const Parallel& parallel, const Make& make) {
  constexpr Index kPeopleInChunk = 8;
  const Sequences cells{data.people, data.cells, nullptr, nullptr, data.slot, data.loading, data.slots};
  sequence::check_loadings(cells, tolerance);
  sequence::for_each_person(cells, kPeopleInChunk, parallel, make);
}

}  // namespace hsd::branches
