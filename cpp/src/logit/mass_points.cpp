// The multinomial logit whose effects take a few values: P = sum_m weight_m P_m, where P_m is the product of the rows'
// probabilities at point m. The lanes hold the points.
#include "../effects/chunks.hpp"
#include "checks.hpp"
#include "dispatch.hpp"
#include "model.hpp"

namespace hsd {
namespace logit {
namespace {

constexpr Index kLeastRows = 2048;  // in a chunk, to repay a thread
constexpr Index kMostBatches = padded(kMaxLogitMassPoints) / kLanes;

// Writes the results of one person at a time.
template <int J>
class MassPoints {
 public:
  MassPoints(const StateRows& data, const StateMassPoints& points, const StateMassPointResults& results)
      : data_(data), points_(points), results_(results), batches_(padded(points.count) / kLanes), model_(data) {
    for (Index b = 0; b < batches_; ++b) {
      weight_[b] = load(points.weight + b * kLanes, points_from(b));
      for (int slot = 0; slot < points.slots; ++slot) {
        Lanes<J> effect;
        for (int j = 0; j < J; ++j) effect[j] = load(points.location + place(slot, j, b), points_from(b));
        shift_[slot][b] = Model<J>::shift(effect);
      }
    }
  }

  void run(Index number) {
    person_.read(data_.rows, number);
    if (!model_.read(person_)) return write_undefined();
    results_.logp[number] = model_.log_constant() + weigh_points();
    for (int slot = 0; slot < points_.slots; ++slot) differentiate(slot);
  }

 private:
  // How many points there are from vector b on.
  Index points_from(Index b) const { return points_.count - b * kLanes; }

  // Where vector b of a slot's and state's locations is.
  Index place(Index slot, int j, Index b) const { return (slot * J + j) * points_.count + b * kLanes; }

  double* d_location() const { return results_.d_location + person_.number() * place(points_.slots, 0, 0); }
  double* d_weight() const { return results_.d_weight + person_.number() * points_.count; }

  // Finds each point's posterior probability, writes the derivatives P_m / P by the weights, and returns log P.
  double weigh_points() {
    Vec log_point[kMostBatches] = {};
    double top = -kInfinity;  // among the points with weight
    for (Index b = 0; b < batches_; ++b) {
      for (int slot = 0; slot < points_.slots; ++slot) {
        if (person_.size(slot) > 0) log_point[b] += model_.log_probability(shift_[slot][b], slot);
      }
      top = std::max(top, largest(select(weight_[b] == 0.0, broadcast(-kInfinity), log_point[b])));
    }
    Vec relative[kMostBatches];
    double total = 0;
    for (Index b = 0; b < batches_; ++b) {
      relative[b] = exp(log_point[b] - top);
      posterior_[b] = select(weight_[b] == 0.0, Vec{}, weight_[b] * relative[b]);
      total += sum(posterior_[b]);
    }
    for (Index b = 0; b < batches_; ++b) {
      posterior_[b] /= total;
      store(d_weight() + b * kLanes, relative[b] / total, points_from(b));
    }
    return top + std::log(total);
  }

  // Writes the derivatives by a slot's indices and locations, which are sums of the scores times the posterior.
  void differentiate(int slot) {
    Lanes<J> by_location[kMostBatches];
    std::fill_n(by_location, batches_, Lanes<J>{});
    for (Index t = person_.begin(slot); t < person_.end(slot); ++t) {
      Lanes<J> by_index{};
      for (Index b = 0; b < batches_; ++b) {
        const Lanes<J> score = model_.differentiate(shift_[slot][b], t).score;
        for (int j = 0; j < J; ++j) {
          by_index[j] += posterior_[b] * score[j];
          by_location[b][j] += posterior_[b] * score[j];
        }
      }
      for (int j = 0; j < J; ++j) results_.d_index[j * data_.rows.count + person_.row(t)] = sum(by_index[j]);
    }
    for (Index b = 0; b < batches_; ++b) {
      for (int j = 0; j < J; ++j) store(d_location() + place(slot, j, b), by_location[b][j], points_from(b));
    }
  }

  void write_undefined() {
    results_.logp[person_.number()] = NAN;
    const Index first_row = data_.rows.people.starts[person_.number()];
    for (int j = 0; j < J; ++j) std::fill_n(results_.d_index + j * data_.rows.count + first_row, person_.size(), NAN);
    std::fill_n(d_location(), place(points_.slots, 0, 0), NAN);
    std::fill_n(d_weight(), points_.count, NAN);
  }

  const StateRows& data_;
  const StateMassPoints& points_;
  const StateMassPointResults& results_;
  const Index batches_;
  effects::Person person_;
  Model<J> model_;
  typename Model<J>::Shift shift_[kMaxEffectSlots][kMostBatches];
  Vec weight_[kMostBatches];
  Vec posterior_[kMostBatches];
};

}  // namespace
}  // namespace logit

void logit_mass_points(const StateRows& data, const StateMassPoints& points, const StateMassPointResults& results,
                       const Parallel& parallel) {
  using namespace logit;
  check_states(data);
  effects::check_rows(data.rows, points.slots);
  require(points.count >= 1 && points.count <= kMaxLogitMassPoints, "There must be from 1 to ", kMaxLogitMassPoints,
          " mass points, not ", points.count, ".");
  require_finite(points.location, points.slots * data.index.count * points.count, "locations");
  require_finite(points.weight, points.count, "weights");

  with_constant<kMaxLogitIndices>(data.index.count, [&](auto indices) {
    using Worker = MassPoints<decltype(indices)::value>;
    effects::for_each_chunk(data.rows, kLeastRows, parallel, [&](const effects::Chunk& chunk) {
      Worker worker(data, points, results);
      for (Index number = chunk.begin; number < chunk.end; ++number) worker.run(number);
    });
  });
}

}  // namespace hsd
