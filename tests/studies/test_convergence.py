import re

import pytest

import gpu_sali
from gpu_sali.studies.convergence import Trial, _verdict
from tests.support.cases import chart, map_chart


def check(command, spec, *flags):
    gpu_sali.scan(spec, "out.zarr", backend="native")
    done = command("check", "out.zarr", "--backend", "native", *flags)
    assert done.status == 0
    return done.out


def test_a_chart_that_has_converged(command):
    report = check(command, map_chart(64, 2000))
    assert "The chart has converged" in report
    assert len(re.findall(r"\d% \+- \d", report)) == 6


def test_a_chart_that_is_too_short(command):
    # At t = 100 hardly an orbit has aligned, though half of them are chaotic.
    assert re.search("not converged.*4 times as long.*time = 400", check(command, chart(40, 100)))


@pytest.mark.filterwarnings("ignore::gpu_sali.SaliWarning")
def test_a_chart_whose_step_is_too_long(command):
    assert re.search(
        "not converged.*tighter tolerance.*step = ",
        check(command, chart(40, 1000, {"method": "leapfrog", "step": 0.8})),
    )


def test_a_sample_too_small_proves_nothing(command):
    assert "too small" in check(command, map_chart(64, 2000, nu=0), "--sample", 10)


def test_the_advice_follows_the_trial_that_failed():
    def trial(name, changed):
        return Trial(name, f"cure for {name}", 0, (changed, 0), (0, 0), 0)

    assert _verdict([trial("tighter", 0.1), trial("vectors", 0), trial("longer", 0)], 0, 9, 9).endswith(
        "cure for tighter."
    )
    assert _verdict([trial("tighter", 0.1), trial("vectors", 0), trial("longer", 0.1)], 0, 9, 9).endswith(
        "cure for longer."
    )


def test_an_attractor_that_aligns_the_vectors_has_converged(command):
    spec = {
        "system": {"name": "henon-map"},
        "parameters": {"a": [0.2, 0.9, 1.4]},
        "start": {"x": [0, 0.1], "y": 0},
    }
    assert "has converged" in check(command, spec | {"run": {"time": 500}})
