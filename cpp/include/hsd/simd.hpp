// Vectors of doubles as wide as the instruction set being compiled for, through GCC/Clang vector extensions.
// Arithmetic and comparisons are the built-in operators, and accept a double on either side.
#pragma once

#ifdef HSD_BINDINGS
#error "The bindings are compiled once for all instruction sets: keep simd.hpp out of the headers that they include."
#endif

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <limits>
#include <new>
#include <vector>

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#include "hsd/coefficients.hpp"

#if defined(__SANITIZE_ADDRESS__)
#define HSD_INLINE inline  // tracking every temporary of a fully inlined loop takes the compiler many minutes
#else
#define HSD_INLINE inline __attribute__((always_inline))
#endif

namespace hsd {

// kLanes is the number of doubles in a vector. On x86, HSD_X86(name) is the intrinsic of that name and width.
#if defined(__AVX512F__)
inline constexpr int kLanes = 8;
#define HSD_X86(name) _mm512_##name##_pd
#elif defined(__AVX2__)
inline constexpr int kLanes = 4;
#define HSD_X86(name) _mm256_##name##_pd
#else
inline constexpr int kLanes = 2;
#if defined(__x86_64__)
#define HSD_X86(name) _mm_##name##_pd
#endif
#endif

using Vec = double __attribute__((vector_size(8 * kLanes)));          // kLanes doubles
using Mask = decltype(Vec{} < Vec{});                                 // all ones in a lane where a comparison holds
using Bits = std::uint64_t __attribute__((vector_size(8 * kLanes)));  // the bits of each lane

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

// The least multiple of kLanes that is at least n.
constexpr std::ptrdiff_t padded(std::ptrdiff_t n) { return (n + kLanes - 1) / kLanes * kLanes; }

// x in every lane.
HSD_INLINE Vec broadcast(double x) { return x - Vec{}; }

// Loads and stores need no alignment. This must be a typedef: Clang ignores `aligned` in a `using` alias.
typedef Vec Unaligned __attribute__((aligned(8)));
static_assert(alignof(Unaligned) == 8);

HSD_INLINE Vec load(const double* source) { return *reinterpret_cast<const Unaligned*>(source); }

HSD_INLINE void store(double* target, Vec x) { *reinterpret_cast<Unaligned*>(target) = x; }

// The first min(count, kLanes) lanes from memory, and `fill` in the others.
HSD_INLINE Vec load(const double* source, std::ptrdiff_t count, double fill = 0) {
  if (count >= kLanes) return load(source);
  Vec x = broadcast(fill);
  for (int k = 0; k < count; ++k) x[k] = source[k];
  return x;
}

// Writes the first min(count, kLanes) lanes to memory.
HSD_INLINE void store(double* target, Vec x, std::ptrdiff_t count) {
  if (count >= kLanes) return store(target, x);
  for (int k = 0; k < count; ++k) target[k] = x[k];
}

// 0, 1, ..., kLanes - 1.
HSD_INLINE Vec lane_numbers() {
  static constexpr double numbers[] = {0, 1, 2, 3, 4, 5, 6, 7};
  return load(numbers);
}

// `yes` in the lanes where the condition holds, and `no` in the others.
HSD_INLINE Vec select(Mask condition, Vec yes, Vec no) {
#if defined(__x86_64__) && !defined(__AVX2__)
  return Vec((condition & Mask(yes)) | (~condition & Mask(no)));  // SSE2 cannot test 64-bit lanes
#else
  return condition ? yes : no;
#endif
}

// Whether the condition holds in some lane.
HSD_INLINE bool any(Mask condition) {
#if defined(__AVX512F__)
  return _mm512_movepi64_mask(__m512i(condition)) != 0;
#elif defined(HSD_X86)
  return HSD_X86(movemask)(Vec(condition)) != 0;
#else
  return (condition[0] | condition[1]) != 0;
#endif
}

// a b + c, rounded once where the instruction set can.
HSD_INLINE Vec fma(Vec a, Vec b, Vec c) {
#if defined(__FMA__)
  return HSD_X86(fmadd)(a, b, c);
#elif defined(__aarch64__)
  return vfmaq_f64(c, a, b);
#else
  return a * b + c;
#endif
}

// min and max return b where either argument is NaN, so min(limit, x) passes a NaN in x on.
HSD_INLINE Vec min(Vec a, Vec b) {
#if defined(__AVX512F__)
  return _mm512_maskz_min_pd(0xff, a, b);  // the unmasked forms trip -Wmaybe-uninitialized in GCC 12
#elif defined(HSD_X86)
  return HSD_X86(min)(a, b);
#else
  return a < b ? a : b;
#endif
}

HSD_INLINE Vec max(Vec a, Vec b) {
#if defined(__AVX512F__)
  return _mm512_maskz_max_pd(0xff, a, b);
#elif defined(HSD_X86)
  return HSD_X86(max)(a, b);
#else
  return a > b ? a : b;
#endif
}

HSD_INLINE Vec abs(Vec x) {
  constexpr std::uint64_t kAllButSign = 0x7fffffffffffffffu;
  return Vec(Bits(x) & kAllButSign);
}

HSD_INLINE Vec sqrt(Vec x) {
#if defined(__AVX512F__)
  return _mm512_maskz_sqrt_pd(0xff, x);
#elif defined(HSD_X86)
  return HSD_X86(sqrt)(x);
#elif defined(__aarch64__)
  return vsqrtq_f64(x);
#else
  return Vec{__builtin_sqrt(x[0]), __builtin_sqrt(x[1])};
#endif
}

// The sum of the lanes.
HSD_INLINE double sum(Vec x) {
#if defined(__AVX512F__)
  return ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]));
#elif defined(__AVX2__)
  return (x[0] + x[2]) + (x[1] + x[3]);
#else
  return x[0] + x[1];
#endif
}

// The largest of the lanes.
HSD_INLINE double largest(Vec x) {
  double result = x[0];
  for (int k = 1; k < kLanes; ++k) result = x[k] > result ? x[k] : result;
  return result;
}

// c[0] + c[1] x + ..., by Horner's rule.
template <std::size_t N>
HSD_INLINE Vec polynomial(Vec x, const double (&c)[N]) {
  Vec result = broadcast(c[N - 1]);
#pragma GCC unroll 32
  for (std::size_t k = 2; k <= N; ++k) result = fma(result, x, broadcast(c[N - k]));
  return result;
}

namespace detail {

// A double is a sign, then an exponent plus this bias, then this many bits of mantissa.
inline constexpr int kExponentBias = 1023;
inline constexpr int kMantissaBits = 52;

inline constexpr double kRounder = 0x1.8p52;  // adding it rounds to an integer, which lands in the low bits

// log(2) in two parts. The first ends in zeros, so that its product with an exponent is exact.
inline constexpr double kLog2High = 0x1.62e42fee00000p-1;
inline constexpr double kLog2Low = 0x1.a39ef35793c76p-33;

// 2^n for whole n in [-1022, 1023].
HSD_INLINE Vec power_of_two(Vec n) { return Vec(Bits(n + (kRounder + kExponentBias)) << kMantissaBits); }

// The exponent, as a double, that a biased exponent in the low bits stands for.
HSD_INLINE Vec unbiased(Bits biased) {
  constexpr double kWhole = 0x1p52;  // the low bits of this number count units
  return Vec(biased | Bits(broadcast(kWhole))) - (kWhole + kExponentBias);
}

// x 2^n for whole n in [-2044, 2046].
HSD_INLINE Vec scale(Vec x, Vec n) {
#if defined(__AVX512F__)
  return _mm512_maskz_scalef_pd(0xff, x, n);
#else
  const Vec half = (n * 0.5 + kRounder) - kRounder;
  return x * power_of_two(half) * power_of_two(n - half);
#endif
}

// exp(r) for |r| <= log(2) / 2.
HSD_INLINE Vec exp_reduced(Vec r) { return fma(r * r, polynomial(r, coefficients::kExp), r) + 1.0; }

}  // namespace detail

inline constexpr double kLog2E = 1.4426950408889634;  // 1 / log(2)
inline constexpr double kLog2 = 0.6931471805599453;   // log(2)

// Splits a positive normal number x into mantissa 2^exponent. Returns the mantissa, which is in [0.75, 1.5).
HSD_INLINE Vec split_exponent(Vec x, Vec& exponent) {
  using namespace detail;
  constexpr std::uint64_t kHalf = 0x0008000000000000u;  // carries into the exponent from a mantissa of 1.5
  const Bits biased = (Bits(x) + kHalf) >> kMantissaBits;
  exponent = unbiased(biased);
  return Vec(Bits(x) - ((biased - kExponentBias) << kMantissaBits));
}

// e^x, within one unit in the last place for every argument.
HSD_INLINE Vec exp(Vec x) {
  using namespace detail;
  // Beyond these the result is infinite or 0, and within them n stays in the range of `scale`.
  constexpr double kHighest = 710;
  constexpr double kLowest = -1400;
  x = min(broadcast(kHighest), max(broadcast(kLowest), x));

  // exp(x) = 2^n exp(x - n log(2)), for the whole n nearest to x / log(2).
  const Vec n = fma(x, broadcast(kLog2E), broadcast(kRounder)) - kRounder;
  const Vec roughly_reduced = fma(n, broadcast(-kLog2High), x);
  const Vec reduced = fma(n, broadcast(-kLog2Low), roughly_reduced);
  return scale(exp_reduced(reduced), n);
}

// The natural logarithm, within one unit in the last place for every argument.
HSD_INLINE Vec log(Vec x) {
  using namespace detail;
  // x = 2^n (1 + f). A subnormal x is first made normal, by a factor of 2^54.
  const Mask is_subnormal = x < std::numeric_limits<double>::min();
  Vec n;
  const Vec f = split_exponent(select(is_subnormal, x * 0x1p54, x), n) - 1.0;
  n = select(is_subnormal, n - 54.0, n);

  // log(1 + f) = 2 atanh(s) with s = f / (2 + f), and 2s = f - s f.
  const Vec s = f / (f + 2.0);
  const Vec square = s * s;
  const Vec beyond_f = fma(square, polynomial(square, coefficients::kLog), -f);  // (log(1 + f) - f) / s
  const Vec small_terms = fma(s, beyond_f, n * kLog2Low);
  const Vec result = fma(n, broadcast(kLog2High), f + small_terms);

  const Vec not_a_number = broadcast(std::numeric_limits<double>::quiet_NaN());
  const Vec if_not_positive = select(x == 0.0, broadcast(-kInfinity), not_a_number);
  const Vec if_positive = select(x < kInfinity, result, x);
  return select(x > 0.0, if_positive, if_not_positive);
}

inline constexpr std::align_val_t kCacheLine{64};  // in bytes

// Allocates on cache lines, so that no vector straddles two.
template <class T>
struct AlignedAllocator {
  using value_type = T;
  AlignedAllocator() = default;
  template <class U>
  AlignedAllocator(const AlignedAllocator<U>&) {}
  T* allocate(std::size_t n) { return static_cast<T*>(::operator new(n * sizeof(T), kCacheLine)); }
  void deallocate(T* p, std::size_t) { ::operator delete(p, kCacheLine); }
  bool operator==(const AlignedAllocator&) const { return true; }
  bool operator!=(const AlignedAllocator&) const { return false; }
};

// A std::vector that begins on a cache line.
template <class T = double>
using Buffer = std::vector<T, AlignedAllocator<T>>;

}  // namespace hsd
