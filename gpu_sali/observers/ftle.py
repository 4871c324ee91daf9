"""The finite-time Lyapunov exponent: ln of the greatest singular value of the flow map's J, over the time.

J = V T U⁻¹, as `flow_map.py` has it. Unless the vectors have units of their own, U and V are orthogonal, and
T has the same singular values. The greatest comes from squaring TᵀT, or JᵀJ, again and again.
"""

from gpu_sali.equations.moment import Moment
from gpu_sali.formulas.graph import ONE, ZERO, Node, apply, at_most, below, choose, total
from gpu_sali.observers import flow_map, triangle
from gpu_sali.observers.base import INDICATORS, Search, found

#: After k squarings the logarithm is off by at most ln(n) / 2^k, and by far less unless two values are equal.
_SQUARINGS = 40
#: ln of the greatest eigenvalue so far, and the weight of the next correction to it.
_LOGARITHM = found("ftle", "logarithm")
_WEIGHT = found("ftle", "weight")
_OVER = found("ftle", "over")


@INDICATORS.add
class Ftle(flow_map.FlowMap):
    name, label = "ftle", "FTLE"

    def search(self, end: Moment) -> Search:
        """The greatest eigenvalue λ of A = TᵀT.

        Let A₀ be A, and each Aₖ₊₁ be Aₖ², scaled to a trace of 1. Then ln λ = ln tr A + Σₖ 2⁻ᵏ⁻¹ ln tr Aₖ².
        """
        entries = flow_map.entries_of_triangle(end.vectors)
        matrix = {(i, j): found("ftle", f"entry {i} {j}") for i, j in entries}
        has_units = bool(end.equations.traits.units)
        rows = flow_map.scaled_derivative(end) if has_units else flow_map.whole_triangle(end.vectors)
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
        return [triangle.mean_rate(end, flow_map.GROWTH + _LOGARITHM / 2, flow_map.COLLAPSED)]
