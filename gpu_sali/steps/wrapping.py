"""Periodic variables, and the distance from a coordinate plane."""

from gpu_sali.formulas.graph import Node, apply, greatest, least
from gpu_sali.formulas.intervals import Interval
from gpu_sali.steps.blueprint import Blueprint
from gpu_sali.steps.routine import PLANE


def wrap(blueprint: Blueprint, state: list[Node], strictly: bool = True) -> dict[Node, Node]:
    """The model's state for the values `state`, moved by whole periods into its half-open ranges.

    Unless `strictly`, rounding may leave a value just outside.
    """
    updates = dict(zip(blueprint.model.state, state, strict=True))
    for index, (low, high) in blueprint.model.periodic.items():
        period, value = high - low, state[index]
        moved = value - period * apply("floor", value / period - low / period)
        if strictly:
            moved = least(greatest(moved, low), high - blueprint.epsilon * max(abs(low), abs(high)))
        updates[blueprint.model.state[index]] = moved
        if wound := blueprint.windings.get(index):
            updates[wound] = wound + (value - moved)
    return updates


def distance(value: Node, ends: Interval | None) -> Node:
    """How far `value` is past the plane; the shorter way round for a periodic variable."""
    offset = value - PLANE
    if ends is None:
        return offset
    period = ends[1] - ends[0]
    return offset - period * apply("floor", offset / period + 0.5)
