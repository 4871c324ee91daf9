"""GPUs that are really the CPU. CuPy and NVRTC are real; only CuPy's calls into the driver are replaced.

`install` must run before CuPy is imported, because its compiled modules bind to each other then. The
stand-in shows nothing of a GPU's timing, races or driver.
"""

import ctypes
import functools
import itertools
import os
import threading
import traceback

from tests.support import ptx

C_TYPES = {"PyObject *": ctypes.py_object, "intptr_t": ctypes.c_ssize_t, "size_t": ctypes.c_size_t}
MOST_DEVICES = 4
COMPUTE_CAPABILITY = {75: 8, 76: 0}  # by the number of the attribute


class Machine:
    """What the GPUs look like, and what was asked of them."""

    def __init__(self):
        self.count, self.free_bytes = 0, 2**30
        #: Of each launch: the device, the stream, and the number of threads.
        self.launches = []
        #: ctypes swallows what a callback raises, so a test must look here.
        self.faults = []
        self.current = threading.local()
        self.blocks, self.modules, self.streams = {}, [], {}
        self.handles = itertools.count(100)

    def device(self):
        return getattr(self.current, "device", 0)

    def allocate(self, size, *_):
        block = ctypes.create_string_buffer(b"\xff" * size, size)  # NaN, wherever it is read unset
        self.blocks[ctypes.addressof(block)] = (block, self.device())
        return ctypes.addressof(block)

    def new_stream(self, *_):
        handle = next(self.handles)
        self.streams[handle] = self.device()
        return handle

    def load(self, image):
        self.modules.append((ptx.library(image.decode().rstrip("\0")), self.device()))
        return len(self.modules)

    def launch(self, function, blocks, _gy, _gz, threads, _by, _bz, _shared, stream, arguments, _extra):
        library, device = self.modules[function - 1]
        assert device == self.device() == self.streams[stream], (
            "launched with another device's module or stream"
        )
        for k in range(4):
            address = ctypes.cast(arguments, ctypes.POINTER(ctypes.POINTER(ctypes.c_size_t)))[k][0]
            owners = [
                owner
                for start, (block, owner) in list(self.blocks.items())
                if 0 <= address - start < len(block)
            ]
            assert owners == [device], "launched with another device's memory"
        self.launches.append((device, stream, blocks * threads))
        library.launch(ctypes.c_uint64(blocks), ctypes.c_uint64(threads), ctypes.c_void_p(arguments))

    def runtime_calls(self):
        def nothing(*_):
            return None

        def copy(to, source, size, *_):
            ctypes.memmove(to, source, size)

        def release(address):
            del self.blocks[address]

        return {
            "getDeviceCount": lambda: MOST_DEVICES,
            "getDevice": self.device,
            "setDevice": lambda device: setattr(self.current, "device", device),
            "deviceGetAttribute": lambda attribute, _: COMPUTE_CAPABILITY.get(attribute, 0),
            "memGetInfo": lambda: (self.free_bytes, 2**30),
            "streamIsCapturing": lambda _: 0,
            "pointerGetMemoryType": lambda _: 0,
            "eventQuery": lambda _: 0,
            "eventCreateWithFlags": lambda _: next(self.handles),
            **dict.fromkeys(["malloc", "hostAlloc"], self.allocate),
            **dict.fromkeys(["free", "freeHost"], release),
            **dict.fromkeys(["memcpy", "memcpyAsync"], copy),
            **dict.fromkeys(["streamCreateWithFlags", "streamCreateWithPriority"], self.new_stream),
            **dict.fromkeys(
                ["_ensure_context", "streamSynchronize", "streamDestroy", "eventRecord", "eventDestroy"],
                nothing,
            ),
        }

    def driver_calls(self):
        return {
            "moduleLoadData": self.load,
            "moduleGetFunction": lambda module, _: module,
            "moduleUnload": lambda _: None,
            "launchKernel": self.launch,
        }

    def replace(self, module, name, function):
        """Swap a Cython function, for Python callers and for the other compiled modules alike."""
        signature = repr(module.__pyx_capi__[name]).split('"')[1]
        result, _, listed = signature.rstrip(")").partition("(")
        arguments = [each.strip() for each in listed.split(",") if each != "void"]
        real = sum("skip_dispatch" not in each for each in arguments)

        def guarded(*values):
            try:
                return function(*values[:real])
            except BaseException:
                self.faults.append(traceback.format_exc())
                return 0

        types = [C_TYPES.get(each.strip(), ctypes.c_int) for each in (result, *arguments)]
        kept = (ctypes.PYFUNCTYPE(*types)(guarded), signature.encode())
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(kept))  # CuPy calls it until the process ends
        capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(
            ("PyCapsule_New", ctypes.pythonapi)
        )
        module.__pyx_capi__[name] = capsule(ctypes.cast(kept[0], ctypes.c_void_p), kept[1], None)
        setattr(module, name, function)


def has_real_gpu():
    try:
        driver, count = ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1"), ctypes.c_int()
    except OSError:
        return False
    return driver.cuInit(0) == 0 and driver.cuDeviceGetCount(ctypes.byref(count)) == 0 and count.value > 0


@functools.cache
def install():
    """The stand-in, with no GPU plugged in yet; or None where there is a real one."""
    if has_real_gpu():
        return None
    os.environ |= {"CUPY_COMPILE_WITH_PTX": "1", "CUPY_ACCELERATORS": ""}
    from cupy_backends.cuda.api import driver, runtime

    machine = Machine()
    for module, calls in ((runtime, machine.runtime_calls()), (driver, machine.driver_calls())):
        for name, function in calls.items():
            machine.replace(module, name, function)
    # CuPy sizes its tables once, so only Python callers see GPUs come and go.
    runtime.getDeviceCount = lambda: machine.count
    return machine
