"""Following again, with a stronger method, the orbits that found theirs inadequate.

The kernel leaves each orbit's request in the result `redone`. Here those starts are run again from their
beginning, and the request is replaced by the number of reruns. What an orbit asks for depends on that orbit
alone, so no tile, batch or thread changes a bit.
"""

import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_sali.backends.base import Columns
from gpu_sali.engine.loop import Engine, Progress
from gpu_sali.engine.proof import backend_beside
from gpu_sali.equations.outcomes import Failure, Rerun
from gpu_sali.plans.starts import Indices, Starts

Array = NDArray[Any]
#: Follows starts on an engine, into results. It returns anything else that it took of each, as arrays whose
#: first dimension is the orbit.
Follower = Callable[[Engine, Starts, Columns], Columns]


class Ladder:
    """An engine, and above it those of the stronger methods. Each is made when an orbit first asks for it."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._above: dict[Rerun, Ladder] = {}
        self._lock = threading.Lock()

    def evolve(
        self,
        starts: Starts,
        results: Columns,
        progress: Progress = float,
        skipped: Progress = float,
        cancelled: Callable[[], bool] = bool,
    ) -> None:
        """As `Engine.evolve`, with the reruns."""

        def follow(engine: Engine, own: Starts, columns: Columns) -> Columns:
            if engine is not self.engine:
                progress(-own.count)  # they were counted as done
            engine.evolve(own, columns, progress, skipped, cancelled)
            return {}

        self.climb(follow, starts, results)

    def climb(self, follow: Follower, starts: Starts, results: Columns) -> Columns:
        """Follow the starts, and then again those that ask for it. Returns what `follow` took of them."""
        taken = follow(self.engine, starts, results)
        name = self.engine.problem.redone
        if not name or not results[name].any():
            return taken
        requests = results[name].flatten()
        results[name][...] = 0

        for request, places in self._reruns(requests):
            own_starts = starts.at(places)
            above = self._ladder_of(request, own_starts)
            own = above.engine.problem.program.blank(places.shape)
            own_taken = above.climb(follow, own_starts, own)

            where = np.unravel_index(places, starts.shape)
            results[name][where] = own.pop(name) + 1
            better = self._is_better(results["failure"][where], own["failure"])
            where = np.unravel_index(places[better], starts.shape)
            for key, column in own.items():
                results[key][where] = column[better]
            for key, rows in own_taken.items():
                taken[key] = _with_rows(taken[key], places[better], rows[better])
        return taken

    def _reruns(self, requests: Array) -> Iterator[tuple[Rerun, Indices]]:
        """Each rerun that some orbits get, with their places in the flattened starts."""
        with self._lock:
            finer, stronger = self.engine.problem.finer, self.engine.problem.stronger
        wants_finer = requests == Rerun.FINER
        wants_stronger = requests == Rerun.STRONGER
        if not finer:
            wants_stronger |= wants_finer
        elif wants_finer.any():
            yield Rerun.FINER, np.flatnonzero(wants_finer)
        if stronger and wants_stronger.any():
            yield Rerun.STRONGER, np.flatnonzero(wants_stronger)

    def _ladder_of(self, request: Rerun, starts: Starts) -> "Ladder":
        """The ladder above this one. The first thread to need it generates and compiles its program."""
        with self._lock:
            if request not in self._above:
                problem = (
                    self.engine.problem.finer if request == Rerun.FINER else self.engine.problem.stronger
                )
                assert problem
                backend = backend_beside(self.engine.backend, problem, starts)
                self._above[request] = Ladder(self.engine.beside(problem, backend))
            return self._above[request]

    def _is_better(self, first: Array, second: Array) -> Array:
        """Whether each rerun is to replace the run before it, from the causes of their failures."""
        # Shorter steps may meet the user's cap, and the first result is then still the best there is.
        asked_too_much = second == Failure.TOO_MANY_STEPS
        if self.engine.problem.integrator.adaptive:
            # They may also vanish in rounding. Unlike a fixed step, the first run cannot have jumped a pole.
            asked_too_much |= second == Failure.STEP_VANISHED
        # An orbit that runs away fails with every method, and an overflow is the plainest name for that.
        runs_away = (first == Failure.NOT_FINITE) & (second != Failure.NONE)
        return ~(((first == Failure.NONE) & asked_too_much) | runs_away)


def _with_rows(whole: Array, places: Indices, rows: Array) -> Array:
    """`whole` with other rows at some places. Either may be the longer."""
    whole, rows = to_one_length([whole, rows])
    whole[places] = rows
    return whole


def to_one_length(arrays: list[Array]) -> list[Array]:
    """Arrays of (orbit, sample, ...), padded with NaN to the same number of samples."""
    longest = max(each.shape[1] for each in arrays)
    padded = []
    for each in arrays:
        widths = [(0, 0)] * each.ndim
        widths[1] = (0, longest - each.shape[1])
        padded.append(np.pad(each, widths, constant_values=np.nan))
    return padded
