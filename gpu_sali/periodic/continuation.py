"""Following a family of cycles from one slice of a sweep to the next, and round any fold on the way.

A point z of a family is a cycle's points and then the parameter p, as one column. A step goes a length h
along the family's tangent t. Newton's method then brings it back, within the plane that is normal to t.
That is pseudo-arclength continuation: Keller (1977), in Applications of Bifurcation Theory, page 359.

Lengths are in scales (see `space.py`). In the scale of p, each interval of the sweep is an equal share of 1.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_sali.periodic.floquet import Floquet, floquet
from gpu_sali.periodic.linear import dot
from gpu_sali.periodic.newton import Step, converge, joined, some_of
from gpu_sali.periodic.shooting import LEAST_RADIUS, Linearised, Shooting
from gpu_sali.plans.starts import Indices
from gpu_sali.systems.model import Floats

#: The derivative by p is a difference over this share of the interval. It only steers, so four digits do.
_DIFFERENCE = 1e-4
#: A step is halved if it takes over so many corrections, if they move it by over this share of its length, or
#: if the tangent turns by more than this cosine allows. Conventions, which trade steps against a leap onto
#: another family; see Allgower and Georg, Introduction to Numerical Continuation Methods, chapter 6.
_MOST_CORRECTIONS = 7
_MOST_DEVIATION = 0.2
_LEAST_COSINE = 0.9
#: The longest step; and that at which a family is taken to end, which is ten times a cycle's own radius.
_LONGEST_STEP = 0.2
_SHORTEST_STEP = 10 * LEAST_RADIUS
#: A step over the second length is also halved if asinh of a coefficient of the multipliers' polynomial
#: changes by more than the first. Conventions, which trade steps against missing two bifurcations that
#: undo each other.
_MOST_CHANGE = 0.5
_FINE_STEP = 1e-3
#: A family that winds on without end is given up after so many attempts in one interval.
_MOST_ATTEMPTS = 500


class Places(NamedTuple):
    """Points z of some families, with dz/dp and the multipliers there."""

    z: Floats
    rate: Floats
    floquet: Floquet


class Brackets(NamedTuple):
    """Short stretches of families, whose two ends differ in stability."""

    first: Places
    second: Places
    #: The ends of the interval of p that each lies in, and the number of the cycle whose walk met it.
    ends: Floats
    origins: Indices


class Arrivals(NamedTuple):
    """The walks that reached a slice: their numbers, their cycles there, and whether it is the upper one."""

    origins: Indices
    points: Floats
    is_upper: NDArray[np.bool_]


class _Walks(NamedTuple):
    origins: Indices
    ends: Floats
    here: Places
    tangent: Floats
    length: Floats


class _Notes(NamedTuple):
    rate: Floats
    matrices: Floats
    clearance: Floats


class Continuation:
    """The families of one period. `ends` always holds the lower and upper end of each one's interval of p."""

    def __init__(self, shooting: Shooting, period: int) -> None:
        self.shooting = shooting
        self.space = shooting.space
        self.shape = (self.space.model.dimension, period, -1)

    def points_in(self, z: Floats) -> Floats:
        """The cycles."""
        return z[:-1].reshape(*self.shape[:2], z.shape[1])

    def column(self, points: Floats, parameter: Any) -> Floats:
        """The z of some cycles."""
        size, period, count = points.shape
        return np.vstack([points.reshape(size * period, count), np.broadcast_to(parameter, count)])

    def scales(self, z: Floats, ends: Floats) -> Floats:
        """The scale of each number in z."""
        points = self.points_in(z)
        of_parameter = (ends[1] - ends[0]) * (self.space.sweep.count - 1)
        return self.column(np.broadcast_to(self.space.scales(points), points.shape), of_parameter)

    def length(self, change: Floats, z: Floats, ends: Floats) -> Floats:
        """The length of a change of z."""
        scaled = change / self.scales(z, ends)
        return np.sqrt(dot(scaled, scaled))

    def correct(self, guesses: Floats, normals: Floats, ends: Floats) -> tuple[Indices, Places]:
        """Bring each guess onto its family, within the plane that is normal to a direction.

        Returns the numbers of those that got there, and their places.
        """
        covectors = normals / self.scales(guesses, ends) ** 2

        def step_from(z: Floats, which: Indices) -> Step:
            return self._step(z, covectors[:, which], ends[:, which])

        which, last = converge(step_from, guesses, _MOST_CORRECTIONS)
        moves = last.notes.clearance > _SHORTEST_STEP
        last = some_of(last, moves)
        return which[moves], Places(last.following, last.notes.rate, floquet(last.notes.matrices))

    def _step(self, z: Floats, covector: Floats, ends: Floats) -> Step:
        """Newton's step: the one at a fixed p, plus the multiple of dz/dp that keeps it in the plane."""
        space = self.space
        parameter = z[-1]
        values = space.sweep.values_at(parameter)
        points = space.projected(self.points_in(z), values)
        here = Linearised(self.shooting, points, values)

        # The difference is taken toward the middle, since past an end there may be no system.
        shift = np.copysign(_DIFFERENCE * (ends[1] - ends[0]), ends.mean(axis=0) - parameter)
        other_values = space.sweep.values_at(parameter + shift)
        other_points = space.projected(points, other_values)
        other = Linearised(self.shooting, other_points, other_values)
        solution = here.system(here.defects, (other.defects - here.defects) / shift).solution()

        at_fixed = self.column(here.expanded(solution[:, 0]) * here.scales, 0)
        with_the_space = (other_points - points) / shift
        rate = self.column(here.expanded(solution[:, 1]) * here.scales + with_the_space, 1)
        change = at_fixed - rate * dot(covector, at_fixed) / dot(covector, rate)

        z = self.column(points, parameter)
        notes = _Notes(rate, here.matrices, here.clearance)
        return Step(z, z + change, here.defect, here.is_closed, self.length(change, z, ends), notes)

    def walk(self, points: Floats, ends: Floats, upward: bool) -> tuple[Arrivals, Brackets]:
        """Follow cycles from one end of their intervals, until each gets to either end or is lost."""
        z = self.column(points, ends[0 if upward else 1])
        origins, here = self.correct(z, self._along_parameter(z), ends)
        ends = ends[:, origins]
        tangent = here.rate / self.length(here.rate, here.z, ends) * (1 if upward else -1)
        walks = _Walks(origins, ends, here, tangent, np.full(len(origins), _LONGEST_STEP))

        arrivals = []
        brackets = []
        for _ in range(_MOST_ATTEMPTS):
            walks, arrived, crossed = self._attempt(walks)
            arrivals.append(arrived)
            brackets.append(crossed)
            if not len(walks.origins):
                break
        return joined(arrivals), joined(brackets)

    def _along_parameter(self, z: Floats) -> Floats:
        """The direction in which only p changes."""
        return self.column(np.zeros_like(self.points_in(z)), 1)

    def _attempt(self, walks: _Walks) -> tuple[_Walks, Arrivals, Brackets]:
        """Try one step of each walk. Returns those that go on, those that arrived, and any brackets."""
        # A step that would pass an end of the interval lands on it, and is then corrected at that p.
        is_rising = walks.tangent[-1] > 0
        end = np.where(is_rising, walks.ends[1], walks.ends[0])
        to_end = np.abs((end - walks.here.z[-1]) / walks.tangent[-1])
        lands = to_end <= walks.length
        length = np.fmin(to_end, walks.length)
        guesses = walks.here.z + length * walks.tangent
        guesses[-1, lands] = end[lands]
        normals = np.where(lands, self._along_parameter(guesses), walks.tangent)

        which, there = self.correct(guesses, normals, walks.ends)
        tangent, is_good = self._judge(some_of(walks, which), there, guesses[:, which], length[which])
        which = which[is_good]
        there = some_of(there, is_good)
        tangent = tangent[:, is_good]
        before = some_of(walks, which)
        moved = before._replace(
            here=there, tangent=tangent, length=np.minimum(2 * length[which], _LONGEST_STEP)
        )

        failed = np.setdiff1d(np.flatnonzero(length > _SHORTEST_STEP), which)
        again = some_of(walks._replace(length=length / 2), failed)
        arrived = Arrivals(moved.origins, self.points_in(there.z), is_rising[which])
        crossed = Brackets(before.here, there, before.ends, before.origins)
        has_changed = before.here.floquet.signature() != there.floquet.signature()
        going = joined([some_of(moved, ~lands[which]), again])
        return going, some_of(arrived, lands[which]), some_of(crossed, has_changed)

    def _judge(
        self, walks: _Walks, there: Places, guesses: Floats, length: Floats
    ) -> tuple[Floats, NDArray[np.bool_]]:
        """The tangent after each step, and whether the step may stand."""
        ends = walks.ends
        tangent = there.rate / self.length(there.rate, there.z, ends)
        scales = self.scales(there.z, ends)
        cosine = dot(tangent / scales, walks.tangent / scales) / self.length(walks.tangent, there.z, ends)
        deviation = self.length(there.z - guesses, there.z, ends)
        change = np.arcsinh(there.floquet.coefficients()) - np.arcsinh(walks.here.floquet.coefficients())

        is_good = (deviation <= _MOST_DEVIATION * length + LEAST_RADIUS) & (np.abs(cosine) >= _LEAST_COSINE)
        is_good &= (ends[0] <= there.z[-1]) & (there.z[-1] <= ends[1])
        is_good &= (np.abs(change).max(axis=0) <= _MOST_CHANGE) | (length <= _FINE_STEP)
        return tangent * np.sign(cosine), is_good
