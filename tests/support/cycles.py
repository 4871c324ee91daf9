"""Scans whose periodic orbits are known, and searches that several tests share."""

import json
from functools import cache

import numpy as np

import gpu_sali
from tests.support.cases import chart


def span(low, high, points):
    return {"from": low, "to": high, "points": points}


def scan(system, start, parameters=None, **run):
    return {"system": system, "parameters": parameters or {}, "start": start, "run": {"time": 20} | run}


def henon(points=16, **parameters):
    start = {"x": span(-1.5, 1.5, points), "y": span(-0.5, 0.5, points)}
    return scan({"name": "henon-map"}, start, parameters)


def logistic(r):
    return scan({"name": "logistic"}, {"x": [0.3, 0.8]}, {"r": r})


def bifurcations(orbits, period=None):
    """The kind and the place of each; perhaps only in the families of one period."""
    families = orbits.family.values if period is None else orbits.family.values[orbits.period == period]
    found = json.loads(orbits.attrs["bifurcations"])
    return [(each["kind"], each["at"]) for each in found if each["family"] in families]


def points_of(orbit):
    """Those of one orbit, as (variable, point)."""
    return np.array([orbit[name].values[: int(orbit.period)] for name in orbit.attrs["variables"].split()])


@cache
def henon_heiles_loops():
    """The orbits of period 1 on the paper's section."""
    return gpu_sali.periodic_orbits(chart(12), [1], backend="native")


@cache
def logistic_families():
    return gpu_sali.periodic_orbits(logistic(span(2.8, 3.9, 23)), [1, 2, 3], backend="native")
