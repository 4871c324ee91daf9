"""Linking the cycles of a sweep into families. Each is followed to the slices on both sides of its own."""

from collections.abc import Callable

import numpy as np

from gpu_sali.periodic.bifurcations import Bifurcations, locate
from gpu_sali.periodic.catalogue import Catalogue
from gpu_sali.periodic.continuation import Brackets, Continuation
from gpu_sali.periodic.newton import joined
from gpu_sali.plans.starts import Indices

#: In place of a neighbour: the family ends that way, or has not been followed yet.
NONE = -1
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
        self._continuation = Continuation(catalogue.shooting, period)
        self._neighbours = np.empty((2, 0), np.int64)
        self._brackets: list[Brackets] = []

    @property
    def neighbours(self) -> Indices:
        """For each cycle, the one that it leads to as the parameter falls; and then as it rises.

        Past a fold, that is a cycle of its own slice.
        """
        slices = self.catalogue[self.period].slices[self._neighbours.shape[1] :]
        if len(slices):
            at_an_end = np.array([slices == 0, slices == self.sweep.count - 1])
            self._neighbours = np.hstack([self._neighbours, np.where(at_an_end, NONE, _UNKNOWN)])
        return self._neighbours

    def extend(self, progress: Callable[[float], object]) -> bool:
        """Follow each cycle that has not been, and those that it leads to. Says if there was any.

        `progress` is told the share of the walks that is done.
        """
        has_walked = False
        while (self.neighbours == _UNKNOWN).any():
            has_walked = True
            for upward in (True, False):
                waiting = np.flatnonzero(self.neighbours[int(upward)] == _UNKNOWN)
                # A walk holds two sets of equations at a time.
                for batch in self.catalogue.shooting.batches(len(waiting), 2 * self.period):
                    self._walk(waiting[batch], upward)
                    progress(float(np.mean(self.neighbours != _UNKNOWN)))
        return has_walked

    def _walk(self, origins: Indices, upward: bool) -> None:
        cycles = self.catalogue[self.period]
        lower = cycles.slices[origins] - (not upward)
        ends = self.sweep.table[0, [lower, lower + 1]]
        arrivals, brackets = self._continuation.walk(cycles.points[..., origins], ends, upward)
        self._brackets.append(brackets._replace(origins=origins[brackets.origins]))

        periods, places = self.catalogue.add(arrivals.points, lower[arrivals.origins] + arrivals.is_upper)
        is_linked = periods == self.period
        sources = origins[arrivals.origins[is_linked]]
        targets = places[is_linked]
        # A walk that arrived at the upper slice came from below, and needs no walk back.
        side = np.where(arrivals.is_upper[is_linked], 0, 1)
        self.neighbours[int(upward), origins] = NONE
        self.neighbours[side, targets] = sources
        self.neighbours[int(upward), sources] = targets

        way = 1 if upward else -1
        self._seed(np.setdiff1d(origins, sources), [way])
        self._seed(np.unique(targets[targets >= cycles.size]), [way * each for each in _LEAPS])

    def _seed(self, places: Indices, distances: list[int]) -> None:
        """Take some cycles as guesses in the slices at these distances from their own."""
        cycles = self.catalogue[self.period]
        slices = np.add.outer(distances, cycles.slices[places])
        is_inside = (slices >= 0) & (slices < self.sweep.count)
        places = np.broadcast_to(places, slices.shape)[is_inside]
        self.catalogue.add(cycles.points[..., places], slices[is_inside])

    def labels(self) -> Indices:
        """For each cycle, the lowest place of any in its family."""
        _, first = np.nonzero(self.neighbours >= 0)
        second = self.neighbours[self.neighbours >= 0]
        labels = np.arange(self.neighbours.shape[1])
        while np.any(labels[first] != labels[second]):
            low, high = np.sort([labels[first], labels[second]], axis=0)
            np.minimum.at(labels, high, low)
            while np.any(labels != labels[labels]):
                labels = labels[labels]
        return labels

    def bifurcations(self) -> Bifurcations:
        """Those that the walks met. One at a fold is met from both sides."""
        if not self._brackets:
            return Bifurcations(np.empty(0, np.int64), np.empty(0), np.empty(0, str))
        return locate(self._continuation, joined(self._brackets))
