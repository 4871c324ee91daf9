"""The `cuda` back end: the kernels through `cupy.RawKernel`, a thread an orbit."""

import itertools
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from gpu_sali.backends.base import Backend, Batch, Columns, Orbits, Slice, Unavailable
from gpu_sali.backends.cuda.devices import INSTALL, float64_slowdown, import_cupy
from gpu_sali.errors import SaliError
from gpu_sali.plans.starts import Starts
from gpu_sali.progress import announcing, remark
from gpu_sali.steps.program import Program
from gpu_sali.steps.sources import passes_unit, stepper_unit
from gpu_sali.steps.stepper import Stepper
from gpu_sali.systems.model import Floats

BLOCK = 128
# The source says where a multiply-add is fused, as on the CPU.
OPTIONS = ("--std=c++17", "--fmad=false")
#: The most bytes of constants in an argument, and of an orbit's work on a thread's own stack.
_ARGUMENT_BYTES, _FRAME_BYTES = 3900, 3072
_BATCH_BYTES = 2**31


def _by_value(stepper: Stepper) -> bool:
    return stepper.constant_count * stepper.dtype.itemsize <= _ARGUMENT_BYTES


def _work_in_memory(program: Program, stepper: Stepper) -> int:
    """How many numbers each orbit works on in an array of ours; 0 if they fit in its thread."""
    work = stepper_unit(program, stepper).work
    return work * (work * program.dtype.itemsize > _FRAME_BYTES)


def cuda_sources(program: Program) -> list[str]:
    """The source of each stepper, and then of the passes."""
    head = f"#define BLOCK {BLOCK}\n"
    steppers = [
        f"{head}#define CONSTANTS_BY_VALUE {int(_by_value(each))}\n"
        f"#define WORK_IN_MEMORY {int(_work_in_memory(program, each) > 0)}\n"
        + stepper_unit(program, each).source("cuda.cu")
        for each in program.steppers
    ]
    return [*steppers, head + passes_unit(program).source("cuda_passes.cu")]


@cache
def _advise_float32(slowdown: int) -> None:
    remark(
        f'This GPU runs float64 at 1/{slowdown} of its float32 rate. precision = "float32" keeps all four '
        f"bands, and its arithmetic is up to {slowdown} times as fast."
    )


@cache
def _stream(device: int, number: int) -> Any:
    """CuPy keeps freed memory for the stream that used it, so every scan uses the same few."""
    return import_cupy().cuda.Stream(non_blocking=True)


class CudaBackend(Backend):
    """The kernels on one GPU. Two tiles run on two streams, so that one copies while the other computes."""

    name = "cuda"
    streams = 2
    slice_seconds = 0.05  # which keeps a display's watchdog quiet
    least_tile, least_load = 2**20, 2**14

    def __init__(self, program: Program, device: int = 0) -> None:
        super().__init__(program)
        self.cupy, self.device, self.detail = import_cupy(), device, f"GPU {device}"
        self._local, self._turns = threading.local(), itertools.count()
        self.work = max(_work_in_memory(program, each) for each in program.steppers)
        *steppers, passes = cuda_sources(program)
        jobs = [(passes, "begin"), *((source, "advance") for source in steppers)]
        try:
            with announcing("compiling"), ThreadPoolExecutor(len(jobs)) as pool:
                begin, *advances = pool.map(lambda job: self._compile(*job), jobs)
            self.passes = {"begin": begin} | {
                name: self._compile(passes, name) for name in ("rewind", "finish", "enlist")
            }
            slowdown = float64_slowdown(device)
        except Exception as error:  # NVRTC, the driver and the library loader share no base class
            raise Unavailable(f"The kernel does not build for GPU {device}: {error}\n{INSTALL}") from None
        self.steppers = dict(zip(program.steppers, advances, strict=True))
        if slowdown >= 16 and program.dtype == np.float64:
            _advise_float32(slowdown)

    def _compile(self, source: str, name: str) -> Any:
        with self.cupy.cuda.Device(self.device):
            kernel = self.cupy.RawKernel(source, f"{name}_orbits", options=OPTIONS)
            kernel.compile()
        return kernel

    @contextmanager
    def on_device(self) -> Iterator[None]:
        """Make this GPU, and the calling thread's stream on it, current."""
        cuda = self.cupy.cuda
        try:
            with cuda.Device(self.device):
                if not hasattr(self._local, "stream"):
                    self._local.stream = _stream(self.device, next(self._turns) % self.streams)
                with self._local.stream:
                    yield
        except (cuda.driver.CUDADriverError, cuda.runtime.CUDARuntimeError) as error:
            if "out of memory" in str(error):
                raise MemoryError from None
            raise SaliError(
                f"GPU {self.device} failed: {error}. Finished tiles are kept. Check it with `nvidia-smi` and "
                "run again, or choose another with --devices, or the CPU with --backend native."
            ) from None

    def capacity(self, orbits: int) -> int:
        with self.on_device():
            free = self.cupy.cuda.runtime.memGetInfo()[0] + self.cupy.get_default_memory_pool().free_bytes()
        program = self.program
        # With its count of steps, its status and its two places in lists.
        orbit = (
            (program.rows + self.work) * program.dtype.itemsize
            + program.result_bytes
            + 8 * len(program.varying)
            + 17
        )
        return max(1, min(int(0.8 * free) // self.streams, _BATCH_BYTES) // orbit)

    def load(self, starts: Starts) -> Batch:
        return _CudaBatch(self, starts)


class _CudaBatch(Batch):
    """Only the inputs go to the device. Only counts, and at the end the results, come back."""

    def __init__(self, backend: CudaBackend, starts: Starts) -> None:
        super().__init__(backend.program, starts)
        self.backend, cupy, program = backend, backend.cupy, self.program
        self.live, self.slices = 0, 0
        blank = sorted(
            program.blank((1,)).items(), key=lambda item: -item[1].itemsize
        )  # so that all are aligned
        ends = np.cumsum([0, *(self.count * column.nbytes for _, column in blank)]).tolist()
        self.spans = {name: slice(*ends[k : k + 2]) for k, (name, _) in enumerate(blank)}
        # Everything is allocated here, so that memory can only run out before the first step.
        with backend.on_device():
            self.state = cupy.empty((program.rows, self.stride), program.dtype)
            self.steps, self.status = cupy.empty(self.count, np.int64), cupy.empty(self.count, np.uint8)
            self.lists, self.tallies = cupy.empty((2, self.count), np.int32), cupy.empty(2, np.int32)
            self.work = cupy.empty(max(1, -(-self.count // BLOCK) * BLOCK * backend.work), program.dtype)
            self.results = cupy.empty(ends[-1], np.uint8)
            self.pinned = np.frombuffer(cupy.cuda.alloc_pinned_memory(ends[-1]), np.uint8, ends[-1])
            self.values = [cupy.asarray(values) for values, _ in self.inputs]
            addresses = {name: self.results.data.ptr + span.start for name, span in self.spans.items()}
            self.addresses = cupy.asarray(self.table([each.data.ptr for each in self.values], addresses))
            self.pass_constants = cupy.empty(
                len(program.pass_constants) + program.components - program.dimension + 1
            )
            self.constants = cupy.empty(max(each.constant_count for each in program.steppers), program.dtype)

    @staticmethod
    def _launch(
        kernel: Any, threads: int, arrays: tuple[Any, ...], sizes: tuple[int, ...], *rest: Any
    ) -> None:
        # RawKernel checks no argument, so each has exactly the kernel's type.
        kernel((-(-threads // BLOCK),), (BLOCK,), (*arrays, *map(np.int64, sizes), *rest))

    def _pass(self, name: str, constants: Floats) -> None:
        with self.backend.on_device():
            self.pass_constants.set(constants)
            arrays = (self.state, self.steps, self.status, self.addresses, self.pass_constants)
            self._launch(self.backend.passes[name], self.count, arrays, (self.count, self.stride))

    def begin(self, constants: Floats) -> None:
        self._pass("begin", constants)

    def enlist(self, status: int) -> int:
        with self.backend.on_device():
            self.tallies.set(np.zeros(2, np.int32))
            self._launch(
                self.backend.passes["enlist"],
                self.count,
                (self.status, self.lists, self.tallies),
                (self.count, status),
            )
            self.live, self.slices = int(self.tallies[:1].get()[0]), 0
        return self.live

    def advance(self, stepper: Stepper, part: Slice, constants: Floats) -> int:
        now, then = self.slices % 2, 1 - self.slices % 2
        with self.backend.on_device():
            if _by_value(stepper):
                table = constants.view([("values", constants.dtype, constants.shape)])
            else:
                table = self.constants[: len(constants)]
                table.set(constants)
            lists = (self.lists[now], self.lists[then], self.tallies[then:], self.tallies[now:])
            arrays = (self.state, self.steps, self.status, *lists, self.work)
            self._launch(
                self.backend.steppers[stepper], self.live, arrays, (self.live, self.stride, *part), table
            )
            self.live, self.slices = int(self.tallies[then : then + 1].get()[0]), self.slices + 1
        return self.live

    def rewind(self, constants: Floats) -> None:
        self._pass("rewind", constants)

    def finish(self, constants: Floats, results: Columns, last: bool = True) -> None:
        self._pass("finish", constants)
        if last:
            with self.backend.on_device():
                self.results.get(out=self.pinned)
            for name, span in self.spans.items():
                results[name].reshape(-1)[:] = self.pinned[span].view(results[name].dtype)

    def fetch(self) -> Orbits:
        with self.backend.on_device():
            return Orbits(self.state.get()[:, : self.count], self.steps.get(), self.status.get())
