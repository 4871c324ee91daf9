"""How far the deviation vectors' growth has risen.

It is the measure where volume is kept, and the early stop.

Let G(t) be the logarithm of their greatest growth so far. The *rise* is G(T) - mean(G), which tends to n for
a growth as tⁿ, and to λT/2 for a chaotic orbit. It can be read at any moment, so it also vouches for an early
stop. Near a pole the growth is smoothed first. A rise counts as chaos only so far as it exceeds what the
orbit's own rounding could explain: see `noise.py`.
"""

import math

import numpy as np

from gpu_sali.codegen.routine import Updates, register
from gpu_sali.equations.equations import Equations
from gpu_sali.equations.moment import Moment
from gpu_sali.equations.symbols import NEXT, STEPS, TOLERANCE
from gpu_sali.formulas.graph import (
    NEVER,
    ONE,
    ZERO,
    Level,
    Node,
    apply,
    choose,
    greatest,
    is_finite,
    least,
    symbol,
)
from gpu_sali.observers.band import EDGES
from gpu_sali.observers.noise import Noise
from gpu_sali.observers.sali import ALIGNED_BELOW, COTANGENT, cotangent_at
from gpu_sali.observers.smoothing import LARGEST_STEP, WINDOW, may_meet_poles, smoothed
from gpu_sali.systems.volume import Volume

#: The cotangent at the user's `stop_below`.
COTANGENT_LIMIT = symbol("cotangent limit", Level.RUN)
#: That at which alignment is first taken for a sign of chaos.
_FIRST_REVIEW = cotangent_at(ALIGNED_BELOW)
#: Order grows at most as t², which rises by 2. This allows a tenth more, for its oscillations.
_ORDERED_BELOW = 2.2
#: A rise that shows chaos, and one that lets an aligned orbit stop. Both are conventions, which trade false
#: chaos against chaos that is found late. The manual gives what the first does on the paper's chart.
_CHAOTIC_ABOVE = 2.8
_CERTAIN_ABOVE = 4.0
#: Chaos is certain only below the paper's edge of 1e-8.
_SURELY_ALIGNED = 1 / EDGES[1]
#: An aligned orbit is reviewed again at each two decades. A convention, which costs only time.
_BETWEEN_REVIEWS = 100
#: A length that has all but left float32's range.
_VANISHED = 1e-25
#: A step this many times shorter than the largest is in a close passage. It is about the ratio of dynamical
#: times at 1/20 of the distance from a point mass. A convention, which trades false chaos against doubt.
_SHORTER_IN_A_PASSAGE = 100
#: For so many windows into a map's run, this share of the stretch is enough for doubt, since the average is
#: still short. Conventions, with the same trade.
_EARLY = 8
_EARLY_SHARE = 0.4

#: The growth of the first vector and of the second's part normal to it.
_LENGTHS = [register("LENGTH_0"), register("LENGTH_1")]
#: Their running maximum; or near a pole, that of `_SMOOTHED`.
_MAXIMUM = register("RUNNING_MAXIMUM")
#: The integral over time of log2 of the greatest growth.
_INTEGRAL = register("MAXIMUM_INTEGRAL")
#: The running average of log2 of the growth, near a pole.
_SMOOTHED = register("SMOOTHED")
#: 0 until a review finds exponential growth for certain, which lets an aligned orbit stop. From then on it is
#: the orbit's exposure to rounding at that review.
_EXPOSURE_WHEN_CERTAIN = register("EXPOSURE_WHEN_CERTAIN")


class Rise:
    """The registers of the rise, and the verdicts that are read from them.

    `adaptive` steps can follow a passage. Unless an orbit `may_stop`, only the user's own limit stops it.
    """

    #: The cotangent at which to review the orbit next.
    next_review = register("REVIEW")
    #: ln of the first vector's growth.
    logarithm = apply("log", _LENGTHS[0])

    def __init__(self, equations: Equations, adaptive: bool, may_stop: bool, vectors: int) -> None:
        self.equations = equations
        self.adaptive = adaptive
        self.may_stop = may_stop
        self._is_smoothed = may_meet_poles(equations, adaptive)
        self._noise = Noise(equations, poles=self._is_smoothed, passages=self._is_smoothed and adaptive)
        # In a plane the product of the two lengths is the volume, which is kept wherever the rise decides.
        is_a_plane = equations.model.dimension == 2
        self._lengths = _LENGTHS[: 1 if is_a_plane else vectors]
        #: What sets off a review: the cotangent of the angle between two vectors. A single vector has only
        #: its length. The cotangent would grow about as that does, or in a plane as its square.
        self.review_trigger = COTANGENT if vectors > 1 else _LENGTHS[0] ** (2 if is_a_plane else 1)

    def begin(self, start: Moment) -> Updates:
        """Its registers at the start."""
        updates = start.sums(_INTEGRAL) | self._noise.begin() | dict.fromkeys(_LENGTHS, ONE)
        updates |= dict.fromkeys([LARGEST_STEP, _SMOOTHED, _EXPOSURE_WHEN_CERTAIN], ZERO)
        updates[_MAXIMUM] = ZERO if self._is_smoothed else ONE
        updates[self.next_review] = (
            least(COTANGENT_LIMIT, _FIRST_REVIEW) if self.may_stop else COTANGENT_LIMIT
        )
        return updates

    def update(self, step: Moment) -> Updates:
        """Its registers after a step."""
        updates = {each: each * step.r(j, j) + self.equations.tiny for j, each in enumerate(self._lengths)}
        if self._is_smoothed:
            updates |= self._smoothed(apply("rough_log2", greatest(*updates.values())), step)
        else:
            updates[_MAXIMUM] = choose(step.passing, _MAXIMUM, greatest(_MAXIMUM, *updates.values()))
        weight = ONE if step.even else step.length
        return updates | step.add(_INTEGRAL, weight * self._log2(updates[_MAXIMUM]))

    def _log2(self, maximum: Node) -> Node:
        return maximum if self._is_smoothed else apply("rough_log2", maximum)

    def _smoothed(self, growth: Node, step: Moment) -> Updates:
        """The average and its maximum; and the noise, which an early near collision makes unbounded."""
        updates = smoothed(growth, step, _SMOOTHED)
        now = step.clock
        # When a stretch is undone, the errors made during it stay. Past this one they would pass for growth.
        deepest = -apply("log", greatest(TOLERANCE, self.equations.epsilon**0.5)) / math.log(2)
        unproven = _MAXIMUM * now - _INTEGRAL <= _CHAOTIC_ABOVE / math.log(2) * now
        if self.adaptive:
            passing = _SHORTER_IN_A_PASSAGE * NEXT < LARGEST_STEP
            # While the window is shorter than the largest step, the approach itself lifts the maximum.
            unproven |= now < WINDOW * LARGEST_STEP
        else:  # a map's first stretches may be those of its units, and its next are hardly smoothed
            passing = now > self.equations.model.dimension
            deepest *= choose(now < _EARLY * WINDOW, _EARLY_SHARE, 1)
        spoilt = passing & (growth - _SMOOTHED > deepest) & unproven
        return updates | {_MAXIMUM: greatest(_MAXIMUM, updates[_SMOOTHED])} | self._noise.update(spoilt)

    @staticmethod
    def _duration(now: Moment) -> Node:
        """The time so far, in the units of `_INTEGRAL`."""
        return STEPS if now.even else now.clock

    def _has_risen(self, now: Moment, rise: float) -> Node:
        """Whether G is more than `rise` above its mean. It needs no division, which costs a GPU registers."""
        return (self._log2(_MAXIMUM) - rise / math.log(2)) * self._duration(now) > _INTEGRAL

    @property
    def _overflowed(self) -> Node:
        return ~is_finite(greatest(*self._lengths) if self._is_smoothed else _MAXIMUM)

    @property
    def _vanished(self) -> Node:
        """Where volume is kept, a vector that shrinks without end has a partner that grows."""
        return _LENGTHS[0] <= _VANISHED if self.equations.traits.volume is Volume.KEPT else NEVER

    def _final_rise(self, end: Moment) -> Node:
        """The rise at the end of the run, whatever has become of the lengths.

        Once a length has overflowed, G stays at its ceiling L. If it got there at a steady rate, in the share
        s of the run, it now stands L s/2 above its mean. Unhindered, it would have risen by L/(2s).
        A vector that has vanished stands for a partner that has grown by at least as much.
        """
        mean = math.log(2) * _INTEGRAL / self._duration(end)
        rise = math.log(2) * self._log2(_MAXIMUM) - mean
        ceiling = math.log(2) * np.finfo(self.equations.vector_precision).maxexp
        unhindered = (ceiling / 2) ** 2 / greatest(self.equations.tiny, ceiling - mean)
        rise = choose(self._overflowed, unhindered, rise)
        return choose(self._vanished, greatest(rise, -math.log(_VANISHED) / 2), rise)

    def review(self, now: Moment) -> tuple[Node, Updates]:
        """Whether the orbit stops as aligned, and the registers after.

        Odd units can align the vectors of any orbit, so the usual limit stops only one that grew.
        """
        size = abs(self.review_trigger)
        due = size > self.next_review
        out_of_range = self._overflowed | self._vanished
        grown = self._has_risen(now, _CERTAIN_ABOVE) | out_of_range if self.may_stop else NEVER
        was_certain = _EXPOSURE_WHEN_CERTAIN > 0
        certain = was_certain | (due & grown & (size > _SURELY_ALIGNED))
        exposure = choose(was_certain, _EXPOSURE_WHEN_CERTAIN, choose(certain, self._noise.exposure, 0))

        is_users_limit = _FIRST_REVIEW * (1 - 4 * self.equations.epsilon) > COTANGENT_LIMIT
        later = choose(certain, COTANGENT_LIMIT, _BETWEEN_REVIEWS * size)
        aligned = due & (size > COTANGENT_LIMIT) & (certain | is_users_limit)
        return aligned, {
            self.next_review: choose(due, later, self.next_review),
            _EXPOSURE_WHEN_CERTAIN: exposure,
        }

    def is_low(self, end: Moment) -> Node:
        """Whether the growth is that of an ordered orbit."""
        was_certain = _EXPOSURE_WHEN_CERTAIN > 0
        return (self._final_rise(end) < _ORDERED_BELOW) & ~was_certain & ~end.aligned

    def is_high(self, end: Moment) -> Node:
        """Whether the growth is exponential, by more than rounding or a near collision could explain."""
        noise = self._noise
        at_the_end = self._final_rise(end) > _CHAOTIC_ABOVE + noise.growth(noise.exposure)
        # At that review the rise was at least `_CERTAIN_ABOVE`.
        was_enough = _CHAOTIC_ABOVE + noise.growth(_EXPOSURE_WHEN_CERTAIN) < _CERTAIN_ABOVE
        at_a_review = (_EXPOSURE_WHEN_CERTAIN > 0) & was_enough
        return (at_the_end | at_a_review) & ~noise.is_unbounded
