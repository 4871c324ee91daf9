"""`Program`: all the routines of one kind of step, and the layout of an orbit in memory."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpu_sali.errors import SaliError
from gpu_sali.formulas.graph import ONE, Node, Operand, apply, depends, evaluate, substitute, total
from gpu_sali.steps import control, dynamics, wrapping
from gpu_sali.steps.indicators import COTANGENT, Indicators
from gpu_sali.steps.outcomes import CROSSED, Status, deciding
from gpu_sali.steps.routine import COTANGENT_LIMIT, SPAN, STEP, Routine, place, register
from gpu_sali.steps.schemes import SCHEMES
from gpu_sali.steps.tableau import DOP853
from gpu_sali.systems.model import TIME, Floats, Model

ITERATION, ADAPTIVE = "iteration", "dop853"
#: The state and its deviation vectors live on a thread's stack, fourteen times over in a Runge-Kutta step.
MAX_COMPONENTS = 64 * 65
#: A number far below any that matters, whose products with ordinary numbers are still normal.
_TINY = {"float64": 1e-290, "float32": 1e-32}


class Program:
    """The generated step. It holds no value of a parameter, step or time, so it compiles once for all.

    An orbit is a column of `rows` numbers: the state, each deviation vector, then the registers.
    """

    def __init__(
        self,
        model: Model,
        method: str,
        indicators: tuple[str, ...],
        precision: str,
        swept: tuple[str, ...] = (),
        plane: wrapping.Plane | None = None,
    ) -> None:
        self.model, self.method, self.plane = model, method, plane
        self.scheme = SCHEMES.get(method)
        self.adaptive = method == ADAPTIVE
        self.dtype, self.tiny = np.dtype(precision), _TINY[precision]
        self.tableau = DOP853.in_float32() if self.adaptive and precision == "float32" else DOP853
        self.indicators = Indicators(indicators, model.dimension)
        self.dimension, self.vectors = model.dimension, self.indicators.vectors
        self.components = self.dimension * (1 + self.vectors)
        if self.components > MAX_COMPONENTS:
            raise SaliError(
                f"{self.vectors} deviation vectors of dimension {self.dimension} are more than an orbit can "
                f"hold ({MAX_COMPONENTS:,} numbers with the state). Ask for 'lyapunov' or a lower GALI."
            )
        self.swept = {name: register(f"PARAMETER_{index}") for index, name in enumerate(swept)}
        self._roles = {model.parameters[name]: node for name, node in self.swept.items()}
        routines = [*self._moving(), self._record(), *deciding(self._endings())]
        self.routines = {routine.name: routine for routine in routines}
        mentioned = [node for each in routines for node in (*each.targets, *each.nodes())]
        named = [node for node in [*self.swept.values(), *mentioned] if place(node)[0] == "s"]
        #: The row of each register.
        self.registers = {node: self.components + index for index, node in enumerate(dict.fromkeys(named))}
        self.rows = self.components + len(self.registers)
        self._lay_out_constants()

    def _moving(self) -> list[Routine]:
        rates = substitute(self.model.rates, self._roles | {TIME: dynamics.NOW})
        if self.scheme:
            timed = not self.model.autonomous
            return [dynamics.drift(rates, self.vectors, timed), dynamics.kick(rates, self.vectors)]
        if self.adaptive:
            return [dynamics.field(rates, self.vectors), control.propose(), control.judge(self.tiny)]
        return [dynamics.iterate(rates, self.vectors)]

    def wrapped_state(self) -> list[Node]:
        """The state with its periodic variables in their ranges."""
        epsilon, periodic = float(np.finfo(self.dtype).eps), self.model.periodic
        return [
            wrapping.wrapped(value, periodic[index], epsilon) if index in periodic else value
            for index, value in enumerate(self.model.state)
        ]

    def _record(self) -> Routine:
        model, state = self.model, self.wrapped_state()
        step = control.TAKEN if self.adaptive else STEP if self.scheme else ONE
        clock = control.tick(step, self.adaptive)
        now = clock[control.CLOCK]
        moment = now if self.method == ITERATION else now - step / 2
        updates = dict(zip(model.state, state, strict=True)) | self.indicators.update(
            step, moment, now, self.tiny
        )
        timed = not model.autonomous or (model.escape is not None and depends([model.escape], [TIME]))
        if self.adaptive or timed or depends(updates.values(), [control.CLOCK]):
            updates |= clock
        if self.plane:
            index, direction = self.plane
            updates |= wrapping.watch(state[index], model.periodic.get(index), direction)
        purpose = "Wrap the state, move the clock on, and update the indicators."
        return Routine.of("record", purpose, "x r inverse s", updates.items())

    def _endings(self) -> list[tuple[Operand, Node]]:
        model = self.model
        # Every comparison with NaN is false, so "not within" also catches what is no number.
        finite = apply("le", apply("abs", total(model.state)), float(np.finfo(self.dtype).max))
        endings: list[tuple[Operand, Node]] = [(Status.FAILED, apply("not", finite))]
        if model.escape is not None:
            (escaped,) = substitute([model.escape], self._roles | {TIME: control.CLOCK})
            endings.append((Status.ESCAPED, escaped))
        if self.vectors:
            size = apply("abs", COTANGENT)
            status = apply("select", apply("le", size, size), Status.ALIGNED, Status.FAILED)
            endings.append((status, apply("not", apply("le", size, COTANGENT_LIMIT))))
        if self.adaptive:
            endings += [(Status.FINISHED, control.arrived()), (Status.FAILED, control.stalled())]
        if self.plane:
            endings.append((CROSSED, apply("lt", 0.0, wrapping.HAS_CROSSED)))
        return endings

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
            for move, weight in enumerate(self.scheme.half):
                nodes = self.constants_of["drift" if self.scheme.is_drift(move) else "kick"]
                start = self.moves_at + move * self.move_width
                table[start : start + len(nodes)] = evaluate(nodes, {**values, SPAN: weight * values[STEP]})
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
    def cost(self) -> int:
        """Roughly, the instructions in one step."""
        moving = [routine for routine, _ in self.moves()] if self.scheme else []
        moving += [self.routines["field"]] * 12 if self.adaptive else []
        own = sum(routine.cost(self.vectors) for routine in (*moving, *self.routines.values()))
        return own + self.dimension * self.vectors * (self.vectors + 1) + 80 * self.components * self.adaptive
