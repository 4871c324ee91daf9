"""gpu-sali's entries: whole scans through the public API, counted by allowed orbit."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import gpu_sali
from benchmarks.timing import Program, Run
from gpu_sali.plans.scan import read_scan
from gpu_sali.plans.source import find_scan


def spec(name: str, points: int, **run: Any) -> dict[str, Any]:
    """A shipped scan with so many points along each axis, and other `[run]` keys."""
    table = find_scan(name).table
    for value in table["start"].values():
        if isinstance(value, dict) and "points" in value:
            value["points"] = points
    return table | {"run": table["run"] | run}


def scan(name: str, points: int, backend: str = "native", stored: bool = False, **run: Any) -> Program:
    """A scan from its dict to its Dataset: parsing, fitting and the choice of the step are all counted."""

    def program(side: int = points) -> Run:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore", gpu_sali.SaliWarning)  # the tables state the errors
            out = Path(folder, "scan.zarr") if stored else None
            result = gpu_sali.scan(spec(name, side, **run), out, backend=backend, threads=1)
            allowed = result["status"].to_numpy() != 4
            errors = result["energy_error"].to_numpy()[allowed] if "energy_error" in result else None
            return Run(result["sali"].to_numpy()[allowed], errors)

    program(4)
    return program


def starts(name: str, count: int) -> Any:
    """Random allowed starts of the same scan, as rows, for a peer."""
    resolved = read_scan(find_scan(spec(name, 512)))
    rows = resolved.starts.allowed(resolved.model).state.T
    return rows[np.random.default_rng(0).integers(len(rows), size=count)]
