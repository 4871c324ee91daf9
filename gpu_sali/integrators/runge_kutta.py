"""Explicit Runge-Kutta pairs: Hairer, Nørsett and Wanner, Solving ODEs I, sections II.1 and II.4.

    kᵢ = f(t + cᵢ h, x + h Σⱼ aᵢⱼ kⱼ),        y = x + h Σᵢ bᵢ kᵢ,        error = h Σᵢ (bᵢ − b̂ᵢ) kᵢ.

The state and the deviation vectors are summed as one array. A step starts from `x`. Each stage's point, and
at last the step's end, go into `y`, and the slopes into `k`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from gpu_sali.codegen.procedure import Call, Loop, Statement
from gpu_sali.codegen.routine import Axis, Routine, Updates, slot, swept
from gpu_sali.equations.equations import Equations
from gpu_sali.equations.symbols import CLOCK, NOW, TAKEN
from gpu_sali.equations.variational import with_tangent
from gpu_sali.formulas.graph import INFINITY, NAN, ZERO, Node, at_most, below, choose
from gpu_sali.integrators.base import Integrator, Orbit, Step
from gpu_sali.integrators.norm import ErrorNorm, log2
from gpu_sali.integrators.stiffness import giving_up_if_stiff
from gpu_sali.integrators.tableau import Row, Tableau


@lru_cache(maxsize=1)
def vector_field(equations: Equations) -> Routine:
    """The right-hand side of the state and of the vectors, into `fx` and `fv`."""
    return with_tangent("field", "The right-hand side, of x and of v.", equations.rhs, "f")


def combination(weights: Row, places: Sequence[int]) -> Node:
    """A weighted sum of the slopes. The newest is last, so that it waits least."""
    return sum((weight * swept("k", at) for weight, at in zip(weights, places, strict=False)), ZERO)


def guarded_logarithm(squares: Node, logarithm: Node) -> Node:
    """The `logarithm` of a squared error; but −∞ if its sum of `squares` is 0, and NaN if not finite."""
    return choose(below(squares, INFINITY), choose(at_most(squares, 0), -INFINITY, logarithm), NAN)


class Layout(NamedTuple):
    """The variables that a pair moves: their right-hand side, their number, and the arrays of an attempt."""

    field: Routine
    size: int
    start: str
    end: str
    #: The step, and whether its stages must set `NOW`.
    length: Node
    timed: bool


@dataclass(frozen=True, kw_only=True)
class RungeKutta(Integrator):
    """A pair whose error is the difference from its embedded formula."""

    adaptive = True

    tableau: Tableau

    @property
    def regularises(self) -> bool:
        return not self.tableau.mean  # a Nyström tableau, which has `mean`, suits only q'' = F(q)

    def log_squared_error(self, equations: Equations, sums: list[Node]) -> Node:
        """log2 of the squared error of a step, from the sums of squares of its `error_estimates`."""
        return log2(sums[0]) + 2 * log2(TAKEN)

    def error_estimates(self, slope: Node, places: list[int]) -> list[Node]:
        """The estimates of the error in the step's mean `slope`."""
        return [combination(self.tableau.error, places)]

    def step(self, orbit: Orbit) -> Step:
        equations = orbit.equations
        layout = Layout(vector_field(equations), orbit.size, "x", "y", TAKEN, not equations.model.autonomous)
        step = Step(*self.attempt(orbit, layout, ErrorNorm(equations)))
        if not orbit.may_give_up:
            return step
        return giving_up_if_stiff(step, orbit, self.order, [slot("size", k) for k in range(orbit.size)])

    def attempt(
        self, orbit: Orbit, layout: Layout, norm: ErrorNorm
    ) -> tuple[list[Statement], tuple[Node, Node]]:
        """The statements of a step; and log2 of its squared errors, of the state and of the vectors."""
        tableau = self.tableau.rounded(orbit.equations.precision)
        size = layout.size
        components = size * (1 + orbit.vectors)
        field = layout.field.over(Axis(orbit.vectors, size))
        places = [each * components for each in tableau.slots]
        points = stage_points(
            tableau,
            layout.timed,
            tuple(places),
            Axis(components, rolled=True, wide=size),
            length=layout.length,
        )
        ends = {"x": (layout.start, 0), "y": (layout.end, 0)}
        point = {"x": (layout.end, 0), "v": (layout.end, size)}
        iterations = [
            [stage._replace(views=ends), Call(field, point | {"fx": ("k", at), "fv": ("k", at + size)})]
            for stage, at in zip(points, places, strict=True)
        ]
        statements: list[Statement] = [Loop(iterations), *norm.weighing_vectors(orbit.vectors)]
        slope = combination(tableau.b, places)
        errors = []
        end = swept("x") + layout.length * slope
        # The vectors end first, which frees a GPU's registers for measuring the state.
        for name, first, count in (("vectors", size, components - size), ("state", 0, size)):
            if name == "state":
                statements += norm.measuring()
            sums = {
                slot(f"{name}_errors", k): norm.squares(error, end, first)
                for k, error in enumerate(self.error_estimates(slope, places))
            }
            routine = Routine.of(
                f"end_{name}",
                "End the step.",
                {swept("y"): end} | sums,
                Axis(count, rolled=True, wide=0 if first else count),
            )
            views = {"x": (layout.start, first), "y": (layout.end, first), "k": ("k", first)}
            if count:
                statements.append(Call(routine, views))
            errors.append(
                guarded_logarithm(next(iter(sums)), self.log_squared_error(orbit.equations, list(sums)))
            )
        of_vectors, of_state = errors
        return statements, (of_state, of_vectors)


@lru_cache(maxsize=16)
def stage_points(
    tableau: Tableau, timed: bool, places: tuple[int, ...], *axes: Axis, first: int = 0, length: Node = TAKEN
) -> list[Call]:
    """For each stage, the call that sets its time, and its point in `y` from the component `first`."""
    calls = []
    for index, (row, time) in enumerate(zip(tableau.a, tableau.c, strict=True)):
        updates: Updates = {NOW: CLOCK + time * TAKEN} if timed else {}
        updates[swept("y", first)] = swept("x", first) + length * combination(row, places)
        if index == 0:  # it copies all of x, since a Nyström method's later stages write only the momenta
            updates[swept("y")] = swept("x")
        calls.append(Call(Routine.of(f"stage_{index}", "The point of a stage.", updates, *axes)))
    return calls
