"""Short pilot runs, which choose a fixed step and say what the adaptive method would cost.

A pilot always runs in float64 on NumPy, so the choice is the same for every tile and back end.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_sali.backends.numpy.backend import NumpyBackend
from gpu_sali.backends.numpy.workspace import Workspace, play
from gpu_sali.engine.loop import Engine, Run
from gpu_sali.engine.problem import Problem, whole_steps
from gpu_sali.formulas.graph import INFINITY, any_of
from gpu_sali.plans.scan import SAMPLE_SIZE
from gpu_sali.plans.starts import Starts
from gpu_sali.steps.control import CLOCK
from gpu_sali.steps.features import pulse_room
from gpu_sali.steps.routine import UNTIL
from gpu_sali.steps.schemes import SCHEMES
from gpu_sali.steps.stepper import WORK
from gpu_sali.systems.cores import has_core, sharpest_points
from gpu_sali.systems.model import Floats, Model, Values, pick

#: The pilot sees few orbits for a short time, so it must beat the tolerance by this factor.
_MARGIN = 2.2
#: A root or a quotient in the force, as at a galaxy's core, adds a slow drift that no short pilot shows.
_MARGIN_FOR_CORES = 30.0
#: The most phase that a step may cover, in radians of the fastest local oscillation.
_MOST_PHASE = math.pi / 2
#: Steps are taken from a ladder with this many rungs to an octave, which rounding cannot sway.
_RUNGS = 16
_ATTEMPTS = 12
#: Errors this small are rounding, which a shorter step only adds to.
_ROUNDING = 3e-14


def local_rates(model: Model, starts: Floats, values: Values, time: float) -> Any:
    """The eigenvalues of the Jacobian at some of the starts, as (start, eigenvalue)."""
    some = slice(None, None, 1 + starts.shape[1] * model.dimension**2 // 40_000)
    matrices = model.jacobians(starts[:, some], pick(values, some), time)
    return np.linalg.eigvals(matrices[np.isfinite(matrices).all(axis=(1, 2))])


def _rung_below(step: float) -> float:
    return float(2 ** (math.floor(_RUNGS * math.log2(step)) / _RUNGS))


class Pilot:
    """The orbits of a sample on their own, with no vectors, records or exits."""

    def __init__(self, problem: Problem, sample: Starts) -> None:
        run, self.model = problem.settings, problem.model
        self.whole = run.transient + abs(run.time)
        plain = replace(
            run, indicators=(), precision="float64", record=None, final_state=False, transient=0.0
        )
        self.problem = replace(
            problem,
            settings=replace(plain, time=run.direction * self.whole),
            traits=problem.traits._replace(shut_in=True),
        )
        self.stepper = self.problem.program.stepper
        #: The longest step that resolves the pulses of the rates.
        self.room = pulse_room(self.stepper.blueprint, self.model.rates)
        state, _, status = Run(
            Engine(self.problem, NumpyBackend(self.problem.program)), sample, {}
        ).batch.fetch()
        values = sample.allowed().values
        usable = np.flatnonzero(
            (status == 0) & ~self._outside(state[: self.model.dimension], values, run.start_time)
        )
        self.state, self.values = (
            state[np.ix_(self.problem.program.rows_of(self.stepper), usable)],
            pick(values, usable),
        )
        self.starts, self.count = self.state[: self.model.dimension], len(usable)
        self.space = Workspace(self.stepper, self.count)
        #: A system that changes with time is tried at these times.
        self.times = run.start_time + run.direction * self.whole * np.linspace(
            0, 1, 1 if self.model.autonomous else 3
        )

    def _outside(self, state: Floats, values: Values, time: object) -> Any:
        exits = [] if self.problem.traits.winding else list(self.model.exits.values())
        return np.broadcast_to(self.model.evaluate([any_of(exits)], state, values, time)[0], state.shape[1:])

    def step(self, least: float = 0.0) -> float | None:
        """The longest step on the ladder that meets the tolerance, if there is one above `least`."""
        if not self.count:
            return self.whole
        settings, model = self.problem.settings, self.model
        order = SCHEMES[str(settings.method)].order
        # An orbit at rest has no energy error, but its deviation vectors still have to be resolved.
        phase = min(_MOST_PHASE, (settings.tolerance * 1e8) ** (1 / order))
        rate = max(
            np.abs(local_rates(model, self.starts, self.values, time)).max(initial=1e-300)
            for time in self.times
        )
        step = _rung_below(min(self.whole / 4, phase / rate, self.narrowest_feature() / 4))
        margin = _MARGIN_FOR_CORES if has_core(model) else _MARGIN
        target = max(settings.tolerance / margin, _ROUNDING)
        for _ in range(_ATTEMPTS):
            if step < least:
                break
            error = max(self._error(step, time) for time in self.times)
            if error <= target:
                return step
            # The many short steps of a low order would leave the pilot too brief, and need no trial.
            if order <= 4 and error < 1e-4:
                return _rung_below(step * (target / error) ** (1 / order))
            # Long steps gain faster than the order says, so this comes down to the right rung from above.
            step = _rung_below(step * max((target / error) ** (1 / (order + 3)), 0.125))
        return None

    def resolves_cores(self, step: float) -> bool:
        """Whether `step` would do in the sharpest places that the orbits may come to."""
        points, values = sharpest_points(self.model, self.starts, self.values, self.times[0])
        if not points.size:
            return True
        rate = np.abs(local_rates(self.model, points, values, self.times[0])).max(initial=0)
        (rooms,) = self.model.evaluate([self.room], points, values, self.times[0])
        return bool(step * rate < _MOST_PHASE and not np.any(rooms < step))

    def narrowest_feature(self) -> float:
        """The shortest step that a pulse in time asks for. Each of many walkers steps up to the next one."""
        if self.model.autonomous or self.room is INFINITY or not self.count:
            return math.inf
        which, clock = np.arange(1024) % self.count, np.linspace(0, self.whole, 1024)
        settings, narrowest = self.problem.settings, math.inf
        for _ in range(120):
            time = settings.start_time + settings.direction * clock
            (found,) = self.model.evaluate([self.room], self.starts[:, which], pick(self.values, which), time)
            narrowest = min(narrowest, float(np.fmin.reduce(np.ravel(found), initial=math.inf)))
            clock = np.minimum(clock + np.fmin(found, self.whole / 1024), self.whole)
        return max(narrowest, 1e-12 * self.whole)

    def cost_of_unit_time(self) -> float:
        """The instructions that an adaptive method takes, on average, once it has found its stride."""
        stage = self.problem.main
        if not self.count:
            return self.stepper.cost
        self.space.fill(
            self.state, stage.stepper.constants(self.problem.values(stage, stage.length) | {UNTIL: math.inf})
        )
        clocks, counted = [], 14 if self.stepper.blueprint.sums_forces else 40  # about the same stretch
        for steps in (10, counted):
            play(self.space.step * steps)
            clocks.append(self.space.registers[CLOCK][: self.count].copy())
        return self.stepper.cost * float(np.mean(counted / np.maximum(clocks[1] - clocks[0], 1e-300)))

    def _error(self, step: float, origin: float) -> float:
        """The worst energy error along the orbits. Where H changes with time, its work is taken off."""
        model, space, count = self.model, self.space, self.count
        most = 96 if count >= SAMPLE_SIZE // 2 or self.stepper.cost > 10_000 else 384
        steps = min(whole_steps(self.whole, step), most, max(24, 2_000_000 // self.stepper.cost))
        stage = self.problem.main._replace(step=step, origin=origin)
        space.fill(self.state, self.stepper.constants(self.problem.values(stage, stage.length)))
        path, work = np.empty((model.dimension, steps, count)), np.zeros((steps, count))
        for index in range(steps):
            play(space.step)
            path[:, index] = space.state[: model.dimension, :count]
            work[index] = 0 if model.autonomous else space.registers[WORK][:count]
        times = origin + self.problem.settings.direction * step * np.arange(1, steps + 1)[:, None]
        with np.errstate(all="ignore"):
            (first, scale), (energy, size) = (
                model.energy(self.starts, self.values, origin),
                model.energy(path, self.values, times),
            )
            error = np.abs(energy - work - first)
            # An orbit that escapes or runs away leaves the pilot, unless an unstable step threw it out.
            usual = np.fmax(scale, size[:4].max(axis=0)) if model.autonomous else np.inf
            inside = ~self._outside(path, self.values, times) & np.isfinite(error)
            counted = np.logical_and.accumulate(inside & (size <= 100 * usual), axis=0)
            relative = np.where(
                error == 0, 0.0, error / np.fmax(size if model.autonomous else np.fmax.reduce(size), scale)
            )
            leaving = np.diff(counted, axis=0, prepend=True)
            if not (relative[leaving] <= 1e-3).all():
                return math.inf
            return float(np.nanmax(relative[counted], initial=0))
