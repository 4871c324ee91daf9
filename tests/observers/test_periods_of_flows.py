"""Periods through noise, resets and whole turns, and sections that no orbit meets."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gpu_sali

PENDULUM = {"flow": {"x": "v", "v": "torque - 0.2*v - sin(x)"}, "periodic": {"x": ["-pi", "pi"]}}
SINE = {"flow": {"x": "v", "v": "-x"}}
CLIMBING = {"flow": {"x": "1 + y^2", "y": "z", "z": "-y"}}


def test_rosslers_windows_keep_their_periods_from_any_start(backend):
    """Periods 3 and 6 are the textbook's, for a = b = 0.1."""
    rossler = {"flow": {"x": "-y - z", "y": "x + 0.1*y", "z": "0.1 + z*(x - c)"}}
    starts = [[1 + k, 1, 0] for k in range(4)] * 2
    run = {"indicators": ["period"], "section": {"maxima": "x"}, "transient": 1000, "backend": backend}
    found = gpu_sali.evolve(rossler, starts, 600, parameters={"c": np.repeat([12, 12.6], 4)}, **run)
    assert found["period"].values.tolist() == [3] * 4 + [6] * 4


def test_a_chaotic_orbit_that_returns_by_chance_has_no_period():
    """At r = 4 no cycle attracts. Of so many orbits, tens end within 1e-6 of one of their last 64 points."""
    starts = np.random.default_rng(1).uniform(0.1, 0.9, (200_000, 1))
    found = gpu_sali.evolve({"map": {"x": "4*x*(1 - x)"}}, starts, 200, indicators=["period"])
    on_the_fixed_point = found["lyapunov"] > 0.8
    assert (found["period"][~on_the_fixed_point] == -1).all()


def test_a_spike_that_is_reset_is_a_maximum(backend):
    """Izhikevich's chattering cell fires in bursts of five."""
    cell = {
        "flow": {"v": "0.04*v^2 + 5*v + 150 - u", "u": "0.02*(0.2*v - u)"},
        "events": {"spike": {"when": "v >= 30", "set": {"v": -50, "u": "u + 2"}}},
    }
    run = {"indicators": ["period"], "section": {"maxima": "v", "keep": 15}, "backend": backend}
    found = gpu_sali.evolve(cell, [-65, -13], 300, transient=300, **run)
    assert found["period"].item() == 5
    np.testing.assert_allclose(found["section_v"], 30, rtol=1e-6)


def test_the_side_to_which_a_reset_leaps_is_a_maximum():
    draining = {"flow": {"x": "-x", "y": "1"}, "events": {"fill": {"when": "x < 1", "set": {"x": 3}}}}
    found = gpu_sali.section(draining, [[2, 0]], 4, maxima="x")
    np.testing.assert_allclose(found["x"][0], 3, rtol=1e-6)
    np.testing.assert_allclose(found["time"][0], np.log(2) + np.log(3) * np.arange(4), rtol=1e-6)


def test_a_pendulum_that_goes_round_has_a_period(backend):
    run = {"indicators": ["period"], "transient": 200, "backend": backend}
    starts = [[0, 3], [0, -3], [0.5, 0]]
    found = gpu_sali.evolve(PENDULUM, starts, 100, parameters={"torque": [0.5, -0.5, 0.5]}, **run)
    assert found["period"].values.tolist() == [1, 1, 0]


def test_a_swing_across_the_ends_of_the_range_is_no_turn():
    rates = {"x": "v", "v": "sin(x) + (0.1 - sin(x)^2)*v"}
    system = {"flow": rates, "periodic": {"x": ["-pi", "pi"]}}
    found = gpu_sali.evolve(system, [2.5, 0], 100, transient=300, indicators=["period"])
    assert found["period"].item() == 1


def test_a_period_with_no_points_is_not_silent(backend):
    with pytest.warns(gpu_sali.SaliWarning, match="never met the section"):
        found = gpu_sali.evolve(CLIMBING, [0, 1, 0], 20, indicators=["period"], backend=backend)
    assert found["period"].item() == -1


def test_a_section_with_no_points_is_not_silent():
    with pytest.warns(gpu_sali.SaliWarning, match="No orbit met the section"):
        gpu_sali.evolve(CLIMBING, [0, 1, 0], 99, section={"plane": {"y": 2}}, backend="numpy")
    with pytest.warns(gpu_sali.SaliWarning, match="No orbit met the section"):
        gpu_sali.section(CLIMBING, [[0, 1, 0]], 99, plane={"y": 2}, backend="numpy")


@pytest.mark.parametrize("tolerance", [1e-6, 1e-9, 1e-12])
def test_a_sections_points_follow_the_tolerance(tolerance):
    def field(_, state):
        x, v = state
        return [v, 2 * (1 - x**2) * v - x]

    def plane(_, state):
        return state[0] - 0.5

    plane.direction = 1
    orbit = solve_ivp(field, (0, 30), [2, 0], "DOP853", events=plane, rtol=1e-13, atol=1e-14)
    exact = orbit.y_events[0][:, 1]
    system = {"flow": {"x": "v", "v": "2*(1 - x^2)*v - x"}}
    section = {"plane": {"x": 0.5}, "keep": len(exact)}
    found = gpu_sali.evolve(system, [2, 0], 30, section=section, tolerance=tolerance)
    np.testing.assert_allclose(found["section_v"][0], exact, rtol=100 * tolerance)


@pytest.mark.parametrize("time", ["20*pi", "20*pi + 1"])
def test_a_driven_orbit_that_is_strobed_as_it_turns_is_not_at_rest(time):
    found = gpu_sali.evolve({"flow": {"x": "sin(t)*x"}}, [1], time, indicators=["period"], backend="numpy")
    assert found["period"].item() == 1


def test_a_distant_start_hides_no_attractor():
    system = {"map": {"x": "r*x*(1 - x)", "y": "y/2"}}
    run = {"parameters": {"r": [3.9, 3.2, 0.95]}, "transient": 500, "backend": "numpy"}
    found = gpu_sali.evolve(system, [[0.3, 1e7]] * 3, 500, indicators=["period"], **run)
    assert found["period"].values.tolist() == [-1, 2, 1]


@pytest.mark.parametrize(
    ("formula", "times"),
    [
        ("if(x < 0.5, x, 0)", np.array([1, 5, 13]) * np.pi / 6),
        ("mod(x + 1.2, 2)", [np.arcsin(0.8), np.pi / 2, np.pi - np.arcsin(0.8)]),
        ("atan2(v, x)", [1.5 * np.pi]),
        ("exp(-((x - 0.3)/0.01)^2)", np.array([0, np.pi, 2 * np.pi]) + np.arcsin(0.3) * np.array([1, -1, 1])),
    ],
)
def test_the_maxima_of_a_formula_that_jumps_or_is_flat(formula, times):
    found = gpu_sali.section(SINE, [[0, 1]], 7, maxima=formula, backend="numpy")
    np.testing.assert_allclose(found["time"][0], times, rtol=1e-6)


def test_a_pole_is_no_crossing():
    found = gpu_sali.section(SINE, [[1, 0]], 7, plane={"v/x": 1}, direction="both", backend="numpy")
    np.testing.assert_allclose(found["time"][0], [0.75 * np.pi, 1.75 * np.pi], rtol=1e-6)


def test_a_pole_or_a_cusp_of_the_sections_formula_stops_no_orbit():
    found = gpu_sali.section({"flow": {"x": "1"}}, [[0.1]], 10, plane={"tan(x)": 0}, backend="numpy")
    np.testing.assert_allclose(found["time"][0], np.pi * np.arange(1, 4) - 0.1, rtol=1e-6)
    found = gpu_sali.section(SINE, [[1, 0]], 7, maxima="-sqrt(abs(x - 0.3))", backend="numpy")
    np.testing.assert_allclose(found["time"][0], [np.arccos(0.3), 2 * np.pi - np.arccos(0.3)], rtol=1e-6)


def test_a_hard_landing_does_not_blunt_the_next():
    """The fast wave keeps every step short of what the error would allow."""
    cusp = "-sqrt(abs(x - 0.3))"
    flow = {"flow": SINE["flow"] | {"y": "1e-30*sin(20*t)"}}
    found = gpu_sali.section(flow, [[1, 0, 1]], 7, maxima=cusp, method="dop853", vectors=0, backend="numpy")
    np.testing.assert_allclose(found["time"][0], [np.arccos(0.3), 2 * np.pi - np.arccos(0.3)], rtol=1e-6)
