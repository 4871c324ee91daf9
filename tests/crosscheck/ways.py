"""The ways into the product. Each gives the same thing: for some orbits, their results by name.

A way is a function of the case and those orbits.
"""

import json

import numpy as np

import gpu_sali
from tests.crosscheck.draft import feature, require
from tests.crosscheck.expected import Vectors

WAYS = {}
#: At so many times a trace gives the state.
TRACE_TIMES = 3


def way(name, fits=lambda draft: True):
    """Registers a way in, for the drafts that it `fits`."""

    def choose(draft, dice):
        require(fits(draft))
        draft.way = name

    def register(function):
        feature("way", name)(choose)
        WAYS[name] = function
        return function

    return register


def _arrays(dataset):
    """A result's variables, and as "vectors" the deviation vectors that it says it began with."""
    run = json.loads(dataset.attrs["scan"])["run"]
    rows = run["vectors"] if isinstance(run["vectors"], list) else np.ones((run["vectors"], 1))
    vectors = Vectors(np.array(rows), np.array(run.get("units", 1.0)))
    return {name: each.to_numpy() for name, each in dataset.data_vars.items()} | {"vectors": vectors}


def at_places(result, orbits):
    """The results of some orbits of a scan."""
    return [_arrays(result.isel(orbit.place)) for orbit in orbits]


def _in_turn(result, orbits):
    return [_arrays(result.isel(orbit=index)) for index in range(len(orbits))]


def _named_starts(orbits):
    """What the scan leaves open."""
    return {name: [orbit.chosen[name] for orbit in orbits] for name in orbits[0].chosen}


@way("scan")
def to_memory(case, orbits):
    return at_places(gpu_sali.scan(case.scan, backend="native"), orbits)


@way("store")
def to_a_store(case, orbits):
    return at_places(gpu_sali.scan(case.scan, "case.zarr", backend="native", overwrite=True), orbits)


@way("evolve", lambda draft: not draft.has("samples"))
def evolve(case, orbits):
    """With a plain system and arrays, and no scan behind them."""
    starts = np.array([orbit.state for orbit in orbits])
    swept = {
        name: values for name, values in _named_starts(orbits).items() if name in case.scan["parameters"]
    }
    parameters = case.scan["parameters"] | swept
    found = gpu_sali.evolve(
        case.scan["system"], starts, parameters=parameters, backend="native", **case.scan["run"]
    )
    return _in_turn(found, orbits)


@way("one start of a result", lambda draft: not draft.has("attractor"))
def one_start(case, orbits):
    result = gpu_sali.scan(case.scan, backend="native")
    found = [gpu_sali.evolve(result.isel(orbit.place), backend="native") for orbit in orbits]
    return [_arrays(each.isel(orbit=0)) for each in found]


def _can_be_traced(draft):
    own_times = draft.has("times by formula") and draft.has("sweep")
    return not (own_times or "section" in draft.run or draft.has("samples", "period", "attractor"))


@way("trace", _can_be_traced)
def trace(case, orbits):
    """Its values at the last time. An orbit that has escaped has none."""
    found = gpu_sali.trace(case.scan, _named_starts(orbits), samples=20, backend="native")
    return _in_turn(found.isel(time=-1), orbits)


def trace_clocks(orbit):
    """The times, since the orbit's start, at which "trace at times" gives the state."""
    clocks = np.linspace(0, abs(orbit.time), TRACE_TIMES + 1)[1:]
    return orbit.transient + (np.ceil(clocks) if orbit.time % 1 == 0 else clocks)


@way("trace at times", _can_be_traced)
def trace_at_times(case, orbits):
    """The same, and the state at each of the times as `traced_x` and so on."""
    times = orbits[0].t(trace_clocks(orbits[0]))
    found = gpu_sali.trace(case.scan, _named_starts(orbits), times=times, backend="native")
    ends = _in_turn(found.isel(time=-1), orbits)
    for end, history in zip(ends, _in_turn(found, orbits), strict=True):
        end |= {f"traced_{name}": history[f"final_{name}"] for name in case.variables}
    return ends


@way("section", lambda draft: "section" in draft.run and not draft.has("samples", "attractor"))
def section(case, orbits):
    """All the points, as `section_x` and so on. Its rule for a point at the very start is not judged."""
    found = gpu_sali.section(case.scan, _named_starts(orbits), case.scan["run"]["time"], backend="native")
    results = []
    for orbit, own in zip(orbits, _in_turn(found, orbits), strict=True):
        elapsed = np.abs(own["time"] - orbit.t(orbit.transient))
        later = elapsed > 1e-6 * abs(orbit.time)
        points = {f"section_{name}": own[name][later] for name in [*case.variables, "time"]}
        kept = own.keys() & {"status", "failure", "stop_time", "regime", "vectors"}
        results.append(points | {name: own[name] for name in kept})
    return results
