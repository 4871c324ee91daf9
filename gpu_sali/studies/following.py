"""What traces and sections share: a few orbits under way together, and the Dataset that describes them."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpu_sali.backends.choice import Hardware
from gpu_sali.engine.loop import Engine, Flock
from gpu_sali.engine.problem import Problem
from gpu_sali.errors import SaliError
from gpu_sali.scheduler.energy import ENERGY
from gpu_sali.scheduler.scan import ORBIT, Scan
from gpu_sali.store.result import Result, attributes_of, run_attributes

MOST_ORBITS = 20_000


class Followed(NamedTuple):
    """What was sampled on the way, and how the orbits ended."""

    dataset: xr.Dataset
    ends: Result


def release(scan: Scan, problem: Problem, hardware: Hardware) -> Flock:
    """All the orbits of a scan, at time 0."""
    if scan.starts.count > MOST_ORBITS:
        raise SaliError(
            f"A trace or a section follows up to {MOST_ORBITS:,} orbits. Give fewer, or use evolve or scan."
        )
    _, starts, values = scan.starts.allowed(scan.model)
    # A GPU gains nothing on orbits that pause so often.
    return Flock(Engine(problem, hardware.open(problem.program, 1)[0]), starts, values)


def describe(
    scan: Scan, flock: Flock, variables: dict[str, Any], coords: dict[str, Any], **attrs: Any
) -> Followed:
    """A Dataset of `variables`, with each orbit's start and end."""
    final = flock.read()
    attrs = run_attributes(scan, flock.engine.problem) | {"backend": flock.engine.backend.name} | attrs
    if scan.model.conserves_energy:
        energy, scale = scan.model.energy(flock.starts, flock.values)
        if np.isfinite(energy).all() and np.ptp(energy) <= 1e-12 * scale.max():
            attrs[ENERGY] = float(np.round(energy[0], 14))
    ends = {name: (ORBIT, final[name], attributes_of(name)) for name in ("band", "status", "stop_time")}
    starts = {"start": ((ORBIT, "variable"), flock.starts.T), "variable": list(scan.model.variables)}
    swept = {name: (ORBIT, values) for name, values in flock.values.items() if np.ndim(values)}
    dataset = xr.Dataset(variables | ends, scan.axes | starts | swept | coords, attrs)
    return Followed(dataset, Result(scan.axes, scan.columns, final, attrs))
