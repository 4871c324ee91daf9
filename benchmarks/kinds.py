"""What it costs to ask what kind of orbit it is: over the plain scan, and beside the usual tools."""

from collections.abc import Callable
from functools import partial
from typing import Any

import heyoka
import nafflib
import numba
import numpy as np

from benchmarks import ours, peers
from benchmarks.timing import Program, Report, Run, figure

_LORENZ = {"time": 100, "indicators": []}
_PAIR = {"a": {"frequency": "x"}, "b": {"frequency": "y"}}
_PLAIN: dict[str, Any] = {"indicators": [], "section": None, "record": {}, "final_state": True}
#: A scan and its points, what it is run with, and what is added.
_ADDITIONS: list[tuple[str, int, dict[str, Any], dict[str, Any]]] = [
    ("logistic", 200_000, {"time": 2000}, {"section": {"keep": 100}}),
    ("henon-map-periods", 400, {}, {"indicators": ["period"]}),
    ("duffing", 400, {}, {"section": {"period": "2*pi/w"}, "indicators": ["period"]}),
    ("lorenz", 64, _LORENZ, {"section": {"maxima": "z"}}),
    ("henon-heiles", 160, {}, {"section": {"plane": {"x": 0}}}),
    ("duffing-basins", 160, {}, {"indicators": ["attractor"]}),
    ("triaxial-galaxy", 40, {}, {"record": _PAIR}),
    ("tune-footprint", 300, {}, {"record": {x: {"frequency": [x, f"-p{x}"]} for x in "xy"}}),
]
_GALAXY_TIME, _SAMPLES = 500, 2048


def additions(report: Report) -> None:
    """Each scan runs its whole time, with and without."""
    rows = [("scan", "with", "time over that without")]
    for name, points, run, added in _ADDITIONS:
        side, plain = report.side(points), _PLAIN | run
        found = report.race(
            {"with": ours.scan(name, side, **plain | added), "without": ours.scan(name, side, **plain)}
        )
        ratio = found["with"].seconds / found["without"].seconds
        words = "two frequencies" if "record" in added else ", ".join(added.get("indicators", ["section"]))
        rows.append((f"`{name}`", words, figure(ratio)))
    report.table("Sections, periods, attractors and frequencies", "", rows)


def frequency_map(report: Report) -> None:
    """heyoka's batch mode gives even samples of the orbit alone, and nafflib their three frequencies."""
    sample, size = ours.sample("triaxial-galaxy", report.count(400)), heyoka.recommended_simd_size()
    values = {name: each for name, each in sample.values.items() if not np.ndim(each)}
    integrator = heyoka.taylor_adaptive_batch(
        peers.equations(sample.model, values)[:6], np.ones((6, size)), tol=1e-9
    )
    times = np.linspace(0, _GALAXY_TIME, _SAMPLES, endpoint=False)[:, None].repeat(size, 1)

    def peer() -> Run:
        found = []
        for rows in np.resize(sample.starts, (max(1, len(sample.starts) // size), size, 6)):
            integrator.set_time(0.0)
            integrator.state[:] = rows.T
            paths = integrator.propagate_grid(times)[-1]
            found += [
                [nafflib.tune(paths[:, k, j], paths[:, 3 + k, j]) for k in range(3)] for j in range(size)
            ]
        return Run(np.array(found))

    peer()
    record = {f"w{x}": {"frequency": x} for x in "xyz"}
    own = partial(ours.scan, "triaxial-galaxy", report.side(64), time=_GALAXY_TIME, record=record)
    _beside(report, "Frequency map", "heyoka and nafflib", own, peer)


def _basin_loop(starts: Any, steps: int, h: float) -> Any:
    found = np.empty(len(starts))
    for index in range(len(starts)):
        x, v = starts[index, 0], starts[index, 1]
        for _ in range(steps):
            a1 = x - x**3 - 0.25 * v
            x2, v2 = x + h / 2 * v, v + h / 2 * a1
            a2 = x2 - x2**3 - 0.25 * v2
            x3, v3 = x + h / 2 * v2, v + h / 2 * a2
            a3 = x3 - x3**3 - 0.25 * v3
            x4, v4 = x + h * v3, v + h * a3
            x, v = (
                x + h / 6 * (v + 2 * (v2 + v3) + v4),
                v + h / 6 * (a1 + 2 * (a2 + a3) + x4 - x4**3 - 0.25 * v4),
            )
        found[index] = x > 0
    return found


def basins(report: Report) -> None:
    """The loop knows the attractors, and has no deviation vectors.

    Its Runge-Kutta step of 0.02 errs as ours does.
    """
    loop, starts = numba.njit(_basin_loop), ours.sample("duffing-basins", report.count(4000)).starts
    loop(starts[:1], 1, 0.02)
    own = partial(ours.scan, "duffing-basins", report.side(256))
    _beside(report, "Basins", "a Numba loop", own, lambda: Run(loop(starts, 8000, 0.02)))


def _beside(report: Report, title: str, name: str, own: Callable[..., Program], peer: Program) -> None:
    """`own` makes our program, from further keys of `[run]`."""
    programs = {"gpu-sali, the orbit alone": own(vectors=0), "gpu-sali, with SALI": own()}
    found = report.race(programs | {f"{name}, the orbit alone": peer})
    alone, _, theirs = (each.seconds for each in found.values())
    rows = [(key, figure(each.seconds * 1e6), figure(each.seconds / alone)) for key, each in found.items()]
    report.table(title, "", [("program", "µs an orbit", "time over the first row's"), *rows])
    report.note(f"{title.lower()}, against {name}", f"{figure(theirs / alone)} times")
