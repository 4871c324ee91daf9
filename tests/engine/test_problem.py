"""Outcomes and shares of whole scans."""

import numpy as np
import pytest

import gpu_sali
from gpu_sali.formulas.graph import NEVER, number
from gpu_sali.observers.band import band_of
from tests.support.cases import CHART_SHARES, chart, map_chart, shares

AS_FLOW = {"flow": {"x": "px", "y": "py", "px": "-x - 2*x*y", "py": "-y - x^2 + y^2"}}


def test_the_default_chart():
    result = gpu_sali.scan("henon-heiles", backend="native")
    assert dict(result.sizes) == {"y": 512, "py": 512}
    np.testing.assert_allclose(shares(result), CHART_SHARES, atol=0.006)
    assert result["energy_error"].max() <= 1e-8
    assert result["energy_error"].median() <= 1e-9
    aligned = result["status"] == 2
    assert (result["sali"].where(aligned) < 1e-16).sum() == aligned.sum() > 0
    assert (result["stop_time"].where(result["status"] == 1, 1000) == 1000).all()


def test_the_chart_in_float32():
    result = gpu_sali.scan(chart(384, 1000, {"precision": "float32"}), backend="native")
    np.testing.assert_allclose(shares(result), CHART_SHARES, atol=0.006)


def test_the_chart_typed_as_a_flow():
    y, py = (
        grid.ravel() for grid in np.meshgrid(np.linspace(-0.44, 0.674, 110), np.linspace(-0.5, 0.5, 110))
    )
    square = 1 / 4 - py**2 - y**2 + 2 * y**3 / 3
    starts = np.column_stack([0 * y, y, np.sqrt(np.abs(square)), py])[square > 0]
    flow = gpu_sali.evolve(AS_FLOW, starts, 1000, vectors=[[1, 0, 0, 0], [0, 0, 1, 0]], backend="native")
    assert (flow.attrs["method"], flow.attrs["dissipative"]) == ("taylor", 0)
    np.testing.assert_allclose(
        shares(flow), shares(gpu_sali.evolve("henon-heiles", starts, 1000, backend="native")), atol=0.01
    )
    np.testing.assert_allclose(shares(flow), CHART_SHARES, atol=0.015)


def test_the_chaotic_share_against_energy():
    result = gpu_sali.scan(
        chart(140, 2000, energy=["1/12", 0.1, 0.11, 0.118, "1/8", 0.14, 0.15, 0.16, "1/6"]), backend="native"
    )
    found = [shares(result.isel(energy=index))[:2].sum() for index in range(9)]
    np.testing.assert_allclose(
        found, [0.005, 0.086, 0.241, 0.359, 0.555, 0.714, 0.813, 0.892, 0.966], atol=0.012
    )
    assert result["energy_error"].max() <= 1e-8
    assert not result["status"].isin([3, 5]).any()


def test_the_line_of_figure_5a():
    result = gpu_sali.scan("henon-heiles-line", backend="native")
    assert shares(result)[3] == pytest.approx(0.70, abs=0.01)
    assert shares(result)[1:3].sum() < 0.01
    for low, high in ((-0.41, -0.32), (-0.305, -0.28), (-0.005, 0.5), (0.552, 0.587)):
        assert shares(result.sel(y=slice(low, high)))[3] > 0.98


@pytest.mark.parametrize(("iterations", "points"), [(300, 200), (100_000, 70)])
def test_the_standard_map_is_ordered_at_any_length(iterations, points):
    starts = np.random.default_rng(0).uniform(-np.pi, np.pi, (points**2, 2))
    assert 0.98 <= shares(gpu_sali.evolve("standard-map", starts, iterations, backend="native"))[3] <= 0.99


def test_a_floor_too_high_for_two_dimensions_is_warned_of():
    with pytest.warns(gpu_sali.SaliWarning, match="may stop ordered orbits"):
        gpu_sali.scan(map_chart(4, 1000, stop_below=1e-6), backend="numpy")


def test_above_the_escape_energy_orbits_escape_and_none_fails(backend):
    ranges = {"y": {"from": -0.7, "to": 1.2, "points": 24}, "py": {"from": -0.8, "to": 0.8, "points": 24}}
    result = gpu_sali.scan(chart(time=100, energy=0.31, **ranges), backend=backend)
    escaped = (result["status"] == 3).values
    assert escaped.sum() > 300
    assert not (result["status"] == 5).any()
    assert np.isnan(result["sali"].values[escaped]).all()
    assert (result["band"].values[escaped] == -1).all()


@pytest.mark.parametrize("turning_point", [1, 1 + 1e-9, 1.001])
def test_the_energy_error_is_defined_at_zero_energy(turning_point):
    well = {"hamiltonian": "p^2/2 + q^4 - 1", "coordinates": ["q"], "momenta": ["p"]}
    assert 0 < gpu_sali.evolve(well, [turning_point, 0], 10, backend="numpy")["energy_error"] <= 1e-8


def test_an_orbit_all_but_at_rest_is_not_failed_by_rounding():
    found = gpu_sali.evolve("double-pendulum", [1e-9, 0, 0, 0], 2, backend="numpy")
    assert (found["status"].item(), found["energy_error"].item() < 1e-8) == (1, True)


def test_a_step_too_long_is_warned_of_with_a_cure():
    with pytest.warns(gpu_sali.SaliWarning, match="past the tolerance 1e-08.*'step' below"):
        gpu_sali.scan(chart(run={"step": 1}), backend="numpy")


def test_the_bands_have_the_papers_edges():
    sali = np.array([0, 0.99e-12, 1e-12, 0.99e-8, 1e-8, 0.99e-4, 1e-4, 1.4])
    assert [band_of(number(each), NEVER, number(10), 4).value for each in sali] == [0, 0, 1, 1, 2, 2, 3, 3]
