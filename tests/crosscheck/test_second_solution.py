"""The second solution against closed forms, since everything else is judged by it."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.special import beta

from tests.crosscheck.equations import Equations
from tests.crosscheck.expected import Expected, Vectors
from tests.crosscheck.solution import solve
from tests.crosscheck.starts import orbits_of

#: From x = 0 and v = 1, it is x = sin t.
OSCILLATOR = {"flow": {"x": "v", "v": "-x"}}


def expected(system, start, **run):
    scan = {"system": system, "parameters": {}, "start": start, "run": run}
    equations = Equations(scan)
    orbit, _ = orbits_of(equations, scan, {}, None)
    found = Expected(equations, orbit, solve(equations, orbit), run, Vectors(np.eye(len(start)), 1), 1e-6)
    return {name: quantity.value for name, quantity in found.quantities.items()}


@pytest.mark.parametrize("name", ["equations", "starts", "solution", "along", "expected"])
def test_it_imports_nothing_of_the_product(name):
    source = Path(__file__).with_name(f"{name}.py").read_text("utf-8")
    imported = set(re.findall(r"^(?:from|import) ([\w.]+)", source, re.M))
    assert not [each for each in imported if each.startswith("gpu_sali")]
    own = {each.rpartition(".")[2] for each in imported if each.startswith("tests")}
    assert own <= {"equations", "starts", "solution", "along"}


def test_the_records_of_a_sine():
    record = {
        "cusp": {"mean": "abs(x)^0.5"},
        "peak": {"mean": "1/(1e-4 + x^2)"},
        "top": {"max": "x + v"},
        "nearest": {"min": "hypot(x - 0.3, 0.001)"},
        "windows": {"count": "abs(x - 0.5) < 1e-6"},
        "line": {"frequency": ["v", "x"]},
    }
    found = expected(OSCILLATOR, {"x": 0, "v": 1}, time=20 * np.pi, record=record)
    assert found["cusp"] == pytest.approx(beta(0.75, 0.5) / np.pi, rel=1e-9)
    assert found["peak"] == pytest.approx(1 / np.sqrt(1e-4 * (1 + 1e-4)), rel=1e-9)
    assert found["top"] == pytest.approx(np.sqrt(2), rel=1e-10)
    assert found["nearest"] == pytest.approx(0.001, rel=1e-10)
    assert found["windows"] == 20
    assert found["line"] == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("time", [10, -10])
def test_the_sections_of_a_sine(time):
    rising = expected(OSCILLATOR, {"x": 0, "v": 1}, time=time, section={"plane": {"x": 0.5}, "direction": 1})
    turns = [0, 1] if time > 0 else [-1]
    np.testing.assert_allclose(rising["section_time"], np.pi / 6 + 2 * np.pi * np.array(turns))
    tops = expected(OSCILLATOR, {"x": 0, "v": 1}, time=time, section={"maxima": "x"})
    np.testing.assert_allclose(tops["section_time"], np.pi / 2 + 2 * np.pi * np.array(turns))


def test_a_wall_at_the_centre_of_an_oscillator_folds_it_and_stretches_nothing():
    system = OSCILLATOR | {"events": {"wall": {"when": "x < 0", "set": {"v": "-v"}}}}
    found = expected(system, {"x": 0.6, "v": 0.8}, time=20)
    assert found["final_x"] == pytest.approx(abs(np.sin(20 + np.arcsin(0.6))), rel=1e-9)
    assert found["ftle"] == pytest.approx(0, abs=1e-10)


def test_two_cells_that_are_reset_at_once_each_keep_their_shift_in_time():
    """A deviation of a' = 2 - a is a shift in time, and so in proportion to 2 - a."""
    events = {name: {"when": f"{name} > 1", "set": {name: "0"}} for name in "ab"}
    system = {"flow": {"a": "2 - a", "b": "2 - b"}, "events": events}
    found = expected(system, {"a": 0.5, "b": 0.5}, time=10)
    assert found["final_a"] == pytest.approx(found["final_b"])
    np.testing.assert_allclose(found["spectrum"], np.log((2 - found["final_a"]) / 1.5) / 10, rtol=1e-8)


def test_a_switch_keeps_the_energy_and_the_volume():
    system = {"hamiltonian": "v^2/2 + x^2/2 + abs(x)", "coordinates": ["x"], "momenta": ["v"]}
    found = expected(system, {"x": 0.5, "v": 0.2}, time=20)
    x, v = found["final_x"], found["final_v"]
    assert v**2 / 2 + x**2 / 2 + abs(x) == pytest.approx(0.645, rel=1e-10)
    assert sum(found["spectrum"]) == pytest.approx(0, abs=1e-10)


def test_a_maps_period_and_its_exponent():
    """The logistic map's cycle of 2 has the multiplier 4 + 2r - r²."""
    found = expected(
        {"map": {"x": "3.2*x*(1 - x)"}}, {"x": 0.3}, time=200, transient=500, indicators=["period"]
    )
    assert found["period"] == 2
    assert found["lyapunov"] == pytest.approx(np.log(4 + 6.4 - 3.2**2) / 2)
