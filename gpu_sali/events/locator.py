"""Landing just past the first of a flow's events, whatever their kinds.

A step never goes further than an event function's tangent says that its zero is, which is Newton's method
from the outside. The function is convex wherever an orbit grazes or passes a small region, so such a step
falls short, and nothing is jumped over. A step that does overshoot is taken again, cut down by the secant.
"""

from collections.abc import Callable, Sequence
from functools import cache

from gpu_sali.codegen.routine import Updates, register, slot
from gpu_sali.equations import features
from gpu_sali.equations.equations import Equations
from gpu_sali.equations.symbols import CLOCK, NEXT, TAKEN, TOLERANCE
from gpu_sali.events.base import Event
from gpu_sali.events.course import HALF, LONG, SHORT, Course
from gpu_sali.formulas.calculus import event_function, switches
from gpu_sali.formulas.graph import (
    INFINITY,
    ONE,
    Level,
    Node,
    any_of,
    apply,
    at_most,
    below,
    choose,
    greatest,
    least,
)
from gpu_sali.formulas.traversal import substitute, walk
from gpu_sali.integrators.base import TimeTransformation
from gpu_sali.integrators.controller import MAXIMUM_STEP

_LOGICAL = ("and", "or", "not")
#: The aim past an event, as a share of the step: a run of some tens of steps is then timed to the tolerance.
_AIM = TOLERANCE / 50
#: Widens that aim, for as long as rounding keeps an orbit from crossing: by this much for each `SHORT` step.
#: A convention, which trades steps against the accuracy of that one landing.
_WIDENING = register("WIDENING")
_GROWTH = 1.5
#: The step that crosses a jump in a condition. A window just behind it is missed only if it is briefer.
_OVER_A_JUMP = least(greatest(100 * TOLERANCE, SHORT**2), SHORT) * NEXT
#: A comparison is split into cases at up to so many kinks, since each doubles the cases.
_MOST_KINKS = 3


def _tree(condition: Node) -> list[Node]:
    return walk([condition], lambda node: node.op not in _LOGICAL)


def _without_kinks(comparison: Node) -> Node:
    """The same condition as cases that are each smooth, so that a thin shell has two sides to land on."""
    nodes = walk(comparison.args, lambda node: node.op == "hold")
    kinks = [node for node in nodes if node.op in ("abs", "select") and node.level == Level.ORBIT]
    kinks = [node for node in kinks if node.args[0].op != "side"]
    if not 0 < len(kinks) <= _MOST_KINKS:
        return comparison
    kink, inner = kinks[0], kinks[0].args[0]
    test, *values = kink.args if kink.op == "select" else (at_most(0, inner), inner, -inner)
    first, second = (_without_kinks(*substitute([comparison], {kink: value})) for value in values)
    cases = (test & first) | (~test & second)
    return cases if cases.args else comparison


class Locator:
    """It limits each step, and rejects one that went too far."""

    def __init__(self, equations: Equations, events: Sequence[Event]) -> None:
        self.equations = equations
        whole = any_of(event.condition for event in events)
        tree: dict[Node, Node] = {}
        for node in _tree(whole):
            tree[node] = (
                apply(node.op, *map(tree.__getitem__, node.args))
                if node.op in _LOGICAL
                else _without_kinks(node)
            )
        self.condition = tree[whole]
        self._plain_aim = greatest(_AIM, 4 * equations.epsilon) * NEXT
        self.aim = _WIDENING * self._plain_aim
        sides = [arg for node in _tree(self.condition) if node.op not in _LOGICAL for arg in node.args]
        #: The switches and branch cuts inside the comparisons, at which an event function may jump.
        self.jumps = switches(sides) + [below(node.args[0], 0) for node in walk(sides) if node.op == "atan2"]
        self.cuts = features.branch_cuts(equations, [self.condition])

    def begin(self) -> Updates:
        """Its registers at an orbit's start."""
        return {_WIDENING: ONE}

    def _until_due(self, until: Callable[[Node], Node]) -> Node:
        """The time until the condition holds, from the time `until` each event function turns negative."""
        times: dict[Node, tuple[Node, Node]] = {}
        for node in _tree(self.condition):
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
                times[node] = until(event_function(node)), until(-event_function(node))
        return least(times[self.condition][0], *map(until, self.cuts))

    def maximum_step(self) -> Node:
        """The longest step from here, in the model's terms."""

        def until(function: Node) -> Node:
            (slope,) = self.equations.derivatives([function])
            return choose(below(function, 0), 0, choose(below(slope, 0), function / -slope, INFINITY))

        resolving = features.resolving_step(self.equations, [self.condition], every_wave=True)
        return least(
            self._until_due(until) + self.aim,
            # Steps that each go half the way to a pole would never pass it.
            resolving if resolving is INFINITY else greatest(resolving, self.aim),
            features.step_to_switch(self.equations, self.jumps, _OVER_A_JUMP),
        )

    def overshoot(self, transformation: TimeTransformation) -> tuple[Node, Updates]:
        """Whether the attempt `y` went too far past an event, and the registers that shorten the next."""
        equations = self.equations
        moved = {each: slot("y", index) for index, each in enumerate(equations.model.state)}

        def ends(nodes: list[Node]) -> list[tuple[Node, Node]]:
            return list(
                zip(
                    equations.at(nodes, CLOCK),
                    equations.at(nodes, CLOCK + transformation.elapsed, moved),
                    strict=True,
                )
            )

        @cache
        def course(function: Node) -> Course:
            values, slopes = ends([function, *equations.derivatives([function])])
            return Course(*values, slopes[0], slopes[1] * transformation.stretch)

        inner = [
            course(each.argument).toward(each)
            for each in features.features_of(equations, [self.condition], True)
        ]
        sides = ends([choose(each, 1, 0) if each.args[1:] else each for each in self.jumps])
        jumped = any_of([below(0, abs(after - before)) for before, after in sides]) & below(
            2 * _OVER_A_JUMP, TAKEN
        )
        doubt = jumped | (any_of([below(each.share(), 1) for each in inner]) & LONG)
        share = least(self._until_due(lambda each: course(each).share()), choose(doubt, HALF, INFINITY))
        resolved = least(
            self._until_due(lambda each: course(each).resolved()), *(each.resolved() for each in inner)
        )
        reached = share * TAKEN + self.aim
        overshot = below(reached + self.aim, TAKEN)
        widening = least(_GROWTH * _WIDENING, SHORT * _WIDENING * NEXT / self.aim)
        # The orbit is still at the event while its steps are close to the plain aim, or to the widened one.
        is_held_up = below(SHORT * TAKEN, self._plain_aim) | below(TAKEN, _GROWTH**2 * self.aim)
        return overshot, {
            MAXIMUM_STEP: choose(overshot, reached, greatest(resolved, SHORT * NEXT)),
            _WIDENING: greatest(choose(below(0, TAKEN) & is_held_up, widening, 1), 1),
        }
