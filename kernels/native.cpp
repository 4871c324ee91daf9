// The CPU entry: a SIMD vector of orbits for each number. Compiled by GCC or Clang, called through ctypes.

#include "sizes.h"

#if defined(__AVX__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define INLINE inline __attribute__((always_inline))
#define HOT_LOOP static __attribute__((noinline))
#define LIBRARY static __attribute__((noinline))
#define COLD static __attribute__((noinline, cold))
#define TABLE static constexpr
#define RESTRICT __restrict__
#ifdef __clang__
#define UNROLL _Pragma("unroll")
#define ROLLED _Pragma("nounroll")
#else
#define UNROLL _Pragma("GCC unroll 256")
#define ROLLED _Pragma("GCC unroll 1")
#endif
#include "unroll.h"

#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

namespace sali {
#include "instructions.h"
#include "simd.h"
#include "maths.h"
#include "orbit.h"
}  // namespace sali

EXPORT void advance_orbits(Scalar* state, long long* steps, unsigned char* status, const long long* live,
                           long long count, long long stride, long long length, long long limit,
                           long long at_limit, const Scalar* constants) {
  sali::advance({state, steps, status, live, stride, length, limit, at_limit}, constants, 0, count);
}
