"""Rosenbrock methods, for stiff flows: Hairer and Wanner, Solving ODEs II, section IV.7, equation 7.25.

Each stage solves (1/(γh) - J) k = f(point) + Σ c k / h + d h ∂f/∂t. There is one LU a step and no iteration,
so lanes stay together. The LU does not pivot: a step long enough to need that fails its error test, and in a
shorter one the diagonal dominates.

The vectors take the same step, as part of the system. Where even the first decays fast, no step could follow
it. So its rate σ is taken out: they solve v' = (J - σ) v, and the observers put σ back into the growth.

The second vector may decay faster still, and following that would take an explicit method's steps. It serves
only SALI, so its error counts until it has fallen so far behind the first that SALI is lost in rounding.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gpu_sali.codegen.procedure import Call, Loop, Statement
from gpu_sali.codegen.routine import Axis, Routine, Updates, register, slot, swept
from gpu_sali.equations.equations import Equations
from gpu_sali.equations.moment import Moment
from gpu_sali.equations.symbols import CLOCK, NOW, TAKEN, unit_of
from gpu_sali.equations.variational import state_and_vector
from gpu_sali.formulas.calculus import jacobian, tangent
from gpu_sali.formulas.graph import ONE, ZERO, Level, Node, choose, least, number, symbol, total
from gpu_sali.formulas.traversal import substitute
from gpu_sali.integrators.base import Demands, Integrator, Orbit, Step
from gpu_sali.integrators.dense import DenseOutput, Polynomial
from gpu_sali.integrators.norm import ErrorNorm, log2
from gpu_sali.integrators.runge_kutta import combination, guarded_logarithm, vector_field
from gpu_sali.integrators.tableau import Row
from gpu_sali.systems.model import Floats, Model

Solver = Callable[[list[list[Node]]], list[Node]]
#: A stage's weight d for the derivative by time.
_OF_TIME = symbol("weight of time", Level.RUN)
#: 1/h.
_INVERSE_STEP = slot("inverse_step", 0)
#: σ, which is 0 while the first vector grows.
_SHIFT = register("SHIFT")
#: ln of the second vector's growth over the first's, which is about ln SALI.
_GAP = register("GROWTH_GAP")
#: Its rate of change in this step.
_GAP_RATE = slot("gap_rate", 0)
#: The gap at which SALI is under float64's epsilon, and so far below the lowest band.
_ALIGNED = math.log(2.0**-52)
#: The LU is written out, entry by entry. A dense one of 40 variables has so many products, and compiles in 10
#: s.
_MOST_PRODUCTS = 40**3 // 3
_MOST_VARIABLES = 256


@dataclass(frozen=True, kw_only=True)
class Rosenbrock(Integrator):
    """A stiffly accurate one: its result is the last stage's point plus its k, which is the error too."""

    adaptive = implicit = True

    gamma: float
    a: tuple[Row, ...]
    c: tuple[Row, ...]
    #: The weights of the k in each of the dense output's D.
    dense: tuple[Row, ...]

    def refusal(self, model: Model) -> str | None:
        small = model.dimension <= _MOST_VARIABLES and _products(model) <= _MOST_PRODUCTS
        return super().refusal(model) or (
            None if small else "up to 40 variables, or 256 with a sparse Jacobian"
        )

    def suits(self, model: Model, demands: Demands) -> bool:
        """It is never the first choice. An orbit comes to it by finding itself stiff."""
        return False

    def dense_output(self, equations: Equations, seldom: bool) -> DenseOutput:
        return _StiffOutput(equations, len(self.dense))

    def step(self, orbit: Orbit) -> Step:
        is_shifted = bool(orbit.vectors) and orbit.equations.by_growth_rate
        factor, solve = _routines(orbit.equations, self.gamma, is_shifted)
        places = [k * orbit.components for k in range(len(self.a))]  # of each stage, in the array `k`
        norm = ErrorNorm(orbit.equations)

        statements: list[Statement] = [Call(factor), self._stages(orbit, solve, places)]
        statements += [*norm.measuring(), *norm.weighing_vectors(orbit.vectors)]
        error = swept("k", places[-1])
        ending = Routine.of("end", "End the step.", {swept("y"): swept("y") + error}, _every_number(orbit))
        statements += [Call(ending), Call(self._bending(orbit, places))]

        def squared_error(name: str, first: int, length: int) -> Node:
            """Add the call that sums the squared errors of so many components, and give that sum."""
            squares = slot(f"{name}_errors", 0)
            summed = {squares: norm.squares(error, swept("y"), first)}
            routine = Routine.of(f"{name}_error", "Its error.", summed, Axis(length, rolled=True))
            if length:
                statements.append(Call(routine, {"y": ("y", first), "k": ("k", first)}))
            return squares

        of_state = squared_error("state", 0, orbit.size)
        of_vectors = squared_error("vectors", orbit.size, orbit.size * orbit.measured)
        for count, holds in orbit.measured_while:
            first = orbit.size * (1 + orbit.measured)
            of_more = squared_error(f"up_to_{count}", first, orbit.size * (count - orbit.measured))
            of_vectors += choose(holds, of_more, 0)
        gap: Updates = {}
        if is_shifted and orbit.measured == 1 < orbit.vectors:
            of_second = squared_error("second", 2 * orbit.size, orbit.size)
            of_vectors += choose(_GAP > _ALIGNED, of_second, 0)
            statements.insert(0, Call(_rate_of_gap(orbit.equations)))
            gap = {_GAP: _GAP + _GAP_RATE * TAKEN}

        errors = (
            guarded_logarithm(of_state, log2(of_state)),
            guarded_logarithm(of_vectors, log2(of_vectors)),
        )
        shift = _SHIFT if is_shifted else ZERO
        return Step(statements, errors, begin=dict.fromkeys(gap, ZERO), after=gap, shift=shift)

    def _stages(self, orbit: Orbit, solve: Routine, places: list[int]) -> Loop:
        """For each stage: its point and its sum of c k / h, the right-hand side there, and then its k."""
        # The weights d of ∂f/∂t, and the stages' times, follow from the published a and c.
        weights = np.linalg.inv(np.eye(len(self.a)) / self.gamma - _square(self.c)).sum(axis=1)
        times = _square(self.a) @ weights

        field = orbit.sweeping(vector_field(orbit.equations))
        solve = orbit.sweeping(solve)
        inputs = orbit.views("x") | orbit.views("b", 0, "b") | orbit.views("y", 0, "y")
        stages = []
        for k, (time, weight) in enumerate(zip(times, weights, strict=True)):
            updates: Updates = {} if orbit.equations.model.autonomous else {NOW: CLOCK + float(time) * TAKEN}
            updates[swept("y")] = swept("x") + combination(self.a[k], places)
            updates[swept("b")] = _INVERSE_STEP * combination(self.c[k], places)
            point = Routine.of(
                f"stage_{k}", "The point of a stage, and its sum.", updates, _every_number(orbit)
            )
            slopes = orbit.views("k", places[k], "f")
            solving = Call(solve, inputs | slopes, ((_OF_TIME, number(weight)),))
            stages.append([Call(point), Call(field, orbit.views("y") | slopes), solving])
        return Loop(stages)

    def _bending(self, orbit: Orbit, places: list[int]) -> Routine:
        """The routine that writes the D of the dense output, if that is wanted."""
        updates = {
            swept("bends", index * orbit.size): combination(row, places)
            for index, row in enumerate(self.dense if orbit.is_looked_into else ())
        }
        axis = Axis(orbit.size, rolled=True, wide=orbit.size)
        return Routine.of("bend", "The terms of the dense output.", updates, axis)


class _StiffOutput(DenseOutput):
    """y(θ) = (1 - θ) y₀ + θ (y₁ + (1 - θ) (D₁ + θ (D₂ + ...))), with so many `terms` D.

    Hermite's interpolation would not do: each derivative multiplies a fast variable's error by its rate.
    """

    def __init__(self, equations: Equations, terms: int) -> None:
        super().__init__(equations, seldom=True)
        self.terms = terms

    def polynomials(self, end: Moment) -> list[Polynomial]:
        size = len(self.state)
        nodes = [0, 1, *[0] * (self.terms - 1)]
        found = []
        for k, (before, after) in enumerate(zip(self.update(end), self.state, strict=True)):
            bends = [-slot("bends", index * size + k) for index in range(self.terms)]
            found.append(Polynomial([before, after - before, *bends], nodes))
        return found


def _every_number(orbit: Orbit) -> Axis:
    """The sweep over the state and all the vectors."""
    return Axis(orbit.components, rolled=True, wide=orbit.size)


def _square(rows: tuple[Row, ...]) -> Floats:
    """The rows of a lower triangle, filled up with zeros."""
    return np.array([[*row, *[0] * (len(rows) - len(row))] for row in rows], float)


def _growth_rate(equations: Equations, index: int) -> Node:
    """Rayleigh's quotient v·Jv of one of the orthonormal vectors: the rate at which it grows just now."""
    size = equations.model.dimension
    state, _ = state_and_vector(size)
    vector = [slot("x", size * (1 + index) + k) for k in range(size)]
    pulled = tangent(substitute(equations.rhs, {NOW: CLOCK}), dict(zip(state, vector, strict=True)))
    weights = [unit_of(k) ** -2 if equations.traits.units else ONE for k in range(size)]
    return total(w * a * b for w, a, b in zip(weights, vector, pulled, strict=True))


def _rate_of_gap(equations: Equations) -> Routine:
    """The routine that finds how fast the second vector falls behind the first."""
    rate = _growth_rate(equations, 1) - _growth_rate(equations, 0)
    return Routine.of("gap_rate", "The second vector's rate of growth, less the first's.", {_GAP_RATE: rate})


def _products(model: Model) -> int:
    """How many multiplications the LU takes, counting the zeros that it fills in."""
    filled = np.array([[each is not ZERO for each in row] for row in jacobian(model.rhs, model.state)])
    count = 0
    for k in range(model.dimension):
        block = np.outer(filled[k + 1 :, k], filled[k, k + 1 :])
        filled[k + 1 :, k + 1 :] |= block
        count += int(block.sum())
    return count


def _factored(matrix: list[list[Node]], diagonal: Node, array: str) -> tuple[Updates, Solver]:
    """The LU of `diagonal`·I − `matrix`, with its pivots inverted, in `array`; and its solver."""
    size = len(matrix)
    rows = [[(i == j) * diagonal - each for j, each in enumerate(row)] for i, row in enumerate(matrix)]
    for k in range(size):
        rows[k][k] = rows[k][k] ** -1
        for row in (row for row in rows[k + 1 :] if row[k] is not ZERO):
            row[k] *= rows[k][k]
            row[k + 1 :] = [
                own - row[k] * above for own, above in zip(row[k + 1 :], rows[k][k + 1 :], strict=True)
            ]
    kept = [(i, j) for i in range(size) for j in range(size) if rows[i][j] is not ZERO]
    lu = {key: slot(array, index) for index, key in enumerate(kept)}

    def solved(parts: list[list[Node]]) -> list[Node]:
        found = list(map(total, zip(*parts, strict=True)))
        for i, j in kept:
            if j < i:
                found[i] -= lu[i, j] * found[j]
        for i in reversed(range(size)):
            found[i] = lu[i, i] * total(
                [found[i], *(-lu[i, j] * found[j] for j in range(i + 1, size) if (i, j) in lu)]
            )
        return found

    return {lu[i, j]: rows[i][j] for i, j in kept}, solved


@lru_cache(maxsize=2)
def _routines(equations: Equations, gamma: float, shifted: bool) -> tuple[Routine, Routine]:
    """`factor` writes the LU. `solve` turns a stage's slopes into its k, for the state and for a vector."""
    size = equations.model.dimension
    state, vector = state_and_vector(size)
    rhs = substitute(equations.rhs, {NOW: CLOCK})
    matrix = jacobian(rhs, state)
    # A step of length 0 gets a 1/h that is huge, but whose square is finite.
    inverse_step = (TAKEN + equations.tiny**0.5) ** -1
    factors, solve_for_state = _factored(matrix, inverse_step / gamma, "lu")
    solve_for_vector = solve_for_state
    if shifted:
        shift = least(_growth_rate(equations, 0), 0)
        more, solve_for_vector = _factored(matrix, inverse_step / gamma + shift, "shifted_lu")
        factors |= more | {_SHIFT: shift}
    factors[_INVERSE_STEP] = inverse_step

    # A stage has its slopes in the arrays f, its sum of c k / h in b, and its point in y.
    fx, fv = state_and_vector(size, "f")
    bx, bv = state_and_vector(size, "b")
    _, yv = state_and_vector(size, "y")
    in_time = {CLOCK: _OF_TIME * TAKEN}
    k_of_state = solve_for_state([fx, bx, tangent(rhs, in_time)])
    # The joint Jacobian is block triangular: the state's k enters the vector's equation through ∂(Jv)/∂x.
    along = tangent(rhs, dict(zip(state, vector, strict=True)))
    coupling = tangent(along, dict(zip(state, k_of_state, strict=True)) | in_time)
    taken_out = [-shifted * _SHIFT * each for each in yv]
    k_of_vector = solve_for_vector([fv, bv, coupling, taken_out])

    solved = dict(zip(fx + fv, k_of_state + k_of_vector, strict=True))
    return Routine.of("factor", "The LU of the step.", factors), Routine.of(
        "solve", "A stage of x and of v.", solved
    )
