"""Whether a chart can be trusted: a random sample of its orbits, run again in three other ways."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_sali.backends.choice import Hardware
from gpu_sali.engine.settings import TOLERANCES, Settings, default_floor
from gpu_sali.engine.vectors import deviation_vectors
from gpu_sali.errors import SaliError
from gpu_sali.formulas.parser import count
from gpu_sali.scheduler.scan import ORBIT, Scan
from gpu_sali.scheduler.starts import Starts
from gpu_sali.store.result import Result
from gpu_sali.store.survey import FAILED, PENDING, kinds_of
from gpu_sali.studies.scanning import scan_to_memory

#: By kind: 0 not ordered, 1 ordered, 2 escaped, 3 failed. Luck decides among the three lower bands.
_CLASSES = np.array([0, 0, 0, 1, 2, 3, 3, 3])
#: A chart has converged if no trial moves a class's share by more, or changes the class of more orbits.
MOST_SHIFT, MOST_CHANGED = 0.02, 0.05
LONGER = 4


@dataclass(frozen=True)
class Trial:
    """One way to run the sample again. Shares come with their standard errors."""

    name: str
    #: What to change if this trial disagrees with the chart.
    cure: str
    changed: int
    changed_share: tuple[float, float]
    #: The change in the ordered share, and the greatest in the share of any class.
    ordered_shift: tuple[float, float]
    worst_shift: float


@dataclass(frozen=True)
class Check:
    """The size of the sample, the trials, and the conclusion in a sentence."""

    size: int
    trials: list[Trial]
    verdict: str


def check(result: Result, hardware: Hardware, size: int, seed: int) -> Check:
    """Run `size` random orbits of a result again."""
    flat, kinds, total = _sample(result, count(size, "--sample"), count(seed, "--seed", least=0))
    scan, run = result.scan, result.scan.settings
    starts = scan.starts.at(np.unravel_index(flat, result.shape))
    vectors = deviation_vectors(None, len(run.vectors), scan.model.variables, run.seed + 1 + seed)
    generic = np.allclose(
        run.vectors, deviation_vectors(None, len(run.vectors), scan.model.variables, run.seed)
    )
    longer = replace(run, time=LONGER * run.time, max_steps=run.max_steps and LONGER * run.max_steps)
    longer = replace(longer, stop_below=min(run.stop_below, default_floor(scan.model, longer.time)))
    wait = f"run it for longer, with time = {longer.time:g}"
    plans = [
        _tighter(scan, starts, wait),
        (
            "other deviation vectors",
            wait if generic else f'set vectors = "generic", or {wait}',
            starts,
            replace(run, vectors=vectors),
        ),
        (f"{LONGER} times as long", wait, starts, longer),
    ]
    trials = []
    for name, cure, own_starts, settings in plans:
        again = replace(scan, settings=settings, starts=own_starts, axes={ORBIT: flat}, columns={})
        trials.append(
            _compare(
                name,
                cure,
                _CLASSES[kinds],
                _CLASSES[kinds_of(dict(scan_to_memory(again, hardware).variables))],
            )
        )
    return Check(len(flat), trials, _verdict(trials, wait, np.mean(kinds == FAILED).item(), len(flat), total))


def _sample(result: Result, size: int, seed: int) -> tuple[NDArray[Any], NDArray[Any], int]:
    """Orbits drawn evenly from all that ran, in one pass: their flat indices and kinds, and how many ran."""
    random, passed, total = np.random.default_rng(seed), 0, 0
    kept = np.empty((3, 0), np.int64)
    for _, block in result.blocks(["status", "band"]):
        kinds = kinds_of(block).ravel()
        ran = np.flatnonzero(kinds < PENDING)
        kept = np.hstack([kept, [random.integers(2**62, size=len(ran)), passed + ran, kinds[ran]]])
        if kept.shape[1] > size:
            kept = kept[:, np.argpartition(kept[0], size)[:size]]
        passed, total = passed + len(kinds), total + len(ran)
    if not total:
        raise SaliError("The result has no finished orbit to check. Run its scan first.")
    return kept[1], kept[2], total


def _tighter(scan: Scan, starts: Starts, wait: str) -> tuple[str, str, Starts, Settings]:
    run = scan.settings
    if scan.model.kind == "map" and run.precision == "float64":  # it has no tolerance, only rounding
        names = scan.model.variables
        fixed = {name: value * (1 + 1e-14 * (name in names)) for name, value in starts.fixed.items()}
        varying = {
            name: (0, values * (1 + 1e-14 * (name in names))) for name, (_, values) in starts.varying.items()
        }
        return "starts moved by 1e-14", wait, replace(starts, fixed=fixed, varying=varying), run
    tolerance = max(run.tolerance / 100, TOLERANCES["float64"][1])
    tighter = replace(run, tolerance=tolerance, step=run.step and run.step / 2.5, precision="float64")
    if run.precision == "float32":
        return "float64, tighter", 'use precision = "float64"', starts, tighter
    cure = f"set tolerance = {tolerance:g}" + (f", or step = {tighter.step:.3g}" if tighter.step else "")
    return "tighter tolerance", cure, starts, tighter


def _compare(name: str, cure: str, before: NDArray[Any], after: NDArray[Any]) -> Trial:
    size, changed = len(before), int((before != after).sum())
    likely = (changed + 1) / (size + 2)  # so that no change among a few orbits is no certainty
    gain = (after == 1).astype(int) - (before == 1)
    shifts = (np.bincount(after, minlength=4) - np.bincount(before, minlength=4)) / size
    return Trial(
        name,
        cure,
        changed,
        (changed / size, math.sqrt(likely * (1 - likely) / size)),
        (float(gain.mean()), math.sqrt((gain.var() + 1 / size) / size)),
        float(np.abs(shifts).max()),
    )


def _verdict(trials: list[Trial], wait: str, failed: float, size: int, total: int) -> str:
    for trial in trials:
        if trial.worst_shift > MOST_SHIFT:
            return (
                f"The chart has not converged: a class's share moves by {trial.worst_shift:.1%} "
                f"({trial.name}); {trial.cure}."
            )
    # Orbits that change both ways, and leave the shares alone, are sticky ones that chance decides.
    for trial in trials:
        if trial.changed_share[0] > MOST_CHANGED:
            return (
                f"The chart has not converged: {trial.changed_share[0]:.1%} of orbits change class "
                f"({trial.name}); {wait}."
            )
    if failed > MOST_CHANGED:
        return (
            f"The chart cannot be trusted: {failed:.1%} of orbits fail; raise max_steps, "
            "soften the singularity, or add an 'escape' condition."
        )
    if size < total and 2 * max(trial.ordered_shift[1] for trial in trials) > MOST_SHIFT:
        return (
            f"The sample of {size} orbits is too small to tell whether the chart has converged; "
            "raise --sample."
        )
    return (
        f"The chart has converged: no trial moves a share by over {MOST_SHIFT:.0%}, "
        f"or changes the class of over {MOST_CHANGED:.0%} of orbits."
    )
