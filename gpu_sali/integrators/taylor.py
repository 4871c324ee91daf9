"""Taylor's method, generated from the formulas: Jorba and Zou (2005), Experiment. Math. 14, 99.

Its work goes with the products of two series in the formulas, each of which costs about p²/2 operations at
the order p. So it is the fastest method for a system with few of them, and a slow one for the others.
`taylor_step.py` has the step.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

from gpu_sali.equations.equations import Equations
from gpu_sali.equations.symbols import NOW
from gpu_sali.equations.variational import state_and_vector, with_tangent
from gpu_sali.formulas.graph import Level, Node
from gpu_sali.formulas.series import is_whole, without_series
from gpu_sali.formulas.traversal import walk
from gpu_sali.integrators.base import INTEGRATORS, Demands, Integrator, Orbit, Step
from gpu_sali.integrators.dense import DenseOutput
from gpu_sali.integrators.dop853 import DOP853
from gpu_sali.integrators.expansion import expansion, with_time_switches_held
from gpu_sali.integrators.taylor_step import PolynomialOutput, taylor_step
from gpu_sali.systems.model import Model

#: Selection counts the operations for so many deviation vectors, however many a run has.
_USUAL_VECTORS = 2
#: At about this tolerance Taylor's method and DOP853 take equally many steps. At a tighter one those of
#: DOP853 shrink as its eighth root, while Taylor's keep their length. It is the median over eighteen small
#: flows: a convention, and a poor one costs only time.
_EQUAL_STEPS_AT = 2.5e-7
#: The most operations in a step that selection takes. A convention, which trades the gain on a larger system
#: against the seconds that its kernel takes to compile.
_MOST_OPERATIONS = 6000
#: What users know the operations with no series as.
_IN_WORDS = {"spline": "a grid", "gather": "a grid", "lgamma": "a gamma function", "gammainc": "gammainc"}
_IN_WORDS |= {"kepler": "Kepler's equation", "draw": "a random draw"}


@dataclass(frozen=True, kw_only=True)
class Taylor(Integrator):
    """`order` is the degree of its polynomials, which `at_tolerance` sets for each run."""

    adaptive = True

    def at_tolerance(self, tolerance: float) -> "Taylor":
        """The work in unit time goes as p² τ^(-1/p), which is least at p = -ln(τ)/2.

        The rest of a step costs the same at any order, which moves the best one up by about two. It is then
        made even, so that nearby tolerances share a kernel: p = 2 ⌈1 - ln(τ)/4⌉.
        """
        order = 2 * math.ceil(1 - math.log(tolerance) / 4)
        return replace(self, order=order, error_order=order + 1)

    def refusal_of_rates(self, rhs: tuple[Node, ...]) -> str | None:
        state, _ = state_and_vector(len(rhs))
        lacking = without_series(with_time_switches_held(rhs), [*state, NOW])
        if not lacking:
            return None
        found = _IN_WORDS.get(lacking[-1].op, "a kink, such as that of abs, min or max")
        return f"formulas of arithmetic, powers and elementary functions, and these have {found}"

    def suits(self, model: Model, demands: Demands) -> bool:
        """Whether it takes fewer operations than DOP853 in unit time.

        Its gain is in its long steps, so it is passed over if the user has capped those.
        """
        if demands.longest_step or (not demands.smooth and _has_branch_points(demands.rhs)):
            return False
        return _is_cheaper(self.at_tolerance(demands.tolerance), demands.rhs, demands.tolerance)

    def dense_output(self, equations: Equations, seldom: bool) -> DenseOutput:
        return PolynomialOutput(equations, self.order)

    def step(self, orbit: Orbit) -> Step:
        return taylor_step(orbit, self.order)


def _has_branch_points(rhs: tuple[Node, ...]) -> bool:
    """Whether it has a power such as x^1.5, which has a value at x = 0 but no series."""
    powers = (node for node in walk(rhs) if node.op == "pow" and node.level >= Level.ORBIT)
    return not all(is_whole(each.args[1]) for each in powers)


@lru_cache(maxsize=16)
def _is_cheaper(method: Taylor, rhs: tuple[Node, ...], tolerance: float) -> bool:
    components = len(rhs) * (1 + _USUAL_VECTORS)
    evaluation = with_tangent("field", "", rhs, "f").cost
    # Each order takes at least one operation for each of the formulas' own, which spares a large expansion.
    if method.order * (len(walk(rhs)) + components) > _MOST_OPERATIONS or method.refusal_of_rates(rhs):
        return False
    series = sum(each.cost for each in expansion(rhs, method.order, _USUAL_VECTORS))
    of_taylor = series + method.order * components + evaluation

    weights = sum(bool(weight) for row in (*DOP853.a, DOP853.b, DOP853.error) for weight in row)
    of_dop853 = len(DOP853.a) * evaluation + weights * components
    steps_of_dop853 = (_EQUAL_STEPS_AT / tolerance) ** (1 / 8)
    return of_taylor < min(of_dop853 * steps_of_dop853, _MOST_OPERATIONS)


INTEGRATORS.add(Taylor(name="taylor", order=12, error_order=13, rank=2))
