// A Runge-Kutta trial of the orbit's own length, and the sums of squares that `judge` reads. The state and
// the deviation vectors are one array, as are the stages' slopes.

// The weighted sum of the first `stages` slopes of one component. The newest is last, so it waits least.
INLINE Real combine(const Scalar* weights, int stages, const Work& work, int i) {
  Real sum = Real(weights[0]) * Real(work.slopes[i]);
  UNROLL for (int j = 1; j < STAGES; ++j) {
    if (j < stages && weights[j] != 0) sum = fma(Real(weights[j]), work.slopes[SLOT[j] + i], sum);
  }
  return sum;
}

// An error of component i. Where the variables differ greatly in size, it is made relative to that component,
// so that a large one cannot hide the others.
INLINE Real weighed(Real error, const Work& work, int i) {
#if UNEVEN_SIZES
  return error / ((i < DIMENSION ? Real(work.errors[SUMS + i]) : Real(1)) + abs(Real(work.trial[i])));
#else
  return error;
#endif
}

#if SUMS_FORCES
#include "nystrom.h"
#else
INLINE void reach(Work& work, int stage) {
  const Real length = work.s()[TAKEN];
  EACH_COMPONENT for (int i = 0; i < COMPONENTS; ++i) {
    const Real start = work.orbit[i];
    work.trial[i] = stage == 0 ? start : fma(length, combine(COUPLING[stage], stage, work, i), start);
  }
}

// Ends the step for the components `first` to `end` - 1, and sums the squares of their fine and coarse errors.
INLINE void conclude(Work& work, int first, int end, Cell* sums) {
  const Real length = work.s()[TAKEN];
  Real fines = Real(0), coarses = Real(0);
  EACH_COMPONENT for (int i = first; i < end; ++i) {
    const Real slope = combine(WEIGHTS, STAGES, work, i);
    Real fine = combine(FINE_ERROR, STAGES, work, i), coarse = slope;  // from which it differs in few terms
    UNROLL for (int j = 0; j < STAGES; ++j) {
      const Scalar change = COARSE_ERROR[j] - WEIGHTS[j];
      if (change != 0) coarse = fma(Real(change), work.slopes[SLOT[j] + i], coarse);
    }
    work.trial[i] = fma(length, slope, work.orbit[i]);
    fine = weighed(fine, work, i), coarse = weighed(coarse, work, i);
    fines = fma(fine, fine, fines);
    coarses = fma(coarse, coarse, coarses);
  }
  sums[0] = fines;
  sums[1] = coarses;
}
#endif

INLINE void move(Work* works, int turns, const Scalar* c) {
#if UNEVEN_SIZES
  EACH_TURN measure(work->x(), work->errors, work->s(), work->spare, c);
#endif
  UNROLL_IF_SHORT for (int stage = 0; stage < STAGES; ++stage) {
#if SUMS_FORCES
    EACH_TURN look_ahead(*work, TIMES[stage], c);
#endif
    UNROLL for (int known = 0; known < STAGES; ++known) {  // so that each sum has its own weights built in
      if (known == stage) EACH_TURN reach(*work, known);
    }
    EACH_TURN {
      Cell *s = work->s(), *slope = work->slopes + SLOT[stage];
      s[NOW] = fma(s[TAKEN], Real(TIMES[stage]), s[CLOCK]);
      field(work->trial, work->trial + DIMENSION, slope, slope + DIMENSION, s, work->spare, c);
    }
  }
  EACH_TURN {
#if SUMS_FORCES
    conclude(*work, c);
#else
    conclude(*work, 0, DIMENSION, work->errors);
    conclude(*work, DIMENSION, COMPONENTS, work->errors + 2);
#endif
    work->errors[4] = dot(work->trial, work->trial, Real(0));
  }
}
