// P = the integral of phi(a) times the probability of an AR(1) path given a. That comes from a Hermite series where it
// converges quickly, and otherwise from sweeps. Far in the tails both give up, and panels take over, node by node of a
// trapezoid rule that walks outward from the peak. Points are taken out first, in closed form.
#include <memory>
#include <set>
#include <tuple>

#include "bridge.hpp"
#include "effect.hpp"
#include "passes.hpp"
#include "series.hpp"
#include "sweep.hpp"
#include "/tmp/fw/dbg.hpp"

namespace hsd {
namespace sequence {
namespace {

constexpr double kLeastDepth = 4;
constexpr double kMaxNodes = 1e6;  // on each side; never reached, unless rounding hides the integrand's fall
constexpr std::size_t kFewWidths = 128;

bool has_few_widths(const Sequences& data) {
  std::set<double> widths;
  for (Index row = 0; data.width != nullptr && row < data.rows && widths.size() <= kFewWidths; ++row) {
    widths.insert(data.width[row]);
  }
  return widths.size() <= kFewWidths;
}

class Filter {
 public:
  Filter(const Sequences& data, const std::int64_t* gap, double rho, double tolerance, const SequenceResults& results,
         double* d_rho, Index longest, bool has_few_widths)
      : data_(data),
        gap_(gap),
        rho_(rho),
        depth_(-std::log(tolerance)),
        has_few_widths_(has_few_widths),
        results_(results),
        d_rho_(d_rho),
        person_(longest),
        chain_(longest),
        passes_(chain_, longest, rho, depth_),
        bridge_(data.width == nullptr ? 0 : longest),
        series_(person_, chain_, longest),
        sweep_(person_, chain_, longest, rho),
        cut_(longest),
        loading_(longest),
        by_index_(longest),
        by_loading_(longest),
        by_width_(longest) {}

  void run(Index number) {
    cancellation_point();
    [[maybe_unused]] const FlushToZero flush;
    const Target target{data_, results_, d_rho_};
    if (!person_.read(data_, number)) return refuse(target);
    chain_.read(gap_ + person_.top, person_.size, rho_);
    const auto widths = person_.width.begin();
    if (!person_.bounded || std::count(widths, widths + person_.size, 0.0) == 0) return integrate(target);
    bridge_.condition(data_, number, chain_);
    const Target rest{bridge_.rest, bridge_.rest_results, &bridge_.rest_d_rho};
    if (rest.data.rows > 0) person_.read(rest.data, 0) ? integrate(rest) : refuse(rest);
    bridge_.finish(data_, results_, d_rho_);
  }

 private:
  struct Node {
    double a, value, slope;  // the log of the integrand, and its derivative
  };

  // Where the person was read from, and where her results go.
  struct Target {
    const Sequences& data;
    const SequenceResults& results;
    double* d_rho;
  };

  void refuse(const Target& target) {
    write(target, NAN, NAN, [](Index) { return std::tuple{NAN, NAN, NAN}; });
  }

  // For a person without points.
  void integrate(const Target& target) {
    for (Index t = 0; t < person_.size; ++t) loading_[t] = target.data.loading[person_.slot[t]];
    const double curvature = 1 + chain_.apply(loading_.data(), cut_.data());
    effect_.read(curvature, depth_);
    // Sweeps divide by rho, and keep a table for each pair of widths.
    const bool may_sweep = rho_ != 0 && (!person_.bounded || (has_few_widths_ && &target.data == &data_));
    if (effect_.integrate(series_) || (may_sweep && (DBG('S'), effect_.integrate(sweep_)))) {
      return write(target, effect_.logp, effect_.d_rho,
                   [&](Index t) { return std::tuple{effect_.d_index(t), effect_.d_loading(t), effect_.d_width(t)}; });
    }
    DBG('P');
    if (!by_panels(curvature)) total_ = NAN;
    write(target, reference_ + std::log(total_), by_rho_ / total_,
          [&](Index t) { return std::tuple{by_index_[t] / total_, by_loading_[t] / total_, by_width_[t] / total_}; });
  }

  template <class Row>
  void write(const Target& target, double logp, double d_rho, const Row& row) {
    const SequenceResults& results = target.results;
    person_.clear(target.data, results, logp, 0);
    target.d_rho[person_.number] = d_rho;
    for (Index t = 0; t < person_.size; ++t) {
      const auto [d_index, d_loading, d_width] = row(t);
      results.d_index[person_.top + t] = d_index;
      results.d_loading[person_.number * target.data.slots + person_.slot[t]] += d_loading;
      if (results.d_width != nullptr) results.d_width[person_.top + t] = d_width;
    }
  }

  bool by_panels(double curvature) {
    for (Index t = 0; t < person_.size; ++t) by_index_[t] = by_loading_[t] = by_width_[t] = 0;
    const double step = trapezoid_step(curvature, depth_);
    const Node centre = curvature == 1 ? at(0, depth_) : near_peak(curvature);
    reference_ = centre.value, total_ = by_rho_ = 0;
    add(centre);
    if (curvature == 1) return std::isfinite(reference_);
    for (const double direction : {centre.slope > 0 ? 1 : -1, centre.slope > 0 ? -1 : 1}) {
      Node node = centre;
      for (double k = 1;; ++k) {
        if (k > kMaxNodes || !std::isfinite(node.value + node.slope)) return false;
        // By concavity, the next node adds no more than this share, and later ones fall at least as fast.
        const double fall = -direction * node.slope * step + step * step / 2;
        const double share = node.value - fall - reference_ - std::log(total_);
        if (fall > 0 && share + std::log1p(1 / fall) < -depth_) break;
        if (Index(k) % 16 == 0) cancellation_point();
        node = at(centre.a + direction * k * step, std::clamp(depth_ + share + 1.5, kLeastDepth, depth_));
        add(node);
      }
    }
    reference_ += std::log(step) - kLogSqrt2Pi;
    return true;
  }

  // Starts from the peak that independent errors would have. The curvature lies between 1 and the bound given.
  Node near_peak(double bound) {
    Node node = at(person_.peak(), depth_);
    double low = -kInfinity, high = kInfinity, curvature = bound;
    for (int round = 0; round < 100 && node.slope * node.slope > 4 * bound; ++round) {
      node.slope > 0 ? low = node.a : high = node.a;
      double next = node.a + node.slope / curvature;
      if (!(next > low && next < high)) next = (low + high) / 2;
      const Node last = node;
      node = at(next, depth_);
      if (node.a == last.a) break;
      curvature = std::clamp((last.slope - node.slope) / (node.a - last.a), 1.0, bound);
    }
    return node;
  }

  Node at(double a, double depth) {
    if (!std::isfinite(a)) return {a, NAN, NAN};
    for (Index t = 0; t < person_.size; ++t) cut_[t] = -person_.sign[t] * (person_.level[t] + person_.slope[t] * a);
    Node node{a, passes_.run(cut_.data(), person_.sign.data(), person_.width.data(), depth) - a * a / 2, -a};
    for (Index t = 0; t < person_.size; ++t) node.slope += loading_[t] * passes_.d_index[t];
    return node;
  }

  // Adds the node that was computed last.
  void add(const Node& node) {
    double keep = 1, weight = 1;
    node.value > reference_ ? keep = std::exp(reference_ - node.value) : weight = std::exp(node.value - reference_);
    reference_ = std::max(reference_, node.value);
    total_ = keep * total_ + weight, by_rho_ = keep * by_rho_ + weight * passes_.d_rho;
    for (Index t = 0; t < person_.size; ++t) {
      by_index_[t] = keep * by_index_[t] + weight * passes_.d_index[t];
      by_loading_[t] = keep * by_loading_[t] + weight * node.a * passes_.d_index[t];
    }
    for (Index t = 0; person_.bounded && t < person_.size; ++t) {
      by_width_[t] = keep * by_width_[t] + weight * passes_.d_width[t];
    }
  }

  const Sequences& data_;
  const std::int64_t* gap_;
  const double rho_, depth_;
  const bool has_few_widths_;
  const SequenceResults& results_;
  double* d_rho_;
  Person person_;
  Chain chain_;
  Passes passes_;
  Bridge bridge_;
  Series series_;
  Sweep sweep_;
  Effect effect_{person_, chain_};
  std::vector<double> cut_, loading_, by_index_, by_loading_, by_width_;
  double reference_ = 0, total_ = 0, by_rho_ = 0;  // sums are in units of exp(reference)
};

}  // namespace
}  // namespace sequence

void filter(const Sequences& data, const std::int64_t* gap, double rho, double tolerance,
            const SequenceResults& results, double* d_rho, const Parallel& parallel) {
  using namespace sequence;
  const Index longest = check(data, tolerance);
  require(std::abs(rho) <= kMaxRho, "rho is ", rho, ". The limit is ", kMaxRho, " in size.");
  for (Index person = 0; person < data.people.count; ++person) {
    for (Index row = data.people.starts[person] + 1; row < data.people.starts[person + 1]; ++row) {
      require(gap[row] > 0, "Gaps must be positive, but that of row ", row, " is ", gap[row], ".");
    }
  }
  const bool few = has_few_widths(data);
  for_each_person(data, 1 + 1024 / (longest + 1), parallel,
                  [&] { return std::make_unique<Filter>(data, gap, rho, tolerance, results, d_rho, longest, few); });
}

}  // namespace hsd
