"""Families in a sweep, and their bifurcations, against closed forms."""

import numpy as np
import pytest

from gpu_sali import SaliWarning, periodic_orbits
from tests.support.cases import chart
from tests.support.cycles import bifurcations, henon, logistic, logistic_families, scan, span


def near(value):
    return pytest.approx(value, abs=1e-6)


def test_the_henon_map_folds_and_doubles():
    found = periodic_orbits(henon(8, a=span(-0.2, 1, 7), b=0.3), [1, 2], backend="native")
    assert bifurcations(found, 1) == [("tangent", near(-(0.7**2) / 4)), ("doubling", near(3 * 0.7**2 / 4))]
    assert bifurcations(found, 2) == [("doubling", near(0.7**2 + 1.3**2 / 4))]


def test_the_logistic_map_with_a_doubling_at_one_of_the_sweeps_values():
    found = logistic_families()
    assert bifurcations(found, 1) == [("doubling", near(3))]
    assert bifurcations(found, 2) == [("doubling", near(1 + 6**0.5))]
    assert bifurcations(found, 3)[0] == ("tangent", near(1 + 8**0.5))
    assert (np.diff(found.r) >= 0).all()

    # Both arms of the fold are one family, and no family has a gap.
    sizes = {
        period: np.unique(found.family[found.period == period], return_counts=True)[1] for period in (1, 2, 3)
    }
    assert {period: each.tolist() for period, each in sizes.items()} == {1: [23, 23], 2: [18], 3: [4]}


def test_a_family_is_followed_to_where_no_seed_reaches_it():
    """Past r = 4 the seed escapes at once."""
    system = {"map": {"x": "r*x*(1 - x)"}, "escape": "x > 1"}
    found = periodic_orbits(scan(system, {"x": 0.5}, {"r": span(3.2, 6, 15)}), [2], backend="native")
    assert (len(set(found.family.values)), found.seeds[-1]) == (1, 0)
    np.testing.assert_allclose(found.multipliers[:, 0], 4 + 2 * found.r - found.r**2, atol=1e-9)
    np.testing.assert_allclose(found.r, np.linspace(3.2, 6, 15))


def test_the_delayed_logistic_map_gives_birth_to_a_torus():
    system = {"map": {"x": "r*x*(1 - y)", "y": "x"}}
    found = periodic_orbits(
        scan(system, {"x": [0.4], "y": 0.5}, {"r": span(1.5, 2.2, 4)}), [1], backend="native"
    )
    assert bifurcations(found) == [("torus", near(2))]


def test_the_straight_orbit_of_henon_heiles_against_the_energy():
    spec = chart(y=0, py={"solve": "+"}, px=0, energy=span(0.155, 0.163, 3))
    found = periodic_orbits(spec, [1], section={"plane": {"y": 0}}, backend="native")
    straight = found.isel(orbit=abs(found.x[:, 0]) + abs(found.px[:, 0]) < 1e-9)
    assert bifurcations(straight) == [("tangent", near(0.1615515))]
    assert straight.unstable.values.tolist() == [0, 0, 1]


def test_two_swept_parameters_are_searched_one_by_one():
    found = periodic_orbits(henon(6, a=[1, 1.3], b=[0.1, 0.3]), [1], backend="native")
    x = found.x[:, 0]
    np.testing.assert_allclose(found.a * x**2 + (1 - found.b) * x, 1)
    assert (found.sizes["orbit"], "family" in found) == (8, False)


def test_a_sweep_that_falls_gives_the_same_as_one_that_rises():
    rising, falling = (periodic_orbits(logistic(span(*ends, 4)), [1, 2]) for ends in ((2.7, 3.3), (3.3, 2.7)))
    np.testing.assert_allclose(rising.x, falling.x, atol=1e-12)
    assert bifurcations(falling) == [("doubling", near(3))]


@pytest.mark.parametrize("points", [5, 101])
def test_a_fold_that_is_just_at_one_of_the_sweeps_values(points):
    spec = scan({"map": {"x": "x + m - x^2"}}, {"x": span(-1, 1, 20)}, {"m": span(-0.5, 0.5, points)})
    found = periodic_orbits(spec, [1], backend="native")
    assert (bifurcations(found), set(found.family.values)) == ([("tangent", near(0))], {0})


def test_a_fold_of_limit_cycles_at_one_of_the_sweeps_values():
    """The radius obeys dr/dt = r (m + r² - r⁴)."""
    system = {"flow": {"x": "g*x - y", "y": "g*y + x"}, "where": {"g": "m + (x^2 + y^2) - (x^2 + y^2)^2"}}
    spec = scan(system, {"x": [0.5, 1], "y": 0}, {"m": span(-0.45, -0.05, 3)})
    found = periodic_orbits(spec, [1], backend="native")
    assert (bifurcations(found), set(found.family.values)) == ([("tangent", near(-0.25))], {0})


def test_a_family_that_outlasts_the_time_is_reported():
    system = {"flow": {"x": "x*(1 - x^2 - y^2) - w*y", "y": "y*(1 - x^2 - y^2) + w*x"}}
    spec = scan(system, {"x": [1.1], "y": 0}, {"w": [0.01, 0.9, 1, 1.1]})
    with pytest.warns(SaliWarning, match="Give a longer time"):
        assert periodic_orbits(spec, [1], backend="native").w.min() == 0.9
