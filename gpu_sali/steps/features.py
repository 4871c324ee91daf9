"""Sudden changes that a step must not jump over.

Error control sees only what a step samples, so a pulse can pass between two stages unseen. But a pulse is
some function of an argument that changes smoothly, and that argument says how far away the pulse is.
"""

from collections.abc import Iterator, Sequence

from gpu_sali.formulas.calculus import gap_of
from gpu_sali.formulas.graph import INFINITY, ZERO, Level, Node, apply, below, choose, greatest, least, number
from gpu_sali.formulas.traversal import moved_by, walk
from gpu_sali.steps.blueprint import Blueprint
from gpu_sali.systems.model import TIME

_STEPPED = ("tanh", "erf", "erfc", "atan", "cosh")
#: A step covers this share of the way to a switch, until it is as near as it need come.
_APPROACH = 0.97


def _inside(formulas: Sequence[Node]) -> list[Node]:
    nodes = walk(formulas, lambda node: node.op == "hold")
    return [node for node in nodes if node.level == Level.ORBIT and node.args and node.op != "hold"]


def pulse_room(blueprint: Blueprint, formulas: Sequence[Node], every_wave: bool = False) -> Node:
    """The longest step that resolves the smooth features of `formulas`, in the model's terms.

    Waves and poles count only where time drives them, unless `every_wave`: error control sees the others.
    """
    model, nodes = blueprint.model, _inside(formulas)
    clocks = {each for each, rate in zip(model.state, model.rates, strict=True) if rate.level < Level.ORBIT}
    driven = moved_by(nodes, {TIME, *clocks})
    found = [(node, limit) for node in nodes for limit in _allowance(node, node in driven, every_wave)]
    rates = blueprint.rates_of([node.args[0] for node, _ in found])
    paces = [
        (rate if node.op == "exp" else abs(rate)) / limit
        for (node, limit), rate in zip(found, rates, strict=True)
        if rate is not ZERO
    ]
    return greatest(blueprint.tiny, *dict.fromkeys(paces)) ** -1 if paces else INFINITY


def _allowance(node: Node, driven: bool, every_wave: bool) -> Iterator[Node]:
    """How much the argument of `node` may change in one step, if that is limited."""
    size = abs(node.args[0]) if node.op not in ("and", "or", "not", "select") else ZERO
    if node.op == "exp" or node.op in _STEPPED:
        yield greatest(size / 2, 2 if node.op == "exp" else 1)
    elif node.op in ("sin", "cos") and (driven or every_wave):
        yield number(0.8)
    elif node.op == "pow" and driven and node.args[1].value < 0:
        yield size / 2
    elif node.op == "pow" and driven and (node.args[1].level == Level.RUN or node.args[1].value > 6):
        yield greatest(size, 1) * (2 * greatest(abs(node.args[1]), 4) ** -1)


def switch_room(blueprint: Blueprint, found: Sequence[Node], nearest: Node, share: float = _APPROACH) -> Node:
    """The longest step that stops short of the switches `found`.

    It comes as near to one in time as rounding allows, and within the step `nearest` of any other.
    """
    moving = moved_by(found, blueprint.model.state)
    gaps, rooms = list(map(gap_of, found)), []
    for switch, gap, rate in zip(found, gaps, blueprint.rates_of(gaps), strict=True):
        if rate is ZERO:
            continue
        if switch.op == "floor":
            ahead = choose(below(0, rate), switch + 1 - gap, gap - switch)
        else:
            ahead = choose(below(apply("sign", gap) * rate, 0), abs(gap), INFINITY)
        room = share * ahead / (abs(rate) + blueprint.tiny)
        rooms.append(greatest(room, nearest) if switch in moving else room)
    return least(*rooms)
