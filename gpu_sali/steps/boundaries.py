"""Landing on a boundary: that of an exit, or the plane of a section.

A step never goes further than the boundary's tangent says that it is, which is Newton's method from the
outside. The distance is convex wherever an orbit grazes or passes a small region, so such a step falls short,
and nothing is jumped over. A step that does overshoot is taken again, cut down by the secant.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property

from gpu_sali.formulas.calculus import gap_of, switches
from gpu_sali.formulas.graph import (
    INFINITY,
    Node,
    any_of,
    apply,
    at_most,
    below,
    choose,
    greatest,
    least,
)
from gpu_sali.formulas.traversal import walk
from gpu_sali.steps import features
from gpu_sali.steps.blueprint import Blueprint
from gpu_sali.steps.control import CLOCK, NEXT, ROOM, TAKEN
from gpu_sali.steps.gaps import LONG, SHORT, Course, without_kinks
from gpu_sali.steps.routine import TOLERANCE, register, slots
from gpu_sali.steps.wrapping import distance

#: The signed distance from a section's plane after the last step, and 1 if that step crossed it.
SIDE, HAS_CROSSED = register("SIDE"), register("HAS_CROSSED")
#: Widens the aim past a boundary, for as long as rounding keeps an orbit from crossing it.
URGE = register("URGE")
_LOGICAL = ("and", "or", "not")
#: The step that crosses a jump. A window just behind it is missed only if it is briefer.
_NEAR = least(greatest(100 * TOLERANCE, 1e-6), SHORT) * NEXT


class Boundaries:
    """Each is a condition made of gaps, and a gap is negative where its comparison holds."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint, self.model = blueprint, blueprint.model
        tree: dict[Node, Node] = {}
        for node in walk([whole := any_of(blueprint.exits)], lambda node: node.op not in _LOGICAL):
            logical = node.op in _LOGICAL
            tree[node] = apply(node.op, *(tree[arg] for arg in node.args)) if logical else without_kinks(node)
        self.exit = tree[whole]
        #: How far past a boundary to aim, in time.
        self.aim = greatest(TOLERANCE / 50, 4 * blueprint.epsilon) * (URGE * NEXT)

    @cached_property
    def _jumps(self) -> list[Node]:
        """The switches inside the comparisons, at which a gap may jump."""
        tree = walk([self.exit], lambda node: node.op not in _LOGICAL)
        sides = [arg for node in tree if node.op not in _LOGICAL for arg in node.args]
        return switches(sides) + [below(node.args[0], 0) for node in walk(sides) if node.op == "atan2"]

    @cached_property
    def _seams(self) -> list[Node]:
        """The gaps to the ends of each range in which an exit reads a wrapped angle: there it may jump."""
        wound = self.blueprint.windings.values()
        plain = walk(
            [self.exit], lambda node: node.op in ("sin", "cos") or any(arg in wound for arg in node.args)
        )
        angles = [(self.model.state[index], ends) for index, ends in self.model.periodic.items()]
        return [gap for angle, (low, high) in angles if angle in plain for gap in (angle - low, high - angle)]

    def _until_exit(self, until: Callable[[Node], Node]) -> Node:
        """The time until the exit's condition holds, from the time `until` each gap turns negative."""
        times: dict[Node, tuple[Node, Node]] = {}
        for node in walk([self.exit], lambda node: node.op not in _LOGICAL):
            if node.op == "not":
                times[node] = times[node.args[0]][::-1]
            elif node.op in _LOGICAL:
                holds, fails = zip(*(times[arg] for arg in node.args), strict=True)
                times[node] = (
                    (greatest(*holds), least(*fails))
                    if node.op == "and"
                    else (least(*holds), greatest(*fails))
                )
            else:
                times[node] = until(gap_of(node)), until(-gap_of(node))
        return least(times[self.exit][0], *map(until, self._seams))

    def room(self) -> Node:
        """The longest step from here, in the model's terms."""

        def until(gap: Node) -> Node:
            (rate,) = self.blueprint.rates_of([gap])
            return choose(below(gap, 0), 0, choose(below(rate, 0), gap / -rate, INFINITY))

        rooms = []
        if self.blueprint.exits:
            rooms += [
                self._until_exit(until) + self.aim,
                features.pulse_room(self.blueprint, [self.exit], True),
            ]
            rooms.append(features.switch_room(self.blueprint, self._jumps, _NEAR))
        if plane := self.blueprint.plane:
            variable, ends = self.model.state[plane.variable], self.model.periodic.get(plane.variable)
            side, (rate,) = distance(variable, ends), self.blueprint.rates_of([variable])
            speed = abs(rate) + self.blueprint.tiny
            nearing = at_most(apply("sign", rate) * side, 0) & below(0, abs(rate))
            rooms.append(choose(nearing, abs(side) / speed + self.aim, INFINITY))
            rooms += [(ends[1] - ends[0]) / 4 * speed**-1] if ends else []
        return least(*rooms)

    def overshoot(self) -> tuple[Node, dict[Node, Node]]:
        """Whether the trial `y` went too far past a boundary, and the registers that shorten the next."""
        blueprint, state = self.blueprint, self.model.state
        moved = dict(zip(state, slots("y", len(state)), strict=True))

        def ends(nodes: list[Node]) -> list[tuple[Node, Node]]:
            return list(
                zip(blueprint.at(nodes, CLOCK), blueprint.at(nodes, CLOCK + TAKEN, moved), strict=True)
            )

        @cache
        def course(gap: Node) -> Course:
            values, rates = ends([gap, *blueprint.rates_of([gap])])
            return Course(*values, *rates)

        shares, room = [], INFINITY
        if blueprint.exits:
            inner = [
                course(each.argument).toward(each)
                for each in features.features_of(blueprint, [self.exit], True)
            ]
            sides = ends([choose(each, 1, 0) if each.args[1:] else each for each in self._jumps])
            jumped = any_of([below(0, abs(after - before)) for before, after in sides]) & below(
                2 * _NEAR, TAKEN
            )
            doubt = jumped | (any_of([below(each.share(), 1) for each in inner]) & LONG)
            shares += [self._until_exit(lambda gap: course(gap).share()), choose(doubt, 0.5, INFINITY)]
            room = least(
                self._until_exit(lambda gap: course(gap).resolved()), *(each.resolved() for each in inner)
            )
            room = greatest(room, SHORT * NEXT)
        if plane := blueprint.plane:
            sign, (before, after, was, rate) = apply("sign", SIDE), course(state[plane.variable])
            shares.append(
                Course(abs(SIDE), abs(SIDE) + sign * (after - before), sign * was, sign * rate).share()
            )
        reached = least(*shares) * TAKEN + self.aim
        overshot = below(reached + self.aim, TAKEN)
        urge = choose(below(TAKEN, 1000 * self.aim), least(1.5 * URGE, 1e-3 * URGE * NEXT / self.aim), 1)
        return overshot, {ROOM: choose(overshot, reached, room), URGE: greatest(urge, 1)}

    def watch(self, state: Sequence[Node]) -> dict[Node, Node]:
        """Note whether the step to `state` crossed the plane.

        A point on it belongs to the step that got there.
        """
        if not (plane := self.blueprint.plane):
            return {}
        ends = self.model.periodic.get(plane.variable)
        side = distance(state[plane.variable], ends)
        up, down = below(SIDE, 0) & at_most(0, side), below(0, SIDE) & at_most(side, 0)
        crossed = {1: up, -1: down, 0: up | down}[plane.direction * self.blueprint.direction]
        if ends is not None:  # the distance also changes sign half a turn away
            crossed &= below(abs(side - SIDE), (ends[1] - ends[0]) / 2)
        return {SIDE: side, HAS_CROSSED: choose(crossed, 1, 0)}
