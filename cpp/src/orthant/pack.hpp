// Several vectors, of doubles or of floats, that move through a formula in step.
// A polynomial is one long chain of dependent operations: only independent chains side by side fill the pipelines.
#pragma once

#include <functional>
#include <type_traits>
#include <utility>

#include "single.hpp"

namespace hsd::orthant {

// The vectors in a pack.
// On AVX2, six are a fifth quicker than four, and eight spill. The lanes must be a multiple of the eight shifts.
inline constexpr int kPackVectors = kLanes == 2 ? 4 : 6;

template <class Real>
inline constexpr bool kIsSingle = std::is_same_v<Real, float>;

// Defines an operator lane by lane, between two packs or between a pack and a number.
#define HSD_PACK_OPERATOR(op, function)                                                               \
  friend HSD_INLINE Pack operator op(const Pack& a, const Pack& b) { return each(function{}, a, b); } \
  friend HSD_INLINE Pack operator op(const Pack& a, Real b) { return a op filled(b); }                \
  friend HSD_INLINE Pack operator op(Real a, const Pack& b) { return filled(a) op b; }

// kSize numbers of type Real, which is float or double, with arithmetic lane by lane.
template <class Real>
struct Pack {
  using Vector = std::conditional_t<kIsSingle<Real>, Singles, Vec>;
  static constexpr int kVectorLanes = sizeof(Vector) / sizeof(Real);
  static constexpr int kSize = kPackVectors * kVectorLanes;

  // x in every lane.
  static HSD_INLINE Pack filled(Real x) {
    return each([x](Vector zero) { return x - zero; }, Pack{});
  }

  HSD_PACK_OPERATOR(+, std::plus<>)
  HSD_PACK_OPERATOR(-, std::minus<>)
  HSD_PACK_OPERATOR(*, std::multiplies<>)
  HSD_PACK_OPERATOR(/, std::divides<>)

  Vector v[kPackVectors];
};

#undef HSD_PACK_OPERATOR

// The work of each(), with the positions k of a pack's vectors spelt out, so that no loop is left to unroll.
template <class Real, class Function, std::size_t... k, class... Packs>
HSD_INLINE Pack<Real> each_of(std::index_sequence<k...>, Function f, const Packs&... x) {
  const auto at = [&](int position) __attribute__((always_inline)) { return f(x.v[position]...); };
  return {{at(k)...}};
}

// The pack whose vector k is f(first.v[k], others.v[k]...).
template <class Function, class Real, class... Packs>
HSD_INLINE Pack<Real> each(Function f, const Pack<Real>& first, const Packs&... others) {
  return each_of<Real>(std::make_index_sequence<kPackVectors>{}, f, first, others...);
}

// The smaller of each lane and the limit. A NaN becomes the limit.
template <class Real>
HSD_INLINE Pack<Real> at_most(const Pack<Real>& x, double limit) {
  return each([](auto a, auto b) { return min(a, b); }, x, Pack<Real>::filled(limit));
}

// The larger of each lane and the limit. A NaN becomes the limit.
template <class Real>
HSD_INLINE Pack<Real> at_least(const Pack<Real>& x, double limit) {
  return each([](auto a, auto b) { return max(a, b); }, x, Pack<Real>::filled(limit));
}

// The absolute value of each lane.
template <class Real>
HSD_INLINE Pack<Real> magnitude(const Pack<Real>& x) {
  return each([](auto v) { return abs(v); }, x);
}

// `yes` where x is positive, and `no` elsewhere.
template <class Real>
HSD_INLINE Pack<Real> if_positive(const Pack<Real>& x, const Pack<Real>& yes, const Pack<Real>& no) {
  return each([](auto v, auto a, auto b) { return select(v > Real{0}, a, b); }, x, yes, no);
}

// Combines the vectors of a pack into one vector by f(a, b), in two independent chains.
template <class Function, class Real>
HSD_INLINE auto fold(Function f, const Pack<Real>& x) {
  auto even = x.v[0];
  auto odd = x.v[1];
#pragma GCC unroll 16
  for (int k = 2; k < kPackVectors; k += 2) {
    even = f(even, x.v[k]);
    odd = f(odd, x.v[k + 1]);
  }
  return f(even, odd);
}

template <class Real>
HSD_INLINE auto fold_sum(const Pack<Real>& x) {
  return fold(std::plus<>{}, x);
}

template <class Real>
HSD_INLINE auto fold_min(const Pack<Real>& x) {
  return fold([](auto a, auto b) { return min(a, b); }, x);
}

template <class Real>
HSD_INLINE auto fold_max(const Pack<Real>& x) {
  return fold([](auto a, auto b) { return max(a, b); }, x);
}

// c[0] + c[1] x + ..., by Horner's rule.
template <class Real, std::size_t N>
HSD_INLINE Pack<Real> horner(const Pack<Real>& x, const double (&c)[N]) {
  Pack<Real> result = Pack<Real>::filled(c[N - 1]);
#pragma GCC unroll 16
  for (std::size_t k = 2; k <= N; ++k) result = result * x + c[N - k];
  return result;
}

}  // namespace hsd::orthant
