"""`jacobian`, against closed forms and SciPy."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import gpu_sali
from tests.support.cases import KEPLER

SPIRAL = {"flow": {"x": "-0.1*x + 2e6*y", "y": "-3e-6*x - 0.3*y"}}
MATRIX = np.array([[-0.1, 2e6], [-3e-6, -0.3]])


def jacobian(system, start, time, **run):
    return gpu_sali.evolve(system, start, time, indicators=["jacobian"], **run).jacobian.values[0]


def test_a_linear_flow_in_odd_units(backend):
    found = jacobian(SPIRAL, [1e6, 1], 3, tolerance=1e-11, backend=backend)
    np.testing.assert_allclose(found, expm(3 * MATRIX), rtol=1e-8)


def test_a_map_after_a_transient():
    right = np.eye(2)
    x, y = 0.1, 0.2
    for iterate in range(13):
        if iterate >= 3:
            right = [[-2.8 * x, 1], [0.3, 0]] @ right
        x, y = 1 - 1.4 * x**2 + y, 0.3 * x
    np.testing.assert_allclose(jacobian("henon-map", [0.1, 0.2], 10, transient=3), right, rtol=1e-9)


def test_through_a_bounce():
    """A ball that starts at h and v lands at the speed u = √(v² + 2h), after the time v + u."""
    ball = {"flow": {"h": "v", "v": "-1"}, "events": {"floor": {"when": "h < 0", "set": {"v": "-0.8*v"}}}}

    def end(h, v):
        speed = np.sqrt(v**2 + 2 * h)
        flown = 3 - v - speed
        return np.array([0.8 * speed * flown - flown**2 / 2, 0.8 * speed - flown])

    right = np.transpose([end(1 + 1e-20j, 0.3).imag, end(1, 0.3 + 1e-20j).imag]) / 1e-20
    np.testing.assert_allclose(jacobian(ball, [1, 0.3], 3, backend="native"), right, atol=1e-7)


@pytest.mark.parametrize("revolutions", [0.5, 0.8])
def test_at_a_close_pericentre_and_after_it(revolutions):
    def rates(_, values):
        position = values[:2]
        r = np.hypot(*position)
        tide = 3 * np.outer(position, position) / r**5 - np.eye(2) / r**3
        matrix = values[4:].reshape(4, 4)
        return [*values[2:4], *(-position / r**3), *matrix[2:].ravel(), *(tide @ matrix[:2]).ravel()]

    start = [1, 0, 0, 0.1]
    time = revolutions * 2 * np.pi * (2 - 0.1**2) ** -1.5
    path = solve_ivp(rates, (0, time), [*start, *np.eye(4).ravel()], "DOP853", rtol=1e-13, atol=1e-15)
    right = path.y[4:, -1].reshape(4, 4)
    found = jacobian(KEPLER, start, time, tolerance=1e-11, backend="native")
    np.testing.assert_allclose(found, right, atol=1e-7 * abs(right).max())


def test_it_is_stored_exported_and_traced(command):
    spec = {
        "system": SPIRAL,
        "start": {"x": [1e6, 2e6], "y": 1},
        "run": {"time": 3, "indicators": ["jacobian"]},
    }
    gpu_sali.scan(spec, "out.zarr", backend="native")
    stored = gpu_sali.load("out.zarr").jacobian
    assert stored.dims == ("x", "row", "column")
    np.testing.assert_allclose(stored.sel(row="x", column="y"), expm(3 * MATRIX)[0, 1], rtol=1e-6)

    for name in ("out.nc", "out.csv"):
        assert command("export", "out.zarr", name).status == 0
    np.testing.assert_array_equal(gpu_sali.load("out.nc").jacobian, stored)
    row = next(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [float(each) for name, each in row.items() if "jacobian" in name] == list(stored.values[0].ravel())

    traced = gpu_sali.trace(spec, {"x": 1e6}, times=[1, 2], backend="native").jacobian
    np.testing.assert_allclose(traced.sel(time=1).squeeze(), expm(MATRIX), rtol=1e-6)
