// A symplectic step: a palindrome of drifts and kicks. Mirrored moves share their constants.

// Even, so that a turn always opens with the same kind of move.
constexpr int MOVES_PER_TURN = SHORT_STEP ? 6 : 2;

INLINE void move(Work* works, int turns, const Scalar* c) {
#if STEP_IS_FREE
#define MOVED trial
  EACH_TURN UNROLL_IF_FEW for (int i = 0; i < COMPONENTS; ++i) work->trial[i] = work->orbit[i];
#else
#define MOVED orbit
#endif
  UNROLL_IF_SHORT for (int first = 0; first < MOVES; first += MOVES_PER_TURN) {
    EACH_TURN {
      Cell *x = work->MOVED, *v = x + DIMENSION;
      UNROLL for (int k = 0; k < MOVES_PER_TURN; ++k) {
        const int move = first + k;
        if (move >= MOVES) break;
        const Scalar* own = c + MOVES_AT + MOVE_WIDTH * (move < MOVES / 2 ? move : MOVES - 1 - move);
        if (k % 2 == FIRST_DRIFT) {
          drift(x, v, work->s(), work->spare, own);
        } else {
          kick(x, v, work->s(), work->spare, own);
        }
      }
    }
  }
}
