"""What the explorer computes: the scan of a rectangle of a chart, and the orbit of a point in it."""

import copy
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpu_sali.backends.choice import Hardware
from gpu_sali.charts.raster import Cells
from gpu_sali.errors import SaliError
from gpu_sali.formulas.intervals import Interval
from gpu_sali.scheduler.scan import read_scan
from gpu_sali.scheduler.source import Source
from gpu_sali.store.result import Result
from gpu_sali.studies.given import given_scan
from gpu_sali.studies.sections import TIME, natural_plane, section
from gpu_sali.studies.traces import trace


class Picked(NamedTuple):
    """An orbit that was clicked on."""

    start: str
    trace: xr.Dataset
    section: xr.Dataset


def _table(plane: Result, values: dict[str, Any]) -> dict[str, Any]:
    """The scan of a plane of a result, with other values for its axes. It keeps the method and the step."""
    table = copy.deepcopy(plane.table)
    for name, value in (plane.at | values).items():
        table["parameters" if name in table["parameters"] else "start"][name] = value
    return table


def view_scan(plane: Result, limits: list[Interval], points: list[int]) -> dict[str, Any]:
    """The scan of a rectangle, as a scan file's tables."""
    axes = {}
    for (name, values), ends, count in zip(plane.axes.items(), limits, points, strict=True):
        scale = {"scale": "log"} if Cells.along(values, len(values)).scale == "log" else {}
        axes[name] = {"from": float(min(ends)), "to": float(max(ends)), "points": count} | scale
    return _table(plane, axes)


def pick_orbit(plane: Result, point: tuple[float, float], hardware: Hardware) -> Picked:
    """The trace and the section of the orbit at a point of a chart."""
    table = _table(plane, dict(zip(plane.axes, point, strict=True)))
    scan = read_scan(Source(table))
    mask, state, values = scan.starts.allowed(scan.model)
    if not mask.all():
        raise SaliError("That point is forbidden at this energy. Click inside the edge of the chart.")
    run = table["run"] | {"indicators": ["sali"], "stop_below": 0}
    traced = trace(given_scan(table["system"], state.T, values, run, "lyapunov"), hardware).dataset
    run |= {"time": float(np.clip(3 * run["time"], TIME, 10 * TIME))}
    cut = section(
        given_scan(table["system"], state.T, values, run),
        hardware,
        *natural_plane(scan, _table(plane, {})["start"]),
    ).dataset
    named = dict(zip(scan.model.variables, state[:, 0].tolist(), strict=True))
    swept = {name: values[name] for name in (*plane.axes, *plane.at) if name in values}
    return Picked(", ".join(f"{name}={value!r}" for name, value in (named | swept).items()), traced, cut)
