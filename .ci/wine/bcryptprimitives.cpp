// A stand-in for Windows' bcryptprimitives.dll, which wine 8.0 lacks. Polars does not load without it, because Rust's
// standard library takes its random bytes from there.
#include <windows.h>

// The exported name of RtlGenRandom, Windows' older source of random bytes.
extern "C" BOOLEAN NTAPI SystemFunction036(PVOID buffer, ULONG size);

extern "C" __declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE buffer, SIZE_T size) {
  return SystemFunction036(buffer, static_cast<ULONG>(size));
}
