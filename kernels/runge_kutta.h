// One attempt at a Runge-Kutta step of the orbit's own length. A lane whose step is rejected stays
// where it was, so the lanes need no branch.

typedef Real Slopes[STAGES][COMPONENTS];

// The weighted sum of the first `stages` slopes of one component.
INLINE Real combine(const Scalar* weights, int stages, const Slopes& slopes, int i) {
  Real sum = Real(weights[0]) * slopes[0][i];
  UNROLL_IF_SHORT for (int j = 1; j < stages; ++j) {
    if (!SHORT_STEP || weights[j] != 0) sum = fma(Real(weights[j]), slopes[j][i], sum);
  }
  return sum;
}

// Adds the squares of the fine and the coarse error of the components `first` to `end` - 1 to `sums`.
INLINE void add_errors(const Slopes& slopes, int first, int end, Real* sums) {
  EACH_COMPONENT for (int i = first; i < end; ++i) {
    const Real fine = combine(FINE_ERROR, STAGES, slopes, i);
    const Real coarse = combine(COARSE_ERROR, STAGES, slopes, i);
    sums[0] = fma(fine, fine, sums[0]);
    sums[1] = fma(coarse, coarse, sums[1]);
  }
}

// The state and the deviation vectors are one array, as are the stages' copies of them.
INLINE void step(Orbit* orbits, int turns, const Scalar* c) {
  Slopes slopes[TURNS];
  Real trials[TURNS][COMPONENTS];
  EACH_TURN propose(orbits[turn] + COMPONENTS, c);
  UNROLL_IF_SHORT for (int stage = 0; stage < STAGES; ++stage) {
    EACH_TURN {
      const Real *x = orbits[turn], length = x[COMPONENTS + TAKEN];
      EACH_COMPONENT for (int i = 0; i < COMPONENTS; ++i) {
        trials[turn][i] =
            stage == 0 ? x[i] : fma(length, combine(COUPLING[stage], stage, slopes[turn], i), x[i]);
      }
    }
    EACH_TURN {
      Real *s = orbits[turn] + COMPONENTS, *slope = slopes[turn][stage];
      s[NOW] = fma(s[TAKEN], Real(TIMES[stage]), s[CLOCK]);
      field(trials[turn], trials[turn] + DIMENSION, slope, slope + DIMENSION, s, c);
    }
  }

  Real squares[TURNS][5];  // in the order that `judge` reads
  EACH_TURN {
    const Real *x = orbits[turn], length = x[COMPONENTS + TAKEN];
    Real *trial = trials[turn], sums[4] = {Real(0), Real(0), Real(0), Real(0)};
    EACH_COMPONENT for (int i = 0; i < COMPONENTS; ++i) {
      trial[i] = fma(length, combine(WEIGHTS, STAGES, slopes[turn], i), x[i]);
    }
    add_errors(slopes[turn], 0, DIMENSION, sums);
    add_errors(slopes[turn], DIMENSION, COMPONENTS, sums + 2);
    UNROLL for (int k = 0; k < 4; ++k) squares[turn][k] = sums[k];
    squares[turn][4] = dot(trial, trial, Real(0));
  }
  EACH_TURN judge(squares[turn], orbits[turn] + COMPONENTS, c);
  EACH_TURN {
    Real* x = orbits[turn];
    const Mask accepted = Real(0) < x[COMPONENTS + TAKEN];
    UNROLL_IF_FEW for (int i = 0; i < COMPONENTS; ++i) x[i] = select(accepted, trials[turn][i], x[i]);
  }
}
