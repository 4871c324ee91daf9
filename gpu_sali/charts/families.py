"""Families of periodic orbits against a swept value: solid where they are stable, and dashed where not.

A curve joins the orbits of a family, and passes through the points that continuation found between them.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from gpu_sali.charts.raster import Cells
from gpu_sali.charts.styles import period_colours
from gpu_sali.errors import SaliError
from gpu_sali.store.periodic import ABOVE, BELOW, NONE, Orbits
from gpu_sali.systems.model import Floats

_LOOKS: dict[str, dict[str, Any]] = {
    "stable": {"linestyle": "-", "linewidth": 1.5, "zorder": 3.5},
    "unstable": {"linestyle": (0, (4, 2)), "linewidth": 0.8, "zorder": 3},
}
_MARKERS = {"tangent": "s", "doubling": "D", "torus": "^"}


def draw_families(ax: Axes, orbits: Orbits, names: list[str], is_over: bool) -> list[Line2D]:
    """Draw a variable against a swept value, and return the keys of the legend."""
    if "family" not in orbits and len(orbits.still_swept) > 1:
        raise SaliError(f"These orbits sweep {', '.join(orbits.still_swept)}. Fix all but one, with 'at'.")
    colours = period_colours(orbits["period"])
    scaling: dict[str, Any] = {"scalex": not is_over, "scaley": not is_over}
    vertices = _Vertices(orbits)
    marks: dict[str, list[Any]] = {}
    for period, path in vertices.paths():
        across, up = vertices.curve(path, period, names)
        for stability, x, y in _stretches(across, up, vertices.unstable[path], orbits.turn(names[1])):
            look = _LOOKS[stability]
            if len(path) == 1:  # an orbit with no neighbour is a dot, which is hollow if it is unstable
                look = look | {"marker": "o", "markersize": 3}
                look["fillstyle"] = "full" if stability == "stable" else "none"
            ax.plot(x, y, color=colours[period], **look, **scaling)
        for k in np.flatnonzero(vertices.kinds[path] != ""):
            marks.setdefault(vertices.kinds[path[k]], []).extend((across[k], each) for each in up[k])
    if names[1] == orbits.name("multipliers"):
        ax.set_yscale("log")
    if not is_over and Cells.along(np.unique(orbits.values(names[0])), 1).scale == "log":
        ax.set_xscale("log")

    keys = [Line2D([], [], color="0.2", label=stability, **look) for stability, look in _LOOKS.items()]
    keys += [_mark(ax, kind, marks[kind], scaling) for kind in _MARKERS if kind in marks]
    return keys + [Line2D([], [], color=own, label=f"period {each}") for each, own in colours.items()]


def _mark(ax: Axes, kind: str, points: list[Any], scaling: dict[str, Any]) -> Line2D:
    """Mark the bifurcations of one kind, and return their key."""
    look: dict[str, Any] = {"marker": _MARKERS[kind], "linestyle": "", "color": "black", "mfc": "white"}
    size = float(np.clip(10 / len(points) ** 0.3, 1.5, 4.5))
    ax.plot(*np.transpose(points), markersize=size, markeredgewidth=size / 7, zorder=4, **look, **scaling)
    return Line2D([], [], label=kind, markersize=4.5, markeredgewidth=0.7, **look)


def _stretches(
    across: Floats, up: Floats, unstable: Any, turn: float | None
) -> Iterator[tuple[str, Floats, Floats]]:
    """The parts of a curve that have one stability, each as one line with NaN at its breaks.

    `up` has a column for each point of the orbits. `turn` is its whole range, if it is an angle.
    """
    of_segments = unstable[:-1] if len(unstable) > 1 else unstable
    first = 0
    for is_stable, run in groupby(of_segments == 0):
        last = first + len(list(run))
        x = np.tile(np.append(across[first : last + 1], np.nan), up.shape[1])
        y = np.vstack([up[first : last + 1], np.full(up.shape[1], np.nan)]).T.ravel()
        wraps = np.flatnonzero(np.abs(np.diff(y)) > (turn or np.inf) / 2) + 1
        yield "stable" if is_stable else "unstable", np.insert(x, wraps, np.nan), np.insert(y, wraps, np.nan)
        first = last


class _Vertices:
    """The orbits, and after them the waypoints, as one table. A *path* is a list of its rows."""

    def __init__(self, orbits: Orbits) -> None:
        self.orbits = orbits
        self.neighbours = orbits.neighbours()
        waypoints = orbits.waypoints
        #: Each variable that can be drawn, as (row, point). A value of the whole orbit has one point.
        self.columns = {}
        for name in orbits.drawable:
            own = orbits.along_points(name)
            more = np.full((len(waypoints), own.shape[1]), np.nan)
            for row, each in zip(more, waypoints, strict=True):
                values = each.values[name][: len(row)]
                row[: len(values)] = values
            self.columns[name] = np.vstack([own, more])
        self.unstable = np.append(orbits["unstable"], [each.unstable for each in waypoints])
        self.kinds = np.array([""] * orbits.count + [each.kind for each in waypoints])

        #: The rows on the way from each orbit toward each side.
        self._ways: dict[tuple[int, int], list[int]] = {}
        for index, each in enumerate(waypoints, orbits.count):
            self._ways.setdefault((each.orbit, each.side), []).append(index)
        self._labels = orbits["orbit"].tolist()
        self._swept = self.columns[orbits.still_swept[0] if orbits.still_swept else orbits.swept[0]][:, 0]

    def paths(self) -> Iterator[tuple[int, list[int]]]:
        """The period and the path of each family."""
        periods = self.orbits["period"]
        is_drawn = np.zeros(self.orbits.count, bool)
        is_end = (self.neighbours == NONE) | (self.neighbours == np.arange(self.orbits.count))
        # A family that has ends is begun at one. The others are closed loops.
        for first in np.argsort(~is_end.any(axis=0), kind="stable").tolist():
            if not is_drawn[first]:
                side = ABOVE if is_end[BELOW, first] else BELOW
                behind = self._loose_end(first, 1 - side) if is_end[1 - side, first] else []
                yield int(periods[first]), behind[::-1] + self._onward(first, side, is_drawn)

    def _way(self, orbit: int, side: int) -> list[int]:
        return self._ways.get((self._labels[orbit], side), [])

    def _onward(self, orbit: int, side: int, is_drawn: Any) -> list[int]:
        """The path from an orbit toward one side, to the family's end."""
        path = [orbit]
        while not is_drawn[orbit]:
            is_drawn[orbit] = True
            following = int(self.neighbours[side, orbit])
            if following in (NONE, orbit):
                return path + self._loose_end(orbit, side)
            is_fold = self._swept[following] == self._swept[orbit]
            back = side if is_fold else 1 - side
            way_back = self._way(following, back) if self.neighbours[back, following] == orbit else []
            path += [*(self._way(orbit, side) or way_back[::-1]), following]
            orbit = following
            side = 1 - back
        return path

    def _loose_end(self, orbit: int, side: int) -> list[int]:
        """The path past the last orbit of a family."""
        way = self._way(orbit, side)
        if way and self.neighbours[side, orbit] == orbit:
            # A family that is born at a doubling passes through it, and comes back over the same points.
            return way[: np.abs(self._swept[way] - self._swept[orbit]).argmax() + 1]
        was_left_out = way and self.orbits["above" if side == ABOVE else "below"][orbit] != NONE
        return [] if was_left_out else way

    def curve(self, path: list[int], period: int, names: list[str]) -> tuple[Floats, Floats]:
        """What goes across along a path; and what goes up, with a column for each point of the orbits."""
        up = self.columns[names[1]][path, :period]
        order = (self._shifts(path, period)[:, None] + np.arange(up.shape[1])) % up.shape[1]
        return self.columns[names[0]][path, 0], np.take_along_axis(up, order, axis=1)

    def _shifts(self, path: list[int], period: int) -> Any:
        """For each row of a path, the point that continues the first point of the first row."""
        distances = np.zeros((period, len(path) - 1))
        for name, size in zip(self.orbits.variables, self.orbits.sizes, strict=True):
            values = self.columns[name][path, :period]
            for shift in range(period):
                change = np.roll(values[1:], -shift, axis=1) - values[:-1]
                distances[shift] += np.abs(self.orbits.apart(name, change)).sum(axis=1) / size
        return np.cumsum(np.append(0, distances.argmin(axis=0)))
