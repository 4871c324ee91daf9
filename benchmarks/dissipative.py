"""Five dissipative flows: beside heyoka at equal error of the state, and with fewer deviation vectors."""

from typing import Any

import numpy as np

import gpu_sali
from benchmarks import ours, peers
from benchmarks.timing import Program, Report, Run, figure, time_at


def _scan(time: float, reach: float, third: float | None, **flow: str) -> dict[str, Any]:
    """A plane of starts in x and y, within `reach` of 0. Any z starts at `third`."""
    start: dict[str, Any] = {"x": {"from": -reach, "to": reach, "points": 0}}
    start["y"] = {"from": -0.9 * reach, "to": 1.1 * reach, "points": 0}
    start |= {} if third is None else {"z": third}
    return {"system": {"flow": flow}, "start": start, "run": {"time": time}}


FLOWS = {
    "Lorenz": _scan(50, 10, 20, x="10*(y - x)", y="x*(28 - z) - y", z="x*y - 8/3*z"),
    "Rössler": _scan(400, 5, 0.1, x="-y - z", y="x + 0.2*y", z="0.2 + z*(x - 5.7)"),
    "driven Duffing": _scan(300, 1.5, None, x="y", y="x - x^3 - 0.25*y + 0.3*cos(t)"),
    "Hindmarsh-Rose": _scan(
        1000, 1.5, 3, x="y - x^3 + 3*x^2 - z + 3.25", y="1 - 5*x^2 - y", z="0.006*(4*(x + 1.6) - z)"
    ),
    "Thomas": _scan(600, 3, 0.1, x="sin(y) - 0.19*x", y="sin(z) - 0.19*y", z="sin(x) - 0.19*z"),
}
_TOLERANCES = (1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
#: Errors are taken after this share of the run, while chaos has not yet made them all alike.
_EARLY = 0.1


def _race(report: Report, spec: dict[str, Any]) -> tuple[str, float, list[float], float]:
    """Our method, our error, our seconds an orbit with 2, 1 and 0 vectors, and heyoka's at that error."""
    sample = ours.sample(spec, 32 * report.count(32))
    time = spec["run"]["time"]
    right = peers.heyoka_ends(sample, 1e-15)(_EARLY * time)[:, : sample.model.dimension]

    def error(ends: Any) -> float:
        apart = np.linalg.norm(ends[:, : right.shape[1]] - right, axis=1)
        return float(np.median(apart / np.linalg.norm(right, axis=1)))

    def whole(follow: Any) -> Program:
        return lambda: Run(follow(time))

    early = gpu_sali.evolve(spec["system"], sample.starts, _EARLY * time, final_state=True, backend="native")
    own_error = error(np.transpose([early[f"final_{name}"] for name in sample.model.variables]))

    own = {f"{count} vectors": ours.scan(spec, report.full_side(128), vectors=count) for count in (2, 1, 0)}
    theirs = {f"heyoka {each:g}": peers.heyoka_ends(sample, each) for each in _TOLERANCES}
    found = report.race(own | {name: whole(follow) for name, follow in theirs.items()})
    points = [(error(follow(_EARLY * time)), found[name].seconds) for name, follow in theirs.items()]
    return early.attrs["method"], own_error, [found[name].seconds for name in own], time_at(own_error, points)


def dissipative_flows(report: Report) -> None:
    """Each at the default tolerance. heyoka's time is interpolated, between its tolerances, to our error."""
    head = ("system", "t", "method", "median error", "gpu-sali, µs an orbit", "heyoka, µs an orbit")
    rows: list[tuple[str, ...]] = [
        (*head, "speed over heyoka's", "gain of `vectors = 1`", "gain of `vectors = 0`")
    ]
    ratios = []
    for name, spec in FLOWS.items():
        method, error, (two, one, none), peer = _race(report, spec)
        ratios.append([peer / two, two / one, two / none])
        times = (figure(each * 1e6) for each in (two, peer))
        rows.append(
            (name, f"{spec['run']['time']}", method, f"{error:.1e}", *times, *map(figure, ratios[-1]))
        )
    means = np.exp(np.log(ratios).mean(axis=0))
    rows.append(("geometric mean", *[""] * 5, *map(figure, means)))
    side = report.full_side(128)
    note = f"At the default tolerance, on {side} x {side} starts. Both programs have two deviation vectors."
    report.table("Five dissipative flows", note, rows)
    report.note("five dissipative flows, against heyoka", f"{figure(means[0])} times")
    report.note("the same with no vectors, against two", f"{figure(means[2])} times")
