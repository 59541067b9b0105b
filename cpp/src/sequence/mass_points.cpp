#include <memory>

#include "mixture.hpp"

namespace hsd {
namespace sequence {
namespace {

struct MassPoints {
  const Sequences& data;
  const double *location, *weight;
  Index count;
  const SequenceResults& results;
  double *d_location, *d_weight;
  Person person;
  Mixture mixture{person};

  void run(Index number) {
    double *const by_location = d_location + number * count, *const by_weight = d_weight + number * count;
    if (!person.read(data, number)) {
      person.clear(data, results, NAN, NAN);
      std::fill_n(by_location, count, NAN), std::fill_n(by_weight, count, NAN);
      return;
    }
    mixture.clear();
    for (Index k = 0; k < count; k += kLanes) {
      mixture.add(load(location + k, count - k), log(load(weight + k, count - k)), broadcast(1));
    }
    person.clear(data, results, mixture.finish(), 0);
    mixture.differentiate(person.sign.data(), results.d_index + person.top, results.d_loading + number * data.slots);
    if (person.bounded) mixture.differentiate_widths(data.width + person.top, results.d_width + person.top);
    for (Index v = 0, k = 0; k < count; ++v, k += kLanes) {
      Vec slope{};
      for (Index t = 0; t < person.size; ++t) slope += person.slope[t] * mixture.mills(v)[t];
      store(by_location + k, mixture.nodes(v).share * slope, count - k);
      store(by_weight + k, mixture.nodes(v).share / load(weight + k, count - k, 1), count - k);
    }
  }
};

}  // namespace
}  // namespace sequence

void mass_points(const Sequences& data, const double* location, const double* weight, Index count,
                 const SequenceResults& results, double* d_location, double* d_weight, const Parallel& parallel) {
  using namespace sequence;
  const Index longest = check(data);
  check_points(location, weight, count);
  for_each_person(data, 1 + 16384 / (longest + 1), parallel, [&] {
    return std::unique_ptr<MassPoints>(
        new MassPoints{data, location, weight, count, results, d_location, d_weight, Person(longest)});
  });
}

}  // namespace hsd
