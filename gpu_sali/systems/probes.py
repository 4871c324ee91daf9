"""Questions about a system that are answered by trying its formulas at many points, near and far.

No answer depends on the units, or on the luck of a single start.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpu_sali.formulas.calculus import event_function, switches, tangent
from gpu_sali.formulas.graph import ONE, ZERO, Level, Node
from gpu_sali.formulas.traversal import depends, walk
from gpu_sali.systems.discontinuities import Discontinuity, discontinuities
from gpu_sali.systems.model import TIME, Floats, Model, Values, pick

#: What a few milliseconds pay for: points, and switches to try of a lattice and of a small system.
_POINTS = 512
_MOST_SWITCHES = 12
_MOST_OF_FEW = 200
_LATTICE = 16
#: Bisection ends at 2^-46 of the way, and looks seven times as far to either side.
_HALVINGS, NEAR = 46, 1e-13
#: A jump is the same, to this share, from a thousand times as far; is more than the error of a fitted
#: function such as `ferrers`; and shows at this share of the crossings, which a pole met by chance does not.
#: Conventions, which trade a slight jump that is missed against kinks that are taken for jumps.
_SAME = 0.05
_SLIGHT = 1e-9
_OFTEN = 0.02
#: The rounding in a trace or a determinant, over its condition: that of 1e5 operations.
ROUNDING = 1e-11
#: A step places a switch in time to so many roundings. Two that agree to ten digits are one, written twice.
_ROUNDINGS, _ONE_SWITCH = 3, 1e10
#: Angles are drawn so many times at so many points, from a beta distribution that favours a range's ends.
#: Conventions, which trade time against the narrowest range of angles that an exit may mean.
_DRAWS = 2048
_FEW_POINTS = 64
_TO_ENDS = 0.3
#: Past any region that an exit could mean, with a square that is still finite.
_FAR = 1e100
_PARTIAL = ("log", "log1p", "asin", "acos", "acosh", "atanh", "gammainc")


class Points(NamedTuple):
    """States as columns, with the parameters and the time of each."""

    state: Floats
    values: Values
    time: Floats


def scatter(
    model: Model, starts: Floats, values: Values, times: Sequence[float], count: int = _POINTS
) -> Points:
    """Points around some starts, at distances from a thousandth of their size to a thousand times it."""
    random = np.random.default_rng(0)
    which = np.arange(count) % starts.shape[1]
    sizes = np.abs(np.nan_to_num(starts, posinf=0, neginf=0)).max(axis=1, keepdims=True)
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    # Half of them lie at about the starts' own distances.
    reach = np.where(np.arange(count) % 2, 10 ** random.uniform(-3, 3, count), 1.0)
    state = starts[:, which] + sizes * reach * random.standard_normal((model.dimension, count))
    for index, ends in model.periodic.items():
        state[index] = random.uniform(*ends, count)
    time = random.uniform(min(times), max(times), count)
    return Points(state, pick(values, which), np.floor(time) if model.kind == "map" else time)


def blur_of_time(model: Model, points: Points) -> float:
    """By how much a relative error in t is magnified in the right-hand side, as a rule."""
    found = model.evaluate([*model.rhs, *tangent(model.rhs, {TIME: ONE})], *points)
    sizes, slopes = np.split(np.abs(np.broadcast_arrays(points.time, *found)[1:]), 2)
    with np.errstate(all="ignore"):
        ratios = (slopes * np.abs(points.time)).max(axis=0) / sizes.max(axis=0)
    return float(np.median(np.maximum(np.nan_to_num(ratios, posinf=0), _blur_of_switches(model, points))))


def _blur_of_switches(model: Model, points: Points) -> Any:
    """The same, for the briefest time between two switches. A step places each to a few roundings."""
    timed = [node for node in switches(model.rhs) if not depends([node], model.state)]
    functions = [event_function(node) for node in timed]
    moments = [np.full_like(points.time, np.nan)] * 2
    found = model.evaluate([*functions, *tangent(functions, {TIME: ONE})], *points)
    with np.errstate(all="ignore"):
        for node, value, slope in zip(timed, found, found[len(functions) :], strict=False):
            ends = [np.floor(value), np.floor(value) + 1] if node.op == "floor" else [0]
            moments += [points.time + np.divide(end - value, slope) for end in ends]
        ordered = np.sort(moments, axis=0)
        blurs = np.abs(ordered[1:]) / np.diff(ordered, axis=0)
    return _ROUNDINGS * np.where((blurs < _ONE_SWITCH) & (ordered[1:] <= points.time.max()), blurs, 0).max(
        axis=0
    )


def winding(model: Model, points: Points) -> list[Node]:
    """The comparisons in the exits that no wrapped angle can sway, such as abs(theta) > pi.

    They mean the angle as it winds on.
    """
    angles = [model.state[index] for index in model.periodic]
    found = []
    for node in switches(list(model.exits.values())) if angles else ():
        if node.op in ("lt", "le") and depends([node], angles):
            state = np.repeat(points.state[:, None, :_FEW_POINTS], _DRAWS, axis=1)
            random = np.random.default_rng(0)
            for index, (low, high) in model.periodic.items():
                state[index] = low + (high - low) * random.beta(_TO_ENDS, _TO_ENDS, (_DRAWS, 1)).clip(
                    NEAR, 1 - NEAR
                )
            known = pick(points.values, slice(_FEW_POINTS)), points.time[:_FEW_POINTS]
            (inside,) = model.evaluate([node], state, *known)
            for index, (low, high) in model.periodic.items():
                state[index] += (high - low) * np.round(random.standard_cauchy((_DRAWS, 1)) ** 3)
            (outside,) = model.evaluate([node], state, *known)
            swayed = [each.any(axis=0) != each.all(axis=0) for each in (inside, outside)]
            mixed = depends([node], set(model.state) - set(angles))
            if not swayed[0].any() or (not mixed and (swayed[1] & ~swayed[0]).any()):
                found.append(node)
    return found


def stepped_variable(model: Model) -> str | None:
    """A variable of a map that changes with the state only by jumps, which no deviation vector can follow."""
    for name, new, slope in zip(model.variables, model.rhs, model.tangents, strict=True):
        stepped = [node for node in walk([new]) if node.op in ("floor", "sign")] if slope is ZERO else []
        if model.kind == "map" and depends(stepped, model.state):
            return name
    return None


def jumps(model: Model, points: Points) -> tuple[int, ...]:
    """The places, among the `discontinuities`, of those at which the right-hand side does jump.

    Of a lattice's many, some stand for all.
    """
    found = discontinuities(model)
    tried = range(
        0, len(found), 1 + len(found) // (_MOST_SWITCHES if model.dimension > _LATTICE else _MOST_OF_FEW)
    )
    jumping = tuple(index for index in tried if _jumps(model, found[index], points))
    return jumping if len(tried) == len(found) or not jumping else tuple(range(len(found)))


def across(model: Model, side: Node, points: Points) -> tuple[Any, Callable[[float], tuple[Floats, Floats]]]:
    """Bisect between pairs of points for where `side` changes.

    It gives the pairs in which it does, and a function from a small share of the way to the states either
    side.
    """
    first = points.state
    way = np.roll(first, 1, axis=1) * np.where(np.arange(len(points.time)) % 3, 1, -1) - first
    for index, (low, high) in model.periodic.items():  # each crosses its end now and then
        way[index, ::4] += high - low

    def sides(share: Any) -> Any:
        return model.evaluate([side], first + share * way, points.values, points.time)[0]

    near = np.zeros(len(points.time))
    far = np.ones(len(points.time))
    start = sides(near)
    crosses = np.broadcast_to(start != sides(far), near.shape)
    for _ in range(_HALVINGS):
        middle = (near + far) / 2
        same = sides(middle) == start
        near = np.where(same, middle, near)
        far = np.where(same, far, middle)
    return crosses, lambda share: (first + (near - share) * way, first + (far + share) * way)


def _jumps(model: Model, candidate: Discontinuity, points: Points) -> bool:
    """A jump stays as the distance across it shrinks; a slope does not."""
    crosses, either_side = across(model, candidate.branch, points)

    def rhs(state: Floats) -> Floats:
        for index, (low, high) in model.periodic.items():
            state[index] = low + (state[index] - low) % (high - low)
        return np.array(np.broadcast_arrays(points.time, *model.evaluate(model.rhs, state, *points[1:]))[1:])

    with np.errstate(all="ignore"):
        sides = [[rhs(state) for state in either_side(share)] for share in (NEAR, 1e3 * NEAR)]
        near, far = (np.abs(after - before) for before, after in sides)
        found = crosses & (np.abs(near / far - 1) < _SAME) & (near > _SLIGHT * np.abs(sides[0]).max(axis=0))
    # One that no point came to may jump for all we know, unless it is a mere abs.
    return bool(
        (found.sum(axis=1) > _OFTEN * crosses.sum()).any()
        or not (crosses.any() or candidate.node.op == "abs")
    )


def exit_of_overflow(model: Model, points: Points) -> int | None:
    """The exit that a map takes if it overflows at once: one that holds far away in any direction.

    There is none if the map has a pole or a limited domain, since a NaN may then mean something else.
    """
    nodes = [node for node in walk(model.rhs) if node.level == Level.ORBIT]
    if model.kind != "map" or any(
        node.op in _PARTIAL or (node.op == "pow" and node.args[1].value not in range(2, 99)) for node in nodes
    ):
        return None
    found = model.evaluate(list(model.exits.values()), _FAR * points.state, *points[1:])
    return next((index for index, holds in enumerate(found) if np.all(holds)), None)
