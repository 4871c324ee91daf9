"""Linking the cycles of a sweep into families. Each is followed to the slices on both sides of its own.

The run from cycle i toward the side s has the number 2 i + s.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from gpu_sali.periodic.bifurcations import Bifurcations, locate
from gpu_sali.periodic.catalogue import Catalogue, aligned
from gpu_sali.periodic.columns import concatenated, selected
from gpu_sali.periodic.continuation import Outcome, Waypoints, follow
from gpu_sali.periodic.corrector import Corrector
from gpu_sali.periodic.shooting import MOST_RADIUS
from gpu_sali.plans.starts import Indices
from gpu_sali.store.periodic import ABOVE, BELOW, NONE

#: In place of a neighbour: the family has not been followed that way yet.
_UNKNOWN = -2
#: A cycle that fills a gap is also a guess so many slices further on. A long gap then closes from many places
#: at once, and not one slice at a time. A convention, which costs only time.
_LEAPS = (4, 16, 64, 256, 1024)


class Families:
    """The families of one period, in a continuous sweep."""

    def __init__(self, catalogue: Catalogue, period: int) -> None:
        self.catalogue = catalogue
        self.period = period
        self.sweep = catalogue.space.sweep
        self.corrector = Corrector(catalogue.shooting, period)
        #: The cycle that each leads to, in the rows `BELOW` and `ABOVE`. Past a fold it is in the same slice.
        self.neighbours = np.empty((2, 0), np.int64)
        self._outcomes: list[Outcome] = []
        self._follow(np.empty(0, np.int64), ABOVE)  # so that there is an outcome, if only an empty one

    def _admit_new_cycles(self) -> None:
        """Give a column of `neighbours` to each cycle that the catalogue has gained."""
        slices = self.catalogue[self.period].slices[self.neighbours.shape[1] :]
        at_an_end = np.array([slices == 0, slices == self.sweep.count - 1])
        self.neighbours = np.hstack([self.neighbours, np.where(at_an_end, NONE, _UNKNOWN)])

    def extend(self, progress: Callable[[float], object]) -> bool:
        """Follow each cycle that has not been, and those that it leads to. Says if there was any.

        `progress` is told the share of the runs that is done.
        """
        self._admit_new_cycles()
        has_work = bool((self.neighbours == _UNKNOWN).any())
        while (self.neighbours == _UNKNOWN).any():
            for side in (ABOVE, BELOW):
                waiting = np.flatnonzero(self.neighbours[side] == _UNKNOWN)
                # A run holds two sets of equations at a time.
                for chunk in self.catalogue.shooting.chunks(len(waiting), 2 * self.period):
                    self._follow(waiting[chunk], side)
                    progress(float(np.mean(self.neighbours != _UNKNOWN)))
        return has_work

    def _follow(self, origins: Indices, side: int) -> None:
        """Make a run from each of some cycles, and link it to the cycle that it arrives at."""
        cycles = self.catalogue[self.period]
        way = 1 if side == ABOVE else -1
        lower = np.minimum(cycles.slices, cycles.slices + way)
        ends = self.sweep.table[0, [lower[origins], lower[origins] + 1]]
        outcome = follow(self.corrector, cycles.points[..., origins], ends, 2 * origins + side, side == ABOVE)

        runs, where, is_upper = outcome.arrivals
        points = self.corrector.points_in(where.z)
        sources = runs // 2
        periods, targets = self.catalogue.add(points, np.where(is_upper, lower[sources] + 1, lower[sources]))
        is_linked = periods == self.period
        sources = sources[is_linked]
        targets = targets[is_linked]
        # A run may also end on a cycle of a shorter period, at a doubling. That is its last waypoint.
        waypoints = concatenated([outcome.waypoints, selected(Waypoints(runs, where), ~is_linked)])
        self._outcomes.append(outcome._replace(waypoints=waypoints))

        self._admit_new_cycles()
        # The family ends there, unless the run is linked next.
        self.neighbours[side, origins] = NONE
        # A run that arrived at the upper slice came from below, so its target needs no run back.
        self.neighbours[np.where(is_upper[is_linked], BELOW, ABOVE), targets] = sources
        self.neighbours[side, sources] = targets

        self._seed(np.setdiff1d(origins, sources), [way])
        self._seed(np.unique(targets[targets >= cycles.size]), [way * each for each in _LEAPS])
        self._admit_new_cycles()

    def _seed(self, indices: Indices, distances: list[int]) -> None:
        """Take some cycles as guesses in the slices at these distances from their own."""
        cycles = self.catalogue[self.period]
        slices = np.add.outer(distances, cycles.slices[indices])
        is_inside = (slices >= 0) & (slices < self.sweep.count)
        indices = np.broadcast_to(indices, slices.shape)[is_inside]
        self.catalogue.add(cycles.points[..., indices], slices[is_inside])

    # Once all the cycles have been found.

    @cached_property
    def outcome(self) -> Outcome:
        """What all the runs found."""
        return concatenated(self._outcomes)

    @cached_property
    def bifurcations(self) -> Bifurcations:
        """The changes of stability that the runs met. One at a fold is met from both sides."""
        return locate(self.corrector, self.outcome.brackets)

    def labels(self) -> Indices:
        """For each cycle, the lowest index of any in its family: the connected components of the links."""
        self._admit_new_cycles()
        _, linked = np.nonzero(self.neighbours >= 0)
        links = [[linked, self.neighbours[self.neighbours >= 0]], *self._cycles_at_bifurcations()]
        first, second = np.hstack(links)
        labels = np.arange(self.neighbours.shape[1])
        while np.any(labels[first] != labels[second]):
            low, high = np.sort([labels[first], labels[second]], axis=0)
            np.minimum.at(labels, high, low)
            while np.any(labels != labels[labels]):
                labels = labels[labels]
        return labels

    def _cycles_at_bifurcations(self) -> list[list[Indices]]:
        """Links for the cycles that lie just on a fold. Runs go round those, and none can start from one."""
        space = self.catalogue.space
        cycles = self.catalogue[self.period]
        brackets = self.bifurcations.brackets
        folds = self.corrector.points_in(brackets.first.z)
        links = []
        for index in np.flatnonzero((self.neighbours < 0).all(axis=0)):
            own = np.broadcast_to(cycles.points[..., [index]], folds.shape)
            z = self.corrector.column(aligned(space, own, folds), self.sweep.table[0, cycles.slices[index]])
            is_here = self.corrector.length(z - brackets.first.z, z, brackets.ends) < MOST_RADIUS
            origins = brackets.runs[is_here] // 2
            links.append([np.full(len(origins), index), origins])
        return links
