// A symplectic step: a palindrome of drifts and kicks. Mirrored moves share their constants.

// Even, so that a turn always opens with the same kind of move.
constexpr int MOVES_PER_TURN = SHORT_STEP ? 6 : 2;

INLINE void step(Orbit* orbits, int turns, const Scalar* c) {
  UNROLL_IF_SHORT for (int first = 0; first < MOVES; first += MOVES_PER_TURN) {
    EACH_TURN {
      Real *x = orbits[turn], *v = x + DIMENSION, *s = x + COMPONENTS;
      UNROLL for (int k = 0; k < MOVES_PER_TURN; ++k) {
        const int move = first + k;
        if (move >= MOVES) break;
        const Scalar* own = c + MOVES_AT + MOVE_WIDTH * (move < MOVES / 2 ? move : MOVES - 1 - move);
        if (k % 2 == FIRST_DRIFT) {
          drift(x, v, s, own);
        } else {
          kick(x, v, s, own);
        }
      }
    }
  }
}
