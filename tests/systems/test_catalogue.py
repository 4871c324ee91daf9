import numpy as np
import pytest

import gpu_sali
from gpu_sali.plans.scan import read_scan
from gpu_sali.plans.source import find_scan
from gpu_sali.systems.catalogue import shipped_scans
from tests.support.cases import REFERENCE


@pytest.mark.parametrize("name", shipped_scans())
def test_every_shipped_scan_starts_on_its_surface_and_runs(name):
    table = find_scan(name).table
    for part in ("start", "parameters"):
        for value in table.get(part, {}).values():
            if isinstance(value, dict) and "points" in value:
                value["points"] = 6
    table["run"]["time"] = 2
    scan = read_scan(find_scan(table))
    if isinstance(energy := scan.starts.fixed.get("energy"), float):
        np.testing.assert_allclose(scan.model.energy(*scan.sample[1:])[0], energy, atol=1e-14)
    result = gpu_sali.scan(table, backend="numpy")
    assert (result["status"] == 1).any()
    assert not (result["status"] == 5).any()


@pytest.mark.parametrize("name", ["standard-map", "froeschle", "three-oscillators", "rotating-bar"])
def test_built_ins_have_the_formulas_of_the_reference(name):
    case = REFERENCE[name]
    found = gpu_sali.evolve(name, case["starts"], case["time"], vectors=case["vectors"], backend="numpy")
    np.testing.assert_allclose(found["sali"], case["expected"]["sali"], rtol=1e-4)


def test_the_triangular_point_of_the_three_body_problem_is_at_rest():
    x, y = 0.5 - 0.01215, 3**0.5 / 2
    points = gpu_sali.section("three-body", [x, y, -y, x], 3, period=3, backend="numpy")
    np.testing.assert_allclose([points["x"][0, -1], points["y"][0, -1]], [x, y], atol=1e-12)


def test_the_slow_mode_of_the_double_pendulum_has_its_textbook_period():
    points = gpu_sali.section(
        "double-pendulum", [0, 0, (2 + 2**0.5) * 1e-5, (1 + 2**0.5) * 1e-5], 9, backend="numpy"
    )
    assert points["time"][0, 1] == pytest.approx(2 * np.pi / (2 - 2**0.5) ** 0.5, rel=1e-6)
