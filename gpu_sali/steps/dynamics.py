"""The routines that move an orbit and its deviation vectors: a map, a drift and a kick, or a field.

Each takes the system's rates. Deviation vectors go through the exact derivative of the same arithmetic.
"""

from collections.abc import Callable, Sequence

from gpu_sali.formulas.calculus import jacobian, tangent
from gpu_sali.formulas.graph import ZERO, Level, Node, total
from gpu_sali.steps.routine import SPAN, Routine, register, slots

#: The time at which the rates are evaluated, inside a step.
NOW = register("NOW")
_MOST_ENTRIES = 32 * 32


def iterate(rates: Sequence[Node], vectors: int) -> Routine:
    """One iteration of a map."""
    size = len(rates)
    targets = slots("x", size) + slots("v", size)
    return _with_tangent("iterate", "One iteration of the map.", "x v s", rates, targets, vectors)


def field(rates: Sequence[Node], vectors: int) -> Routine:
    """The time derivatives of the state and of the deviation vectors."""
    size = len(rates)
    targets = slots("fx", size) + slots("fv", size)
    return _with_tangent("field", "The time derivatives of x and v.", "x v fx fv s", rates, targets, vectors)


def drift(rates: Sequence[Node], vectors: int, timed: bool) -> Routine:
    """The exact flow of the kinetic energy, which also moves time on."""
    moved = range(len(rates) // 2)
    clock = [(NOW, NOW + SPAN)] if timed else []
    return _shear("drift", "Move the coordinates at fixed momenta.", rates, moved, vectors, clock)


def kick(rates: Sequence[Node], vectors: int) -> Routine:
    """The exact flow of the potential."""
    moved = range(len(rates) // 2, len(rates))
    return _shear("kick", "Change the momenta at fixed coordinates.", rates, moved, vectors, [])


def _tangents(
    rates: Sequence[Node], size: int, scale: Callable[[Node], Node] = lambda node: node
) -> list[list[list[Node]]]:
    """The terms of each scaled rate's derivative along `v`, in two forms.

    Jacobian entries are shared by all vectors; the chain rule suits rates that share sub-formulas.
    """
    state, vector = slots("x", size), slots("v", size)
    forms = []
    if size * len(rates) <= _MOST_ENTRIES:
        rows = jacobian(rates, state)
        forms.append([[scale(entry) * each for entry, each in zip(row, vector, strict=True)] for row in rows])
    return [*forms, [[scale(rate)] for rate in tangent(rates, dict(zip(state, vector, strict=True)))]]


def _with_tangent(
    name: str, purpose: str, arrays: str, rates: Sequence[Node], targets: list[Node], vectors: int
) -> Routine:
    candidates = [
        Routine.of(name, purpose, arrays, zip(targets, [*rates, *map(total, form)], strict=True))
        for form in _tangents(rates, len(rates))
    ]
    return min(candidates, key=lambda routine: routine.cost(vectors))


def _shear(
    name: str, purpose: str, rates: Sequence[Node], moved: range, vectors: int, extra: list[tuple[Node, Node]]
) -> Routine:
    size = len(rates)
    state, vector = slots("x", size), slots("v", size)
    own = [rates[index] for index in moved]
    spans = _Spans()
    candidates = []
    for form in _tangents(own, size, spans.times):
        tangents = [(vector[i], total([vector[i], *terms])) for i, terms in zip(moved, form, strict=True)]
        for scale in (spans.times, SPAN.__mul__):
            orbit = [(state[i], state[i] + scale(rates[i])) for i in moved]
            candidates.append(Routine.of(name, purpose, "x v s", orbit + extra + tangents))
    return min(candidates, key=lambda routine: routine.cost(vectors))


class _Spans:
    """Multiplies by the length of a move, folding it into constants and into products already made."""

    def __init__(self) -> None:
        self.made: dict[tuple[Node, Node], Node] = {}

    def times(self, node: Node, factor: Node = SPAN, spread: bool = True) -> Node:
        if node.op == "neg":
            return -self.times(-node, factor, spread)
        first, second = node.args if len(node.args) == 2 else (ZERO, ZERO)
        steady = first.level < Level.ORBIT <= node.level
        if node.op == "mul" and steady:
            return self.times(second, factor * first, spread)
        if node.op == "mul":
            for known, other in sorted(
                [(first, second), (second, first)], key=lambda pair: pair[0].op != "add"
            ):
                if (factor, known) in self.made:
                    return self.made[factor, known] * other
        if node.op == "add" and steady and spread:
            result = factor * first + self.times(second, factor, spread=False)
        else:
            result = factor * node
        if spread:
            self.made[factor, node] = result
        return result
