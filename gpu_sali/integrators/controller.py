"""The step-size controller, for any integrator: Hairer, Nørsett and Wanner, Solving ODEs I, section II.4.

A step of length h is attempted, and its estimated error is compared with what is allowed. If it is larger,
the attempt is rejected, and counts as a step of length 0. Either way, the next attempt has the length

    h · safety · (error / allowed)^(−1/p),

where p is the integrator's `error_order`. An attempt may be cut shorter than that, by the end of the phase or
by `MAXIMUM_STEP`. Errors are handled as log2 of their squares, which needs no root and cannot overflow.

A method that shortens its own steps, as Taylor's does, needs no such rule. It is offered 2h after a step that
was accepted, and h/2 after one that was rejected.
"""

import math

from gpu_sali.codegen.procedure import Call, Statement
from gpu_sali.codegen.routine import Axis, Routine, Updates, register, swept
from gpu_sali.equations.equations import Equations, accumulate, carry_of
from gpu_sali.equations.outcomes import FAILING, Failure
from gpu_sali.equations.symbols import CLOCK, DURATION, NEXT, NOW, ORIGIN, TAKEN, TOLERANCE, UNTIL
from gpu_sali.formulas.graph import (
    ALWAYS,
    ZERO,
    Level,
    Node,
    Operand,
    at_most,
    below,
    choose,
    greatest,
    is_finite,
    least,
    symbol,
)
from gpu_sali.integrators.base import Integrator, Orbit, Step, TimeTransformation
from gpu_sali.integrators.norm import ErrorNorm, log2

#: The length of the first attempt, and the user's `longest_step` and `max_steps`.
FIRST_STEP = symbol("first step", Level.RUN)
LONGEST_STEP = symbol("longest step", Level.RUN)
MAX_STEPS = symbol("max steps", Level.RUN)
#: The longest step that skips no event and no sudden change. It starts at 0, so that the first step finds it.
MAXIMUM_STEP = register("MAXIMUM_STEP")
#: How many steps the orbit is behind the schedule that would finish within `max_steps`.
_STEPS_BEHIND = register("LAG")
#: How many it may be behind. The closest passage that float64 resolves takes a few thousand.
MOST_LAG = 10_000
#: The step that the error asked for last time.
_WANTED = register("WANTED")
#: The book's `fac`.
SAFETY = 0.9
#: The book's `facmax`: the greatest factor by which a step may grow or shrink.
_MOST_CHANGE = 5.0
#: A method that shortens its own steps is offered this multiple of its last one. A convention, which trades
#: the steps that it takes to grow against the range that its arithmetic must cover.
HEADROOM = 2.0
#: The least factor by which a trend may multiply a step.
_MOST_TREND = 0.5
#: A step that cannot grow again comes down by this much at a time, so as not to fall far below its mark.
_STEADY_CUT = 0.75
#: Near time 0 the clock has no rounding to measure a step by, so its time counts as at least this.
_EARLIEST = 1e-6 * DURATION
#: Four roundings of a float64 clock. A compensated float32 clock resolves as much.
_VANISHED = 2.0**-50
#: At the centre of a cusp the force is finite and its derivative is not, so only the vectors would stop an
#: orbit there. Their error rejects no step within this factor of vanishing: two of the greatest cuts.
_VECTORS_WAIVED = _MOST_CHANGE**2
#: The least error that vectors in float32 can be asked for: eight roundings.
_FLOAT32_VECTORS = 2.0**-20
#: In log2: an error so far out of bounds that the step changes by the most.
_FAR = 100
#: The time that the last step took, if that is not `TAKEN`.
ELAPSED = register("ELAPSED")
#: How near to the phase's end a step in a fictitious time must land, as a share of the step.
_LANDING = TOLERANCE / 1000
#: The time that is left, with the digits that the clock's sum has carried.
_REMAINING = (UNTIL - CLOCK) + carry_of(CLOCK)


def begin() -> Updates:
    """Its registers at an orbit's start."""
    return {NEXT: FIRST_STEP, _WANTED: ZERO, TAKEN: ZERO, ELAPSED: ZERO}


def rewind() -> Updates:
    """The registers that are 0 when the clock is. Each phase has observers, and so limits, of its own."""
    return dict.fromkeys([CLOCK, carry_of(CLOCK), NOW, _STEPS_BEHIND, MAXIMUM_STEP], ZERO)


def tick(step: Node, uneven_steps: bool) -> Updates:
    """Move the clock on. An uneven step lands exactly on the end."""
    updates = accumulate(CLOCK, step)
    if uneven_steps:
        ends = zip(updates.items(), (UNTIL, ZERO), strict=True)
        updates = {key: choose(at_most(_REMAINING, step), end, value) for (key, value), end in ends}
    return updates | {NOW: updates[CLOCK]}


def shortest_step(equations: Equations) -> Node:
    """The least step that is sure to change t: four of its roundings."""
    return 4 * equations.epsilon * (CLOCK + (abs(ORIGIN) + _EARLIEST))


def _leeway(equations: Equations) -> Node:
    """How far a step in a fictitious time may miss the end of the phase."""
    return greatest(_LANDING, 4 * equations.epsilon) * NEXT


def reaches_end(equations: Equations, elapsed: Node) -> Node:
    """Whether an attempt in a fictitious time, which took the time `elapsed`, ends the phase."""
    return below(_REMAINING, elapsed + _leeway(equations))


def _vanished(equations: Equations, step: Step) -> Node:
    """The length under which a step has shrunk to nothing.

    Near a centre, a step in a fictitious time takes next to none. And a spike that a reset will end may be
    briefer than the clock's rounding, which does no harm unless a formula reads the time.
    """
    model = equations.model
    may_be_brief = step.transformation or (model.impacts and model.autonomous)
    return _VANISHED ** (2 if may_be_brief else 1) * greatest(CLOCK, _EARLIEST)


def failures(equations: Equations, step: Step) -> list[tuple[Node, Operand]]:
    """The step has shrunk to nothing, or stays too short to finish under the cap on steps."""
    shortest = _vanished(equations, step)
    return [
        (below(NEXT, shortest), FAILING + Failure.STEP_VANISHED),
        (below(MOST_LAG, _STEPS_BEHIND), FAILING + Failure.TOO_MANY_STEPS),
    ]


def controlled(
    integrator: Integrator, orbit: Orbit, step: Step, overshot: Node, limits: Updates, waiting: Node
) -> list[Statement]:
    """`step` as an attempt. One that is rejected, or `overshot` an event, leaves the orbit where it was.

    `limits` are the updates of `MAXIMUM_STEP`, and are empty if that does not limit the steps. An orbit that
    is `waiting` for a jump takes a step of length 0.
    """
    is_limited = bool(limits)
    lengths = [NEXT, _REMAINING, MAXIMUM_STEP] if is_limited else [NEXT, _REMAINING]
    propose = Routine.of("propose", "The step to try.", {TAKEN: choose(waiting, 0, least(*lengths))})

    norm = step.norm or ErrorNorm(orbit.equations)
    accepted, updates = _control(integrator, orbit, step, norm, is_limited)
    taken = choose(accepted & ~overshot, TAKEN, 0.0)
    if step.errors:  # in free flight between walls, no error would stop the steps from growing without end
        updates[NEXT] = choose(overshot, least(updates[NEXT], NEXT), updates[NEXT])
    updates |= {TAKEN: taken} | limits
    if step.transformation:
        updates |= _in_true_time(orbit.equations, step.transformation, updates)
    scheduled_steps = MAX_STEPS / DURATION * updates.get(ELAPSED, taken)
    updates[_STEPS_BEHIND] = greatest((_STEPS_BEHIND + 1) - scheduled_steps, 0.0)
    control = Routine.of("control", "Accept or reject the attempt, and size the next.", updates)

    kept = {swept("x"): choose(below(0, TAKEN), swept("y"), swept("x"))}
    keep = Routine.of(
        "keep", "Keep an attempt that was accepted.", kept, Axis(orbit.components, wide=orbit.size)
    )
    measuring = norm.after() if step.errors else []
    return [Call(propose), *step.statements, *measuring, Call(control), Call(keep)]


def _in_true_time(equations: Equations, transformation: TimeTransformation, updates: Updates) -> Updates:
    """The controller's `updates`, amended for an attempt in a fictitious time s.

    How much time such an attempt takes is known only afterwards, so it may turn out to pass the phase's end.
    """
    elapsed, stretch = transformation
    is_accepted = below(0, updates[TAKEN])
    is_past_end = is_accepted & below(_REMAINING, elapsed - _leeway(equations))
    is_kept = is_accepted & ~is_past_end

    # Try again by Newton's step back from the end, but no shorter than the secant's.
    by_newton = TAKEN - (elapsed - _REMAINING) / stretch
    by_secant = TAKEN * _REMAINING / elapsed
    lengths = {key: updates[key] for key in (NEXT, _WANTED)}
    lengths[MAXIMUM_STEP] = choose(is_past_end, greatest(by_newton, by_secant), updates[MAXIMUM_STEP])

    # A length is Δs times dt/ds at the start of its step, so a step that is kept rescales them all.
    amended = {key: value * choose(is_kept, stretch, 1) for key, value in lengths.items()}
    amended[TAKEN] = choose(is_kept, TAKEN, 0)
    amended[ELAPSED] = choose(is_kept, choose(reaches_end(equations, elapsed), _REMAINING, elapsed), 0)
    return amended


def power_of_two(exponent: Node) -> Node:
    """2^exponent, with no exponential. It is exact at 0, and within a percent from -2 to 2."""
    eighth = exponent * (math.log(2) / 8)
    return (1 + eighth * (1 + eighth / 2)) ** 8


def allowed_in_vectors(equations: Equations) -> Node:
    """log2 of the squared error that the vectors may have in a step.

    Their errors do not add up as those of the energy do, so they get the whole tolerance.
    """
    return 2 * log2(greatest(TOLERANCE, _FLOAT32_VECTORS) if equations.precision == "mixed" else TOLERANCE)


def _control(
    integrator: Integrator, orbit: Orbit, step: Step, norm: ErrorNorm, limited: bool
) -> tuple[Node, Updates]:
    """Whether the step's error lets it stand, and the registers that size the next."""
    if not (errors := step.errors):
        return ALWAYS, {}
    allowed, finite = norm.allowed()
    # An excess is log2 of (error / allowed)².
    excesses = [errors[0] - allowed]
    if orbit.vectors:
        excess = errors[1] - allowed_in_vectors(orbit.equations)
        is_waived = (_VECTORS_WAIVED * _vanished(orbit.equations, step) > TAKEN) & is_finite(excess)
        excesses.append(choose(is_waived, -_FAR, excess))
    for each in excesses:
        finite &= at_most(each, each)  # false of a NaN
    worst = choose(finite, greatest(*excesses), _FAR)
    accepted = at_most(worst, 0)
    cut_short = below(TAKEN, NEXT)
    if limited:  # the step over a jump in time has an error that no shorter one would cure
        accepted |= finite & cut_short & at_most(TAKEN, 2 * shortest_step(orbit.equations))

    if step.is_shortened is not None:
        longer = least(HEADROOM * TAKEN, LONGEST_STEP)
        after_a_good_one = choose(step.is_shortened, longer, greatest(longer, NEXT))
        return accepted, {NEXT: choose(accepted, after_a_good_one, TAKEN / HEADROOM)}

    most = math.log2(_MOST_CHANGE)
    change = least(greatest(math.log2(SAFETY) - worst / (2 * integrator.error_order), -most), most)
    wanted = TAKEN * power_of_two(change)
    if integrator.steady:
        return accepted, {NEXT: choose(accepted, NEXT, greatest(SAFETY * wanted, _STEADY_CUT * TAKEN))}
    # Gustafsson's prediction (Solving ODEs II, section IV.8): while steps shrink, expect them to go on so.
    trend = choose(accepted, least(greatest(wanted / (_WANTED + orbit.equations.tiny), _MOST_TREND), 1), 1)
    return accepted, {
        NEXT: choose(accepted & cut_short, NEXT, least(wanted * trend, LONGEST_STEP)),
        _WANTED: choose(accepted & ~cut_short, wanted, _WANTED),
    }
