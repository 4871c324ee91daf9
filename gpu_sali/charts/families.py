"""Families of periodic orbits against a swept value: solid where they are stable, and dashed where not."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from gpu_sali.charts.raster import Cells
from gpu_sali.charts.styles import period_colours
from gpu_sali.errors import SaliError
from gpu_sali.store.periodic import Orbits
from gpu_sali.systems.model import Floats

_LOOKS: dict[bool, dict[str, Any]] = {
    True: {"linestyle": "-", "linewidth": 1.5, "zorder": 3.5},
    False: {"linestyle": (0, (4, 2)), "linewidth": 0.8, "zorder": 3},
}
_MARKERS = {"tangent": "s", "doubling": "D", "torus": "^"}
#: The places across a fold's parabola at which it is drawn.
_ACROSS_A_FOLD = np.linspace(-1, 1, 17)[1:-1]


class _Vertex(NamedTuple):
    """A place on a family. Its count of `unstable` multipliers holds from there to the next one."""

    at: float
    heights: Floats
    unstable: int
    bifurcation: str | None = None


def draw_families(ax: Axes, orbits: Orbits, names: list[str], is_over: bool) -> list[Line2D]:
    """Draw a variable against a swept value, and return the keys of the legend."""
    if "family" not in orbits and len(orbits.still_swept) > 1:
        raise SaliError(f"These orbits sweep {', '.join(orbits.still_swept)}. Fix all but one, with 'at'.")
    colours = period_colours(orbits["period"])
    scaling: dict[str, Any] = {"scalex": not is_over, "scaley": not is_over}
    diagram = _Diagram(orbits, names)
    marks: dict[str, list[Any]] = {}
    for period, vertices in diagram.curves():
        for is_stable, across, up in _stretches(vertices, orbits.turn(names[1])):
            # An orbit that has no neighbour is a dot, which is hollow if it is unstable.
            dot = {"marker": "o", "markersize": 3, "fillstyle": "full" if is_stable else "none"}
            look = _LOOKS[is_stable] | (dot if len(vertices) == 1 else {})
            ax.plot(across, up, color=colours[period], **look, **scaling)
        for vertex in vertices:
            if vertex.bifurcation:
                marks.setdefault(vertex.bifurcation, []).extend((vertex.at, each) for each in vertex.heights)
    if names[1] == orbits.name("multipliers"):
        ax.set_yscale("log")
    if not is_over and Cells.along(diagram.values, 1).scale == "log":
        ax.set_xscale("log")

    keys = [
        Line2D([], [], color="0.2", label=("unstable", "stable")[each], **_LOOKS[each]) for each in _LOOKS
    ]
    for kind in filter(marks.__contains__, _MARKERS):
        look = {"marker": _MARKERS[kind], "linestyle": "", "color": "black", "markerfacecolor": "white"}
        size = float(np.clip(10 / len(marks[kind]) ** 0.3, 1.5, 4.5))
        ax.plot(
            *np.transpose(marks[kind]), markersize=size, markeredgewidth=size / 7, zorder=4, **look, **scaling
        )
        keys.append(Line2D([], [], label=kind, markersize=4.5, markeredgewidth=0.7, **look))
    return keys + [Line2D([], [], color=own, label=f"period {each}") for each, own in colours.items()]


def _stretches(vertices: list[_Vertex], turn: float | None) -> Iterator[tuple[bool, Floats, Floats]]:
    """The parts of a family that have one stability, each as one line with NaN at its breaks."""
    across = np.array([each.at for each in vertices])
    up = np.array([each.heights for each in vertices])
    first = 0
    for is_stable, run in groupby(each.unstable == 0 for each in vertices[:-1] or vertices):
        last = first + len(list(run))
        x = np.tile(np.append(across[first : last + 1], np.nan), up.shape[1])
        y = np.vstack([up[first : last + 1], np.full(up.shape[1], np.nan)]).T.ravel()
        wraps = np.flatnonzero(np.abs(np.diff(y)) > (turn or np.inf) / 2) + 1
        yield is_stable, np.insert(x, wraps, np.nan), np.insert(y, wraps, np.nan)
        first = last


class _Diagram:
    """The curves of one variable against the swept value."""

    def __init__(self, orbits: Orbits, names: list[str]) -> None:
        self.orbits = orbits
        self.at = orbits.values(names[0])
        #: The values of the sweep that have any orbit.
        self.values = np.unique(self.at)
        self.heights = orbits.along_points(names[1])
        self.unstable = orbits["unstable"]
        self.points = np.array([orbits.values(name) for name in orbits.variables])
        self.bifurcations = orbits.bifurcations
        self.up = names[1]
        self.neighbours = orbits.neighbours()

    def curves(self) -> Iterator[tuple[int, list[_Vertex]]]:
        """The period and the vertices of each family."""
        periods = self.orbits["period"]
        is_drawn = np.zeros(self.orbits.count, bool)
        is_end = (self.neighbours < 0) | (self.neighbours == np.arange(self.orbits.count))
        # A family that has ends is begun at one. The others are closed loops.
        for first in np.argsort(~is_end.any(axis=0), kind="stable").tolist():
            if not is_drawn[first]:
                chain = self._chain(first, upward=bool(is_end[0, first]), is_drawn=is_drawn)
                yield int(periods[first]), self._vertices(chain, int(periods[first]))

    def _chain(self, first: int, upward: bool, is_drawn: Any) -> list[int]:
        """The orbits along a family. One that is born at a doubling meets itself there, and comes twice."""
        chain = [first] * (1 + (self.neighbours[int(not upward), first] == first))
        while not is_drawn[last := chain[-1]]:
            is_drawn[last] = True
            following = int(self.neighbours[int(upward), last])
            if following < 0:
                break
            chain.append(following)
            upward ^= bool(self.at[following] == self.at[last])  # round a fold
        return chain

    def _shifts(self, chain: list[int], period: int) -> Any:
        """For each orbit of a chain, the point that continues the first point of the first."""
        points = self.points[:, chain, :period]
        distances = []
        for shift in range(period):
            change = np.roll(points[:, 1:], -shift, axis=2) - points[:, :-1]
            change = np.array(list(map(self.orbits.apart, self.orbits.variables, change)))
            distances.append(np.abs(change / self.orbits.sizes[:, None, None]).sum(axis=(0, 2)))
        steps = np.where(np.diff(chain) == 0, period // 2, np.argmin(distances, axis=0))
        return np.cumsum(np.append(0, steps))

    def _vertices(self, chain: list[int], period: int) -> list[_Vertex]:
        heights = self.heights[chain, :period]
        order = (self._shifts(chain, period)[:, None] + np.arange(heights.shape[1])) % heights.shape[1]
        heights = np.take_along_axis(heights, order, axis=1)
        own = [_Vertex(self.at[i], row, self.unstable[i]) for i, row in zip(chain, heights, strict=True)]
        if len(own) == 1:
            return own

        family = self.orbits["family"][chain[0]]
        changes = [each for each in self.bifurcations if each["family"] == family]
        folds = np.any((np.diff(self.at[chain]) == 0) & (np.diff(chain) != 0))
        found = own[:1]
        for k in range(1, len(own)):
            if own[k].at == own[k - 1].at:
                is_rising = self.neighbours[1, chain[k - 1]] == chain[k]
                found += self._fold(own[k - 1], own[k], is_rising, changes)
            # In a family that folds, a bifurcation at the same value may be on another arm.
            elif own[k].unstable != own[k - 1].unstable or not folds:
                found += self._changes_between(own[k - 1], own[k], changes)
            found.append(own[k])
        return found

    def _between(self, first: _Vertex, second: _Vertex, share: float) -> Floats:
        """The heights at a share of the way from one vertex to another, the short way round an angle."""
        return first.heights + share * self.orbits.apart(self.up, second.heights - first.heights)

    def _changes_between(self, first: _Vertex, second: _Vertex, changes: list[Any]) -> list[_Vertex]:
        """A vertex at each bifurcation on the straight line between two orbits."""
        found = []
        for change in changes:
            share = (change["at"] - first.at) / (second.at - first.at)
            if 0 <= share <= 1:
                found.append((share, change))
        return [
            _Vertex(change["at"], self._between(first, second, share), second.unstable, change["kind"])
            for share, change in sorted(found, key=lambda each: each[0])
        ]

    def _fold(self, first: _Vertex, second: _Vertex, is_rising: bool, changes: list[Any]) -> list[_Vertex]:
        """The parabola on which a family turns back, between two of its orbits at one value.

        Its tip is a bifurcation of the family, or of the one that it branches from.
        """
        way = 1 if is_rising else -1
        # The tip is short of the next value. Where that has no orbit, the sweep's steps are a guide.
        beyond = way * (self.values - first.at)
        reach = beyond[beyond > 0].min(initial=np.diff(self.values).max(initial=0) or np.inf)
        tips = [each for each in changes if each["kind"] == "tangent"] + self.bifurcations
        tips = [each for each in tips if 0 <= way * (each["at"] - first.at) <= reach]
        if not tips:
            return []
        tip = tips[0]
        found = []
        for place in _ACROSS_A_FOLD:
            at = tip["at"] + (first.at - tip["at"]) * place**2
            kind = tip["kind"] if place == 0 and tip in changes else None
            unstable = first.unstable if place < 0 else second.unstable
            found.append(_Vertex(at, self._between(first, second, (1 + place) / 2), unstable, kind))
        return found
