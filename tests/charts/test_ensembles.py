"""Pictures of histories and lattices; formulas as variables; and the user's own bands."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import gpu_sali
from gpu_sali.store.dataset import as_result
from gpu_sali.store.ensembles import survival
from tests.support.cases import chart, map_chart

DECADES = {"from": 1, "to": 100, "points": 9, "scale": "log"}


def drawn(result, **keys):
    return gpu_sali.plot(result, Figure(layout="constrained").subplots(), **keys)


def keys_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def solid(ax):
    return [line for line in ax.lines if line.get_linestyle() == "-"]


def powers(out=None, times=DECADES):
    """The record is x t^k, for x uniform in [0, 2]."""
    spec = {
        "system": {"map": {"x": "x + 0*k"}},
        "parameters": {"k": [0.5, 2]},
        "start": {"x": {"from": 0, "to": 2, "points": 201}},
        "run": {"times": times, "vectors": 0, "record": {"r": {"final": "x*t^k"}}},
    }
    return gpu_sali.scan(spec, out, backend="numpy")


def test_a_curve_for_each_value_of_a_sweep_with_its_spread_and_exponent(small_tiles):
    result = powers("powers.zarr")
    ax = drawn("powers.zarr", x="time", y="history_r")
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert keys_of(ax) == ["$k$ = 0.5: exponent 0.5", "$k$ = 2: exponent 2"]
    times = result["time"].values
    for line, band, power in zip(solid(ax), ax.collections, (0.5, 2), strict=True):
        np.testing.assert_allclose(line.get_ydata(), times**power)
        corners = band.get_paths()[0].vertices
        at_the_end = corners[corners[:, 0] == 100, 1] / 100**power
        assert (at_the_end.min(), at_the_end.max()) == pytest.approx((0.32, 1.68))


def test_even_times_have_linear_scales_and_a_formula_may_use_the_time():
    ax = drawn(powers(times=[10, 20, 30]), x="time", y="history_r/time^k", at={"k": 2})
    assert (ax.get_xscale(), len(ax.lines)) == ("linear", 1)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 1)


def test_a_history_against_a_parameter_has_a_curve_for_each_time():
    ax = drawn(powers(times=[4, 9]), x="k", y="history_r")
    np.testing.assert_allclose([line.get_ydata() for line in solid(ax)], [[2, 16], [3, 81]])


def test_a_large_history_is_read_in_bounded_blocks(monkeypatch):
    result = powers()
    monkeypatch.setattr("gpu_sali.store.result.MOST_IN_A_BLOCK", 100)
    np.testing.assert_allclose(solid(drawn(result, y="history_r"))[1].get_ydata(), result["time"] ** 2)


@pytest.mark.parametrize("run", [{"times": [1, 2, 3, 4]}, {"time": 4}, {"time": 4, "transient": 1}], ids=str)
def test_half_of_the_orbits_of_a_doubling_survive_each_step(run):
    spec = {
        "system": {"map": {"x": "2*x"}, "escape": "x > 1"},
        "start": {"x": (np.arange(64) + 0.5) / 64},
        "run": {"vectors": 0, "record": {"r": {"final": "x"}}} | run,
    }
    (line,) = solid(drawn(gpu_sali.scan(spec, backend="numpy"), x="time", y="survival"))
    np.testing.assert_allclose(line.get_ydata(), 0.5 ** (np.arange(1, 5) + run.get("transient", 0)))


def test_an_orbit_whose_own_time_is_short_does_not_pass_for_a_survivor():
    spec = {
        "system": {"map": {"x": "2*x"}, "escape": "x > 1"},
        "parameters": {"T": {"random": [1, 5]}},
        "start": {"x": {"random": [0, 1]}},
        "run": {"time": "floor(T)", "vectors": 0, "samples": 20_000},
    }
    (line,) = solid(drawn(gpu_sali.scan(spec, backend="numpy"), x="time"))
    np.testing.assert_allclose(line.get_ydata(), 0.5 ** np.arange(1, 5), rtol=0.1)


def test_survival_over_a_parameter_of_the_starts_has_a_curve_for_each_system():
    spec = {
        "system": {"map": {"x": "k*x"}, "escape": "x > 1"},
        "parameters": {"k": [2, 4], "b": (np.arange(256) + 0.5) / 256},
        "start": {"x": "b"},
        "run": {"time": 4, "vectors": 0},
    }
    lines = solid(drawn(gpu_sali.scan(spec, backend="numpy"), x="time", y="survival"))
    for line, factor in zip(lines, (2.0, 4.0), strict=True):
        np.testing.assert_allclose(line.get_ydata(), factor ** -np.arange(1, 5))


def test_survival_is_kept_where_all_the_orbits_end_between_two_times():
    # By t = T, the share T of the starts has drifted out.
    spec = {
        "system": {"flow": {"x": "1"}, "escape": "x > 1"},
        "parameters": {"T": [0.305, 0.5]},
        "start": {"x": (np.arange(1000) + 0.5) / 1000},
        "run": {"time": "T", "vectors": 0},
    }
    result = as_result(gpu_sali.scan(spec, backend="numpy")).select({"T": 0.305})
    np.testing.assert_allclose(survival(result, np.array([0.2, 0.4, 0.5])), [0.8, 0.695, np.nan])


@pytest.mark.filterwarnings("ignore:The run is too short")
def test_the_chart_at_one_time_is_that_of_a_run_which_ends_there(command):
    """Many orbits escape later on, and must still be drawn in their bands."""
    start = {
        "energy": 0.18,
        "y": {"from": -0.4, "to": 0.8, "points": 16},
        "py": {"from": -0.5, "to": 0.5, "points": 16},
    }
    long = gpu_sali.scan(chart(time=400, run={"times": [60, 400]}, **start), "long.zarr", backend="native")
    short = gpu_sali.scan(chart(time=60, **start), "short.zarr", backend="native")
    assert (long["status"] == 3).sum() > (short["status"] == 3).sum()
    expected = drawn(short, variable="band").images[0].get_array()
    for ax in (drawn(long, at={"time": 60}), drawn(long.sel(time=60))):
        np.testing.assert_array_equal(ax.images[0].get_array(), expected)
        assert ax.get_title().endswith("$t$ = 60")

    def rows(*arguments):
        return [
            row.split()[:3]
            for row in command("info", *arguments).out.splitlines()
            if "%" in row and "regime" not in row
        ]

    assert rows("long.zarr", "--at", "time=60") == rows("short.zarr")
    for flags in (
        ["--variable", "history_sali"],
        ["--shares", "time"],
        ["--variable", "history_sali", "--bands", "1e-3"],
    ):
        assert command("plot", "long.zarr", *flags).status == 0


@pytest.fixture
def travelling():
    """A pulse moves one site at each step, and takes the deviation vector with it."""
    spec = {
        "system": {"sites": 5, "ends": "periodic", "map": {"x[i]": "x[i - 1]"}},
        "parameters": {"height": {"random": [1, 1]}},
        "start": {"x[i]": 0, "x1": "height"},
        "run": {"times": [1, 2, 3], "samples": 2, "vectors": [[1, 0, 0, 0, 0]], "indicators": ["vector"]},
    }
    spec["run"]["record"] = {"e[i]": {"final": "x[i] - 1"}}
    return gpu_sali.scan(spec, backend="numpy")


@pytest.mark.parametrize(
    "keys",
    [{}, {"x": "time", "y": "history_e"}, {"variable": "history_vector"}, {"at": {"sample": 1}}],
    ids=str,
)
def test_a_variable_over_sites_is_a_space_time_picture(travelling, keys):
    ax = drawn(travelling, **keys)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$N$", "site")
    brightness = ax.images[0].get_array().sum(axis=-1)
    assert brightness.argmax(axis=0).tolist() == [1, 2, 3]


def test_at_one_time_or_one_site_it_is_a_curve(travelling):
    assert solid(drawn(travelling, variable="e"))[0].get_ydata().tolist() == [-1, -1, -1, 0, -1]
    assert solid(drawn(travelling.isel(sample=0), at={"time": 1}))[0].get_ydata().tolist() == [
        -1,
        0,
        -1,
        -1,
        -1,
    ]
    assert solid(drawn(travelling, at={"site": 3}, y="history_e"))[0].get_ydata().tolist() == [-1, 0, -1]


def test_a_formula_is_drawn_as_a_record_of_it_is():
    record = {"a": {"final": "x1"}, "both": {"final": "x1^2 + nu*x2_start"}}
    result = gpu_sali.scan(map_chart(8, 3, record=record), backend="numpy")
    pictures = [drawn(result, variable=each).images[0].get_array() for each in ("a^2 + nu*x2", "both")]
    np.testing.assert_array_equal(*pictures)


def test_the_users_own_bands(command):
    run = {"indicators": ["gali3"], "stop_below": 0}
    result = gpu_sali.scan(chart(10, 300, run), "chart.zarr", backend="native")
    usual = drawn(result, variable="band").images[0].get_array()
    np.testing.assert_array_equal(drawn(result, bands=[1e-12, 1e-8, 1e-4]).images[0].get_array(), usual)

    gali = result["gali3"].values[result["status"] == 1]
    low = np.mean(gali < 2e-7)
    assert 0.1 < low < 0.9
    assert keys_of(drawn(result, variable="gali3", bands=[2e-7])) == [
        f"GALI 3 < 2×10⁻⁷: {low:.1%}",
        f"2×10⁻⁷ ≤ GALI 3: {1 - low:.1%}",
    ]
    assert (
        f"{low:.1%}  GALI 3 < 2e-7"
        in command("info", "chart.zarr", "--bands", "2e-7", "--variable", "gali3").out
    )
    levels = [line.get_ydata()[0] for line in drawn(result, at={"py": 0}, bands=[1e-9, 1e-3]).lines[1:3]]
    assert levels == [1e-9, 1e-3]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bands": [0, 1]}, "threshold"),
        ({"bands": []}, "Give 1 to 8"),
        ({"bands": [1e-8], "variable": "stop_time"}, "Use one of: sali"),
        ({"bands": [1e-8], "cmap": "magma"}, "Remove them, or the bands"),
        ({"x": "time"}, "no exits and no history"),
        ({"x": "time", "y": "sali"}, "has no history"),
        ({"variable": "history_sali"}, "with 'times'"),
        ({"variable": "sali + nosuch"}, "Unknown variable 'nosuch'"),
        ({"variable": "diff(sali, x1)"}, "cannot be differentiated"),
    ],
)
def test_what_cannot_be_drawn_is_refused(keys, message):
    with pytest.raises(gpu_sali.SaliError, match=message):
        drawn(gpu_sali.scan(map_chart(3), backend="numpy"), **keys)


def test_a_threshold_under_the_early_stop_is_warned_of():
    with pytest.warns(gpu_sali.SaliWarning, match="stop_below = 0"):
        drawn(gpu_sali.scan(map_chart(3), backend="numpy"), bands=[1e-20])


def test_a_logarithmic_scale_on_a_lattice_still_shows_the_plain_mean():
    spec = {
        "system": {"sites": 8, "map": {"x[i]": "x[i]"}},
        "start": {"x[i]": 1e-3, "x1": 1, "x2": [0, 1]},
        "run": {"time": 2, "vectors": 0, "record": {"e[i]": {"mean": "x[i]^2"}}},
    }
    ax = drawn(gpu_sali.scan(spec, backend="numpy"), x="site", y="e")
    assert ax.get_yscale() == "log"
    np.testing.assert_allclose(ax.lines[0].get_ydata()[:3], [1, 0.5, 1e-6])


def doubling():
    """No orbit has left at the time 1, and all have by 20."""
    spec = {
        "system": {"map": {"x": "2*x", "y": "y"}, "escape": {"left": "x < -10", "right": "x > 10"}},
        "start": {"x": {"from": -1, "to": 1, "points": 40}, "y": {"from": -1, "to": 1, "points": 40}},
        "run": {"times": [1, 20], "final_state": True},
    }
    return gpu_sali.scan(spec, backend="numpy")


def test_the_basins_of_an_earlier_time_lack_the_later_exits():
    result = doubling()
    assert gpu_sali.basins(result.sel(time=1), box=3)["entropy"] == 0
    assert gpu_sali.basins(result.sel(time=20), box=3)["uncertainty_exponent"] == pytest.approx(1)


@pytest.mark.parametrize("variable", ["final_x", "regime", "2*final_x"])
def test_a_value_of_the_end_is_not_drawn_as_an_earlier_one(variable):
    with pytest.raises(gpu_sali.SaliError, match="only at the end"):
        drawn(doubling(), variable=variable, at={"time": 1})


def test_an_exponential_is_called_a_poor_power_law():
    spec = {
        "system": {"map": {"x": "0.9*x"}},
        "start": {"x": [1, 2]},
        "run": {"times": DECADES, "vectors": 0, "record": {"r": {"final": "x"}}},
    }
    (key,) = keys_of(drawn(gpu_sali.scan(spec, backend="numpy"), x="time", y="history_r"))
    assert key.endswith("(a poor fit)")


def test_a_section_goes_over_one_time_of_a_longer_history(command):
    gpu_sali.scan(chart(4, 3000, {"times": [10, 3000]}), "long.zarr", backend="native")
    done = command("section", "--over", "long.zarr", "--at", "time=10", "--orbits", "2")
    assert (done.status, done.err) == (0, "")
