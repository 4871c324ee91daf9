"""Handing tiles to workers, a bounded number at a time, and passing their results on."""

import queue
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from gpu_sali.backends.choice import Hardware, describe
from gpu_sali.engine.loop import Engine, Progress
from gpu_sali.engine.problem import Columns, Problem
from gpu_sali.scheduler.progress import Meter
from gpu_sali.scheduler.starts import Starts
from gpu_sali.scheduler.tiles import Tile
from gpu_sali.steps.outcomes import Status

Sink = Callable[[Tile, Columns], None]


class Crew(ABC):
    """Workers that turn the starts of a tile into its results."""

    #: The fewest orbits that keep one of them busy.
    least_tile: int
    #: The back ends that they use, each with its hardware.
    backends: dict[str, str]

    @abstractmethod
    def window(self) -> int:
        """How many tiles to have in flight now."""

    @abstractmethod
    def submit(self, starts: Starts, meter: Meter) -> Any:
        """A future for the tile."""

    @abstractmethod
    def collect(self, future: Any, meter: Meter) -> Columns:
        """The results of a future that is done."""

    @abstractmethod
    def stop(self, futures: list[Any]) -> None:
        """Give up the tiles in flight."""


class LocalCrew(Crew):
    """This machine's devices. Setting `cancel` stops them within a slice."""

    def __init__(
        self, problem: Problem, hardware: Hardware, orbits: int, cancel: threading.Event | None = None
    ) -> None:
        backends = hardware.open(problem.program, orbits)
        self.problem, self.cancel = problem, cancel or threading.Event()
        self.backends, self.least_tile = {backends[0].name: describe(backends)}, backends[0].least_tile
        engines = [Engine(problem, backend, self.cancel) for backend in backends] * backends[0].streams
        self._idle: queue.SimpleQueue[Engine] = queue.SimpleQueue()
        for engine in engines:
            self._idle.put(engine)
        self._streams, self._pool = len(engines), ThreadPoolExecutor(len(engines), "gpu-sali-tile")

    def work(self, starts: Starts, progress: Progress = float) -> Columns:
        """The results of `starts`, in their shape, from the first device that is free."""
        engine = self._idle.get()
        try:
            mask, state, values = starts.allowed(self.problem.model)
            found = engine.evolve(state, values, progress) if state.size else {}
        finally:
            self._idle.put(engine)
        columns = self.problem.blank(starts.shape, Status.FORBIDDEN)
        for name, column in found.items():
            columns[name][mask] = column
        return columns

    def window(self) -> int:
        return self._streams + 1

    def submit(self, starts: Starts, meter: Meter) -> Any:
        return self._pool.submit(self.work, starts, meter.add)

    def collect(self, future: Any, meter: Meter) -> Columns:
        return future.result()

    def stop(self, futures: list[Any]) -> None:
        self.cancel.set()
        self._pool.shutdown(cancel_futures=True)


def run_tiles(crew: Crew, starts: Starts, tiles: Iterable[Tile], sink: Sink, meter: Meter) -> None:
    """Compute `tiles`, and give each to `sink` while the next ones run. No finished tile is lost."""
    waiting = iter(tiles)
    flying: dict[Any, Tile] = {}
    landed: queue.SimpleQueue[Any] = queue.SimpleQueue()
    # Signals reach only the main thread, so a write in this one is never cut short.
    with ThreadPoolExecutor(1, "gpu-sali-writer") as writer:

        def keep(future: Any) -> None:
            columns = crew.collect(future, meter)
            writing = writer.submit(sink, flying[future], columns)
            del flying[future]
            writing.result()
            meter.add(0, int((columns["status"] == Status.FORBIDDEN).sum()))

        try:
            while True:
                while len(flying) < crew.window() and (tile := next(waiting, None)):
                    future = crew.submit(starts.cut(tile), meter)
                    flying[future] = tile
                    future.add_done_callback(landed.put)
                if not flying:
                    return
                with suppress(queue.Empty):
                    keep(landed.get(timeout=1))
                meter.add(0)
        except BaseException:
            crew.stop([future for future in flying if not future.done()])
            for future in [future for future in flying if future.done()]:
                with suppress(Exception):  # the first fault is the one to report
                    keep(future)
            raise
