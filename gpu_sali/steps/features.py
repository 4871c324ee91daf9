"""Sudden changes that a step must not jump over.

Error control sees only what a step samples, so a pulse can pass between two stages unseen. But a pulse is
some function of an argument that changes smoothly, and that argument says how far away the pulse is.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gpu_sali.formulas.calculus import gap_of
from gpu_sali.formulas.graph import (
    INFINITY,
    ONE,
    ZERO,
    Level,
    Node,
    apply,
    below,
    choose,
    greatest,
    is_finite,
    least,
    number,
)
from gpu_sali.formulas.traversal import moved_by, walk
from gpu_sali.steps.blueprint import Blueprint
from gpu_sali.systems.cores import PULSES
from gpu_sali.systems.model import TIME

#: So many widths from a pulse are far.
_FAR = 4
#: A step covers this share of the way to a switch, until it is as near as it need come.
_APPROACH = 0.97


def _inside(formulas: Sequence[Node]) -> list[Node]:
    nodes = walk(formulas, lambda node: node.op == "hold")
    return [node for node in nodes if node.level == Level.ORBIT and node.args and node.op != "hold"]


class Feature(NamedTuple):
    """A function that changes suddenly as `argument` moves by `width`: near zero, or for a wave anywhere."""

    op: str
    argument: Node
    width: Node

    @property
    def wave(self) -> bool:
        """Whether it is as sudden far from zero."""
        return self.op in ("sin", "cos")


def features_of(
    blueprint: Blueprint, formulas: Sequence[Node], every_wave: bool = False
) -> dict[Feature, Node]:
    """Each feature of `formulas`, and how much its argument may change in one step.

    Waves and poles count only where time drives them, unless `every_wave`: error control sees the others.
    """
    nodes = _inside(formulas)
    driven = moved_by(nodes, {TIME, *blueprint.model.clocks})
    return dict(each for node in nodes for each in _allowance(node, node in driven, every_wave))


def pulse_room(blueprint: Blueprint, formulas: Sequence[Node], every_wave: bool = False) -> Node:
    """The longest step that resolves the smooth features of `formulas`, in the model's terms."""
    found = features_of(blueprint, formulas, every_wave)
    rates = blueprint.rates_of([each.argument for each in found])
    paces = [
        abs(_unless_overflowed(rate)) / limit
        for limit, rate in zip(found.values(), rates, strict=True)
        if rate is not ZERO
    ]
    # Far from a pulse the error is blind to it, and its argument may yet swing round within the step.
    pulses = {each: rate for each, rate in zip(found, rates, strict=True) if each.op in PULSES}
    bends = [
        choose(below(_FAR * each.width, abs(each.argument)), -_unless_overflowed(bend) / each.argument, 0)
        for each, bend in zip(pulses, blueprint.rates_of(list(pulses.values())), strict=True)
        if bend is not ZERO
    ]
    paces += [(2 * greatest(blueprint.tiny, *dict.fromkeys(bends))) ** 0.5] if bends else []
    return greatest(blueprint.tiny, *dict.fromkeys(paces)) ** -1 if paces else INFINITY


def _unless_overflowed(rate: Node) -> Node:
    """Far from a pulse such as 1/cosh(t), a rate overflows before the argument does."""
    return choose(is_finite(rate), rate, 0)


def _allowance(node: Node, driven: bool, every_wave: bool) -> Iterator[tuple[Feature, Node]]:
    if node.op in ("and", "or", "not", "select"):
        return
    argument, power = node.args[0], node.args[1].value if node.op == "pow" else math.nan
    size = abs(argument)
    if node.op in PULSES:
        width = number(2 if node.op == "exp" else 1)
        yield Feature(node.op, argument, width), greatest(size / 2, width)
    elif node.op in ("sin", "cos") and (driven or every_wave):
        yield Feature(node.op, argument, number(0.8)), number(0.8)
    elif (driven and power < 0) or (every_wave and node.op in ("pow", "log") and not power >= 0.5):
        yield Feature("pole", argument, ZERO), size / 2
    elif node.op == "atan2" and every_wave:
        square = argument**2 + node.args[1] ** 2
        yield Feature("pole", square, ZERO), square / 2
    elif node.op == "pow" and driven and (node.args[1].level == Level.RUN or power > 6):
        share = 2 * greatest(abs(node.args[1]), 4) ** -1
        yield Feature("power", argument, ONE + share), greatest(size, 1) * share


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
