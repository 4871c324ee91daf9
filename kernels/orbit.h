// The orbit loop: step, renormalise, update SALI, stop. Every target and every kind of step uses it.
//
// The including file says what a `Real` is: one number for a CUDA thread, or LANES of them for SIMD.
// An orbit is ROWS of them: the state x, the deviation vectors v, then the registers s.

constexpr int COMPONENTS = DIMENSION * (1 + VECTORS);
constexpr int PENDING = 0, CROSSED = 6;
typedef long long Index;

#include "system.h"

#if STEP_IS_SPLITTING
#include "splitting.h"
#elif STEP_IS_RUNGE_KUTTA
#include "runge_kutta.h"
#else
INLINE void step(Real* x, Real* v, Real* s, const Scalar* c) { iterate(x, v, s, c); }
#endif

INLINE Real dot(const Real* a, const Real* b, Real sum) {
  UNROLL for (int i = 0; i < DIMENSION; ++i) sum = fma(a[i], b[i], sum);
  return sum;
}

// Gram-Schmidt: v becomes orthonormal, and the triangle r says what it was. `record` turns r into the
// angle between the true vectors, and so into SALI, far below the rounding error of v itself.
INLINE void renormalise(Real* v, Real* r, Real* inverse) {
  UNROLL_IF_FEW for (int j = 0; j < VECTORS; ++j) {
    Real* vector = v + j * DIMENSION;
    UNROLL_IF_FEW for (int k = 0; k < j; ++k) {
      const Real* unit = v + k * DIMENSION;
      const Real along = r[k * VECTORS + j] = dot(unit, vector, Real(0));
      UNROLL for (int i = 0; i < DIMENSION; ++i) vector[i] = fma(-along, unit[i], vector[i]);
    }
    // TINY lets two vectors that a singular map has made parallel count as aligned.
    const Real square = dot(vector, vector, Real(TINY));
    inverse[j] = rsqrt(square);
    r[j * VECTORS + j] = square * inverse[j];
    UNROLL for (int i = 0; i < DIMENSION; ++i) vector[i] = vector[i] * inverse[j];
  }
}

// Takes up to `most` steps, and fewer if any lane stops. Returns how many it took.
HOT_LOOP int run(Real* RESTRICT orbit, const Scalar* RESTRICT c, int most) {
  Real o[ROWS];
  UNROLL_IF_FEW for (int row = 0; row < ROWS; ++row) o[row] = orbit[row];
  Real *x = o, *v = o + DIMENSION, *s = o + COMPONENTS;
  int left = most;
  ROLLED do {
    Real r[VECTORS * VECTORS], inverse[VECTORS];
    step(x, v, s, c);
    renormalise(v, r, inverse);
    record(x, r, inverse, s, c);
  } while ((--left != 0) & !any(stopped(x, s, c)));
  UNROLL_IF_FEW for (int row = 0; row < ROWS; ++row) orbit[row] = o[row];
  return most - left;
}

// One call's work. Orbit i is column i of `state`, so neighbouring orbits are neighbours in memory.
struct Slice {
  Scalar* state;
  Index* steps;           // how many each orbit has taken
  unsigned char* status;  // written for every orbit that is advanced
  const Index* live;      // the orbits to advance
  Index stride;           // between the rows of `state`
  Index length;           // the most steps to take in this call
  Index limit;            // an orbit that has taken this many in all ...
  Index at_limit;         // ... ends with this status
};

// Advances the orbits live[next] to live[end - 1]. A lane whose orbit stops takes the next one at once.
// Lanes never mix, so an orbit's result does not depend on its lane, its neighbours or the slicing.
INLINE void advance(const Slice& slice, const Scalar* c, Index next, Index end) {
  Real o[ROWS];
  Index orbit[LANES];
  int allowed[LANES], left[LANES] = {};
  do {
    int busy = 0, most = 0;
    for (int lane = 0; lane < LANES; ++lane) {
      if (left[lane] == 0 && next < end) {
        const Index i = orbit[lane] = slice.live[next++];
        const Index room = slice.limit - slice.steps[i];
        left[lane] = allowed[lane] = int(room < 1 ? 1 : room < slice.length ? room : slice.length);
        UNROLL_IF_FEW for (int row = 0; row < ROWS; ++row) set(o[row], lane, slice.state[row * slice.stride + i]);
      }
      if (left[lane] > 0 && (most == 0 || left[lane] < most)) most = left[busy = lane];
    }
    if (most == 0) return;
    // An idle lane shadows a busy one, so it needs no mask, and computes nothing slow or invalid.
    for (int lane = 0; lane < LANES; ++lane) {
      if (LANES == 1 || left[lane] > 0) continue;
      for (int row = 0; row < ROWS; ++row) set(o[row], lane, get(o[row], busy));
    }

    const int taken = run(o, c, most);

    const Real verdicts = verdict(o, o + COMPONENTS, c);
    for (int lane = 0; lane < LANES; ++lane) {
      if (left[lane] == 0) continue;
      left[lane] -= taken;
      const int status = int(get(verdicts, lane));
      if (status == PENDING && left[lane] > 0) continue;
      const Index i = orbit[lane];
      const bool spent = (slice.steps[i] += allowed[lane] - left[lane]) >= slice.limit;
      slice.status[i] = spent && (status == PENDING || status == CROSSED) ? slice.at_limit : status;
      UNROLL_IF_FEW for (int row = 0; row < ROWS; ++row) slice.state[row * slice.stride + i] = get(o[row], lane);
      left[lane] = 0;
    }
  } while (LANES > 1 || next < end);
}
