import numpy as np
import pytest

from gpu_sali import SaliError
from gpu_sali.plans.scan import read_scan
from gpu_sali.plans.source import find_scan
from tests.support.cases import chart


def ends(spec, name):
    return read_scan(find_scan(spec)).axes[name][[0, -1]]


def assert_covers(found, low, high):
    slack = 1e-3 * (high - low)
    assert low - slack <= found[0] <= low + slack / 100
    assert high - slack / 100 <= found[1] <= high + slack


def well(potential, energy, **parameters):
    system = {
        "hamiltonian": f"(px^2 + py^2)/2 + x^2 + {potential}",
        "coordinates": ["x", "y"],
        "momenta": ["px", "py"],
    }
    return chart(energy=energy) | {"system": system, "parameters": parameters}


@pytest.mark.parametrize("energy", [1e-9, 1 / 12, 1 / 8, 0.1666, 1 / 6])
def test_the_bounded_part_of_henon_heiles(energy):
    roots = np.sort(np.roots([-1 / 3, 1 / 2, 0, -energy]).real)
    assert_covers(ends(chart(energy=energy), "y"), *roots[:2])
    assert_covers(ends(chart(energy=energy), "py"), -np.sqrt(2 * energy), np.sqrt(2 * energy))


def test_just_above_the_escape_energy_nothing_is_bounded():
    with pytest.raises(SaliError, match="no bounded"):
        ends(chart(energy=0.16667), "y")


@pytest.mark.parametrize(("centre", "width"), [(37, 0.01), (0, 3e19), (-2e-7, 1e-8)])
def test_a_well_of_any_size_anywhere(centre, width):
    assert_covers(ends(well(f"((y - {centre})/{width})^2", 1), "y"), centre - width, centre + width)


def test_two_separate_wells():
    assert_covers(ends(well("(y^2 - 4)^2", 1), "y"), -(5**0.5), 5**0.5)


def test_wells_without_end_bound_nothing():
    with pytest.raises(SaliError, match="no bounded"):
        ends(well("1 - cos(y)", 1), "y")


def test_one_grid_covers_every_slice_even_where_the_widest_is_inside_the_sweep():
    spec = well("y^2*(1 + 50*(a - 0.37)^2)", [0, 0.5, 1], a={"from": 0, "to": 1, "points": 101})
    assert_covers(ends(spec, "y"), -1, 1)


def test_a_range_that_is_given_limits_the_fit():
    assert_covers(ends(chart(y={"from": 0.5, "to": 0.6, "points": 3}), "py"), -(12**-0.5), 12**-0.5)


def test_a_periodic_variable_gets_one_period():
    np.testing.assert_allclose(ends("standard-map", "x1"), [-np.pi, np.pi - 2 * np.pi / 512])
