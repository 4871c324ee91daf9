"""Stiff flows get an implicit method unasked, and others do not."""

import numpy as np
import pytest
from scipy.linalg import expm

import gpu_sali

PRECISIONS = pytest.mark.parametrize(("precision", "error"), [("float64", 3e-7), ("float32", 1e-3)])
VAN_DER_POL = {"flow": {"x": "v", "v": "mu*(1 - x^2)*v - x"}}
ROBERTSON = {"flow": {"a": "1e4*b*c - 0.04*a", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}}


def final(system, start, time, **run):
    found = gpu_sali.evolve(system, start, time, final_state=True, **{"backend": "native"} | run)
    assert found["redone"] == 1 if "redone" in found else found.attrs["method"] == "rodas5p"
    return found, [found[f"final_{name}"].item() for name in system["flow"]]


@PRECISIONS
def test_van_der_pol(precision, error):
    found, ends = final(VAN_DER_POL, [2, 0], 3000, parameters={"mu": 1000}, precision=precision)
    np.testing.assert_allclose(ends, [-1.51060694, 1.17838e-3], rtol=error)
    assert found["regime"] == 2


@PRECISIONS
def test_robertsons_reactions(precision, error, backend):
    _, ends = final(ROBERTSON, [1, 0, 0], 1e5, precision=precision, backend=backend)
    np.testing.assert_allclose(ends, [1.78659211e-2, 7.27475147e-8, 0.982134006], rtol=error)


@PRECISIONS
def test_a_slaved_variable_has_its_value_and_its_fast_exponent(precision, error):
    found, ends = final({"flow": {"y": "-1e6*(y - sin(t)) + cos(t)"}}, [0], 10, precision=precision)
    assert (ends[0], found["lyapunov"]) == (
        pytest.approx(np.sin(10), rel=error),
        pytest.approx(-1e6, rel=error),
    )


def test_stiffness_that_comes_late_is_found():
    _, ends = final({"flow": {"y": "y^2 - y^3"}}, [1e-6], 2e6)  # a flame, which ignites at t = 1e6
    assert ends == pytest.approx([1])


def test_a_stiff_lattice_decays_as_its_slowest_mode():
    heat = {"sites": 40, "flow": {"u[i]": "1e4*(u[i - 1] - 2*u[i] + u[i + 1])"}}
    found = gpu_sali.evolve(heat, np.ones(40), 0.5, method="rodas5p", transient=0.1, backend="numpy")
    assert found["lyapunov"] == pytest.approx(-4e4 * np.sin(np.pi / 82) ** 2, abs=10)


def test_the_order_is_five_with_explicit_time_and_in_the_vectors():
    def errors(step):  # y' = y^2 cos t has y = 1/(1/y0 - sin t), whose slope by y0 is (y/y0)^2
        run = {"method": "rodas5p", "tolerance": 0.5, "longest_step": step, "backend": "numpy"}
        found, (end,) = final({"flow": {"y": "y^2*cos(t)"}}, [0.5], 1.5, **run)
        exact = 1 / (2 - np.sin(1.5))
        return np.abs([end - exact, 1.5 * found["lyapunov"].item() - 2 * np.log(exact / 0.5)])

    assert (np.log2(errors(0.1) / errors(0.05)) > 4.6).all()


def test_named_it_gives_the_spectrum_and_takes_an_impact():
    found = gpu_sali.evolve(
        "lorenz", [1, 1, 20], 5, method="rodas5p", indicators=["spectrum"], backend="native"
    )
    assert found["spectrum"].sum() == pytest.approx(-41 / 3, rel=1e-6)
    neuron = {
        "flow": {"v": "2 - w", "w": "1e7*(v - w)"},
        "events": {"spike": {"when": "v > 1", "set": {"v": 0}}},
    }
    assert final(neuron, [0.5, 0.5], "10*log(2)")[1] == pytest.approx([0.5, 0.5], abs=1e-4)


@pytest.mark.parametrize(
    ("system", "start"),
    [
        ("lorenz", [1, 1, 20]),
        ({"flow": {"x": "v", "v": "-x - v/10"}}, [1, 0]),
        ({"flow": {"x": "v", "v": "3*(1 - x^2)*v - x"}}, [2, 0]),
    ],
)
def test_a_long_run_is_not_taken_for_a_stiff_one(system, start):
    assert gpu_sali.evolve(system, start, 2e4, backend="native")["redone"] == 0


def test_a_decay_through_many_decades_keeps_its_digits_and_has_both_exponents():
    system = {"flow": {"u": "99998*u + 199998*v", "v": "-99999*u - 199999*v"}}  # its modes are -1 and -1e5
    found, ends = final(system, [1, 0], 10, transient=1, indicators=["spectrum"])
    np.testing.assert_allclose(ends, np.exp(-11) * np.array([2, -1]), rtol=1e-6)
    np.testing.assert_allclose(found["spectrum"], [[-1, -1e5]], atol=0.3)


def test_any_stiff_orbit_of_a_sweep_decides_and_so_do_modes_that_are_all_fast():
    run = {"parameters": {"mu": np.geomspace(1, 1e4, 300)}, "backend": "native"}
    assert (gpu_sali.evolve(VAN_DER_POL, [[2, 0]] * 300, 300, **run)["status"] == 1).all()
    filters = {"flow": {"a": "1e7*(sin(t) - a)", "b": "2e7*(a - b)"}}
    assert final(filters, [0, 0], 10)[1] == pytest.approx([np.sin(10)] * 2, abs=1e-6)


@pytest.mark.parametrize("time", [360, 700, 1000, 5000])
def test_a_few_cycles_of_the_oregonator_are_not_chaos(time):
    rates = {"a": "77.27*(b + a*(1 - 8.375e-6*a - b))", "b": "(c - (1 + a)*b)/77.27", "c": "0.161*(a - c)"}
    assert final({"flow": rates}, [1, 2, 3], time)[0]["regime"].item() in ((1, 2) if time < 5000 else (2,))


def test_chaos_with_a_fast_variable_is():
    rates = {"x": "10*(w - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z", "w": "1e6*(y - w)"}
    found, _ = final({"flow": rates}, [1, 1, 20, 1], 300)
    assert (found["regime"], found["lyapunov"]) == (0, pytest.approx(0.906, abs=0.08))


def test_sali_is_right_where_the_second_vector_is_the_harder_to_follow(backend):
    matrix = np.array([[-0.01, 0, 0, 0], [0, -0.1, 3, 0], [0, -3, -0.1, 0], [0, 0, 0, -1e5]])
    flow = {"a": "-0.01*a", "x": "-0.1*x + 3*y", "y": "-3*x - 0.1*y", "f": "-1e5*f"}
    vectors = [[1, 0, 0, 0], [1, 1, 0, 0]]
    ends = expm(50 * matrix) @ np.transpose(vectors)
    first, second = (ends / np.linalg.norm(ends, axis=0)).T
    found, _ = final({"flow": flow}, [1, 0, 0, 0], 50, method="rodas5p", vectors=vectors, backend=backend)
    assert found["sali"] == pytest.approx(np.linalg.norm(first - second), rel=1e-4)


def test_a_gali_that_has_underflowed_no_longer_holds_the_steps():
    """To follow the third vector's decay to the end would take ten times `max_steps`."""
    flow = {"x": "v", "v": "-x", "f": "1e5*(x - f)"}
    with pytest.warns(gpu_sali.SaliWarning, match="gali3 underflows"):
        found, ends = final({"flow": flow}, [1, 0, 1], 100, indicators=["gali3"])
    assert found["gali3"] == 0
    np.testing.assert_allclose(ends[:2], [np.cos(100), -np.sin(100)], atol=1e-5)
