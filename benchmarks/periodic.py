"""Periodic orbits: Lorenz's cycles beside the same Newton steps on heyoka, and a million seeds."""

from typing import Any
from unittest import mock

import heyoka
import numpy as np

import gpu_sali
from benchmarks.costs import run_command
from benchmarks.timing import Report, Run, figure
from gpu_sali.equations.outcomes import RETURNED, Status
from gpu_sali.observers.first_return import FirstReturn
from gpu_sali.periodic.return_map import TOLERANCE, ReturnMap

_LEVEL = 27.0
_LONGEST_PERIOD = 8


def _lorenz(x: Any, y: Any, z: Any) -> list[Any]:
    return [10.0 * (y - x), x * (28.0 - z) - y, x * y - 8 / 3 * z]


class _HeyokaReturns:
    """The first returns to z = 27 and their Jacobians, from heyoka's variational equations in batch mode."""

    def __init__(self, lanes: int) -> None:
        state = heyoka.make_vars("x", "y", "z")
        system = heyoka.var_ode_sys(list(zip(state, _lorenz(*state), strict=True)), heyoka.var_args.vars)
        falling = heyoka.t_event_batch(state[2] - _LEVEL, direction=heyoka.event_direction.negative)
        self.lanes = lanes
        self.integrator = heyoka.taylor_adaptive_batch(
            system, np.zeros((3, lanes)), tol=TOLERANCE, t_events=[falling]
        )

    def __call__(self, points: Any, limit: float) -> dict[str, Any]:
        """The columns that our kernels would give."""
        count = points[0].size
        starts = np.vstack([points.reshape(3, count), np.tile(np.eye(3).reshape(9, 1), count)])
        starts[2, starts[2] == _LEVEL] = np.nextafter(_LEVEL, 0)  # so that the start is no crossing
        ends = np.full((13, count), np.nan)
        self._follow(starts, ends, limit)

        status = np.where(ends[12] < limit, RETURNED, Status.FINISHED).astype(np.int8)
        found = {f"final_{name}": row for name, row in zip("xyz", ends, strict=False)}
        found |= {"jacobian": ends[3:12].T.reshape(count, 3, 3), "stop_time": ends[12], "status": status}
        return found | {FirstReturn.name: np.transpose(_lorenz(*ends[:3]))}

    def _follow(self, starts: Any, ends: Any, limit: float) -> None:
        """One lane's event stops them all. That lane then takes the next start, so that none is ever idle."""
        integrator = self.integrator
        state = integrator.state
        waiting = np.flatnonzero(np.isfinite(starts).all(axis=0)).tolist()
        held = [-1] * self.lanes
        times = [limit] * self.lanes
        free = list(range(self.lanes))
        while True:
            for lane in free:
                if held[lane] >= 0:
                    ends[:12, held[lane]] = state[:, lane]
                    ends[12, held[lane]] = times[lane]
                held[lane] = waiting.pop() if waiting else -1
                state[:, lane] = starts[:, held[lane]] if held[lane] >= 0 else 1
                times[lane] = 0 if held[lane] >= 0 else limit
                integrator.reset_cooldowns(lane)
            if max(held) < 0:
                return
            integrator.set_time(times)
            integrator.propagate_until(limit)
            times = integrator.time.tolist()
            outcomes = integrator.propagate_res
            free = [
                lane for lane in range(self.lanes) if int(outcomes[lane][0]) == -1 or times[lane] >= limit
            ]


def lorenz_cycles(report: Report) -> None:
    """Both programs have our search and our Newton steps. Only the return map differs."""
    side = report.full_side(32)
    start = {"x": {"from": -20, "to": 20, "points": side}, "y": {"from": -25, "to": 25, "points": side}}
    spec = {
        "system": {"name": "lorenz"},
        "start": start | {"z": _LEVEL},
        "run": {"time": 20, "section": {"plane": {"z": _LEVEL}, "direction": -1}},
    }

    def ours() -> Run:
        found = gpu_sali.periodic_orbits(spec, range(1, _LONGEST_PERIOD + 1), backend="native", threads=1)
        return Run([found.sizes["orbit"]], found["residual"].to_numpy())

    def with_heyoka(returns: _HeyokaReturns) -> Run:
        with mock.patch.object(
            ReturnMap, "_followed", lambda own, points, _: returns(points, own.time_limit)
        ):
            return ours()

    ours()
    theirs = _HeyokaReturns(heyoka.recommended_simd_size())
    found = report.race({"gpu-sali": ours, "heyoka, batch mode": lambda: with_heyoka(theirs)})
    own, peer = found.values()
    rows = [("program", "cycles", "median residual", "s", "time over gpu-sali's")]
    for name, each in found.items():
        times = (figure(each.seconds), figure(each.seconds / own.seconds))
        rows.append((name, str(each.run.sali[0]), f"{each.error:.0e}", *times))
    note = (
        f"Up to {_LONGEST_PERIOD} crossings of z = 27, from {side} x {side} seeds, at the tolerance "
        f"{TOLERANCE:g}. Both have the same Newton steps."
    )
    report.table("Lorenz's cycles", note, rows)
    report.note("Lorenz's cycles, against heyoka", f"{figure(peer.seconds / own.seconds)} times")


def million_seeds(report: Report) -> None:
    """The time and the memory of a large search."""
    side = report.side(1000)
    total, _, memory = run_command("periodic", "henon-map", "--backend", "native", "--points", str(side))
    report.note(
        f"periods 1 to 8 of the Hénon map, from {side**2:.0e} seeds", f"{total:.1f} s, {figure(memory)} MB"
    )
