"""Six flows of the kinds that users run, beside heyoka at equal median energy error."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks import ours, peers
from benchmarks.timing import Report, Timed, figure, time_at
from gpu_sali.charts.pictures import DPI, save

_KINETIC, _TURNING = "(px^2 + py^2 + pz^2)/2", "omega*(x*py - y*px)"


def _galaxy(
    hamiltonian: str, parameters: dict[str, float], reach: float, energy: float, **start: float
) -> Any:
    names = ["x", "y", "z"][: 2 + bool(start)]
    ranges = {
        "y": {"from": reach / 5, "to": reach, "points": 0},
        "py": {"from": -0.5, "to": 0.5, "points": 0},
    }
    return {
        "system": {
            "hamiltonian": hamiltonian,
            "coordinates": names,
            "momenta": [f"p{each}" for each in names],
        },
        "parameters": parameters,
        "start": {"x": 0, "px": {"solve": "-"}, "energy": energy} | ranges | start,
        "run": {},
    }


#: By name: the scan and its time.
FLOWS: dict[str, tuple[Any, float]] = {
    "3D power law": (
        _galaxy(
            f"{_KINETIC} + (0.1 + x^2 + y^2/0.81 + z^2/0.49)^(alpha/2)/alpha",
            {"alpha": 0.7},
            1.2,
            2.0,
            z=0.3,
            pz=0,
        ),
        200,
    ),
    "spiral arm": (
        _galaxy(
            f"(px^2 + py^2)/2 - {_TURNING} + log(0.25 + x^2 + y^2)/2"
            " + 0.02*tanh(x^2 + y^2)^2*cos(2*atan2(y, x) - 2*log(0.25 + x^2 + y^2))",
            {"omega": 0.3},
            1.5,
            0.4,
        ),
        200,
    ),
    "smooth 3D rotating galaxy": (
        _galaxy(
            f"{_KINETIC} - {_TURNING} - 1/sqrt(x^2 + y^2 + (1 + sqrt(z^2 + 0.25))^2)"
            " + log(1 + x^2 + y^2/0.64 + z^2/0.49)/8",
            {"omega": 0.2},
            1.5,
            -0.3,
            z=0.3,
            pz=0,
        ),
        500,
    ),
    "rotating bar": ("rotating-bar", 100),
    "three-body": ("three-body", 30),
    "double pendulum": ("double-pendulum", 200),
}


def flows(report: Report, picture: Path) -> None:
    """Each at the default tolerance.

    heyoka's time is interpolated, between its tolerances, to the same error.
    """
    rows, ratios, curves = [], [], {}
    for name, (spec, time) in FLOWS.items():
        sample, side = ours.sample(spec, report.count(800)), report.full_side(128)
        own = {
            f"{each:g}": ours.scan(spec, side, time=time, stop_below=0, tolerance=each)
            for each in (1e-6, 1e-8, 1e-10)
        }
        theirs = {
            f"heyoka {each:g}": peers.heyoka_batch(sample, time, each)
            for each in (1e-7, 1e-9, 1e-11, 1e-13, 1e-15)
        }
        found = report.race(own | theirs)
        curves[f"{name}, t = {time}"] = {
            "gpu-sali": [found[each] for each in own],
            "heyoka": [found[each] for each in theirs],
        }
        timed = found["1e-08"]
        peer = time_at(timed.error, [(found[each].error, found[each].seconds) for each in theirs])
        ratios.append(peer / timed.seconds)
        times = (figure(each * 1e6) for each in (timed.seconds, peer))
        rows.append((name, f"{time}", timed.run.method, f"{timed.error:.1e}", *times, figure(ratios[-1])))
    _draw(curves, picture)
    head = (
        "system",
        "t",
        "method",
        "median energy error",
        "gpu-sali, µs an orbit",
        "heyoka, µs an orbit",
        "speed over heyoka's",
    )
    note = f"At the default tolerance, on {side} x {side} starts, with no early stop. "
    note += "The picture adds the tolerances 1e-6 and 1e-10."
    mean = float(np.exp(np.mean(np.log(ratios))))
    rows.append(("geometric mean", *[""] * 5, figure(mean)))
    report.table(
        "Six Hamiltonian flows",
        f"{note}\n\n![Time against energy error](images/{picture.name})",
        [head, *rows],
    )
    report.note("the slowest of six flows, against heyoka", f"{figure(min(ratios))} times")
    report.note("their geometric mean", f"{figure(mean)} times")


def _draw(curves: dict[str, dict[str, list[Timed]]], picture: Path) -> None:
    canvas = Figure((8, 4.6), dpi=DPI, layout="constrained")
    for ax, (title, programs) in zip(canvas.subplots(2, 3).flat, curves.items(), strict=True):
        for who, points in programs.items():
            ax.loglog(
                [each.error for each in points],
                [each.seconds * 1e6 for each in points],
                "o-",
                label=who,
                ms=3,
            )
        ax.set_title(title, fontsize=9)
        ax.tick_params(which="both", labelsize=7)
        ax.grid(alpha=0.3)
    canvas.axes[0].legend(fontsize=8)
    canvas.supxlabel("median relative energy error", fontsize=9)
    canvas.supylabel("µs an orbit, one core", fontsize=9)
    save(canvas, picture)
