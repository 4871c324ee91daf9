"""The Copenhagen chart beside heyoka with events, and two planets beside REBOUND's WHFast."""

import math
from functools import partial
from typing import Any

import heyoka
import numpy as np
import rebound

import gpu_sali
from benchmarks import ours, peers
from benchmarks.timing import Program, Report, Run, Timed, figure, time_at
from gpu_sali.plans.scan import read_scan
from gpu_sali.plans.source import find_scan

_TIME, _TIGHT, _CHAOTIC_ABOVE = 30, 1e-13, 3.0


def _heyoka_exits(sample: ours.Sample, tolerance: float, vectors: bool) -> Program:
    """Scalar, since in batch mode one lane's event stops them all. Its `errors` are the exits."""
    system = peers.equations(sample.model, sample.values)[: 12 if vectors else 4]
    x, y = system[0][0], system[1][0]
    squares = [100 - x * x - y * y, *((x + side) * (x + side) + y * y - 1e-8 for side in (0.5, -0.5))]
    rest = 1e-140 * np.array([1.0, 0, 0, 0, 0, 0, 1, 0])[: 8 * vectors]
    events = [heyoka.t_event(each) for each in squares]
    integrator = heyoka.taylor_adaptive(system, np.ones(len(system)), tol=tolerance, t_events=events)

    def exit_of(start: Any) -> int:
        integrator.time, integrator.state[:] = 0.0, np.append(start, rest)
        integrator.reset_cooldowns()
        outcome = int(integrator.propagate_until(float(_TIME), max_steps=10**6)[0])
        return -outcome - 1 if -3 <= outcome < 0 else -1

    return lambda: Run(exits := np.array(list(map(exit_of, sample.starts))), exits)


def copenhagen(report: Report) -> None:
    """The error is the share of exits that differ from those at a tight tolerance."""
    spec = ours.spec("copenhagen", report.side(256) // 2 * 2, time=_TIME)
    scan = read_scan(find_scan(spec))
    _, state, values = scan.starts.allowed()
    sample = ours.Sample(scan.model, {"radius": values["radius"]}, state.T[: state.shape[1] // 2])

    def own(tolerance: float, vectors: int) -> Run:
        table = spec | {"run": {"time": _TIME, "tolerance": tolerance, "vectors": vectors}}
        exits = gpu_sali.scan(table, backend="native", threads=1)["exit"].to_numpy().ravel()
        return Run(exits, exits[: len(sample.starts)])  # the other half is its mirror image

    right = own(_TIGHT, 0).errors

    def wrong(timed: Timed) -> float:
        return max(float(np.mean(timed.run.errors != right)), 0.5 / len(right))

    rows: list[tuple[str, ...]] = [
        (
            "both have",
            "exits that differ",
            "gpu-sali, µs an orbit",
            "heyoka, µs an orbit",
            "speed over heyoka's",
        )
    ]
    for words, vectors in (("two vectors", 2), ("the orbit alone", 0)):
        theirs = {
            f"{each:g}": _heyoka_exits(sample, each, bool(vectors)) for each in (1e-6, 1e-8, 1e-10, 1e-12)
        }
        found = report.race({"ours": partial(own, 1e-5, vectors)} | theirs)
        timed = found.pop("ours")
        peer = time_at(wrong(timed), [(wrong(each), each.seconds) for each in found.values()])
        times = (figure(each * 1e6) for each in (timed.seconds, peer))
        rows.append((words, f"{wrong(timed):.2%}", *times, figure(peer / timed.seconds)))
        report.note(f"the Copenhagen chart with {words}, against heyoka", f"{rows[-1][-1]} times")
    report.table(
        "Copenhagen problem", f"The shipped scan, to t = {_TIME}. Exits are held against a tight run's.", rows
    )


def _whfast(starts: Any, time: float, steps: int, corrector: int) -> Run:
    """MEGNO, or NaN after an encounter; with so many steps to the inner planet's year."""
    found = []
    for a, e in starts:
        system = rebound.Simulation()
        system.add(m=1)
        system.add(m=1e-3, a=1)
        system.add(m=1e-3, a=a, e=e, M=1)
        system.move_to_com()
        system.integrator, system.dt = "whfast", math.tau / steps
        system.integrator.corrector = corrector
        system.exit_min_distance, energy = (2e-3 / 3) ** (1 / 3), system.energy()
        system.init_megno(seed=0)
        try:
            system.integrate(time, exact_finish_time=0)
            found.append((system.megno(), abs(system.energy() / energy - 1)))
        except rebound.Encounter:
            found.append((math.nan, math.nan))
    return Run(*np.transpose(found))


def two_planets(report: Report) -> None:
    """An orbit's class is whether MEGNO stays under 3. Errors are those of the orbits that stay."""
    spec = ours.spec("planets", report.side(48), record={}, tolerance=1e-6)
    chart, time = gpu_sali.scan(spec, backend="native"), 500 * math.tau
    some = np.random.default_rng(0).permutation(chart["megno"].size)[: report.count(200)]
    starts = np.reshape(np.meshgrid(chart["a2"], chart["e2"], indexing="ij"), (2, -1)).T[some]
    megno, errors = (chart[name].to_numpy().ravel()[some] for name in ("megno", "energy_error"))
    kinds = {"WHFast": (0, (40, 160)), "WHFast, with a corrector of order 11": (11, (12, 24))}
    theirs = {
        f"{name}: {steps}": partial(
            _whfast, starts[: len(starts) // 8 + 2] if corrector else starts, time, steps, corrector
        )
        for name, (corrector, ladder) in kinds.items()
        for steps in ladder
    }
    found, error = (
        report.race({"ours": ours.scan(spec, report.side(48))} | theirs),
        float(np.median(errors[megno == megno])),
    )
    rows, ratios = [("gpu-sali", figure(found["ours"].seconds * 1e3), "")], []
    for kind in kinds:
        seconds = time_at(
            error, [(found[name].error, found[name].seconds) for name in theirs if f"{kind}:" in name], True
        )
        ratios.append(seconds / found["ours"].seconds)
        rows.append((kind, figure(seconds * 1e3), figure(ratios[-1])))
    same = np.mean((megno < _CHAOTIC_ABOVE) == (found[list(theirs)[1]].run.sali < _CHAOTIC_ABOVE))
    note = (
        f"The shipped scan, at a median energy error of {error:.1e}. Plain WHFast's time follows its h² law. "
        f"{same:.1%} of the classes are the same."
    )
    report.table("Two planets", note, [("program", "ms an orbit", "time over gpu-sali's"), *rows])
    measured = f"{figure(min(ratios))} times, {same:.1%}"
    report.note("two planets, against the faster WHFast", measured)
