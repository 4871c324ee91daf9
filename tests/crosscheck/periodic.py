"""The study "periodic orbits": each one that the product lists is followed by the second solution.

It must close, have just the listed points on its section, and have the listed multipliers. No two may be the
same. Whether any orbit is missing is not judged.
"""

import json
from copy import deepcopy
from itertools import combinations
from math import comb

import numpy as np

import gpu_sali
from tests.crosscheck.comparisons import Verdict
from tests.crosscheck.draft import feature, require
from tests.crosscheck.expected import Expected, Quantity, Vectors, nearest_to_zero
from tests.crosscheck.solution import GaveUp, solve
from tests.crosscheck.starts import Orbit

_PERIODS = (1, 2, 3)
#: So many of a case's orbits are followed.
_MOST_ORBITS = 4
#: The manual's bound on a residual. The allowance is this, times how much the orbit magnifies errors.
_ERROR = 1e-7
#: Two orbits whose points are all within this share of their sizes are one, by the manual.
_SAME = 1e-7
#: Under this share of its size, a variable's square would underflow.
_NEGLIGIBLE = np.finfo(float).tiny ** 0.5
#: A section is taken for so much longer than one circuit, so that it surely has the point that closes it.
_OVERRUN = 1e-5
#: The refusal that the manual names for a section that the seeds' orbits do not meet.
_NO_SECTION = "The seeds' orbits do not cross the"


@feature("study")
def periodic_orbits(draft, dice):
    """A map's forcing has no whole period, and a strobe is not the forcing's."""
    require(not draft.has("strobe") and (draft.is_flow or not draft.has("forcing")))
    require(not draft.has("start value"))  # a periodic orbit has no one start
    require(not (draft.has("forcing") and draft.has("plane", "maxima")))
    if draft.kind == "hamiltonian" and not draft.has("energy", "forcing"):
        require(not draft.has("table", "samples", "sweep"))  # so that one seed has one energy


def find(case, equations):
    """The product's periodic orbits; or None, if it rightly has no section."""
    scan = deepcopy(case.scan)
    if equations.energy is not None and not {"energy", "forcing"} & set(case.features):
        first = case.variables[0]
        scan["start"][first] = scan["start"][first][0]
    try:
        return gpu_sali.periodic_orbits(scan, _PERIODS, backend="native")
    except gpu_sali.SaliError as error:
        if str(error).startswith(_NO_SECTION):
            return None
        raise


def verdict_on_orbits(equations, found):
    verdict = Verdict()
    orbits = [found.isel(orbit=index) for index in range(found.sizes["orbit"])]
    for index in np.unique(np.linspace(0, len(orbits) - 1, min(len(orbits), _MOST_ORBITS)).astype(int)):
        try:
            verdict.include(_verdict_on_one(equations, orbits[index]), f"periodic orbit {index}")
            verdict.counts["periodic orbits judged"] += 1
        except GaveUp as reason:
            verdict.counts[f"periodic orbits skipped ({reason})"] += 1

    sizes = np.array(json.loads(found.attrs["sizes"]))
    for first, second in combinations(orbits[:50], 2):
        if _parameters(equations, first) == _parameters(equations, second):
            apart = _apart(equations, _points(equations, first)[:, :1], _points(equations, second))
            if np.any((apart / sizes[:, None]).max(axis=0) < _SAME):
                verdict.fault("periodic orbits", f"{first.orbit.item()} and {second.orbit.item()} are one")
    return verdict


def _points(equations, listed):
    return np.array([listed[name].values[: listed["period"].item()] for name in equations.variables])


def _parameters(equations, listed):
    """One that serves only the starts is not listed, and any value will do."""
    known = json.loads(listed.attrs["parameters"]) | {
        name: each.item() for name, each in listed.coords.items()
    }
    return [known.get(name, 0.0) for name in equations.parameter_names]


def _apart(equations, first, second):
    difference = first - second
    for index, (low, high) in equations.periodic.items():
        difference[index] = nearest_to_zero(difference[index], high - low)
    return np.abs(difference)


def _verdict_on_one(equations, listed):
    verdict = Verdict()
    points = _points(equations, listed)
    duration = listed["duration"].item()
    own_sizes = np.array(json.loads(listed.attrs["sizes"]))
    # Newton's method may leave 1e-300 for a 0, and the second solution would take that for a variable's size.
    # Any larger value is kept, since a population's cycle may truly pass through 1e-24.
    start = np.where(np.abs(points[:, 0]) < _NEGLIGIBLE * own_sizes, 0, points[:, 0])
    orbit = Orbit({}, {}, start, _parameters(equations, listed), 0, 0, duration)
    if not start.any():
        raise GaveUp("at the origin")  # where the second solution has no size to go by
    path = solve(equations, orbit)
    sizes = np.maximum(path.sizes, own_sizes)
    monodromy = path.jacobian * np.exp(path.growth) * np.outer(1 / sizes, sizes)
    stretch = max(np.linalg.norm(monodromy, 2), 1)

    # The coefficient of order k is a sum of minors of that order, and does not mind a double multiplier.
    orders = np.arange(len(sizes) + 1)
    allowed = _ERROR * np.array([comb(len(sizes), k) for k in orders]) * stretch ** (orders + 1.0)
    right = Quantity(np.poly(monodromy).real)
    own = np.poly(listed["multipliers"].values).real
    verdict.compare("multipliers", "their polynomial", own, right, allowed)

    on_section = _section_points(equations, orbit, listed)
    if on_section.shape != points.shape:
        verdict.fault("periodic orbits", f"it has {on_section.shape[1]} points, and not {points.shape[1]}")
        return verdict
    misses = _apart(equations, np.roll(points, -1, axis=1), on_section) / sizes[:, None]
    verdict.compare("periodic orbits", "its points' miss", misses.max(), Quantity(0), _ERROR * stretch)
    if points.shape[1] > 1:
        nearest = (_apart(equations, points[:, :1], points[:, 1:]) / sizes[:, None]).max(axis=0).min()
        if nearest < _SAME:
            verdict.fault("periodic orbits", "its period is not the least")
    return verdict


def _section_points(equations, orbit, listed):
    """The second solution's points on the section, after the start and up to one circuit."""
    section = json.loads(listed.attrs["scan"])["run"].get("section") or {}
    if "plane" in section:
        section["plane"] = {formula: equations.read(level) for formula, level in section["plane"].items()}
    longer = orbit._replace(time=orbit.time * (1 + _OVERRUN)) if equations.is_flow else orbit
    path = solve(equations, longer)
    if path.exit is not None:
        return np.empty((len(orbit.state), 0))
    no_vectors = Vectors(np.empty((0, len(orbit.state))), 1.0)
    found = Expected(equations, longer, path, {"section": section}, no_vectors, _ERROR).quantities
    is_later = found["section_time"].value > _OVERRUN * orbit.time
    return np.array([found[f"section_{name}"].value[is_later] for name in equations.variables])
