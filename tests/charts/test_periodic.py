"""The pictures of periodic orbits."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import gpu_sali
from gpu_sali import SaliError
from tests.support.cases import chart
from tests.support.cycles import henon_heiles_loops, logistic, logistic_families, span


def vertices(ax, is_wanted):
    points = np.vstack([line.get_xydata() for line in ax.lines if is_wanted(line)])
    return points[np.isfinite(points).all(axis=1)].T


def keys(ax):
    return [each.get_text() for each in ax.get_legend().get_texts()]


def test_orbits_go_over_a_chart_in_its_own_variables():
    ax = gpu_sali.plot(gpu_sali.scan(chart(), backend="native"), Figure().subplots())
    before = (ax.get_xlim(), ax.get_ylim(), ax.get_title())
    old_keys = keys(ax)
    loops = henon_heiles_loops()
    gpu_sali.plot(loops, ax)
    assert (ax.get_xlim(), ax.get_ylim(), ax.get_title()) == before
    assert keys(ax) == [*old_keys, "stable", "unstable", "period 1"]
    for marker, unstable in (("o", 0), ("X", 1)):
        own = loops.isel(orbit=loops.unstable == unstable, point=0)
        marked = vertices(ax, lambda line, marker=marker: line.get_marker() == marker)
        np.testing.assert_array_equal(marked, [own.y, own.py])


def test_a_family_is_solid_just_where_it_is_stable():
    ax = gpu_sali.plot(logistic_families(), Figure().subplots(), at={"period": 2})
    solid, _ = vertices(ax, lambda line: line.get_linestyle() == "-")
    r, x = vertices(ax, lambda line: line.get_linestyle() == "--")
    np.testing.assert_allclose([solid.max(), r.min(), r.max()], [1 + 6**0.5, 1 + 6**0.5, 3.9], atol=1e-6)
    np.testing.assert_allclose(abs(2 * r * x - r - 1), np.sqrt((r - 3) * (r + 1)), atol=1e-3)
    # Each line keeps to one of the cycle's two points.
    assert max(np.nanmax(abs(np.diff(line.get_ydata())), initial=0) for line in ax.lines[:-1]) < 0.1


def test_a_fold_reaches_its_bifurcation():
    ax = gpu_sali.plot(logistic_families(), Figure().subplots(), at={"period": 3})
    for is_wanted in (lambda line: line.get_marker() == "s", lambda line: line.get_linestyle() == "--"):
        assert vertices(ax, is_wanted)[0].min() == pytest.approx(1 + 8**0.5, abs=1e-6)


def test_families_go_over_a_bifurcation_diagram():
    spec = logistic(span(2.8, 3.9, 40)) | {"run": {"time": 100, "section": {"keep": 20}}}
    ax = gpu_sali.plot(gpu_sali.scan(spec, backend="native"), Figure().subplots())
    limits = ax.get_ylim()
    gpu_sali.plot(logistic_families(), ax)
    assert ax.get_ylim() == limits
    np.testing.assert_allclose(
        vertices(ax, lambda line: line.get_marker() == "D")[:, 0], [3, 2 / 3], atol=1e-3
    )


def test_one_orbit_that_was_picked_out_is_drawn():
    orbit = henon_heiles_loops().isel(orbit=2)
    ax = gpu_sali.plot(orbit, Figure().subplots())
    np.testing.assert_array_equal(vertices(ax, lambda _: True), [orbit.y, orbit.py])
    assert "0.125" in ax.get_title()


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"manifolds": True}, "Fix 'r' with 'at'"),
        ({"y": "z"}, "Unknown variable 'z'"),
        ({"at": {"period": 7}}, "no period 7"),
        ({"variable": "sali"}, "coloured by their period"),
    ],
)
def test_refusals(asked, message):
    with pytest.raises(SaliError, match=message):
        gpu_sali.plot(logistic_families(), Figure().subplots(), **asked)


def test_a_stable_window_between_two_values_of_the_sweep_is_drawn():
    """That of period 3 is from 3.8284 to 3.8415, and the sweep has 3.8 and 3.85."""
    ax = gpu_sali.plot(logistic_families(), Figure().subplots(), at={"period": 3})
    r, x = vertices(ax, lambda line: line.get_linestyle() == "-")
    np.testing.assert_allclose([r.min(), r.max()], [3.828427, 3.841499], atol=1e-6)
    image = x
    for _ in range(3):
        image = r * image * (1 - image)
    np.testing.assert_allclose(image, x, atol=1e-9)
