"""The sections of a flow on a surface g = 0: a plane, or for maxima the zeros of a formula's slope.

Where it can be, a point is found on the dense output, and the steps stay as they were. Otherwise the locator
lands a step just past the surface, and the point is moved back by the little that is left.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from gpu_sali.codegen.routine import Updates, register, slot
from gpu_sali.equations.equations import Equations
from gpu_sali.equations.moment import Moment
from gpu_sali.equations.symbols import NEXT, TOLERANCE
from gpu_sali.events.course import SHORT
from gpu_sali.formulas.calculus import switches, tangent
from gpu_sali.formulas.graph import (
    ALWAYS,
    Level,
    Node,
    any_of,
    apply,
    choose,
    equal,
    greatest,
    is_finite,
    least,
)
from gpu_sali.formulas.traversal import walk
from gpu_sali.integrators.dense import Arc
from gpu_sali.integrators.roots import Bracket
from gpu_sali.observers.base import Search
from gpu_sali.observers.section import Section, moved_on
from gpu_sali.systems.model import Model

#: The locator lands within this time of a surface, even where rounding has widened its aim.
_LANDED_WITHIN = 4 * SHORT * NEXT


def unwrapped(model: Model, function: Node) -> tuple[Node, Node]:
    """A function like it that is smooth where an angle wraps, and the condition that a zero is a true one."""
    (change,) = tangent([function], dict(zip(model.state, model.deviation, strict=True)))
    for index, (low, high) in model.periodic.items():
        if change is model.deviation[index]:
            wave = math.tau / (high - low)
            return apply("sin", wave * function) / wave, apply("cos", wave * function) > 0
    return function, ALWAYS


@dataclass(eq=False)
class Surface(Section):
    """Where `function` rises through 0 as the clock runs; with a `sense` of -1 falls, with 0 either."""

    #: The register of the function after the last step.
    side: ClassVar[Node] = register("SIDE")

    function: Node
    sense: int

    @cached_property
    def _unwrapped(self) -> tuple[Node, Node]:
        return unwrapped(self.equations.model, self.function)

    @property
    def smooth(self) -> Node:
        """The function whose changes of sign are watched."""
        return self._unwrapped[0]

    def starts_on(self, start: Moment) -> Node:
        is_on = equal(start.value(self.smooth), 0) & start.value(self._unwrapped[1])
        return is_on & (self.sense * start.slope(self.smooth) >= 0)

    def remembered(self, now: Moment) -> Updates:
        """The registers that say how a step began."""
        return {self.side: now.value(self.smooth)}

    def begin(self, start: Moment) -> Updates:
        return super().begin(start) | self.remembered(start)

    def update(self, step: Moment) -> Updates:
        return super().update(step) | self.remembered(step)


class Passing(Surface):
    """A smooth surface, crossed one way, whose points are roots on the dense output.

    With g the function times the sense, the loop first seeks any turn of g that could hide a crossing between
    two ends of one sign. It then closes in on the root.
    """

    _SLOPE = register("SIDE_SLOPE")
    #: 1 while the bracket seeks a zero of the slope of g, and not of g itself.
    _SEEKS_TURN = slot("passing", 0)
    #: 1 once the loop is over.
    _OVER = slot("passing", 1)
    #: 1 if the step has met the surface.
    _MET = slot("passing", 2)

    def remembered(self, now: Moment) -> Updates:
        return super().remembered(now) | {self._SLOPE: now.slope(self.smooth)}

    def searches_steps(self, equations: Equations) -> bool:
        return True

    @cached_property
    def _bracket(self) -> Bracket:
        return Bracket("section_bracket", 2 * self.equations.epsilon)

    def search_step(self, arc: Arc) -> Search:
        share = self._bracket.guess
        found = [arc.clock(share), *arc.state(share)]
        last = {slot("crossing", k): each for k, each in enumerate(found)}
        return Search(self._first(arc.end), self._following(arc), self._OVER, last)

    def _at_ends(self, end: Moment) -> tuple[Node, Node]:
        """g at the step's start and at its end."""
        return self.sense * self.side, self.sense * end.value(self.function)

    def _first(self, end: Moment) -> Updates:
        before, after = self._at_ends(end)
        first_slope = self.sense * end.length * self._SLOPE
        last_slope = self.sense * end.length * end.slope(self.function)
        crosses = (before < 0) & (after >= 0) & (end.length > 0)
        peaks_below = (before < 0) & (after < 0) & (first_slope > 0) & (last_slope < 0)
        dips_above = (before >= 0) & (after >= 0) & (first_slope < 0) & (last_slope > 0)
        # If the slope is monotonic, a turn differs from either end by no more than the change in slope.
        within_reach = least(abs(before), abs(after)) <= abs(first_slope - last_slope)
        turns = (peaks_below | dips_above) & within_reach

        at_start = choose(crosses, before, first_slope)
        at_end = choose(crosses, after, last_slope)
        return self._bracket.opened(0, at_start, 1, at_end) | {
            self._SEEKS_TURN: choose(crosses, 0, 1),
            self._OVER: choose(crosses | turns, 0, 1),
            self._MET: choose(crosses, 1, 0),
        }

    def _following(self, arc: Arc) -> Updates:
        bracket = self._bracket
        before, after = self._at_ends(arc.end)
        value = self.sense * arc.value(self.function, bracket.guess)
        slope = self.sense * arc.slope(self.function, bracket.guess)
        seeks_turn = self._SEEKS_TURN > 0

        # On the way to a turn, a value of the other sign brackets the root with one end of the step.
        rose = seeks_turn & (before < 0) & (value >= 0)
        fell = seeks_turn & (before >= 0) & (value < 0)
        end = choose(rose, 0, 1)
        on_root = bracket.opened(bracket.guess, value, end, choose(rose, before, after))
        narrowed = bracket.narrowed(choose(seeks_turn, slope, value))
        updates = {key: choose(rose | fell, on_root[key], narrowed[key]) for key in narrowed}

        may_reach = abs(slope) * bracket.width >= abs(value)
        # Once Newton's correction is under the tolerance, it is applied and that point is kept.
        is_far = abs(value) > greatest(TOLERANCE, self.equations.epsilon) * abs(slope)
        goes_on = (seeks_turn & may_reach) | (~seeks_turn & is_far)
        goes_on &= bracket.width > 2 * bracket.resolution
        is_found = ~seeks_turn & ~goes_on
        newton = bracket.guess - choose(is_finite(value / slope) & ~is_far, value / slope, 0)
        updates[bracket.guess] = choose(is_found, newton, updates[bracket.guess])
        return updates | {
            self._SEEKS_TURN: choose(rose | fell, 0, self._SEEKS_TURN),
            self._OVER: choose(goes_on | rose | fell, 0, 1),
            self._MET: choose(rose | fell, 1, self._MET),
        }

    def point(self, step: Moment) -> tuple[Node, list[Node], Node]:
        clock, *state = (slot("crossing", k) for k in range(self.width))
        return self._MET > 0, state, clock


class Landing(Surface):
    """A surface that steps land on. A leap over it, by a reset or at a pole, is no crossing. A rebound is."""

    def condition(self) -> Node | None:
        return apply("hold", apply("sign", self.side)) * self.smooth < 0

    def changes_sign(self, step: Moment) -> Node:
        """Whether the step passed 0 in the right sense. A point on it belongs to the step that got there."""
        side = step.value(self.smooth)
        up = (self.side < 0) & (side >= 0)
        down = (self.side > 0) & (side <= 0)
        return {1: up, -1: down, 0: up | down}[self.sense] & step.value(self._unwrapped[1])

    def _is_close(self, step: Moment, side: Node) -> Node:
        return abs(side) <= _LANDED_WITHIN * abs(step.slope(self.smooth))

    def on_surface(self, step: Moment) -> tuple[list[Node], Node]:
        """The state and the clock at the step's end, moved back onto the surface if that is close."""
        side = step.value(self.smooth)
        back = -side / step.slope(self.smooth)
        back = choose(self._is_close(step, side) & is_finite(back), back, 0)
        return moved_on(step, back), step.clock + back

    def point(self, step: Moment) -> tuple[Node, list[Node], Node]:
        ends_close = self._is_close(step, step.value(self.smooth))
        # Just past a zero the function moves away from 0, and just past a pole it moves toward 0.
        moves_away = step.value(self.smooth) * step.slope(self.smooth) >= 0
        is_jump = step.length <= 0
        came_smoothly = (~is_jump & moves_away) | (is_jump & self._is_close(step, self.side))
        return self.changes_sign(step) & ends_close & came_smoothly, *self.on_surface(step)


@dataclass(eq=False)
class Maxima(Landing):
    """The local maxima of `formula`, whose slope is the function.

    A kink is a maximum too. The formula may also jump, by a reset or by a switch of its own. The side from
    which it drops is then a maximum, if it rose to there. So is the side to which it leaps, if it then falls.
    """

    formula: Node

    @cached_property
    def _branches(self) -> Updates:
        """For each switch of the formula: a register, and the whole number of the branch that it is on."""
        found = [node for node in switches([self.formula]) if node.level >= Level.ORBIT]
        found += [node.args[0] < 0 for node in walk([self.formula]) if node.op == "atan2"]
        found = [node.args[0] < 0 if node.op == "sign" else node for node in found]
        numbers = [node if node.op == "floor" else choose(node, 1, 0) for node in found]
        return {register(f"MAXIMA_BRANCH_{k}"): each for k, each in enumerate(numbers)}

    def _has_switched(self) -> Node:
        """The condition that a switch of the formula has left its branch."""
        cases = []
        for held, number in self._branches.items():
            if number.op == "floor":
                cases.append((number.args[0] < held) | (number.args[0] >= held + 1))
            else:
                cases.append(((held > 0.5) & ~number.args[0]) | ((held < 0.5) & number.args[0]))
        return any_of(cases)

    @cached_property
    def _before(self) -> Updates:
        """The registers of the state and of the formula as the step began, if the formula may jump."""
        model = self.equations.model
        kept = [*model.state, self.formula] if model.impacts or self._branches else []
        return {register(f"BEFORE_JUMP_{k}"): each for k, each in enumerate(kept)}

    def condition(self) -> Node | None:
        conditions = [super().condition(), self._has_switched()]
        return any_of(each for each in conditions if each is not None)

    def starts_on(self, start: Moment) -> Node:
        return super().starts_on(start) & (start.slope(self.smooth) < 0)

    def remembered(self, now: Moment) -> Updates:
        kept = self._before | self._branches
        return super().remembered(now) | {key: now.value(each) for key, each in kept.items()}

    def point(self, step: Moment) -> tuple[Node, list[Node], Node]:
        met = self.changes_sign(step)
        state, clock = self.on_surface(step)
        if not self._before:
            return met, state, clock

        *old_state, old_value = self._before
        slope = step.value(self.smooth)
        change = step.value(self.formula) - old_value
        is_reset = step.length <= 0
        # A rebound moves the formula a little too, as it makes up for the time spent past the wall.
        smooth_change = (step.length + _LANDED_WITHIN) * (abs(self.side) + abs(slope))
        jumps = (is_reset | step.value(self._has_switched())) & (abs(change) > smooth_change)
        drops = jumps & (change < 0)
        at_jump = (drops & (self.side > 0)) | (~drops & (slope < 0))
        met = (jumps & at_jump) | (~jumps & met)

        ends = [step.value(each) for each in self.equations.model.state]
        ends = [choose(drops & is_reset, old, new) for old, new in zip(old_state, ends, strict=True)]
        state = [choose(jumps, end, own) for end, own in zip(ends, state, strict=True)]
        return met, state, choose(jumps, step.clock, clock)


class _Seam(Landing):
    """The ends of a periodic variable's range."""

    side = register("SIDE_OF_SEAM")


class MaximaOrTurns(Section):
    """The maxima of the first variable, which is periodic; and the end of each whole turn that had none."""

    #: The sign of the last crossing of the seam; or 0, if there has been a maximum since.
    _LAST_WAY = register("LAST_WAY")

    @cached_property
    def _parts(self) -> tuple[Maxima, _Seam]:
        equations = self.equations
        angle = equations.model.state[0]
        low, _ = equations.model.periodic[0]
        (slope,) = equations.derivatives([angle])
        own = (equations, self.ring, self.keep, self.drains, self.names)
        return Maxima(*own, slope, -1, angle), _Seam(*own, angle - low, 0)

    def condition(self) -> Node | None:
        conditions = [each.condition() for each in self._parts]
        return any_of(each for each in conditions if each is not None)

    def starts_on(self, start: Moment) -> Node:
        return self._parts[0].starts_on(start)

    def _remembered(self, now: Moment) -> Updates:
        maxima, seam = self._parts
        return maxima.remembered(now) | seam.remembered(now)

    def begin(self, start: Moment) -> Updates:
        return super().begin(start) | self._remembered(start) | {self._LAST_WAY: 0}

    def update(self, step: Moment) -> Updates:
        maxima, seam = self._parts
        way = choose(seam.point(step)[0], -apply("sign", seam.side), self._LAST_WAY)
        way = choose(maxima.point(step)[0], 0, way)
        return super().update(step) | self._remembered(step) | {self._LAST_WAY: way}

    def point(self, step: Moment) -> tuple[Node, list[Node], Node]:
        maxima, seam = self._parts
        at_maximum, state, clock = maxima.point(step)
        at_seam, seam_state, seam_clock = seam.point(step)
        has_turned = at_seam & (self._LAST_WAY * seam.side < 0)
        state = [choose(at_maximum, own, other) for own, other in zip(state, seam_state, strict=True)]
        return at_maximum | has_turned, state, choose(at_maximum, clock, seam_clock)
