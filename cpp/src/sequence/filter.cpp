// P = the integral of phi(a) times the probability of an AR(1) path given a. That comes from a Hermite series where it
// converges quickly, and otherwise from sweeps. Far in the tails both give up, and panels take over. Points are taken
// out first, in closed form.
#include <memory>
#include <set>

#include "bridge.hpp"
#include "effect.hpp"
#include "series.hpp"
#include "sweep.hpp"
#include "tails.hpp"

namespace hsd {
namespace sequence {
namespace {

constexpr std::size_t kFewWidths = 128;

bool has_few_widths(const Sequences& data) {
  std::set<double> widths;
  for (Index row = 0; data.width != nullptr && row < data.rows && widths.size() <= kFewWidths; ++row) {
    widths.insert(data.width[row]);
  }
  return widths.size() <= kFewWidths;
}

// Where a person is read from, and where her results go.
struct Target {
  const Sequences& data;
  const SequenceResults& results;
  double* d_rho;
  double* blocks = nullptr;  // second derivatives, `longest` to a row
};

class Filter {
 public:
  Filter(const Target& target, const std::int64_t* gap, double rho, double depth, Index longest, bool has_few_widths)
      : target_(target),
        gap_(gap),
        rho_(rho),
        depth_(depth),
        longest_(longest),
        has_few_widths_(has_few_widths),
        person_(longest),
        chain_(longest),
        bridge_(target.data.width == nullptr ? 0 : longest),
        series_(person_, chain_, longest),
        sweep_(person_, chain_, longest, rho),
        effect_(person_, chain_, target.blocks != nullptr),
        tails_(person_, chain_, longest, rho, depth),
        loading_(longest),
        work_(longest) {}

  void run(Index number) {
    cancellation_point();
    [[maybe_unused]] const FlushToZero flush;
    if (!person_.read(target_.data, number)) return refuse(target_);
    chain_.read(gap_ + person_.top, person_.size, rho_);
    const auto widths = person_.width.begin();
    if (!person_.bounded || std::count(widths, widths + person_.size, 0.0) == 0) return integrate(target_);
    bridge_.condition(target_.data, number, chain_);
    const Target rest{bridge_.rest, bridge_.rest_results, &bridge_.rest_d_rho};
    if (rest.data.rows > 0) person_.read(rest.data, 0) ? integrate(rest) : refuse(rest);
    bridge_.finish(target_.data, target_.results, target_.d_rho);
  }

 private:
  void refuse(const Target& target) {
    person_.clear(target.data, target.results, NAN, NAN), target.d_rho[person_.number] = NAN;
    if (target.blocks != nullptr) std::fill_n(&block(0, 0), person_.size * longest_, NAN);
  }

  // For a person without points.
  void integrate(const Target& target) {
    for (Index t = 0; t < person_.size; ++t) loading_[t] = target.data.loading[person_.slot[t]];
    const double curvature = 1 + chain_.apply(loading_.data(), work_.data());
    effect_.read(curvature, depth_);
    // Sweeps divide by rho, and keep a table for each pair of widths.
    const bool may_sweep = rho_ != 0 && (!person_.bounded || (has_few_widths_ && &target == &target_));
    if (effect_.integrate(series_) || (may_sweep && effect_.integrate(sweep_))) {
      write(target, effect_);
      if (target.blocks != nullptr) write_pairs();
    } else {
      tails_.integrate(curvature), write(target, tails_);
      if (target.blocks != nullptr) write_differences(curvature);
    }
  }

  template <class Integral>
  void write(const Target& target, const Integral& integral) {
    const SequenceResults& results = target.results;
    person_.clear(target.data, results, integral.logp, 0);
    target.d_rho[person_.number] = integral.d_rho;
    for (Index t = 0; t < person_.size; ++t) {
      results.d_index[person_.top + t] = integral.d_index(t);
      results.d_loading[person_.number * target.data.slots + person_.slot[t]] += integral.d_loading(t);
      if (results.d_width != nullptr) results.d_width[person_.top + t] = integral.d_width(t);
    }
  }

  double& block(Index s, Index t) { return target_.blocks[(person_.top + s) * longest_ + t]; }

  void write_pairs() {
    const double* const d_index = target_.results.d_index + person_.top;
    for (Index t = 0; t < person_.size; ++t) {
      for (Index s = 0; s <= t; ++s) block(s, t) = block(t, s) = effect_.d_pair(s, t) - d_index[s] * d_index[t];
    }
  }

  // Panels have no second derivatives.
  void write_differences(double curvature) {
    const double step = 0.1 * std::exp(-depth_ / 3) * chain_.narrowest;
    for (Index t = 0; t < person_.size; ++t) {
      const double level = person_.level[t];
      for (const double move : {step, -step}) {
        person_.level[t] = level + person_.sign[t] * move, tails_.integrate(curvature);
        for (Index s = 0; s < person_.size; ++s) block(s, t) += tails_.d_index(s) / (2 * move);
      }
      person_.level[t] = level;
    }
  }

  const Target& target_;
  const std::int64_t* gap_;
  const double rho_, depth_;
  const Index longest_;
  const bool has_few_widths_;
  Person person_;
  Chain chain_;
  Bridge bridge_;
  Series series_;
  Sweep sweep_;
  Effect effect_;
  Tails tails_;
  std::vector<double> loading_, work_;
};

}  // namespace
}  // namespace sequence

void filter(const Sequences& data, const std::int64_t* gap, double rho, double tolerance,
            const SequenceResults& results, double* d_rho, const Parallel& parallel, double* blocks) {
  using namespace sequence;
  const Index longest = check(data, tolerance);
  require(std::abs(rho) <= kMaxRho, "rho is ", rho, ". The limit is ", kMaxRho, " in size.");
  for (Index person = 0; person < data.people.count; ++person) {
    for (Index row = data.people.starts[person] + 1; row < data.people.starts[person + 1]; ++row) {
      require(gap[row] > 0, "Gaps must be positive, but that of row ", row, " is ", gap[row], ".");
    }
  }
  require(blocks == nullptr || data.width == nullptr, "Second derivatives need rows without widths.");
  if (blocks != nullptr) std::fill_n(blocks, data.rows * longest, 0.0);
  const Target target{data, results, d_rho, blocks};
  const bool few = has_few_widths(data);
  for_each_person(data, 1 + 256 / (longest + 1), parallel,
                  [&] { return std::make_unique<Filter>(target, gap, rho, -std::log(tolerance), longest, few); });
}

}  // namespace hsd
