"""Choosing the method from the system's form, and a fixed step from a short pilot run.

The pilot always runs in float64 on NumPy, so the choice is the same for every tile and back end.
"""

import math
from dataclasses import replace

import numpy as np

from gpu_sali.backends.workspace import Workspace, play
from gpu_sali.engine.loop import pick
from gpu_sali.engine.problem import Problem, whole_steps
from gpu_sali.engine.settings import MOST_STEPS, Settings
from gpu_sali.errors import SaliError
from gpu_sali.formulas.graph import Level, walk
from gpu_sali.steps.program import ADAPTIVE, ITERATION
from gpu_sali.steps.schemes import SCHEMES
from gpu_sali.systems.model import Floats, Model, Values

#: How many starts a pilot should get.
SAMPLE = 256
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


def settle(model: Model, settings: Settings, starts: Floats, values: Values) -> Settings:
    """`settings` with a method and its step, for a sample of starts and their parameters."""
    method, step = settings.method or _method(model, settings, values), settings.step
    if method in SCHEMES:
        step = step or _pilot_step(model, replace(settings, method=method), starts, values)
        if step is None and settings.method:
            raise SaliError(
                f"No step of '{method}' meets the tolerance {settings.tolerance:g} for these starts. "
                "Remove 'method', loosen 'tolerance', or give a 'step'."
            )
        if step is not None:
            if settings.max_steps:
                raise SaliError(
                    f"'max_steps' caps the method '{ADAPTIVE}', and this run has a fixed step. Remove it."
                )
            return replace(settings, method=method, step=settings.time / whole_steps(settings.time, step))
    if method == ITERATION:
        return settings
    cap = settings.max_steps or int(min(max(1e7, 1e3 * settings.time), MOST_STEPS))
    return replace(settings, method=ADAPTIVE, max_steps=cap)


def _method(model: Model, settings: Settings, values: Values) -> str:
    # A fixed step would jump across a collision, so a force that may be singular needs a free one.
    ranges = {
        name: (float(np.min(value)), float(np.max(value))) for name, value in values.items() if np.size(value)
    }
    if not model.separable or (settings.step is None and (settings.max_steps or not model.smooth(ranges))):
        return ADAPTIVE
    return "srkn14a" if model.quadratic_kinetic else "yoshida6"


def _rung_below(step: float) -> float:
    return float(2 ** (math.floor(_RUNGS * math.log2(step)) / _RUNGS))


def _pilot_step(model: Model, settings: Settings, starts: Floats, values: Values) -> float | None:
    """The longest step on the ladder that meets the tolerance, if there is one."""
    fixed = {name: value for name, value in values.items() if not np.ndim(value)}
    pilot = Problem(model, replace(settings, indicators=(), precision="float64"), fixed)
    usable = np.flatnonzero(pilot.status_at_start(starts, values) == 0)
    if not len(usable):
        return settings.time
    starts, values = starts[:, usable], pick(values, usable)
    order = SCHEMES[str(settings.method)].order
    # An orbit at rest has no energy error, but its deviation vectors still have to be resolved.
    phase = min(_MOST_PHASE, (settings.tolerance * 1e8) ** (1 / order))
    step = _rung_below(min(settings.time / 4, phase / max(_fastest_rate(model, starts, values), 1e-300)))
    powers = [
        node.args[1].value for node in walk(model.rates) if node.op == "pow" and node.level == Level.ORBIT
    ]
    margin = _MARGIN if all(power > 0 and power.is_integer() for power in powers) else _MARGIN_FOR_CORES
    target = max(settings.tolerance / margin, _ROUNDING)
    for _ in range(_ATTEMPTS):
        pilot.settings = replace(pilot.settings, step=step)
        error = _pilot_error(pilot, starts, values)
        if error <= target:
            return step
        # The many short steps of a low order would leave the pilot too brief, and need no trial.
        if order <= 4 and error < 1e-4:
            return _rung_below(step * (target / error) ** (1 / order))
        # Long steps gain faster than the order says, so this comes down to the right rung from above.
        step = _rung_below(step * max((target / error) ** (1 / (order + 3)), 0.125))
    return None


def _fastest_rate(model: Model, starts: Floats, values: Values) -> float:
    some = slice(None, None, 1 + starts.shape[1] * model.dimension**2 // 40_000)
    matrices = model.jacobians(starts[:, some], pick(values, some))
    return float(np.abs(np.linalg.eigvals(matrices[np.isfinite(matrices).all(axis=(1, 2))])).max(initial=0))


def _pilot_error(pilot: Problem, starts: Floats, values: Values) -> float:
    """The worst energy error along the pilot's orbits; with no energy, the worst error of one step."""
    model, count = pilot.model, starts.shape[1]
    steps = min(whole_steps(pilot.settings.time, pilot.step), 96 if count >= SAMPLE // 2 else 384)
    space = Workspace(pilot.program, count)
    halves = None if model.conserves_energy else Workspace(pilot.program, count)
    space.fill(pilot.launch(starts, values).state, pilot.constants(0))
    path = np.empty((model.dimension, steps, count))
    finer, inside = np.empty_like(path), np.empty((steps, count), bool)
    half_constants = pilot.constants(0, pilot.step / 2)
    for index in range(steps):
        if halves:
            halves.fill(space.state, half_constants)
            play(halves.step * 2)
            finer[:, index] = halves.state[: model.dimension, :count]
        play(space.step)
        path[:, index], inside[index] = space.state[: model.dimension, :count], ~space.stopped[:count]
    with np.errstate(all="ignore"):
        if model.conserves_energy:
            (first, scale), (energy, size) = model.energy(starts, values), model.energy(path, values)
            error = np.abs(energy - first)
        else:
            scale, size = np.linalg.norm(starts, axis=0), np.linalg.norm(path, axis=0)
            error = np.linalg.norm(model.difference(path, finer), axis=0)
        # An orbit that escapes or runs away leaves the pilot, unless an unstable step threw it out.
        usual = np.fmax(scale, size[:4].max(axis=0))
        counted = np.logical_and.accumulate(inside & (size <= 100 * usual), axis=0)
        relative = np.where(error == 0, 0.0, error / np.fmax(size, scale))
        leaving = np.diff(counted, axis=0, prepend=True)
        if not (relative[leaving] <= 1e-3).all():
            return math.inf
        return float(np.nanmax(relative[counted], initial=0))
