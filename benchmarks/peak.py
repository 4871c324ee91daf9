"""The core's peak rate of fused multiply-adds, and the Hénon-Heiles kernel's share of it."""

import ctypes
from time import perf_counter

import numpy as np

from benchmarks import ours
from benchmarks.timing import Report, figure, one_core
from gpu_sali.backends.base import Slice
from gpu_sali.backends.native.backend import NativeBackend
from gpu_sali.backends.native.compiler import build, find_compiler
from gpu_sali.files import shipped
from gpu_sali.plans.scan import read_scan
from gpu_sali.plans.source import find_scan
from gpu_sali.steps.program import Program

_HEAD = """
#if defined(__AVX__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif
typedef double Scalar;
#define SINGLE_PRECISION 0
#define INLINE inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 32")
"""
_LOOP = """
// Enough independent chains to fill every multiply-add unit. Returns the number of scalar operations.
extern "C" __attribute__((visibility("default"))) double multiply_add(long long rounds, double* sink) {
  constexpr int CHAINS = PART_BYTES == 32 ? 12 : 24;
  Part chain[CHAINS], factor = sink[0] - Part{}, term = sink[1] - Part{};
  UNROLL for (int i = 0; i < CHAINS; ++i) chain[i] = double(i) - Part{};
  for (long long k = 0; k < rounds; ++k) {
    UNROLL for (int i = 0; i < CHAINS; ++i) chain[i] = part_fma(chain[i], factor, term);
  }
  UNROLL for (int i = 0; i < CHAINS; ++i) sink[2] += chain[i][0];
  return double(rounds) * CHAINS * WIDTH;
}
"""


def _multiplies(program: Program) -> int:
    """The multiplies and multiply-adds in one step. Roots, divisions, sums and comparisons do not count."""
    routines = [
        *(routine for routine, _ in program.moves()),
        program.routines["record"],
        program.routines["stopped"],
    ]
    nodes = [node for routine in routines for node in routine.nodes() if node.op in ("mul", "fma", "fnma")]
    own = sum({"ORBIT": 1, "VECTOR": program.vectors}.get(node.level.name, 0) for node in nodes)
    return own + program.dimension * program.vectors * (program.vectors + 1) + program.vectors


def fma_share(report: Report) -> None:
    """Alternate the two in bursts of a few milliseconds, and compare the best of each."""
    loop = build(
        find_compiler(), _HEAD + (shipped("kernels") / "instructions.h").read_text() + _LOOP
    ).multiply_add
    loop.argtypes, loop.restype = [ctypes.c_longlong, ctypes.c_void_p], ctypes.c_double
    scan = read_scan(find_scan(ours.spec("henon-heiles", 32, stop_below=0)))
    problem, sink, live = scan.problem, np.array([0.5, 1.0, 0.0]), np.arange(64)
    backend, constants, steps = NativeBackend(problem.program, 1), problem.constants(0), 2000
    peaks, rates = [], []
    with one_core():
        for _ in range(report.count(1500)):
            batch = backend.load(problem.launch(scan.sample.state[:, live], {}))
            began = perf_counter()
            batch.advance(live, Slice(steps, steps, 1), constants)
            middle = perf_counter()
            peaks.append(loop(1_000_000, sink.ctypes.data) / (perf_counter() - middle))
            rates.append(len(live) * steps * _multiplies(problem.program) / (middle - began))
    rows = [("", "peak, 1e9 a second", "kernel, 1e9 a second", "share")]
    for name, pick in (("best burst", np.max), ("median burst", np.median)):
        rows.append(
            (name, figure(pick(peaks) / 1e9), figure(pick(rates) / 1e9), f"{pick(rates) / pick(peaks):.0%}")
        )
    note = (
        "Float64 multiply-adds on one core. The Hénon-Heiles step has "
        f"{_multiplies(problem.program)} multiplies and "
        "multiply-adds; it runs here with no early stop."
    )
    report.table("Share of the FMA peak", note, rows)
    share = max(rates) / max(peaks)
    report.target("Hénon-Heiles kernel, share of the FMA peak", "80%", f"{share:.0%}", share >= 0.8)
