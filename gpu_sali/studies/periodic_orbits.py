"""Finding the periodic orbits of a scan."""

import threading
from collections.abc import Iterable, Mapping
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpu_sali.backends.hardware import Hardware
from gpu_sali.errors import SaliError, listed, shown
from gpu_sali.formulas.constants import count
from gpu_sali.formulas.traversal import walk
from gpu_sali.observers.period import LONGEST
from gpu_sali.periodic.families import Families
from gpu_sali.periodic.listing import as_dataset
from gpu_sali.periodic.preparing import scan_of_points, shooting_of
from gpu_sali.periodic.search import Search
from gpu_sali.plans.scan import Scan
from gpu_sali.progress import progress_bar
from gpu_sali.store.periodic import Orbits
from gpu_sali.systems.model import Floats, Model

USUAL_PERIODS = range(1, 9)
#: Cycles seed further cycles for at most so many rounds, since one period may have infinitely many. It takes
#: one round for each period to climb from the shortest to the longest.
_SPARE_ROUNDS = 2
#: Round one start, so many seeds lie at distances from this share of the variables' sizes up to the whole.
#: Conventions, which trade the wait against orbits that draw in only the nearest seeds.
_SEEDS_ROUND_A_START = 256
_NEAREST_SEED = 1e-3


class Found(NamedTuple):
    """The orbits, and anything that the user must know of them."""

    dataset: xr.Dataset
    warnings: list[str]


def read_periods(given: Any) -> list[int]:
    """The periods that a user asked for: one, or several. Their limit is the indicator `period`'s."""
    periods = [given] if isinstance(given, Real) else given
    if isinstance(periods, str) or not isinstance(periods, Iterable):
        raise SaliError(f"periods is {shown(given)}. Give whole numbers, as range(1, 9) or [1, 2, 4].")
    found = set()
    for each in periods:
        period = count(each, "a period")
        if period > LONGEST:
            raise SaliError(f"The period {period} is past the limit of {LONGEST}. Ask for shorter ones.")
        found.add(period)
    if not found:
        raise SaliError("There are no periods. Give some, as range(1, 9) or --periods 1:8.")
    return sorted(found)


def find_orbits(
    scan: Scan,
    hardware: Hardware,
    periods: Any = USUAL_PERIODS,
    section: Mapping[str, Any] | None = None,
    cancel: threading.Event | None = None,
) -> Found:
    """The periodic orbits that the scan's starts lead to. A search that can be cancelled shows no bar."""
    periods = read_periods(periods)
    # Many guesses overflow or are lost. They become NaN, and are dropped.
    with np.errstate(all="ignore"):
        search = Search(shooting_of(scan, hardware, section, cancel), periods)
        families = _complete(search, scan, quiet=cancel is not None)
        dataset = as_dataset(scan, search, families)
    return Found(dataset, _warnings(search, Orbits(dataset)))


def orbits_near(scan: Scan, hardware: Hardware, cancel: threading.Event) -> Orbits:
    """The periodic orbits near the one start of a scan, from random seeds about it that have its energy."""
    with np.errstate(all="ignore"):
        shooting = shooting_of(scan, hardware, cancel=cancel)
        space = shooting.space
        _, start, parameters = scan.sample
        radii = np.geomspace(_NEAREST_SEED, 1, _SEEDS_ROUND_A_START)
        offsets = radii * np.random.default_rng(0).normal(size=(len(start), len(radii)))
        seeds: Floats = start + space.sizes[:, None] * offsets
        if space.holds_energy:
            seeds = space.projected(seeds[:, None], np.empty((0, len(radii))))[:, 0]
    seeds = np.hstack([start, seeds[:, np.isfinite(seeds).all(axis=0)]])
    table = scan.table(scan.settings) | {"system": scan.model.system}
    around = scan_of_points(table, seeds, parameters, abs(scan.settings.time))
    found = find_orbits(around, hardware, section=space.poincare.table or None, cancel=cancel)
    orbits = Orbits(found.dataset)
    if not orbits.count:
        raise SaliError(found.warnings[0])
    return orbits


def _complete(search: Search, scan: Scan, quiet: bool = False) -> dict[int, Families]:
    """Search from the seeds, and then from what they led to. Returns the families, if the sweep has any."""
    with progress_bar(scan.starts.count, "searching", quiet) as bar:
        search.from_seeds(scan.starts, lambda seeds: bar.update(min(seeds, bar.total - bar.n)))

    families = {}
    if search.space.sweep.is_continuous:
        families = {period: Families(search.catalogue, period) for period in search.periods}
    with progress_bar(len(search.periods), "following families", quiet or not families) as bar:

        def report(whole: int, share: float) -> None:
            bar.update(max(whole + share - bar.n, 0))

        for _ in range(len(search.periods) + _SPARE_ROUNDS):
            is_new = search.from_cycles()
            # A cycle may turn out to be a shorter one, so the shortest are followed last.
            for index, each in enumerate(reversed(families.values())):
                is_new |= each.extend(partial(report, index))
            if not is_new:
                break
    return families


def _warnings(search: Search, orbits: Orbits) -> list[str]:
    """Why orbits may be missing from the list."""
    found = _of_continua(search)
    if not (found or orbits.count):
        found += _of_finding_nothing(search)
    return found + _of_undeclared_angles(search.space.model) + _of_slow_returns(search, orbits)


def _of_undeclared_angles(model: Model) -> list[str]:
    if model.kind != "map":
        return []
    for index, name in enumerate(model.variables):
        if index not in model.periodic and any(each.op == "floor" for each in walk([model.rhs[index]])):
            return [
                f"The new '{name}' jumps, as with mod(), and an orbit that has a point on the jump may be "
                f"missed. If it is an angle, declare it under [system], as periodic = {{ {name} = [0, 1] }}."
            ]
    return []


def _of_slow_returns(search: Search, orbits: Orbits) -> list[str]:
    """A family is lost where its returns outlast the time limit. Just before that, they take most of it."""
    if not search.space.poincare.is_surface:
        return []
    returns = (orbits["duration"] / orbits["period"]).tolist()
    for each in orbits.waypoints:
        returns.append(each.values[orbits.name("duration")][0] / each.values[orbits.name("period")][0])
    limit = search.shooting.return_map.time_limit
    if max(returns, default=0) < limit / 2:
        return []
    return [
        f"Some orbits take {max(returns):.3g} to come back to the section, and any that take over "
        f"{limit:.3g} are missed. Give a longer time."
    ]


def _of_continua(search: Search) -> list[str]:
    sweep = search.space.sweep
    continua = {period: own for period, own in search.catalogue.continua.items() if period in search.periods}
    if continua:
        slices = sorted(set().union(*continua.values()))
        first = sweep.named_in(sweep.table[:, slices[0]])
        where = "".join(f", at {name} = {first[name]:g}" for name in sweep.inputs)
        if len(slices) > 1:
            where += f" and {len(slices) - 1:,} more values"
        return [
            f"The orbits of period {listed(map(str, sorted(continua)))} form a continuum{where}, or so "
            "nearly that no digit tells them apart. Those are not listed. The system may be integrable, or "
            "have a symmetry or a conserved quantity: perturb it, or remove that variable."
        ]
    return []


def _of_finding_nothing(search: Search) -> list[str]:
    cure = (
        "Try other periods, or more seeds: over a wider range, or closer together for a very unstable orbit."
    )
    if shorter := [period for period in search.catalogue.periods if period not in search.periods]:
        cure = f"They led to orbits of period {listed(map(str, shorter))}. {cure}"
    asked = listed(map(str, search.periods))
    return [f"None of the {search.seeds:,} seeds led to a periodic orbit of period {asked}. {cure}"]
