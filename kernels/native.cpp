// The CPU's entry for steps: a SIMD vector of orbits for each number.

#include "sizes.h"
#include "native.h"

#define SHORT_STEP (FEW_COMPONENTS && WHOLE_ROUTINES && STEP_COST <= 1500 && !SUMS_STAGES)
#include "unroll.h"
#define UNROLL_SUMS ROLLED
#define SLOPES_OF(work) work->k
#define HOT_LOOP PART
// A small orbit is copied into locals, and so into registers, for as long as it runs.
#define IN_REGISTERS (FEW_COMPONENTS && WHOLE_ROUTINES && !SUMS_STAGES)

namespace sali {
#include "instructions.h"

// How many vectors of orbits are under way: IN_FLIGHT side by side in registers, times TURNS in memory.
// The 32 registers of AVX-512 hold two small systems. A large system has enough independent work in one.
// Sixteen registers do not, yet two or four are worth their spills where a step waits on long functions.
constexpr bool MANY_REGISTERS = PART_BYTES == 64;
constexpr bool SMALL = COMPONENTS <= 18 && WHOLE_ROUTINES;
// A Taylor step's coefficients fill the registers by themselves.
constexpr int IN_FLIGHT = !SMALL || KEEPS_SERIES ? 1
                          : MANY_REGISTERS       ? 2
                          : ONE_STAGE            ? (COMPONENTS <= 6 ? 2 : 1)
                          : SUMS_STAGES          ? (WAITING >= 10 ? 2 : 1)
                          : WAITING >= 40        ? 4
                                                 : (WAITING >= 12 ? 2 : 1);
// A Taylor step takes as many turns as the usual 32 KiB of first-level cache hold, from two to six.
constexpr int IN_CACHE = 32768 / (WORK * PART_BYTES);
constexpr int TURNS_OF_SERIES = IN_CACHE < 2 ? 2 : IN_CACHE > 6 ? 6 : IN_CACHE;
constexpr int TURNS = COMPONENTS > 36                 ? 1
                      : KEEPS_SERIES                  ? TURNS_OF_SERIES
                      : IN_FLIGHT == 1                ? (ONE_STAGE ? 8 : 4)
                      : ONE_STAGE && MANY_REGISTERS   ? 2
                                                      : 1;

#include "simd.h"
#include "maths.h"
#include "functions.h"
typedef Real Cell;
#include "orbit.h"
#include "lanes.h"
}  // namespace sali

EXPORT Index work_bytes() { return sali::TURNS * sizeof(sali::Work); }

// Advances the orbits `live`, lists in `next` those that go on, and returns how many do.
EXPORT int advance_orbits(Scalar* state, Index* steps, unsigned char* status, const int* live, int* next,
                          void* work, Index count, Index stride, Index length, Index limit, Index at_limit,
                          const Scalar* constants) {
  sali::Lanes lanes = {{state, steps, status, stride, length, limit, at_limit}, (sali::Work*)work, live, next};
  return lanes.advance(int(count), constants);
}
