// The probability of a sequence whose errors are a normal random effect plus independent noise:
//
//   P = the integral over a of phi(a) prod_t Phi((level_t + slope_t a) / sd_t).
//
// An interval's factor is a difference of two such terms. Two kinds of row leave the product before it is integrated.
// A row without noise is a step in a, and becomes a limit of the integral. Points are Gaussian in a, and join its prior
// in closed form.
#include <memory>
#include <optional>

#include "independent_nodes.hpp"
#include "mixture_hessian.hpp"

namespace hsd {
namespace sequence {
namespace {

constexpr Index kRowsInChunk = 2048;
constexpr double kStepWidth = 1e-7;  // a factor narrower than this, in a, is taken for a step

// The variances of the noise by slot, and where the derivatives by them go, by person and slot. Both pointers are null
// if all variances are 1.
struct Variances {
  const double* value;
  double* derivative;

  bool are_given() const { return value != nullptr; }
};

// One thread's worker, which writes the results of one person at a time.
class OneIntegral {
 public:
  // `hessian` is null unless second derivatives are wanted.
  OneIntegral(const Sequences& data, const Variances& variances, double depth, const SequenceResults& results,
              const SequenceHessian* hessian, Index longest)
      : data_(data),
        variances_(variances),
        results_(results),
        person_(longest),
        nodes_(person_, mixture_, depth),
        scale_(longest) {
    if (hessian != nullptr) hessian_.emplace(data, *hessian, person_, mixture_);
  }

  void run(Index number) {
    if (!person_.read(data_, number)) return write_without_derivatives(NAN);
    if (!standardise_rows()) return write_without_derivatives(-kInfinity);
    const double log_density_of_points = fold_points_into_prior();
    mixture_.clear();
    if (!nodes_.place(lower_.a, upper_.a)) return write_without_derivatives(NAN);
    const double log_integral = mixture_.finish() - kLogSqrt2Pi;

    reset_results(log_integral + log_density_of_points, 0);
    if (hessian_) hessian_->write();
    mixture_.differentiate(scale_.data(), d_index(), d_loading());
    if (person_.has_widths) mixture_.differentiate_widths(data_.width + person_.first_row, d_width());
    if (variances_.are_given()) {
      differentiate_by_variances();
      differentiate_limit(lower_, log_integral);
      differentiate_limit(upper_, log_integral);
    }
    if (!points_.empty()) {
      differentiate_points();
      restate_loading_derivatives();
    }
  }

 private:
  static constexpr Index kNoRow = -1;

  // A limit of the integral over the effect.
  struct Limit {
    double a;
    Index row = kNoRow;   // the row without noise that sets it
    bool is_top = false;  // it comes from the upper end of that row's interval
  };

  // A point that has left the product. Its density is phi(level + slope a), in the effect as it is after folding.
  struct Point {
    Index row;
    double level;
    double slope;
  };

  // Where the current person's derivatives go: by row for the first two, and by slot for the others.
  double* d_index() const { return results_.d_index + person_.first_row; }
  double* d_width() const { return results_.d_width + person_.first_row; }
  double* d_loading() const { return results_.d_loading + person_.number * data_.slots; }
  double* d_variance() const { return variances_.derivative + person_.number * data_.slots; }

  // Writes the person's log probability, and sets all her first derivatives to `fill`.
  void reset_results(double logp, double fill) {
    person_.reset_results(data_, results_, logp, fill);
    if (variances_.are_given()) std::fill_n(d_variance(), data_.slots, fill);
  }

  // Writes a log probability that is NaN or minus infinity, with NaN for every derivative.
  void write_without_derivatives(double logp) {
    reset_results(logp, NAN);
    if (hessian_) hessian_->fill(NAN);
  }

  // Divides each row by the standard deviation of its noise or, if it has next to none, turns it into limits on the
  // effect. False if no effect obeys the limits, or if a point has no noise.
  bool standardise_rows() {
    lower_ = {-kInfinity};
    upper_ = {kInfinity};
    for (Index t = 0; t < person_.size; ++t) {
      scale_[t] = person_.sign[t];
      if (!variances_.are_given()) continue;
      const double sd = std::sqrt(variances_.value[person_.slot[t]]);
      if (sd > kStepWidth * std::abs(person_.slope[t])) {
        person_.level[t] /= sd;
        person_.slope[t] /= sd;
        person_.width[t] /= sd;
        scale_[t] /= sd;
      } else if (person_.is_point(t)) {
        return false;
      } else {
        turn_into_limits(t);
      }
    }
    return lower_.a < upper_.a;
  }

  // Takes row t out of the product, and narrows the limits of the integral to where 0 < level + slope a <= width.
  void turn_into_limits(Index t) {
    const double level = person_.level[t];
    const double slope = person_.slope[t];
    const Limit at_cut{-level / slope, t, false};
    const Limit at_top{(person_.width[t] - level) / slope, t, true};
    const Limit& from_below = slope > 0 ? at_cut : at_top;
    const Limit& from_above = slope > 0 ? at_top : at_cut;
    if (from_below.a > lower_.a) lower_ = from_below;
    if (from_above.a < upper_.a) upper_ = from_above;
    person_.make_certain(t);
  }

  // Takes the points out of the product, and returns the log of their joint density. Given them, the effect is
  // mean + spread b with b standard normal, where, with sums over the points,
  //
  //   1 / spread^2 = 1 + sum slope^2,    mean = -spread^2 sum slope level.
  //
  // The other rows and the limits are restated in b, which from here on is the variable of integration.
  double fold_points_into_prior() {
    points_.clear();
    mean_ = 0;
    spread_ = 1;
    if (!person_.has_widths) return 0;
    double precision = 1;
    for (Index t = 0; t < person_.size; ++t) {
      if (!person_.is_point(t)) continue;
      points_.push_back({t, person_.level[t], person_.slope[t]});
      precision += person_.slope[t] * person_.slope[t];
      mean_ -= person_.slope[t] * person_.level[t];
    }
    if (points_.empty()) return 0;
    mean_ /= precision;
    spread_ = 1 / std::sqrt(precision);

    for (Index t = 0; t < person_.size; ++t) {
      person_.level[t] += person_.slope[t] * mean_;
      person_.slope[t] *= spread_;
    }
    lower_.a = (lower_.a - mean_) / spread_;
    upper_.a = (upper_.a - mean_) / spread_;

    // The density of the points is their joint density with the effect at its mean, over the effect's given them.
    double log_density = std::log(spread_) - 0.5 * mean_ * mean_;
    for (Point& point : points_) {
      const Index t = point.row;
      point.level = person_.level[t];
      point.slope = person_.slope[t];
      const double log_scale = variances_.are_given() ? std::log(scale_[t]) : 0;
      log_density += log_scale - kLogSqrt2Pi - 0.5 * point.level * point.level;
      person_.make_certain(t);
    }
    return log_density;
  }

  // Adds the derivatives by the variances from the rows that stayed in the product. A row's z and its width are both
  // proportional to 1 / sd, so d log P_t / d variance = -(z d log P_t / dz + d log P_t / d log width) / (2 variance).
  void differentiate_by_variances() {
    for (Index t = 0; t < person_.size; ++t) {
      double by_log_scale = mixture_.mean([&](Vec a, const Vec* mills) { return person_.level_at(t, a) * mills[t]; });
      if (!person_.is_half_line(t)) by_log_scale += mixture_.mean_stretch(t);
      d_variance()[person_.slot[t]] -= 0.5 * scale_[t] * scale_[t] * by_log_scale;
    }
  }

  // Adds the derivatives from a row without noise that sets a limit of the integral. That by its index is the
  // integrand at the limit over the loading. And dP / d variance is half of the second derivative of P by the index,
  // which comes from the integrand's slope there.
  void differentiate_limit(const Limit& limit, double log_integral) {
    constexpr double kFarthest = 10 * kMaxIndex;  // a limit beyond this is not felt
    if (limit.row == kNoRow || std::abs(limit.a) > kFarthest) return;

    // A node without weight evaluates the integrand, and leaves the posterior means as they are.
    const double log_integrand = nodes_.add(broadcast(limit.a), Vec{})[0];
    const double posterior_density = std::exp(log_integrand - kLogSqrt2Pi - log_integral);
    const Vec* const mills = mixture_.mills(mixture_.batch_count() - 1);
    double log_slope = -limit.a;
    for (Index t = 0; t < person_.size; ++t) log_slope += person_.slope[t] * mills[t][0];

    const Index slot = person_.slot[limit.row];
    const double loading = data_.loading[slot] * spread_;
    const double sign = limit.is_top ? -1 : person_.sign[limit.row];
    const double by_index = sign * posterior_density / std::abs(loading);
    d_index()[limit.row] += by_index;
    if (limit.is_top) d_width()[limit.row] = -by_index;
    d_loading()[slot] += by_index * limit.a;
    d_variance()[slot] -= 0.5 * by_index * log_slope / loading;
  }

  // Adds the derivatives of the points. With z = level + slope b, those of log(phi(z) / sd) by the index, the loading
  // and the variance are -z / sd, -b z / sd and (z^2 - 1) / (2 sd^2). Their posterior means take two moments of b.
  void differentiate_points() {
    const double mean_b = mixture_.mean([](Vec b, const Vec*) { return b; });
    const double mean_bb = mixture_.mean([](Vec b, const Vec*) { return b * b; });
    for (const auto& [t, level, slope] : points_) {
      const Index slot = person_.slot[t];
      const double mean_z = level + slope * mean_b;
      const double mean_bz = level * mean_b + slope * mean_bb;
      d_index()[t] = -scale_[t] * mean_z;
      d_loading()[slot] -= scale_[t] * mean_bz;
      if (variances_.are_given()) {
        const double mean_zz = level * mean_z + slope * mean_bz;
        d_variance()[slot] += 0.5 * scale_[t] * scale_[t] * (mean_zz - 1);
      }
    }
  }

  // After points were folded, the derivatives by the loadings are those by the loadings of b. This restates them for
  // the effect itself, which is mean + spread b.
  void restate_loading_derivatives() {
    for (Index slot = 0; slot < data_.slots; ++slot) d_loading()[slot] *= spread_;
    for (Index t = 0; t < person_.size; ++t) d_loading()[person_.slot[t]] += mean_ * d_index()[t];
  }

  const Sequences& data_;
  const Variances variances_;
  const SequenceResults& results_;
  Person person_;
  Mixture mixture_{person_};
  IndependentNodes nodes_;
  std::optional<MixtureHessian> hessian_;
  Buffer<> scale_;  // d level / d index, by row: its sign over its standard deviation
  Limit lower_{-kInfinity};
  Limit upper_{kInfinity};
  std::vector<Point> points_;
  double mean_ = 0;    // of the effect given the points
  double spread_ = 1;  // its standard deviation given them
};

// Checks that variances come with a place for their derivatives, and that each slot's whole error has some variance.
void check_variances(const Sequences& data, const Variances& variances) {
  require(variances.are_given() == (variances.derivative != nullptr), "Variances and their derivatives go together.");
  if (!variances.are_given()) return;
  for (Index slot = 0; slot < data.slots; ++slot) {
    const double variance = variances.value[slot];
    const double total = variance + data.loading[slot] * data.loading[slot];
    require(variance >= 0 && total >= 1e-4 && total < kInfinity,
            "A variance must be finite and not negative, and with the squared loading at least 1e-4, but is ", variance,
            ".");
  }
}

}  // namespace
}  // namespace sequence

void one_integral(const Sequences& data, const double* variance, double tolerance, const SequenceResults& results,
                  double* d_variance, const SequenceHessian* hessian, const Parallel& parallel) {
  using namespace sequence;
  const Index longest = checked_longest(data, tolerance);
  const Variances variances{variance, d_variance};
  check_variances(data, variances);
  if (hessian != nullptr) {
    require(!variances.are_given() && data.width == nullptr && hessian->width >= longest,
            "Second derivatives need variances of 1, no widths, and blocks as wide as the longest sequence.");
  }
  const double depth = -std::log(tolerance);
  const auto make_worker = [&] {
    return std::make_unique<OneIntegral>(data, variances, depth, results, hessian, longest);
  };
  for_each_person(data, people_in_chunk(kRowsInChunk, longest), parallel, make_worker);
}

}  // namespace hsd
