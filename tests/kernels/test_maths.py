"""The vector functions, against mpmath."""

import ctypes

import mpmath
import numpy as np
import pytest

from gpu_sali.backends.compiler import build, find_compiler
from gpu_sali.steps.cpp import kernel_source
from gpu_sali.studies.given import given_scan

PROBE = """
EXPORT void probe(const Scalar* in, Scalar* out, int count) {
  using namespace sali;
  for (int first = 0; first < count; first += LANES) {
    Real a;
    for (int lane = 0; lane < LANES; ++lane) set(a, lane, in[first + lane]);
    const Real values[] = {angle(a).sin, angle(a).cos, exp(a), log(a), rsqrt(a)};
    for (int k = 0; k < 5; ++k) {
      for (int lane = 0; lane < LANES; ++lane) out[k * count + first + lane] = get(values[k], lane);
    }
  }
}
"""
FUNCTIONS = {
    "sin": mpmath.sin,
    "cos": mpmath.cos,
    "exp": mpmath.exp,
    "log": mpmath.log,
    "rsqrt": lambda a: 1 / mpmath.sqrt(a),
}


@pytest.fixture(scope="module", params=["float64", "float32"])
def probe(request):
    program = given_scan(
        "standard-map", [0, 0], None, {"time": 1, "precision": request.param}
    ).problem.program
    library = build(find_compiler(), kernel_source(program, "native.cpp") + PROBE)

    def call(name, values):
        padded = np.resize(np.array(values, program.dtype), 32 * (1 + len(values) // 32))
        out = np.empty((5, len(padded)), program.dtype)
        library.probe(ctypes.c_void_p(padded.ctypes.data), ctypes.c_void_p(out.ctypes.data), len(padded))
        return padded[: len(values)], out[list(FUNCTIONS).index(name), : len(values)]

    return call, np.finfo(program.dtype)


def arguments(name, limits):
    random, top = np.random.default_rng(0), np.log(limits.max) - 0.01
    spread = np.exp(random.uniform(-top + 2, top, 500))
    if name in ("sin", "cos"):
        near_zeros = np.pi / 2 * np.round(np.geomspace(1, 1e10, 300))
        return [
            *random.uniform(-10, 10, 500),
            *random.uniform(-1e4, 1e4, 300),
            *np.geomspace(1e3, 1e12, 300),
            *near_zeros,
            *spread,
        ]
    if name == "exp":
        return [*random.uniform(-1, 1, 500), *random.uniform(-top - 12, top, 500)]
    return [*random.uniform(0.5, 2, 500), *spread, *[limits.smallest_normal / 8] * (name == "log")]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_within_two_ulp(probe, name):
    call, limits = probe
    given, found = call(name, arguments(name, limits))
    with mpmath.workprec(200):
        exact = [FUNCTIONS[name](mpmath.mpf(float(each))) for each in given]
        ulps = [
            abs(float(own) - true) / float(np.spacing(abs(own)))
            for own, true in zip(found, exact, strict=True)
        ]
    assert max(ulps) <= 2


def test_special_values(probe):
    call, _ = probe
    np.testing.assert_array_equal(
        call("exp", [0, 1e4, -1e4, np.inf, -np.inf, np.nan])[1], [1, np.inf, 0, np.inf, 0, np.nan]
    )
    np.testing.assert_array_equal(
        call("log", [1, 0, -1, np.inf, np.nan])[1], [0, -np.inf, np.nan, np.inf, np.nan]
    )
    np.testing.assert_array_equal(call("sin", [0, np.inf, np.nan])[1], [0, np.nan, np.nan])
