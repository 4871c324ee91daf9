"""The distinct cycles that have been found, each under its least period.

Two cycles are the same if they are within their radii of each other, up to a cyclic shift and whole turns.
"""

import math
from typing import NamedTuple

import numpy as np

from gpu_sali.errors import SaliError
from gpu_sali.periodic.columns import concatenated, selected
from gpu_sali.periodic.shooting import Shooting, Solved
from gpu_sali.periodic.space import Space
from gpu_sali.plans.starts import Indices
from gpu_sali.systems.model import Floats

#: With more points than this, the list would take gigabytes.
MOST_POINTS = 2 * 10**7


class Cycles(NamedTuple):
    """Cycles of one period, each in a slice of the sweep."""

    points: Floats
    slices: Indices
    radius: Floats

    @property
    def size(self) -> int:
        """How many there are."""
        return len(self.slices)


class Entries(NamedTuple):
    """Where some guesses ended: the period, which is 0 if it was nowhere, and the index among its cycles."""

    periods: Indices
    indices: Indices


class Catalogue:
    """The distinct cycles of each period. A cycle keeps its index as more are added."""

    def __init__(self, shooting: Shooting) -> None:
        self.shooting = shooting
        self.space = shooting.space
        self._cycles: dict[int, Cycles] = {}
        #: For each period, the slices in which its cycles form a continuum. Those cycles are not kept.
        self.continua: dict[int, set[int]] = {}

    def __getitem__(self, period: int) -> Cycles:
        none = Cycles(np.empty((self.space.model.dimension, period, 0)), np.empty(0, np.int64), np.empty(0))
        return self._cycles.get(period, none)

    @property
    def periods(self) -> list[int]:
        """Those that have any cycle."""
        return sorted(period for period, cycles in self._cycles.items() if cycles.size)

    def add(self, guesses: Floats, slices: Indices) -> Entries:
        """Solve from some guesses, and enter the cycles that are new."""
        found = Entries(np.zeros(len(slices), np.int64), np.zeros(len(slices), np.int64))
        for chunk in self.shooting.chunks(len(slices), guesses.shape[1]):
            found.periods[chunk], found.indices[chunk] = self._add_chunk(guesses[..., chunk], slices[chunk])
        return found

    def _add_chunk(self, guesses: Floats, slices: Indices) -> Entries:
        period = guesses.shape[1]
        found = Entries(np.zeros(len(slices), np.int64), np.zeros(len(slices), np.int64))
        solved = self.shooting.solve(guesses, self.space.sweep.table[:, slices])
        least = _least_periods(self.space, solved)

        # A shorter cycle that was gone round several times is solved again, as what it is.
        for shorter in np.unique(least[least < period]).tolist():
            own = selected(solved, least == shorter)
            entries = self.add(own.points[:, :shorter], slices[own.origins])
            found.periods[own.origins], found.indices[own.origins] = entries

        own = self._isolated(selected(solved, least == period), slices)
        found.periods[own.origins] = period
        found.indices[own.origins] = self._enter(Cycles(own.points, slices[own.origins], own.radius))
        return found

    def _isolated(self, solved: Solved, slices: Indices) -> Solved:
        """The cycles, less those that lie in a continuum."""
        if not solved.is_degenerate.any():
            return solved
        degenerate = selected(solved, solved.is_degenerate)
        values = self.space.sweep.table[:, slices[degenerate.origins]]
        in_continuum = solved.is_degenerate.copy()
        in_continuum[solved.is_degenerate] = self.shooting.are_in_continua(degenerate.points, values)
        if in_continuum.any():
            known = self.continua.setdefault(solved.points.shape[1], set())
            known.update(np.unique(slices[solved.origins[in_continuum]]).tolist())
        return selected(solved, ~in_continuum)

    def _enter(self, cycles: Cycles) -> Indices:
        """The index of each, once those that are new have been added."""
        period = cycles.points.shape[1]
        known = self[period]
        both = concatenated([known, cycles])
        # Known cycles lead, and then the surest of the others.
        rank = np.append(np.zeros(known.size), cycles.radius)
        representatives = _representatives(self.space, both, rank)
        representatives[: known.size] = np.arange(known.size)
        leads = representatives == np.arange(both.size)
        self._cycles[period] = selected(both, leads)

        if sum(each.points[0].size for each in self._cycles.values()) > MOST_POINTS:
            raise SaliError(
                f"The periodic orbits have over {MOST_POINTS:.0e} points. "
                "Ask for shorter periods, or for fewer values of the parameters."
            )
        return (np.cumsum(leads) - 1)[representatives[known.size :]]


def _least_periods(space: Space, solved: Solved) -> Indices:
    """The least shift that takes each cycle to itself."""
    period = solved.points.shape[1]
    found = np.full(len(solved.radius), period)
    for shift in range(period // 2, 0, -1):
        if period % shift == 0:
            distance = space.distances(solved.points, np.roll(solved.points, shift, axis=1)).max(axis=0)
            found[distance <= 2 * solved.radius] = shift
    return found


def aligned(space: Space, points: Floats, others: Floats) -> Floats:
    """The cycles `points`, each shifted to begin with its point that is nearest to the first of `others`."""
    return shifted(points, space.distances(points, others[:, :1]).argmin(axis=0))


def shifted(points: Floats, firsts: Indices) -> Floats:
    """Some cycles, each made to begin with another of its points."""
    period = points.shape[1]
    order = (firsts + np.arange(period)[:, None]) % period
    return np.take_along_axis(points, order[None], axis=1)


def _fingerprints(space: Space, cycles: Cycles) -> tuple[Floats, Floats]:
    """For each cycle, the ends of a short range of numbers. Those of two cycles that are the same overlap.

    Its middle is the mean of a plane wave over the points, which no shift changes. Each slice has a stretch
    of the line to itself.
    """
    # The roots of distinct whole numbers are in no simple ratio, so no system shares the wave's symmetry.
    waves = np.sqrt(np.arange(len(space.sizes)) + 2) / space.sizes
    for index, (low, high) in space.model.periodic.items():
        waves[index] = (index + 1) * math.tau / (high - low)
    phase = 1  # so that the wave is neither even nor odd
    middle = np.sin(np.tensordot(waves, cycles.points, 1) + phase).mean(axis=0)
    half_width = np.minimum(cycles.radius * np.tensordot(waves, space.cycle_scales(cycles.points), 1)[0], 1)
    between_slices = 5  # which is more than the ±2 that the ranges of one slice span
    middle += between_slices * cycles.slices
    return middle - half_width, middle + half_width


def _representatives(space: Space, cycles: Cycles, rank: Floats) -> Indices:
    """For each cycle, the index of the one of lowest `rank` that is the same.

    The fingerprints are sorted, and those that overlap form a group. Each cycle is compared with the best of
    its group, and the ones that differ go round again. So the work grows as a sort does.
    """
    low, high = _fingerprints(space, cycles)
    representatives = np.arange(cycles.size)
    waiting = np.argsort(low)
    while len(waiting):
        is_apart = low[waiting[1:]] > np.maximum.accumulate(high[waiting])[:-1]
        groups = np.cumsum(np.append(0, is_apart))
        by_rank = np.lexsort((waiting, rank[waiting], groups))
        firsts = np.flatnonzero(np.append(True, is_apart))
        best = waiting[by_rank[firsts]][groups]

        theirs = cycles.points[..., best]
        own = aligned(space, cycles.points[..., waiting], theirs)
        distance = space.distances(own, theirs).max(axis=0)
        is_same = distance <= cycles.radius[waiting] + cycles.radius[best]
        representatives[waiting[is_same]] = best[is_same]
        waiting = waiting[~is_same]
    return representatives
