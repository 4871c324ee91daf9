from pathlib import Path

import numpy as np
import pytest
import tomlkit

from gpu_sali.backends.cuda.audit import GPUS, audit_kernel, compile_cubin
from gpu_sali.backends.cuda.sources import OPTIONS, cuda_sources, passes_options
from gpu_sali.backends.hardware import Hardware
from gpu_sali.engine.selection import select_integrator
from gpu_sali.periodic.preparing import shooting_of
from gpu_sali.plans.edits import with_settings
from gpu_sali.plans.scan import read_scan
from gpu_sali.plans.source import find_scan
from tests.support.cases import CHAIN, LORENZ_96, problem_of

PAPER = {"henon-heiles": 4, "standard-map": 2, "froeschle": 4}


def program(name, precision="float64"):
    return problem_of(name, [0.1] * PAPER.get(name, 4), precision=precision).program


@pytest.mark.parametrize("arch", ["sm_75", "sm_80", "sm_86", "sm_87", "sm_89", "sm_90"])
def test_every_kind_of_step_compiles(arch):
    for name in ("henon-heiles", "standard-map", "rotating-bar"):
        sources = cuda_sources(program(name))
        for source, kernel in [
            (sources[0], "advance"),
            *[(sources[-1], "finish")] * (name == "henon-heiles"),
        ]:
            cubin, report = compile_cubin(source, arch)
            assert cubin.startswith(b"\x7fELF")
            assert f"'{kernel}_orbits' for '{arch}'" in report


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("name", PAPER)
def test_the_budgets_of_the_papers_systems(name, precision):
    for arch in GPUS:
        found = audit_kernel(program(name, precision), arch)
        assert found.straight
        assert found.spilled == found.loop["memory"] == 0
        assert found.loop[precision] > 30
        assert precision == "float64" or found.loop["float64"] == 0
        if name == "henon-heiles":
            assert found.local == 0
            assert found.registers <= 64
            assert found.loop[precision] >= max(15 * 6 + 14 * 13, 0.85 * found.loop.total())


def test_a_large_system_has_a_small_frame():
    large = problem_of(LORENZ_96, np.linspace(1, 9, 64), indicators=["spectrum"]).program
    assert audit_kernel(large, "sm_89").local < 2048


def test_a_gpu_before_volta_is_not_asked_for_what_it_lacks():
    source = cuda_sources(program("standard-map"))[0]
    older = source.replace("#if __CUDA_ARCH__ >= 700", "#define __grid_constant__ unknown\n#if 600 >= 700")
    assert older != source
    assert compile_cubin(older, "sm_75")[0].startswith(b"\x7fELF")


def test_a_step_that_is_cut_into_parts_is_not_counted(command):
    start = {"q[i]": 0, "p[i]": "0.1*sin(i)"}
    Path("chain.toml").write_text(
        tomlkit.dumps({"system": CHAIN | {"sites": 64}, "start": start, "run": {"time": 1}}), "utf-8"
    )
    done = command("audit", "chain.toml", "--precision", "float64", "--arch", "sm_89")
    assert done.out.splitlines()[1].split()[7:] == ["?"] * 5
    assert "cannot tell" in done.out


def test_only_long_passes_go_unoptimised():
    assert passes_options(program("henon-heiles")) == OPTIONS
    chain = problem_of(CHAIN | {"sites": 64}, np.linspace(0, 0.1, 128)).program
    assert "--ptxas-options=-O0" in passes_options(chain)
    assert compile_cubin(cuda_sources(chain)[-1], "sm_90", passes_options(chain))[0].startswith(b"\x7fELF")


@pytest.mark.parametrize(
    ("scan", "method", "most_spilled", "most_local"),
    [
        ("rotating-bar", "rkn12", 0, 64),
        ("double-pendulum", "dop853", 0, 64),
        ("miyamoto-nagai", "rkn12", 400, 600),
        ("stadium", "dop853", 0, 3072),
        ("duffing", "dop853", 0, 3072),
        ("duffing", "taylor", 0, 64),
        ("lorenz", "taylor", 0, 64),
        ("rossler", "taylor", 0, 64),
        ("copenhagen", "dop853", 256, 3072),
        ("planets", "wisdom-holman", 256, 3072),
    ],
)
def test_the_budgets_of_the_adaptive_kernels(scan, method, most_spilled, most_local):
    """Bytes a thread. Past 3072 of them, the driver's reserve for stacks would pass 0.8 GB on an H100."""
    source = with_settings(find_scan(scan), {"method": method})
    found = audit_kernel(select_integrator(read_scan(source)).program, "sm_89")
    assert found.spilled <= most_spilled
    assert found.local <= most_local


@pytest.mark.parametrize("vectors", [0, 2])
def test_a_taylor_step_of_three_sines_does_not_spill(vectors):
    thomas = {"flow": {"x": "sin(y) - x/5", "y": "sin(z) - y/5", "z": "sin(x) - z/5"}}
    problem = problem_of(thomas, [1, 2, 3], method="taylor", redo=True, vectors=vectors)
    assert audit_kernel(problem.program, "sm_89").spilled == 0


@pytest.mark.parametrize("name", ["henon-map", "lorenz", "henon-heiles"])
def test_a_return_map_has_a_small_frame(name):
    """It has a vector for each variable. The bound is that of the other adaptive kernels."""
    return_map = shooting_of(read_scan(find_scan(name)), Hardware("numpy")).return_map
    found = audit_kernel(return_map.problem.program, "sm_89")
    assert found.local <= 3072
