"""Counting a result's orbits by kind, and noticing what should worry its owner."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_sali.engine.bands import EDGES
from gpu_sali.engine.problem import Columns
from gpu_sali.steps.outcomes import Status
from gpu_sali.steps.program import ADAPTIVE
from gpu_sali.store.result import Result

#: The kinds of start. The first four are the bands, and the first six are orbits that ran.
KINDS = ("band 0", "band 1", "band 2", "band 3", "escaped", "failed", "pending", "forbidden")
ESCAPED, FAILED, PENDING, FORBIDDEN = range(4, 8)
_KIND_OF_STATUS = np.zeros(len(Status), np.int8)
_KIND_OF_STATUS[[Status.ESCAPED, Status.FAILED, Status.PENDING, Status.FORBIDDEN]] = range(4, 8)


def kinds_of(columns: Columns) -> NDArray[Any]:
    """The kind of each start, from its `band` and `status`."""
    kinds = _KIND_OF_STATUS[columns["status"]]
    return np.where(kinds == 0, columns["band"], kinds)


def shares_of(counts: NDArray[Any]) -> NDArray[Any]:
    """From counts by kind along the last axis, each kind's share of the orbits that ran."""
    with np.errstate(invalid="ignore"):
        return counts[..., :PENDING] / counts[..., :PENDING].sum(axis=-1, keepdims=True)


@dataclass(frozen=True)
class Survey:
    """The starts of each kind; and of the orbits with a SALI, the worst energy error and those past it."""

    counts: NDArray[np.int64]
    worst_error: float | None
    past_tolerance: int


def survey(result: Result) -> Survey:
    """Read a result once, a block at a time."""
    counts, worst, past = np.zeros(len(KINDS), np.int64), None, 0
    for _, columns in result.blocks(
        [name for name in ("status", "band", "energy_error") if name in result.variables]
    ):
        kinds = kinds_of(columns)
        counts += np.bincount(kinds.ravel(), minlength=len(KINDS))
        if "energy_error" in columns and len(errors := columns["energy_error"][kinds < ESCAPED]):
            worst = max(worst or 0.0, float(errors.max()))
            past += int((errors > result.attrs["tolerance"]).sum())
    return Survey(counts, worst, past)


def concerns(result: Result, found: Survey) -> list[str]:
    """What may be wrong with a result, each with what to change."""
    run, notes = result.table["run"], []
    if found.past_tolerance and found.worst_error:
        if run["precision"] == "float32":
            cure = 'Use precision = "float64"'
        elif found.worst_error < 1e-12:
            cure = "That is rounding error: loosen 'tolerance'"
        elif run["method"] == ADAPTIVE:
            cure = f"For a smaller error, set tolerance = {max(run['tolerance'] / 100, 1e-15):g}"
        else:
            cure = f"Set a 'step' below the present {run['step']:.3g}, or method = \"{ADAPTIVE}\""
        notes.append(
            f"The energy error of {found.past_tolerance:,} of {found.counts[:ESCAPED].sum():,} "
            "orbits is past the tolerance "
            f"{run['tolerance']:g}; the worst is {found.worst_error:.2g}. {cure}."
        )
    if len(run["vectors"][0]) == 2 and run["stop_below"] * run["time"] ** 2 > EDGES[-1]:
        notes.append(
            "In two dimensions an ordered orbit's SALI falls as 1/t^2, "
            f"so stop_below = {run['stop_below']:g} may stop "
            "ordered orbits and count them as chaotic. Remove 'stop_below'."
        )
    return notes
