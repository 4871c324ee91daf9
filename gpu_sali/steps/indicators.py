"""The chaos indicators: what each keeps in an orbit's registers, and how it is read from them.

After every step the deviation vectors are orthonormalised: V = Q R. The kernel keeps Q. The true
vectors are Q T, where T is the product of all the R so far, so every indicator follows from R. Unlike
the difference of two unit vectors, T shows angles far below the machine's epsilon.
"""

import math
from collections.abc import Iterator

import numpy as np

from gpu_sali.formulas.graph import (
    INFINITY,
    NAN,
    NEVER,
    Level,
    Node,
    apply,
    below,
    choose,
    greatest,
    least,
    symbol,
    total,
)
from gpu_sali.plans.indicators import gali_order, highest_gali
from gpu_sali.steps.blueprint import Blueprint
from gpu_sali.steps.control import accumulate
from gpu_sali.steps.routine import register, slot
from gpu_sali.systems.model import Floats

#: The cotangent of the angle between the first two vectors.
COTANGENT = register("COTANGENT")
#: ln of the growth of whichever of the first two has grown more, and the second's lead over the first.
GROWTH, _LEAD = register("GROWTH"), register("LEAD")
_PEAK, _MOMENT, _AREA = register("PEAK"), register("MOMENT"), register("AREA")
#: When a map last took both of the first two vectors to zero.
_COLLAPSED = register("COLLAPSED")


def cotangent_at(sali: float) -> float:
    """The cotangent past which SALI is below `sali`."""
    return float(1 / np.tan(2 * np.arcsin(sali / 2))) if sali else np.inf


def _shape(row: int, column: int) -> Node:
    """An entry of T, whose columns are kept at unit length."""
    return register(f"SHAPE_{row}_{column}")


def _first(row: int, column: int) -> Node:
    """The same entry at the start."""
    return symbol(f"triangle {row} {column}", Level.RUN)


def triangle_constants(triangle: Floats) -> dict[Node, float]:
    """The constants for unit vectors that start as Q `triangle`."""
    return {_first(i, j): triangle[i, j] for j in range(len(triangle)) for i in range(j + 1)}


class Indicators:
    """Those not named cost nothing.

    Where a map has a zero derivative, the kernel revives the vector that it took to zero, and that step is
    left out of the growth. If that goes on happening, the exponent is minus infinity.
    """

    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint, self.names, self.vectors = blueprint, blueprint.indicators, blueprint.vectors
        self._grows = not {"lyapunov", "fli", "megno"}.isdisjoint(self.names)
        self._columns = min(max(2 * self._grows, highest_gali(self.names)), self.vectors)

    def r(self, row: int, column: int) -> Node:
        """An entry of the last step's R."""
        return slot("r", row * self.vectors + column)

    def _collapsed(self, length: Node) -> Node:
        return below(length, 1e3 * math.sqrt(self.blueprint.tiny)) if self.blueprint.may_collapse else NEVER

    def _log(self, length: Node) -> Node:
        return choose(self._collapsed(length), 0, apply("log", length))

    def _add(self, register: Node, term: Node) -> dict[Node, Node]:
        return accumulate(register, term, self.blueprint.precision == "float32")

    def begin(self) -> dict[Node, Node]:
        """The registers that do not start at zero."""
        shapes = {_shape(i, j): _first(i, j) for j in range(1, self._columns) for i in range(j + 1)}
        return shapes | ({COTANGENT: _first(0, 1) / _first(1, 1)} if self.vectors > 1 else {})

    def update(self, step: Node, moment: Node, now: Node) -> dict[Node, Node]:
        """The registers after a step of length `step` that ends at `now`. MEGNO weights it by `moment`."""
        r, tiny, updates = self.r, self.blueprint.tiny, {}
        if self.vectors > 1:
            parallel = self._collapsed(abs(r(1, 1)))
            updates[COTANGENT] = choose(
                parallel, INFINITY, (COTANGENT * r(0, 0) + r(0, 1)) * slot("inverse", 1)
            )
        lengths = [r(0, 0)]
        for j in range(1, self._columns):
            column = [total(r(i, m) * _shape(m, j) for m in range(i, j + 1)) for i in range(j + 1)]
            square = total(entry * entry for entry in column) + tiny
            lengths.append(square * square**-0.5)
            for i, entry in enumerate(column):
                unit = entry * square**-0.5
                # Subnormal numbers are a hundred times slower, and mean the same as zero here.
                updates[_shape(i, j)] = choose(below(abs(unit), tiny), 0.0, unit)
        if self._grows:
            gain = self._log(lengths[0])
            if self.vectors > 1:
                updates[_LEAD] = _LEAD + (self._log(lengths[1]) - gain)
                gain += greatest(updates[_LEAD], 0) - greatest(_LEAD, 0)
            updates |= self._add(GROWTH, gain)
            updates[_COLLAPSED] = choose(self._collapsed(greatest(*lengths[:2])), now, _COLLAPSED)
        if "fli" in self.names:
            updates[_PEAK] = greatest(updates[GROWTH], _PEAK)
        if "megno" in self.names:
            updates |= self._add(_MOMENT, gain * moment)
            updates |= self._add(_AREA, 2 * step * updates[_MOMENT] / (now + tiny))
        for j in range(self.vectors if "spectrum" in self.names else 0):
            length, last = abs(r(j, j)), register(f"COLLAPSED_{j}")  # in a plane the last entry has a sign
            updates |= self._add(register(f"VOLUME_{j}"), self._log(length))
            updates[last] = choose(self._collapsed(length), now, last)
        return updates

    def collapsing(self, time: Node, last: Node = _COLLAPSED) -> Node:
        """Whether vectors were still being taken to zero in the second half of the run."""
        return below(time / 2, last) if self.blueprint.may_collapse else NEVER

    def read(self, time: Node) -> dict[str, list[Node]]:
        """Each indicator's value; of the spectrum, every exponent, largest first."""

        def rate(growth: Node, last: Node) -> Node:
            return choose(self.collapsing(time, last), -math.inf, growth / time)

        found = {
            "sali": [_sali(abs(COTANGENT)) if self.vectors > 1 else NAN],
            "lyapunov": [rate(GROWTH, _COLLAPSED)],
            "fli": [_PEAK],
            "megno": [rate(_AREA, _COLLAPSED)],
        }
        if "spectrum" in self.names:
            rates = [rate(register(f"VOLUME_{j}"), register(f"COLLAPSED_{j}")) for j in range(self.vectors)]
            for i, j in _sorting_network(len(rates)):
                rates[i], rates[j] = greatest(rates[i], rates[j]), least(rates[i], rates[j])
            found["spectrum"] = rates
        for name in filter(gali_order, self.names):
            found[name] = [
                abs(math.prod((_shape(j, j) for j in range(2, gali_order(name))), start=_shape(1, 1)))
            ]
        return {name: found[name] for name in self.names}


def _sali(cotangent: Node) -> Node:
    """min(d-, d+) of two unit vectors: the chord of the acute angle between their lines."""
    square = 1 + cotangent * cotangent
    chord = math.sqrt(2) * (square + cotangent * (square * square**-0.5)) ** -0.5
    return choose(below(cotangent, 1e9), chord, cotangent**-1)


def _sorting_network(count: int) -> Iterator[tuple[int, int]]:
    """The pairs of Batcher's odd-even merge sort."""
    for size in (2**power for power in range(max(count - 1, 0).bit_length())):
        for gap in (size >> power for power in range(size.bit_length())):
            for first in range(gap % size, count - gap, 2 * gap):
                for i in range(first, min(first + gap, count - gap)):
                    if i // (2 * size) == (i + gap) // (2 * size):
                        yield i, i + gap
