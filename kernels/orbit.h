// The orbit loop: step, renormalise, update SALI, stop. Every target and every kind of step uses it.
//
// The including file says what a `Real` is: one number for a CUDA thread, or LANES of them for SIMD.
// On a CPU, up to TURNS groups of lanes take turns at each short piece of a step. The processor works
// on the next group while one waits for a result, and only one group needs registers.

constexpr int PENDING = 0, CROSSED = 6;
typedef long long Index;
typedef Real Orbit[ROWS];  // the state x, the deviation vectors v, then the registers s

#define EACH_TURN ROLLED for (int turn = 0; turn < (TURNS == 1 ? 1 : turns); ++turn)

INLINE Real dot(const Real* a, const Real* b, Real sum) {
  UNROLL for (int i = 0; i < DIMENSION; ++i) sum = fma(a[i], b[i], sum);
  return sum;
}

#include "system.h"
#include "renormalise.h"

#if STEP_IS_SPLITTING
#include "splitting.h"
#elif STEP_IS_RUNGE_KUTTA
#include "runge_kutta.h"
#else
INLINE void step(Orbit* orbits, int turns, const Scalar* c) {
  EACH_TURN iterate(orbits[turn], orbits[turn] + DIMENSION, orbits[turn] + COMPONENTS, c);
}
#endif

// Takes up to `most` steps, and fewer if any lane stops. Returns how many it took.
HOT_LOOP int run(Orbit* RESTRICT stored, int turns, const Scalar* RESTRICT c, int most) {
  Orbit orbits[TURNS];
  EACH_TURN UNROLL_IF_FEW for (int row = 0; row < ROWS; ++row) orbits[turn][row] = stored[turn][row];
  int left = most;
  Mask ended = Real(0) < Real(0);
  ROLLED do {
    Triangle triangles[TURNS];
    step(orbits, turns, c);
    UNROLL_IF_FEW for (int j = 0; j < VECTORS; ++j) {
      EACH_TURN renormalise(orbits[turn] + DIMENSION, j, triangles[turn]);
    }
    EACH_TURN {
      Real *x = orbits[turn], *s = x + COMPONENTS;
      record(x, triangles[turn].r, triangles[turn].inverse, s, c);
      ended = TURNS == 1 ? stopped(x, s, c) : ended | stopped(x, s, c);
    }
  } while ((--left != 0) & !any(ended));
  EACH_TURN UNROLL_IF_FEW for (int row = 0; row < ROWS; ++row) stored[turn][row] = orbits[turn][row];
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
  constexpr int ALL = TURNS * LANES;
  Orbit orbits[TURNS];
  Index column[ALL];
  int allowed[ALL], left[ALL] = {};
  do {
    int last = 0, most = 0;
    for (int k = 0; k < ALL; ++k) {
      if (left[k] == 0 && next < end) {
        const Index i = column[k] = slice.live[next++], room = slice.limit - slice.steps[i];
        left[k] = allowed[k] = int(room < 1 ? 1 : room < slice.length ? room : slice.length);
        UNROLL_IF_FEW for (int row = 0; row < ROWS; ++row) {
          set(orbits[k / LANES][row], k % LANES, slice.state[row * slice.stride + i]);
        }
      }
      if (left[k] == 0) continue;
      last = k;
      if (most == 0 || left[k] < most) most = left[k];
    }
    if (most == 0) return;
    const int turns = last / LANES + 1;
    // An idle lane shadows a busy one, so it needs no mask, and computes nothing slow or invalid.
    for (int k = 0; ALL > 1 && k < turns * LANES; ++k) {
      for (int row = 0; left[k] == 0 && row < ROWS; ++row) {
        set(orbits[k / LANES][row], k % LANES, get(orbits[last / LANES][row], last % LANES));
      }
    }

    const int taken = run(orbits, turns, c, most);

    EACH_TURN {
      const Real verdicts = verdict(orbits[turn], orbits[turn] + COMPONENTS, c);
      for (int lane = 0, k = turn * LANES; lane < LANES; ++lane, ++k) {
        if (left[k] == 0) continue;
        left[k] -= taken;
        const int status = int(get(verdicts, lane));
        if (status == PENDING && left[k] > 0) continue;
        const Index i = column[k];
        const bool spent = (slice.steps[i] += allowed[k] - left[k]) >= slice.limit;
        slice.status[i] = spent && (status == PENDING || status == CROSSED) ? slice.at_limit : status;
        UNROLL_IF_FEW for (int row = 0; row < ROWS; ++row) {
          slice.state[row * slice.stride + i] = get(orbits[turn][row], lane);
        }
        left[k] = 0;
      }
    }
  } while (ALL > 1 || next < end);
}
