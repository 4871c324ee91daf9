"""Periodic variables, and crossings of a coordinate plane."""

from typing import NamedTuple

from gpu_sali.formulas.graph import Node, apply
from gpu_sali.formulas.intervals import Interval
from gpu_sali.steps.routine import PLANE, register

#: The signed distance from the plane after the last step, and 1 if that step crossed it.
SIDE, HAS_CROSSED = register("SIDE"), register("HAS_CROSSED")


class Plane(NamedTuple):
    """The variable that a section fixes. `direction` is +1 for upward crossings, -1, or 0 for both."""

    variable: int
    direction: int


def wrapped(value: Node, ends: Interval, epsilon: float) -> Node:
    """`value` moved by whole periods into the half-open range `ends`, whatever the rounding."""
    low, high = ends
    period = high - low
    moved = value - period * apply("floor", value / period - low / period)
    margin = epsilon * max(abs(low), abs(high))
    return apply("min", apply("max", moved, low), high - margin)


def distance(value: Node, ends: Interval | None) -> Node:
    """How far `value` is past the plane; the shorter way round for a periodic variable."""
    offset = value - PLANE
    if ends is None:
        return offset
    period = ends[1] - ends[0]
    return offset - period * apply("floor", offset / period + 0.5)


def watch(value: Node, ends: Interval | None, direction: int) -> dict[Node, Node]:
    """Note whether the step crossed. A point on the plane belongs to the step that reached it."""
    side = distance(value, ends)
    up = apply("and", apply("lt", SIDE, 0.0), apply("le", 0.0, side))
    down = apply("and", apply("lt", 0.0, SIDE), apply("le", side, 0.0))
    crossed = {1: up, -1: down, 0: apply("or", up, down)}[direction]
    if ends is not None:  # the distance also changes sign half a turn away
        crossed = apply("and", crossed, apply("lt", apply("abs", side - SIDE), (ends[1] - ends[0]) / 2))
    return {SIDE: side, HAS_CROSSED: apply("select", crossed, 1.0, 0.0)}
