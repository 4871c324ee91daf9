import re

import pytest

import gpu_sali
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
