"""The `native` back end: the kernel as SIMD on the CPU, called from a pool of threads."""

import ctypes
import math
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

from gpu_sali.backends.base import Backend, Batch, Codes, Indices, Orbits, Slice
from gpu_sali.backends.compiler import build, find_compiler
from gpu_sali.steps.cpp import kernel_source
from gpu_sali.steps.program import Program
from gpu_sali.systems.model import Floats

#: A multiple of the lanes of every build, so that no piece of a slice ends on half-empty vectors.
_GRAIN = 64


def usable_cores() -> int:
    """The cores that this process may use, under its affinity and its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


class NativeBackend(Backend):
    """The kernel built for this CPU."""

    name = "native"

    def __init__(self, program: Program, threads: int | None = None) -> None:
        super().__init__(program)
        compiler = find_compiler()
        self.kernel = build(compiler, kernel_source(program, "native.cpp")).advance_orbits
        self.kernel.argtypes = [*[ctypes.c_void_p] * 4, *[ctypes.c_longlong] * 5, ctypes.c_void_p]
        self.kernel.restype = None
        self.threads = threads or usable_cores()
        self.streams = max(2, self.threads // 4)
        self.least_tile = max(4096, 1024 * self.threads)
        self.detail = (
            f"{compiler.instructions}, {compiler.name}, {self.threads} thread{'s' * (self.threads > 1)}"
        )
        # Its threads start when first needed, and end when the back end is dropped.
        self.pool = ThreadPoolExecutor(self.threads, "gpu-sali-native")

    def load(self, orbits: Orbits) -> Batch:
        return _NativeBatch(self, orbits)


class _NativeBatch(Batch):
    def __init__(self, backend: NativeBackend, orbits: Orbits) -> None:
        super().__init__(orbits)
        self.backend = backend
        self.status = np.zeros(len(orbits.steps), np.uint8)

    def advance(self, live: Indices, part: Slice, constants: Floats) -> Codes:
        backend, state = self.backend, self.orbits.state
        arrays = [array.ctypes.data for array in (state, self.orbits.steps, self.status)]

        def call(piece: Indices) -> None:
            backend.kernel(
                *arrays, piece.ctypes.data, len(piece), state.shape[1], *part, constants.ctypes.data
            )

        # Several pieces for each thread even out orbits of unequal length.
        size = _GRAIN * math.ceil(len(live) / (_GRAIN * (4 * backend.threads - 3)))
        if len(live) <= _GRAIN:
            call(live)
        else:
            list(backend.pool.map(call, [live[start : start + size] for start in range(0, len(live), size)]))
        return self.status[live]
