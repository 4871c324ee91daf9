"""Poincaré sections, stroboscopic sections and the phase plots of maps."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_sali.backends.choice import Hardware
from gpu_sali.engine.crossings import check_points, crossings
from gpu_sali.engine.histories import state_history
from gpu_sali.engine.problem import Problem, whole_steps
from gpu_sali.errors import SaliError, check_known, shown
from gpu_sali.formulas.names import respell
from gpu_sali.formulas.parser import constant, positive
from gpu_sali.scheduler.progress import progress_bar
from gpu_sali.scheduler.scan import ORBIT, Scan, check_free
from gpu_sali.steps.wrapping import Plane
from gpu_sali.studies.following import Followed, describe, release

TIME = 2000
_DIRECTIONS = {1: 1, "+": 1, -1: -1, "-": -1, 0: 0, "both": 0}
#: A step that crosses and crosses back shows no crossing, so an automatic step is shortened by this factor.
_FINER = 4


def section(
    scan: Scan,
    hardware: Hardware,
    plane: Mapping[str, Any] | None = None,
    direction: object = 1,
    period: object = None,
) -> Followed:
    """The points of each orbit of a scan: on a plane, or once a period, or for a map at every iteration."""
    model = scan.model
    check_free(model.variables, ("time", "point", "start", "variable"))
    if plane is not None and (period is not None or model.kind == "map"):
        raise SaliError(
            "A plane cuts a flow; a map, or a flow with 'period', is sampled in time. Remove 'plane'."
        )
    problem = replace(scan.problem, settings=replace(scan.problem.settings, stop_below=0.0))
    others = list(model.variables)
    with progress_bar(scan.settings.time, "following") as bar:
        if period is not None or model.kind == "map":
            problem, times, surface = _sampled(problem, period)
            check_points(scan.starts.count * len(times))
            flock = release(scan, problem, hardware)
            states = state_history(flock, times, bar.update)
            moments = np.where(np.isnan(states[0]), np.nan, np.append(0, times))
        else:
            problem, surface = _watched(scan, problem, plane, direction)
            flock = release(scan, problem, hardware)
            states, moments = crossings(flock, bar.update)
            assert problem.plane
            others = _off_plane(scan, problem.plane.variable)
    variables = {
        name: ((ORBIT, "point"), values)
        for name, values in zip((*model.variables, "time"), (*states, moments), strict=True)
    }
    pair = [others[0], others[len(others) // 2 if model.hamiltonian is not None else 1]]
    return describe(scan, flock, variables, {}, surface=surface, shown=" ".join(pair))


def _off_plane(scan: Scan, index: int) -> list[str]:
    """The variables that tell points of the plane apart."""
    model = scan.model
    dropped = (
        {index, (index + model.dimension // 2) % model.dimension}
        if model.hamiltonian is not None
        else {index}
    )
    kept = [name for place, name in enumerate(model.variables) if place not in dropped]
    return kept if len(kept) > 1 else list(model.variables)


def _sampled(problem: Problem, period: object) -> tuple[Problem, Any, str]:
    run, is_map = problem.settings, problem.model.kind == "map"
    interval = 1.0 if period is None else positive(period, "period")
    periods = math.floor(run.time / interval * (1 + 1e-12))
    if not periods or (is_map and not interval.is_integer()):
        raise SaliError(
            f"period is {interval:g}. Give one within the time {run.time:g}, and for a map a whole number."
        )
    check_points(periods)
    step = run.step and interval / whole_steps(interval, run.step)
    problem = replace(problem, settings=replace(run, time=periods * interval, step=step))
    return (
        problem,
        interval * np.arange(1, periods + 1),
        "phase plot" if is_map else f"sampled every {interval:.6g}",
    )


def _watched(
    scan: Scan, problem: Problem, plane: Mapping[str, Any] | None, direction: object
) -> tuple[Problem, str]:
    variables, run = scan.model.variables, problem.settings
    plane = {variables[0]: 0} if plane is None else plane
    if not isinstance(plane, Mapping) or len(plane) != 1:
        raise SaliError(f"plane is {shown(plane)}. Fix one variable, as {{'{variables[0]}': 0}}.")
    if not isinstance(direction, int | str) or direction not in _DIRECTIONS:
        raise SaliError(f"direction is {shown(direction)}. Give 1 or '+', -1 or '-', or 0 or 'both'.")
    ((given, written),) = plane.items()
    name, value, sign = respell(given, variables), constant(written, "the plane"), _DIRECTIONS[direction]
    check_known([name], variables, "variable")
    if run.step and not scan.settings.step:
        run = replace(run, step=run.step / _FINER)
    problem = replace(problem, settings=run, plane=Plane(variables.index(name), sign), plane_value=value)
    return problem, f"section {name} = {value:.6g}" + {1: f", {name} rising", -1: f", {name} falling", 0: ""}[
        sign
    ]


def natural_plane(scan: Scan, start: Mapping[str, Any]) -> tuple[dict[str, Any] | None, int]:
    """The first plane that a `[start]` table fixes and the orbits of `scan` cross, and their usual way."""
    model, (_, state, values) = scan.model, scan.sample
    if model.kind != "map":
        for name, rate in zip(model.variables, model.evaluate(model.rates, state, values), strict=True):
            if isinstance(start.get(name), str | int | float) and np.any(rate != 0):
                return {name: start[name]}, -1 if np.mean(rate < 0) > 0.75 else 1
    return None, 1
