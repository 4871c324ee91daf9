"""The chaos indicators: what each keeps in an orbit's registers, and how it is read from them.

After every step the deviation vectors are orthonormalised: V = Q R. The kernel keeps Q. The true
vectors are Q T, where T is the product of all the R so far, so every indicator follows from R. Unlike
the difference of two unit vectors, T shows angles far below the machine's epsilon.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_sali.errors import SaliError, shown, suggestion
from gpu_sali.formulas.graph import Node, apply, total
from gpu_sali.steps.control import accumulate
from gpu_sali.steps.routine import register, slot
from gpu_sali.systems.model import Floats

#: The cotangent of the angle between the first two vectors.
COTANGENT = register("COTANGENT")
#: ln of the growth of whichever of the first two has grown more, and the second's lead over the first.
_GROWTH, _LEAD = register("GROWTH"), register("LEAD")
_PEAK, _MOMENT, _AREA = register("PEAK"), register("MOMENT"), register("AREA")

LABELS = {
    "sali": "SALI",
    "lyapunov": "finite-time Lyapunov number",
    "spectrum": "finite-time Lyapunov exponents",
    "fli": "FLI",
    "megno": "mean MEGNO",
}
#: The indicators that measure a growth rate, and so need the whole run.
RATES = frozenset(LABELS) - {"sali"}


def gali_order(name: str) -> int:
    """The k of `galiK`, or 0 for another name."""
    match = re.fullmatch(r"gali([1-9][0-9]{0,3})", name)
    return int(match[1]) if match else 0


def label(name: str) -> str:
    """An indicator's name in words."""
    return f"GALI {gali_order(name)}" if gali_order(name) else LABELS.get(name, name)


def check_indicators(names: object, dimension: int) -> tuple[str, ...]:
    """The indicators asked for, with `sali` first."""
    listed = [names] if isinstance(names, str) else names
    if not isinstance(listed, list | tuple):
        raise SaliError(f'indicators is {shown(names)}. Give a list, such as ["sali", "lyapunov"].')
    wanted = tuple(dict.fromkeys(["sali", *(str(name).lower() for name in listed)]))
    for name in wanted:
        order = gali_order(name)
        if order and not 2 <= order <= dimension:
            raise SaliError(
                f"{name} needs {order} independent deviation vectors, and the system has dimension "
                f"{dimension}. Use galiK with K from 2 to {dimension}."
            )
        if not order and name not in LABELS:
            raise SaliError(
                f"Unknown indicator {shown(name)}. {suggestion(name, [*LABELS, 'gali3', 'gali4'])}"
            )
    return wanted


def cotangent_at(sali: float) -> float:
    """The cotangent past which SALI is below `sali`."""
    return float(1 / np.tan(2 * np.arcsin(sali / 2))) if sali else np.inf


def _shape(row: int, column: int) -> Node:
    """An entry of T, whose columns are kept at unit length."""
    return register(f"SHAPE_{row}_{column}")


@dataclass(frozen=True)
class Indicators:
    """A set of indicators for a system of some dimension. Those not named cost nothing."""

    names: tuple[str, ...]
    dimension: int

    @cached_property
    def _grows(self) -> bool:
        return not {"lyapunov", "fli", "megno"}.isdisjoint(self.names)

    @cached_property
    def _columns(self) -> int:
        return max([2 * self._grows, *map(gali_order, self.names)])

    @property
    def vectors(self) -> int:
        """How many deviation vectors they need."""
        return self.dimension if "spectrum" in self.names else max(self._columns, 2 if self.names else 0)

    def begin(self, triangle: Floats) -> dict[Node, float]:
        """The registers that do not start at zero, for unit vectors Q `triangle`."""
        shapes = {_shape(i, j): triangle[i, j] for j in range(1, self._columns) for i in range(j + 1)}
        return shapes | {COTANGENT: triangle[0, 1] / triangle[1, 1]}

    def update(self, step: Node, moment: Node, now: Node, tiny: float) -> dict[Node, Node]:
        """The registers after a step of length `step` that ends at `now`. MEGNO weights it by `moment`."""
        if not self.names:
            return {}

        def r(row: int, column: int) -> Node:
            return slot("r", row * self.vectors + column)

        updates = {COTANGENT: (COTANGENT * r(0, 0) + r(0, 1)) * slot("inverse", 1)}
        squares = {}
        for j in range(1, self._columns):
            column = [total(r(i, m) * _shape(m, j) for m in range(i, j + 1)) for i in range(j + 1)]
            squares[j] = total(entry * entry for entry in column)
            for i, entry in enumerate(column):
                unit = entry * squares[j] ** -0.5
                # Subnormal numbers are a hundred times slower, and mean the same as zero here.
                updates[_shape(i, j)] = apply("select", apply("lt", apply("abs", unit), tiny), 0.0, unit)
        if self._grows:
            first = apply("log", r(0, 0))
            updates[_LEAD] = _LEAD + (apply("log", squares[1]) / 2 - first)
            gain = first + (apply("max", updates[_LEAD], 0.0) - apply("max", _LEAD, 0.0))
            updates |= accumulate(_GROWTH, gain)
        if "fli" in self.names:
            updates[_PEAK] = apply("max", updates[_GROWTH], _PEAK)
        if "megno" in self.names:
            updates |= accumulate(_MOMENT, gain * moment)
            updates |= accumulate(_AREA, 2 * step * updates[_MOMENT] / (now + tiny))
        if "spectrum" in self.names:
            for j in range(self.vectors):
                # In a plane the kernel's last diagonal entry has a sign.
                updates |= accumulate(register(f"VOLUME_{j}"), apply("log", apply("abs", r(j, j))))
        return updates

    def read(self, registers: Mapping[Node, Floats], time: Floats) -> dict[str, Floats]:
        """Each indicator's value for each orbit. The spectrum has a last axis, largest exponent first."""
        volumes = [register(f"VOLUME_{j}") for j in range(self.vectors)]

        def rates(names: Sequence[Node]) -> Floats:
            return -np.sort([-registers[name] / time for name in names], axis=0).T

        readers: dict[str, Callable[[], Floats]] = {
            "sali": lambda: _sali(np.abs(registers[COTANGENT])),
            "lyapunov": lambda: registers[_GROWTH] / time,
            "spectrum": lambda: rates(volumes),
            "fli": lambda: registers[_PEAK],
            "megno": lambda: registers[_AREA] / time,
        }
        with np.errstate(all="ignore"):
            return {
                name: readers[name]()
                if name in readers
                else np.abs(np.prod([registers[_shape(j, j)] for j in range(1, gali_order(name))], axis=0))
                for name in self.names
            }


def _sali(cotangent: Floats) -> Floats:
    """min(d-, d+) of two unit vectors: the chord of the acute angle between their lines."""
    return 2 * np.sin(np.arctan2(1, cotangent) / 2)
