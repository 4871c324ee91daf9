"""A step on NumPy arrays: the generated routines, in the loops that `kernels/` has around them."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpu_sali.backends.tape import Call, copy, record_tape, select
from gpu_sali.steps.control import CLOCK, TAKEN
from gpu_sali.steps.dynamics import NOW
from gpu_sali.steps.program import Program
from gpu_sali.steps.routine import Routine
from gpu_sali.systems.model import Floats

#: Rows are padded to whole cache lines. It also keeps NumPy's sums in one order for every width.
_PADDING = 16


def play(tape: list[Call]) -> None:
    """Make the calls."""
    with np.errstate(all="ignore"):  # an orbit that overflows is stopped by its own verdict
        for function, args in tape:
            function(*args)


class Workspace:
    """Room for `width` orbits, and the tapes that advance them in place."""

    def __init__(self, program: Program, width: int) -> None:
        self.program, self.width = program, -(-width // _PADDING) * _PADDING
        self.state = self._rows(program.rows)
        self.constants = np.zeros(program.constant_count, program.dtype)
        self.stopped, self.verdict = np.zeros(self.width, bool), self._rows(1)[0]
        self.registers = {node: self.state[row] for node, row in program.registers.items()}
        self._scratch: dict[str, Any] = {
            "buffer": defaultdict(lambda: self._rows(1)[0]),
            "flag": defaultdict(lambda: np.zeros(self.width, bool)),
        }
        r, inverse = self._rows(program.vectors**2), self._rows(program.vectors)
        #: One step, after which `stopped` is up to date.
        self.step = [
            *(self._runge_kutta() if program.adaptive else self._fixed()),
            *self._renormalise(r, inverse),
            *self._bind("record", r=r, inverse=inverse),
            *self._bind("stopped", out=[self.stopped]),
        ]
        #: Brings `verdict` up to date.
        self.decide = list(self._bind("verdict", out=[self.verdict]))

    def fill(self, state: Floats, constants: Floats) -> None:
        """Take a copy of the orbits in `state`. Spare columns shadow the first."""
        self.state[:, : state.shape[1]] = state
        self.state[:, state.shape[1] :] = state[:, :1]
        self.constants[:] = constants

    def _rows(self, count: int) -> Floats:
        kind = self.program.dtype
        memory = np.zeros(count * self.width + _PADDING, kind)
        start = -memory.ctypes.data % 64 // kind.itemsize
        return memory[start : start + count * self.width].reshape(count, self.width)

    def _number(self, value: float) -> Floats:
        return np.array(value, self.program.dtype)

    def _bind(self, routine: Routine | str, offset: int = 0, **arrays: Any) -> Iterator[Call]:
        program = self.program
        routine = program.routines[routine] if isinstance(routine, str) else routine
        table = {
            node: self.constants[offset + i, ...] for i, node in enumerate(program.constants_of[routine.name])
        }
        own = {"x": self.state, "v": self.state[program.dimension :], "s": self.registers, "c": table}
        known: dict[str, Any] = self._scratch | own | arrays
        for function, args in record_tape(routine, program.dimension, program.vectors):
            yield (
                function,
                tuple(self._number(key) if name == "number" else known[name][key] for name, key in args),
            )

    def _fixed(self) -> Iterator[Call]:
        for routine, offset in self.program.moves() if self.program.scheme else [("iterate", 0)]:
            yield from self._bind(routine, offset)

    def _renormalise(self, r: Floats, inverse: Floats) -> Iterator[Call]:
        program = self.program
        v = self.state[program.dimension : program.components].reshape(-1, program.dimension, self.width)
        products = self._rows(program.dimension)
        for j, vector in enumerate(v):
            for k, unit in enumerate(v[: j + 1]):
                entry = r[k * program.vectors + j]
                yield np.multiply, (unit, vector, products)
                yield np.add.reduce, (products, 0, None, entry)
                if k < j:
                    yield np.multiply, (unit, entry, products)
                    yield np.subtract, (vector, products, vector)
            yield np.add, (entry, self._number(program.tiny), entry)
            yield np.sqrt, (entry, entry)
            yield np.reciprocal, (entry, inverse[j])
            yield np.multiply, (vector, inverse[j], vector)

    def _runge_kutta(self) -> Iterator[Call]:
        size, components, tableau = self.program.dimension, self.program.components, self.program.tableau
        orbit, length, now = self.state[:components], self.registers[TAKEN], self.registers[NOW]
        slopes = [self._rows(components) for _ in tableau.weights]
        term, error, squares = self._rows(components), self._rows(components), self._rows(5)
        #: Where `attempt` leaves the orbits.
        self.trial = trial = self._rows(components)

        def combine(weights: tuple[float, ...], out: Floats) -> Iterator[Call]:
            yield np.multiply, (slopes[0], self._number(weights[0]), out)
            for weight, slope in zip(weights[1:], slopes[1:], strict=False):
                if weight:
                    yield np.multiply, (slope, self._number(weight), term)
                    yield np.add, (out, term, out)

        def reach(weights: tuple[float, ...]) -> list[Call]:
            if not weights:
                return [(copy, (orbit, trial))]
            return [
                *combine(weights, trial),
                (np.multiply, (trial, length, trial)),
                (np.add, (trial, orbit, trial)),
            ]

        #: A step of length TAKEN with no control of its error.
        self.attempt: list[Call] = []
        for weights, moment, slope in zip(tableau.coupling, tableau.times, slopes, strict=True):
            self.attempt += reach(weights)
            self.attempt += [(np.multiply, (length, self._number(moment), now))]
            self.attempt += [(np.add, (now, self.registers[CLOCK], now))]
            self.attempt += self._bind("field", x=trial, v=trial[size:], fx=slope, fv=slope[size:])
        self.attempt += reach(tableau.weights)

        yield from self._bind("propose")
        yield from self.attempt
        for index, weights in enumerate((tableau.fine_error, tableau.coarse_error)):
            yield from combine(weights, error)
            yield np.square, (error, error)
            yield np.add.reduce, (error[:size], 0, None, squares[index])
            yield np.add.reduce, (error[size:], 0, None, squares[2 + index])
        yield np.square, (trial[:size], error[:size])
        yield np.add.reduce, (error[:size], 0, None, squares[4])
        yield from self._bind("judge", e=squares)
        yield select, (length, trial, orbit, orbit)
