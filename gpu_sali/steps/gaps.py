"""What one step shows of a gap: the distance to a boundary, which is negative past it.

A tangent says nothing of an orbit that turns round. So a gap must also be resolved: within a step it may not
bend by much more than its own size.
"""

from typing import NamedTuple

from gpu_sali.formulas.graph import INFINITY, Level, Node, apply, at_most, below, choose, greatest
from gpu_sali.formulas.traversal import substitute, walk
from gpu_sali.steps.control import NEXT, TAKEN
from gpu_sali.steps.features import Feature

#: How far a gap's slopes may stray from its chord, over its size: as the next step is sized, and at the most.
_USUAL_BEND, _MOST_BEND = 0.8, 2.5
#: Rounding may be all the bend there is in this share of a whole step.
SHORT = 1e-3
LONG = below(2 * SHORT * NEXT, TAKEN)
#: A comparison is split into cases at up to so many kinks.
_MOST_KINKS = 3


def without_kinks(comparison: Node) -> Node:
    """The same condition as cases that are each smooth, so that a thin shell has two sides to land on."""
    nodes = walk(comparison.args, lambda node: node.op == "hold")
    kinks = [node for node in nodes if node.op in ("abs", "select") and node.level == Level.ORBIT]
    if not 0 < len(kinks) <= _MOST_KINKS:
        return comparison
    kink, inner = kinks[0], kinks[0].args[0]
    test, *values = kink.args if kink.op == "select" else (at_most(0, inner), inner, -inner)
    first, second = (without_kinks(*substitute([comparison], {kink: value})) for value in values)
    cases = (test & first) | (~test & second)
    return cases if cases.args else comparison


class Course(NamedTuple):
    """A gap and its rate of change, at both ends of the trial."""

    before: Node
    after: Node
    was: Node
    rate: Node

    @property
    def bend(self) -> Node:
        """How far the slopes at the ends stray from the chord, over the step."""
        change = self.after - self.before
        return abs(self.was * TAKEN - change) + abs(self.rate * TAKEN - change)

    def toward(self, feature: Feature) -> "Course":
        """From the course of a feature's argument, that of a gap which closes as the feature is passed."""
        before, after, was, rate = self
        origin, sign = (
            (before, -apply("sign", after - before)) if feature.wave else (0, apply("sign", before))
        )
        margin = 2.5 * feature.width
        return Course(
            sign * (before - origin) + margin, sign * (after - origin) + margin, sign * was, sign * rate
        )

    def share(self) -> Node:
        """The share of the trial before the gap turns negative, or may have."""
        before, after, was, rate = self
        # A gap that now rises as if from zero may have dipped through it, unless it rose all along.
        unsteady = below(was, 0) | (below(3 * (after - before), rate * TAKEN) & LONG)
        dipped = unsteady & below(after, rate * TAKEN)
        blurred = below(_MOST_BEND * greatest(before / 2, after), self.bend) & LONG
        doubt = choose(dipped | blurred, 0.5, INFINITY)
        # The secant would creep up on a jump. It is NaN for a case that had no value.
        secant = before / (before - after)
        secant = choose(below(self.bend, before - after) | below(secant, 0.5), secant, 0.5)
        return choose(below(before, 0), 0, choose(below(after, 0), secant, doubt))

    def resolved(self) -> Node:
        """The longest next step that will resolve the gap, if it goes on bending as it did."""
        steps = _USUAL_BEND * greatest(self.after, 0) / self.bend
        rising = _USUAL_BEND * self.rate * TAKEN / self.bend
        longest = choose(below(0, self.bend), TAKEN * greatest(steps**0.5, rising), INFINITY)
        return choose(below(self.after, 0), 0, longest)
