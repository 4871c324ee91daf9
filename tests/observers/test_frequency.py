"""Frequencies and the FTLE, against exact values and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import ellipk

import gpu_sali
from tests.support.cases import OSCILLATOR, hamiltonian, variant


def test_the_quartic_oscillator_after_500_periods(backend):
    amplitude, record = np.array([1, 1.1, 1.37]), {"w": {"frequency": "q"}, "moved": {"drift": "q"}}
    exact, starts = np.pi * amplitude / (2 * ellipk(0.5)), np.outer(amplitude, [1, 0])
    periods = 500 if backend == "native" else 60
    found = gpu_sali.evolve(
        hamiltonian("p^2/2 + q^4/4", "q", "p"), starts, periods * 7.5, record=record, backend=backend
    )
    np.testing.assert_allclose(found["w"], exact, rtol=1e-8 * (500 / periods) ** 2)
    assert found["moved"].max() < 1e-9 * (500 / periods) ** 4


def test_the_isochrone_has_its_radial_and_azimuthal_frequencies():
    isochrone = hamiltonian("(px^2 + py^2)/2 - 1/(1 + sqrt(1 + x^2 + y^2))")
    starts = np.array([[1, 0, 0.1, 0.3], [2, 0, 0, -0.35], [0.5, 0, 0.2, 0.2]])
    record = {"radial": {"frequency": "hypot(x, y)"}, "round": {"frequency": ["x", "y"]}}
    x, _, px, py = starts.T
    radial, spin = (2 / (1 + np.hypot(1, x)) - px**2 - py**2) ** 1.5, x * py
    for method in ("auto", "dop853"):
        found = gpu_sali.evolve(
            isochrone, starts, 500 * 2 * np.pi / radial.min(), record=record, method=method
        )
        np.testing.assert_allclose(found["radial"], radial, rtol=1e-8)
        np.testing.assert_allclose(
            found["round"], radial / 2 * (np.sign(spin) + spin / np.hypot(spin, 2)), rtol=1e-8
        )


def test_the_footprint_has_the_linear_tunes_at_small_amplitude(backend):
    found = variant("tune-footprint", {"amplitude": [1e-6, 2], "theta": 0.7}, backend=backend, time=1000)
    np.testing.assert_allclose(
        [found["omega_x"][0], found["omega_y"][0]], 2 * np.pi * np.array([0.168, 0.201]), rtol=1e-9
    )
    assert found["omega_x"][1].isnull()


def test_an_orbit_that_outruns_the_samples_gets_no_alias_and_one_at_rest_no_line():
    rate, record = (
        np.append(np.ones(30), [37.3, 113.9, 1]),
        {"w": {"frequency": ["q", "-p"]}, "real": {"frequency": "q + 5"}},
    )
    starts = np.outer(np.append(np.linspace(1, 2, 32), 0), [1, 0])
    for time in (200, -200):
        found = gpu_sali.evolve(
            hamiltonian("k*(p^2 + q^2)/2", "q", "p"),
            starts,
            time,
            parameters={"k": rate},
            record=record,
            method="dop853",
        )
        np.testing.assert_allclose([found["w"], found["real"]], [np.append(rate[:-1], np.nan)] * 2, rtol=1e-5)


def test_the_stronger_of_two_lines_wins_wherever_it_falls_between_bins():
    run = {
        "parameters": {"w": np.linspace(2, 2.07, 24)},
        "record": {"line": {"frequency": "q + 1.05*cos(w*t)"}},
    }
    found = gpu_sali.evolve(OSCILLATOR, [[1, 0]] * 24, 100, **run)
    np.testing.assert_allclose(found["line"], found["w"], rtol=1e-4)


def test_drift_is_the_change_between_the_halves():
    # The phase is t + c t^2 / 2, so the halves' mean frequencies differ by c T / 2.
    chirp = {"flow": {"x": "-(1 + t/1e6)*y", "y": "(1 + t/1e6)*x"}}
    found = gpu_sali.evolve(chirp, [1, 0], 1000, record={"moved": {"drift": ["x", "y"]}})
    assert found["moved"].item() == pytest.approx(5e-4, rel=1e-4)


def gyre(t, z):
    a = 0.25 * np.sin(np.pi * t / 5)
    f, slope = a * z[0] ** 2 + (1 - 2 * a) * z[0], 2 * a * z[0] + 1 - 2 * a
    s, c, sy, cy = np.sin(np.pi * f), np.cos(np.pi * f), np.sin(np.pi * z[1]), np.cos(np.pi * z[1])
    matrix = np.pi * np.array(
        [[-c * slope * cy, s * sy], [(2 * a * c / np.pi - s * slope**2) * sy, c * cy * slope]]
    )
    return 0.1 * np.pi * np.array([-s * cy, c * sy * slope, *(matrix @ z[2:].reshape(2, 2)).ravel()])


@pytest.mark.parametrize("time", [15, -15])
def test_the_double_gyre_has_scipys_singular_values(backend, time):
    x = [0.3, 0.95, 1.6]
    found = variant("double-gyre", start={"x": x, "y": 0.4}, backend=backend, time=time, tolerance=1e-10)
    ends = [
        solve_ivp(gyre, (0, time), [each, 0.4, 1, 0, 0, 1], "DOP853", rtol=1e-12, atol=1e-12).y[2:, -1]
        for each in x
    ]
    np.testing.assert_allclose(
        found["ftle"], np.log(np.linalg.norm(np.reshape(ends, (3, 2, 2)), 2, (1, 2))) / 15, atol=1e-7
    )


@pytest.mark.parametrize(
    "matrix", [np.eye(3), np.random.default_rng(0).normal(size=(4, 4)), np.array([[0.5]])]
)
@pytest.mark.parametrize("time", [3, 100])
def test_a_linear_maps_ftle_is_its_norm(matrix, time):
    rows = {f"x{i}": " + ".join(f"{each}*x{j}" for j, each in enumerate(row)) for i, row in enumerate(matrix)}
    found = gpu_sali.evolve({"map": rows}, [0.0] * len(matrix), time, indicators=["ftle"], backend="numpy")
    assert found["ftle"].item() == pytest.approx(
        np.log(np.linalg.norm(np.linalg.matrix_power(matrix, time), 2)) / time, abs=1e-9
    )


def test_the_top_of_two_lines_that_blend_is_found(backend):
    """The second line is 1 to 2.5 bins from the first, so that their lobes merge in every way."""
    samples, first = 256, 1.0
    seconds = first + 2 * np.pi / samples * np.linspace(1, 2.5, 60)
    signal = ["cos(n) + 0.9*cos(b*n + 2)", "sin(n) + 0.9*sin(b*n + 2)"]
    run = {"record": {"w": {"frequency": signal}}, "backend": backend}
    found = gpu_sali.evolve(
        {"map": {"n": "n + 1"}}, np.zeros((60, 1)), samples, parameters={"b": seconds}, **run
    )

    numbers = np.arange(samples)
    window = np.sin(np.pi * numbers / samples) ** 2
    for second, angle in zip(seconds, found["w"].values, strict=True):
        values = np.exp(1j * first * numbers) + 0.9 * np.exp(1j * (second * numbers + 2))
        windowed = window * (values - np.average(values, weights=window))
        beside = angle + 2 * np.pi / samples * np.array([-1e-3, 0, 1e-3])
        assert np.abs(np.exp(-1j * np.outer(beside, numbers)) @ windowed).argmax() == 1


def test_the_harmonics_of_a_jump_are_not_aliased_onto_the_line():
    """A wall at 0 halves the period of an oscillator, so its velocity has the frequency 2 w."""
    wall = {"flow": {"x": "v", "v": "-w^2*x"}, "events": {"wall": {"when": "x < 0", "set": {"v": "-v"}}}}
    rates = np.linspace(0.9, 1.3, 200)
    found = gpu_sali.evolve(
        wall, [[1, 0]] * 200, 130, parameters={"w": rates}, record={"f": {"frequency": "v"}}, vectors=0
    )
    one_bin = 2 * np.pi / 130
    np.testing.assert_allclose(found["f"], 2 * rates, atol=0.01 * one_bin, rtol=0)
