"""What a scan costs outside its kernel: start-up, threads, storing, memory and compiling."""

import compileall
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any
from unittest import mock

import numpy as np

import gpu_sali
from benchmarks import ours
from benchmarks.timing import Report, Run, figure, one_core
from gpu_sali.store.writing import Store

_TIMED_SCAN = """
import sys, time, gpu_sali
from benchmarks import ours
gpu_sali.scan(ours.spec("henon-heiles", 4), backend="native")
began = time.perf_counter()
gpu_sali.scan(ours.spec("henon-heiles", int(sys.argv[1])), backend="native", threads=int(sys.argv[2]))
print(time.perf_counter() - began)
"""
# A process inherits the peak memory of the one that starts it, so a small one has to stand between.
_MEASURED = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run([sys.executable, "-m", "gpu_sali", *sys.argv[1:]], check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(time.perf_counter() - began, peak / 1e6)
"""


def run_command(*arguments: str, **environment: str) -> tuple[float, float, float]:
    """Run `gpu-sali` in an empty folder: its seconds in all, the seconds of its scan, and its peak MB."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", _MEASURED, *arguments]
        output = subprocess.check_output(command, cwd=folder, env=os.environ | environment, encoding="utf-8")
    scanning, (seconds, memory) = re.search(r"orbits/s, ([\d,.]+) s", output), output.split()[-2:]
    return float(seconds), float(scanning[1].replace(",", "")) if scanning else 0.0, float(memory)


def start_up(report: Report) -> None:
    """A small `gpu-sali chart` from its start to its PNG, beside the imports that it cannot avoid."""
    flags, bare = ("chart", "--backend", "native", "--points", "32"), "import numpy, zarr, matplotlib.figure"
    imports, warm = [], []
    compileall.compile_dir(Path(gpu_sali.__file__).parent, quiet=1)  # as an installation does
    with tempfile.TemporaryDirectory() as cache:
        cold = run_command(*flags, GPU_SALI_CACHE=cache)[0]
        for _ in range(2 * report.rounds + 1):
            began = perf_counter()
            # Zarr imports CuPy if it can. Hiding it keeps the comparison the same wherever that is installed.
            subprocess.run(
                [sys.executable, "-c", f"import sys; sys.modules['cupy'] = None; {bare}"], check=True
            )
            imports.append(perf_counter() - began)
            warm.append(run_command(*flags, GPU_SALI_CACHE=cache)[0])
    times = {
        "`gpu-sali --help`": run_command("--help")[0],
        f"`{bare}`": min(imports),
        "`gpu-sali chart --points 32`, warm": min(warm),
        "the same, compiling its kernels": cold,
    }
    report.table(
        "Start-up",
        "On all cores.",
        [("command", "s"), *((name, f"{each:.2f}") for name, each in times.items())],
    )
    ratio = min(warm) / min(imports)
    report.note("a warm `chart --points 32`, over those imports", f"{figure(ratio)} times")


def long_table(report: Report) -> None:
    """A table of starts, read, run for ten steps, stored and drawn."""
    count = report.count(10**6)
    with tempfile.TemporaryDirectory() as folder:
        rows = np.column_stack([np.arange(count), np.random.default_rng(0).uniform(-0.2, 0.2, (count, 4))])
        np.savetxt(
            Path(folder, "starts.csv"), rows, ["%d", *["%.17g"] * 4], ",", header="id,x,y,px,py", comments=""
        )
        scan = Path(folder, "scan.toml")
        scan.write_text(
            '[system]\nname = "henon-heiles"\n[start]\nfile = "starts.csv"\n[run]\ntime = 5', "utf-8"
        )
        seconds, _, memory = min(run_command("run", str(scan), "--backend", "native") for _ in range(2))
    measured = f"{seconds:.1f} s, {figure(memory)} MB"
    report.note(f"a table of {count:.0e} rows, run and drawn", measured)


def threads(report: Report) -> None:
    """Two threads on one scan, against two one-thread scans at once."""

    def together(*counts: int) -> float:
        commands = [
            [sys.executable, "-c", _TIMED_SCAN, str(report.side(512)), str(count)] for count in counts
        ]
        processes = [subprocess.Popen(command, stdout=subprocess.PIPE) for command in commands]
        return sum(1 / float(process.communicate()[0]) for process in processes)

    share = median(together(2) / together(1, 1) for _ in range(report.rounds))
    report.note("two threads, over two one-thread runs", f"{share:.0%}")


def storing(report: Report) -> None:
    """The time inside the store's own code, as a share of a one-core Hénon-Heiles scan."""
    spent: list[float] = []

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any) -> None:
            began = perf_counter()
            method(*arguments)
            spent.append(perf_counter() - began)

        return wrapper

    program = ours.scan("henon-heiles", report.side(512), stored=True)
    with (
        one_core(),
        mock.patch.object(Store, "write", timed(Store.write)),
        mock.patch.object(Store, "create", timed(Store.create)),
    ):
        began = perf_counter()
        program()
        share = sum(spent) / (perf_counter() - began)
    report.note("storing, share of a Hénon-Heiles scan", f"{share:.1%}")


def large_scans(report: Report) -> None:
    """Memory and time an orbit as a scan grows tenfold."""
    rows, paces = [("orbits", "in all, s", "scanning, ns an orbit", "peak memory, MB")], []
    for side in (report.side(3163), report.side(10_000)):
        total, scanning, memory = run_command(
            "run", "standard-map", "--backend", "native", "--time", "100", "--points", str(side)
        )
        paces.append(scanning / side**2)
        rows.append((f"{side**2:.0e}", f"{total:.1f}", figure(paces[-1] * 1e9), figure(memory)))
    report.table(
        "Large scans", "`gpu-sali run standard-map --time 100` on all cores, stored and drawn.", rows
    )
    report.note(f"{side**2:.0e} orbits, run and drawn", f"{figure(memory)} MB")
    report.note("time an orbit, over that of a tenth as many", figure(paces[1] / paces[0]))


def _chain(sites: int) -> dict[str, Any]:
    return {"name": "fput-energy", "sites": sites}


def _in_the_plane(potential: str) -> dict[str, Any]:
    return {
        "hamiltonian": f"(px^2 + py^2)/2 + {potential}",
        "coordinates": ["x", "y"],
        "momenta": ["px", "py"],
    }


def compiling(report: Report) -> None:
    """From a formula to the end of a first short orbit, with an empty cache."""
    series = "sum(cos(k*x + 0.37*k*y)/k^2, k, 1, 80) + sum(exp(-(x - k/9)^2 - (y + k/7)^2)/k^2, k, 1, 80)"
    quadrature = "sum(log(2 + k*x^2 + y^2)/sqrt((x - k/10)^2 + y^2/(1 + k/9) + 0.3)/20, k, 1, 20)"
    cases = {
        "two series of 80 terms": (_in_the_plane(series), 4, []),
        "a quadrature of 20 nodes": (_in_the_plane(quadrature), 4, []),
        "a chain of 32 particles, with `spectrum`": (_chain(32), 64, ["spectrum"]),
        "a chain of 256 particles": (_chain(256), 512, []),
    }
    times = {}
    for name, (system, size, indicators) in cases.items():
        with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, GPU_SALI_CACHE=cache):
            began = perf_counter()
            gpu_sali.evolve(system, np.full(size, 0.1), 1, indicators=indicators, backend="native")
            times[name] = perf_counter() - began
    rows = [(name, f"{each:.1f}") for name, each in times.items()]
    report.table("Deriving and compiling", "On all cores, with an empty cache.", [("system", "s"), *rows])
    slowest = max(list(times.values())[:3])
    report.note("the series, the quadrature and the spectrum, compiled", f"{slowest:.1f} s")


def chains(report: Report) -> None:
    """FPUT chains: the time of a step against their size."""
    steps, programs = 2000, {}
    for size in (4, 16, 64):

        def program(size: int = size, orbits: int = report.count(32_000 / size)) -> Run:
            starts = np.random.default_rng(0).uniform(-0.1, 0.1, (orbits, 2 * size))
            run: dict[str, Any] = {"step": 0.2, "stop_below": 0, "backend": "native", "threads": 1}
            return Run(gpu_sali.evolve(_chain(size), starts, steps * 0.2, **run)["sali"])

        program()
        programs[str(size)] = program
    found = {int(size): timed.seconds / steps * 1e9 for size, timed in report.race(programs).items()}
    rows = [(str(size), figure(each), figure(each / size)) for size, each in found.items()]
    report.table("FPUT chains", "", [("particles", "ns a step", "ns a step and particle"), *rows])
