"""The peers, each set up as well as its own documentation allows. Building one compiles it."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any

import heyoka
import numba
import numpy as np
import pynamicalsys
from scipy.integrate import solve_ivp

from benchmarks.timing import Program, Run

#: H(x, y, px, py), given the logarithm to use.
Hamiltonian = Callable[[Any, Any, Any, Any, Any], Any]
_VECTORS = np.array([1.0, 0, 0, 0, 0, 0, 1, 0])


def henon_heiles(x: Any, y: Any, px: Any, py: Any, _: Any) -> Any:
    """The Hénon-Heiles Hamiltonian."""
    return 0.5 * (px**2 + py**2) + 0.5 * (x**2 + y**2) + x**2 * y - y**3 / 3


def rotating_bar(x: Any, y: Any, px: Any, py: Any, log: Any) -> Any:
    """The built-in rotating bar, at its default parameters."""
    return 0.5 * (px**2 + py**2) + 0.5 * log(0.01 + x**2 + y**2 / 0.64) - (x * py - y * px)


def _finish(hamiltonian: Hamiltonian, starts: Any, ends: Any) -> Run:
    first, second = (
        part / np.linalg.norm(part, axis=1, keepdims=True) for part in (ends[:, 4:8], ends[:, 8:])
    )
    sali = np.minimum(np.linalg.norm(first - second, axis=1), np.linalg.norm(first + second, axis=1))
    before, after = (hamiltonian(*rows.T[:4], np.log) for rows in (starts, ends))  # type: ignore[call-arg]
    return Run(sali, np.abs(after / before - 1))


def _equations(hamiltonian: Hamiltonian) -> list[tuple[Any, Any]]:
    x, y, px, py = state = heyoka.make_vars("x", "y", "px", "py")
    vectors = [heyoka.make_vars(*(f"{name}{index}" for index in range(4))) for name in "uw"]
    # Typed out, since heyoka is fastest on the shortest form.
    if hamiltonian is henon_heiles:
        rates = [px, py, -x - 2.0 * (x * y), y * y - y - x * x]
        for v in vectors:
            rates += [v[2], v[3], -v[0] - 2.0 * (y * v[0] + x * v[1]), -v[1] - 2.0 * (x * v[0] - y * v[1])]
    else:
        inverse = (0.01 + x**2 + y**2 / 0.64) ** -1.0
        gx, gy = x * inverse, y * inverse / 0.64
        rates = [px + y, py - x, py - gx, -px - gy]
        for v in vectors:
            along = 2 * (gx * v[0] + gy * v[1])
            rates += [
                v[2] + v[1],
                v[3] - v[0],
                v[3] + gx * along - inverse * v[0],
                gy * along - v[2] - inverse * v[1] / 0.64,
            ]
    return list(zip([*state, *vectors[0], *vectors[1]], rates, strict=True))


def heyoka_batch(hamiltonian: Hamiltonian, starts: Any, time: float, tolerance: float) -> Program:
    """heyoka's batch mode on the orbit and both vectors, at the faster of two batch sizes.

    The vectors start tiny, so that it never has to stop and renormalise, and they never shorten its steps.
    """

    def program(integrator: Any, rows: Any) -> Run:
        size = integrator.batch_size
        rows = np.resize(rows, (max(1, len(rows) // size) * size, 4))
        ends = np.empty((len(rows), 12))
        for first in range(0, len(rows), size):
            integrator.set_time(0.0)
            integrator.state[:4] = rows[first : first + size].T
            integrator.state[4:] = 1e-140 * _VECTORS[:, None]
            integrator.propagate_until(float(time))
            ends[first : first + size] = integrator.state.T
        return _finish(hamiltonian, rows, ends)

    def seconds(integrator: Any) -> float:
        began = perf_counter()
        program(integrator, np.resize(starts, (32, 4)))
        return perf_counter() - began

    sizes = [heyoka.recommended_simd_size() * times for times in (1, 2)]
    built = [
        heyoka.taylor_adaptive_batch(_equations(hamiltonian), np.ones((12, size)), tol=tolerance)
        for size in sizes
    ]
    fastest = min(built * 5, key=seconds)
    return lambda: program(fastest, starts)


def pynamicalsys_flow(starts: Any, time: float, step: float) -> Program:
    """Its built-in Hénon-Heiles, with its fourth-order Yoshida method. It stops at 1e-16."""
    system = pynamicalsys.HamiltonianSystem(model="henon heiles")
    system.integrator("svy4", time_step=step)
    system.SALI(starts[0, :2], starts[0, 2:], 1.0)
    return lambda: Run(np.array([np.ravel(system.SALI(row[:2], row[2:], time))[-1] for row in starts]))


def pynamicalsys_map(starts: Any, iterations: int) -> Program:
    """Its built-in standard map, which is ours on the unit square."""
    system = pynamicalsys.DiscreteDynamicalSystem(model="standard map")
    rows = (starts / (2 * np.pi) + (0.5, 0)) % 1
    system.SALI(rows[0], 10, parameters=0.5)
    return lambda: Run(np.array([system.SALI(row, iterations, parameters=0.5) for row in rows]))


def _henon_heiles_rates(_: float, z: Any) -> Any:
    x, y, rates = z[0], z[1], np.empty(12)
    rates[0], rates[1], rates[2], rates[3] = z[2], z[3], -x - 2 * x * y, y * y - y - x * x
    for k in (4, 8):
        rates[k], rates[k + 1] = z[k + 2], z[k + 3]
        rates[k + 2] = -(1 + 2 * y) * z[k] - 2 * x * z[k + 1]
        rates[k + 3] = -2 * x * z[k] + (2 * y - 1) * z[k + 1]
    return rates


def scipy_dop853(starts: Any, time: float, tolerance: float) -> Program:
    """`solve_ivp` on Hénon-Heiles, with a right-hand side compiled by Numba, and vectors as for heyoka."""
    rates = numba.njit(_henon_heiles_rates)
    rates(0.0, np.zeros(12))

    def end(row: Any) -> Any:
        start = np.append(row, 1e-140 * _VECTORS)
        return solve_ivp(rates, (0, time), start, "DOP853", [time], rtol=tolerance, atol=tolerance).y[:, -1]

    return lambda: _finish(henon_heiles, starts, np.array([end(row) for row in starts]))


def _standard_map_loop(starts: Any, iterations: int, nu: float) -> Any:
    found, turn = np.empty(len(starts)), 2 * math.pi
    for index in range(len(starts)):
        x, p, a, b, c, d, sali = starts[index, 0], starts[index, 1], 1.0, 0.0, 0.0, 1.0, 1.0
        for _ in range(iterations):
            x += p
            p -= nu * math.sin(x)
            slope = nu * math.cos(x)
            x -= turn * np.floor(x / turn + 0.5)
            p -= turn * np.floor(p / turn + 0.5)
            a, c = a + b, c + d
            b, d = b - slope * a, d - slope * c
            first, second = 1 / math.sqrt(a * a + b * b), 1 / math.sqrt(c * c + d * d)
            a, b, c, d = a * first, b * first, c * second, d * second
            sali = math.sqrt(min((a - c) ** 2 + (b - d) ** 2, (a + c) ** 2 + (b + d) ** 2))
            if sali < 1e-16:
                break
        found[index] = sali
    return found


def numba_map(starts: Any, iterations: int) -> Program:
    """The scalar loop that a careful user writes for the standard map."""
    loop = numba.njit(_standard_map_loop, error_model="numpy")
    loop(starts[:1], 1, 0.5)
    return lambda: Run(loop(starts, iterations, 0.5))
