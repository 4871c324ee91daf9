"""The kernel as a host program under AddressSanitizer and UBSan, on arrays of exactly the right size."""

import subprocess

import numpy as np
import pytest

from gpu_sali.backends.compiler import find_compiler
from gpu_sali.steps.cpp import kernel_source
from gpu_sali.studies.given import given_scan
from tests.support.cases import REFERENCE

MAIN = """
#include <cstdio>
#include <cstdlib>
template <class T>
T* take(long long count) {
  T* array = (T*)malloc(count * sizeof(T));
  if (fread(array, sizeof(T), count, stdin) != (size_t)count) abort();
  return array;
}
int main() {
  long long *sizes = take<long long>(3), count = sizes[0];
  long long *steps = take<long long>(count), *live = take<long long>(count);
  Scalar *state = take<Scalar>(ROWS * count), *constants = take<Scalar>(CONSTANTS);
  unsigned char* status = take<unsigned char>(count);
  while (long long pending = count) {
    for (long long i = pending = 0; i < count; ++i) if (!status[i]) live[pending++] = i;
    if (!pending) break;
    advance_orbits(state, steps, status, live, pending, count, 7, sizes[1], sizes[2], constants);
  }
  fwrite(state, sizeof(Scalar), ROWS * count, stdout);
  fwrite(steps, sizeof(long long), count, stdout);
  fwrite(status, 1, count, stdout);
}
"""


@pytest.mark.parametrize("name", ["henon-heiles", "froeschle", "rotating-bar"])
def test_the_kernel_is_clean_and_right(name, tmp_path):
    case = REFERENCE[name]
    run = {"time": case["time"], "vectors": case["vectors"], "indicators": list(case["expected"])}
    scan = given_scan(case["system"], np.resize(case["starts"], (37, 4)), case.get("parameters"), run)
    problem, (_, starts, values) = scan.problem, scan.sample
    (tmp_path / "main.cpp").write_text(kernel_source(problem.program, "native.cpp") + MAIN)
    flags = [
        "-std=c++17",
        "-O0",
        "-fsanitize=address,undefined",
        "-fno-sanitize-recover=all",
        "-ffp-contract=off",
    ]
    subprocess.run([*find_compiler().command, *flags, "main.cpp", "-o", "main"], check=True)
    orbits = problem.launch(starts, values)
    sizes = np.array([37, problem.steps_to(case["time"]), 5 if problem.program.adaptive else 1])
    arrays = (
        sizes,
        orbits.steps,
        orbits.steps,
        orbits.state,
        problem.constants(case["time"]),
        np.zeros(37, np.uint8),
    )
    done = subprocess.run(
        [tmp_path / "main"],
        input=b"".join(each.tobytes() for each in arrays),
        capture_output=True,
        env={"ASAN_OPTIONS": "detect_leaks=0"},
    )
    assert (done.returncode, done.stderr) == (0, b"")
    orbits.state.flat = np.frombuffer(done.stdout, float, orbits.state.size)
    orbits.steps[:] = np.frombuffer(done.stdout, np.int64, 37, orbits.state.nbytes)
    found = problem.read(orbits, np.frombuffer(done.stdout[-37:], np.uint8), starts, values)
    np.testing.assert_allclose(found["sali"], np.resize(case["expected"]["sali"], 37), rtol=2e-3)
