"""Variables of very different sizes: none hides another's error, and none is held to its rounding."""

import numpy as np
import pytest

import gpu_sali
from tests.support.cases import hamiltonian

BYSTANDER = {"flow": {"x": "v", "v": "-x", "w": "drift"}}
POLAR = hamiltonian("px^2/2 + py^2/(2*x^2) - mu/x")


@pytest.mark.parametrize(("precision", "error"), [("float64", 1e-6), ("float32", 0.01)])
@pytest.mark.parametrize(("size", "drift"), [(1e12, 0), (0, 1e6)])
def test_a_large_variable_does_not_spoil_an_oscillator(size, drift, precision, error, backend):
    run = {"transient": 40, "final_state": True, "precision": precision, "backend": backend}
    found = gpu_sali.evolve(BYSTANDER, [1, 0, size], 1, parameters={"drift": drift}, **run)
    assert found["final_x"].item() == pytest.approx(np.cos(41), abs=error)


@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-8), ("float32", 1e-4)])
def test_keplers_polar_orbits_keep_the_tolerance_in_large_units(precision, tolerance):
    mu, radius = (1.327e20, 1.496e11) if precision == "float64" else (4e5, 4e4)
    starts = [[radius, 0, 0, share * (mu * radius) ** 0.5] for share in (0.7, 1, 1.2)]
    time = 20 * np.pi * (radius**3 / mu) ** 0.5
    run = {"precision": precision, "final_state": True, "max_steps": 20_000, "backend": "native"}
    found = gpu_sali.evolve(POLAR, starts, time, parameters={"mu": mu}, **run)
    assert (found["energy_error"] < tolerance).all()
    # On the circle the radial force is rounding alone.
    assert found["final_y"][1] == pytest.approx(20 * np.pi, rel=10 * tolerance)


def test_an_angle_that_winds_on_does_not_loosen_the_tolerance():
    rotors = hamiltonian("(px^2 + py^2)/2 - cos(x) - 2*cos(y)")
    found = gpu_sali.evolve(rotors, [[0, 0, 2.5, 1], [1, 2, 1, 3]], 3000, method="dop853", backend="native")
    assert (found["energy_error"] < 1e-8).all()


def test_the_nystrom_pair_follows_a_tiny_fast_oscillation(backend):
    system = hamiltonian("(px^2 + py^2 + x^2 + 400*y^2)/2")
    run = {"method": "rkn12", "transient": 9, "final_state": True, "backend": backend}
    found = gpu_sali.evolve(system, [1, 1e-9, 0, 0], 1, **run)
    assert found["final_y"].item() == pytest.approx(1e-9 * np.cos(200), rel=1e-6, abs=0)


def test_lorenz_keeps_its_regimes_in_units_far_apart():
    rates = {"x": "10*(y - x)", "y": "x*(rho - z/1e6) - y", "z": "1e24*x*y - 8/3*z"}
    run = {"parameters": {"rho": np.array([28, 350])}, "backend": "native"}
    found = gpu_sali.evolve({"flow": rates}, [[1e-9, 1e-9, 2e7]] * 2, 200, **run)
    assert found["regime"].values.tolist() == [0, 2]


def test_a_chain_that_is_driven_from_rest_gets_going():
    rates = {"a": "b", "b": "c", "c": "t^8", "w": "0"}
    found = gpu_sali.evolve({"flow": rates}, [0, 0, 0, 1e15], 2, final_state=True, backend="native")
    assert found["final_a"].item() == pytest.approx(2**11 / 990, rel=1e-6)


@pytest.mark.parametrize(("precision", "error"), [("float64", 1e-6), ("float32", 0.01)])
def test_an_oscillator_at_rest_beside_a_large_variable_feels_its_kick(precision, error):
    rates = {"x": "v", "v": "-x + exp(-((t - 60.3)/0.05)^2)/(0.05*sqrt(pi))", "w": "0"}
    found = gpu_sali.evolve({"flow": rates}, [0, 0, 1e9], 99, final_state=True, precision=precision)
    amplitude = np.hypot(found["final_x"], found["final_v"]).item()
    assert amplitude == pytest.approx(np.exp(-(0.05**2) / 4), rel=error)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_variables_that_hold_nothing_but_rounding_stall_no_orbit(precision):
    rates = {"x": "v", "v": "-x", "a": "v*(x^2 + v^2 - 1)", "b": "a", "w": "0"}
    found = gpu_sali.evolve({"flow": rates}, [1, 0, 0, 0, 1e9], 30, final_state=True, precision=precision)
    assert found["final_x"].item() == pytest.approx(np.cos(30), abs=0.01)


def test_an_orbit_has_the_same_bits_beside_starts_of_other_sizes():
    start = [1, 2, 30]
    alone = gpu_sali.evolve("lorenz", [start], 5, final_state=True, backend="numpy")
    beside = gpu_sali.evolve("lorenz", [start, [1e-9, 1e-9, 0]], 5, final_state=True, backend="numpy")
    assert alone["final_x"][0] == beside["final_x"][0]


@pytest.mark.parametrize("method", ["dop853", "rodas5p"])
def test_a_state_that_decays_by_decades_keeps_its_digits(method):
    rates = {"x": "v", "v": "-2*x - 2*v"}
    found = gpu_sali.evolve({"flow": rates}, [1, -1], 1, transient=99, final_state=True, method=method)
    assert found["final_x"].item() == pytest.approx(np.exp(-100) * np.cos(100), rel=1e-5, abs=0)


def test_a_coordinate_that_symmetry_holds_still_stalls_no_orbit():
    """In the equator of spherical coordinates, the force on the latitude is the rounding of cos(π/2)."""
    system = {
        "hamiltonian": "pr^2/2 + pa^2/(2*r^2) + 1/(2*r^2*sin(a)^2) + log(r)",
        "coordinates": ["r", "a"],
        "momenta": ["pr", "pa"],
    }
    found = gpu_sali.evolve(system, [1.3, np.pi / 2, 0, 0], 200, max_steps=5000)
    assert found["energy_error"].item() < 1e-8


def test_an_oscillator_that_settles_into_rounding_stalls_no_orbit():
    rates = {"x": "v", "v": "sqrt(2)^2 - 2*exp(x)*cos(v) - v + sin(t)^2 + cos(t)^2 - 1"}
    found = gpu_sali.evolve({"flow": rates}, [1, 0], 500, final_state=True, max_steps=5000)
    assert abs(found["final_x"].item()) < 1e-8


def test_the_prey_comes_back_from_a_deep_trough(backend):
    """Rosenzweig and MacArthur's model. The value is SciPy's, in the logarithms of both populations."""
    rates = {"N": "0.8*N*(1 - N/15) - 2.5*N*P/(N + 1)", "P": "1.25*N*P/(N + 1) - 0.4*P"}
    found = gpu_sali.evolve({"flow": rates}, [5, 5], 500, transient=500, final_state=True, backend=backend)
    assert found["final_N"].item() == pytest.approx(0.018633, rel=1e-4)


@pytest.mark.parametrize("method", ["dop853", "rodas5p"])
def test_lotka_and_volterra_keep_their_cycle_through_twenty_decades(method, backend):
    """The value is SciPy's, in the logarithms of both populations."""
    rates = {"x": "x*(1 - y)", "y": "y*(x - 1)"}
    found = gpu_sali.evolve({"flow": rates}, [30, 30], 300, final_state=True, method=method, backend=backend)
    assert found["final_x"].item() == pytest.approx(0.0471607, rel=1e-4)


def test_a_reactant_that_is_used_up_at_once_leaves_a_stiff_flow():
    rates = {"A": "-1e5*A*B + 1e-9*A", "B": "-0.01*B"}
    found = gpu_sali.evolve({"flow": rates}, [1, 1], 100, final_state=True)
    assert found["final_B"].item() == pytest.approx(np.exp(-1), rel=1e-6)
    assert abs(found["final_A"].item()) < 1e-200


@pytest.mark.parametrize("bystander", [0, 1e3])
def test_a_small_oscillation_keeps_its_digits_where_large_forces_balance(bystander):
    rates = {"x": "v", "v": "1/(1 + x)^3 - 1/(1 + x)^2", "w": "0"}
    run = {"transient": 99, "final_state": True, "backend": "numpy"}
    found = gpu_sali.evolve({"flow": rates}, [1e-6, 0, bystander], 1, **run)
    assert found["final_x"].item() == pytest.approx(1e-6 * np.cos(100), rel=1e-5, abs=0)


def test_one_start_of_a_result_has_the_units_of_its_scan():
    """The second variable is in odd units, and the starts differ in how fast they swing."""
    system = {"flow": {"x": "v/1e6", "v": "-1e6*(x + x^3)"}}
    result = gpu_sali.scan({"system": system, "start": {"x": [0.1, 3, 30], "v": 0}, "run": {"time": 20}})
    for place in range(3):
        alone = gpu_sali.evolve(result.isel(x=place))
        assert alone["sali"].item() == pytest.approx(result["sali"][place].item(), rel=1e-6)


def test_the_user_may_give_the_units_of_the_vectors():
    """In the units (1, 5) this oscillator is a rotation, which keeps two vectors at right angles."""
    system = {"flow": {"x": "v", "v": "-25*x"}}
    found = gpu_sali.evolve(system, [1, 0], 3.3, units=[1, 5], vectors=[[1, 0], [0, 1]])
    assert found["sali"].item() == pytest.approx(2**0.5, rel=1e-6)
    with pytest.raises(gpu_sali.SaliError, match="Give 2 positive numbers, in the order x"):
        gpu_sali.evolve(system, [1, 0], 3.3, units=[1])
