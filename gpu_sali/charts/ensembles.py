"""Curves of an ensemble: its mean against time or along a lattice, and the share of it that survives."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from gpu_sali.charts.captions import heading, setting
from gpu_sali.charts.legends import below, legend
from gpu_sali.charts.raster import spans_decades
from gpu_sali.charts.styles import BANDS, Style
from gpu_sali.charts.symbols import axis_label, number, symbol, time_name
from gpu_sali.errors import SaliError
from gpu_sali.observers.dimensions import TIME
from gpu_sali.store.ensembles import SPREAD, mean_along, power_law, survival
from gpu_sali.store.result import Result
from gpu_sali.store.roles import FEW_VALUES, ensemble_axes, is_of_starts, slices_along
from gpu_sali.systems.model import Floats

#: Survival is drawn at so many times; on a logarithmic scale, over so many decades up to the end of the run.
#: Both are conventions, which set only how fine and how wide the picture is.
_SURVIVAL_TIMES = 241
_SURVIVAL_DECADES = 4
#: The opacity of one curve's spread, and at most that of all together. They are chosen by eye.
_INK = 0.15
_INK_OF_ALL = 0.5
#: Past this share of the colour map, a curve would hardly show on white.
_PALEST = 0.85
#: A fit is called poor if it usually misses the curve by this factor. It is a convention: about what shows.
_POOR_FIT = 1.2
_FITTED = ": exponent "


def draw_means(ax: Axes, result: Result, across: str, style: Style) -> None:
    """The mean of the style's variable along one axis, with its spread, for each value of any sweep."""
    variable = str(style.variable)
    is_time = across == result.dimension(TIME)
    places = np.abs(result.axes[across]) if is_time else result.axes[across]
    slices, labels, notes = _curves(result, across)
    curves = [mean_along(each, variable, across, style.is_geometric) for each in slices]

    log_x = ax.get_xscale() == "log" or spans_decades(places)
    means = np.array([each.mean for each in curves])[:, places > 0 if log_x else slice(None)]
    is_positive = bool((means > 0).any() and not (means < 0).any())
    log_y = is_positive and (style.logarithmic or ax.get_yscale() == "log" or (log_x and is_time))
    _set_scales(ax, log_x, log_y)

    handles = []
    for curve, label, colour in zip(curves, labels, _colours(len(curves)), strict=True):
        handles.append(_draw_curve(ax, places, curve.mean, label or "mean", colour, fits=is_time))
    ax.autoscale_view()
    lowest = ax.get_ylim()[0]
    ink = min(_INK, _INK_OF_ALL / len(curves))
    for curve, line in zip(curves, handles, strict=True):
        ax.fill_between(places, curve.low, curve.high, color=line.get_color(), alpha=ink, linewidth=0)
    if log_y:  # the spread may reach down by any number of decades
        floor = max(lowest / 10, np.nanmax(means) / 10**style.most_decades)
        highest = np.nanmax([[each.mean, each.high] for each in curves])
        ax.set_ylim(max(ax.get_ylim()[0], floor), 2 * highest)

    if any((each.low < each.high).any() for each in curves):
        mean = "geometric mean" if style.is_geometric else "mean"
        orbits = "orbits that remain" if "escape" in result.table["system"] else "orbits"
        notes.append(f"The {mean} over the {orbits}; shaded, the middle {SPREAD[1] - SPREAD[0]:.0%} of them.")
    label = _time_label(result) if is_time else axis_label(across, result.table)
    _finish(ax, result, (label, style.label), handles, notes, style.limits)


def draw_survival(ax: Axes, result: Result, style: Style) -> None:
    """The share of the orbits that have not escaped, against time, for each value of any sweep."""
    if "escape" not in result.table["system"]:
        raise SaliError(
            "The result has no exits and no history, so there is nothing to draw against time. "
            "Give the system an 'escape'; or for an indicator or a record, give the scan 'times'."
        )
    times = _survival_times(result)
    slices, labels, notes = _curves(result)
    _set_scales(ax, ax.get_xscale() == "log" or spans_decades(times), log_y=True)
    handles = []
    for own, label, colour in zip(slices, labels, _colours(len(slices)), strict=True):
        handles.append(_draw_curve(ax, times, survival(own, times), label or "survival", colour, fits=True))
    _finish(ax, result, (_time_label(result), "share of orbits that survive"), handles, notes, style.limits)


def _survival_times(result: Result) -> Floats:
    """They are evenly spaced if those of a history are, and else by equal ratios."""
    end = abs(result.scan.settings.time)
    of_history = np.abs(result.labels.get(result.dimension(TIME), []))
    if len(of_history) > 2 and not spans_decades(of_history):
        times = np.linspace(of_history[0], of_history[-1], _SURVIVAL_TIMES)
    else:
        times = end * np.logspace(-_SURVIVAL_DECADES, 0, _SURVIVAL_TIMES)
    return np.unique(np.ceil(times)) if "map" in result.table["system"] else times


def _curves(result: Result, across: str = "") -> tuple[list[Result], list[str], list[str]]:
    """The slice of each curve, what tells it from the others, and any note."""
    swept = [name for name in result.axes if name not in (across, *ensemble_axes(result))]
    if len(swept) == len(result.axes) and not across:
        # One orbit to a value is no ensemble. So the axes of the starts are pooled, or else all are.
        of_the_system = [name for name in swept if not is_of_starts(result, name)]
        swept = of_the_system if of_the_system != swept else []
    slices, total = slices_along(result, swept, FEW_VALUES)
    labels = []
    for each in slices:
        labels.append(", ".join(_setting(each, name) for name in swept))
    notes = [f"{len(slices)} of {total:,} values; pick others with 'at'."] if total > len(slices) else []
    return slices, labels, notes


def _setting(result: Result, name: str) -> str:
    value = result.at[name]
    return symbol(value) if isinstance(value, str) else setting(name, value, result.table)


def _colours(count: int) -> list[Any]:
    """They run in order, as the values of a sweep do."""
    return list(colormaps["viridis"](np.linspace(0, _PALEST, count))) if count > 1 else [BANDS[1]]


def _set_scales(ax: Axes, log_x: bool, log_y: bool) -> None:
    if log_x:
        ax.set_xscale("log", nonpositive="mask")
    if log_y:
        ax.set_yscale("log")


def _draw_curve(ax: Axes, places: Floats, values: Floats, label: str, colour: Any, fits: bool) -> Any:
    """Draw one curve. With `fits`, on two logarithmic scales, add the power law that fits its later half."""
    if ax.get_yscale() == "log":
        values = np.where(values > 0, values, np.nan)
    (line,) = ax.plot(places, values, color=colour, linewidth=1.2, marker="o" if len(places) < 4 else None)
    shown = (places > 0) & (values > 0)
    if fits and ax.get_xscale() == ax.get_yscale() == "log" and np.count_nonzero(shown) > 2:
        x, y = places[shown], values[shown]
        middle = np.sqrt(x[0] * x[-1])
        first = min(int(np.searchsorted(x, middle)), len(x) - 3)
        law = power_law(x[first:], y[first:])
        ends = x[[first, -1]]
        ax.plot(ends, law.factor * ends**law.exponent, color="black", linewidth=0.8, linestyle="--")
        label += _FITTED + number(round(law.exponent, 2) + 0.0)
        misses = np.log(y[first:] / (law.factor * x[first:] ** law.exponent))
        if np.std(misses) > np.log(_POOR_FIT):
            label += " (a poor fit)"
    line.set_label(label)
    return line


def _time_label(result: Result) -> str:
    run = result.table["run"]
    name = time_name(result.table)
    is_shifted = run.get("start_time") or run.get("transient") or result.scan.settings.direction < 0
    return f"$|{name} - {name}_0|$" if is_shifted else f"${name}$"


def _finish(
    ax: Axes,
    result: Result,
    labels: tuple[str, str],
    handles: Sequence[Any],
    notes: list[str],
    limits: tuple[float, float] | None,
) -> None:
    ax.set(xlabel=labels[0], ylabel=labels[1], title=heading(result.attrs, result.table, result.at))
    ax.margins(x=0)
    if limits:
        ax.set_ylim(limits)
    if any(_FITTED in each.get_label() for each in handles):
        notes.append("Dashed: the power law that fits the later half of each curve.")
    legend(ax, handles, 3, notes, **below(ax))
