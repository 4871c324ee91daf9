"""`Stepper`: the routines of one kind of step, and the constants that they read."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from gpu_sali.formulas.calculus import switches, tangent
from gpu_sali.formulas.graph import (
    INFINITY,
    NEVER,
    ONE,
    ZERO,
    Level,
    Node,
    Operand,
    any_of,
    apply,
    at_most,
    below,
    greatest,
    is_finite,
    least,
    raw,
    total,
)
from gpu_sali.formulas.traversal import depends, evaluate
from gpu_sali.steps import control, dynamics, features
from gpu_sali.steps.blueprint import Blueprint
from gpu_sali.steps.boundaries import HAS_CROSSED, Boundaries
from gpu_sali.steps.control import CLOCK, NEXT, ROOM, TAKEN
from gpu_sali.steps.dynamics import NOW
from gpu_sali.steps.indicators import COTANGENT, GROWTH, Indicators
from gpu_sali.steps.outcomes import CROSSED, ESCAPING, FAILING, Failure, Status, first_of
from gpu_sali.steps.records import Records
from gpu_sali.steps.regime import Verdict
from gpu_sali.steps.routine import ARRIVAL, RESULT, SPAN, STATUS, STEP, STEPS, WEIGHTS, Routine, register
from gpu_sali.steps.wrapping import wrap
from gpu_sali.systems.model import Floats

#: The energy that explicit time has added to H: in all, and in the step under way.
WORK, _STEP_WORK = register("WORK"), register("STEP_WORK")


def motion(blueprint: Blueprint) -> list[Routine]:
    """The routines that move an orbit and its vectors."""
    model = blueprint.model
    rates = [blueprint.direction * rate for rate in blueprint.at(model.rates, NOW)]
    frame = model.turning and model.turning._replace(
        rate=blueprint.at([blueprint.direction * model.turning.rate], NOW)[0]
    )
    if blueprint.sums_forces:
        return [dynamics.face(frame), dynamics.force_ahead(rates, frame), dynamics.land(rates, frame)]
    if not blueprint.scheme:
        return [dynamics.field(rates) if blueprint.adaptive else dynamics.iterate(rates)]
    span = SPAN * TAKEN if blueprint.free else SPAN
    if blueprint.scheme.turning and frame:
        return [dynamics.turning_drift(rates, span, frame), dynamics.kick(rates, span, [])]
    (power,) = tangent(blueprint.at(model.energy_and_scale[:1], NOW), {NOW: ONE})
    work = [(_STEP_WORK, _STEP_WORK + span * power)]
    return [dynamics.drift(rates, span, not model.autonomous), dynamics.kick(rates, span, work)]


class Stepper:
    """An orbit is `rows` numbers here: the state, each deviation vector, then `registers`.

    A step is `propose`, the moves and `judge` (for a fixed step, only the moves), renormalising, and
    `record`. If `stopped` then holds, `review` gives the status.
    """

    def __init__(self, blueprint: Blueprint, moves: list[Routine], vectors: int) -> None:
        self.blueprint, self.vectors, self.scheme = blueprint, vectors, blueprint.scheme
        self.dimension, self.dtype = blueprint.model.dimension, blueprint.dtype
        self.components = self.dimension * (1 + vectors)
        self._verdict, self._boundaries = Verdict(Indicators(blueprint)), Boundaries(blueprint)
        moves = moves if vectors else [each.without_vectors() for each in moves]
        routines = [*moves, *self._controls(), *self._endings()]
        self.routines = {routine.name: routine for routine in (*routines, self._record(routines))}
        self.registers = list(
            dict.fromkeys(node for each in self.routines.values() for node in each.registers())
        )
        self.rows = self.components + len(self.registers)
        self._lay_out_constants()

    @cached_property
    def _room(self) -> Node:
        """The longest step that skips nothing, in the model's terms."""
        blueprint, rates, rooms = self.blueprint, self.blueprint.model.rates, [self._boundaries.room()]
        if blueprint.adaptive:
            rooms += [
                features.pulse_room(blueprint, rates),
                features.switch_room(blueprint, switches(rates), 1e-3 * NEXT),
            ]
        if waves := blueprint.sharp.waves:
            rooms.append(features.pulse_room(blueprint, waves, every_wave=True) / 2)
        # No error control would notice a step past one of these switches, so it is approached with care.
        rooms.append(features.switch_room(blueprint, blueprint.sharp.switches, 1e-4 * NEXT, 0.7))
        return least(*rooms) if blueprint.free else INFINITY

    def _controls(self) -> list[Routine]:
        blueprint, limited = self.blueprint, self._room is not INFINITY
        if not blueprint.free:
            return []
        overshot, updates = NEVER, {ROOM: INFINITY} if limited else {}
        if blueprint.exits or blueprint.plane:
            overshot, updates = self._boundaries.overshoot()
        judge = control.judge(blueprint, self.vectors, limited, overshot, updates)
        return [control.propose(limited), *([control.measure(blueprint)] if blueprint.floors else []), judge]

    def _record(self, others: list[Routine]) -> Routine:
        blueprint, model = self.blueprint, self.blueprint.model
        step = TAKEN if blueprint.free else STEP if self.scheme else ONE
        clock = control.tick(step, blueprint.free)
        now = clock[CLOCK]
        # A formula that is not smooth, or a condition, may tell one end of a range from the other.
        state = wrap(
            blueprint, model.state, bool(blueprint.exits or blueprint.records) or not blueprint.traits.smooth
        )
        updates = state | Records(blueprint).update(step, now, state)
        if self.vectors:
            updates |= self._verdict.indicators.update(
                step, now if model.kind == "map" else now - step / 2, now
            )
            updates |= self._verdict.update(TAKEN if blueprint.free else ONE, now, updates.get(GROWTH, ZERO))
        if self._room is not INFINITY:
            (room,) = blueprint.at([self._room], now, state)
            updates[ROOM] = greatest(least(ROOM, room), control.shortest_step(blueprint))
        if self.scheme and not model.autonomous:
            done = _STEP_WORK * greatest(apply("sign", step), 0)  # a rejected step did none
            updates |= control.accumulate(WORK, done) | {_STEP_WORK: ZERO}
        updates |= self._boundaries.watch([state[each] for each in model.state])
        read = {node for each in others for node in each.registers()}
        changed = [value for target, value in updates.items() if target is not value]
        if not read.isdisjoint((CLOCK, NOW)) or depends(changed, [CLOCK]):
            updates |= clock
        purpose = "Wrap the state, move the clock on, and update the indicators."
        return Routine.of("record", purpose, "x r inverse s", updates.items())

    def _endings(self) -> list[Routine]:
        blueprint, state = self.blueprint, total(self.blueprint.model.state)
        due, broken, aligned = ~is_finite(state), ~is_finite(state), NEVER
        updates: dict[Node, Node] = {}
        if self.vectors:
            due = self._verdict.due(raw("mul", state, ZERO))
            watched = COTANGENT if self.vectors > 1 else GROWTH
            broken |= ~at_most(watched, watched)
            aligned, updates = self._verdict.review(CLOCK if blueprint.free else STEPS)
        exits = [(way, ESCAPING + index) for index, way in enumerate(blueprint.at(blueprint.exits, CLOCK))]
        rest: list[tuple[Node, Operand]] = []
        if blueprint.free:
            rest += [(control.arrived(), ARRIVAL), *control.stalls()]
        if blueprint.plane:
            rest.append((below(0, HAS_CROSSED), CROSSED))
        cases = [*exits, (broken, FAILING + Failure.NOT_FINITE), (aligned, Status.ALIGNED), *rest]
        stopped = any_of([due, *(condition for condition, _ in (*exits, *rest))])
        updates = updates | {STATUS: first_of(cases, Status.PENDING)}
        return [
            Routine.of("stopped", "Whether the orbit needs a review.", "x s", [(RESULT, stopped)]),
            Routine.of(
                "review", "The orbit's status; 0 while it goes on.", "x s steps status", updates.items()
            ),
        ]

    def _lay_out_constants(self) -> None:
        """Give each routine's constants their places: the shared ones, then a block for each move."""
        moves = {name: self.routines[name].constants() for name in ("drift", "kick") if self.scheme}
        rest = [routine for name, routine in self.routines.items() if name not in moves]
        self._shared = list(dict.fromkeys(node for routine in rest for node in routine.constants()))
        #: For each routine, its constants in the order of the array that it is handed.
        self.constants_of = dict.fromkeys(self.routines, self._shared) | moves
        self.moves_at = len(self._shared)
        self.move_width = max(map(len, moves.values()), default=0)
        self.constant_count = max(
            1, self.moves_at + self.move_width * len(self.scheme.half if self.scheme else ())
        )

    def constants(self, values: Mapping[Node, Any]) -> Floats:
        """The array of constants, for these values of the run's symbols and of the fixed parameters."""
        table = np.zeros(self.constant_count)
        table[: self.moves_at] = evaluate(self._shared, values)
        if self.scheme:
            spans = np.array(self.scheme.half) * (1 if self.blueprint.free else values[STEP])
            blocks = table[self.moves_at :][: len(spans) * self.move_width].reshape(len(spans), -1)
            for name, first in (
                ("drift", not self.scheme.starts_with_drift),
                ("kick", self.scheme.starts_with_drift),
            ):
                own = evaluate(self.constants_of[name], {**values, SPAN: spans[int(first) :: 2]})
                for index, value in enumerate(own):
                    blocks[int(first) :: 2, index] = value
        with np.errstate(over="ignore"):
            return table.astype(self.dtype)

    def moves(self) -> list[tuple[Routine, int]]:
        """The drifts and kicks of one step, each with the place of its constants."""
        assert self.scheme
        last = len(self.scheme.weights) - 1
        return [
            (
                self.routines["drift" if self.scheme.is_drift(move) else "kick"],
                self.moves_at + min(move, last - move) * self.move_width,
            )
            for move in range(last + 1)
        ]

    @property
    def waiting(self) -> int:
        """Of the instructions that evaluate the system, the percentage in roots, quotients and functions."""
        (own,) = (each for name, each in self.routines.items() if name in ("kick", "field", "iterate"))
        slow = sum(WEIGHTS.get(node.op, 0) for node in own.nodes if node.level >= Level.ORBIT)
        return 100 * slow // max(own.cost(self.vectors), 1)

    @cached_property
    def cost(self) -> int:
        """Roughly, the instructions in one step."""
        costs = {
            name: routine.cost(self.vectors) for name, routine in self.routines.items() if name != "review"
        }
        moving = sum(costs[routine.name] for routine, _ in self.moves()) if self.scheme else 0
        if self.blueprint.adaptive:
            tableau, summed = self.blueprint.tableau, self.components // (1 + self.blueprint.sums_forces)
            moving += (len(tableau.weights) - 1) * (
                costs["field"] + costs.get("face", 0)
            ) + tableau.terms * summed
        return moving + sum(costs.values()) + self.dimension * self.vectors * (self.vectors + 1)
