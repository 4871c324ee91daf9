"""The clock of an orbit, and the choice of its own step size for the Runge-Kutta method."""

from gpu_sali.formulas.graph import Node, apply
from gpu_sali.steps.dynamics import NOW
from gpu_sali.steps.routine import (
    DURATION,
    ERROR_PER_STEP,
    ERROR_PER_TIME,
    MAX_STEPS,
    TOLERANCE,
    UNTIL,
    Routine,
    register,
    slots,
)

CLOCK, _CARRY = register("CLOCK"), register("CLOCK_CARRY")
#: The step to try next, and the step just taken (0 after a rejection).
NEXT, TAKEN = register("NEXT"), register("TAKEN")
#: How many steps the orbit is behind the pace that would finish within `max_steps`.
_LAG = register("LAG")
MOST_LAG = 10_000
_SAFETY, _MOST_CHANGE = 0.9, 5.0


def accumulate(total: Node, term: Node) -> dict[Node, Node]:
    """Add to a register with Kahan's compensation, which keeps long float32 sums right."""
    carry = register(total.name[2:-1] + "_CARRY")
    corrected = term - carry
    new = total + corrected
    return {total: new, carry: (new - total) - corrected}


def _remaining() -> Node:
    return (UNTIL - CLOCK) + _CARRY


def tick(step: Node, adaptive: bool) -> dict[Node, Node]:
    """Move the clock on. An adaptive orbit's last step lands exactly on the end."""
    updates = accumulate(CLOCK, step)
    if adaptive:
        last = apply("le", _remaining(), step)
        updates = {
            CLOCK: apply("select", last, UNTIL, updates[CLOCK]),
            _CARRY: apply("select", last, 0.0, updates[_CARRY]),
        }
    return updates | {NOW: updates[CLOCK]}


def arrived() -> Node:
    """Whether an adaptive orbit has reached the end."""
    return apply("le", UNTIL, CLOCK)


def stalled() -> Node:
    """Whether the step has shrunk to nothing, or stays too short to finish under the cap on steps."""
    shortest = 2.0**-50 * apply("max", CLOCK, 1e-6 * DURATION)
    return apply("or", apply("lt", NEXT, shortest), apply("lt", MOST_LAG, _LAG))


def propose() -> Routine:
    """The routine that sets the length of the step to try."""
    return Routine.of("propose", "Choose the step to try.", "s", [(TAKEN, apply("min", NEXT, _remaining()))])


def judge(tiny: float) -> Routine:
    """The routine that accepts or rejects a step, from the sums of squares in `e`.

    They are the fine and the coarse error of the state, the same of the unit vectors, and the state's size.
    """
    fine, coarse, vector_fine, vector_coarse, size = slots("e", 5)
    # The state gets this step's share of the tolerance. The vectors, whose errors do not add up, get it all.
    allowed = apply("min", apply("max", ERROR_PER_TIME * TAKEN, ERROR_PER_STEP), TOLERANCE)
    relative, weight = (size + tiny) ** -1, (allowed / TOLERANCE) ** 2
    fine, coarse = fine * relative + weight * vector_fine, coarse * relative + weight * vector_coarse
    ratio = TAKEN * fine * (fine + 0.01 * coarse + tiny) ** -0.5 / allowed
    accepted = apply("le", ratio, 1.0)
    # A trial that overflowed has no ratio, and counts as the worst.
    worst = _MOST_CHANGE**8
    bounded = apply("select", apply("le", ratio, worst), apply("max", ratio, 1 / worst), worst)
    scaled = _SAFETY * TAKEN * apply("rsqrt", apply("rsqrt", apply("rsqrt", bounded)))
    cut_short = apply("and", accepted, apply("lt", TAKEN, NEXT))
    taken = apply("select", accepted, TAKEN, 0.0)
    updates = {
        NEXT: apply("select", cut_short, NEXT, scaled),
        TAKEN: taken,
        _LAG: apply("max", (_LAG + 1) - MAX_STEPS / DURATION * taken, 0.0),
    }
    return Routine.of("judge", "Accept or reject the step, and size the next.", "e s", updates.items())
