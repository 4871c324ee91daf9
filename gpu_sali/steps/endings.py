"""The two routines that decide, after a step, whether an orbit goes on.

`stopped` runs after every step, so it is cheap: it only says whether anything may have happened. If so, the
kernel leaves its loop and runs `review`, which gives the status.
"""

from gpu_sali.codegen.routine import RESULT, Routine, Updates
from gpu_sali.equations.moment import Moment
from gpu_sali.equations.outcomes import FAILING, Failure, Status, first_of
from gpu_sali.equations.symbols import ARRIVAL, CLOCK, STATUS, UNTIL
from gpu_sali.formulas.graph import NEVER, ZERO, Node, Operand, any_of, is_finite, raw, total
from gpu_sali.integrators import controller
from gpu_sali.integrators.base import Step
from gpu_sali.steps.blueprint import Blueprint

#: A condition, and the status that an orbit gets when it holds.
Case = tuple[Node, Operand]


def ending_routines(blueprint: Blueprint, step: Step, main: bool) -> tuple[Routine, Routine]:
    """`stopped` and `review`, for the integrator's `step` in the `main` phase, or of the orbit alone."""
    equations = blueprint.equations
    vectors = blueprint.vectors if main else 0
    now = Moment(equations, vectors, CLOCK)
    state_sum = total(equations.model.state)
    is_broken = needs_review = ~is_finite(state_sum)
    is_aligned = NEVER
    updates: Updates = {}
    classifier = blueprint.classifier
    if classifier and vectors:
        # 0 times the state is NaN if the state is not finite, so one comparison watches it and the vectors.
        needs_review = classifier.due(raw("mul", state_sum, ZERO))
        is_broken |= ~(classifier.watched <= classifier.watched)  # it is NaN
        between_steps = Moment(equations, vectors, blueprint.elapsed, even=not blueprint.uneven_steps)
        is_aligned, updates = classifier.review(between_steps)

    exits = _exits_and_failures(blueprint, step, now)
    by_the_clock = _by_the_clock(blueprint, step)
    others = _other_stops(blueprint, now, main)
    # Where several hold, the first decides.
    cases = [
        *exits,
        (is_broken, FAILING + Failure.NOT_FINITE),
        (is_aligned, Status.ALIGNED),
        *by_the_clock,
        *others,
    ]
    updates[STATUS] = first_of(cases, Status.PENDING)
    conditions = [needs_review, *(condition for condition, _ in (*exits, *by_the_clock, *others))]
    stopped = {RESULT: any_of(conditions)}
    return (
        Routine.of("stopped", "Whether the orbit needs a review.", stopped, signature="x s"),
        Routine.of(
            "review", "The orbit's status; 0 while it goes on.", updates, signature="x s steps status"
        ),
    )


def _exits_and_failures(blueprint: Blueprint, step: Step, now: Moment) -> list[Case]:
    """The events that end an orbit, and the integrator's own failures."""
    cases = [case for event in blueprint.events if event.terminal for case in event.outcomes(now)]
    return cases + [(condition, FAILING + cause) for condition, cause in step.failures]


def _by_the_clock(blueprint: Blueprint, step: Step) -> list[Case]:
    """The end of the phase, and the controller's failures. Even steps are counted to the end instead."""
    cases: list[Case] = []
    if blueprint.clocked:
        cases.append((CLOCK >= UNTIL, ARRIVAL))
    if blueprint.uneven_steps:
        cases += controller.failures(blueprint.equations, step)
    return cases


def _other_stops(blueprint: Blueprint, now: Moment, main: bool) -> list[Case]:
    """The outcomes of the other events, and the observers' own stops."""
    cases = [case for event in blueprint.events if not event.terminal for case in event.outcomes(now)]
    for observer in blueprint.observing(main):
        cases += observer.stops()
    return cases
