"""The routines that move an orbit and its deviation vectors: a map, a drift and a kick, or a field.

Each takes the system's rates. Deviation vectors go through the exact derivative of the same arithmetic.
No choice here depends on how many there are, so no indicator changes a bit of the orbit.
"""

from collections.abc import Callable, Sequence

from gpu_sali.formulas.calculus import jacobian, tangent
from gpu_sali.formulas.graph import ZERO, Level, Node, apply, total
from gpu_sali.formulas.traversal import substitute
from gpu_sali.steps.algebra import absorb_numbers, factor_out, share_angles
from gpu_sali.steps.routine import Routine, register, slots
from gpu_sali.systems.model import Turning

#: The time at which the rates are evaluated, inside a step.
NOW = register("NOW")
#: How far that is from the step's start, and the sine and cosine of the frame's turn since then.
AHEAD, _TURN = register("AHEAD"), (register("TURN_SIN"), register("TURN_COS"))
_MOST_ENTRIES, _MOST_REWRITTEN = 32 * 32, 1000


def iterate(rates: Sequence[Node]) -> Routine:
    """One iteration of a map."""
    size = len(rates)
    targets = slots("x", size) + slots("v", size)
    return _with_tangent("iterate", "One iteration of the map.", "x v s", rates, targets)


def field(rates: Sequence[Node]) -> Routine:
    """The time derivatives of the state and of the deviation vectors."""
    size = len(rates)
    targets = slots("fx", size) + slots("fv", size)
    return _with_tangent("field", "The time derivatives of x and v.", "x v fx fv s", rates, targets)


def _velocities(rates: Sequence[Node], momenta: Sequence[Node], linear: bool) -> list[Node]:
    """The kinetic energy's velocities at `momenta`; if `linear`, less those at rest."""
    half, state = len(rates) // 2, slots("x", len(rates))
    if linear:
        return tangent(rates[:half], dict(zip(state[half:], momenta, strict=True)))
    return substitute(rates[:half], dict(zip(state, [*[ZERO] * half, *momenta], strict=True)))


def _turned(vector: Sequence[Node], frame: Turning | None, sense: int = 1) -> list[Node]:
    """Coordinates or momenta as seen from the frame that has turned, or back again."""
    turned = list(vector)
    if frame:
        sine, cosine = sense * _TURN[0], _TURN[1]
        first, second = vector[frame.first], vector[frame.second]
        turned[frame.first], turned[frame.second] = (
            cosine * first + sine * second,
            cosine * second - sine * first,
        )
    return turned


def _drifted(rates: Sequence[Node], array: str, momenta: Sequence[Node], frame: Turning | None) -> list[Node]:
    """The coordinates in `array`, after the time `AHEAD` at these mean momenta."""
    pairs = zip(slots(array, len(momenta)), _velocities(rates, momenta, array == "v"), strict=True)
    return _turned([each + AHEAD * velocity for each, velocity in pairs], frame)


def face(frame: Turning | None) -> Routine:
    """How far the frame turns in the time `AHEAD`. On its own, it overlaps with the sums of a stage."""
    turn = [apply(name, frame.rate * AHEAD) for name in ("sin", "cos")] if frame else []
    return Routine.of("face", "The turn of the frame.", "s", zip(_TURN, turn, strict=False))


def force_ahead(rates: Sequence[Node], frame: Turning | None) -> Routine:
    """The forces where the mean momenta lead in the time `AHEAD`.

    During a step a turning frame is held still, so that no force depends on the momenta.
    """
    half = len(rates) // 2
    moved: dict[Node, Node] = {}
    for array in "xv":
        own = slots(array, 2 * half)
        moved |= dict(zip(own, _drifted(rates, array, own[half:], frame), strict=False))
    forces = substitute(rates[half:], dict.fromkeys(slots("x", 2 * half)[half:], ZERO))
    targets, forms = slots("fx", half) + slots("fv", half), []
    for form in _tangents(forces, half):
        found = substitute([*forces, *map(total, form)], moved)
        values = [*_turned(found[:half], frame, -1), *_turned(found[half:], frame, -1)]
        forms.append(list(zip(targets, values, strict=True)))
    return _cheapest("field", "The forces on x and v at a stage.", "x v fx fv s", forms)


def land(rates: Sequence[Node], frame: Turning | None) -> Routine:
    """The end of a Nyström step. `fx` and `fv` hold the mean momenta, and then their errors.

    Those errors become the coordinates', in the units of the momenta's: for each unit of the step's length.
    """
    half, updates = len(rates) // 2, []
    for array in "xv":
        own, sums = slots(array, 2 * half), slots(f"f{array}", 2 * half)
        new = [*_drifted(rates, array, sums[:half], frame), *_turned(own[half:], frame)]
        errors = [AHEAD * each for each in _velocities(rates, sums[half:], True)]
        updates += list(zip([*own, *sums[half:]], [*new, *errors], strict=True))
    return Routine.of("land", "Move the coordinates at the mean momenta.", "x v fx fv s", updates)


def drift(rates: Sequence[Node], span: Node, timed: bool) -> Routine:
    """The exact flow of the kinetic energy for the time `span`, which also moves time on."""
    clock = [(NOW, NOW + span)] if timed else []
    return _shear(
        "drift", "Move the coordinates at fixed momenta.", rates, range(len(rates) // 2), span, clock
    )


def turning_drift(rates: Sequence[Node], span: Node, frame: Turning) -> Routine:
    """The exact flow of the kinetic energy in a turning frame: a straight line, and then a turn.

    The turn is three shears, which stay symplectic however their two constants are rounded.
    """
    size, half = len(rates), len(rates) // 2
    state = slots("x", size)
    updates: list[tuple[Node, Node]] = []
    sine, cosine = (apply(name, frame.rate * span) for name in ("sin", "cos"))
    slant = sine / (1 + cosine)
    for old in (state, slots("v", size)):
        velocities = _velocities(rates, old[half:], False)
        new = [each + span * velocity for each, velocity in zip(old, velocities, strict=False)] + old[half:]
        for i, j, sign in ((frame.first, frame.second, 1), (half + frame.second, half + frame.first, -1)):
            new[i] += sign * slant * new[j]
            new[j] -= sign * sine * new[i]
            new[i] += sign * slant * new[j]
        updates += zip(old, new, strict=True)
    return Routine.of("drift", "Move the coordinates at fixed momenta, and turn the frame.", "x v s", updates)


def kick(rates: Sequence[Node], span: Node, extra: list[tuple[Node, Node]]) -> Routine:
    """The exact flow of the potential for the time `span`. `extra` are further updates."""
    size, half = len(rates), len(rates) // 2
    forces = substitute(rates, dict.fromkeys(slots("x", size)[half:], ZERO))
    return _shear("kick", "Change the momenta at fixed coordinates.", forces, range(half, size), span, extra)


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
    name: str, purpose: str, arrays: str, rates: Sequence[Node], targets: list[Node]
) -> Routine:
    forms = [[*rates, *map(total, form)] for form in _tangents(rates, len(rates))]
    return _cheapest(name, purpose, arrays, [list(zip(targets, form, strict=True)) for form in forms])


def _cheapest(name: str, purpose: str, arrays: str, forms: list[list[tuple[Node, Node]]]) -> Routine:
    """The routine with the fewest instructions, among some forms of the same updates and their rewritings."""
    routines = {form: Routine.of(name, purpose, arrays, form) for form in dict.fromkeys(map(tuple, forms))}
    ranked = sorted(routines, key=lambda form: routines[form].cost(2))
    for form in ranked[:2] if routines[ranked[0]].cost(2) < _MOST_REWRITTEN else ():
        targets, values = zip(*form, strict=True)
        shared = share_angles(values)
        rewritings = [shared, factor_out(shared)]
        for each in (*rewritings, *map(absorb_numbers, rewritings)):
            other = tuple(zip(targets, each, strict=True))
            routines[other] = routines.get(other) or Routine.of(name, purpose, arrays, other)
    return min(routines.values(), key=lambda routine: routine.cost(2))


def _shear(
    name: str, purpose: str, rates: Sequence[Node], moved: range, span: Node, extra: list[tuple[Node, Node]]
) -> Routine:
    size = len(rates)
    state, vector = slots("x", size), slots("v", size)
    own = [rates[index] for index in moved]
    spans = _Spans(span)
    candidates = []
    for form in _tangents(own, size, spans.times):
        tangents = [(vector[i], total([vector[i], *terms])) for i, terms in zip(moved, form, strict=True)]
        for scale in (spans.times, span.__mul__):
            orbit = [(state[i], state[i] + scale(rates[i])) for i in moved]
            candidates.append(orbit + extra + tangents)
    return _cheapest(name, purpose, "x v s", candidates)


class _Spans:
    """Multiplies by the length of a move, folding it into constants and into products already made."""

    def __init__(self, span: Node) -> None:
        self.span = span
        self.made: dict[tuple[Node, Node], Node] = {}

    def times(self, node: Node, factor: Node | None = None, spread: bool = True) -> Node:
        factor = factor or self.span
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
