"""The finite-time Lyapunov exponent g(t) / t, which tends to λ1: Benettin, Galgani and Strelcyn (1976).

g is ln of the growth of whichever of the first two vectors has grown more, or of the only one.
"""

from gpu_sali.codegen.routine import Updates, register
from gpu_sali.equations.moment import Moment
from gpu_sali.formulas.graph import ZERO, Node, choose, greatest
from gpu_sali.observers import triangle
from gpu_sali.observers.base import INDICATORS, Indicator

#: g.
GROWTH = register("GROWTH")
#: ln of the second vector's growth over that of the first.
_LEAD = register("LEAD")
#: The clock when a map last took both vectors to zero.
COLLAPSED = register("COLLAPSED")


def grow(step: Moment) -> tuple[Updates, Node]:
    """The registers of g after a step, and what the step added to it."""
    updates, stretches = triangle.update_columns(step, min(step.vectors, step.equations.traits.unclocked))
    gain = triangle.logarithm(step, stretches[0])
    if len(stretches) > 1:
        updates[_LEAD] = _LEAD + (triangle.logarithm(step, stretches[1]) - gain)
        gain += greatest(updates[_LEAD], 0) - greatest(_LEAD, 0)
    updates[COLLAPSED] = choose(triangle.collapsed(step, greatest(*stretches)), step.clock, COLLAPSED)
    return updates | step.add(GROWTH, gain), gain


@INDICATORS.add
class Lyapunov(Indicator):
    name, label = "lyapunov", "finite-time Lyapunov exponent"
    leading_growth_only = True

    def least_vectors(self, dimension: int) -> int:
        return 1

    def begin(self, start: Moment) -> Updates:
        return (
            triangle.begin_columns(min(start.vectors, 2))
            | start.sums(GROWTH)
            | {_LEAD: ZERO, COLLAPSED: ZERO}
        )

    def update(self, step: Moment) -> Updates:
        return grow(step)[0]

    def read(self, end: Moment) -> list[Node]:
        return [triangle.mean_rate(end, GROWTH, COLLAPSED)]
