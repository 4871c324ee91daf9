"""The finite-time Lyapunov exponent: ln of the flow map's greatest singular value, over the time.

The vectors start orthonormal, so that is the greatest singular value of the product T of the steps'
QR factors R (see `triangle.py`). It comes from squaring TᵀT again and again.

Where the vectors are measured in balanced units D, they are orthonormal only in those. The flow map in the
user's units is then V T U⁻¹, where the columns of U and V are the vectors at the start and at the end, and
U⁻¹ = Uᵀ D⁻². That matrix takes the place of T.
"""

from gpu_sali.codegen.routine import Updates, register
from gpu_sali.equations.moment import Moment
from gpu_sali.equations.symbols import unit_of
from gpu_sali.formulas.graph import ONE, ZERO, Node, apply, at_most, below, choose, total
from gpu_sali.observers import triangle
from gpu_sali.observers.base import INDICATORS, Indicator, Search, found

#: A step costs n³/6 multiplications for n variables.
MOST_VARIABLES = 16
#: After k squarings the logarithm is off by at most ln(n) / 2^k, and by far less unless two values are equal.
_SQUARINGS = 40
#: ln of the norm that has been taken out of T.
_GROWTH = register("FTLE_GROWTH")
#: The clock when a map last took T to zero.
_COLLAPSED = register("FTLE_COLLAPSED")
#: ln of the greatest eigenvalue so far, and the weight of the next correction to it.
_LOGARITHM = found("ftle", "logarithm")
_WEIGHT = found("ftle", "weight")
_OVER = found("ftle", "over")

Matrix = list[list[Node]]


def _entries(size: int) -> dict[tuple[int, int], Node]:
    """Those of T, which is kept at unit Frobenius norm."""
    return {(i, j): register(f"FLOW_MAP_{i}_{j}") for j in range(size) for i in range(j + 1)}


def _flow_map(end: Moment) -> Matrix:
    """A matrix with the singular values of the flow map in the user's units, less the factor e^growth."""
    size = end.vectors
    entries = _entries(size)
    product = [[entries.get((i, j), ZERO) for j in range(size)] for i in range(size)]
    if not end.equations.traits.units:
        return product
    last = [[end.vector(j)[i] for j in range(size)] for i in range(size)]
    inverse = [[triangle.first_vector(j, i) / unit_of(i) ** 2 for i in range(size)] for j in range(size)]
    return _times(_times(last, product), inverse)


def _times(left: Matrix, right: Matrix) -> Matrix:
    columns = list(zip(*right, strict=True))
    return [[total(map(Node.__mul__, row, column)) for column in columns] for row in left]


@INDICATORS.add
class Ftle(Indicator):
    name, label = "ftle", "FTLE"
    leading_growth_only = True

    def vectors(self, dimension: int) -> int:
        return dimension

    def begin(self, start: Moment) -> Updates:
        unit = {each: ONE if i == j else ZERO for (i, j), each in _entries(start.vectors).items()}
        return unit | start.sums(_GROWTH) | {_COLLAPSED: ZERO}

    def update(self, step: Moment) -> Updates:
        updates, stretch = ({}, step.r(0, 0)) if step.vectors == 1 else self._multiplied(step)
        updates[_COLLAPSED] = choose(triangle.collapsed(step, stretch), step.clock, _COLLAPSED)
        return updates | step.add(_GROWTH, triangle.logarithm(step, stretch))

    def _multiplied(self, step: Moment) -> tuple[Updates, Node]:
        """T after a step, at unit size, and by how much the step changed its size."""
        old = _entries(step.vectors)
        tiny = step.equations.tiny
        new = {each: total(step.r(i, k) * old[k, j] for k in range(i, j + 1)) for (i, j), each in old.items()}
        square = total(each * each for each in new.values()) + tiny
        stretch = square * square**-0.5
        scaled = {key: each * square**-0.5 for key, each in new.items()}
        updates = {key: choose(below(abs(each), tiny**0.5), 0, each) for key, each in scaled.items()}
        return updates, stretch

    def search(self, end: Moment) -> Search:
        """The greatest eigenvalue λ of A = TᵀT.

        Let A₀ be A, and each Aₖ₊₁ be Aₖ², scaled to a trace of 1. Then ln λ = ln tr A + Σₖ 2⁻ᵏ⁻¹ ln tr Aₖ².
        """
        entries = _entries(end.vectors)
        matrix = {(i, j): found("ftle", f"entry {i} {j}") for i, j in entries}
        rows = _flow_map(end)
        first = {each: total(row[i] * row[j] for row in rows) for (i, j), each in matrix.items()}
        # With a trace of 1, no power of the matrix overflows.
        size = total(first[matrix[k, k]] for k in range(end.vectors))
        first = {key: each / size for key, each in first.items()}

        def at(i: int, j: int) -> Node:
            return matrix[min(i, j), max(i, j)]

        squared = {
            each: total(at(i, k) * at(k, j) for k in range(end.vectors)) for (i, j), each in matrix.items()
        }
        trace = total(squared[at(k, k)] for k in range(end.vectors))
        updates = {key: each / trace for key, each in squared.items()}
        updates |= {_LOGARITHM: _LOGARITHM + _WEIGHT * apply("log", trace), _WEIGHT: _WEIGHT / 2}
        updates[_OVER] = choose(at_most(_WEIGHT, 2.0**-_SQUARINGS) | ~below(1e-15, abs(trace - 1)), 1, 0)
        return Search(first | {_LOGARITHM: apply("log", size), _WEIGHT: ONE / 2, _OVER: ZERO}, updates, _OVER)

    def read(self, end: Moment) -> list[Node]:
        return [triangle.mean_rate(end, _GROWTH + _LOGARITHM / 2, _COLLAPSED)]
