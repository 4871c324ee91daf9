"""The peers, each set up as well as its own documentation allows. Building one compiles it."""

import math
import operator
from collections.abc import Callable
from time import perf_counter
from typing import Any

import heyoka
import numba
import numpy as np
import pynamicalsys
from scipy.integrate import solve_ivp

from benchmarks.ours import Sample
from benchmarks.timing import Program, Run
from gpu_sali.formulas.calculus import jacobian, tangent
from gpu_sali.formulas.graph import Level, Node, number, total
from gpu_sali.formulas.traversal import substitute, walk
from gpu_sali.systems.model import TIME, Model, Values

_VECTORS = np.array([1.0, 0, 0, 0, 0, 0, 1, 0])


def _finish(model: Model, values: Values, starts: Any, ends: Any) -> Run:
    states, *vectors = np.split(ends, 3, axis=1)
    with np.errstate(all="ignore"):
        scaled = (each / np.abs(each).max(axis=1, keepdims=True) for each in vectors)
        first, second = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in scaled)
        sali = np.minimum(np.linalg.norm(first - second, axis=1), np.linalg.norm(first + second, axis=1))
        (before, scale), (after, size) = (model.energy(rows.T, values) for rows in (starts, states))
        return Run(sali, np.abs(after - before) / np.maximum(scale, size))


def _in_heyoka(roots: list[Node], known: dict[Node, Any]) -> list[Any]:
    known = dict(known)
    for node in walk(roots):
        args = [known[arg] for arg in node.args]
        if not args:
            known.setdefault(node, heyoka.expression(node.value))
        elif node.op == "pow":
            power = node.args[1].value
            if power in (3, 4):  # its general power has no series at 0
                known[node] = args[0] ** 2.0 * args[0] ** (power - 2)
            else:
                known[node] = heyoka.sqrt(args[0]) if power == 0.5 else args[0] ** power
        else:
            known[node] = (getattr(operator, node.op, None) or getattr(heyoka, node.op))(*args)
    return [known[root] for root in roots]


def equations(model: Model, values: Values) -> list[tuple[Any, Any]]:
    """The orbit and two vectors, with shared sub-expressions and every parameter a literal."""
    size = model.dimension
    state, *vectors = (heyoka.make_vars(*(f"{name}{k}" for k in range(size))) for name in "xuw")
    known = dict(zip(model.state, state, strict=True)) | {TIME: heyoka.time}
    if (
        model.variables == ("x", "y", "px", "py") and not values and model.separable
    ):  # Hénon-Heiles, typed out
        x, y, px, py = state
        rates = [px, py, -x - 2.0 * (x * y), y * y - y - x * x]
        for v in vectors:
            rates += [v[2], v[3], -v[0] - 2.0 * (y * v[0] + x * v[1]), -v[1] - 2.0 * (x * v[0] - y * v[1])]
    else:
        numbers = {model.parameters[name]: number(value) for name, value in values.items()}
        own = substitute(model.rhs, numbers)
        # heyoka's time goes with the number of products of series, so take the form that has fewer.
        entries = [total(map(operator.mul, row, model.deviation)) for row in jacobian(own, model.state)]
        chained = tangent(own, dict(zip(model.state, model.deviation, strict=True)))
        tangents = min(entries, chained, key=lambda form: _products([*own, *form]))
        rates = _in_heyoka(own, known)
        for vector in vectors:
            rates += _in_heyoka(tangents, known | dict(zip(model.deviation, vector, strict=True)))
    return list(zip([*state, *vectors[0], *vectors[1]], rates, strict=True))


def _products(roots: list[Node]) -> int:
    series = [node for node in walk(roots) if node.op == "mul" and node.args[0].level >= Level.ORBIT]
    return sum(1 + (node.level == Level.VECTOR) for node in series)


def heyoka_batch(sample: Sample, time: float, tolerance: float) -> Program:
    """`heyoka_ends` on a Hamiltonian system, with the SALI and the energy error that follow from them."""
    follow = heyoka_ends(sample, tolerance, time)

    def program() -> Run:
        ends = follow(time)
        return _finish(
            sample.model, sample.values, np.resize(sample.starts, (len(ends), sample.model.dimension)), ends
        )

    return program


def heyoka_ends(sample: Sample, tolerance: float, trial: float = 50) -> Callable[[float], Any]:
    """heyoka's batch mode, as a function from a time to rows of the orbit and both vectors.

    It has the faster of two batch sizes, on a run of the time `trial`. The vectors start tiny, so that it
    never has to stop and renormalise, and they never shorten its steps.
    """
    model, values, starts = sample
    vectors = 1e-140 * np.eye(model.dimension)[[0, model.dimension // 2]].reshape(-1, 1)

    def follow(integrator: Any, rows: Any, time: float) -> Any:
        size = integrator.batch_size
        rows = np.resize(rows, (max(1, len(rows) // size) * size, model.dimension))
        ends = np.empty((len(rows), 3 * model.dimension))
        for first in range(0, len(rows), size):
            integrator.set_time(0.0)
            integrator.state[: model.dimension] = rows[first : first + size].T
            integrator.state[model.dimension :] = vectors
            integrator.propagate_until(float(time), max_steps=10**6)
            ends[first : first + size] = integrator.state.T
        return ends

    def seconds(integrator: Any) -> float:
        began = perf_counter()
        follow(integrator, np.resize(starts, (32, model.dimension)), trial)
        return perf_counter() - began

    sizes = [heyoka.recommended_simd_size() * times for times in (1, 2)]
    built = [
        heyoka.taylor_adaptive_batch(
            equations(model, values), np.ones((3 * model.dimension, size)), tol=tolerance
        )
        for size in sizes
    ]
    fastest = min(built * 3, key=seconds)
    return lambda time: follow(fastest, starts, time)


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


def scipy_dop853(sample: Sample, time: float, tolerance: float) -> Program:
    """`solve_ivp` on Hénon-Heiles, with a right-hand side compiled by Numba, and vectors as for heyoka."""
    rates = numba.njit(_henon_heiles_rates)
    rates(0.0, np.zeros(12))

    def end(row: Any) -> Any:
        start = np.append(row, 1e-140 * _VECTORS)
        return solve_ivp(rates, (0, time), start, "DOP853", [time], rtol=tolerance, atol=tolerance).y[:, -1]

    return lambda: _finish(*sample, np.array([end(row) for row in sample.starts]))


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
