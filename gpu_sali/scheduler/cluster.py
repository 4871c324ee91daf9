"""Dask workers as a crew. Starts and results travel as messages, so workers need no shared disk."""

import logging
import threading
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from time import monotonic
from typing import Any

from gpu_sali.backends.choice import Hardware
from gpu_sali.backends.cuda import CudaBackend
from gpu_sali.backends.native import usable_cores
from gpu_sali.engine.problem import Columns, Problem
from gpu_sali.errors import SaliError, SaliWarning, shown
from gpu_sali.formulas.parser import count
from gpu_sali.scheduler.progress import Meter
from gpu_sali.scheduler.starts import Starts
from gpu_sali.scheduler.workers import Crew, LocalCrew
from gpu_sali.steps.outcomes import Status
from gpu_sali.version import __version__

_MOST_IN_FLIGHT, _MOST_WORKERS, _PATIENCE = 4096, 1024, 20
_CONNECT_SECONDS = 10.0
#: On a worker: the crews of its latest scans, so that each compiles once.
_crews: dict[str, LocalCrew] = {}
_crews_lock = threading.Lock()


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise SaliError("A cluster needs Dask. Install gpu-sali's extra 'dask'.") from None
    return distributed


def compute_tile(
    run: str, version: str, problem: Problem, hardware: Hardware, starts: Starts
) -> tuple[Columns, dict[str, str]]:
    """On a worker: the results of a tile, and the back end that the worker chose."""
    if version != __version__:
        raise SaliError(
            f"A worker has gpu-sali {__version__}, and the client has {version}. Install the same on both."
        )
    with _crews_lock:
        if run not in _crews:
            threads = hardware.threads or _distributed().get_worker().state.nthreads
            _crews[run] = LocalCrew(problem, replace(hardware, threads=threads), starts.count)
            if len(_crews) > 4:
                del _crews[next(iter(_crews))]
        crew = _crews[run]
    return crew.work(starts), crew.backends


class DaskCrew(Crew):
    """The workers of a Dask client. Dask itself gives a dead worker's tiles to the others."""

    def __init__(self, client: Any, problem: Problem, hardware: Hardware) -> None:
        if not isinstance(client, _distributed().Client) or client.status != "running":
            raise SaliError(f"client is {shown(client)}. Give a distributed.Client that is connected.")
        self.client, self.backends = client, {}
        self._job = (uuid.uuid4().hex, __version__, problem, hardware)
        self._window, self._counted = 0, -float("inf")
        self._alone_since = monotonic()
        most = max(client.nthreads().values(), default=1)
        self.least_tile = CudaBackend.least_tile if hardware.backend == "cuda" else max(8192, 1024 * most)

    def window(self) -> int:
        if monotonic() - self._counted > 2:  # workers come and go
            threads = self.client.nthreads()
            self._window, self._counted = (
                min(sum(min(n, 4) + 1 for n in threads.values()), _MOST_IN_FLIGHT),
                monotonic(),
            )
            if threads:
                self._alone_since = self._counted
            elif self._counted - self._alone_since > _PATIENCE:
                self._alone_since = float("inf")
                warnings.warn(
                    "The cluster has no workers. The scan waits until you start some.",
                    SaliWarning,
                    stacklevel=2,
                )
        return max(2, self._window)

    def submit(self, starts: Starts, meter: Meter) -> Any:
        return self.client.submit(compute_tile, *self._job, starts, pure=False)

    def collect(self, future: Any, meter: Meter) -> Columns:
        try:
            columns, backends = future.result()
        except _distributed().KilledWorker:
            raise SaliError(
                "One tile killed several workers. Give them more memory, and run again to resume."
            ) from None
        future.release()
        self.backends |= {name: f"{detail} on Dask workers" for name, detail in backends.items()}
        meter.add(int((columns["status"] != Status.FORBIDDEN).sum()))
        return columns

    def stop(self, futures: list[Any]) -> None:
        if self.client.status == "running":
            self.client.cancel(futures)


@contextmanager
def connect(address: str | None, workers: int | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or of so many new workers on loopback; else None."""
    if address is None and workers is None:
        yield None
        return
    if address is not None and workers is not None:
        raise SaliError("--workers starts a cluster, and --scheduler joins one. Give one of the two.")
    distributed = _distributed()
    if workers is None:
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise SaliError(
                f"No Dask scheduler answers at '{address}' ({error}). Start one, or check the address."
            ) from None
        with client:
            yield client
        return
    if count(workers, "--workers") > _MOST_WORKERS:
        raise SaliError(f"--workers is {workers}. Give at most {_MOST_WORKERS}.")
    with (
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=max(1, usable_cores() // workers),
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client
