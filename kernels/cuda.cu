// The CUDA entry: a thread an orbit, its state in registers. Compiled by NVRTC, with no header of its own.

#include "sizes.h"

#define INLINE __device__ __forceinline__
#define HOT_LOOP INLINE
#define LIBRARY INLINE
#define COLD __device__ __noinline__
#define TABLE __constant__ const
#define RESTRICT
#define UNROLL _Pragma("unroll")
#define ROLLED _Pragma("unroll 1")
#include "unroll.h"
#define EACH_COMPONENT UNROLL_IF_SHORT
#define TURNS 1

namespace sali {
#include "scalar.h"
#include "maths.h"
#include "orbit.h"
}  // namespace sali

// As an argument, the constants sit in the constant bank, where an instruction reads them at no cost.
// Arguments are limited to 4 KiB, so a system with more hands over a pointer.
#if CONSTANTS_BY_VALUE
struct Constants {
  Scalar values[CONSTANTS];
};
#else
struct Constants {
  const Scalar* values;
};
#endif

extern "C" __global__ void __launch_bounds__(BLOCK)
    advance_orbits(Scalar* state, long long* steps, unsigned char* status, const long long* live,
                   long long count, long long stride, long long length, long long limit, long long at_limit,
                   const __grid_constant__ Constants constants) {
  const long long k = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  if (k >= count) return;
  sali::advance({state, steps, status, live, stride, length, limit, at_limit}, constants.values, k, k + 1);
}
