"""Charts along one axis: an indicator, as in figure 5(a); shares of the bands; a table's starts."""

import numpy as np
from matplotlib.axes import Axes

from gpu_sali.charts.legends import FLOOR, band_legend, below, scale_of, variable_name
from gpu_sali.charts.plane import COLOUR_MAP, colour_bar
from gpu_sali.charts.raster import Raster, is_logarithmic
from gpu_sali.charts.words import COLOURS, banded_name, heading, literal
from gpu_sali.engine.bands import EDGES
from gpu_sali.scheduler.scan import ORBIT
from gpu_sali.store.result import Result
from gpu_sali.store.survey import ESCAPED, FORBIDDEN, PENDING, shares_of

_MOST_POINTS, _MOST_MARKERS = 8192, 2**17


def draw_line(ax: Axes, result: Result, variable: str | None) -> None:
    """Red points joined by blue lines. Where points are too many, each cell gives its least and greatest."""
    (name,), shown = result.axes, variable or "sali"
    raster = Raster(result, {name: _MOST_POINTS}, shown)
    cells = raster.cells[name]
    places, values = cells.centres, raster.mean
    if len(places) < len(cells.of):
        places, values = places.repeat(2), np.column_stack([raster.least, raster.greatest]).ravel()
    if is_logarithmic(shown):
        values = np.maximum(values, FLOOR)
        ax.set(
            yscale="log",
            ylim=(FLOOR / 3, 10 if shown != "energy_error" else 10 * np.nanmax(values, initial=FLOOR)),
        )
    ax.plot(
        places,
        values,
        color="blue",
        linewidth=0.4,
        marker="o",
        markersize=1.5 if len(places) > 100 else 4,
        markerfacecolor="red",
        markeredgewidth=0,
    )
    if shown == "sali" and banded_name(result.table) == "SALI":
        for edge in EDGES:
            ax.axhline(edge, color="0.6", linewidth=0.5, linestyle=":")
    for kind in range(ESCAPED, FORBIDDEN):
        marked = cells.centres[raster.counts[:, kind] > 0]
        ax.plot(
            marked, np.full(len(marked), 0.015), "|", color=COLOURS[kind], transform=ax.get_xaxis_transform()
        )
    ax.set(xscale=cells.scale, xlim=cells.edges[[0, -1]], xlabel=literal(name), ylabel=variable_name(shown))
    ax.set_title(heading(result.attrs, result.table, result.at))
    band_legend(ax, result, raster.totals, False, **below(ax))


def draw_shares(ax: Axes, result: Result, name: str) -> None:
    """The share of each kind of orbit, stacked, against the axis `name`."""
    raster = Raster(result, {name: 512})
    cells, shares = raster.cells[name], shares_of(raster.counts)
    if len(cells.centres) > 1:
        ax.stackplot(cells.centres, shares.T, colors=COLOURS[:PENDING], linewidth=0)
        ax.set_xlim(cells.centres[0], cells.centres[-1])
    else:
        ax.bar(
            cells.centres,
            shares[0],
            np.ptp(cells.edges),
            np.cumsum(shares[0]) - shares[0],
            color=COLOURS[:PENDING],
        )
    ax.set(xscale=cells.scale, ylim=(0, 1), xlabel=literal(name), ylabel="share of orbits")
    ax.set_title(heading(result.attrs, result.table, result.at))
    band_legend(ax, result, raster.totals, **below(ax))


def spread_of(result: Result) -> list[str]:
    """The two columns of a table that span its starts, if two do and there are few enough to mark."""
    starts = result.scan.starts if list(result.axes) == [ORBIT] and result.shape[0] <= _MOST_MARKERS else None
    varied = [name for name, (_, values) in starts.varying.items() if np.ptp(values) > 0] if starts else []
    return varied[:2] if len(varied) > 1 else []


def draw_starts(ax: Axes, result: Result, variable: str | None) -> None:
    """A table's starts as points in the plane of two of its columns."""
    across, up = spread_of(result)
    raster = Raster(result, {ORBIT: _MOST_MARKERS}, variable)
    kinds, x, y = (
        raster.counts[raster.cells[ORBIT].of].argmax(axis=-1),
        result.columns[across],
        result.columns[up],
    )
    style = {"s": float(np.clip(40_000 / len(x), 1, 40)), "linewidths": 0, "rasterized": True}
    plain = (kinds < FORBIDDEN) & (kinds >= (ESCAPED if variable else 0))
    ax.scatter(x[plain], y[plain], c=np.array(COLOURS)[kinds[plain]].tolist() or None, **style)  # type: ignore[arg-type]
    if variable:
        scale = scale_of(variable, [raster.mean])
        ax.scatter(x, y, c=raster.mean[raster.cells[ORBIT].of], norm=scale, cmap=COLOUR_MAP, **style)  # type: ignore[arg-type]
        colour_bar([ax], variable, scale)
    ax.set(xlabel=literal(across), ylabel=literal(up), title=heading(result.attrs, result.table, result.at))
    band_legend(ax, result, raster.totals, not variable, **below(ax))
