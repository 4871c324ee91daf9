"""The regime of an orbit, from how its deviation vectors grow.

Let G(t) be ln of the greatest growth so far. Only differences of G are used, so no unit of length or time
matters. Where volume is kept, the measure is the rise of G above its own mean over time: 1 for the linear
growth of order, and λt/2 for chaos. It can be read at any moment, so it also vouches for an early stop.
A close passage stretches the vectors for a moment, and by any factor. So where the steps can follow one, and
in a map with a pole, the growth is smoothed first.

Where volume changes, a long contraction can hide later growth from G. There the peaks of the growth in the
last three quarters of the run are compared.
"""

import math
from enum import IntEnum

from gpu_sali.formulas.graph import (
    INFINITY,
    NEVER,
    ONE,
    Node,
    apply,
    at_most,
    below,
    choose,
    greatest,
    is_finite,
    least,
)
from gpu_sali.plans.settings import FLOOR
from gpu_sali.steps.control import NEXT, accumulate
from gpu_sali.steps.indicators import COTANGENT, GROWTH, Indicators, cotangent_at
from gpu_sali.steps.outcomes import first_of
from gpu_sali.steps.routine import COTANGENT_LIMIT, DURATION, TOLERANCE, register
from gpu_sali.systems.cores import has_core


class Regime(IntEnum):
    """The values of a result's `regime`."""

    NONE = -1
    CHAOTIC = 0
    UNDECIDED = 1
    ORDERED = 2


#: The rises that are sure signs of order and of chaos, and the one that lets an aligned orbit stop.
ORDERED_BELOW, CHAOTIC_ABOVE, _CERTAIN_ABOVE = 2.2, 2.8, 4.0
#: The same two for a peak over an earlier quarter's.
_LEVEL_BELOW, _GROWING_ABOVE = 1.5, 3.0
#: The cotangent at which alignment is first taken for a sign of chaos.
_FIRST_REVIEW = cotangent_at(FLOOR)

#: The growth of the first vector and of the second's part normal to it; the greatest of both;
#: and its log's sum.
_LENGTHS, _HEIGHT, _HEIGHTS = (
    [register("LENGTH_0"), register("LENGTH_1")],
    register("HEIGHT"),
    register("HEIGHTS"),
)
#: The longest step so far; the logarithm of the smoothed growth; and the greatest of that.
_STRIDE, _LEVEL, _CREST = register("STRIDE"), register("LEVEL"), register("CREST")
#: The smoothing spans so many of the longest steps, and at most one such part of the time so far.
_WINDOW = 32
#: 1 once a near collision has spoilt the vectors of an orbit that was not yet chaotic.
_DOUBT = register("DOUBT")
#: The cotangent at which to review the orbit next, and 1 once it is chaotic for certain.
_REVIEW, _CERTAIN = register("REVIEW"), register("CERTAIN")
_PEAKS = [register(f"PEAK_{quarter}") for quarter in (2, 3, 4)]


class Verdict:
    """The registers that decide the regime. `weight` is the time so far, in the units that steps count in."""

    def __init__(self, indicators: Indicators) -> None:
        self.indicators, self.blueprint = indicators, indicators.blueprint
        model = self.blueprint.model
        #: Poincaré and Bendixson: a flow in a plane cannot be chaotic,
        #: however its vectors grow near a saddle.
        self.planar = model.kind != "map" and model.dimension + (not model.autonomous) <= 2
        self._poles = model.kind == "map" and not self.blueprint.traits.smooth and has_core(model)
        self._smooths = self.blueprint.adaptive or self._poles
        self._lengths = _LENGTHS[: 1 if model.dimension == 2 else 2]  # in a plane the second is 1 / the first

    def begin(self) -> dict[Node, Node]:
        """The registers that do not start at zero."""
        return dict.fromkeys([*_LENGTHS, _HEIGHT], ONE) | {_REVIEW: least(COTANGENT_LIMIT, _FIRST_REVIEW)}

    def update(self, weight: Node, now: Node, growth: Node) -> dict[Node, Node]:
        """The registers after a step that counts for `weight`. `growth` is the new value of `GROWTH`."""
        if self.planar:
            return {}
        if self.blueprint.by_growth_rate:
            smoothed = self._follow(growth, weight, now) if self._poles else {}
            growth = smoothed.get(_LEVEL, growth)
            return smoothed | {
                peak: first_of(
                    [
                        (at_most(now, DURATION * ((quarter - 1) / 4)), growth),
                        (
                            at_most(now, DURATION * (quarter / 4 if quarter < 4 else 2)),
                            greatest(peak, growth),
                        ),
                    ],
                    peak,
                )
                for quarter, peak in enumerate(_PEAKS, 2)
            }
        r, tiny = self.indicators.r, self.blueprint.tiny
        updates = {length: length * r(j, j) + tiny for j, length in enumerate(self._lengths)}
        if self._smooths:
            updates |= self._smoothed(apply("rough_log2", greatest(*updates.values())), weight, now)
            height = updates[_CREST]
        else:
            updates[_HEIGHT] = greatest(_HEIGHT, *updates.values())
            height = apply("rough_log2", updates[_HEIGHT])
        return updates | accumulate(_HEIGHTS, weight * height, self.blueprint.precision == "float32")

    def _follow(self, growth: Node, step: Node, now: Node) -> dict[Node, Node]:
        """The running average of the growth."""
        stride = greatest(_STRIDE, step)
        window = least(now / _WINDOW, _WINDOW * stride) + self.blueprint.tiny
        return {_STRIDE: stride, _LEVEL: _LEVEL + least(step / window, 1) * (growth - _LEVEL)}

    def _smoothed(self, growth: Node, step: Node, now: Node) -> dict[Node, Node]:
        """That, its crest, and whether a near collision has put them in doubt."""
        updates = self._follow(growth, step, now)
        # When a stretch is undone, the errors made during it stay. Past this one they would pass for growth.
        deepest = -apply("log", greatest(TOLERANCE, self.blueprint.epsilon**0.5)) / math.log(2)
        unproven = at_most(_CREST * now - _HEIGHTS, CHAOTIC_ABOVE / math.log(2) * now)
        if self.blueprint.adaptive:
            passing = below(100 * NEXT, _STRIDE)
            # While the window is shorter than a stride, the approach itself lifts the crest.
            unproven |= below(now, _WINDOW * _STRIDE)
        else:  # a map's first stretches may be those of its units, and its next are hardly smoothed
            passing = below(self.blueprint.model.dimension, now)
            deepest *= choose(below(now, 8 * _WINDOW), 0.4, 1)
        spoilt = passing & below(deepest, growth - _LEVEL) & unproven
        return updates | {_CREST: greatest(_CREST, updates[_LEVEL]), _DOUBT: choose(spoilt, 1, _DOUBT)}

    def _rise(self, weight: Node) -> Node:
        height = _CREST if self._smooths else apply("rough_log2", _HEIGHT)
        rise = math.log(2) * (height - _HEIGHTS / weight)
        longest = greatest(*self._lengths) if self._smooths else _HEIGHT
        # Where volume is kept, a vector that shrinks without end has a partner that grows.
        return choose(is_finite(longest) & below(1e-25, _LENGTHS[0]), rise, INFINITY)

    def due(self, probe: Node) -> Node:
        """Whether the orbit needs a review. `probe` is 0, or NaN if the state is not finite."""
        if self.blueprint.vectors == 1:
            return ~at_most(probe + GROWTH, INFINITY)
        return ~at_most(abs(COTANGENT + probe), INFINITY if self.blueprint.by_growth_rate else _REVIEW)

    def review(self, weight: Node) -> tuple[Node, dict[Node, Node]]:
        """Whether the orbit stops as aligned, and the registers after. It changes nothing unless it is due.

        Odd units can align the vectors of an ordered orbit, so the usual floor stops only one that has grown.
        """
        if self.blueprint.by_growth_rate:
            return NEVER, {}
        size = abs(COTANGENT)
        due = below(_REVIEW, size)
        grown = NEVER if self.planar else below(_CERTAIN_ABOVE, self._rise(weight))
        certain = below(0, _CERTAIN) | (due & grown & below(1e8, size))
        aligned = (
            due & below(COTANGENT_LIMIT, size) & (certain | below(COTANGENT_LIMIT, 0.99 * _FIRST_REVIEW))
        )
        later = choose(certain, COTANGENT_LIMIT, 100 * size)
        return aligned, {_REVIEW: choose(due, later, _REVIEW), _CERTAIN: choose(certain, 1, 0)}

    def read(self, weight: Node, time: Node, aligned: Node) -> Node:
        """The regime of an orbit that has run for `time`."""
        if self.planar or self.blueprint.model.linear:
            return ONE * Regime.ORDERED
        if self.blueprint.by_growth_rate:
            second, third, fourth = _PEAKS
            late = fourth - third
            chaotic = below(_GROWING_ABOVE, late) | (
                below(_GROWING_ABOVE, fourth - second) & below(0.5, late)
            )
            level = below(greatest(third, fourth) - second, _LEVEL_BELOW) & below(late, _LEVEL_BELOW)
            ordered = self.indicators.collapsing(time) | level | below(late, -_GROWING_ABOVE)
        else:
            chaotic = below(0, _CERTAIN) | below(CHAOTIC_ABOVE, self._rise(weight))
            ordered = below(self._rise(weight), ORDERED_BELOW) & ~chaotic & ~aligned
            if self._smooths:
                chaotic &= at_most(_DOUBT, 0)
        return first_of([(ordered, Regime.ORDERED), (chaotic, Regime.CHAOTIC)], Regime.UNDECIDED)
