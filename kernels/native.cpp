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
#define EACH_COMPONENT ROLLED

#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

namespace sali {
#include "instructions.h"

// How many vectors of orbits are under way: IN_FLIGHT side by side in registers, times TURNS in memory.
// The 32 registers of AVX-512 hold two small systems. A large system has enough independent work in one.
constexpr int IN_FLIGHT = PART_BYTES == 64 && COMPONENTS <= 12 && !STEP_IS_RUNGE_KUTTA ? 2 : 1;
constexpr int TURNS = COMPONENTS > 36       ? 1
                      : STEP_IS_SPLITTING   ? (IN_FLIGHT == 2 ? 1 : 4)
                      : STEP_IS_RUNGE_KUTTA ? 4
                                            : 8 / (IN_FLIGHT * IN_FLIGHT);

#include "simd.h"
#include "maths.h"
#include "orbit.h"
}  // namespace sali

EXPORT void advance_orbits(Scalar* state, long long* steps, unsigned char* status, const long long* live,
                           long long count, long long stride, long long length, long long limit,
                           long long at_limit, const Scalar* constants) {
  sali::advance({state, steps, status, live, stride, length, limit, at_limit}, constants, 0, count);
}
