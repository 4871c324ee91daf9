"""The chart of a table or of random draws: each start is a point in the plane of two of its values."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from gpu_sali.charts.captions import heading
from gpu_sali.charts.legends import below, colour_bar, kind_legend
from gpu_sali.charts.raster import Raster
from gpu_sali.charts.styles import FLOOR, Style, is_logarithmic, style_of
from gpu_sali.charts.symbols import axis_label
from gpu_sali.errors import SaliError, check_known
from gpu_sali.formulas.names import respell
from gpu_sali.store.result import Result

MOST_POINTS = 2**20


def _columns(result: Result) -> dict[str, Any]:
    """The values that each start has: those that the scan uses first, and then a table's others."""
    starts = result.scan.starts
    drawn = [name for name, rule in starts.recipe.rules.items() if rule.draws]
    known = starts.fixed | {name: values for name, (_, values) in starts.varying.items()}
    values = starts.recipe.evaluate([starts.recipe.value_of(name) for name in drawn], known)
    numeric = {name: column for name, column in result.columns.items() if column.dtype.kind in "iuf"}
    return starts.named | dict(zip(drawn, values, strict=True)) | numeric


def spread_of(result: Result) -> list[str]:
    """The two values that span the starts, if two do and there are few enough to mark."""
    if result.shape[0] > MOST_POINTS:
        return []
    own = {*result.scan.starts.named, *result.scan.starts.recipe.rules}
    varied = [name for name, values in _columns(result).items() if name in own and np.ptp(values) > 0]
    return varied[:2] if len(varied) > 1 else []


def draw_points(ax: Axes, result: Result, plane: list[str], style: Style) -> None:
    """Each of `plane` is a value of the starts, or a variable of the result."""
    if result.shape[0] > MOST_POINTS:
        raise SaliError(f"Up to {MOST_POINTS:,} starts are drawn as points. Remove x and y, or draw a part.")
    (axis,), places = result.axes, []
    raster, columns = Raster(result, {axis: MOST_POINTS}, style), _columns(result) | result.axes
    for letter, name in zip("xy", (respell(name, columns) for name in plane), strict=True):
        check_known([name], [*columns, *result.variables], "column")
        if name in columns:
            places.append(columns[name])
            ax.set(**{f"{letter}label": axis_label(name, result.table)})
            continue
        own = style_of(result, name)
        values = np.asarray(result.variables[name][(slice(None),)])
        values = own.values({name: values}) if own.variable else values
        places.append(np.maximum(values, FLOOR) if is_logarithmic(name) else values)
        ax.set(
            **{
                f"{letter}label": own.label or name,
                f"{letter}scale": "log" if is_logarithmic(name) else "linear",
            }
        )
    (x, y), cell = places, raster.cells[axis].of
    kinds = raster.counts[cell].argmax(axis=-1)
    look: dict[str, Any] = {"s": float(np.clip(40_000 / len(x), 1, 40)), "linewidths": 0, "rasterized": True}
    plain, valued = (kinds < style.kinds.forbidden) & ~style.is_valued(kinds), style.is_valued(kinds)
    ax.scatter(x[plain], y[plain], color=to_rgba_array(style.colours)[kinds[plain]], **look)
    if style.variable:
        scale = style.scale([raster.mean])
        values = np.clip(raster.mean[cell][valued], scale.vmin, scale.vmax)
        ax.scatter(x[valued], y[valued], c=values, norm=scale, cmap=style.colour_map, **look)
        colour_bar([ax], [raster], scale)
    ax.set_title(heading(result.attrs, result.table, result.at))
    kind_legend(ax, result, [raster], **below(ax))
