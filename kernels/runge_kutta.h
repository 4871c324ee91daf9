// One attempt at a Runge-Kutta step of the orbit's own length. A lane whose step is rejected stays
// where it was, so the lanes need no branch.

// The weighted sum of the first `stages` slopes of one component.
INLINE Real combine(const Scalar* weights, int stages, const Real (*slopes)[COMPONENTS], int i) {
  Real sum = Real(weights[0]) * slopes[0][i];
  UNROLL_IF_SHORT for (int j = 1; j < stages; ++j) {
    if (!SHORT_STEP || weights[j] != 0) sum = fma(Real(weights[j]), slopes[j][i], sum);
  }
  return sum;
}

// x and v are one array, as are the stages' copies of them.
INLINE void step(Real* x, Real*, Real* s, const Scalar* c) {
  Real slopes[STAGES][COMPONENTS], trial[COMPONENTS];
  propose(s, c);
  const Real length = s[TAKEN];
  UNROLL_IF_SHORT for (int stage = 0; stage < STAGES; ++stage) {
    UNROLL_IF_SHORT for (int i = 0; i < COMPONENTS; ++i) {
      trial[i] = stage == 0 ? x[i] : fma(length, combine(COUPLING[stage], stage, slopes, i), x[i]);
    }
    s[NOW] = fma(length, Real(TIMES[stage]), s[CLOCK]);
    field(trial, trial + DIMENSION, slopes[stage], slopes[stage] + DIMENSION, s, c);
  }

  Real squares[5] = {Real(0), Real(0), Real(0), Real(0), Real(0)};  // in the order that `judge` reads
  UNROLL_IF_SHORT for (int i = 0; i < COMPONENTS; ++i) {
    trial[i] = fma(length, combine(WEIGHTS, STAGES, slopes, i), x[i]);
    const Real fine = combine(FINE_ERROR, STAGES, slopes, i);
    const Real coarse = combine(COARSE_ERROR, STAGES, slopes, i);
    Real* sums = i < DIMENSION ? squares : squares + 2;
    sums[0] = fma(fine, fine, sums[0]);
    sums[1] = fma(coarse, coarse, sums[1]);
    if (i < DIMENSION) squares[4] = fma(trial[i], trial[i], squares[4]);
  }
  judge(squares, s, c);

  const Mask accepted = Real(0) < s[TAKEN];
  UNROLL_IF_FEW for (int i = 0; i < COMPONENTS; ++i) x[i] = select(accepted, trial[i], x[i]);
}
