"""Whole scans beside the peers, on one core."""

import math
from pathlib import Path

import numpy as np

from benchmarks import ours, peers
from benchmarks.timing import Program, Report, Timed, figure
from gpu_sali.backends.base import Unavailable
from gpu_sali.backends.cuda.backend import device_count
from gpu_sali.charts.pictures import new_figure, save
from gpu_sali.steps.bands import EDGES

#: Bands 0 to 3 of the chart, from 100,000 random starts integrated with heyoka at tolerance 1e-15.
_SHARES = np.array([0.429, 0.059, 0.046, 0.466])
_HH, _BAR = "henon-heiles", "rotating-bar"


def _shares(timed: Timed) -> np.ndarray:
    return np.bincount(np.digitize(timed.run.sali, EDGES), minlength=4) / len(timed.run.sali)


def _on_gpu(name: str, points: int) -> dict[str, Program]:
    try:
        device_count()
    except Unavailable:
        return {}
    return {
        f"gpu-sali cuda, {each}": ours.scan(name, points, "cuda", precision=each)
        for each in ("float64", "float32")
    }


def henon_heiles(report: Report) -> None:
    """The paper's chart."""
    side, main, peer, plain = (
        report.side(512),
        "gpu-sali native",
        "heyoka, batch mode, tolerance 1e-9",
        "pynamicalsys, Yoshida 4, step 0.05",
    )
    gpu = _on_gpu(_HH, 4 * side)
    found = report.race(
        {
            main: ours.scan(_HH, side),
            peer: peers.heyoka_batch(peers.henon_heiles, ours.starts(_HH, report.count(16_000)), 1000, 1e-9),
            f"{main}, no early stop": ours.scan(_HH, side, stop_below=0),
            f"{main}, float32": ours.scan(_HH, side, precision="float32"),
            "gpu-sali numpy": ours.scan(_HH, report.side(160), "numpy"),
            plain: peers.pynamicalsys_flow(ours.starts(_HH, report.count(24)), 1000, 0.05),
            "SciPy DOP853, tolerance 1e-11": peers.scipy_dop853(
                ours.starts(_HH, report.count(4)), 1000, 1e-11
            ),
        }
        | gpu
    )
    rows = [("program", "µs an orbit", "speed over heyoka's", "median energy error", "ordered share")]
    for name, timed in found.items():
        error = "not given" if math.isnan(timed.error) else f"{timed.error:.1e}"
        share = f"{_shares(timed)[3]:.3f}" if len(timed.run.sali) > 1000 else "few orbits"
        rows.append(
            (name, figure(timed.seconds * 1e6), figure(found[peer].seconds / timed.seconds), error, share)
        )
    rows += [] if gpu else [("gpu-sali cuda", "no GPU: not timed", "", "", "")]
    report.table(
        "Hénon-Heiles chart",
        f"H = 1/8, t = 1000, {side} x {side} starts; the peers follow a random sample of them.",
        rows,
    )
    own, single = found[main], found[f"{main}, float32"]
    ratio, off = found[peer].seconds / own.seconds, float(np.abs(_shares(single) - _SHARES).max())
    report.target(
        "Hénon-Heiles against heyoka",
        "12 times, error at most 1e-9",
        f"{figure(ratio)} times, error {own.error:.1e}",
        ratio >= 12 and own.error <= 1e-9,
    )
    ratio = found[plain].seconds / own.seconds
    report.target("Hénon-Heiles against pynamicalsys", "5,000 times", f"{figure(ratio)} times", ratio >= 5000)
    ratio = own.seconds / single.seconds
    report.target(
        "float32 against float64",
        "2.5 times, shares within 0.006",
        f"{figure(ratio)} times, within {off:.3f}",
        ratio >= 2.5 and off <= 0.006,
    )
    ratio = found["gpu-sali numpy"].seconds / found[peer].seconds
    report.target("numpy back end, time over heyoka's", "at most 3", figure(ratio), ratio <= 3)


def standard_map(report: Report) -> None:
    """A map, where the sine and the renormalising are nearly all of the work."""
    name, side, main, peer = "standard-map", report.side(1024), "gpu-sali native", "scalar Numba loop"
    found = report.race(
        {
            main: ours.scan(name, side),
            peer: peers.numba_map(ours.starts(name, report.count(80_000)), 1000),
            f"{main}, no early stop": ours.scan(name, side, stop_below=0),
            f"{main}, float32": ours.scan(name, side, precision="float32"),
            "pynamicalsys": peers.pynamicalsys_map(ours.starts(name, report.count(500)), 1000),
        }
        | _on_gpu(name, 4 * side)
    )
    rows = [
        (each, figure(timed.seconds * 1e6), figure(found[peer].seconds / timed.seconds))
        for each, timed in found.items()
    ]
    report.table(
        "Standard map",
        f"nu = 0.5, N = 1000, {side} x {side} starts.",
        [("program", "µs an orbit", "speed over Numba's"), *rows],
    )
    ratio = found[peer].seconds / found[main].seconds
    report.target("standard map against Numba", "12 times", f"{figure(ratio)} times", ratio >= 12)


def work_precision(report: Report, picture: Path) -> None:
    """Time against energy error as the tolerance varies, for a system that splits and one that does not."""
    curves: dict[str, dict[str, list[Timed]]] = {}
    for name, hamiltonian, time, side, tolerances in (
        (_HH, peers.henon_heiles, 1000, 192, (1e-5, 1e-7, 1e-8, 1e-10, 1e-12)),
        (_BAR, peers.rotating_bar, 100, 96, (1e-4, 1e-6, 1e-8, 1e-10)),
    ):
        rows = ours.starts(name, report.count(2400))
        entries = {
            "gpu-sali": [
                ours.scan(name, report.side(side), time=time, tolerance=each) for each in tolerances
            ],
            "heyoka": [
                peers.heyoka_batch(hamiltonian, rows, time, each) for each in (1e-5, 1e-7, 1e-9, 1e-11, 1e-13)
            ],
        }
        if name == _HH:
            entries["gpu-sali, float32"] = [ours.scan(name, report.side(2 * side), precision="float32")]
            entries["SciPy DOP853"] = [
                peers.scipy_dop853(rows[:2], time, each) for each in (1e-7, 1e-9, 1e-11)
            ]
        found = report.race(
            {
                f"{who} {index}": each
                for who, programs in entries.items()
                for index, each in enumerate(programs)
            }
        )
        curves[f"{name}, t = {time}"] = {
            who: [found[f"{who} {index}"] for index in range(len(each))] for who, each in entries.items()
        }
    _draw(curves, picture)
    bar = list(curves.values())[-1]
    errors, seconds = np.log(sorted((timed.error, timed.seconds) for timed in bar["heyoka"])).T
    table, ratios = (
        [("median energy error", "gpu-sali, µs an orbit", "heyoka, µs an orbit", "speed over heyoka's")],
        [],
    )
    for timed in bar["gpu-sali"]:
        theirs = math.exp(np.interp(math.log(timed.error), errors, seconds))
        ratios.append(theirs / timed.seconds)
        table.append(
            (f"{timed.error:.1e}", figure(timed.seconds * 1e6), figure(theirs * 1e6), figure(ratios[-1]))
        )
    note = (
        "t = 100, at the tolerances 1e-4, 1e-6, 1e-8 and 1e-10. "
        "heyoka's time is interpolated to the same error."
    )
    report.table("Rotating bar", f"{note}\n\n![Time against energy error](images/{picture.name})", table)
    report.target(
        "rotating bar against heyoka, default tolerance",
        "1 time; aim for 2",
        f"{figure(ratios[2])} times",
        ratios[2] >= 1,
    )


def _draw(curves: dict[str, dict[str, list[Timed]]], picture: Path) -> None:
    canvas = new_figure(9, 4)
    for ax, (title, programs) in zip(canvas.subplots(1, len(curves)), curves.items(), strict=True):
        for who, points in programs.items():
            ax.loglog(
                [each.error for each in points], [each.seconds * 1e6 for each in points], "o-", label=who
            )
        ax.set(title=title, xlabel="median relative energy error", ylabel="µs an orbit, one core")
        ax.grid(alpha=0.3)
        ax.legend(fontsize=8)
    save(canvas, picture)
