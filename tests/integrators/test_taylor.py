"""Taylor's method: against exact solutions and SciPy, and where a series is a poor guide."""

import math

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

import gpu_sali
from gpu_sali import SaliError
from tests.support.cases import KEPLER, assert_same_bits, problem_of

LORENZ = {"flow": {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}}
#: Between them they have every function that has a series.
FUNCTIONS = [
    "sin(x) + cos(t*x)/2 + tan(x/4) + exp(-x^2) + log(2 + x^2) + 1/(3 + x)^2 + sqrt(4 + x)",
    "tanh(x) + sinh(x/3) - cosh(x/4) + atan(x) + atan2(1 + t, 2 + x) + erf(x) + (3 + x)^(1/(1 + t))",
    "asin(x/9) + acos(x/8) + asinh(x) + acosh(4 + x) + atanh(x/7) + erfc(x) - x^3 + (3 + x)^-2.5",
]


def taylor(flow, starts, time, backend="numpy", **run):
    system = flow if "flow" in flow else {"flow": flow}
    return gpu_sali.evolve(system, starts, time, method="taylor", final_state=True, backend=backend, **run)


def lorenz(_, state):
    (x, y, z), vector = state[:3], state[3:]
    jacobian = np.array([[-10, 10, 0], [28 - z, -1, -x], [y, x, -8 / 3]])
    return [10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z, *(jacobian @ vector)]


def lorenz_by_scipy(time, **keys):
    return solve_ivp(lorenz, (0, time), [1, 2, 20, 0.6, 0, 0.8], "DOP853", rtol=1e-13, atol=1e-13, **keys)


@pytest.mark.parametrize(("precision", "allowed"), [("float64", 1e-7), ("mixed", 1e-4), ("float32", 2e-3)])
def test_the_orbit_and_its_vector_are_scipys(backend, precision, allowed):
    found = taylor(LORENZ, [1, 2, 20], 2, backend, vectors=[[0.6, 0, 0.8]], precision=precision)
    *state, u, v, w = lorenz_by_scipy(2).y[:, -1]
    np.testing.assert_allclose([found[f"final_{name}"].item() for name in "xyz"], state, allowed)
    assert 2 * found["lyapunov"].item() == pytest.approx(math.log(math.hypot(u, v, w)), abs=10 * allowed)


@pytest.mark.parametrize("formula", FUNCTIONS)
def test_each_function_has_its_series(formula):
    t, x, v = sympy.symbols("t x v")
    rate = sympy.sympify(formula.replace("^", "**")) / 4 - x
    rates = sympy.lambdify((t, (x, v)), [rate, rate.diff(x) * v], "scipy")
    right = solve_ivp(rates, (0, 3), [0.3, 1], "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    # With so few steps, a wrong coefficient of any low order would fail its check too often.
    found = taylor({"x": f"({formula})/4 - x"}, [0.3], 3, tolerance=1e-10, max_steps=40)
    assert found["final_x"].item() == pytest.approx(right[0], rel=1e-9)
    assert 3 * found["lyapunov"].item() == pytest.approx(math.log(right[1]), abs=1e-8)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-14])
def test_the_order_follows_the_tolerance(tolerance):
    """So the steps are about a radian long at any tolerance, where DOP853 needs ten to a radian at 1e-14."""
    found = taylor({"x": "v", "v": "-x"}, [1, 0], 30, tolerance=tolerance, max_steps=60)
    assert found["final_x"].item() == pytest.approx(math.cos(30), abs=30 * tolerance)


@pytest.mark.parametrize(
    ("rate", "start", "right"),
    [("t^15", 1, 1 + 2**16 / 16), ("t^15", 0, 2**16 / 16), ("-t^4*x", 1, math.exp(-(2**5) / 5))],
)
def test_coefficients_that_vanish_give_no_endless_step(rate, start, right, monkeypatch):
    monkeypatch.setattr("gpu_sali.engine.problem._FIRST_TRIAL", 1)
    assert taylor({"x": rate}, [start], 2, vectors=0)["final_x"].item() == pytest.approx(right, rel=1e-6)


def test_the_vectors_of_an_orbit_at_rest_are_checked_too(monkeypatch):
    monkeypatch.setattr("gpu_sali.engine.problem._FIRST_TRIAL", 1)
    assert taylor({"x": "-t^4*x"}, [0], 2)["lyapunov"].item() == pytest.approx(-(2**5) / 5 / 2, rel=1e-7)


def test_a_rest_where_terms_cancel_does_not_stall_the_steps():
    found = taylor({"x": "v", "v": "2 - x^2 - v"}, [1.5, 0], 300, max_steps=1000)
    assert found["final_x"].item() == pytest.approx(math.sqrt(2), abs=1e-12)
    assert found["lyapunov"].item() == pytest.approx(-0.5, abs=0.01)


def test_the_vectors_limit_the_step_on_a_slow_manifold():
    """The state hardly changes, and would allow steps that are unstable for the decay at the rate 30."""
    found = taylor({"x": "-30*x", "y": "-y/1000"}, [0, 1], 20, indicators=["spectrum"])
    np.testing.assert_allclose(found["spectrum"].sum(), -30.001, rtol=1e-6)


def test_a_jump_is_held_on_its_branch():
    """x'' = -sign(x) from rest at 2 has the period 8. The switch in time kicks y from t = 3 on."""
    found = taylor({"x": "v", "v": "-sign(x)", "y": "if(t > 3, 1, 0)"}, [2, 0, 1], 9)
    np.testing.assert_allclose([found[f"final_{name}"].item() for name in "xvy"], [1.5, -1, 7], atol=1e-7)


def test_its_polynomial_is_its_dense_output(backend):
    def peak(time, state):
        return lorenz(time, state)[2]

    peak.direction = -1
    right = lorenz_by_scipy(3, events=peak, dense_output=True)
    record = {"top": {"max": "z"}, "usual": {"mean": "z"}}
    found = taylor(LORENZ, [1, 2, 20], 3, backend, vectors=0, section={"maxima": "z"}, record=record)
    peaks = found["section_z"].dropna("point").to_numpy()[0]
    np.testing.assert_allclose(peaks, right.y_events[0][:, 2], rtol=1e-7)
    assert found["top"].item() == pytest.approx(right.y_events[0][:, 2].max(), rel=1e-7)
    nodes, weights = np.polynomial.legendre.leggauss(400)
    assert found["usual"].item() == pytest.approx(weights @ right.sol(1.5 + 1.5 * nodes)[2] / 2, rel=1e-7)


@pytest.mark.parametrize(
    ("system", "words"),
    [
        ({"flow": {"x": "1 - abs(x)"}}, "a kink"),
        ({"flow": {"x": "max(x, 0.2) - 2*x"}}, "a kink"),
        ({"flow": {"x": "gammainc(2, x)"}}, "gammainc"),
        ({"flow": {"x": "g(x)"}, "grids": {"g": {"values": list(range(9)), "ranges": [[0, 1]]}}}, "a grid"),
    ],
)
def test_what_has_no_series_is_refused_and_passed_over(system, words):
    with pytest.raises(SaliError, match=f"'taylor' needs .* have {words}.*use 'dop853'"):
        problem_of(system, [0.5], method="taylor")
    assert problem_of(system, [0.5]).settings.method == "dop853"


@pytest.mark.parametrize(
    ("system", "start", "method"),
    [
        ("lorenz", [1, 2, 20], "taylor"),
        ("rossler", [1, 2, 0], "taylor"),
        ({"flow": {"x": "v", "v": "-sin(x) - v/2 + cos(t)"}}, [1, 0], "taylor"),
        ("double-pendulum", [1, 2, 0, 0], "dop853"),
        (KEPLER, [1, 0, 0, 1], "rkn12"),
        ({"flow": {"x": "1 - x^1.5"}}, [0], "dop853"),
    ],
)
def test_it_is_selected_where_it_takes_fewer_operations(system, start, method):
    chosen = {problem_of(system, start, vectors=count).settings.method for count in (0, 2)}
    assert chosen == {method}


@pytest.mark.real_flags
def test_the_check_of_one_lane_does_not_touch_another():
    """The second orbit comes to rest, where each of its steps needs the whole norm."""
    flow = {"x": "v", "v": "x - x^3 - v/4"}
    both = taylor(flow, [[40, 0], [1, 1e-9]], 100, "native")
    assert_same_bits(both.isel(orbit=[0]), taylor(flow, [[40, 0]], 100, "native"))
