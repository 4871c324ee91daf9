"""`Stepper`: one step, put together from an integrator, its controller, the events and the observers.

The procedure of a step has four parts, in this order:

1. Move the state and the deviation vectors. Where steps are uneven this is an attempt, which the controller
   accepts or rejects. Then make any jump that is due.
2. Orthonormalise the vectors.
3. Let the observers look inside the step.
4. Observe: wrap the state, move the clock on, and update every register at once.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gpu_sali.codegen.procedure import Call, Procedure, Statement, calls_of, replacing
from gpu_sali.codegen.routine import Routine, Updates
from gpu_sali.equations import features
from gpu_sali.equations.moment import Moment
from gpu_sali.equations.orthonormalising import orthonormalising
from gpu_sali.equations.symbols import CLOCK, NEXT, STEP, TAKEN
from gpu_sali.equations.timing import own_times
from gpu_sali.events.locator import Locator
from gpu_sali.formulas.calculus import switches
from gpu_sali.formulas.graph import INFINITY, NEVER, ONE, Node, any_of, greatest, least
from gpu_sali.formulas.traversal import depends, substitute
from gpu_sali.integrators import controller
from gpu_sali.integrators.base import Orbit, TimeTransformation
from gpu_sali.integrators.controller import MAXIMUM_STEP
from gpu_sali.observers.base import LogEntry, Observer, loggers
from gpu_sali.steps.blueprint import Blueprint
from gpu_sali.steps.endings import ending_routines
from gpu_sali.steps.inside import looking_inside
from gpu_sali.steps.updates import merged, needed
from gpu_sali.systems.model import TIME, Floats

#: A kink in the right-hand side is crossed in this share of a usual step. The error of that crossing goes as
#: the square of its length, and the controller shortens it further if need be.
_OVER_A_KINK = 1e-3


class Stepper:
    """The routines of one step, in the `main` phase or else for the orbit alone.

    An orbit is `rows` numbers here: the state, each deviation vector, and then `registers`. After each run of
    `procedure`, `stopped` says whether `review` must give the status. `wanted` are the registers that the
    results read. A register that nothing reads is left out.
    """

    def __init__(self, blueprint: Blueprint, wanted: Iterable[Node], main: bool) -> None:
        self.blueprint = blueprint
        self.main = main
        #: How many deviation vectors it moves.
        self.vectors = blueprint.vectors if main else 0
        self.equations = blueprint.equations
        self.dtype = self.equations.dtype
        self.dimension = self.equations.model.dimension
        self.orbit = self._orbit()
        self.components = self.orbit.components

        #: The integrator's own part of the step.
        self.move = blueprint.integrator.step(self.orbit)
        self.observers = blueprint.observing(main)
        located = blueprint.located(main)
        self.locator = Locator(self.equations, located) if located and blueprint.uneven_steps else None
        #: What the observers log of a step, each entry with the key of its part of the log.
        self.log_entries: dict[LogEntry, str] = {}
        #: The routines, by name, and the registers that serve the deviation vectors alone.
        self._vector_only: set[str | Node] = set()

        self.stopped, self.review = ending_routines(blueprint, self.move, main)
        statements = self._statements(wanted)
        if times := own_times(self.equations):
            statements = replacing(statements, times)
            self.stopped = self.stopped.replacing(times)
            self.review = self.review.replacing(times)

        self.procedure = Procedure(statements, [self.stopped, self.review])
        self.registers = self.procedure.registers
        self.constant_count = self.procedure.constant_count
        self.rows = self.components + len(self.registers)
        #: Roughly, the instructions in one step.
        self.cost = sum(call.routine.cost for call in self.procedure.calls) + self.stopped.cost

    @property
    def rows_in_step(self) -> int:
        """How many of the rows the step itself uses. The rest, which come last, serve only the review."""
        routines = [each for each in self.procedure.routines if each is not self.review]
        return self.components + len({node for each in routines for node in each.registers()})

    def _orbit(self) -> Orbit:
        blueprint = self.blueprint
        observers = blueprint.observing(self.main)
        ends = [each.needs_last_vectors() for each in observers]
        return Orbit(
            self.equations,
            self.vectors,
            uneven_steps=blueprint.uneven_steps,
            measured=min(self.vectors, blueprint.measured),
            jumps=tuple(each for event in blueprint.events for each in event.changes()),
            is_looked_into=bool(blueprint.dense),
            may_give_up=blueprint.may_give_up,
            exact_ends=tuple(each for each in ends if each is not None),
            is_growth_integrated=any(each.integrates_growth for each in observers),
            measured_while=blueprint.measured_while if self.main else (),
        )

    def _statements(self, wanted: Iterable[Node]) -> list[Statement]:
        """The four parts of the step."""
        equations = self.equations
        is_smooth_hamiltonian = equations.model.kind == "hamiltonian" and not equations.has_jumps
        is_symplectic = self.blueprint.integrator.symplectic and is_smooth_hamiltonian
        normalising = orthonormalising(equations, self.vectors, is_symplectic or equations.traits.keeps_area)
        self._vector_only.update(call.routine.name for call in calls_of(normalising))
        statements = [*self._moving(), *normalising]
        statements += map(Call, looking_inside(self.blueprint, self.observers, self._end))

        readers = [*(call.routine for call in calls_of(statements)), self.stopped, self.review]
        read = [node for routine in readers for node in routine.reads]
        updates = needed(self._observed(), [*wanted, *read])
        observe = Routine.of("observe", "Wrap the state, move the clock on, and observe.", updates)
        return [*statements, Call(observe)]

    def _moving(self) -> list[Statement]:
        """The integrator's statements; with uneven steps, as a controlled attempt that any jump follows."""
        if not self.blueprint.uneven_steps:
            return list(self.move.statements)

        if self.locator:
            overshot, limits = self.locator.overshoot(self.move.transformation or TimeTransformation())
        else:
            overshot = NEVER
            # The last step's limit is cleared here, and `_observed` sets the next.
            limits = {} if self._maximum_step is INFINITY else {MAXIMUM_STEP: INFINITY}
        # A step of the least length stands even if it overshoots, since none is shorter.
        overshot &= self._least_step < TAKEN

        jumps = list(filter(None, (event.act() for event in self.blueprint.events)))
        is_jump_due = any_of(due for due, _ in jumps)
        integrator = self.blueprint.integrator
        attempt = controller.controlled(integrator, self.orbit, self.move, overshot, limits, is_jump_due)
        jumping = [Call(self.orbit.sweeping(routine), self.orbit.views("x")) for _, routine in jumps]
        return [*attempt, *jumping]

    @cached_property
    def _maximum_step(self) -> Node:
        """The longest step that skips nothing, in the model's terms."""
        equations = self.equations
        limits = [self.blueprint.observers_step(self.main)]
        limits.append(self.locator.maximum_step() if self.locator else INFINITY)
        if self.blueprint.integrator.adaptive:
            limits.append(self.blueprint.integrator.maximum_step(equations))
            limits.append(features.resolving_step(equations, equations.field))
            limits.append(features.step_to_switch(equations, switches(equations.field), _OVER_A_KINK * NEXT))
        return least(*limits)

    @cached_property
    def _least_step(self) -> Node:
        """The floor of `MAXIMUM_STEP`. If no formula reads t, a step may be under the rounding of t."""
        equations = self.equations
        reads_time = not equations.model.autonomous or depends([self._maximum_step], [TIME])
        shortest = controller.shortest_step(equations)
        return shortest if reads_time else shortest * equations.epsilon

    @cached_property
    def _length(self) -> Node:
        """The time that the step took."""
        if self.move.transformation:
            return controller.ELAPSED
        if self.blueprint.uneven_steps:
            return TAKEN
        return ONE if self.equations.model.kind == "map" else STEP

    @cached_property
    def _clock_updates(self) -> Updates:
        return controller.tick(self._length, self.blueprint.uneven_steps)

    @cached_property
    def _orbit_observers(self) -> list[Observer]:
        """The observers that need no deviation vector."""
        return [each for each in self.observers if not each.vectors(self.dimension)]

    @cached_property
    def _end(self) -> Moment:
        """The end of the step, as events and observers see it."""
        equations = self.equations
        # A formula that is not smooth, or a condition, may tell one end of an angle's range from the other.
        wraps_strictly = bool(self.blueprint.events or self._orbit_observers) or not equations.traits.smooth
        return Moment(
            equations,
            self.vectors,
            clock=self._clock_updates[CLOCK],
            length=self._length,
            state=equations.wrap(equations.model.state, wraps_strictly),
            even=not self.blueprint.uneven_steps,
            shift=self.move.shift,
            passing=self.move.passing,
        )

    def _observed(self) -> Updates:
        """The new values of the state and of every register."""
        equations, end = self.equations, self._end
        of_events = merged(event.update(end) for event in self.blueprint.events)
        # After a jump, the slope of a formula is that of the new branch.
        branches = {key: value for key, value in of_events.items() if key in equations.branches.values()}
        of_orbit = self._observed_along(replace(end, state=end.state | branches))
        of_vectors = merged(each.update(end) for each in self.observers if each not in self._orbit_observers)
        self._vector_only.update(of_vectors)

        wrapped = self._wrapped_state()
        updates = merged([wrapped, self._clock_updates, self.move.after, of_orbit, of_vectors, of_events])
        if self._maximum_step is not INFINITY:
            # The limit is for the next step, so it reads the registers' new values.
            after = Moment(equations, 0, end.clock, state=wrapped | of_events | of_orbit | of_vectors)
            limit = least(MAXIMUM_STEP, after.value(self._maximum_step))
            updates[MAXIMUM_STEP] = greatest(limit, self._least_step)
        return updates

    def _wrapped_state(self) -> Updates:
        """The wrapped state, less any angle at whose ends the right-hand side jumps. Its jump wraps that."""
        equations = self.equations
        left_to_jumps = set()
        for index in equations.wrapped_by_jumps:
            left_to_jumps |= {equations.model.state[index], equations.windings.get(index)}
        return {key: value for key, value in self._end.state.items() if key not in left_to_jumps}

    def _observed_along(self, end: Moment) -> Updates:
        """The updates of the observers that need no vector, with the log's entries.

        Those that sample steps see a long step as several, through the dense output. Each part starts from
        the registers that the part before it left.
        """
        dense = self.blueprint.dense
        sampling = [each for each in self._orbit_observers if each.samples_steps]
        others = [each for each in self._orbit_observers if not each.samples_steps]
        parts = self.blueprint.integrator.samples
        moments = dense.moments(end, parts) if dense and sampling and parts > 1 else [end]

        so_far: Updates = {}
        for moment in moments:
            so_far |= self._observed_at(moment, sampling, so_far)
        so_far |= self._observed_at(end, others, so_far)
        of_dense = dense.update(end) if dense else {}
        return of_dense | so_far | self.blueprint.logs.entered(self.log_entries)

    def _observed_at(self, moment: Moment, observers: list[Observer], before: Updates) -> Updates:
        """Their updates at one moment, where the registers stand as `before` has them."""
        for logger in loggers(observers):
            entry = logger.log_entry(moment)
            due, place, *values = substitute([entry.due, entry.place, *entry.values], before)
            self.log_entries[LogEntry(due, place, tuple(values))] = logger.log.key
        updates = merged(each.update(moment) for each in observers)
        return dict(zip(updates, substitute(list(updates.values()), before), strict=True))

    def float32_targets(self, routine: Routine) -> set[Node]:
        """The targets of one of its routines that need no more than float32, even in mixed precision."""
        watches_only_vectors = routine is self.stopped and not (
            self.blueprint.clocked or self.blueprint.events
        )
        if watches_only_vectors or routine.name in self._vector_only:
            return set(routine.targets)
        return {each for each in routine.targets if each in self._vector_only}

    def constants(self, values: Mapping[Node, Any]) -> Floats:
        """The array of constants, for these values of the run's symbols and of the fixed parameters."""
        with np.errstate(over="ignore"):
            return np.array(self.procedure.constants(values), float).astype(self.dtype)
