"""Indicators against time, with a verdict on each orbit."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpu_sali.backends.base import Columns
from gpu_sali.backends.hardware import Hardware
from gpu_sali.engine.histories import given_times, indicator_history, logarithmic_times, wrapped
from gpu_sali.engine.loop import Progress, Run
from gpu_sali.engine.sampling import UnfitTime
from gpu_sali.engine.selection import select_integrator
from gpu_sali.equations.outcomes import Status
from gpu_sali.errors import SaliError, warn_user
from gpu_sali.formulas.constants import count
from gpu_sali.observers.final import Final
from gpu_sali.observers.frequency import Frequency
from gpu_sali.observers.record import RECORDS
from gpu_sali.plans.axes import read_numbers
from gpu_sali.plans.scan import Scan
from gpu_sali.plans.settings import record_formulas
from gpu_sali.plans.starts import Starts
from gpu_sali.plans.variables import ORBIT, final_name
from gpu_sali.store.attributes import attributes_of
from gpu_sali.store.result import Result
from gpu_sali.studies.single_orbits import Followed, describe, follow
from gpu_sali.systems.model import Floats

SAMPLES = 400
PATH_SAMPLES = 10_001
_MOST_SAMPLES = 100_001
#: By regime; the last is for none.
_VERDICTS = np.array(["chaotic", "sticky", "ordered", "unstable", "failed"])


def read_times(times: object) -> Floats:
    """The times that a user gave."""
    found = read_numbers(times, "'times'")
    if found.ndim != 1 or not 0 < len(found) <= _MOST_SAMPLES:
        raise SaliError(
            f"'times' has shape {found.shape}. Give a flat array of 1 to {_MOST_SAMPLES:,} times."
        )
    return found


def even_times(scan: Scan, samples: int) -> Floats:
    """Up to so many times, evenly through the run. A map's are whole, so its last gap may be less."""
    run = scan.settings
    most = min(count(samples, "samples"), _MOST_SAMPLES)
    if scan.model.kind == "map":
        return np.append(np.arange(run.origin, run.end, math.ceil(run.time / most)), run.end)
    return np.linspace(run.origin, run.end, most)


def _at_the_origin(scan: Scan, run: Run, starts: Starts) -> Columns:
    """The state and the `final` records before the first step. Nothing else has a value yet."""
    history = indicator_history(run, np.empty(0), float)
    model = scan.model
    settings = scan.settings
    _, state, values = starts.allowed()
    records = {
        name: own[0] for name, (kind, own) in record_formulas(settings, model).items() if kind == Final.name
    }
    known = dict(
        zip(records, model.evaluate(list(records.values()), state, values, settings.start_time), strict=True)
    )
    known |= dict(zip(map(final_name, model.variables), wrapped(run.problem, state), strict=True)) | {
        "energy_error": 0
    }
    found = {name: np.full((len(each), 1, *each.shape[2:]), np.nan) for name, each in history.items()}
    going = run.results["status"] == Status.FINISHED
    for name in found.keys() & known.keys():
        found[name][:, 0] = np.where(going, run.results[name], np.nan) if settings.transient else known[name]
    return found


def _without_frequencies(scan: Scan) -> Scan:
    records = {
        name: entry
        for name, entry in (scan.settings.record or {}).items()
        if not any(issubclass(RECORDS.named[kind], Frequency) for kind in entry)
    }
    return replace(scan, settings=replace(scan.settings, record=records or None))


def trace(scan: Scan, hardware: Hardware, samples: int = SAMPLES, times: Floats | None = None) -> Followed:
    """Follow the orbits of a scan that has `lyapunov`, or else no vectors. `times` are values of t."""
    try:
        problem = select_integrator(scan)
    except UnfitTime as reason:
        # A trace is often far shorter or longer than the scan whose records it has.
        scan = _without_frequencies(scan)
        problem = select_integrator(scan)
        warn_user(f"The run is too short or too long for its frequencies, so the trace has none. {reason}")
    settings = scan.settings
    if problem.traits.own_times or (settings.section or {}).get("keep"):
        raise SaliError(
            "A trace has the same times for all its orbits, and no section. "
            "Follow them one by one, or use evolve or section."
        )
    if times is None and not settings.vectors:  # there is only the trajectory to see
        times = even_times(scan, samples)
    if times is None:
        clock = logarithmic_times(problem, min(count(samples, "samples"), _MOST_SAMPLES))
        times = settings.origin + settings.direction * clock
    else:
        clock = given_times(problem, times)
        problem = replace(problem, watching=problem.watching._replace(paused=True))
    pauses = np.union1d(clock[clock > 0], [problem.main.length])

    def watch(run: Run, starts: Starts, progress: Progress) -> Columns:
        first = [_at_the_origin(scan, run, starts)] if clock[0] == 0 else []
        parts = [*first, indicator_history(run, pauses, progress)]
        return {
            name: np.concatenate([each[name] for each in parts], 1)[:, : len(clock)] for name in parts[-1]
        }

    history, ends = follow(scan, problem, hardware, watch)
    variables = {}
    coordinates = {"time": ("time", times)}
    for name, values in history.items():
        further = ends.dimensions_of(name)[1:]
        variables[name] = ((ORBIT, "time", *further), values, attributes_of(name, ends.table))
        coordinates |= {each: ends.coordinates()[each] for each in further}
    found = describe(scan, ends, variables, coordinates, origin=settings.origin)
    found.dataset["verdict"] = (ORBIT, _verdicts(ends))
    return found


def _verdicts(ends: Result) -> NDArray[np.str_]:
    """A word for each orbit. With no deviation vectors it says only how the orbit ended."""
    status = ends.variables["status"]
    if ends.has_vectors:
        verdicts = _VERDICTS[ends.variables["regime"]]
    else:
        verdicts = np.where(status == Status.FINISHED, "finished", "failed")
    too_short = (verdicts == "sticky") & ("least_time" in ends.attrs)
    return np.where(status == Status.ESCAPED, "escaped", np.where(too_short, "undecided", verdicts))
