"""What a scan costs outside its kernel: start-up, threads, storing, memory and compiling."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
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


def _command(*arguments: str, **environment: str) -> tuple[float, float, float]:
    """Run `gpu-sali` in an empty folder: its seconds in all, the seconds of its scan, and its peak MB."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", _MEASURED, *arguments]
        output = subprocess.check_output(command, cwd=folder, env=os.environ | environment, text=True)
    scanning, (seconds, memory) = re.search(r"orbits/s, ([\d,.]+) s", output), output.split()[-2:]
    return float(seconds), float(scanning[1].replace(",", "")) if scanning else 0.0, float(memory)


def start_up(report: Report) -> None:
    """`gpu-sali chart` from its start to its PNG."""
    rows, flags = (
        [("command", "in all, s", "scanning, s", "the rest, s")],
        ("chart", "--backend", "native", "--points", str(report.side(512))),
    )
    with tempfile.TemporaryDirectory() as cache:
        for name, arguments, rounds in (
            ("--help", ("--help",), 3),
            ("chart, cold", flags, 1),
            ("chart, warm", flags, 2 * report.rounds - 1),
        ):
            total, scanning, _ = sorted(
                (_command(*arguments, GPU_SALI_CACHE=cache) for _ in range(rounds)),
                key=lambda run: run[0] - run[1],
            )[rounds // 2]
            rows.append((f"`gpu-sali` {name}", f"{total:.1f}", f"{scanning:.1f}", f"{total - scanning:.1f}"))
    report.table(
        "Start-up",
        "On all cores. A cold run compiles its kernel; the rest is imports, "
        "the choice of the step, and drawing.",
        rows,
    )
    report.target(
        "warm `gpu-sali chart`, beyond scanning",
        "at most 2 s",
        f"{total - scanning:.1f} s",
        total - scanning <= 2,
    )


def threads(report: Report) -> None:
    """Two threads on one scan, against two one-thread scans at once."""

    def together(*counts: int) -> float:
        commands = [
            [sys.executable, "-c", _TIMED_SCAN, str(report.side(512)), str(count)] for count in counts
        ]
        processes = [subprocess.Popen(command, stdout=subprocess.PIPE) for command in commands]
        return sum(1 / float(process.communicate()[0]) for process in processes)

    share = median(together(2) / together(1, 1) for _ in range(report.rounds))
    report.target("two threads, over two one-thread runs", "90%", f"{share:.0%}", share >= 0.9)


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
    report.target("storing, share of a Hénon-Heiles scan", "under 5%", f"{share:.1%}", share < 0.05)


def large_scans(report: Report) -> None:
    """Memory and time an orbit as a scan grows tenfold."""
    rows, paces = [("orbits", "in all, s", "scanning, ns an orbit", "peak memory, MB")], []
    for side in (report.side(3163), report.side(10_000)):
        total, scanning, memory = _command(
            "run", "standard-map", "--backend", "native", "--time", "100", "--points", str(side)
        )
        paces.append(scanning / side**2)
        rows.append((f"{side**2:.0e}", f"{total:.1f}", figure(paces[-1] * 1e9), figure(memory)))
    report.table(
        "Large scans", "`gpu-sali run standard-map --time 100` on all cores, stored and drawn.", rows
    )
    report.target(
        f"{side**2:.0e} orbits, run and drawn", "under 600 MB", f"{figure(memory)} MB", memory < 600
    )
    report.target(
        "time an orbit, over that of a tenth as many",
        "the same, within noise",
        figure(paces[1] / paces[0]),
        paces[1] < 1.15 * paces[0],
    )


def _chain(size: int) -> dict[str, Any]:
    q, p = ([f"{letter}{index}" for index in range(size)] for letter in "qp")
    springs = [f"({right} - {left})" for left, right in zip(["0", *q], [*q, "0"], strict=True)]
    terms = [*(f"{each}^2/2" for each in p), *(f"{each}^2/2 + 1.5*{each}^4/4" for each in springs)]
    return {"hamiltonian": " + ".join(terms), "coordinates": q, "momenta": p}


def chains(report: Report) -> None:
    """FPUT chains: the time to derive and compile, and the time of a step, against their size."""
    steps, built, programs = 2000, {}, {}
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, GPU_SALI_CACHE=cache):
        for size in (4, 8, 16, 32):

            def program(size: int = size, orbits: int = report.count(16_000 / size)) -> Run:
                starts = np.random.default_rng(0).uniform(-0.1, 0.1, (orbits, 2 * size))
                return Run(
                    gpu_sali.evolve(
                        _chain(size), starts, steps * 0.2, step=0.2, stop_below=0, backend="native", threads=1
                    )["sali"]
                )

            began = perf_counter()
            program(orbits=1)
            built[size], programs[str(size)] = perf_counter() - began, program
        found = {int(size): timed.seconds / steps * 1e9 for size, timed in report.race(programs).items()}
    rows = [
        (str(size), f"{built[size]:.1f}", figure(each), figure(each / size)) for size, each in found.items()
    ]
    report.table(
        "FPUT chains",
        "",
        [("particles", "deriving and compiling, s", "ns a step", "ns a step and particle"), *rows],
    )
    report.target("16-particle chain, derived and compiled", "seconds", f"{built[16]:.1f} s", built[16] < 10)
    growth = found[16] / found[4] / 4
    report.target("time a step and particle, 16 over 4", "about 1", figure(growth), growth < 1.5)
