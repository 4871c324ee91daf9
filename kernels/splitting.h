// A symplectic step: a palindrome of drifts and kicks. Mirrored moves share their constants.

INLINE const Scalar* constants_of(int move, const Scalar* c) {
  return c + MOVES_AT + MOVE_WIDTH * (move < MOVES / 2 ? move : MOVES - 1 - move);
}

INLINE void make_move(int move, bool drifts, Real* x, Real* v, Real* s, const Scalar* c) {
  if (drifts) {
    drift(x, v, s, constants_of(move, c));
  } else {
    kick(x, v, s, constants_of(move, c));
  }
}

INLINE void step(Real* x, Real* v, Real* s, const Scalar* c) {
  UNROLL_IF_SHORT for (int move = 0; move < MOVES - 1; move += 2) {
    make_move(move, FIRST_DRIFT == 0, x, v, s, c);
    make_move(move + 1, FIRST_DRIFT == 1, x, v, s, c);
  }
  make_move(MOVES - 1, FIRST_DRIFT == 0, x, v, s, c);
}
