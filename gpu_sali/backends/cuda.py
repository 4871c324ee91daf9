"""The `cuda` back end: the kernel through `cupy.RawKernel`, a thread an orbit."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpu_sali.backends.base import Backend, Batch, Codes, Indices, Orbits, Slice, Unavailable
from gpu_sali.backends.compiler import scratch_folder
from gpu_sali.steps.cpp import kernel_source
from gpu_sali.steps.program import Program
from gpu_sali.systems.model import Floats

BLOCK = 128
KERNEL = "advance_orbits"
# The source says where a multiply-add is fused, as on the CPU.
OPTIONS = ("--std=c++17", "--fmad=false")
_ARGUMENT_BYTES = 4000
_INSTALL = "Install gpu-sali's extra 'cuda13' (or 'cuda12', for a driver before 580 or a GPU before Turing)."


def _by_value(program: Program) -> bool:
    return program.constant_count * program.dtype.itemsize <= _ARGUMENT_BYTES


def cuda_source(program: Program) -> str:
    """The whole CUDA source."""
    switches = f"#define BLOCK {BLOCK}\n#define CONSTANTS_BY_VALUE {int(_by_value(program))}\n"
    return switches + kernel_source(program, "cuda.cu")


def import_cupy() -> Any:
    """CuPy, or `Unavailable`."""
    if "CUPY_CACHE_DIR" not in os.environ and not os.access(os.path.expanduser("~"), os.W_OK):
        os.environ["CUPY_CACHE_DIR"] = str(scratch_folder())  # CuPy fails on a cache that it cannot make
    try:
        import cupy
    except ModuleNotFoundError:
        raise Unavailable(f"CuPy is not installed. {_INSTALL}") from None
    except (ImportError, OSError) as error:
        raise Unavailable(f"CuPy does not load: {str(error).strip()[-300:]}. {_INSTALL}") from None
    return cupy


def device_count() -> int:
    """How many GPUs are visible; at least one."""
    runtime = import_cupy().cuda.runtime
    try:
        count, problem = runtime.getDeviceCount(), "none is visible"
    except (RuntimeError, OSError) as error:
        count, problem = 0, str(error).partition(":")[0]
    if not count:
        raise Unavailable(
            f"CuPy finds no GPU ({problem}). Check that `nvidia-smi` lists one, with a driver as new as "
            "CuPy's CUDA, and that CUDA_VISIBLE_DEVICES does not hide it."
        )
    return int(count)


class CudaBackend(Backend):
    """The kernel on one GPU. Two tiles run on two streams, so that one copies while the other computes."""

    name = "cuda"
    streams = 2
    # Short slices keep a display's watchdog quiet, and let the engine close the gaps in warps.
    slice_seconds = 0.05
    least_tile = 2**19

    def __init__(self, program: Program, device: int = 0) -> None:
        super().__init__(program)
        self.cupy, self.device, self.detail = import_cupy(), device, f"GPU {device}"
        self._local = threading.local()
        try:
            with self.on_device():
                self.kernel = self.cupy.RawKernel(cuda_source(program), KERNEL, options=OPTIONS)
                self.kernel.compile()
        except Exception as error:  # NVRTC, the driver and the library loader share no base class
            raise Unavailable(f"The kernel does not build for GPU {device}: {error}\n{_INSTALL}") from None

    @contextmanager
    def on_device(self) -> Iterator[None]:
        """Make this GPU, and the calling thread's own stream on it, current."""
        with self.cupy.cuda.Device(self.device):
            if not hasattr(self._local, "stream"):
                self._local.stream = self.cupy.cuda.Stream(non_blocking=True)
            with self._local.stream:
                yield

    def capacity(self) -> int:
        with self.on_device():
            free = self.cupy.cuda.runtime.memGetInfo()[0] + self.cupy.get_default_memory_pool().free_bytes()
        orbit = self.program.rows * self.program.dtype.itemsize + 17  # with its count, index and status
        return max(1, min(int(0.8 * free) // self.streams, 2**28) // orbit)

    def load(self, orbits: Orbits) -> Batch:
        return _CudaBatch(self, orbits)


class _CudaBatch(Batch):
    def __init__(self, backend: CudaBackend, orbits: Orbits) -> None:
        super().__init__(orbits)
        self.backend, cupy = backend, backend.cupy
        # Everything is allocated here, so that memory can only run out before the first step.
        with backend.on_device():
            self.state = cupy.asarray(orbits.state, order="C")
            self.steps = cupy.asarray(orbits.steps)
            self.status = cupy.empty(len(orbits.steps), np.uint8)
            self.live = cupy.empty(len(orbits.steps), np.int64)
            self.constants = cupy.empty(backend.program.constant_count, backend.program.dtype)

    def advance(self, live: Indices, part: Slice, constants: Floats) -> Codes:
        with self.backend.on_device():
            self.live[: len(live)].set(live)
            if _by_value(self.backend.program):
                table = constants.view([("values", constants.dtype, constants.shape)])
            else:
                table = self.constants
                table.set(constants)
            # RawKernel checks no argument, so each has exactly the kernel's type.
            sizes = map(np.int64, (len(live), self.state.shape[1], *part))
            arguments = (self.state, self.steps, self.status, self.live, *sizes, table)
            self.backend.kernel((-(-len(live) // BLOCK),), (BLOCK,), arguments)
            return self.status.get()[live]

    def fetch(self) -> Orbits:
        with self.backend.on_device():
            self.state.get(out=self.orbits.state)
            self.steps.get(out=self.orbits.steps)
        return self.orbits
