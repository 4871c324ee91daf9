"""The clock of an orbit, and the choice of its own steps."""

import math

from gpu_sali.formulas.calculus import tangent, term_sizes
from gpu_sali.formulas.graph import (
    ALWAYS,
    ONE,
    ZERO,
    Node,
    Operand,
    apply,
    at_most,
    below,
    choose,
    greatest,
    is_finite,
    least,
    total,
)
from gpu_sali.steps.blueprint import Blueprint
from gpu_sali.steps.dynamics import NOW
from gpu_sali.steps.outcomes import FAILING, Failure
from gpu_sali.steps.routine import (
    DURATION,
    ERROR_PER_STEP,
    ERROR_PER_TIME,
    LONGEST_STEP,
    MAX_STEPS,
    ORIGIN,
    TOLERANCE,
    UNTIL,
    Routine,
    register,
    slot,
    slots,
)
from gpu_sali.systems.model import TIME

CLOCK, CARRY = register("CLOCK"), register("CLOCK_CARRY")
#: The step that the error allows, and the step just taken (0 after a rejection).
NEXT, TAKEN = register("NEXT"), register("TAKEN")
#: The longest step that skips no boundary and no sudden change.
#: It starts at 0, so that the first step finds it.
ROOM = register("ROOM")
#: How many steps the orbit is behind the pace that would finish within `max_steps`.
_LAG = register("LAG")
#: The step that the error asked for last time.
_WANTED = register("WANTED")
MOST_LAG = 10_000
#: How many sums of squares a trial leaves in `e`. The units that `measure` writes follow them.
SUMS = 5
_OF_TERMS = 0.25
_SAFETY, _MOST_CHANGE = 0.9, 5.0
#: A single estimate is the embedded formula's error. The step's own is less, the more so the shorter it is.
_OVERSTATED = least(12 * (TOLERANCE / 1e-8) ** -0.25, 20)


def accumulate(sum_: Node, term: Node, compensated: bool = True) -> dict[Node, Node]:
    """Add to a register. Kahan's compensation keeps long float32 sums right."""
    if not compensated:
        return {sum_: sum_ + term}
    carry = register(sum_.name[2:-1] + "_CARRY")
    corrected = term - carry
    new = sum_ + corrected
    return {sum_: new, carry: (new - sum_) - corrected}


def rewound() -> list[Node]:
    """The registers that are 0 when the clock is."""
    return [CLOCK, CARRY, NOW, _LAG]


def _remaining() -> Node:
    return (UNTIL - CLOCK) + CARRY


def tick(step: Node, free: bool) -> dict[Node, Node]:
    """Move the clock on. A free step lands exactly on the end."""
    updates = accumulate(CLOCK, step)
    if free:
        last = at_most(_remaining(), step)
        updates = {CLOCK: choose(last, UNTIL, updates[CLOCK]), CARRY: choose(last, 0.0, updates[CARRY])}
    return updates | {NOW: updates[CLOCK]}


def shortest_step(blueprint: Blueprint) -> Node:
    """The least step that is sure to change t."""
    return 4 * blueprint.epsilon * (CLOCK + (abs(ORIGIN) + 1e-6 * DURATION))


def arrived() -> Node:
    """Whether an orbit with free steps has reached the end."""
    return at_most(UNTIL, CLOCK)


def stalls() -> list[tuple[Node, Operand]]:
    """The step has shrunk to nothing, or stays too short to finish under the cap on steps."""
    return [
        (below(NEXT, 2.0**-50 * greatest(CLOCK, 1e-6 * DURATION)), FAILING + Failure.STEP_VANISHED),
        (below(MOST_LAG, _LAG), FAILING + Failure.TOO_MANY_STEPS),
    ]


def propose(limited: bool) -> Routine:
    """The routine that sets the length of the step to try."""
    step = least(NEXT, _remaining(), *[ROOM] * limited)
    return Routine.of("propose", "Choose the step to try.", "s", [(TAKEN, step)])


def measure(blueprint: Blueprint) -> Routine:
    """For variables of uneven sizes: the routine that writes what each one's error is relative to.

    That is more than its own size, which may be 0, or what is left when the terms of its rate cancel.
    """
    model, updates = blueprint.model, []
    terms, drifts = (blueprint.at(each, CLOCK + TAKEN) for each in _rounded_parts(blueprint))
    for index, (floor, size) in enumerate(zip(blueprint.floors, model.state, strict=True)):
        rate = _OF_TERMS * terms[index] + 2 * blueprint.epsilon * drifts[index] / _share()
        unit = floor + abs(size) + choose(is_finite(rate), TAKEN * rate, 0)
        updates.append((slot("e", SUMS + index), unit))
    return Routine.of("measure", "The unit of each variable's error.", "x e s", updates)


def judge(
    blueprint: Blueprint, vectors: int, limited: bool, overshot: Node, extra: dict[Node, Node]
) -> Routine:
    """The routine that accepts or rejects the trial `y`. `overshot` says that it went past a boundary."""
    accepted, updates = _control_error(blueprint, vectors, limited) if blueprint.adaptive else (ALWAYS, {})
    taken = choose(accepted & ~overshot, TAKEN, 0.0)
    updates |= {TAKEN: taken, _LAG: greatest((_LAG + 1) - MAX_STEPS / DURATION * taken, 0.0)}
    return Routine.of(
        "judge", "Accept or reject the step, and size the next.", "x y e s", (updates | extra).items()
    )


def _log2(value: Node) -> Node:
    return apply("rough_log2", value)


def _share() -> Node:
    """This step's share of the tolerance."""
    return least(greatest(ERROR_PER_TIME * TAKEN, ERROR_PER_STEP), TOLERANCE)


def _rounded_parts(blueprint: Blueprint) -> tuple[list[Node], list[Node]]:
    """What rounding is in proportion to, for each rate: its terms, and the effect of t."""
    rates = blueprint.model.rates
    return term_sizes(rates), [abs(TIME * slope) for slope in tangent(rates, {TIME: ONE})]


def _noise(blueprint: Blueprint) -> Node:
    """How far rounding, of t too, moves the driven rates at the end of the trial.

    No error below that can be asked for, though an orbit that is driven from rest would ask it.
    """
    model = blueprint.model
    noise = total(
        size + drift for size, drift in zip(*_rounded_parts(blueprint), strict=True) if drift is not ZERO
    )
    trial = dict(zip(model.state, slots("y", model.dimension), strict=True))
    (found,) = blueprint.at([noise], CLOCK + TAKEN, trial)
    return choose(is_finite(found), 2 * blueprint.epsilon * found, 0)


def _control_error(blueprint: Blueprint, vectors: int, limited: bool) -> tuple[Node, dict[Node, Node]]:
    """`e` holds sums of squares: the fine and the coarse error of the state, the same of the vectors, and
    the state's size. The arithmetic is in rough logarithms, which need no root and no division.
    """
    (fine, coarse, vector_fine, vector_coarse, size), tableau = slots("e", SUMS), blueprint.tableau

    def excess(fine: Node, coarse: Node, allowed: Node) -> Node:
        """log2 of the squared error, over the `allowed` one."""
        if tableau.coarse_error:
            estimate = 2 * (_log2(fine) + _log2(TAKEN)) - _log2(fine + 0.01 * coarse + blueprint.tiny)
        else:
            estimate = _log2(fine) + 2 * _log2(TAKEN) - 2 * _log2(_OVERSTATED)
        return choose(below(0, fine), estimate - allowed, -100)

    # The state gets this step's share of the tolerance. The vectors, whose errors do not add up, get it all,
    # so they seldom decide, and an orbit seldom depends on its indicators.
    # With floors, the errors are relative already.
    allowed = 2 * _log2(_share()) + (ZERO if blueprint.floors else _log2(size + blueprint.tiny))
    if not blueprint.model.autonomous and not blueprint.floors:
        allowed = greatest(allowed, 2 * _log2(_noise(blueprint) * TAKEN + blueprint.tiny))
    worst = excess(fine, coarse, allowed)
    if vectors:
        worst = greatest(worst, excess(vector_fine, vector_coarse, 2 * _log2(TOLERANCE)))
    sound = is_finite(fine + size + (vector_fine if vectors else 0))
    worst = choose(sound, worst, 100)
    accepted, cut_short = at_most(worst, 0), below(TAKEN, NEXT)
    if limited:  # the step over a jump in time has an error that no shorter one would cure
        accepted |= sound & cut_short & at_most(TAKEN, 2 * shortest_step(blueprint))
    most = math.log2(_MOST_CHANGE)
    eighth = least(greatest(math.log2(_SAFETY) - worst / (2 * tableau.order), -most), most) * (
        math.log(2) / 8
    )
    wanted = TAKEN * (1 + eighth * (1 + eighth / 2)) ** 8
    # While the steps shrink, as on the way into an encounter, expect them to go on shrinking.
    trend = choose(accepted, least(greatest(wanted / (_WANTED + blueprint.tiny), 0.5), 1), 1)
    kept = accepted & cut_short
    return accepted, {
        NEXT: choose(kept, NEXT, least(wanted * trend, LONGEST_STEP)),
        _WANTED: choose(accepted & ~cut_short, wanted, _WANTED),
    }
