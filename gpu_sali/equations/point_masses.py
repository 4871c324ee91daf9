"""Finding a flow's point masses in its formulas, however they are spelt.

Two or three variables are a particle's position if each has a velocity that is linear in a momentum of its
own. A point mass is then a term -μ d / |d|³ of the acceleration, where d is the position less a centre.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpu_sali.equations.equations import Equations
from gpu_sali.equations.symbols import NOW
from gpu_sali.formulas.calculus import tangent, term_sizes
from gpu_sali.formulas.graph import ONE, ZERO, Level, Node, symbol, total
from gpu_sali.formulas.traversal import depends, evaluate, moved_by, substitute, walk
from gpu_sali.systems.probes import ROUNDING

#: Each step weighs every centre, and the search is a pass over the formulas for each.
_MOST_CENTRES = 16
_POLYNOMIAL = ("add", "mul", "neg", "pow")
#: A formula as a sum of powers of a distance. A key is the power, and whether the coefficient holds some
#: other function of that distance, as the log(1 + r) of a halo does.
_Series = dict[tuple[float, bool], Node]


class PointMass(NamedTuple):
    """Both may depend on the parameters and on time."""

    mass: Node
    centre: list[Node]


class Particle(NamedTuple):
    """The variables that point masses act on, in an orbit's own terms."""

    position: list[Node]
    #: The velocity in terms of the state, and symbols that stand for it.
    velocity: list[Node]
    speeds: list[Node]
    #: Each momentum in terms of those symbols.
    momenta: dict[Node, Node]
    masses: list[PointMass]
    #: The rest of the acceleration, in terms of those symbols too.
    perturbation: list[Node]


def agree(first: Node, second: Node) -> bool:
    """Whether two formulas are one by algebra alone: to rounding, at random values of all their symbols.

    Each is measured by itself. In their difference like terms are collected, and only the rounding is left.
    """
    random = np.random.default_rng(0)
    symbols = [each for each in walk([first, second]) if each.op == "symbol"]
    values = {each: random.lognormal(size=64) for each in symbols}
    difference, size = evaluate([first - second, total(term_sizes([first, second]))], values)
    return bool(np.isfinite(difference).any() and not (np.abs(difference) > ROUNDING * size).any())


@lru_cache(maxsize=2)
def particle_of(equations: Equations) -> Particle | None:
    """The particle, if the flow has point masses that act on just one."""
    state, rhs = equations.model.state, equations.rhs
    spheres = list(_spheres(equations))
    if not spheres or len(spheres) > _MOST_CENTRES or len({tuple(own) for _, _, own, _ in spheres}) > 1:
        return None
    position = spheres[0][2]
    velocity = [rhs[state.index(each)] for each in position]
    speeds = [symbol(f"speed {k}", Level.ORBIT) for k in range(len(position))]
    momenta = {}
    for own, speed in zip(velocity, speeds, strict=True):
        read = [each for each in walk([own]) if each in state and each not in position]
        slopes = tangent([own], dict.fromkeys(read, ONE))
        if len(read) != 1 or depends(slopes, state) or slopes[0] is ZERO:
            return None
        momenta[read[0]] = (speed - substitute([own], {read[0]: ZERO})[0]) / slopes[0]
    if len(momenta) < len(position) or any(
        state[k] in (*position, *momenta) for k in equations.model.periodic
    ):
        return None
    rest = tangent(velocity, dict(zip(state, rhs, strict=True)) | {NOW: ONE})
    masses = []
    while spheres:
        centre = spheres[0][3]
        same = [each for each in spheres if all(map(agree, each[3], centre))]
        spheres = [each for each in spheres if each not in same]
        series = _in_powers(rest, {square: scale for square, scale, _, _ in same})
        pulls = [each.pop((-3, False), ZERO) for each in series]
        offset = [x - c for x, c in zip(position, centre, strict=True)]
        (mass,) = substitute(
            tangent([-pulls[0]], {position[0]: ONE}), dict(zip(position, centre, strict=True))
        )
        central = all(agree(pull, -mass * each) for pull, each in zip(pulls, offset, strict=True))
        if central and mass is not ZERO and not depends([mass], state):
            masses.append(PointMass(mass, centre))
            square = same[0][0] / same[0][1]
            rest = [total(own * square ** (power / 2) for (power, _), own in each.items()) for each in series]
    return (
        Particle(position, velocity, speeds, momenta, masses, substitute(rest, momenta)) if masses else None
    )


def _spheres(equations: Equations) -> Iterator[tuple[Node, Node, list[Node], list[Node]]]:
    """Each formula under a root that is s |d|²; with s, the position and the centre."""
    state = equations.model.state
    roots = (node for node in walk(equations.rhs) if node.op == "pow" and node.args[1].value % 1 == 0.5)
    for square in dict.fromkeys(node.args[0] for node in roots if node.level == Level.ORBIT):
        read = set(walk([square]))
        position = [each for each in state if each in read]
        if len(position) not in (2, 3):
            continue
        if any(node.op not in _POLYNOMIAL for node in moved_by([square], position) - set(position)):
            continue
        origin = dict.fromkeys(position, ZERO)
        slopes = [tangent([square], {x: ONE})[0] for x in position]
        (scale,) = substitute(tangent([slopes[0] / 2], {position[0]: ONE}), origin)
        centre = [-each / (2 * scale) for each in substitute(slopes, origin)]
        if agree(square, scale * total((x - c) ** 2 for x, c in zip(position, centre, strict=True))):
            yield square, scale, position, centre


def _in_powers(roots: Sequence[Node], squares: dict[Node, Node]) -> list[_Series]:
    """`roots` in powers of a distance r, where each of `squares` is r² times its value."""
    found: dict[Node, _Series] = {square: {(2, False): scale} for square, scale in squares.items()}
    moved = moved_by(roots, squares)
    for node in walk(roots, lambda node: node in squares or node not in moved):
        if node in found or node not in moved:
            found.setdefault(node, {(0, False): node})
            continue
        parts = [found[arg] for arg in node.args]
        series = defaultdict[tuple[float, bool], Node](lambda: ZERO)
        if node.op in ("add", "neg"):
            for key, own in (item for part in parts for item in part.items()):
                term = -own if node.op == "neg" else own
                series[key] += term
        elif node.op == "mul":
            for (first, mixed), a in parts[0].items():
                for (second, other), b in parts[1].items():
                    series[first + second, mixed or other] += a * b
        elif node.op == "pow" and node.args[1].op == "number" and len(parts[0]) == 1:
            (((power, mixed), own),) = parts[0].items()
            series[power * node.args[1].value, mixed] = own ** node.args[1]
        elif node.op == "select" and node.args[0].op == "side" and node.args[0].args[1] in squares:
            series.update(parts[1])  # which only guards the centre itself
        else:
            series[0, True] = node
        found[node] = dict(series)
    return [dict(found[root]) for root in roots]
