"""How an orbit ends, and the routines that decide it."""

from enum import IntEnum
from functools import partial, reduce

from gpu_sali.formulas.graph import ZERO, Node, Operand, apply
from gpu_sali.steps.routine import Routine, slot


class Status(IntEnum):
    """The values of a result's `status`."""

    PENDING = 0
    FINISHED = 1
    ALIGNED = 2
    ESCAPED = 3
    FORBIDDEN = 4
    FAILED = 5


#: An orbit that has crossed a section's plane waits for the host to note it. Never stored.
CROSSED = 6
RESULT = slot("out", 0)


def deciding(endings: list[tuple[Operand, Node]]) -> list[Routine]:
    """`stopped`, which runs every step, and `verdict`, which names the first of `endings` that holds."""
    stopped = reduce(partial(apply, "or"), dict.fromkeys(condition for _, condition in endings))
    verdict = ZERO
    for status, condition in reversed(endings):
        verdict = apply("select", condition, status, verdict)
    return [
        Routine.of("stopped", "Whether the orbit has ended.", "x s", [(RESULT, stopped)]),
        Routine.of("verdict", "The orbit's status; 0 while it goes on.", "x s", [(RESULT, verdict)]),
    ]
