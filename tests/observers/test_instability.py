"""Growth that is not chaos, and regimes in any units."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import mathieu_a, mathieu_b

import gpu_sali
from gpu_sali.plans.source import find_scan
from tests.support.cases import hamiltonian

CHAOTIC, UNDECIDED, ORDERED, UNSTABLE = range(4)
PRECISIONS = pytest.mark.parametrize("precision", ["float64", "float32"])


@PRECISIONS
@pytest.mark.parametrize(
    ("system", "start"),
    [
        ({"flow": {"x": "v", "v": "-(1 + 0.4*cos(2*t))*x"}}, [1, 0]),
        ({"flow": {"x": "sin(x)", "y": "-y", "z": "-z"}}, [0, 1, 1]),
        (hamiltonian("(px^2 + py^2)/2 - x^2/2 + y^2/2 + y^4"), [0.1, 0.3, 0, 0]),
    ],
    ids=["linear", "at a saddle", "a runaway"],
)
def test_three_kinds_of_instability(system, start, precision, backend):
    assert gpu_sali.evolve(system, start, 80, precision=precision, backend=backend)["regime"] == UNSTABLE


@pytest.mark.parametrize(
    ("system", "start", "regime"),
    [
        (hamiltonian("p^2/2 + cos(q)", "q", "p"), [0, 0], UNSTABLE),
        (hamiltonian("p^2/2 + cos(q)", "q", "p"), [1e-9, 0], ORDERED),
        (hamiltonian("(px^2 + py^2)/2 - x^2/2 + x^4 + y^2/2 + y^4"), [0, 0.3, 0, 0], UNSTABLE),
        ("lorenz", [0, 0, 5], UNSTABLE),
        ("lorenz", [1e-12, 0, 0], CHAOTIC),
        ({"map": {"x": "4*x*(1 - x)"}}, [0.75], UNSTABLE),
        ({"map": {"x": "4*x*(1 - x)"}}, [0.25], UNSTABLE),
        ({"map": {"x": "2.5*x*(1 - x)"}}, [1], UNSTABLE),
        ({"map": {"x": "2*x + sin(x)"}}, [1], UNSTABLE),
    ],
)
def test_only_an_orbit_that_stays_on_its_saddle_or_keeps_running_is_unstable(system, start, regime):
    assert gpu_sali.evolve(system, start, 80, backend="numpy")["regime"] == regime


@PRECISIONS
@pytest.mark.parametrize("transient", [0, 301])
def test_coupled_maps_on_their_diagonal_rest_on_a_saddle(precision, transient, backend):
    # At the fixed point the multiplier is 2 - r along the diagonal, and 2 - r - a - b across it.
    coupled = {"map": {"x": "r*x*(1 - x) + a*(y - x)", "y": "r*y*(1 - y) + b*(x - y)"}}
    parameters = {"r": 2.7, "a": [0.45, 0.6, 0], "b": [0.45, 0.3, 0.9]}
    options = {"parameters": parameters, "precision": precision, "transient": transient}
    found = gpu_sali.evolve(coupled, [[0.3, 0.3], [0.45, 0.45], [0.6, 0.6]], 500, backend=backend, **options)
    assert (found["regime"] == UNSTABLE).all()
    np.testing.assert_allclose(found["lyapunov"], np.log(1.6), atol=0.01)


def two_species(rate, competition):
    """Ricker's model. Alone, the first species is chaotic."""
    return {"map": {"x": "x*exp(3*(1 - x - y/10))", "y": f"y*exp({rate}*(1 - y - {competition}*x))"}}


@pytest.mark.parametrize(
    ("system", "start", "transient"),
    [
        ({"map": {"x": "mod(2*x, 1)"}}, [0.1], 0),
        ({"map": {"x": "mod(2*x, 1)"}}, [0.1], 100),
        ({"map": {"x": "1 - 2*abs(x)", "y": "y/4"}}, [0.1, 0], 0),
        ({"map": {"x": "x*exp(9*(1 - x))"}}, [0.3], 0),
        (two_species(9, 0.1), [0.3, 0.2], 0),
    ],
    ids=["rounding", "in the transient", "beside an idle variable", "underflow", "of one species"],
)
def test_an_orbit_that_is_dropped_on_a_fixed_point_is_warned_of(system, start, transient):
    with pytest.warns(gpu_sali.SaliWarning, match="fallen onto an unstable fixed point"):
        found = gpu_sali.evolve(system, start, 2000, transient=transient, backend="numpy")
    assert found["regime"] == CHAOTIC


def test_a_species_that_truly_dies_out_is_not_warned_of():
    # The mean of x is 1, so ln y falls by 1/2 an iteration, and underflows after some 1,500.
    found = gpu_sali.evolve(two_species(1, 1.5), [0.3, 0.2], 2000, final_state=True, backend="numpy")
    assert found["final_y"] < 1e-300
    assert found["regime"] == CHAOTIC


@PRECISIONS
def test_a_strange_attractor_with_a_negative_exponent_is_not_chaotic(precision):
    forced = {"x": "3.2729*(1 + 0.1*cos(2*pi*p))*x*(1 - x)", "p": "p + (sqrt(5) - 1)/2"}
    starts = np.random.default_rng(0).uniform(0.01, 0.99, (256, 2))
    found = gpu_sali.evolve(
        {"map": forced, "periodic": {"p": [0, 1]}}, starts, 1e5, precision=precision, backend="native"
    )
    assert not (found["regime"] == CHAOTIC).any()
    assert (found["lyapunov"] < 0).all()


def test_a_forcing_phase_hides_no_exponent_and_the_spectrum_keeps_it(backend):
    driven = {"flow": {"x": "-x + cos(p)", "p": "1"}}
    found = gpu_sali.evolve(driven, [0, 0], 50, indicators=["spectrum"], backend=backend)
    assert found["lyapunov"] == pytest.approx(-1, abs=1e-6)
    np.testing.assert_allclose(found["spectrum"], [[0, -1]], atol=1e-6)


def test_mathieus_chart_has_the_characteristic_values_for_edges():
    table = find_scan("mathieu").table
    for axis in table["parameters"].values():
        axis["points"] = 40
    found = gpu_sali.scan(table, backend="native")
    q, a = np.meshgrid(found["q"], found["a"], indexing="ij")
    edges = np.array([mathieu_a(0, q), *(each(n, q) for n in range(1, 6) for each in (mathieu_b, mathieu_a))])
    clear, stable = np.abs(edges - a).min(axis=0) > 0.03, (edges < a).sum(axis=0) % 2 == 1
    assert clear.mean() > 0.95
    np.testing.assert_array_equal(found["regime"].values[clear], np.where(stable, ORDERED, UNSTABLE)[clear])


@PRECISIONS
def test_a_resonator_in_si_units_has_its_damping_for_an_exponent(precision, backend):
    w, rates = 2 * np.pi * 3e5, {"x": "v", "v": "-w^2*x - 0.02*w*v + 1e-6*w^2*cos(1.2*w*t)"}
    run = {"parameters": {"w": w}, "transient": 200 / w, "precision": precision, "backend": backend}
    found = gpu_sali.evolve({"flow": rates}, [1e-6, 0], 64 * 2 * np.pi / (1.2 * w), **run)
    assert found["lyapunov"] == pytest.approx(-0.01 * w, rel=0.03)


@pytest.mark.filterwarnings("ignore:The energy error")
@pytest.mark.parametrize(("mu", "unit"), [(1.327e11, 1), (1.327e20, 1e3), (1.327e-34, 1e-15)])
def test_planets_are_ordered_in_float32_in_any_unit_of_length(mu, unit):
    radius, sun = unit * np.linspace(6e8, 3e9, 64), hamiltonian("(px^2 + py^2)/2 - mu/sqrt(x^2 + y^2)")
    starts = np.column_stack([radius, 0 * radius, 0 * radius, 0.95 * np.sqrt(mu / radius)])
    found = gpu_sali.evolve(sun, starts, 1e11, parameters={"mu": mu}, precision="float32", backend="native")
    assert (found["regime"] == ORDERED).all()


@pytest.mark.filterwarnings("ignore:The energy error")
@pytest.mark.parametrize("run", [{}, {"stop_below": 0}])
def test_float32_does_not_take_its_errors_for_chaos(run):
    starts = [[1, 0, 0, speed] for speed in np.geomspace(1e-6, 0.1, 512)]
    system = hamiltonian("(px^2 + py^2)/2 + log(x^2 + y^2)/2")
    found = gpu_sali.evolve(system, starts, 1000, precision="float32", backend="native", **run)
    assert not (found["regime"] == CHAOTIC).any()
    assert (found["regime"][-50:] == ORDERED).mean() > 0.5


@pytest.mark.filterwarnings("ignore:The energy error")
@pytest.mark.parametrize("potential", ["log(r/(1 + r))", "-1/(1 + r)", "-1/sqrt(r)"])
@pytest.mark.parametrize("run", [{"time": 1000}, {"time": 3000, "stop_below": 0}])
def test_nor_those_of_nearly_radial_orbits_in_any_central_potential(potential, run):
    starts = [[1, 0, 0, speed] for speed in np.geomspace(1e-5, 0.1, 128)]
    system = hamiltonian(f"(px^2 + py^2)/2 + {potential}", where={"r": "hypot(x, y)"})
    found = gpu_sali.evolve(system, starts, precision="float32", backend="native", **run)
    assert not (found["regime"] == CHAOTIC).any()
    assert (found["regime"] >= UNDECIDED).mean() > 0.25


@pytest.mark.filterwarnings("ignore:The energy error")
def test_nor_are_the_errors_of_a_fixed_step_that_misses_a_core():
    starts = [[1, 0, 0, speed] for speed in np.geomspace(1e-4, 0.5, 64)]
    plummer = hamiltonian("(px^2 + py^2)/2 - 1/sqrt(x^2 + y^2 + 1e-4)")
    found = gpu_sali.evolve(plummer, starts, 100, backend="native")
    assert not (found["regime"][found["energy_error"] > 1e-3] == CHAOTIC).any()
    assert (found["regime"][-5:] == ORDERED).all()


def test_nor_those_of_a_very_long_run_though_chaos_is_still_seen():
    mcmillan = {"map": {"x": "p", "p": "1.6*p/(1 + p^2) - x"}}
    run = {"time": 4 * 10**6, "precision": "float32", "stop_below": 0, "backend": "native"}
    starts = np.outer(np.linspace(0.1, 2, 16), [1, 0.3])
    assert not (gpu_sali.evolve(mcmillan, starts, **run)["regime"] == CHAOTIC).any()
    assert gpu_sali.evolve("standard-map", [3, 0], parameters={"nu": 5}, **run)["regime"] == CHAOTIC


# Each in variables that are a, b, c and d times the usual ones, and with a time that runs w times as fast.
SCALED = {"X": "x/a", "Y": "y/b", "U": "u/c", "V": "v/d"}
SYSTEMS = {
    "Hénon-Heiles": (
        {"flow": {"x": "w*a*U", "y": "w*b*V", "u": "-w*c*(X + 2*X*Y)", "v": "w*d*(Y^2 - Y - X^2)"}},
        [[0, 0.1, 0.49058, 0], [0, -0.25, 0.42081, 0]],
        2000,
    ),
    "Lorenz": (
        {"flow": {"x": "10*w*a*(Y - X)", "y": "w*b*(X*(V - U) - Y)", "u": "w*c*(X*Y - 8/3*U)", "v": "0"}},
        [[1, 1, 20, 350], [1, 1, 20, 28]],
        200,
    ),
    "Froeschlé": (
        {
            "map": {
                "x": "a*(X + U)",
                "y": "b*(Y + V)",
                "u": "c*(U - sin(X + U)/2 - sin(X + U + Y + V)/1e3)",
                "v": "d*(V - sin(Y + V)/10 - sin(X + U + Y + V)/1e3)",
            }
        },
        [[0.5, 0.5, 0, 0], [3, 0.5, 0, 0]],
        5000,
    ),
}


@PRECISIONS
@pytest.mark.parametrize("name", SYSTEMS)
@settings(max_examples=6)
@given(powers=st.tuples(*[st.sampled_from([-9, -4.5, -2, 0, 1.3, 6, 9])] * 5))
def test_no_rescaling_of_a_variable_or_of_time_changes_a_regime(name, precision, powers):
    (system, starts, time), (*units, rate) = SYSTEMS[name], 10.0 ** np.array(powers)
    values = dict(zip("abcd", units, strict=True)) | ({"w": rate} if "flow" in system else {})
    run = {"parameters": values, "precision": precision, "backend": "native"}
    found = gpu_sali.evolve(
        system | {"where": SCALED}, np.multiply(starts, units), time / values.get("w", 1), **run
    )
    assert found["regime"].values.tolist() == [ORDERED, CHAOTIC]
