// The probability of a sequence whose errors are independent, and whose random effect takes a few values:
//
//   P = sum_k weight_k prod_t P_t(location_k).
#include <memory>

#include "mixture.hpp"

namespace hsd {
namespace sequence {
namespace {

constexpr Index kRowsInChunk = 16384;

// The values of a discrete effect with their probabilities, and where the derivatives by both go, by person and point.
struct Support {
  const double* location;
  const double* weight;
  Index count;
  double* d_location;
  double* d_weight;
};

// One thread's worker, which writes the results of one person at a time.
class MassPoints {
 public:
  MassPoints(const Sequences& data, const Support& support, const SequenceResults& results, Index longest)
      : data_(data), support_(support), results_(results), person_(longest) {}

  void run(Index number) {
    double* const d_location = support_.d_location + number * support_.count;
    double* const d_weight = support_.d_weight + number * support_.count;
    if (!person_.read(data_, number)) {
      person_.reset_results(data_, results_, NAN, NAN);
      std::fill_n(d_location, support_.count, NAN);
      std::fill_n(d_weight, support_.count, NAN);
      return;
    }

    const double logp = sum_over_points();
    person_.reset_results(data_, results_, logp, 0);
    const Index first_row = person_.first_row;
    mixture_.differentiate(person_.sign.data(), results_.d_index + first_row,
                           results_.d_loading + number * data_.slots);
    if (person_.has_widths) mixture_.differentiate_widths(data_.width + first_row, results_.d_width + first_row);
    differentiate_by_points(d_location, d_weight);
  }

 private:
  // Returns log P. The lanes that the last batch has to spare get a weight of 0.
  double sum_over_points() {
    mixture_.clear();
    for (Index k = 0; k < support_.count; k += kLanes) {
      const Index remaining = support_.count - k;
      const Vec location = load(support_.location + k, remaining);
      const Vec weight = load(support_.weight + k, remaining);
      mixture_.add(location, log(weight), broadcast(1));
    }
    return mixture_.finish();
  }

  // With share_k the posterior probability of point k,
  //
  //   d log P / d location_k = share_k sum_t slope_t d log P_t / d level_t,    d log P / d weight_k = share_k /
  //   weight_k.
  void differentiate_by_points(double* d_location, double* d_weight) const {
    for (Index b = 0; b < mixture_.batch_count(); ++b) {
      const Index k = b * kLanes;
      const Index remaining = support_.count - k;
      const Vec share = mixture_.batch(b).share;
      Vec by_effect{};
      for (Index t = 0; t < person_.size; ++t) by_effect += person_.slope[t] * mixture_.mills(b)[t];
      store(d_location + k, share * by_effect, remaining);
      store(d_weight + k, share / load(support_.weight + k, remaining, 1), remaining);
    }
  }

  const Sequences& data_;
  const Support& support_;
  const SequenceResults& results_;
  Person person_;
  Mixture mixture_{person_};
};

}  // namespace
}  // namespace sequence

void mass_points(const Sequences& data, const double* location, const double* weight, Index count,
                 const SequenceResults& results, double* d_location, double* d_weight, const Parallel& parallel) {
  using namespace sequence;
  const Index longest = checked_longest(data);
  check_points(location, weight, count);
  const Support support{location, weight, count, d_location, d_weight};
  const auto make_worker = [&] { return std::make_unique<MassPoints>(data, support, results, longest); };
  for_each_person(data, people_in_chunk(kRowsInChunk, longest), parallel, make_worker);
}

}  // namespace hsd
