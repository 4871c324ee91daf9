"""The cycles of a search, as a Dataset."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpu_sali.periodic.catalogue import shifted
from gpu_sali.periodic.families import NONE, Families
from gpu_sali.periodic.floquet import floquet
from gpu_sali.periodic.newton import joined, some_of
from gpu_sali.periodic.search import Search
from gpu_sali.periodic.shooting import LEAST_RADIUS, Linearised
from gpu_sali.plans.recipe import ENERGY
from gpu_sali.plans.scan import Scan
from gpu_sali.plans.sections import section_in_words, shown_pair
from gpu_sali.plans.starts import Indices
from gpu_sali.plans.variables import ORBIT, POINT, new_name
from gpu_sali.store.attributes import FORMAT_VERSION
from gpu_sali.store.periodic import PERIODS
from gpu_sali.store.result import Result
from gpu_sali.systems.model import Floats
from gpu_sali.version import __version__

_LONG_NAMES = {
    "period": "least period, in iterates or points of the section",
    "duration": "time of one circuit",
    "multipliers": "eigenvalues of the monodromy matrix",
    "unstable": "number of multipliers outside the unit circle",
    "residual": "greatest distance from a point's image to the next point, over the variables' sizes",
    "seeds": "number of seeds that led to the orbit",
    "family": "family",
    "below": "the orbit that it leads to as the parameter falls, or -1",
    "above": "the orbit that it leads to as the parameter rises, or -1",
}


class _Rows(NamedTuple):
    """Some orbits of the list. Their points are padded with NaN."""

    points: Floats
    slices: Indices
    period: Indices
    duration: Floats
    multipliers: Any
    unstable: Indices
    residual: Floats


def as_dataset(scan: Scan, search: Search, families: Mapping[int, Families]) -> xr.Dataset:
    """The orbits, sorted by the swept values, the period and the duration."""
    sweep = search.space.sweep
    variables = scan.model.variables
    longest = max([period for period in search.periods if search.catalogue[period].size], default=0)
    rows = joined([each for period in search.periods for each in _measured(search, period, longest)])
    first_points: Any = rows.points[::-1, 0] if longest else []
    order = np.lexsort((*first_points, rows.duration, rows.period, rows.slices))
    rows = some_of(rows, order)
    swept = sweep.named_in(sweep.table[:, rows.slices])

    def name(word: str) -> str:
        return new_name(word, [*variables, *swept])

    ours = {word: getattr(rows, word).T for word in _LONG_NAMES if word in rows._fields}
    ours["seeds"] = np.concatenate([search.seeds_of(period) for period in search.periods])[order]
    bifurcations: list[dict[str, Any]] = []
    if families:
        links, bifurcations = _linked(families, order)
        ours |= links

    data: dict[str, Any] = {
        own: ((name(ORBIT), name(POINT)), values.T)
        for own, values in zip(variables, rows.points, strict=True)
    }
    for word, values in ours.items():
        dimensions = (name(ORBIT), name("multiplier"))[: values.ndim]
        data[name(word)] = (dimensions, values, {"long_name": _LONG_NAMES[word]})
    data |= Result({}, {}, {}, {}, grids=scan.grids).stored_grids()
    coordinates = {own: (name(ORBIT), values) for own, values in swept.items()}
    attrs = _attributes(scan, search) | {"swept": " ".join(swept), "bifurcations": json.dumps(bifurcations)}
    return xr.Dataset(data, {name(ORBIT): np.arange(len(order))} | coordinates, attrs)


def _measured(search: Search, period: int, longest: int) -> list[_Rows]:
    """The rows of one period, in the catalogue's order. Each cycle is followed once more, as it is listed."""
    space = search.space
    cycles = search.catalogue[period]
    found = []
    for batch in search.shooting.batches(cycles.size, period) or [slice(0)]:
        own = some_of(cycles, batch)
        values = space.sweep.table[:, own.slices]
        points = space.wrapped(space.projected(own.points, values))
        # An orbit begins with its least point, in the order of the variables. Rounding must not sway that.
        rounded = np.round(points / (LEAST_RADIUS * space.scales(points)))
        points = shifted(points, np.lexsort(rounded[::-1], axis=0)[0])

        here = Linearised(search.shooting, points, values)
        multipliers, is_outside = floquet(here.matrices)
        multipliers = np.vstack([multipliers, np.ones((space.constraints, own.size))])
        by_modulus = np.argsort(-np.abs(multipliers), axis=0, kind="stable")
        padded = np.full((len(points), max(longest, period), own.size), np.nan)
        padded[:, :period] = points
        rows = _Rows(
            points=padded[:, :longest],
            slices=own.slices,
            period=np.full(own.size, period),
            duration=here.images.durations.sum(axis=0),
            multipliers=np.take_along_axis(multipliers, by_modulus, axis=0),
            unstable=is_outside.sum(axis=0),
            residual=here.defect,
        )
        found.append(rows)
    return found


def _linked(
    families: Mapping[int, Families], order: Indices
) -> tuple[dict[str, Indices], list[dict[str, Any]]]:
    """The variables `family`, `below` and `above`, and the bifurcations.

    Cycles are first numbered through all the periods. `order` has those numbers in the order of the list.
    """
    labels = []
    neighbours = []
    changes: list[tuple[int, str, float]] = []
    offset = 0
    for own in families.values():
        labels.append(own.labels() + offset)
        neighbours.append(np.where(own.neighbours == NONE, NONE, own.neighbours + offset))
        found = own.bifurcations()
        changes += zip(labels[-1][found.origins], found.kinds.tolist(), found.at.tolist(), strict=True)
        offset += len(labels[-1])

    in_list = np.concatenate(labels)[order]
    numbers = {label: number for number, label in enumerate(dict.fromkeys(in_list.tolist()))}
    family = np.array([numbers[label] for label in in_list.tolist()], np.int64)
    places = np.append(np.argsort(order), NONE)  # so that the last of them serves for `NONE`
    below, above = places[np.hstack(neighbours)[:, order]]

    swept = next(iter(families.values())).sweep.table[0]
    distinct = _distinct([(numbers[label], kind, at) for label, kind, at in changes], np.ptp(swept))
    return {"family": family, "below": below, "above": above}, distinct


def _distinct(changes: list[tuple[int, str, float]], span: float) -> list[dict[str, Any]]:
    """The bifurcations by their value, with each that was met more than once listed once."""
    found = []
    last = None
    for family, kind, at in sorted(changes):
        if not (last and last[:2] == (family, kind) and at - last[2] <= LEAST_RADIUS * span):
            found.append({"family": family, "kind": kind, "at": at})
        last = (family, kind, at)
    return sorted(found, key=lambda each: each["at"])


def _attributes(scan: Scan, search: Search) -> dict[str, Any]:
    space = search.space
    poincare = space.poincare
    return_map = search.shooting.return_map
    settings = replace(scan.settings, section=poincare.table or None)
    attrs = {
        "format_version": FORMAT_VERSION,
        "gpu_sali_version": __version__,
        "title": scan.title,
        "system": scan.system,
        "scan": json.dumps(scan.table(settings), ensure_ascii=False),
        PERIODS: " ".join(map(str, search.periods)),
        "seeds": search.seeds,
        "surface": section_in_words(poincare.table, scan.model),
        "shown": " ".join(shown_pair(poincare.table, scan.model)),
        "variables": " ".join(scan.model.variables),
        "sizes": json.dumps(space.sizes.tolist()),
        "parameters": json.dumps(space.sweep.fixed, ensure_ascii=False),
        "method": return_map.problem.settings.method,
        "backend": ", ".join(return_map.backends),
    }
    return attrs if space.energy is None else attrs | {ENERGY: space.energy}
