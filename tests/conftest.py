import os
import signal
import sys
import warnings
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from tests.support import quick_builds, stand_in

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
MACHINE = stand_in.install()
os.environ["MPLBACKEND"] = "agg"


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    """Compiled kernels are kept in pytest's cache, which `--cache-clear` empties.

    This cannot wait for a fixture, since CuPy finds its own cache when it is imported.
    """
    if hasattr(config, "cache"):
        shared = config.cache.mkdir("compiled")
        os.environ |= {"GPU_SALI_CACHE": str(shared / "kernels"), "CUPY_CACHE_DIR": str(shared / "cupy")}


@pytest.fixture(autouse=True)
def _quick_builds(request, monkeypatch):
    if not request.node.get_closest_marker("real_flags"):
        quick_builds.install(monkeypatch.setattr)


@pytest.fixture(autouse=True)
def _own_programs():
    """A test may patch what a program is generated from."""
    from gpu_sali.engine.problem import RECENT_PROGRAMS

    RECENT_PROGRAMS.clear()


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def gpu():
    """Plugs in a stand-in GPU, and gives its machine. Where there is a real GPU, it gives None."""
    if MACHINE is None:
        yield None
        return
    MACHINE.reset(1)
    MACHINE.faults.clear()
    yield MACHINE
    MACHINE.reset()
    assert not MACHINE.faults, MACHINE.faults[0]


@pytest.fixture
def pretend_gpu(gpu):
    if gpu is None:
        pytest.skip("needs the stand-in, and this machine has a real GPU")
    return gpu


@pytest.fixture(params=["numpy", "native", "cuda"])
def backend(request):
    if request.param == "cuda":
        request.getfixturevalue("gpu")
    return request.param


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr("gpu_sali.studies.scanning.tile_size", lambda *_: 50)


class Done(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def command(capsys, monkeypatch):
    """Runs `gpu-sali` in this process."""
    from gpu_sali.cli.main import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["gpu-sali", *map(str, arguments)])
        monkeypatch.setattr(signal, "signal", lambda *_: None)
        monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
        with pytest.raises(SystemExit) as ended:
            main()
        return Done(ended.value.code or 0, *capsys.readouterr())

    return run
