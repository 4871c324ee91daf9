"""Runs with one deviation vector, or with none, and all that reads their results."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import gpu_sali
from gpu_sali import SaliError
from gpu_sali.backends.hardware import Hardware
from gpu_sali.explorer.views import pick_orbit, readout
from gpu_sali.store.dataset import as_result
from tests.support.cases import CHART_SHARES, chart, on_line, variant

CHAOTIC, ORDERED = 0, 2
OF_VECTORS = {"sali", "band", "regime", "lyapunov"}
LOGISTIC = {"map": {"x": "r*x*(1 - x)"}}
#: It changes only by jumps, and has the cycles 0 and 1, 2, 4 and 3, 6, 5.
DOUBLING = {"map": {"n": "floor(mod(2*n, 7))"}}


def line(low, high, points):
    return {"from": low, "to": high, "points": points}


def attractors_of(result):
    return [(each["kind"], round(each["share"], 2)) for each in json.loads(result.attrs["attractors"])]


def test_with_none_there_is_only_the_orbit(backend):
    flow = {"flow": {"x": "v", "v": "-x"}}
    run = {"transient": 1, "record": {"top": {"max": "x"}}, "section": {"period": 2}, "final_state": True}
    found = gpu_sali.evolve(flow, [0, 1], 4, vectors=0, backend=backend, **run)
    assert not OF_VECTORS & set(found)
    assert found["final_x"].item() == pytest.approx(math.sin(5), abs=1e-7)
    assert found["top"].item() == pytest.approx(1, abs=1e-7)
    np.testing.assert_allclose(found["section_x"].dropna("point")[0], np.sin([2, 4]), atol=1e-7)


def test_with_one_there_is_an_exponent_and_a_regime_but_no_sali(backend):
    """The logistic map has the exponent ln 2 at r = 4, and ln |2 - r| on its fixed point."""
    found = gpu_sali.evolve(
        LOGISTIC, [0.3, 0.3], 2000, parameters={"r": [4, 2.5]}, vectors=1, transient=100, backend=backend
    )
    assert OF_VECTORS & set(found) == {"lyapunov", "regime"}
    np.testing.assert_allclose(found["lyapunov"], np.log([2, 0.5]), atol=5e-3)
    assert found["regime"].to_numpy().tolist() == [CHAOTIC, ORDERED]


def test_one_vector_finds_the_papers_chaos():
    found = gpu_sali.scan(chart(32, 1000, {"vectors": 1, "indicators": ["megno", "fli"]}), backend="native")
    regimes = found["regime"].to_numpy()[found["status"] == 1]
    assert np.mean(regimes == CHAOTIC) == pytest.approx(1 - CHART_SHARES[3], abs=0.05)
    assert np.median(found["megno"].to_numpy()[found["regime"] == ORDERED]) == pytest.approx(2, abs=0.3)


def test_chaos_that_ends_early_is_not_forgotten_by_one_vector():
    """A kick that is switched off leaves a mere shear."""
    kicked = {"map": {"x": "x + p", "p": "p + if(t < 40, 6, 0)*sin(x + p)"}, "periodic": {"x": [0, "2*pi"]}}
    regimes = [gpu_sali.evolve(kicked, [1, 2], 10**5, vectors=count)["regime"].item() for count in (1, 2)]
    assert regimes == [CHAOTIC, CHAOTIC]


@pytest.mark.parametrize(
    ("run", "words"),
    [
        ({"vectors": 0, "indicators": ["lyapunov"]}, "lyapunov needs a deviation vector.*Set vectors = 1"),
        ({"vectors": 1, "indicators": ["sali"]}, "sali needs 2 deviation vectors.*Set vectors = 2"),
        ({"vectors": 2, "indicators": ["spectrum"]}, "spectrum needs 4 deviation vectors"),
        ({"vectors": 1, "stop_below": 1e-8}, "stop_below is a SALI"),
        ({"vectors": -1}, "vectors is -1. Give a whole number"),
        ({"vectors": 5}, "vectors is 5.*at most 4"),
        ({"vectors": True}, "Give their number"),
    ],
)
def test_what_needs_more_is_refused(run, words):
    with pytest.raises(SaliError, match=words):
        gpu_sali.evolve("henon-heiles", on_line(0.1), 10, **run)


def test_a_map_need_not_be_differentiable():
    with pytest.raises(SaliError, match="or set vectors = 0"):
        gpu_sali.evolve(DOUBLING, [0, 1, 3], 300)
    found = gpu_sali.evolve(DOUBLING, [0, 1, 2, 3], 300, vectors=0, indicators=["period", "attractor"])
    assert found["period"].to_numpy().tolist() == [1, 3, 3, 3]
    zero, one, two, three = found["attractor"].to_numpy()
    assert one == two
    assert len({zero, one, three, -1}) == 4


def test_a_rounded_chaotic_map_has_one_attractor_and_no_cycle():
    rounded = {"map": {"x": "floor(3.9*x*(1 - x)*1e15)/1e15"}}
    run = {"transient": 500, "vectors": 0, "indicators": ["attractor"]}
    found = gpu_sali.evolve(rounded, np.linspace(0.1, 0.8, 100), 2000, **run)
    assert attractors_of(found) == [("no short cycle", 1)]


@pytest.mark.parametrize("vectors", [0, 1])
@pytest.mark.parametrize(
    ("system", "right"),
    [
        ({"flow": {"x": "v", "v": "x - x^3 - v/4"}}, [("fixed point", 0.49)] * 2),
        ({"flow": {"x": "v", "v": "(1 - x^2)*v - x"}}, [("cycle", 0.99)]),
        ({"map": {"x": "2 - 0.7*x^2 + v", "v": "0.3*x"}, "escape": "abs(x) > 99"}, None),
    ],
    ids=["two wells", "van der Pol", "Hénon"],
)
def test_attractors_are_found_without_sali(system, right, vectors):
    """Of the 81 starts of either flow, one rests on the unstable origin."""
    start = {"x": line(-2, 2, 9), "v": line(-2, 2, 9)}
    run = {"transient": 200, "time": 2000, "indicators": ["attractor"], "vectors": vectors}
    found = gpu_sali.scan({"system": system, "start": start, "run": run}, backend="native")
    stays = found["status"] == 1
    assert attractors_of(found) == (right or [("chaos", round(stays.mean().item(), 2))])


def test_a_trace_with_none_is_the_trajectory():
    found = gpu_sali.trace({"flow": {"x": "-x"}}, [1], 2, vectors=0, samples=50, backend="numpy")
    np.testing.assert_allclose(found["final_x"], np.exp(-np.linspace(0, 2, 50)), rtol=1e-7)
    assert found["verdict"].item() == "finished"
    assert gpu_sali.plot(found, Figure().subplots()).lines[0].get_ydata()[-1] == found["final_x"][-1]


@pytest.mark.parametrize("vectors", [0, 1])
def test_the_commands_read_such_a_store(vectors, command):
    arguments = ("run", "duffing-basins", "--points", 8, "--vectors", vectors, "-o", "wells.zarr")
    assert command(*arguments).out.count("fixed point") == 2
    assert "64 of 64 starts were already done" in command(*arguments).out
    assert "64 of 64 starts were already done" in command("run", "wells.zarr", "-o", "wells.zarr").out
    assert "different scan" in command("run", "duffing-basins", "--points", 8, "-o", "wells.zarr").err
    assert "has converged" in command("check", "wells.zarr").out
    assert "too few deviation vectors" in command("plot", "wells.zarr", "--variable", "sali").err
    assert command("plot", "wells.zarr", "--shares", "x").status == 0
    assert command("orbit", "--system", "wells.zarr", "--start", "1.2,0", "--time", 9).status == 0

    for name in ("wells.csv", "wells.nc"):
        assert command("export", "wells.zarr", name).status == 0
    assert ("lyapunov" in Path("wells.csv").read_text("utf-8")) == bool(vectors)
    assert "attractor 1" in command("info", "wells.nc").out


def test_a_count_outdates_what_a_result_was_run_with():
    full = variant("lorenz", start={"x": [1, 2], "y": 1}, time=5)
    alone = gpu_sali.evolve(full, vectors=0, backend="native")
    assert not OF_VECTORS & set(alone)
    assert set(gpu_sali.evolve(alone, vectors=2, backend="native")) >= OF_VECTORS


@pytest.mark.parametrize(
    ("run", "escape", "label"),
    [({"record": {"top": {"max": "x"}}}, None, "greatest"), ({"final_state": True}, "x > 2", "escape time")],
)
@pytest.mark.parametrize("across", [line(0, 1, 4), 0.5], ids=["plane", "line"])
def test_the_usual_picture_shows_what_was_asked_for(run, escape, label, across):
    system = {"map": {"x": "x + v", "v": "v/2"}} | ({"escape": escape} if escape else {})
    start = {"x": across, "v": line(0, 2, 4)}
    found = gpu_sali.scan({"system": system, "start": start, "run": run | {"time": 9, "vectors": 0}})
    figure = Figure()
    gpu_sali.plot(found, figure.subplots())
    assert label in figure.axes[-1].get_ylabel()


def test_the_explorer_gives_a_picked_orbit_its_vectors():
    plane = as_result(variant("duffing-basins", start={"x": [-1.1, 1.1], "v": [0, 0.1]}, vectors=0))
    assert readout(plane, (1.1, 0)).endswith("fixed point")
    picked = pick_orbit(plane, (1.1, 0), Hardware("native"))
    assert picked.trace["lyapunov"][0, -1].item() == pytest.approx(-0.125, abs=0.01)


def test_a_maps_trace_with_no_vectors_goes_to_the_end_of_the_run():
    found = gpu_sali.trace({"map": {"x": "x + 1"}}, [0], 512, samples=20, vectors=0, backend="numpy")
    assert (found.time[-1], found.final_x.values.ravel()[-1]) == (512, 512)
