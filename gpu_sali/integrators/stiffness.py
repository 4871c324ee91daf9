"""How an orbit finds that it is stiff, while an explicit method follows it.

A flow is stiff where a fast decay sets the step, and the solution itself would allow a far longer one. So a
step of length h from x to y is *held* if all of these are true, at the tolerance τ and the order p:

1. There is a decay that fast:               -h div f > τ^(1/p).
2. Even Euler's method would nearly do:      |y - x - h f(x)| < √τ, in the norm of the error.
3. The first deviation vector hardly turns:  sin²(angle) < √τ.
4. Very many such steps are still to come.

The second is Shampine's test (1977, ACM Trans. Math. Software 3, 44). Unlike an estimate of hλ at the bound
of stability, it also sees steps that the accuracy of a decaying deviation vector holds. The third keeps out a
rest on a focus, where an implicit method would have to follow the vector round at greater cost. With no
vectors it is left out.

None of this decides a value. The orbit gives up, and is followed again with an implicit method.
"""

from collections.abc import Sequence

from gpu_sali.codegen.procedure import Call
from gpu_sali.codegen.routine import Routine, register, slot
from gpu_sali.equations.outcomes import Failure
from gpu_sali.equations.symbols import CLOCK, DURATION, NOW, TAKEN, TOLERANCE, unit_of
from gpu_sali.formulas.graph import ALWAYS, ONE, ZERO, Node, choose, greatest, total
from gpu_sali.formulas.traversal import substitute
from gpu_sali.integrators.base import Orbit, Step
from gpu_sali.systems.volume import divergence

#: The test is made once in so many steps. A convention, which trades its cost against steps that are wasted.
_BETWEEN_TESTS = 100
#: From a held step on it is made in every step, and so many in a row are stiffness. That is the count in
#: Hairer and Wanner's DOP853: Solving ODEs II, section IV.2.
_IN_A_ROW = 15
#: Fewer steps than this do not repay a new start, with a kernel that may have to be compiled. A convention.
_MANY_STEPS = 10_000

#: The steps since the last test that found a step not to be held.
_COUNT = register("STIFFNESS_COUNT")
#: 1 if this step is to be tested.
_DUE = slot("stiffness", 0)
#: 1 if it is held.
_HELD = slot("stiffness", 1)


def giving_up_if_stiff(step: Step, orbit: Orbit, order: int, sizes: Sequence[Node]) -> Step:
    """The step of an explicit method of this `order`, with the test added. `sizes` are those of the norm."""
    equations = orbit.equations
    (trace,) = equations.at(equations.held([divergence(equations.model)]), CLOCK)
    is_decaying = -equations.direction * trace * TAKEN > TOLERANCE ** (1 / order)
    is_far_from_the_end = DURATION - CLOCK > _MANY_STEPS * TAKEN
    is_held = is_decaying & _euler_would_do(orbit, sizes) & _vector_hardly_turns(orbit) & is_far_from_the_end

    is_due = _COUNT >= _BETWEEN_TESTS
    asking = Routine.of("ask_if_stiff", "Whether to test for stiffness.", {_DUE: choose(is_due, 1, 0)})
    testing = Routine.of(
        "test_if_stiff", "Whether the step is held.", {_HELD: choose(is_held, 1, 0)}, guard=_DUE
    )
    count = choose(is_due, choose(_HELD > 0, _COUNT + 1, 0), _COUNT + 1)
    return step._replace(
        statements=[*step.statements, Call(asking), Call(testing)],
        begin=step.begin | {_COUNT: ZERO},
        after=step.after | {_COUNT: count},
        failures=[*step.failures, (_COUNT >= _BETWEEN_TESTS + _IN_A_ROW, Failure.UNRESOLVED)],
    )


def _euler_would_do(orbit: Orbit, sizes: Sequence[Node]) -> Node:
    squares = []
    for index, slope in enumerate(substitute(orbit.equations.rhs, {NOW: CLOCK})):
        end = slot("y", index)
        error = end - slot("x", index) - TAKEN * slope
        squares.append((error / greatest(sizes[index], abs(end))) ** 2)
    return total(squares) < orbit.size * TOLERANCE


def _vector_hardly_turns(orbit: Orbit) -> Node:
    """The vector has unit length at the start of the step."""
    if not orbit.vectors:
        return ALWAYS
    has_units = bool(orbit.equations.traits.units)
    along = square = ZERO
    for index in range(orbit.size):
        unit = unit_of(index) if has_units else ONE
        before, after = (slot(array, orbit.size + index) / unit for array in "xy")
        along += before * after
        square += after * after
    return square - along * along < TOLERANCE**0.5 * square
