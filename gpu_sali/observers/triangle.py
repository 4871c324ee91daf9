"""The true deviation vectors, from the orthonormal ones that the kernel keeps.

Each step ends with V = Q R. The true vectors are Q T, where T is the product of all the R so far. Unlike the
difference of two unit vectors, T shows angles far below the machine's epsilon.

Where a map has a zero derivative, the vector that it took to zero is revived, and that step is left out of
the growth. If that goes on happening, the exponent is minus infinity.
"""

import math

from gpu_sali.codegen.routine import Updates, register
from gpu_sali.equations.moment import Moment
from gpu_sali.formulas.graph import NEVER, Level, Node, apply, below, choose, symbol, total
from gpu_sali.systems.model import Floats

#: A revived vector's length is under 8.5 times the root of `tiny` times that of its dimension, at most 1,024.
_REVIVED = 1e3


def entry(row: int, column: int) -> Node:
    """An entry of T, whose columns are kept at unit length."""
    return register(f"SHAPE_{row}_{column}")


def first_entry(row: int, column: int) -> Node:
    """The same entry at the start."""
    return symbol(f"triangle {row} {column}", Level.RUN)


def triangle_constants(vectors: Floats, triangle: Floats) -> dict[Node, float]:
    """The constants for unit vectors that start as Q `triangle`. The rows of `vectors` are Q's columns."""
    entries = {first_entry(i, j): triangle[i, j] for j in range(len(triangle)) for i in range(j + 1)}
    return entries | {
        first_vector(j, k): value for j, row in enumerate(vectors) for k, value in enumerate(row)
    }


def first_vector(index: int, variable: int) -> Node:
    """One component of an orthonormal vector at the start, in the user's units."""
    return symbol(f"first vector {index} {variable}", Level.RUN)


def begin_columns(count: int) -> Updates:
    """The first `count` columns at the start. The very first is always (1, 0, ...)."""
    return {entry(i, j): first_entry(i, j) for j in range(1, count) for i in range(j + 1)}


def update_columns(step: Moment, count: int) -> tuple[Updates, list[Node]]:
    """Those columns after a step, and by how much it stretched each."""
    tiny = step.equations.tiny
    updates = {}
    stretches = [step.r(0, 0)]
    for j in range(1, count):
        column = [total(step.r(i, m) * entry(m, j) for m in range(i, j + 1)) for i in range(j + 1)]
        square = total(each * each for each in column) + tiny
        stretches.append(square * square**-0.5)
        for i, unit in enumerate(each * square**-0.5 for each in column):
            updates[entry(i, j)] = choose(below(abs(unit), tiny), 0.0, unit)  # subnormal numbers are slow
    return updates, stretches


def collapsed(step: Moment, stretch: Node) -> Node:
    """Whether the step took a vector to zero."""
    equations = step.equations
    if not equations.may_collapse:
        return NEVER
    # A length is the root of a sum of squares, except on a line.
    shortest = equations.tiny if equations.model.dimension == 1 else math.sqrt(equations.tiny)
    return below(stretch, _REVIVED * shortest)


def logarithm(step: Moment, stretch: Node) -> Node:
    """What a stretch adds to the growth."""
    return choose(collapsed(step, stretch), 0, apply("log", stretch)) + step.shift * step.length


def collapsing(end: Moment, last: Node) -> Node:
    """Whether the `last` collapse was in the second half of the run."""
    return below(end.clock / 2, last) if end.equations.may_collapse else NEVER


def mean_rate(end: Moment, growth: Node, last: Node) -> Node:
    """A growth over the time that it took."""
    return choose(collapsing(end, last), -math.inf, growth / end.clock)
