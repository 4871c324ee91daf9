"""Modified Gram-Schmidt: the deviation vectors V become an orthonormal Q, and `r` gets R in V = Q R."""

import itertools
import math

from gpu_sali.codegen.procedure import Call, Loop, Statement
from gpu_sali.codegen.routine import Axis, Routine, dot, slot, swept
from gpu_sali.equations.equations import Equations
from gpu_sali.equations.symbols import unit_of
from gpu_sali.formulas.graph import apply, choose, number

_ENTRY = slot("r", 0)
_INVERSE = slot("inverse", 0)
_UNIT = swept("unit")
_VECTOR = swept("v")


def orthonormalising(equations: Equations, vectors: int, keeps_area: bool) -> list[Statement]:
    """The statements, for vectors that follow the state in `x`."""
    size = equations.model.dimension
    if size == 1 == vectors:
        statements: list[Statement] = [Call(_on_a_line(equations))]
    else:
        statements = _gram_schmidt(equations, vectors, keeps_area)
    if not equations.traits.units:
        return statements
    cells = {swept("x", size + index): unit_of(index) for index in range(size)}
    axis = Axis(vectors, size)
    into = Routine.of(
        "into_units", "Measure the vectors in their units.", {x: x / unit for x, unit in cells.items()}
    )
    back = Routine.of("from_units", "And back in the user's.", {x: x * unit for x, unit in cells.items()})
    return [Call(into.over(axis)), *statements, Call(back.over(axis))]


def _on_a_line(equations: Equations) -> Routine:
    """With one variable, a vector is a sign. Its length needs no square, and so underflows far later."""
    vector = slot("x", 1)
    updates = {_ENTRY: abs(vector) + equations.tiny, vector: choose(vector < 0, -1, 1)}
    return Routine.of("take_sign", "The one vector of a line.", updates)


def _gram_schmidt(equations: Equations, vectors: int, keeps_area: bool) -> list[Statement]:
    size = equations.model.dimension
    tiny = equations.tiny
    along = Axis(equations.model.dimension)
    # In a plane the second vector is the first one turned, which saves a square root.
    general = 1 if size == 2 == vectors else vectors
    inverse = _ENTRY**-0.5
    square = Routine.of(
        "square", "A vector's squared length.", {_ENTRY: dot(_VECTOR, _VECTOR, number(tiny))}, along
    )
    project = Routine.of("project", "Its part along a unit vector.", {_ENTRY: dot(_UNIT, _VECTOR)}, along)
    remove = Routine.of("remove", "Take that part off.", {_VECTOR: _VECTOR - _ENTRY * _UNIT}, along)
    scaled = {_ENTRY: _ENTRY * inverse, _INVERSE: inverse, _VECTOR: _VECTOR * inverse}
    normalise = Routine.of("normalise", "Give it unit length.", scaled, along)
    iterations = []
    for j in range(general):
        for k in range(j + 1):
            views = {"v": ("x", size * (1 + j)), "unit": ("x", size * (1 + k))}
            views |= {"r": ("r", k * vectors + j), "inverse": ("inverse", j)}
            iterations.append(
                [Call(each, views) for each in ((project, remove) if k < j else (square, normalise))]
            )
    # A turn ends at each of the first two square roots, so that other lanes work while it is awaited.
    statements: list[Statement] = [
        Loop(each, 2, brief=True) for each in (iterations[:1], iterations[1:]) if each
    ]
    if equations.may_collapse:
        statements.insert(0, Call(_revive(equations, general)))
    if general < vectors:
        statements.append(Call(_turn(keeps_area, math.sqrt(tiny))))
    return statements


def _revive(equations: Equations, vectors: int) -> Routine:
    """A vector that a map has taken to zero gets a trace of a generic one. No other notices it."""
    model = equations.model
    updates = {}
    for j, i in itertools.product(range(vectors), range(model.dimension)):
        if j >= equations.traits.unclocked or i not in model.advancing:  # along a clock, a trace would last
            generic = (7 * i + 13 * j + 5 * i * j) % 17 - 8.5
            own = slot("x", model.dimension * (1 + j) + i)
            updates[own] = own + math.sqrt(equations.tiny) * generic
    return Routine.of("revive", "Keep the vectors from zero.", updates)


def _turn(keeps_area: bool, length: float) -> Routine:
    a, b, c, d = (slot("x", index) for index in range(2, 6))
    # R's determinant is the step's, which is negative after a reflection.
    last = _INVERSE if keeps_area else (a * d - b * c) + length
    updates = {slot("r", 1): a * c + b * d, slot("r", 3): last, c: -b, d: a}
    updates[slot("inverse", 1)] = _ENTRY if keeps_area else apply("quick_recip", last)
    return Routine.of("turn_vector", "The second vector of a plane.", updates)
