"""A step on NumPy arrays: the generated routines, in the loops that `kernels/` has around them."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpu_sali.backends.numpy.tape import Call, copy, record_tape, select
from gpu_sali.steps.control import CLOCK, SUMS, TAKEN
from gpu_sali.steps.dynamics import AHEAD, NOW
from gpu_sali.steps.routine import Routine
from gpu_sali.steps.stepper import Stepper
from gpu_sali.steps.tableau import Row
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

    def __init__(self, stepper: Stepper, width: int) -> None:
        self.stepper, self.width = stepper, -(-max(width, 1) // _PADDING) * _PADDING
        self.state = self._rows(stepper.rows)
        self.constants = np.zeros(stepper.constant_count, stepper.dtype)
        self.stopped, (self.steps, self.status) = np.zeros(self.width, bool), self._rows(2)
        self.registers = dict(zip(stepper.registers, self.state[stepper.components :], strict=True))
        self._scratch: dict[str, Any] = {
            "buffer": defaultdict(lambda: self._rows(1)[0]),
            "flag": defaultdict(lambda: np.zeros(self.width, bool)),
        }
        r, inverse = self._rows(stepper.vectors**2), self._rows(stepper.vectors)
        #: One step, after which `stopped` is up to date.
        self.step = [
            *(self._trial() if stepper.blueprint.free else self.move(self.state)),
            *self._renormalise(r, inverse),
            *self._bind("record", r=r, inverse=inverse),
            *self._bind("stopped", result=[self.stopped]),
        ]
        #: Brings `status` up to date, for the counts in `steps`.
        self.review = list(self._bind("review", steps=[self.steps], status=[self.status]))

    def fill(self, state: Floats, constants: Floats) -> None:
        """Take a copy of the orbits in `state`. Spare columns shadow the first."""
        self.state[:, : state.shape[1]] = state
        self.state[:, state.shape[1] :] = state[:, :1]
        self.constants[:] = constants

    def _rows(self, count: int) -> Floats:
        kind = self.stepper.dtype
        memory = np.zeros(count * self.width + _PADDING, kind)
        start = -memory.ctypes.data % 64 // kind.itemsize
        return memory[start : start + count * self.width].reshape(count, self.width)

    def _number(self, value: float) -> Floats:
        return np.array(value, self.stepper.dtype)

    def _bind(self, routine: Routine | str, offset: int = 0, **arrays: Any) -> Iterator[Call]:
        stepper = self.stepper
        routine = stepper.routines[routine] if isinstance(routine, str) else routine
        table = {
            node: self.constants[offset + i, ...] for i, node in enumerate(stepper.constants_of[routine.name])
        }
        own = {"x": self.state, "v": self.state[stepper.dimension :], "s": self.registers, "c": table}
        known: dict[str, Any] = self._scratch | own | arrays
        for function, args in record_tape(routine, stepper.dimension, stepper.vectors):
            yield (
                function,
                tuple(self._number(key) if name == "number" else known[name][key] for name, key in args),
            )

    def move(self, orbit: Floats) -> Iterator[Call]:
        """An iteration, or the drifts and kicks of one step, on the state and the vectors in `orbit`."""
        for routine, offset in self.stepper.moves() if self.stepper.scheme else [("iterate", 0)]:
            yield from self._bind(routine, offset, x=orbit, v=orbit[self.stepper.dimension :])

    def _trial(self) -> Iterator[Call]:
        orbit = self.state[: self.stepper.components]
        trial, errors = self._rows(len(orbit)), self._rows(SUMS + len(self.stepper.blueprint.floors))
        yield from self._bind("propose")
        if self.stepper.scheme:
            yield copy, (orbit, trial)
        yield from self.move(trial) if self.stepper.scheme else self._runge_kutta(trial, errors)
        yield from self._bind("judge", y=trial, e=errors)
        yield select, (self.registers[TAKEN], trial, orbit, orbit)

    def _renormalise(self, r: Floats, inverse: Floats) -> Iterator[Call]:
        stepper = self.stepper
        v = self.state[stepper.dimension : stepper.components].reshape(-1, stepper.dimension, self.width)
        products = self._rows(stepper.dimension)
        for j, vector in enumerate(v):
            if stepper.blueprint.may_collapse:
                i = np.arange(stepper.dimension)[:, None]
                revival = ((7 * i + 13 * j + 5 * i * j) % 17 - 8.5) * stepper.blueprint.tiny**0.5
                yield np.add, (vector, revival.astype(stepper.dtype), vector)
            for k, unit in enumerate(v[: j + 1]):
                entry = r[k * stepper.vectors + j]
                yield np.multiply, (unit, vector, products)
                yield np.add.reduce, (products, 0, None, entry)
                if k < j:
                    yield np.multiply, (unit, entry, products)
                    yield np.subtract, (vector, products, vector)
            yield np.add, (entry, self._number(stepper.blueprint.tiny), entry)
            yield np.sqrt, (entry, entry)
            yield np.reciprocal, (entry, inverse[j])
            yield np.multiply, (vector, inverse[j], vector)

    def _runge_kutta(self, trial: Floats, squares: Floats) -> Iterator[Call]:
        stepper, tableau, forces = (
            self.stepper,
            self.stepper.blueprint.tableau,
            self.stepper.blueprint.sums_forces,
        )
        size, orbit = stepper.dimension, self.state[: stepper.components]
        length, ahead = self.registers[TAKEN], self.registers[AHEAD if forces else NOW]
        slopes = [self._rows(len(orbit)) for _ in range(max(tableau.slots) + 1)]
        term, ends, errors = (self._rows(len(orbit)) for _ in range(3))

        def half(rows: Floats, which: int) -> Floats:
            """For a Nyström method the coordinates or the momenta of each vector; for others, all."""
            return rows.reshape(-1, 2, size // 2, self.width)[:, which] if forces else rows

        def combine(weights: Row, out: Floats) -> Iterator[Call]:
            yield np.multiply, (half(slopes[0], 0), self._number(weights[0]), out)
            for weight, slot in zip(weights[1:], tableau.slots[1:], strict=False):
                if weight:
                    yield np.multiply, (half(slopes[slot], 0), self._number(weight), half(term, 0))
                    yield np.add, (out, half(term, 0), out)

        def reach(weights: Row, out: Floats) -> Iterator[Call]:
            yield from combine(weights, out)
            yield np.multiply, (out, length, out)
            yield np.add, (out, half(orbit, 1), out)

        def sum_squares(index: int) -> Iterator[Call]:
            if stepper.blueprint.floors:
                yield np.abs, (trial, term)
                yield np.add, (term[:size], squares[SUMS:], term[:size])
                yield np.add, (term[size:], self._number(1), term[size:])
                yield np.divide, (errors, term, errors)
            yield np.square, (errors, errors)
            yield np.add.reduce, (errors[:size], 0, None, squares[index])
            yield np.add.reduce, (errors[size:], 0, None, squares[2 + index])

        yield from self._bind("measure", e=squares) if stepper.blueprint.floors else ()
        for weights, moment, slot in zip(tableau.coupling, tableau.times, tableau.slots, strict=True):
            yield from reach(weights, half(trial, 1)) if weights else [(copy, (orbit, trial))]
            yield np.multiply, (length, self._number(moment), ahead)
            yield np.add, (ahead, self.registers[CLOCK], self.registers[NOW])
            yield from self._bind("face") if forces else ()
            yield from self._bind("field", x=trial, v=trial[size:], fx=slopes[slot], fv=slopes[slot][size:])
        yield from reach(tableau.weights, half(trial, 1))
        yield from combine(tableau.fine_error, half(errors, 1))
        if forces:
            yield from [(copy, (length, ahead)), *self._bind("face")]
            yield from reach(tableau.mean, half(ends, 0))
            yield from combine(tableau.mean_error, half(ends, 1))
            yield from self._bind("land", x=trial, v=trial[size:], fx=ends, fv=ends[size:])
            yield copy, (half(ends, 1), half(errors, 0))
        yield from sum_squares(0)
        if tableau.coarse_error:
            yield from combine(tableau.coarse_error, errors)
            yield from sum_squares(1)
        yield np.square, (trial[:size], errors[:size])
        yield np.add.reduce, (errors[:size], 0, None, squares[4])
