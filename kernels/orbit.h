// The orbit loop: step, renormalise, record, and pause when a review is due. Every target and every kind of
// step uses it.
//
// The including file says what a `Real` is: one number for a CUDA thread, or LANES of them for SIMD. A `Cell`
// holds one. On a CPU, up to TURNS groups of lanes take turns at each short piece of a step. The processor
// works on the next group while one waits for a result, and only one group needs registers.

#define EACH_TURN ROLLED for (Work* work = works; work < works + (TURNS == 1 ? 1 : turns); ++work)

#include "routines.h"

struct Work {
  Cell orbit[ROWS];  // the state x, the deviation vectors v, then the registers s
  Cell r[VECTORS * VECTORS + 1], inverse[VECTORS + 1];  // Gram-Schmidt's triangle, and 1 / its diagonal
  Cell errors[SUMS + UNEVEN_SIZES * DIMENSION], spare[SPARE];
#if STEP_IS_FREE
  Cell trial[COMPONENTS];
#endif
#if STEP_IS_RUNGE_KUTTA
  Cell slopes[SLOTS * COMPONENTS];
#endif
  INLINE Cell* x() { return orbit; }
  INLINE Cell* v() { return orbit + DIMENSION; }
  INLINE Cell* s() { return orbit + COMPONENTS; }
};

#include "renormalise.h"

#if STEP_IS_SPLITTING
#include "splitting.h"
#elif STEP_IS_RUNGE_KUTTA
#include "runge_kutta.h"
#else
INLINE void move(Work* works, int turns, const Scalar* c) {
  EACH_TURN iterate(work->x(), work->v(), work->s(), work->spare, c);
}
#endif

// A free step is a trial. A lane whose trial is rejected stays where it was, so the lanes need no branch.
INLINE void step(Work* works, int turns, const Scalar* c) {
#if STEP_IS_FREE
  EACH_TURN propose(work->s(), work->spare, c);
  move(works, turns, c);
  EACH_TURN judge(work->x(), work->trial, work->errors, work->s(), work->spare, c);
  EACH_TURN {
    const Mask accepted = Real(0) < Real(work->s()[TAKEN]);
    UNROLL_IF_FEW for (int i = 0; i < COMPONENTS; ++i) {
      work->orbit[i] = select(accepted, work->trial[i], work->orbit[i]);
    }
  }
#else
  move(works, turns, c);
#endif
}

// Takes up to `most` steps, and fewer if any lane stops. Returns how many it took.
HOT_LOOP int run(Work* RESTRICT kept, int turns, const Scalar* RESTRICT c, int most) {
#if IN_REGISTERS
  Work works[TURNS];
  EACH_TURN UNROLL for (int row = 0; row < ROWS; ++row) work->orbit[row] = kept[work - works].orbit[row];
#else
  Work* const works = kept;
#endif
  int left = most;
  Mask ended = Real(0) < Real(0);
  ROLLED do {
    step(works, turns, c);
    UNROLL_IF_FEW for (int j = 0; j < VECTORS; ++j) {
      EACH_TURN renormalise(*work, j);
    }
    EACH_TURN {
      record(work->x(), work->r, work->inverse, work->s(), work->spare, c);
      const Mask own = stopped(work->x(), work->s(), work->spare, c);
      ended = TURNS == 1 ? own : ended | own;
    }
  } while ((--left != 0) & !any(ended));
#if IN_REGISTERS
  EACH_TURN UNROLL for (int row = 0; row < ROWS; ++row) kept[work - works].orbit[row] = work->orbit[row];
#endif
  return most - left;
}

// One call's work. Orbit i is column i of `state`, so neighbouring orbits are neighbours in memory.
struct Slice {
  Scalar* state;
  Index* steps;           // how many each orbit has taken
  unsigned char* status;  // 0 while it goes on
  Index stride;           // between the rows of `state`
  Index length;           // the most steps to take in this call
  Index limit;            // an orbit that has taken this many in all ...
  Index at_limit;         // ... ends with this status

  INLINE Scalar* at(int row, int i) const {
    return state + (row < COMPONENTS ? row : REGISTER_ROWS[row - COMPONENTS]) * stride + i;
  }
  INLINE int allowed(int i) const { return int(limit - steps[i] < length ? limit - steps[i] : length); }
  INLINE bool goes_on(int i, int verdict) const {
    return (status[i] = verdict == 0 && steps[i] >= limit ? at_limit : verdict) == 0;
  }
};
