// The integrator over normal effects with rows that are not a logit's: Gaussian ones, which have a closed form.
#include "../src/effects/integrate.hpp"
#include "harness.hpp"

using namespace hsd;
using namespace hsd::effects;

namespace {

// A row has the density exp(-(index + effect)^2 / (2 variance)), without its constant. The variance is a further
// argument, by which the integrator is to differentiate.
class GaussianRows {
 public:
  static constexpr int kEffects = 1;
  static constexpr int kExtras = 1;

  struct Shift {
    Vec effect;
  };

  GaussianRows(const double* index, double variance) : index_(index), variance_(variance) {}

  bool read(const Person& person) {
    person_ = &person;
    return true;
  }

  double log_constant() const { return 0; }

  Shift shift(const Lanes<1>& effect) const { return {effect[0]}; }

  Vec log_probability(const Shift& shifted, int slot) const {
    Vec total{};
    for (Index t = person_->begin(slot); t < person_->end(slot); ++t) total += error(shifted, t) * error(shifted, t);
    return -0.5 * total / variance_;
  }

  RowTerms<1, 1> differentiate(const Shift& shifted, Index t) const {
    const Vec score = -error(shifted, t) / variance_;
    return {{score, 0.5 * score * score}, {broadcast(-1 / variance_), -score / variance_, -score * score / variance_}};
  }

  double steepness(int) const { return 1 / std::sqrt(variance_); }

  // Too narrow by far, so that the integrator must notice its error.
  Vector<1> bandwidth(int slot, double depth) const { return {-1.5 * depth * person_->size(slot) / variance_}; }

 private:
  Vec error(const Shift& shifted, Index t) const { return index_[person_->row(t)] + shifted.effect; }

  const double* index_;
  double variance_;
  const Person* person_ = nullptr;
};

// One person with an initial and a main row. Her indices x are normal with the covariance S = variance I + L L'.
struct Pair {
  double index[2] = {0.7, -1.1};
  double loadings[2][2] = {{1.5, -0.4}, {0.6, 0.9}};  // by slot, and so by row from the last to the first
  double variance = 0.8;

  // log(variance / sqrt(det S)) - x' S^-1 x / 2.
  double logp() const {
    const double first = variance + loadings[1][0] * loadings[1][0] + loadings[1][1] * loadings[1][1];
    const double second = variance + loadings[0][0] * loadings[0][0] + loadings[0][1] * loadings[0][1];
    const double cross = loadings[0][0] * loadings[1][0] + loadings[0][1] * loadings[1][1];
    const double determinant = first * second - cross * cross;
    const double square = second * index[0] * index[0] - 2 * cross * index[0] * index[1] + first * index[1] * index[1];
    return std::log(variance / std::sqrt(determinant)) - 0.5 * square / determinant;
  }

  // Those of the Hessian: a constant in each slot, the variance, and the loadings.
  double& parameter(int k) {
    if (k < 2) return index[1 - k];
    if (k == 2) return variance;
    return loadings[(k - 3) / 2][(k - 3) % 2];
  }

  Pair moved(int k, double step) const {
    Pair other = *this;
    other.parameter(k) += step;
    return other;
  }

  // A central difference. Its step leaves errors of about 1e-8, and of 1e-7 in a difference of two of them.
  static constexpr double kStep = 1e-4;
  double slope(int k) const { return (moved(k, kStep).logp() - moved(k, -kStep).logp()) / (2 * kStep); }
};

}  // namespace

TEST(effects_integrate_gaussian_rows) {
  const Pair pair;
  const std::int64_t starts[] = {0, 2};
  const std::int32_t slot[] = {1, 0};
  const double loadings[] = {pair.loadings[0][0], pair.loadings[0][1], pair.loadings[1][0], pair.loadings[1][1]};
  const double main[] = {0, 1};
  const double one = 1;
  double logp = 0;
  double d_row[4];
  double d_loading[4];
  double hessian[64];
  const ArgumentDesign index{{main, 1, 2}, {&one, 1, 1}};
  const ArgumentDesign variance{{}, {}, true};
  const EffectHessian request{{index, variance}, &one, hessian};
  constexpr double kTolerance = 1e-10;
  integrate<2>(GaussianRows(pair.index, pair.variance), {{starts, 1}, 2, slot}, {loadings, 2, 1, 2}, kTolerance,
               {&logp, d_row, d_loading}, &request, {});

  CHECK_NEAR(logp, pair.logp(), kTolerance);
  const double gradient[] = {d_row[1],     d_row[0],     d_row[2] + d_row[3], d_loading[0],
                             d_loading[1], d_loading[2], d_loading[3]};
  for (int k = 0; k < 7; ++k) CHECK_NEAR(gradient[k], pair.slope(k), 1e-7);

  // The request has a variance for each slot, and the pair has one for both.
  constexpr int kParameterOf[] = {0, 1, 2, 2, 3, 4, 5, 6};
  double merged[7][7] = {};
  for (int k = 0; k < 8; ++k) {
    for (int l = 0; l < 8; ++l) merged[kParameterOf[k]][kParameterOf[l]] += hessian[k * 8 + l];
  }
  for (int k = 0; k < 7; ++k) {
    for (int l = 0; l < 7; ++l) {
      const double difference = pair.moved(l, Pair::kStep).slope(k) - pair.moved(l, -Pair::kStep).slope(k);
      CHECK_NEAR(merged[k][l], difference / (2 * Pair::kStep), 1e-6);
    }
  }
}
