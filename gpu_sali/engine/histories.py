"""Following a few orbits with pauses, to sample their indicators or their states on the way."""

from collections.abc import Iterator

import numpy as np

from gpu_sali.engine.loop import Flock, Progress
from gpu_sali.engine.problem import Columns, Problem
from gpu_sali.steps.outcomes import Status
from gpu_sali.systems.model import Floats


def logarithmic_times(problem: Problem, samples: int) -> Floats:
    """Up to `samples` times, even in log t and on whole steps, of which the last ends the run."""
    end = problem.settings.time
    if problem.program.adaptive:
        return np.geomspace(end, min(0.1, end / 1000), samples)[::-1]
    steps = np.unique(np.round(np.geomspace(problem.steps_to(end), 1, samples)))
    return np.append(steps[:-1] * problem.step, end)


def _pauses(flock: Flock, times: Floats, progress: Progress) -> Iterator[int]:
    """Run to each of `times` in turn, and give its number, for as long as any orbit goes on."""
    for index, time in enumerate(times):
        flock.resume()
        if not (flock.status == Status.PENDING).any():
            return
        flock.run_to(float(time))
        progress(time - (times[index - 1] if index else 0))
        yield index


def indicator_history(flock: Flock, times: Floats, progress: Progress) -> Columns:
    """Each indicator, and the energy error, as (orbit, time). They are NaN once an orbit has ended."""
    history = flock.engine.problem.blank((len(flock.status), len(times)))
    for name in ("stop_time", "band", "status"):
        del history[name]
    going = flock.status == Status.PENDING
    for index in _pauses(flock, times, progress):
        columns = flock.read()
        for name, values in history.items():
            values[going, index] = columns[name][going]
        going = flock.status == Status.FINISHED
    return history


def state_history(flock: Flock, times: Floats, progress: Progress) -> Floats:
    """The state at time 0 and at each of `times`, as (variable, orbit, time); NaN once an orbit has ended."""
    size = len(flock.starts)
    history = np.full((*flock.starts.shape, 1 + len(times)), np.nan)
    history[..., 0] = flock.batch.fetch().state[:size]
    for index in _pauses(flock, times, progress):
        history[..., 1 + index] = np.where(
            flock.status == Status.FINISHED, flock.batch.fetch().state[:size], np.nan
        )
    return history
