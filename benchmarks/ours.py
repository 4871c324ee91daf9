"""gpu-sali's entries: whole scans through the public API, counted by allowed orbit."""

import copy
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gpu_sali
from benchmarks.timing import Program, Run
from gpu_sali.plans.scan import read_scan
from gpu_sali.plans.source import find_scan
from gpu_sali.systems.model import Model, Values


class Sample(NamedTuple):
    """A system, its parameters, and some starts as rows."""

    model: Model
    values: Values
    starts: Any


def spec(name: Any, points: int, **run: Any) -> dict[str, Any]:
    """A scan, or the name of a shipped one, with so many points along each axis, and other `[run]` keys."""
    table = copy.deepcopy(find_scan(name).table)
    for value in (*table.get("start", {}).values(), *table.get("parameters", {}).values()):
        if isinstance(value, dict) and "points" in value:
            value["points"] = points
    return table | {"run": table["run"] | run}


def scan(name: Any, points: int, backend: str = "native", stored: bool = False, **run: Any) -> Program:
    """A scan from its dict to its Dataset: parsing, fitting and the choice of the step are all counted."""

    def program(points: int = points) -> Run:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore", gpu_sali.SaliWarning)  # the tables state the errors
            out = Path(folder, "scan.zarr") if stored else None
            result = gpu_sali.scan(spec(name, points, **run), out, backend=backend, threads=1)
            allowed = result["status"].to_numpy() != 4
            errors = result["energy_error"].to_numpy()[allowed] if "energy_error" in result else None
            values = result["sali" if "sali" in result else "stop_time"]
            return Run(values.to_numpy()[allowed], errors, result.attrs["method"])

    program(min(points, 32))  # which compiles it
    return program


def sample(name: Any, count: int) -> Sample:
    """Random allowed starts of the same scan, for a peer."""
    resolved = read_scan(find_scan(spec(name, 256, time=1)))
    _, state, values = resolved.starts.allowed()
    return Sample(
        resolved.model, values, state.T[np.random.default_rng(0).integers(state.shape[1], size=count)]
    )
