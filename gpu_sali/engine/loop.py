"""The one loop that drives every back end: advance the live orbits by a slice, then drop those that ended."""

import threading
from collections.abc import Callable
from time import perf_counter

import numpy as np

from gpu_sali.backends.base import Backend, Indices, Slice
from gpu_sali.engine.problem import Columns, Problem
from gpu_sali.errors import SaliError
from gpu_sali.steps.outcomes import Status
from gpu_sali.systems.model import Floats, Values

#: Told how much more work is done: in a scan, how many orbits' worth.
Progress = Callable[[float], object]
#: Instructions a second that any back end reaches, to size the first slice.
_FIRST_PACE = 2e8


class Cancelled(Exception):
    """The run was told to stop."""


def pick(values: Values, which: Indices | slice) -> Values:
    """The parameters of some of the orbits."""
    return {name: value[which] if np.ndim(value) else value for name, value in values.items()}


class Engine:
    """A problem on a back end. Several threads may evolve starts on it at once."""

    def __init__(self, problem: Problem, backend: Backend, cancel: threading.Event | None = None) -> None:
        self.problem, self.backend = problem, backend
        self.cancel = cancel or threading.Event()
        #: Steps of all orbits together that fit in a slice, as last measured.
        self.budget = _FIRST_PACE * backend.slice_seconds / problem.program.cost
        self._largest_batch = np.iinfo(np.int64).max

    def evolve(self, starts: Floats, values: Values, progress: Progress = float) -> Columns:
        """Follow each column of `starts` to its end, in batches that fit the device's memory."""
        parts, done, count = [], 0, starts.shape[1]
        while done < count:
            size = min(count - done, self._largest_batch, self.backend.capacity())
            which = slice(done, done + size)
            try:
                flock = Flock(self, starts[:, which], pick(values, which))
            except MemoryError:
                if size == 1:
                    raise SaliError(
                        f"The {self.backend.name} back end has no memory left for even one orbit. "
                        "Stop other programs that use the device, or choose another back end."
                    ) from None
                self._largest_batch = size // 2
                continue
            flock.run_to(self.problem.settings.time, progress)
            parts.append(flock.read())
            done += size
            del flock  # its memory is needed for the next batch
        return (
            parts[0]
            if len(parts) == 1
            else {name: np.concatenate([p[name] for p in parts]) for name in parts[0]}
        )


class Flock:
    """A batch of orbits under way."""

    def __init__(self, engine: Engine, starts: Floats, values: Values) -> None:
        self.engine, self.starts, self.values = engine, starts, values
        self.status = engine.problem.status_at_start(starts, values)
        self.batch = engine.backend.load(engine.problem.launch(starts, values))
        self._until = np.nan
        self._constants: Floats = np.empty(0)

    def resume(self, paused: int = Status.FINISHED) -> None:
        """Let the orbits with the status `paused` go on."""
        self.status[self.status == paused] = Status.PENDING

    def run_to(self, time: float, progress: Progress = float) -> None:
        """Advance until no orbit is pending: each has reached `time`, or stopped on the way."""
        engine, problem, backend = self.engine, self.engine.problem, self.engine.backend
        adaptive, limit = problem.program.adaptive, problem.steps_to(time)
        if time != self._until and (adaptive or not self._constants.size):
            self._until, self._constants = time, problem.constants(time)
        live = np.flatnonzero(self.status == Status.PENDING)
        taken, reported = 0, 0.0
        while len(live):
            if engine.cancel.is_set():
                raise Cancelled
            # Below a few hundred orbits a step takes no less time, as lanes and threads stand idle.
            load = max(len(live), backend.least_tile // 64)
            length = int(min(max(engine.budget / load, 1), backend.longest_slice))
            began = perf_counter()
            part = Slice(length, limit, Status.FAILED if adaptive else Status.FINISHED)
            self.status[live] = codes = self.batch.advance(live, part, self._constants)
            live = live[codes == Status.PENDING]
            if len(live):  # else the slice was cut short, and says nothing of the pace
                engine.budget = (
                    length * load * min(backend.slice_seconds / (perf_counter() - began + 1e-9), 8)
                )
            taken += length
            done = len(self.status) - len(live) * (1 if adaptive else max(1 - taken / limit, 0))
            progress(done - reported)
            reported = done
        progress(len(self.status) - reported)

    def read(self) -> Columns:
        """The result's variables, as the orbits now stand."""
        return self.engine.problem.read(self.batch.fetch(), self.status, self.starts, self.values)
