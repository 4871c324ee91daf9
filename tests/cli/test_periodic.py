"""`gpu-sali periodic`, and the other commands on what it writes."""

import csv
from pathlib import Path

import numpy as np
import pytest

import gpu_sali
from tests.support.cycles import logistic_families

HENON = ("periodic", "henon-map", "--points", 12, "--backend", "native")
FIXED_POINTS = np.sort(np.roots([1.4, 0.7, -1]))


def test_the_table_and_the_csv(command):
    done = command(*HENON, "--periods", "1:2,4", "-o", "cycles.csv")
    assert (done.status, done.err) == (0, "")
    assert done.out.split()[:5] == ["orbit", "period", "unstable", "residual", "seeds"]
    assert f"{FIXED_POINTS[1]:.8g}" in done.out
    assert "1: 2, 2: 1, 4: 1" in done.out

    rows = list(csv.DictReader(Path("cycles.csv").read_text().splitlines()))
    assert [row["orbit"] + row["point"] for row in rows] == ["00", "10", "20", "21", "30", "31", "32", "33"]
    np.testing.assert_allclose([float(row["x"]) for row in rows[:2]], FIXED_POINTS, atol=1e-14)
    assert float(rows[0]["multiplier_1_real"]) * float(rows[0]["multiplier_2_real"]) == pytest.approx(-0.3)
    assert "exists" in command(*HENON, "-o", "cycles.csv").err


def test_a_file_of_families_is_read_listed_and_drawn(command):
    sweep = ("--set", "r=2.8:3.9:23", "--set", "x=0.3,0.8", "--periods", "1:3")
    done = command("periodic", "logistic", *sweep, "-o", "families.nc")
    assert ["doubling", f"{1 + 6**0.5:.8g}"] in [line.split()[2:] for line in done.out.splitlines()]
    assert gpu_sali.load("families.nc").equals(logistic_families())
    assert command("info", "families.nc").out == done.out.removesuffix("wrote families.nc\n")
    assert command("plot", "families.nc", "--y", "multipliers").out == "wrote families-multipliers.png\n"
    assert "These are periodic orbits" in command("check", "families.nc").err


def test_orbits_go_only_over_a_chart_of_their_own_system(command):
    command(*HENON, "--periods", 1, "-o", "orbits.nc")
    for name, a in (("same", 1.4), ("other", 1.2)):
        command("run", "henon-map", "--points", 12, "--set", f"a={a}", "-o", f"{name}.zarr")
    assert command("plot", "orbits.nc", "--over", "same.zarr", "--manifolds", "-o", "both.png").status == 0
    assert Path("both.png").read_bytes().startswith(b"\x89PNG")
    assert "a = 1.2, and the orbits have 1.4" in command("plot", "orbits.nc", "--over", "other.zarr").err
    assert "those of periodic orbits" in command("plot", "same.zarr", "--manifolds").err


def test_finding_nothing_is_a_warning(command):
    done = command(*HENON, "--periods", 3, "-o", "none.nc")
    assert (done.status, "None of the 144 seeds" in done.err) == (0, True)
    assert "no periodic orbit to draw" in command("plot", "none.nc").err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--periods", "1-8"], "Give a range such as 1:8"),
        (["--periods", "1:100"], "past the limit of 64"),
        (["-o", "orbits.txt"], "End its name in .csv or .nc"),
        (["--plane", "x=0"], "A map has no section"),
        (["--period", "2"], "Give the lengths of the cycles as periods"),
    ],
)
def test_refusals(command, flags, message):
    done = command(*HENON, *flags)
    assert (done.status, message in done.err, list(Path().iterdir())) == (2, True, [])
