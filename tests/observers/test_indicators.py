"""The laws that the indicators obey."""

import json

import numpy as np
import pytest

import gpu_sali
from tests.support.cases import evolve_case, on_line, shear_sali

ALL = ["lyapunov", "gali2", "gali3", "gali4", "spectrum", "fli", "megno"]
ORDERED, CHAOTIC = on_line(0.1), on_line(-0.25)


def slope(x, y):
    return np.polyfit(x, y, 1)[0]


@pytest.fixture(scope="module")
def traces():
    return gpu_sali.trace(
        "henon-heiles", [ORDERED, CHAOTIC], 1e5, indicators=ALL, vectors="generic", backend="native"
    )


def test_the_shear_has_its_exact_sali(backend):
    found = gpu_sali.trace("standard-map", [1, 1], 1000, parameters={"nu": 0}, backend=backend, samples=30)
    np.testing.assert_allclose(found["sali"], shear_sali(found["time"]), rtol=1e-9)
    np.testing.assert_allclose(
        found["lyapunov"], np.log(found["time"] ** 2 + 1) / (2 * found["time"]), rtol=1e-12
    )


def test_the_exponents_of_the_standard_maps_chaotic_sea(backend):
    nu, steps = np.repeat([np.pi / 2, 2 * np.pi, 10], 64), 5000 if backend == "numpy" else 40_000
    starts = np.column_stack([np.linspace(3, 3.001, len(nu)), np.full(len(nu), 0.01)])
    found = gpu_sali.evolve(
        "standard-map", starts, steps, parameters={"nu": nu}, indicators=["lyapunov"], backend=backend
    )
    np.testing.assert_allclose(
        found["lyapunov"].values.reshape(3, -1).mean(axis=1), [0.299, 1.172, 1.620], atol=0.012
    )


def test_the_exponents_of_the_henon_map(backend):
    starts = np.column_stack([np.linspace(0, 0.1, 32), np.zeros(32)])
    found = gpu_sali.evolve("henon-map", starts, 3000, indicators=["spectrum", "gali2"], backend=backend)
    np.testing.assert_allclose(found["spectrum"].mean("orbit"), [0.419, -1.623], atol=0.004)
    np.testing.assert_allclose(found["spectrum"].sum("exponent"), np.log(0.3), rtol=1e-10)


def test_the_exponents_of_the_lorenz_flow_add_up_to_its_divergence(backend):
    found = gpu_sali.evolve("lorenz", [1, 1, 20], 3, indicators=["spectrum"], backend=backend)
    assert found["spectrum"].sum() == pytest.approx(-41 / 3, rel=1e-6)


def test_gali_follows_its_power_laws_on_an_ordered_orbit(traces):
    late = traces.isel(orbit=0).sel(time=slice(1000, None))
    slopes = [slope(np.log(late["time"]), np.log(late[f"gali{k}"])) for k in (2, 3, 4)]
    np.testing.assert_allclose(slopes, [0, -2, -4], atol=0.1)


def test_sali_falls_at_the_difference_of_the_first_two_exponents(traces):
    chaotic = traces.isel(orbit=1).sel(time=3000, method="nearest")
    rate = chaotic["spectrum"][0] - chaotic["spectrum"][1]
    assert -np.log(chaotic["sali"]) / chaotic["time"] == pytest.approx(rate.item(), rel=0.05)
    assert rate > 0.01


def test_a_hamiltonians_exponents_pair_up(traces):
    spectrum = traces["spectrum"].values[1, -1]
    np.testing.assert_allclose(spectrum + spectrum[::-1], 0, atol=1e-4)
    assert spectrum[0] == pytest.approx(traces["lyapunov"][1, -1].item(), abs=1e-4)


def test_megno_and_fli(traces):
    end = traces.isel(time=-1)
    assert end["megno"][0] == pytest.approx(2, abs=0.03)
    assert end["megno"][1] == pytest.approx(end["lyapunov"][1].item() * 1e5 / 2, rel=0.25)
    late = traces.isel(orbit=0).sel(time=slice(1000, None))
    assert slope(np.log(late["time"]), late["fli"]) == pytest.approx(1, abs=0.03)
    assert (traces["fli"] >= traces["lyapunov"] * traces["time"] - 1e-9).all()


def test_all_indicators_of_a_hyperbolic_point_are_exact(backend):
    saddle = {"flow": {"x": "x/2", "y": "-y", "z": "-2*z"}}
    found = gpu_sali.evolve(
        saddle, [0, 0, 0], 20, vectors=np.eye(3), indicators=ALL[:3] + ALL[4:], backend=backend
    ).isel(orbit=0)
    exact = {"lyapunov": 0.5, "fli": 10, "gali3": 1, "sali": 2**0.5, "spectrum": [0.5, -1, -2]}
    for name, value in exact.items():
        np.testing.assert_allclose(found[name], value, rtol=1e-6, err_msg=name)
    assert found["megno"] == pytest.approx(0.5 * 20 / 2, rel=0.03)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_ten_million_chaotic_steps_overflow_nothing(precision):
    found = gpu_sali.evolve(
        "froeschle", [3, 0, 0.5, 0], 1e7, indicators=ALL, precision=precision, backend="native"
    )
    assert found["status"] == 1
    assert all(np.isfinite(found[name]).all() for name in ["sali", *ALL])
    assert 0.005 < found["lyapunov"] < 0.012


def test_asking_for_more_indicators_changes_no_sali():
    alone, together = (evolve_case("three-oscillators", "numpy", indicators=names) for names in ([], ALL))
    np.testing.assert_array_equal(alone["sali"], together["sali"])
    assert set(alone.data_vars) == {
        "sali",
        "band",
        "regime",
        "status",
        "failure",
        "stop_time",
        "energy_error",
        "redone",
    }


def test_a_singular_map_aligns_the_vectors_and_is_ordered(backend):
    found = gpu_sali.evolve({"map": {"x": "y", "y": "y"}}, [[1, 2]], 5, backend=backend)
    assert [found[name].item() for name in ("status", "band", "regime")] == [1, 0, 2]


def test_gali_gets_generic_vectors_by_default_and_plain_sali_the_papers():
    found = gpu_sali.trace("henon-heiles", [0, 0.1, 0.49, 0], 1e5, indicators=ALL, backend="native")
    late = found.sel(time=slice(1000, None))
    np.testing.assert_allclose(
        [slope(np.log(late["time"]), np.log(late[f"gali{k}"])) for k in (3, 4)], [-2, -4], atol=0.15
    )
    plain = gpu_sali.evolve("henon-heiles", ORDERED, 1, backend="numpy")
    assert json.loads(plain.attrs["scan"])["run"]["vectors"] == [[1, 0, 0, 0], [0, 0, 1, 0]]


def test_a_gali_that_underflows_is_remarked_on():
    saddle = {"map": {"x": "x", "y": "y", "z": "z/100"}}
    with pytest.warns(gpu_sali.SaliWarning, match="gali3 underflows for 1 of 1"):
        gpu_sali.evolve(saddle, [0, 0, 0], 500, indicators=["gali3"], backend="numpy")


@pytest.mark.parametrize(("precision", "rate"), [("float64", 7.2), ("float32", 5.0)])
def test_a_derivative_whose_square_underflows_is_not_taken_for_zero(backend, precision, rate):
    # After a boom, Ricker's map has a slope of 1e-210 or 1e-20. In u = ln x nothing is small, and a change
    # of variable keeps the exponent.
    starts = np.linspace(0.1, 0.9, 64)
    iterations = 4000
    u = np.log(starts)
    growth = 0
    for _ in range(iterations):
        growth += np.log(abs(1 - rate * np.exp(u)))
        u += rate * (1 - np.exp(u))

    ricker = {"map": {"x": "x*exp(r*(1 - x))"}}
    options = {"parameters": {"r": rate}, "indicators": ["lyapunov", "ftle"], "precision": precision}
    found = gpu_sali.evolve(ricker, starts[:, None], iterations, backend=backend, **options)
    for name in ("lyapunov", "ftle"):
        # The population may end e^-500 down, which takes 500/4000 off one orbit's exponent in x.
        assert found[name].max() == pytest.approx(growth.max() / iterations, abs=0.05)
        assert (found[name] > 0).all()
    assert not (found["regime"] == 2).any()


def test_one_zero_derivative_does_not_kill_the_vectors(backend):
    # 0.496 is the logistic map's exponent at r = 3.9. At r = 2, x = 1/2 is superstable.
    system = {"map": {"x": "r*x*(1 - x)", "y": "0"}}
    found = gpu_sali.evolve(system, [[0.5, 0]] * 2, 5000, parameters={"r": [3.9, 2]}, backend=backend)
    np.testing.assert_allclose(found["lyapunov"], [0.496, -np.inf], atol=0.02)
    assert found["regime"].values.tolist() == [0, 2]
