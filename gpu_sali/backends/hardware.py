"""Choosing a back end."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gpu_sali.backends.base import Absent, Backend, Unavailable
from gpu_sali.backends.cuda.backend import CudaBackend
from gpu_sali.backends.cuda.devices import device_count, driver_sees_gpu, may_have_gpu
from gpu_sali.backends.native.backend import NativeBackend
from gpu_sali.backends.numpy.backend import NumpyBackend
from gpu_sali.errors import SaliError, SaliWarning, check_known
from gpu_sali.formulas.constants import count
from gpu_sali.steps.program import Program

#: Raises `Unavailable` if a GPU gives wrong results.
Proof = Callable[[Backend], None]
NAMES = ("cuda", "native", "numpy")
#: Fewer orbits than this leave a GPU nearly idle, and one CPU lane is faster than one of its threads.
_FEW_ORBITS = 512
_MOST_THREADS = 4096


@dataclass(frozen=True)
class Hardware:
    """What the user asked to run on."""

    backend: str = "auto"
    threads: int | None = None
    devices: Sequence[int] | None = None

    def __post_init__(self) -> None:
        check_known([self.backend], ("auto", *NAMES), "back end")
        if self.threads is not None and count(self.threads, "threads") > _MOST_THREADS:
            raise SaliError(f"threads is {self.threads}. Give at most {_MOST_THREADS}, or leave it out.")
        if self.devices is not None and self.backend not in ("auto", "cuda"):
            raise SaliError(
                f"'devices' picks GPUs, which '{self.backend}' does not use. Remove one of the two."
            )

    def open(self, program: Program, orbits: int, prove: Proof) -> list[Backend]:
        """One back end for each device. A back end that was named never falls back to another."""
        name = "cuda" if self.devices is not None else self.backend
        if name != "auto":
            try:
                return self.open_named(name, program, prove)
            except Unavailable as error:
                raise Unavailable(
                    f"The {name} back end cannot run. {error} Or use the back end 'auto'."
                ) from None
        for name in ("native", "cuda") if orbits < _FEW_ORBITS else ("cuda", "native"):
            try:
                if name == "native" or may_have_gpu():
                    backends = self.open_named(name, program, prove)
                    if name == "native" and orbits < _FEW_ORBITS and driver_sees_gpu():
                        backends[0].detail += "; too few orbits to gain from the GPU"
                    return backends
            except Absent:
                continue
            except Unavailable as error:
                if name == "cuda":
                    warnings.warn(f"There is a GPU, and it is not used. {error}", SaliWarning, stacklevel=2)
        fallback = NumpyBackend(program)
        fallback.detail += "; `gpu-sali doctor` says how to get a faster one"
        return [fallback]

    def open_named(self, name: str, program: Program, prove: Proof) -> list[Backend]:
        """The back end `name`, or `Unavailable`."""
        if name == "numpy":
            return [NumpyBackend(program)]
        if name == "native":
            return [NativeBackend(program, None if self.threads is None else count(self.threads, "threads"))]
        visible = range(device_count())
        chosen = visible if self.devices is None else self.devices
        if not isinstance(chosen, Sequence) or not chosen or any(device not in visible for device in chosen):
            raise SaliError(f"devices is {self.devices}. Give a list of visible GPUs, from {list(visible)}.")
        backends: list[Backend] = [CudaBackend(program, int(device)) for device in dict.fromkeys(chosen)]
        for backend in backends:
            prove(backend)
        return backends


def describe(backends: Sequence[Backend]) -> str:
    """The back end and its hardware, as a summary names them."""
    return f"{backends[0].name} ({', '.join(backend.detail for backend in backends)})"
