"""The cycles of maps, against published counts and closed forms."""

from collections import Counter

import numpy as np
import pytest

import gpu_sali
from gpu_sali import SaliError, SaliWarning, periodic_orbits
from tests.support.cycles import henon, logistic, points_of, scan, span

#: Cycles of each least period at a = 1.4, b = 0.3, with the fixed point that is off the attractor. See Biham
#: and Wenzel (1989), Phys. Rev. Lett. 63, 819.
HENON_COUNTS = {
    1: 2,
    2: 1,
    4: 1,
    6: 2,
    7: 4,
    8: 7,
    9: 6,
    10: 10,
    11: 14,
    12: 19,
    13: 32,
    14: 44,
    15: 72,
    16: 102,
}
STANDARD = {
    "map": {"x": "x + p + K*sin(x)", "p": "p + K*sin(x)"},
    "periodic": {"x": [0, "2*pi"], "p": [0, "2*pi"]},
}


def test_the_henon_map_has_its_published_cycles():
    found = periodic_orbits(henon(64), range(1, 17), backend="native")
    assert Counter(found.period.values.tolist()) == HENON_COUNTS
    assert found.residual.max() < 1e-13
    np.testing.assert_array_equal(found.duration, found.period)
    # The map's determinant is -b, so this holds the smaller multiplier too, down to 1e-13.
    np.testing.assert_allclose(found.multipliers.prod("multiplier"), (-0.3) ** found.period, rtol=1e-9)
    for index in range(found.sizes["orbit"]):
        x, y = points_of(found.isel(orbit=index))
        np.testing.assert_allclose(np.roll([x, y], -1, axis=1), [1 - 1.4 * x**2 + y, 0.3 * x], atol=1e-12)


def test_the_fixed_points_on_every_back_end(backend):
    found = periodic_orbits(henon(6), [1], backend=backend)
    x = np.sort(np.roots([1.4, 0.7, -1]))
    np.testing.assert_allclose(found.x[:, 0], x, atol=1e-13)
    right = [sorted(np.roots([1, 2.8 * each, -0.3]), key=abs, reverse=True) for each in x]
    np.testing.assert_allclose(found.multipliers, right, atol=1e-12)
    assert found.unstable.values.tolist() == [1, 1]
    assert 0 < found.seeds.min() <= found.seeds.max() <= found.attrs["seeds"] == 36


def test_the_full_logistic_map_has_a_cycle_for_each_binary_necklace():
    found = periodic_orbits(logistic(4), range(1, 9), backend="native")
    assert np.bincount(found.period).tolist() == [0, 2, 1, 2, 3, 6, 9, 18, 30]
    # It is conjugate to the tent map, except at 0.
    np.testing.assert_allclose(abs(found.multipliers[1:, 0]), 2.0 ** found.period[1:], rtol=1e-8)


def test_an_orbit_on_the_edge_of_an_angle_is_listed_once():
    seeds = {"x": {"points": 12}, "p": {"points": 12}}
    found = periodic_orbits(scan(STANDARD, seeds, {"K": 0.9}), [1], backend="native")
    np.testing.assert_allclose([found.x[:, 0], found.p[:, 0]], [[0, np.pi], [0, 0]], atol=1e-12)
    np.testing.assert_allclose(found.multipliers.sum("multiplier"), [2.9, 1.1], atol=1e-12)
    assert found.unstable.values.tolist() == [1, 0]


def test_other_units_give_the_same_cycles():
    system = {"map": {"x": "1e9 - 1.4e-9*x^2 + 1e21*y", "y": "0.3e-21*x"}}
    seeds = {"x": span(-1.5e9, 1.5e9, 16), "y": span(-5e-13, 5e-13, 16)}
    found = periodic_orbits(scan(system, seeds), range(1, 9), backend="native")
    assert Counter(found.period.values.tolist()) == {
        key: each for key, each in HENON_COUNTS.items() if key < 9
    }


def test_a_result_or_a_slice_of_it_gives_the_seeds():
    result = gpu_sali.scan(logistic([3.2, 3.3]) | {"run": {"time": 200}}, "both.zarr", backend="native")
    assert periodic_orbits("both.zarr", 2).r.values.tolist() == [3.2, 3.3]
    (multiplier,) = periodic_orbits(result.sel(r=3.3), 2).multipliers.values.ravel()
    assert multiplier == pytest.approx(4 + 2 * 3.3 - 3.3**2)


def test_the_users_names_stay_and_ours_give_way():
    system = {"map": {"period": "family*period*(1 - period)"}}
    found = periodic_orbits(scan(system, {"period": [0.3]}, {"family": [2.5, 2.8]}), [1], backend="native")
    found = found.isel(orbit=found.period[:, 0] > 0.1)
    np.testing.assert_allclose(found.period[:, 0], 1 - 1 / found.family)
    assert (found.period_.values.tolist(), len(set(found.family_.values))) == ([1, 1], 1)


def test_a_continuum_is_named_and_not_listed():
    seeds = {"x": {"points": 12}, "p": {"points": 12}}
    with pytest.warns(SaliWarning, match="period 1, 2 form a continuum"):
        found = periodic_orbits(scan(STANDARD, seeds, {"K": 0}), [1, 2], backend="native")
    assert found.sizes["orbit"] == 0


def test_finding_nothing_is_said():
    with pytest.warns(SaliWarning, match="None of the 256 seeds led to a periodic orbit of period 3, 5"):
        found = periodic_orbits(henon(), [3, 5], backend="native")
    assert found.sizes["orbit"] == 0


@pytest.mark.parametrize(
    ("spec", "periods", "message"),
    [
        (henon(), [65], "past the limit of 64"),
        (henon(), [0], "positive whole number"),
        (henon(), [], "There are no periods"),
        (henon(), "1:8", "Give whole numbers"),
        (scan({"map": {"x": "floor(3*x)/4"}}, {"x": [0.5]}, vectors=0), [1], "only by jumps"),
        (scan({"map": {"x": "x/2 + cos(t)"}}, {"x": [0.5]}), [1], "depends on t"),
    ],
)
def test_refusals(spec, periods, message):
    with pytest.raises(SaliError, match=message):
        periodic_orbits(spec, periods, backend="numpy")


@pytest.mark.parametrize("offset", [300, 1e5])
def test_an_offset_loses_no_cycle(offset):
    system = {"map": {"T": "c + 4*(T - c)*(1 - (T - c))"}}
    spec = scan(system, {"T": span(offset + 0.01, offset + 0.99, 100)}, {"c": offset})
    assert np.bincount(periodic_orbits(spec, range(1, 5), backend="native").period).tolist() == [
        0,
        2,
        1,
        2,
        3,
    ]


def test_a_population_that_falls_by_twenty_decades_within_a_cycle():
    """In Ricker's map ln N changes by r(1 - N), so the mean of N round any cycle is 1."""
    spec = scan({"map": {"N": "N*exp(r*(1 - N))"}}, {"N": span(0.01, 8, 200)}, {"r": 20})
    found = periodic_orbits(spec, [2, 3], backend="native")
    assert found.period.values.tolist() == [2, 3, 3]
    assert 0 < found.N.min() < 1e-16
    np.testing.assert_allclose(found.N.mean("point"), 1, atol=1e-9)


def test_a_map_with_mod_lists_only_orbits_that_close_and_asks_for_an_angle():
    cat = {"map": {"x": "mod(2*x + y, 1)", "y": "mod(x + y, 1)"}}
    seeds = {"x": span(0.013, 0.98, 24), "y": span(0.02, 0.97, 24)}
    with pytest.warns(SaliWarning, match="If it is an angle, declare it"):
        assert periodic_orbits(scan(cat, seeds), range(1, 5), backend="native").residual.max() < 1e-12
    on_a_torus = cat | {"periodic": {"x": [0, 1], "y": [0, 1]}}
    found = periodic_orbits(scan(on_a_torus, seeds), range(1, 5), backend="native")
    assert np.bincount(found.period).tolist() == [0, 1, 2, 5, 10]
