"""Manifolds, against systems in which they are known curves."""

import numpy as np
import pytest

from gpu_sali import SaliError, SaliWarning, periodic_orbits
from gpu_sali.backends.hardware import Hardware
from gpu_sali.periodic.inverse import Inverse
from gpu_sali.periodic.polylines import Frame
from gpu_sali.periodic.preparing import shooting_of
from gpu_sali.periodic.saddles import saddle_manifolds
from gpu_sali.plans.scan import read_scan
from gpu_sali.plans.source import find_scan
from gpu_sali.store.periodic import Orbits
from tests.support.cycles import henon, henon_heiles_loops, logistic_families, scan, span

SQUARE = Frame([0, 1], np.array([-1.5, -1.5]), np.array([1.5, 1.5]))


def drawn(curve):
    return curve[:, np.isfinite(curve[0])]


@pytest.mark.parametrize("stretch", [2, -2])
def test_a_map_whose_manifolds_are_a_parabola_and_a_line(stretch):
    """In x and u = y - x², it is linear."""
    system = {"map": {"x": "k*x", "y": "0.4*(y - x^2) + (k*x)^2"}}
    orbits = periodic_orbits(scan(system, {"x": [0.1], "y": 0.2}, {"k": stretch}), [1], backend="native")
    found = saddle_manifolds(Orbits(orbits), SQUARE)
    x, y = drawn(found.unstable)
    np.testing.assert_allclose(y, x**2, atol=1e-7)
    np.testing.assert_allclose([x.min(), x.max()], [-(1.5**0.5), 1.5**0.5], atol=0.02)
    assert np.nanmax(np.hypot(*np.diff(found.unstable))) < 0.005 * 3

    x, y = drawn(found.stable)
    np.testing.assert_allclose(x, 0, atol=1e-7)
    np.testing.assert_allclose([y.min(), y.max()], [-1.5, 1.5], atol=0.02)


def test_the_manifolds_of_a_cycle_close_in_on_it():
    orbits = periodic_orbits(henon(), [2], backend="native")
    found = saddle_manifolds(Orbits(orbits), SQUARE, 0.3)

    def forward(x, y):
        return 1 - 1.4 * x**2 + y, 0.3 * x

    def backward(x, y):
        return y / 0.3, x - 1 + 1.4 * (y / 0.3) ** 2

    for curve, step in ((found.stable, forward), (found.unstable, backward)):
        point = drawn(curve)
        assert np.nansum(np.hypot(*np.diff(curve))) == pytest.approx(4 * 0.3 * 3, rel=0.1)
        nearest = np.inf
        for _ in range(12):
            point = np.clip(step(*point), -1e3, 1e3)
            apart = np.hypot(point[0, :, None] - orbits.x.values, point[1, :, None] - orbits.y.values)
            nearest = np.minimum(nearest, apart.min(axis=1))
        assert nearest.max() < 0.02


def test_the_separatrix_of_a_pendulum_that_is_not_really_driven():
    system = {"flow": {"x": "v", "v": "-sin(x) + F*cos(3*t)"}, "periodic": {"x": [0, "2*pi"]}}
    with pytest.warns(SaliWarning, match="continuum"):  # of the rotations that last one period
        orbits = periodic_orbits(scan(system, {"x": span(3, 3.3, 3), "v": 0.1}, {"F": 0}), [1])
    found = saddle_manifolds(Orbits(orbits), Frame([0, 1], np.array([0, -3]), np.array([2 * np.pi, 3])))
    for curve, way in ((found.unstable, 1), (found.stable, -1)):
        x, v = drawn(curve)
        np.testing.assert_allclose(v**2 / 2 - np.cos(x), 1, atol=1e-6)
        assert abs(v).max() == pytest.approx(2, abs=1e-3)
        assert np.sign(v[0]) == way * np.sign(x[0] - np.pi)
        assert np.nanmax(abs(np.diff(curve[0]))) < 0.05  # no line is drawn across the wrap


def test_time_reversal_swaps_the_manifolds_of_henon_heiles():
    loops = henon_heiles_loops()
    on_axis = loops.isel(orbit=(loops.unstable == 1) & (abs(loops.py[:, 0]) < 1e-9))
    found = saddle_manifolds(
        Orbits(on_axis), Frame([1, 3], np.array([-0.5, -0.5]), np.array([0.7, 0.5])), 0.5
    )
    stable, unstable = (drawn(each)[[1, 3]] for each in found)
    mirrored = unstable * [[1], [-1]]
    assert np.ptp(stable[1]) > 0.5
    assert np.linalg.norm(stable[:, :, None] - mirrored[:, None], axis=0).min(axis=1).max() < 0.01


def test_refusals():
    with pytest.raises(SaliError, match="two dimensions, and this one has 1"):
        saddle_manifolds(Orbits(logistic_families()).select({"r": 3.5}), SQUARE)
    loops = henon_heiles_loops()
    with pytest.raises(SaliError, match="None of these orbits is a saddle"):
        saddle_manifolds(Orbits(loops.isel(orbit=loops.unstable == 0)), SQUARE)


def test_ikedas_map_is_inverted_from_far_away():
    """Its twist leads plain Newton's method astray."""
    formulas = {"x": "1 + 0.9*(x*cos(s) - y*sin(s))", "y": "0.9*(x*sin(s) + y*cos(s))"}
    system = {"map": formulas, "where": {"s": "0.4 - 6/(1 + x^2 + y^2)"}}
    resolved = read_scan(find_scan(scan(system, {"x": span(0, 1, 4), "y": 0.3})))
    targets = np.random.default_rng(3).uniform(-5, 5, (2, 500))
    found = Inverse(shooting_of(resolved, Hardware("native")))(targets, np.full((2, 500), [[0.53], [0.25]]))
    turned = (targets[0] - 1 + 1j * targets[1]) / 0.9
    right = turned * np.exp(-1j * (0.4 - 6 / (1 + abs(turned) ** 2)))
    np.testing.assert_allclose(found, [right.real, right.imag], atol=1e-10)


def test_a_map_that_squashes_the_plane_has_only_unstable_manifolds():
    found = saddle_manifolds(Orbits(periodic_orbits(henon(a=1.4, b=0), [1], backend="native")), SQUARE)
    assert found.stable.size == 0
    np.testing.assert_allclose(drawn(found.unstable)[1], 0, atol=1e-12)
