// The GPU's entry for steps: a thread an orbit, its state in registers.

#include "sizes.h"
#include "cuda.h"

#include "unroll.h"
#define UNROLL_SUMS UNROLL_IF_SHORT
#define HOT_LOOP INLINE
#define IN_REGISTERS 0  // `Work` is a local already
#define TURNS 1
#define MANY_REGISTERS 1

namespace sali {
#if PAIRED
#include "mixed.h"
#else
#include "numbers.h"
#endif

#if WORK_IN_MEMORY
// The driver would reserve a stack frame for every thread that the GPU can hold. So a large orbit works in an
// array of ours, where the same number of a block's threads lies side by side.
struct Cell {
  Real value, others[BLOCK - 1];
  INLINE operator Real() const { return value; }
  INLINE void operator=(Real given) { value = given; }
  INLINE void operator=(const Cell& given) { value = given.value; }
};
#else
typedef Real Cell;
#endif

#if SHARED_SLOPES
// A step may have more slopes, or coefficients, than a thread has registers. The first ones wait in shared
// memory, where `volatile` keeps them. Every index is known once the step is unrolled.
//
// The launch sizes that memory by its block. Each warp has a part of it, with a row for each slope.
constexpr int WARP = 32;
extern __shared__ volatile Index shelves[];
INLINE volatile Index* own_shelf() { return shelves + threadIdx.x / WARP * SHARED_SLOPES * WARP + threadIdx.x % WARP; }
static_assert(sizeof(Real) == sizeof(Index));
struct Slopes {
  Real* own;
  volatile Index* shelf;
  int first;
  struct Slope {
    Real* own;
    volatile Index* shelf;
    int index;
    INLINE operator Real() const {
      if (index >= SHARED_SLOPES) return own[index];
      const Index bits = shelf[index * WARP];
      Real value;
      memcpy(&value, &bits, sizeof value);
      return value;
    }
    INLINE void operator=(Real value) const {
      Index bits;
      memcpy(&bits, &value, sizeof value);
      if (index < SHARED_SLOPES) shelf[index * WARP] = bits;
      else own[index] = value;
    }
  };
  INLINE Slope operator[](int k) const { return {own, shelf, first + k}; }
  INLINE Slopes operator+(int k) const { return {own, shelf, first + k}; }
  INLINE void operator+=(int k) { first += k; }
};
#define SLOPES_OF(work) Slopes{work->k, own_shelf(), 0}
#else
#define SLOPES_OF(work) work->k
#endif
#include "orbit.h"
}  // namespace sali

#if PAIRED
using sali::Scalar;
#endif

// As an argument, the constants sit in the constant bank, where an instruction reads them at no cost.
// Arguments are limited to 4 KiB, so a system with more hands over a pointer.
struct Constants {
#if CONSTANTS_BY_VALUE
  Scalar values[CONSTANTS];
#else
  const Scalar* values;
#endif
};
#if __CUDA_ARCH__ >= 700
#define IN_PLACE __grid_constant__
#else
#define IN_PLACE
#endif

// Advances the orbits `live`, and lists in `next` those that go on, so that the next slice's warps are full.
// `tally` counts them; the one after it is cleared for that slice.
KERNEL advance_orbits(Scalar* state, Index* steps, unsigned char* status, const int* live, int* next, int* tally,
                      int* cleared, Scalar* memory, Index count, Index stride, Index length, Index limit,
                      Index at_limit, const IN_PLACE Constants constants) {
  using namespace sali;
  if (thread_number() == 0) *cleared = 0;
  if (thread_number() >= count) return;
#if WORK_IN_MEMORY
  static_assert(sizeof(Work) <= WORK * sizeof(Cell));
  Work& work = *(Work*)(memory + Index(thread_number() / BLOCK) * BLOCK * WORK + thread_number() % BLOCK);
#else
  Work work;
#endif
  const Slice slice = {state, steps, status, stride, length, limit, at_limit};
  const int i = live[thread_number()];
  Real verdict = Real(0);
  if (int left = slice.allowed(i)) {
    UNROLL_IF_FEW for (int row = 0; row < ROWS_IN_STEP; ++row) work.x[row] = *slice.at(row, i);
    do {
      const int taken = run(&work, 1, constants.values, left, {{log_of(state, stride, i)}});
      left -= taken;
      const Real so_far = Real(steps[i] += taken);
      // The rows that only the review uses wait in memory, and take no registers from the steps.
      UNROLL for (int row = ROWS_IN_STEP; row < ROWS; ++row) work.x[row] = *slice.at(row, i);
      routine_review(work.x, work.x + COMPONENTS, &so_far, &verdict, work.spare, constants.values);
      UNROLL for (int row = ROWS_IN_STEP; row < ROWS; ++row) *slice.at(row, i) = work.x[row];
    } while (left > 0 && verdict <= Real(0));
    UNROLL_IF_FEW for (int row = 0; row < ROWS_IN_STEP; ++row) *slice.at(row, i) = work.x[row];
  }
  if (slice.goes_on(i, int(verdict))) next[atomicAdd(tally, 1)] = i;
}
