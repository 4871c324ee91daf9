"""The chart of a plane: the paper's four bands, or a continuous variable."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgb

from gpu_sali.charts.legends import band_legend, below, scale_of, variable_name
from gpu_sali.charts.raster import Raster
from gpu_sali.charts.words import COLOURS, heading, literal
from gpu_sali.scheduler.scan import ORBIT
from gpu_sali.store.result import Result
from gpu_sali.store.survey import ESCAPED, FORBIDDEN

MOST_CELLS = 1024
_PALETTE = np.array([to_rgb(colour) for colour in COLOURS], np.float32)
COLOUR_MAP = "viridis"


def plane_of(result: Result) -> list[str]:
    """The two axes to draw across and up: start coordinates before others, long before short."""
    ranked = sorted(
        result.axes,
        key=lambda name: (
            len(result.axes[name]) > 1,
            name in result.scan.model.variables,
            len(result.axes[name]),
        ),
    )
    return [name for name in result.axes if name in ranked[-2:]]


def rasterise(result: Result, variable: str | None, most: int | None = None) -> Raster:
    """The cells of a result with two axes."""
    return Raster(result, dict.fromkeys(result.axes, most or MOST_CELLS), variable)


def colours_of(raster: Raster, scale: Normalize | None = None) -> Any:
    """A colour for each cell, as (up, across, RGB). With `scale`, its variable replaces the bands."""
    # Square roots lift a cell's rare kinds, so that an island one start wide still shows.
    weights = np.sqrt(raster.counts, dtype=np.float32)
    weights /= weights.sum(axis=-1, keepdims=True)
    if scale is None:
        mixed = weights @ _PALETTE
    else:
        own = np.asarray(
            colormaps[COLOUR_MAP](scale(np.where(np.isfinite(raster.mean), raster.mean, scale.vmax)))
        )[..., :3]
        mixed = (
            weights[..., ESCAPED:] @ _PALETTE[ESCAPED:] + weights[..., :ESCAPED].sum(axis=-1)[..., None] * own
        )
    return np.round(255 * mixed.clip(0, 1)).astype(np.uint8).swapaxes(0, 1)


def paint(ax: Axes, result: Result, raster: Raster, scale: Normalize | None = None) -> list[Any]:
    """Draw the cells and the edge of the allowed region, and return the artists."""
    (across, x), (up, y) = raster.cells.items()
    colours = colours_of(raster, scale)
    artists: list[Any]
    if x.even and y.even:
        room = ax.get_window_extent()
        fits = room.width >= len(x.centres) and room.height >= len(y.centres)
        extent = (x.edges[0], x.edges[-1], y.edges[0], y.edges[-1])
        artists = [
            ax.imshow(
                colours,
                origin="lower",
                extent=extent,
                aspect="auto",
                interpolation="none" if fits else "antialiased",
                interpolation_stage="rgba",
            )
        ]
    else:
        artists = [ax.pcolormesh(x.edges, y.edges, colours, rasterized=True)]
        ax.set(xscale=x.scale, yscale=y.scale)
    starts = result.scan.starts
    if starts.constraint and raster.totals[FORBIDDEN] and ORBIT not in result.axes:
        mesh = np.meshgrid(
            *(
                np.interp(np.linspace(0, 1, 400), np.linspace(0, 1, len(each.edges)), each.edges)
                for each in (x, y)
            )
        )
        margin = starts.constraint.margin(
            result.scan.model, starts.fixed | dict(zip((across, up), mesh, strict=True))
        )
        margin = np.ma.masked_invalid(np.broadcast_to(margin, mesh[0].shape))
        if (margin > 0).any() and (margin < 0).any():
            artists.append(ax.contour(*mesh, margin, levels=[0], colors="0.25", linewidths=0.7))
    return artists


def colour_bar(axes: Sequence[Axes], variable: str, scale: Normalize) -> None:
    """A colour bar beside `axes`."""
    figure: Any = axes[0].figure
    figure.colorbar(
        ScalarMappable(scale, COLOUR_MAP), ax=list(axes), label=variable_name(variable), aspect=30
    )


def draw_plane(ax: Axes, result: Result, variable: str | None, scale: Normalize | None = None) -> None:
    """A whole chart of a result with two axes."""
    raster = rasterise(result, variable)
    scale = scale or (scale_of(variable, [raster.mean]) if variable else None)
    paint(ax, result, raster, scale)
    across, up = result.axes
    ax.set(xlabel=literal(across), ylabel=literal(up), title=heading(result.attrs, result.table, result.at))
    if variable and scale:
        colour_bar([ax], variable, scale)
    band_legend(ax, result, raster.totals, not variable, **below(ax))
