"""Charts of a sweep: a panel of planes, or an animation through them."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from gpu_sali.charts.legends import band_legend, scale_of
from gpu_sali.charts.pictures import MAKER
from gpu_sali.charts.plane import colour_bar, draw_plane, paint, plane_of, rasterise
from gpu_sali.charts.words import heading, literal, setting
from gpu_sali.store.result import Result

_MOST_PANELS, _MOST_FRAMES = 12, 120


def further_axes(result: Result) -> list[str]:
    """The axes that are not those of the plane."""
    return [name for name in result.axes if name not in plane_of(result)]


def _planes(result: Result, most: int) -> tuple[list[Result], int]:
    """Up to `most` planes, spread evenly through the sweep, and how many it has."""
    names = further_axes(result)
    shape = [len(result.axes[name]) for name in names]
    planes = []
    for flat in np.linspace(0, math.prod(shape) - 1, min(most, math.prod(shape))).round().astype(np.int64):
        plane = result
        for name, index in zip(names, np.unravel_index(flat, shape), strict=True):
            plane = plane.take(name, int(index))
        planes.append(plane)
    return planes, math.prod(shape)


def draw_panels(figure: Figure, result: Result, variable: str | None) -> None:
    """A small chart for each plane, under one legend. The figure is resized to hold them."""
    planes, total = _planes(result, _MOST_PANELS)
    columns = len(planes) if len(planes) < 4 else 2 if len(planes) == 4 else 3 if len(planes) < 10 else 4
    rows = math.ceil(len(planes) / columns)
    figure.set_size_inches(max(6.5, 0.7 + 2.9 * columns), 1.7 + 2.8 * rows)
    axes = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    rasters = [rasterise(plane, variable, 512) for plane in planes]
    scale = scale_of(variable, [raster.mean for raster in rasters]) if variable else None
    across, up = plane_of(result)
    for index, (ax, plane, raster) in enumerate(zip(axes, planes, rasters, strict=False)):
        paint(ax, plane, raster, scale)
        ax.set_title(
            literal(", ".join(setting(name, plane.at[name]) for name in further_axes(result))), fontsize=10
        )
        lowest = index + columns >= len(planes)
        ax.set(xlabel=literal(across) * lowest, ylabel=literal(up) * (index % columns == 0))
        ax.tick_params(labelbottom=lowest)
    for ax in axes[len(planes) :]:
        ax.remove()
    if variable and scale:
        colour_bar(list(axes[: len(planes)]), variable, scale)
    figure.suptitle(
        heading(result.attrs, result.table, result.at)
        + f" ({len(planes)} of {total:,} slices)" * (total > len(planes))
    )
    band_legend(
        figure,
        result,
        np.sum([raster.totals for raster in rasters], axis=0),
        not variable,
        loc="outside lower center",
    )


def write_animation(path: Path, result: Result, variable: str | None) -> None:
    """A GIF with a frame for each plane."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    planes, _ = _planes(result, _MOST_FRAMES)
    scale = (
        scale_of(variable, [rasterise(plane, variable, 128).mean for plane in planes]) if variable else None
    )

    def frames() -> Iterator[Image.Image]:
        for plane in planes:
            figure = Figure((6.4, 6.8), dpi=110)
            figure.subplots_adjust(0.13, 0.22, 0.95, 0.91)  # fixed, so that the frames line up
            draw_plane(figure.subplots(), plane, variable, scale)
            canvas = FigureCanvasAgg(figure)
            canvas.draw()
            yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    pictures = frames()
    pause = int(np.clip(6000 / len(planes), 80, 700))
    next(pictures).save(path, save_all=True, append_images=pictures, duration=pause, loop=0, comment=MAKER)
