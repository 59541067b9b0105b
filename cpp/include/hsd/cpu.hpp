// Which instruction sets this machine can run. Call it only from code compiled for the baseline.
#pragma once

#include <string_view>

#if defined(__x86_64__)
#include <cpuid.h>
#endif

namespace hsd {

#if defined(__x86_64__)
namespace detail {

// The four words in which the instruction CPUID answers.
struct CpuidWords {
  unsigned eax = 0;
  unsigned ebx = 0;
  unsigned ecx = 0;
  unsigned edx = 0;
};

inline bool has_bits(unsigned word, unsigned bits) { return (word & bits) == bits; }

// The bits of XCR0, which say what registers the operating system saves when it switches threads.
inline unsigned saved_registers() {
  unsigned low;
  unsigned high;
  __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
  return low;
}

// Whether `isa` is "avx2" or "avx512", and both the processor and the operating system support it.
inline bool x86_runs(std::string_view isa) {
  constexpr unsigned kYmmState = 0x06;  // the bits of XCR0 for registers of 256 bits
  constexpr unsigned kZmmState = 0xe0;  // those for registers of 512 bits, and their masks

  CpuidWords basic;
  if (!__get_cpuid(1, &basic.eax, &basic.ebx, &basic.ecx, &basic.edx)) return false;
  if (!has_bits(basic.ecx, bit_OSXSAVE | bit_AVX | bit_FMA)) return false;
  CpuidWords extended;
  if (!__get_cpuid_count(7, 0, &extended.eax, &extended.ebx, &extended.ecx, &extended.edx)) return false;

  const unsigned saved = saved_registers();
  const bool runs_avx2 = has_bits(extended.ebx, bit_AVX2) && has_bits(saved, kYmmState);
  if (isa == "avx2") return runs_avx2;
  const bool has_avx512 = has_bits(extended.ebx, bit_AVX512F | bit_AVX512DQ | bit_AVX512VL);
  return isa == "avx512" && runs_avx2 && has_avx512 && has_bits(saved, kZmmState);
}

}  // namespace detail
#endif

// Whether this machine runs the instruction set "baseline", "avx2", "avx512" or "neon".
// It asks the CPU itself, because __builtin_cpu_supports needs a runtime library that not every Clang links.
inline bool cpu_runs(std::string_view isa) {
  if (isa == "baseline") return true;
#if defined(__x86_64__)
  return detail::x86_runs(isa);
#elif defined(__aarch64__)
  return isa == "neon";
#else
  return false;
#endif
}

}  // namespace hsd
