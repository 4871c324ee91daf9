"""Indicators against time, with a verdict on each orbit."""

import numpy as np

from gpu_sali.backends.choice import Hardware
from gpu_sali.engine.bands import VERDICTS
from gpu_sali.engine.histories import indicator_history, logarithmic_times
from gpu_sali.formulas.parser import count
from gpu_sali.scheduler.progress import progress_bar
from gpu_sali.scheduler.scan import EXPONENT, ORBIT, Scan
from gpu_sali.steps.outcomes import Status
from gpu_sali.store.result import attributes_of
from gpu_sali.studies.following import Followed, describe, release
from gpu_sali.systems.model import Floats

SAMPLES, _MOST_SAMPLES = 400, 100_000
#: ln of the growth, over the second half of a run, that tells a strange attractor from a limit cycle.
_STILL_GROWING = 5.0


def trace(scan: Scan, hardware: Hardware, samples: int = SAMPLES) -> Followed:
    """Follow the orbits of a scan whose indicators include `lyapunov`."""
    flock = release(scan, scan.problem, hardware)
    times = logarithmic_times(scan.problem, min(count(samples, "samples"), _MOST_SAMPLES))
    with progress_bar(scan.settings.time, "following") as bar:
        history = indicator_history(flock, times, bar.update)
    variables = {
        name: ((ORBIT, "time", EXPONENT)[: values.ndim], values, attributes_of(name))
        for name, values in history.items()
    }
    exponents = {EXPONENT: np.arange(1, 1 + scan.model.dimension)} if "spectrum" in history else {}
    found = describe(scan, flock, variables, {"time": times} | exponents)
    band, status = (found.ends.variables[name] for name in ("band", "status"))
    verdicts = np.where(status == Status.ESCAPED, "escaped", np.array([*VERDICTS, "failed"])[band])
    if found.dataset.attrs["dissipative"]:  # the vectors align on any attractor, so growth must decide
        growing = np.array([_still_growing(rates * times, times) for rates in history["lyapunov"]])
        verdicts = np.where(band < 0, verdicts, np.where(growing, "chaotic", "ordered"))
    found.dataset["verdict"] = (ORBIT, verdicts)
    return found


def _still_growing(growth: Floats, times: Floats) -> bool:
    known = np.isfinite(growth)
    growth, times = np.append(0, growth[known]), np.append(0, times[known])
    return bool(growth[-1] - np.interp(times[-1] / 2, times, growth) > _STILL_GROWING)
