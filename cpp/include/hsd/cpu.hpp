// Which instruction sets this machine can run. Call it only from code compiled for the baseline.
#pragma once

#include <string_view>

#if defined(__x86_64__)
#include <cpuid.h>
#endif

namespace hsd {

// It asks the CPU itself, because __builtin_cpu_supports needs a runtime library that not every Clang links.
inline bool cpu_runs(std::string_view isa) {
  if (isa == "baseline") return true;
#if defined(__x86_64__)
  const auto has = [](unsigned word, unsigned bits) { return (word & bits) == bits; };
  unsigned a, b, c, d, saved;
  if (!__get_cpuid(1, &a, &b, &c, &d) || !has(c, bit_OSXSAVE | bit_AVX | bit_FMA)) return false;
  if (!__get_cpuid_count(7, 0, &a, &b, &c, &d)) return false;
  // The operating system must also save the wide registers when it switches threads.
  constexpr unsigned kYmm = 0x06, kZmm = 0xe0;
  __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  const bool avx2 = has(b, bit_AVX2) && has(saved, kYmm);
  if (isa == "avx2") return avx2;
  return isa == "avx512" && avx2 && has(b, bit_AVX512F | bit_AVX512DQ | bit_AVX512VL) && has(saved, kZmm);
#elif defined(__aarch64__)
  return isa == "neon";
#else
  return false;
#endif
}

}  // namespace hsd
