"""One step of Taylor's method, of the order p. It has four parts.

1. Expand the orbit in θ, the share of the proposed length H: x(θ) = Σ xₖ θᵏ. See `expansion.py`.
2. Shorten the step. The last two coefficients show the radius of convergence, ρ = min |xₖ|^(-1/k), where each
   variable is measured against its size. For an allowed error τ,

       the state allows θ = 0.9 ρ τ^(1/p),        and the vectors θ = ρ τ^(1/(p+1)), with their own ρ.

   The step ends at the lesser of the two, but between 1/4 and 1.
3. Sum the series there.
4. Check the sum. Coefficients may vanish by a symmetry, and they know nothing of what lies ahead. So the
   step's error is taken from its *defect*, by how much the polynomial fails the equation at its end:

       error = |θ x'(θ) - θ H f(x(θ))| / (p + 1).

   To leading order that is the first term that was left out. The controller rejects the step if it is too
   large, which is rare. The vectors' error is taken from their coefficients, unless those seem to vanish.

Errors are first held against the *plain* size |x| + h |x'| of each variable, which costs little. Here h is
H/2, the likely length of the step. The whole norm allows more where terms cancel. That is worked out only for
a step which would fail without it.
"""

import math
from collections.abc import Sequence

from gpu_sali.codegen.procedure import Call, Loop, Statement
from gpu_sali.codegen.routine import Axis, Routine, Updates, slot, swept
from gpu_sali.equations.equations import Equations
from gpu_sali.equations.moment import Moment
from gpu_sali.equations.symbols import CLOCK, NOW, TAKEN
from gpu_sali.equations.variational import state_and_vector
from gpu_sali.formulas.calculus import tangent
from gpu_sali.formulas.graph import ZERO, Node, choose, greatest, horner, least, total
from gpu_sali.formulas.traversal import substitute
from gpu_sali.integrators import controller
from gpu_sali.integrators.base import Orbit, Step
from gpu_sali.integrators.dense import DenseOutput, Polynomial
from gpu_sali.integrators.expansion import expansion, of_state, of_vector
from gpu_sali.integrators.norm import ErrorNorm, log2, sizes_with, variable_sizes
from gpu_sali.integrators.runge_kutta import guarded_logarithm
from gpu_sali.integrators.stiffness import giving_up_if_stiff

#: log2 of the least θ, which is as far as `power_of_two` reaches. If the series allows even less, the step is
#: rejected.
_LEAST_LOG_SHARE = -2
#: If the vectors' series claims room for 2 to this power times the proposed step, its coefficients may have
#: vanished, and its defect is found too. A convention, which trades the time of that against the margin.
_TOO_MUCH_ROOM = 3
#: On a CPU with 16 vector registers, a group of lanes takes so many orders in a turn. A convention, which
#: changes no result. On the benchmark's five flows, turns of one and two orders are within a tenth in time.
_ORDERS_TOGETHER = 2

#: θ at the step's end.
_SHARE = slot("share", 0)
#: The squared error of the state; and log2 of that of the vectors.
_STATE_ERROR = slot("errors", 0)
_VECTORS_ERROR = slot("errors", 1)
#: The squared defect of the vectors.
_VECTORS_DEFECT = slot("errors", 2)
#: 1 if the state fails the plain check, and 1 if the vectors need a check.
_STATE_IN_DOUBT = slot("doubts", 0)
_VECTORS_IN_DOUBT = slot("doubts", 1)


def taylor_step(orbit: Orbit, order: int) -> Step:
    """The step, which shortens `TAKEN` itself."""
    state_error = guarded_logarithm(_STATE_ERROR, log2(_STATE_ERROR))
    by_defect = guarded_logarithm(_VECTORS_DEFECT, log2(_VECTORS_DEFECT))
    vectors_error = choose(_VECTORS_IN_DOUBT > 0, by_defect, _VECTORS_ERROR)
    statements = _StepBuilder(orbit, order).statements()
    step = Step(statements, (state_error, vectors_error), is_shortened=_SHARE < 1, keeps_series=True)
    if not orbit.may_give_up:
        return step
    return giving_up_if_stiff(step, orbit, order, variable_sizes(orbit.equations))


class _StepBuilder:
    """The routines of one step."""

    def __init__(self, orbit: Orbit, order: int) -> None:
        self.orbit = orbit
        self.equations = orbit.equations
        self.order = order
        self.norm = ErrorNorm(orbit.equations)
        #: log2 of the squared error that the state may have.
        self.log_allowed, _ = self.norm.allowed()

        places = range(orbit.size)
        #: For each component, the coefficients of its series.
        self.state = [of_state(index, orbit.components, order) for index in places]
        self.vector = [of_vector(index, orbit.components, order) for index in places]
        #: One over the plain size of each variable.
        self.weights = [slot("weight", index) for index in places]

    def statements(self) -> list[Statement]:
        """The four parts."""
        orbit = self.orbit
        views = orbit.views("x") | orbit.views("y", 0, "y") | {"kv": ("k", orbit.size)}
        series = expansion(tuple(self.equations.rhs), self.order, orbit.vectors)
        routines = [
            self._weighing(),
            self._shortening(),
            self._summing(),
            self._checking(),
            self._checking_fully(),
        ]
        if orbit.vectors:
            routines = [self._vector_tails(), *routines, *self._checking_vectors()]
        orders = [[Call(each, views)] for each in series]
        statements: list[Statement] = [Loop(orders, _ORDERS_TOGETHER, is_recurrence=True)]
        statements += self.norm.weighing_vectors(orbit.vectors)
        return statements + [Call(each, views) for each in routines]

    def _weighing(self) -> Routine:
        changes = [abs(series[1]) / controller.HEADROOM for series in self.state]
        weights = [1 / size for size in sizes_with(self.equations, changes)]
        updates = dict(zip(self.weights, weights, strict=True))
        for back in (0, 1):
            updates[slot("tails", back)] = _squares([series[-1 - back] for series in self.state], weights)
        return Routine.of("weigh", "The weights, and the squared sizes of the last coefficients.", updates)

    def _vector_tails(self) -> Routine:
        sums = {slot("vector_tails", back): self.vector[0][-1 - back] for back in (0, 1)}
        return self._vector_squares("vector_tails", "The squared sizes of their last coefficients.", sums)

    def _vector_squares(self, name: str, purpose: str, sums: Updates, guard: Node | None = None) -> Routine:
        """It sums the squares of each array of `sums`, over all the components of all the vectors."""
        size = self.orbit.size
        updates = {target: self.norm.squares(first, ZERO, size) for target, first in sums.items()}
        return Routine.of(name, purpose, updates, Axis(size * self.orbit.vectors), guard=guard)

    def _log_radius(self, tails: str) -> Node:
        """log2 of ρ, from the array of the last two coefficients' squared sizes."""
        return least(*(-log2(slot(tails, back)) / (2 * (self.order - back)) for back in (0, 1)))

    def _shortening(self) -> Routine:
        """The routine that finds θ. A *room* is the θ that a series allows. Logarithms are to base 2."""
        order = self.order
        # The error that is allowed may depend on the step's length, which is likely to be the last one's.
        (log_allowed,) = substitute([self.log_allowed], {TAKEN: TAKEN / controller.HEADROOM})
        log_room = math.log2(controller.SAFETY) + log_allowed / (2 * order) + self._log_radius("tails")

        # The vectors have unit length, and their first term that is left out may be the whole tolerance.
        log_tolerance = controller.allowed_in_vectors(self.equations)
        log_vectors_room = log_tolerance / (2 * (order + 1)) + self._log_radius("vector_tails")
        if self.orbit.vectors:
            log_room = least(log_room, log_vectors_room)

        log_share = choose(log_room > _LEAST_LOG_SHARE, least(log_room, 0), _LEAST_LOG_SHARE)  # even if NaN
        share = controller.power_of_two(log_share)
        updates = {_SHARE: share, TAKEN: TAKEN * share}
        if self.orbit.vectors:
            # With θᵥ the share that they allow, their error is τ (θ / θᵥ)^(p+1).
            updates[_VECTORS_ERROR] = log_tolerance + 2 * (order + 1) * (log_share - log_vectors_room)
            updates[_VECTORS_IN_DOUBT] = choose(log_vectors_room > _TOO_MUCH_ROOM, 1, 0)
        return Routine.of("shorten", "Shorten the step to what the series allows.", updates)

    def _summing(self) -> Routine:
        updates: Updates = {}
        for index in range(self.orbit.size):
            updates[slot("yx", index)], updates[slot("slopes", index)] = _value_and_slope(self.state[index])
            updates[swept("yv", index)] = horner(self.vector[index], _SHARE)
            if self.orbit.is_looked_into:
                updates[slot("start", index)] = slot("x", index)
        return self.orbit.sweeping(Routine.of("sum", "Sum the series at the step's end.", updates))

    def _at_the_end(self, formulas: Sequence[Node]) -> list[Node]:
        """Formulas of the state and of a vector, at the step's end."""
        size = self.orbit.size
        changes = {NOW: CLOCK + TAKEN}
        for starts, ends in zip(state_and_vector(size), state_and_vector(size, "y"), strict=True):
            changes |= zip(starts, ends, strict=True)
        return substitute(formulas, changes)

    def _squared_error(self, defects: Sequence[Node], weights: Sequence[Node]) -> Node:
        return _squares(defects, weights) / (self.order + 1) ** 2

    def _checking(self) -> Routine:
        """The rates here hold no switch in time, so a step that has passed one fails the check."""
        rates = self._at_the_end(self.equations.rhs)
        defects = [_SHARE * slot("slopes", index) - TAKEN * rate for index, rate in enumerate(rates)]
        error = self._squared_error(defects, self.weights)
        updates = {slot("defects", index): each for index, each in enumerate(defects)}
        updates |= {_STATE_ERROR: error, _STATE_IN_DOUBT: choose(log2(error) > self.log_allowed, 1, 0)}
        return Routine.of("check", "The step's error, from its defect.", updates)

    def _checking_fully(self) -> Routine:
        places = range(self.orbit.size)
        sizes = variable_sizes(self.equations)
        weights = [1 / greatest(sizes[index], abs(slot("yx", index))) for index in places]
        error = self._squared_error([slot("defects", index) for index in places], weights)
        updates = {_STATE_ERROR: choose(_STATE_IN_DOUBT > 0, error, _STATE_ERROR)}
        return Routine.of("check_fully", "The same error, in the whole norm.", updates, guard=_STATE_IN_DOUBT)

    def _checking_vectors(self) -> list[Routine]:
        state, vector = state_and_vector(self.orbit.size)
        rates = self._at_the_end(tangent(self.equations.rhs, dict(zip(state, vector, strict=True))))
        errors: Updates = {}
        for index, rate in enumerate(rates):
            _, slope = _value_and_slope(self.vector[index])
            errors[swept("vector_errors", index)] = (_SHARE * slope - TAKEN * rate) / (self.order + 1)
        guard = _VECTORS_IN_DOUBT
        checking = Routine.of("check_vectors", "The vectors' errors, from their defect.", errors, guard=guard)
        sums = {_VECTORS_DEFECT: swept("vector_errors")}
        adding = self._vector_squares("add_vector_errors", "The sum of their squares.", sums, guard)
        return [self.orbit.sweeping(checking), adding]


def _squares(values: Sequence[Node], weights: Sequence[Node]) -> Node:
    terms = [value * weight for value, weight in zip(values, weights, strict=True)]
    return total(each * each for each in terms)


def _value_and_slope(series: Sequence[Node]) -> tuple[Node, Node]:
    """A polynomial and its derivative at the step's end, by Horner's rule."""
    slope = series[-1]
    value = series[-2] + _SHARE * slope
    for coefficient in reversed(series[:-2]):
        slope = value + _SHARE * slope
        value = coefficient + _SHARE * value
    return value, slope


class PolynomialOutput(DenseOutput):
    """The step's own polynomials, which are as accurate within it as at its end."""

    def __init__(self, equations: Equations, order: int) -> None:
        super().__init__(equations)
        self.order = order

    def update(self, now: Moment) -> Updates:
        return {}

    def polynomials(self, end: Moment) -> list[Polynomial]:
        """They are in the share of the step as it was taken, and the series in that of the one proposed."""
        size = len(self.state)
        found = []
        for index in range(size):
            series = of_state(index, size * (1 + end.vectors), self.order)
            terms = [series[k] * _SHARE**k for k in range(1, len(series))]
            found.append(Polynomial([slot("start", index), *terms], [0] * self.order))
        return found
