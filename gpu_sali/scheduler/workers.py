"""Handing tiles to workers, a bounded number at a time, and passing their results on."""

import queue
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from gpu_sali.backends.base import Columns
from gpu_sali.backends.hardware import Hardware, describe
from gpu_sali.backends.host import usable_cores
from gpu_sali.engine.problem import Problem
from gpu_sali.engine.proof import open_backends
from gpu_sali.errors import Warn, warn_user
from gpu_sali.plans.starts import Starts
from gpu_sali.plans.tiles import Tile
from gpu_sali.progress import OrbitCounter
from gpu_sali.scheduler.devices import Devices
from gpu_sali.scheduler.tiles import Appetite, Bundle

_MOST_WRITERS = 8
Sink = Callable[[Tile, Columns], None]


class Workers(ABC):
    """Workers that turn the starts of a tile into its results."""

    #: What one of their devices can take, and how many tiles of that size one worker needs at a time.
    appetite: Appetite
    tiles_at_once = 1
    #: The back ends that they use, each with its hardware.
    backends: dict[str, str]

    @abstractmethod
    def window(self) -> int:
        """How many tiles to have in flight now."""

    @abstractmethod
    def submit(self, starts: Starts, counter: OrbitCounter, room: Columns | None) -> Any:
        """A future for the tile. Its results may be written straight into `room`."""

    @abstractmethod
    def collect(self, future: Any, counter: OrbitCounter) -> Columns:
        """The results of a future that is done."""

    @abstractmethod
    def stop(self, futures: list[Any]) -> None:
        """Give up the tiles in flight."""


class LocalWorkers(Workers):
    """This machine's devices. Setting `cancel` stops them within a slice."""

    def __init__(
        self,
        problem: Problem,
        hardware: Hardware,
        orbits: int,
        sample: Starts,
        cancel: threading.Event | None = None,
        warn: Warn = warn_user,
    ) -> None:
        backends = open_backends(problem, hardware, orbits, sample, warn)
        self.problem = problem
        self.cancel = cancel or threading.Event()
        self.devices = Devices(problem, backends, warn)
        self.backends = {backends[0].name: describe(backends)}
        self.appetite = self.devices.appetite(orbits)
        self._pool = ThreadPoolExecutor(self.window(), "gpu-sali-tile")

    def work(
        self, starts: Starts, counter: OrbitCounter | None = None, room: Columns | None = None
    ) -> Columns:
        """The results of `starts`, in their shape."""
        results = room or self.problem.program.blank(starts.shape)
        self.devices.evolve(starts, results, self.appetite, counter, self.cancel.is_set)
        return results

    def compute(self, starts: Starts) -> Columns:
        """The results of some starts, which are waited for, and are not counted as the scan's."""
        future = self._pool.submit(self.work, starts)
        try:
            return future.result()
        except BaseException:
            self.stop([future])
            raise

    def window(self) -> int:
        return self.devices.streams + 1

    def submit(self, starts: Starts, counter: OrbitCounter, room: Columns | None) -> Any:
        return self._pool.submit(self.work, starts, counter, room)

    def collect(self, future: Any, counter: OrbitCounter) -> Columns:
        return future.result()

    def stop(self, futures: list[Any]) -> None:
        self.cancel.set()
        self._pool.shutdown(cancel_futures=True)


def run_tiles(
    workers: Workers,
    starts: Starts,
    bundles: Iterable[Bundle],
    sink: Sink,
    counter: OrbitCounter,
    whole: Columns | None = None,
) -> None:
    """Compute `bundles`, and give each tile to `sink` while the next ones run. No finished tile is lost.

    `whole` holds the arrays of a result in memory. Several threads call `sink` at once.
    """
    writes: deque[Future[None]] = deque()
    writers = min(usable_cores(), _MOST_WRITERS)
    waiting = iter(bundles)
    flying: dict[Any, Bundle] = {}
    landed: queue.SimpleQueue[Any] = queue.SimpleQueue()
    # Signals reach only the main thread, so a write in another is never cut short.
    with ThreadPoolExecutor(writers, "gpu-sali-writer") as pool:

        def keep(future: Any) -> None:
            parts = flying[future].split(workers.collect(future, counter))
            writes.extend(pool.submit(sink, *part) for part in parts)
            del flying[future]

        try:
            while True:
                while len(flying) < workers.window() and (bundle := next(waiting, None)):
                    room = None
                    if whole and len(bundle.tiles) == 1:
                        room = {name: each[bundle.tiles[0]] for name, each in whole.items()}
                    future = workers.submit(bundle.starts(starts), counter, room)
                    flying[future] = bundle
                    future.add_done_callback(landed.put)
                while writes and (writes[0].done() or len(writes) > writers or not flying):
                    writes.popleft().result()
                if not flying:
                    return
                with suppress(queue.Empty):
                    keep(landed.get(timeout=1))
                counter.add(0)
        except BaseException:
            workers.stop([future for future in flying if not future.done()])
            for future in [future for future in flying if future.done()]:
                with suppress(Exception):  # the first fault is the one to report
                    keep(future)
            raise
