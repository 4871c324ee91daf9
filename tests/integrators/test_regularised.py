"""Close encounters with point masses: against Kepler's laws, integrable problems, and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gpu_sali
from gpu_sali.equations.point_masses import particle_of
from tests.support.cases import KEPLER, assert_same_bits, hamiltonian, problem_of

CHAOTIC, ORDERED = 0, 2
PLANE, SPACE = "(px^2 + py^2)/2", "(px^2 + py^2 + pz^2)/2"
STARK = hamiltonian(f"{PLANE} - 1/hypot(x, y) - 0.05*x")
STARK_IN_SPACE = hamiltonian(f"{SPACE} - 1/hypot(x, y, z) - 0.05*x", "x y z", "px py pz")
TWO_CENTRES = hamiltonian(f"{PLANE} - 0.5/hypot(x - 1, y) - 0.5/sqrt((x + 1)^2 + y^2)")
#: With the records of one test, so that it is compiled once.
PASSAGE = {"indicators": ["fli", "megno"], "record": {"near": {"min": "hypot(x, y)"}}, "final_state": True}


def bound(count, size):
    random = np.random.default_rng(0)
    way = random.normal(size=(count, size))
    way *= random.uniform(0.4, 0.85, (count, 1)) / np.linalg.norm(way, axis=1, keepdims=True)
    return np.hstack([way, random.uniform(-0.4, 0.4, (count, size))])


def masses_of(system, size=4, **run):
    problem = problem_of(system, [0.3, 0.4, 0.1, 0.2, 0.1, 0.1][:size], **run)
    particle = particle_of(problem.program.blueprint.equations) if problem.traits.point_masses else None
    return len(particle.masses) if particle else 0


@pytest.mark.parametrize(
    ("potential", "count"),
    [
        ("-(x*x + y*y)^-0.5", 1),
        ("-3/(2*sqrt(x^2 - 2*x + 1 + y^2))", 1),
        ("-1/sqrt(4*x^2 + (2*y - 1)^2)", 1),
        ("-hypot(x, y)/(x^2 + y^2) - 2/sqrt(x*x + y*y)", 1),
        ("-(hypot(x, y) + 2*hypot(x - 1, y))/(hypot(x, y)*hypot(x - 1, y))", 2),
        ("-0.01/hypot(x, y) - log(1 + hypot(x, y))/hypot(x, y)", 1),
        ("-(1 + t)/hypot(x - cos(t), y - sin(t))", 1),
        ("-log(1 + hypot(x, y))/hypot(x, y)", 0),
        ("-1/hypot(x, y, 0.1)", 0),
        ("-1/hypot(x, 2*y)", 0),
        ("-1/(1 + hypot(x, y))", 0),
    ],
)
def test_point_masses_are_found_in_any_spelling(potential, count):
    assert masses_of(hamiltonian(f"(px^2 + py^2)/3 + {potential}")) == count


@pytest.mark.parametrize("unit", [0.0143, 0.37, 7.7, 1.3e5, 2.9e-4])
def test_point_masses_are_found_in_any_unit(unit):
    potential = f"-0.619/hypot(x/{unit} + 0.064, y/{unit})"
    assert masses_of(hamiltonian(f"24823*((px^2 + py^2)/168531.46853146853^2/2 + {potential})")) == 1


@pytest.mark.parametrize("system", [STARK, STARK_IN_SPACE, TWO_CENTRES], ids=["Stark", "in space", "two"])
def test_integrable_problems_are_ordered_through_every_passage(system):
    starts = bound(64, len(system["coordinates"]))
    found = gpu_sali.evolve(system, starts, 3000, indicators=["fli", "megno"], backend="native")
    assert (found["regime"] == ORDERED).all()
    np.testing.assert_allclose(found["megno"], 2, atol=0.1)
    assert found["fli"].max() < np.log(3000) + 9


def test_the_megno_of_a_short_run_has_the_stretch_of_its_passages():
    # Two passages, at about 1/20 of the apocentre. Without their stretch the MEGNO is 3% lower.
    start = [1, 0, 0, 0.3]
    vector = [1, 0, 0, 0]
    end = 4.5

    def rates(_, state):
        q, p, dq, dp = state.reshape(4, 2)
        r = np.hypot(*q)
        return np.concatenate([p, [0.05, 0] - q / r**3, dp, 3 * q * (q @ dq) / r**5 - dq / r**3])

    times = np.linspace(0, end, 100_001)
    path = solve_ivp(rates, (0, end), start + vector, "DOP853", times, rtol=1e-11, atol=1e-11)
    growth = np.log(np.linalg.norm(path.y[4:], axis=0))
    moments = np.cumsum(np.diff(growth) * (times[1:] + times[:-1]) / 2)

    options = {"indicators": ["megno"], "vectors": [vector], "method": "dop853", "backend": "numpy"}
    found = gpu_sali.evolve(STARK, start, end, **options)
    assert found["megno"] == pytest.approx(np.mean(2 * moments / times[1:]), rel=0.01)


@pytest.mark.filterwarnings("ignore:The energy error")
def test_the_rounding_of_float32_is_not_taken_for_chaos():
    found = gpu_sali.evolve(STARK_IN_SPACE, bound(96, 3), 1e4, precision="float32", backend="native")
    assert (found["regime"] > CHAOTIC).all()


def test_a_passage_of_any_depth_is_no_growth(backend):
    miss = np.array([0.3, 1e-3, 1e-6, 0])
    starts = np.column_stack([2 - miss, 0 * miss, 0 * miss, np.sqrt(miss / (2 - miss))])
    found = gpu_sali.evolve(KEPLER, starts, "6*pi", backend=backend, **PASSAGE)
    np.testing.assert_allclose(found["final_x"], 2 - miss, rtol=1e-7)
    np.testing.assert_allclose(found["near"], miss, rtol=1e-4, atol=1e-12)
    assert np.ptp(found["fli"].values) < 2
    at_pericentre = gpu_sali.evolve(KEPLER, starts[:3], "5*pi", backend=backend, **PASSAGE)
    assert abs(at_pericentre["fli"] - found["fli"][:3]).max() < 2


def test_means_are_over_the_users_time():
    e = np.array([0.3, 0.99, 0.999999])
    starts = np.column_stack([1 + e, 0 * e, 0 * e, np.sqrt((1 - e) / (1 + e))])
    record = {
        "depth": {"mean": "1/hypot(x, y)"},
        "x_mean": {"mean": "x"},
        "fastest": {"max": "hypot(px, py)"},
    }
    found = gpu_sali.evolve(KEPLER, starts, "4*pi", record=record, backend="native")
    np.testing.assert_allclose([found["depth"], found["x_mean"]], [1 + 0 * e, 1.5 * e], rtol=1e-4)
    np.testing.assert_allclose(found["fastest"], np.sqrt((1 + e) / (1 - e)), rtol=1e-3)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_fall_from_rest_hits_at_the_free_fall_time(backend, precision):
    system = hamiltonian(f"{PLANE} - 1/hypot(x - 1, y)", escape="hypot(x - 1, y) < 1e-5")
    r = np.linspace(0.2, 1, 16)
    starts = np.column_stack([1 + 0.6 * r, 0.8 * r, 0 * r, 0 * r])
    found, share = gpu_sali.evolve(system, starts, 10, precision=precision, backend=backend), 1e-5 / r
    assert (found["status"] == 3).all()
    exact = np.sqrt(r**3 / 2) * (np.sqrt(share * (1 - share)) + np.arccos(np.sqrt(share)))
    np.testing.assert_allclose(found["stop_time"], exact, rtol=1e-8 if precision == "float64" else 1e-4)


CASES = {
    "rotating, in space": hamiltonian(
        f"{SPACE} + y*px - x*py - 0.7/hypot(x + 0.3, y, z) - 0.3/hypot(x - 0.7, y, z)", "x y z", "px py pz"
    ),
    "a moving centre of changing mass": hamiltonian(
        f"{PLANE} - (1 + t/9)/hypot(x - sin(t)/9, y) + y*cos(2*t)/20"
    ),
    "a flow with drag, and one more variable": {
        "flow": {"x": "u", "y": "v", "u": "-x/r^3 - c*u/9", "v": "-y/r^3 - c*v/9", "c": "(x - c)/4"},
        "where": {"r": "hypot(x, y)"},
    },
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("time", [3, -2])
def test_orbit_and_vectors_are_scipys_in_the_users_variables(name, time):
    size = len(CASES[name].get("flow", ())) or 2 * len(CASES[name]["coordinates"])
    start = {4: [0.6, 0.5, 0.1, 0.4], 5: [0.6, 0.5, 0.1, 0.4, 0.3], 6: [0.1, 0.5, 0.2, -0.2, 0.1, 0.1]}[size]
    model = problem_of(CASES[name], start).model

    def slopes(t, z):
        matrix = model.jacobians(z[:size, None], {}, t)[0]
        return [*model.evaluate(model.rhs, z[:size], {}, t), *(matrix @ z[size:].reshape(size, -1)).ravel()]

    end = solve_ivp(slopes, (0, time), [*start, *np.eye(size).ravel()], "DOP853", rtol=1e-11, atol=1e-11).y[
        :, -1
    ]
    run = {"vectors": np.eye(size), "indicators": ["spectrum"], "final_state": True, "tolerance": 1e-11}
    found = gpu_sali.evolve(CASES[name], start, time, backend="numpy", **run)
    assert masses_of(CASES[name], size)
    np.testing.assert_allclose([found[f"final_{x}"].item() for x in model.variables], end[:size], atol=1e-7)
    growth = np.log(np.abs(np.diag(np.linalg.qr(end[size:].reshape(size, -1))[1])))
    np.testing.assert_allclose(found["spectrum"][0], np.sort(growth)[::-1] / abs(time), atol=1e-6)


def test_a_bounce_deep_in_a_passage_keeps_the_orbit_ordered():
    # Off a sphere, the radial motion turns round and the angular momentum stays.
    turned = {f"p{x}": f"p{x} - 2*{x}*(x*px + y*py)/(x^2 + y^2)" for x in "xy"}
    system = KEPLER | {"events": {"ground": {"when": "hypot(x, y) < 1e-3", "set": turned}}}
    record = {"near": {"min": "hypot(x, y)"}, "spin": {"final": "x*py - y*px"}}
    speeds = np.linspace(0.001, 0.03, 8)
    found = gpu_sali.evolve(system, np.outer(speeds, [0, 0, 0, 1]) + np.eye(4)[0], 500, record=record)
    assert (found["regime"] == ORDERED).all()
    np.testing.assert_allclose([found["near"], found["spin"]], [1e-3 + 0 * speeds, speeds], rtol=1e-5)


def test_a_section_through_the_centre_keeps_starks_second_integral():
    points = gpu_sali.section(STARK, bound(8, 2), 300, plane={"y": 0}, direction=0, backend="native")
    x, py = points["x"], points["py"]
    integral = x * py**2 - np.sign(x)
    assert (integral.count("point") > 100).all()
    assert (integral.max("point") - integral.min("point")).max() < 1e-6


def copenhagen(points, **run):
    spec = gpu_sali.plans.source.find_scan("copenhagen").table
    axes = {name: spec["start"][name] | {"points": points} for name in "xy"}
    return gpu_sali.scan(spec | {"start": spec["start"] | axes, "run": {"time": 20} | run}, backend="native")


def test_every_collision_takes_its_exit_and_a_tighter_tolerance_is_no_worse():
    *others, tight = (copenhagen(40, tolerance=each) for each in (1e-6, 1e-10, 1e-12))
    assert min(np.bincount(tight["exit"].values.ravel() + 1)) > 10
    assert not any((each["status"] == 5).any() for each in (*others, tight))
    loose, middle = ((each["exit"] != tight["exit"]).mean() for each in others)
    assert middle <= loose < 0.01
    # Half a turn swaps the bodies.
    assert (np.array([0, 2, 1, -1])[tight["exit"].values[::-1, ::-1]] == tight["exit"]).mean() > 0.995


@pytest.mark.real_flags
def test_lanes_at_other_centres_do_not_mix():
    starts = bound(40, 2)
    together = gpu_sali.evolve(TWO_CENTRES, starts, 50, indicators=["fli", "megno"], backend="native")
    alone = gpu_sali.evolve(TWO_CENTRES, starts[7], 50, indicators=["fli", "megno"], backend="native")
    assert_same_bits(together.isel(orbit=[7]), alone)
