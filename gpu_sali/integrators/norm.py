"""The norm of a step's error: Hairer, Nørsett and Wanner, Solving ODEs I, section II.4, equation 4.11.

    error² = (1/n) Σ (eᵢ / sᵢ)²,    sᵢ = max(|xᵢ| + aᵢ, |yᵢ|)

Here the step goes from x to y, and e is the estimate of its error. The book leaves the absolute part aᵢ to
the user. We take it from the orbit itself, and in the unit of xᵢ, so that no variable hides another's error.
It keeps a variable that is 0, or is what remains when terms cancel, from asking for the impossible:

    aᵢ = h Tᵢ  +  h Σⱼ |∂fᵢ/∂xⱼ| uⱼ  +  floor

Tᵢ is the rate fᵢ as it would be if none of its terms cancelled, up to a cap. uⱼ is what cancellation leaves
unsure in xⱼ, so the sum serves a variable that is driven by nothing but noise. aᵢ also allows for the
rounding of the rate.

For an implicit method, aᵢ is only that rounding and the floor. The deviation vectors have unit length, so
their errors count as they are, in the balanced units if there are any.
"""

from collections.abc import Sequence

from gpu_sali.codegen.procedure import Call
from gpu_sali.codegen.routine import Axis, Routine, Updates, dot, register, slot, swept
from gpu_sali.equations.equations import EPSILON, Equations
from gpu_sali.equations.symbols import CLOCK, TAKEN, TOLERANCE, unit_of
from gpu_sali.formulas.calculus import error_bounds, term_sizes
from gpu_sali.formulas.graph import (
    ONE,
    ZERO,
    Level,
    Node,
    apply,
    as_node,
    choose,
    greatest,
    is_finite,
    least,
    symbol,
)
from gpu_sali.formulas.traversal import walk
from gpu_sali.systems.model import TIME

#: A step's error may be the greater of these: one for each step, and one for each unit of its length.
ERROR_PER_STEP = symbol("error per step", Level.RUN)
ERROR_PER_TIME = symbol("error per time", Level.RUN)
#: The tolerance is of a wave's root mean square, 0.71 of its amplitude. With the usual half a radian to a
#: step, its size |x| + h T is on average 0.95 of the amplitude. This is the ratio of the two.
_OF_SIZE = 0.75
#: The share of its cancelled terms by which a variable is unsure. A convention: with more, the long steps of
#: a method of high order would lose digits; with none, a variable that integrates an error would stall them.
_UNSURE = 1 / 16
#: An explicit method's stages magnify the rounding of a rate. In a row of DOP853 the sizes of the
#: coefficients add up to at most 96. `_rounding` already holds a factor 2, which leaves this.
_STAGE_ROUNDINGS = 48
#: An implicit method's estimate of the error holds so many roundings of a variable's change. This is the
#: bound for Rodas5P at a constant rate, from the sizes of its coefficients c.
_IMPLICIT_ROUNDINGS = 131
#: The least size of a variable other than 0 at the orbit's start, or 1 if that is less.
_LEAST_AT_START = register("LEAST_AT_START")
_SQUARED_LENGTH = slot("length", 0)


def log2(value: Node) -> Node:
    """A rough logarithm. In logarithms the control of the error needs no root and no division."""
    return apply("rough_log2", value)


def begin(equations: Equations) -> Updates:
    """The norm's register, at an orbit's start."""
    sizes = [choose(abs(each) > 0, abs(each), 1) for each in equations.model.state]
    return {_LEAST_AT_START: least(*sizes, 1)}


def _share(equations: Equations) -> Node:
    """This step's share of the tolerance. It grows with the step only where errors add up in an energy."""
    by_length = ZERO if equations.model.total_energy is None else ERROR_PER_TIME * TAKEN
    return least(greatest(by_length, ERROR_PER_STEP), TOLERANCE)


def _rounding(equations: Equations) -> Node:
    """A size that is multiplied by this allows an error of just two of its roundings."""
    return 2 * equations.epsilon / _share(equations)


def _floor(equations: Equations) -> Node:
    """The least size of a variable, which may start as t¹¹ or decay without end.

    It is one rounding of the least variable at the start; or of the whole state, once that has decayed
    further. Where the tolerance itself is near to rounding, no error under such a rounding is asked for.
    """
    largest = greatest(*map(abs, equations.model.state))
    size = choose(largest > 0, least(largest, _LEAST_AT_START), _LEAST_AT_START)
    rounding = _rounding(equations)
    share = as_node(EPSILON["float64"])
    if not equations.traits.stiff:
        share = choose(_STAGE_ROUNDINGS * rounding > 1, rounding, share)
    return share * size + equations.tiny


def _rounded_sizes(equations: Equations) -> dict[Node, Node]:
    """The time, and each function in the rates that has more rounding error than its value suggests.

    Each comes with the size that its rounding is in proportion to. The cosine of π/2 is nothing but rounding.
    """
    sizes = {TIME: abs(TIME)}
    for node in walk(equations.field):
        if node.level < Level.ORBIT:
            continue
        if node.op in ("sin", "cos"):
            sizes[node] = abs(node) + term_sizes(node.args)[0]
        elif node.op == "log":
            sizes[node] = ONE
    return sizes


def _absolute_parts(equations: Equations) -> list[Node]:
    """aᵢ without the floor, in the model's terms."""
    rates = equations.field
    terms = term_sizes(rates)
    rounding = _rounding(equations)
    unsure = {node: rounding * size for node, size in _rounded_sizes(equations).items()}

    parts = []
    for variable, rate, own in zip(equations.model.state, rates, terms, strict=True):
        if equations.traits.stiff:
            # Here the terms cancel by as much as a step outlasts the fast decay. Only their rounding counts.
            parts.append(TAKEN * rounding * (own + _IMPLICIT_ROUNDINGS * abs(rate)))
        elif _has_terms(rate):
            cancelled = TAKEN * (own - abs(rate))
            counted = least(cancelled, _largest_read(equations, rate))
            parts.append(greatest(TAKEN * abs(rate) + counted, TAKEN * rounding * own))
            unsure[variable] = _UNSURE * counted + _STAGE_ROUNDINGS * rounding * cancelled
        else:
            parts.append(TAKEN * greatest(rounding, 1) * own)
    return [
        own + TAKEN * passed_on for own, passed_on in zip(parts, error_bounds(rates, unsure), strict=True)
    ]


def _largest_read(equations: Equations, rate: Node) -> Node:
    """The size of the largest variable that a rate reads. Terms that cancel count for no more than that.

    So a small oscillation keeps its digits where large forces balance.
    """
    read = set(walk([rate]))
    return greatest(*(abs(each) for each in equations.model.state if each in read), ZERO)


def _has_terms(rate: Node) -> bool:
    """Whether it holds a sum that could cancel."""
    arithmetic = walk([rate], lambda node: node.op not in ("add", "mul", "neg"))
    return any(node.op in ("add", "spline") for node in arithmetic)


def variable_sizes(equations: Equations) -> list[Node]:
    """|xᵢ| + aᵢ for each variable, at the start of a step of length `TAKEN`."""
    parts = [choose(is_finite(each), each, 0) for each in _absolute_parts(equations)]
    return sizes_with(equations, equations.at(parts, CLOCK + TAKEN))


def sizes_with(equations: Equations, parts: Sequence[Node]) -> list[Node]:
    """|xᵢ| + aᵢ for each variable, where aᵢ is its floor and one of `parts`."""
    floor = _floor(equations)
    sizes = []
    for index, part in enumerate(parts):
        own_floor = equations.tiny if index in equations.traits.populations else floor
        sizes.append(abs(equations.model.state[index]) + part + own_floor)
    return sizes


class ErrorNorm:
    """After its stages an integrator makes the calls that give the sizes, and then sums `squares`."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.dimension = equations.model.dimension

    def squares(self, error: Node, value: Node, index: int, start: Node = ZERO) -> Node:
        """The sum over a sweep of the squared error of `value`, from the component `index` on."""
        if index < self.dimension:
            error = error / greatest(swept("size", index), abs(value))
        elif self.equations.traits.units:
            error = error / swept("size", index)
        return dot(error, error, start)

    def measuring(self) -> list[Call]:
        """The call that writes the size of each variable."""
        sizes = {slot("size", index): each for index, each in enumerate(variable_sizes(self.equations))}
        return [Call(Routine.of("measure", "The size that each variable's error is held against.", sizes))]

    def weighing_vectors(self, count: int) -> list[Call]:
        """The call that writes the unit of each of the vectors' components, if they have units."""
        if not self.equations.traits.units or not count:
            return []
        units = {swept("size", self.dimension + k): unit_of(k) for k in range(self.dimension)}
        routine = Routine.of("weigh_vectors", "The unit of each component.", units)
        return [Call(routine.over(Axis(count, self.dimension)))]

    def after(self) -> list[Call]:
        """The call that finds the length of the new state, which shows an overflow."""
        length = {_SQUARED_LENGTH: dot(swept("y"), swept("y"))}
        axis = Axis(self.dimension, wide=self.dimension)
        return [Call(Routine.of("state_length", "The squared length of the new state.", length, axis))]

    def allowed(self) -> tuple[Node, Node]:
        """log2 of the sum of squares that the state's errors may have, and whether the state is finite."""
        root_of_sum = _share(self.equations) * (_OF_SIZE * self.dimension**0.5)
        return 2 * log2(root_of_sum), is_finite(_SQUARED_LENGTH)


class RelativeNorm(ErrorNorm):
    """For an integrator whose errors are relative already."""

    def measuring(self) -> list[Call]:
        return []

    def weighing_vectors(self, count: int) -> list[Call]:
        return []

    def allowed(self) -> tuple[Node, Node]:
        return 2 * log2(_share(self.equations)), is_finite(_SQUARED_LENGTH)
