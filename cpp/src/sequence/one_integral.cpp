// P = the integral of phi(a) prod Phi((index_t + loading_t a) / sd_t), whose integrand is log-concave. Nodes spread
// from the peak until the integrand is negligible: on a trapezoid rule with its step set by the sharpest the integrand
// can be, or, where some factors are nearly or exactly steps, on Gauss-Legendre panels that narrow around those.
// A row with a width is a difference of two such factors. Points are Gaussian in a, and join its prior in closed form.
#include <memory>

#include "mixture.hpp"

namespace hsd {
namespace sequence {
namespace {

constexpr double kSharp = 2500;         // beyond this curvature, panels need fewer nodes than the trapezoid rule
constexpr double kStep = 1e-7;          // a factor narrower than this, in a, is a truncation
constexpr double kCertain = 8.5;        // Phi is 1 to rounding from here on
constexpr Index kMaxVectors = 1 << 13;  // never reached, unless rounding hides the integrand's fall

class OneIntegral {
 public:
  OneIntegral(const Sequences& data, const double* variance, double tolerance, const SequenceResults& results,
              double* d_variance, const SequenceHessian* hessian, Index longest)
      : data_(data),
        variance_(variance),
        depth_(-std::log(tolerance)),
        results_(results),
        d_variance_(d_variance),
        hessian_(hessian),
        person_(longest),
        scale_(longest) {}

  void run(Index number) {
    const bool usable = person_.read(data_, number), possible = usable && standardise();
    mixture_.clear();
    const double constant = possible ? fold_points() : 0;
    if (possible) place_nodes();
    const bool found = possible && mixture_.count() < kMaxVectors;
    const double logp = found ? mixture_.finish() - kLogSqrt2Pi : usable && !possible ? -kInfinity : NAN;
    const double fill = found ? 0 : NAN;
    person_.clear(data_, results_, logp + constant, fill);
    if (d_variance_ != nullptr) std::fill_n(d_variance_ + number * data_.slots, data_.slots, fill);
    if (hessian_ != nullptr) second_derivatives(fill);
    if (!found) return;
    mixture_.differentiate(scale_.data(), results_.d_index + person_.top, results_.d_loading + number * data_.slots);
    if (person_.bounded) mixture_.differentiate_widths(data_.width + person_.top, results_.d_width + person_.top);
    if (d_variance_ != nullptr) variance_derivatives(logp);
    if (!points_.empty()) unfold_points();
  }

 private:
  struct Edge {
    double a;
    Index row;           // the truncation that sets it, or -1
    bool upper = false;  // it is that row's upper bound
  };

  struct Point {
    Index row;
    double level, slope;
  };

  // Divides each row by its standard deviation, or turns it into a limit on a. False if no a obeys the limits, or
  // if a point has no variance.
  bool standardise() {
    edges_[0] = {-kInfinity, -1}, edges_[1] = {kInfinity, -1};
    for (Index t = 0; t < person_.size; ++t) {
      scale_[t] = person_.sign[t];
      if (variance_ == nullptr) continue;
      double &level = person_.level[t], &slope = person_.slope[t], &width = person_.width[t];
      const double sd = std::sqrt(variance_[person_.slot[t]]);
      if (sd > kStep * std::abs(slope)) {
        level /= sd, slope /= sd, width /= sd, scale_[t] /= sd;
        continue;
      }
      if (width == 0) return false;
      for (const bool upper : {false, true}) {
        const double at = (upper ? width - level : -level) / slope;
        const bool from_below = (slope > 0) != upper;
        if (from_below ? at > edges_[0].a : at < edges_[1].a) edges_[!from_below] = {at, t, upper};
      }
      level = 100, slope = 0, width = kInfinity;
    }
    return edges_[0].a < edges_[1].a;
  }

  // Given the points, the effect is mean + spread a with a standard normal. Restates the other rows in that a, and
  // returns the log of the points' joint density.
  double fold_points() {
    points_.clear(), mean_ = 0, spread_ = 1;
    double precision = 1;
    for (Index t = 0; person_.bounded && t < person_.size; ++t) {
      if (person_.width[t] != 0) continue;
      points_.push_back({t, person_.level[t], person_.slope[t]});
      precision += person_.slope[t] * person_.slope[t], mean_ -= person_.slope[t] * person_.level[t];
    }
    if (points_.empty()) return 0;
    mean_ /= precision, spread_ = 1 / std::sqrt(precision);
    for (Index t = 0; t < person_.size; ++t) person_.level[t] += person_.slope[t] * mean_, person_.slope[t] *= spread_;
    for (Edge& edge : edges_) edge.a = (edge.a - mean_) / spread_;
    double total = std::log(spread_) - 0.5 * mean_ * mean_;
    for (Point& point : points_) {
      const Index t = point.row;
      point.level = person_.level[t], point.slope = person_.slope[t];
      total += (variance_ == nullptr ? 0 : std::log(scale_[t])) - kLogSqrt2Pi - 0.5 * point.level * point.level;
      person_.level[t] = 100, person_.slope[t] = 0, person_.width[t] = kInfinity;
    }
    return total;
  }

  // Adds the points' derivatives, which take two moments of a, and restates those by the loadings in the effect itself.
  void unfold_points() {
    const double first = mixture_.mean([](Vec a, const Vec*) { return a; });
    const double second = mixture_.mean([](Vec a, const Vec*) { return a * a; });
    double *const d_index = results_.d_index + person_.top, *const d_loading =
                                                                results_.d_loading + person_.number * data_.slots;
    for (const auto& [t, level, slope] : points_) {
      const double z = level + slope * first, a_z = level * first + slope * second;  // posterior means
      d_index[t] = -scale_[t] * z, d_loading[person_.slot[t]] -= scale_[t] * a_z;
      if (d_variance_ == nullptr) continue;
      d_variance_[person_.number * data_.slots + person_.slot[t]] +=
          0.5 * scale_[t] * scale_[t] * (level * z + slope * a_z - 1);
    }
    for (Index c = 0; c < data_.slots; ++c) d_loading[c] *= spread_;
    for (Index t = 0; t < person_.size; ++t) d_loading[person_.slot[t]] += mean_ * d_index[t];
  }

  void place_nodes() {
    const double sharpness = person_.sharpness();
    const bool truncated = edges_[0].row >= 0 || edges_[1].row >= 0;
    if (sharpness == 1 && !truncated) {  // no random effect: -1 and 1 have the two moments that derivatives need
      const Vec factor = select(lane_numbers() < 2.0, broadcast(0.5 / kInvSqrt2Pi), Vec{});
      mixture_.add(2.0 * lane_numbers() - 1.0, Vec{}, factor);
      return;
    }
    const double centre = person_.peak(edges_[0].a, edges_[1].a);
    double sharpest = 0;
    for (Index t = 0; t < person_.size; ++t) sharpest = std::max(sharpest, person_.slope[t] * person_.slope[t]);
    const bool one_stands_out = sharpest > std::max(100.0, sharpness / 2);
    if (sharpness < kSharp && !one_stands_out && !truncated)
      return trapezoid(centre, trapezoid_step(sharpness, depth_));
    panels(centre, -1, edges_[0].a);
    panels(centre, 1, edges_[1].a);
  }

  Vec add(Vec a, Vec weight) { return mixture_.add(a, -0.5 * a * a, weight); }

  // By concavity the log integrand keeps falling at least as fast as it did up to the last node.
  bool is_spent(double last, double before) const {
    return 2 * last - before < mixture_.peak() - depth_ || mixture_.count() >= kMaxVectors;
  }

  void trapezoid(double centre, double step) {
    const Vec offsets = (lane_numbers() - (kLanes - 1) / 2.0) * step, weight = broadcast(step);
    const Vec middle = add(centre + offsets, weight);
    Vec left = middle, right = middle;
    for (double k = 1; !is_spent(left[0], left[1]); ++k) left = add(centre - k * kLanes * step + offsets, weight);
    for (double k = 1; !is_spent(right[kLanes - 1], right[kLanes - 2]); ++k) {
      right = add(centre + k * kLanes * step + offsets, weight);
    }
  }

  void panels(double a, double direction, double limit) {
    static const Legendre<16> rule;
    // 16 nodes leave (width / 4)^32 / (2^16 16!) of a standard Gaussian, and as little of exp(-3 x).
    const double unit = std::min(6.0, 4 * std::exp((41.8 - depth_ - 5) / 32));
    while (a != limit) {
      cancellation_point();
      double curvature = 1, derivative = -a, room = std::abs(limit - a);
      for (Index t = 0; t < person_.size; ++t) {
        const double k = person_.slope[t], z = person_.level[t] + k * a;
        const double headroom = person_.width[t] - z;
        if (std::min(z, headroom) < kCertain + 0.5) {
          curvature += k * k;
          if (z < 0) derivative -= k * z;
          if (headroom < 0) derivative += k * headroom;
        } else if (k != 0) {
          room = std::min(room, ((k * direction < 0 ? z : headroom) - kCertain) / std::abs(k));
        }
      }
      const double width = std::min({room, unit / std::sqrt(curvature), 2.5 * unit / std::abs(derivative)});
      Vec values{};
      for (int k = 0; k < 16; k += kLanes) {
        values = add(a + direction * width * load(rule.node + k), width * load(rule.weight + k));
      }
      // Narrow panels can leave wide ground ahead, so the margin allows for the ratio of the scales.
      const double last = values[kLanes - 1] + 0.5 * std::log(curvature);
      if (is_spent(last, last)) return;
      a = width == std::abs(limit - a) ? limit : a + direction * width;
    }
  }

  // dP / d variance is half the second derivative of P by the index. At a truncation both come from the integrand
  // there.
  void variance_derivatives(double logp) {
    double* const d_variance = d_variance_ + person_.number * data_.slots;
    for (Index t = 0; t < person_.size; ++t) {
      double moment = mixture_.mean([&](Vec a, const Vec* mills) { return mixture_.argument(t, a) * mills[t]; });
      if (person_.width[t] < kInfinity) moment += mixture_.stretch(t);
      d_variance[person_.slot[t]] -= 0.5 * scale_[t] * scale_[t] * moment;
    }
    for (const Edge& edge : edges_) {
      if (edge.row < 0 || std::abs(edge.a) > 10 * kMaxIndex) continue;
      const double density = std::exp(add(broadcast(edge.a), Vec{})[0] - kLogSqrt2Pi - logp);
      double derivative = -edge.a;
      for (Index t = 0; t < person_.size; ++t)
        derivative += person_.slope[t] * mixture_.mills(mixture_.count() - 1)[t][0];
      const Index slot = person_.slot[edge.row];
      const double loading = data_.loading[slot] * spread_;
      const double d_index = (edge.upper ? -1 : person_.sign[edge.row]) * density / std::abs(loading);
      results_.d_index[person_.top + edge.row] += d_index;
      if (edge.upper) results_.d_width[person_.top + edge.row] = -d_index;
      results_.d_loading[person_.number * data_.slots + slot] += d_index * edge.a;
      d_variance[slot] -= 0.5 * d_index * derivative / loading;
    }
  }

  // The Hessian of log P is the posterior mean of the conditional Hessian plus the covariance of the conditional
  // scores.
  void second_derivatives(double fill) {
    const Index size = person_.size, slots = data_.slots, all = size + slots, count = mixture_.count();
    const SequenceHessian& h = *hessian_;
    double *const blocks = h.blocks + person_.top * h.width, *const corner = h.corner + person_.number * slots * slots;
    std::fill_n(blocks, size * h.width, fill), std::fill_n(corner, slots * slots, fill);
    const auto cross = [&](Index slot, Index t) -> double& { return h.cross[slot * data_.rows + person_.top + t]; };
    for (Index k = 0; k < size * slots; ++k) cross(k / size, k % size) = fill;
    if (fill != 0) return;
    const double weight = h.weights[person_.number];
    scores_.assign(all * count, Vec{}), weighted_.resize(count);
    for (Index t = 0; t < size; ++t) {
      Vec moments[3] = {};
      for (Index v = 0; v < count; ++v) {
        const Vec a = mixture_.nodes(v).a, mills = mixture_.mills(v)[t], score = person_.sign[t] * mills;
        scores_[t * count + v] = score, scores_[(size + person_.slot[t]) * count + v] += a * score;
        const Vec bend = mixture_.nodes(v).share * mills * (mills + mixture_.argument(t, a));
        moments[0] -= bend, moments[1] -= bend * a, moments[2] -= bend * a * a;
      }
      blocks[t * h.width + t] = weight * sum(moments[0]);
      cross(person_.slot[t], t) = weight * sum(moments[1]);
      corner[person_.slot[t] * (slots + 1)] += weight * sum(moments[2]);
    }
    for (Index i = 0; i < all; ++i) {
      Vec* const own = &scores_[i * count];
      Vec total{};
      for (Index v = 0; v < count; ++v) total = fma(mixture_.nodes(v).share, own[v], total);
      const double mean = sum(total);
      for (Index v = 0; v < count; ++v) own[v] -= mean, weighted_[v] = weight * mixture_.nodes(v).share * own[v];
      for (Index j = 0; j <= i; ++j) {
        Vec products{};
        for (Index v = 0; v < count; ++v) products = fma(weighted_[v], scores_[j * count + v], products);
        const double covariance = sum(products);
        if (i < size) {
          blocks[j * h.width + i] = blocks[i * h.width + j] += covariance;
        } else if (j < size) {
          cross(i - size, j) += covariance;
        } else {
          corner[(j - size) * slots + i - size] = corner[(i - size) * slots + j - size] += covariance;
        }
      }
    }
  }

  const Sequences& data_;
  const double* variance_;
  const double depth_;
  const SequenceResults& results_;
  double* d_variance_;
  const SequenceHessian* hessian_;
  Person person_;
  Mixture mixture_{person_};
  Buffer<> scale_;
  Buffer<Vec> scores_, weighted_;
  Edge edges_[2] = {};
  std::vector<Point> points_;
  double mean_ = 0, spread_ = 1;
};

}  // namespace
}  // namespace sequence

void one_integral(const Sequences& data, const double* variance, double tolerance, const SequenceResults& results,
                  double* d_variance, const SequenceHessian* hessian, const Parallel& parallel) {
  using namespace sequence;
  const Index longest = check(data, tolerance);
  require((variance == nullptr) == (d_variance == nullptr), "Variances and their derivatives go together.");
  for (Index c = 0; variance != nullptr && c < data.slots; ++c) {
    const double total = variance[c] + data.loading[c] * data.loading[c];
    require(variance[c] >= 0 && total >= 1e-4 && total < kInfinity,
            "A variance must be finite and not negative, and with the squared loading at least 1e-4, but is ",
            variance[c], ".");
  }
  require(hessian == nullptr || (variance == nullptr && data.width == nullptr && hessian->width >= longest),
          "Second derivatives need variances of 1, no widths, and blocks as wide as the longest sequence.");
  for_each_person(data, 1 + 2048 / (longest + 1), parallel, [&] {
    return std::make_unique<OneIntegral>(data, variance, tolerance, results, d_variance, hessian, longest);
  });
}

}  // namespace hsd
