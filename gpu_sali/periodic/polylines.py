"""Curves as chains of points, to which more are added until they look smooth in a picture.

A segment is divided while it is long or bends sharply. Lengths are shares of the picture's sides. The numbers
here are conventions, which trade time against smoothness. They change no point's place.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_sali.periodic.columns import concatenated, selected
from gpu_sali.periodic.linear import dot
from gpu_sali.plans.starts import Indices
from gpu_sali.systems.model import Floats

#: The longest segment in the picture, and outside it. The second only has to show where a curve comes back.
_LONGEST = 0.004
_LONGEST_OUTSIDE = 0.1
#: Two segments that meet at more than this angle, in radians, are divided; unless both are under a dot long.
_SHARPEST = 0.2
_DOT = 2e-4
#: A segment that is still long when the parameters of its ends are this close spans a break in the curve.
_BREAK = 1e-9
#: A segment is divided into so many at once, since a round of few points costs as much as one of many.
_PARTS = 4
#: No more points are added to so many, which take 50 MB.
_MOST_POINTS = 10**6


class Frame(NamedTuple):
    """The two variables of a picture, by their indices in the state, and its lower and upper corner."""

    variables: list[int]
    low: Floats
    high: Floats

    def to_picture(self, points: Floats) -> Floats:
        """Where some points are in the picture, which spans ±1/2 each way."""
        middle = (self.low + self.high) / 2
        return (points[self.variables] - middle[:, None]) / (self.high - self.low)[:, None]


class Polylines(NamedTuple):
    """For each point: the number of its curve, its parameter along that, and its state."""

    curves: Indices
    parameters: Floats
    points: Floats


class _Segments:
    """The segment from each point to the next. The points are in order."""

    def __init__(self, lines: Polylines, lengths: Floats, frame: Frame) -> None:
        positions = frame.to_picture(lines.points)
        is_inside = np.abs(positions).max(axis=0) <= 1 / 2
        is_there = np.isfinite(positions.sum(axis=0))
        # A curve may run very far away, so distances count for less out there.
        self._chords = np.diff(np.arcsinh(positions), axis=1)
        self._length = np.sqrt(dot(self._chords, self._chords))

        self._shows = is_inside[:-1] | is_inside[1:]
        is_long = self._length > np.where(self._shows, _LONGEST, _LONGEST_OUTSIDE)
        self._is_rough = is_long | (is_there[:-1] != is_there[1:])
        self._is_divisible = np.diff(lines.parameters) > _BREAK

        # A chord is no longer than its arc. So what lies past a curve's length now will always do so.
        is_joined = np.diff(lines.curves) == 0
        counts = is_joined & is_inside[:-1] & is_inside[1:] & (self._is_divisible | ~is_long)
        total = np.cumsum(np.append(0, np.where(counts, self._length, 0)))
        before = total - total[np.searchsorted(lines.curves, lines.curves)]
        self._is_wanted = is_joined & (before < lengths[lines.curves])[:-1]

    def to_divide(self) -> Indices:
        """The indices of the segments that need more points."""
        first, second = self._length[:-1], self._length[1:]
        is_sharp = dot(self._chords[:, :-1], self._chords[:, 1:]) < np.cos(_SHARPEST) * first * second
        is_sharp &= (np.maximum(first, second) > _DOT) & self._is_wanted[:-1] & self._is_wanted[1:]
        is_bent = np.append(is_sharp, False) | np.append(False, is_sharp)
        needs_more = self._is_rough | (is_bent & self._shows)
        return np.flatnonzero(needs_more & self._is_wanted & self._is_divisible)

    def are_drawn(self) -> NDArray[np.bool_]:
        """Whether each is a piece of a curve that shows in the picture."""
        return self._is_wanted & self._shows & ~self._is_rough


def refined(
    lines: Polylines, points_at: Callable[[Indices, Floats], Floats], lengths: Floats, frame: Frame
) -> Floats:
    """The points of some curves, as far as their `lengths`, with a column of NaN at each break.

    `points_at` gives the points of some curves at some parameters.
    """
    while True:
        segments = _Segments(lines, lengths, frame)
        divided = segments.to_divide()
        if not len(divided) or len(lines.curves) > _MOST_POINTS:
            break
        curves = np.repeat(lines.curves[divided], _PARTS - 1)
        first, last = lines.parameters[[divided, divided + 1]]
        between = np.linspace(first, last, _PARTS + 1, axis=1)[:, 1:-1].ravel()
        lines = concatenated([lines, Polylines(curves, between, points_at(curves, between))])
        lines = selected(lines, np.lexsort((lines.parameters, lines.curves)))

    leaves = np.append(segments.are_drawn(), False)
    kept = leaves | np.roll(leaves, 1)
    return np.insert(lines.points[:, kept], np.flatnonzero(~leaves[kept]) + 1, np.nan, axis=1)
