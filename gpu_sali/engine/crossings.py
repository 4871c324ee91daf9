"""Where orbits cross a plane. The kernel pauses after a step that crosses; the host finds the point."""

from dataclasses import replace

import numpy as np

from gpu_sali.backends.base import Indices
from gpu_sali.backends.workspace import Workspace, play
from gpu_sali.engine.loop import Flock, Progress, pick
from gpu_sali.engine.problem import Problem
from gpu_sali.errors import SaliError
from gpu_sali.steps.control import CLOCK, TAKEN
from gpu_sali.steps.outcomes import CROSSED, Status
from gpu_sali.steps.program import ADAPTIVE
from gpu_sali.steps.wrapping import HAS_CROSSED
from gpu_sali.systems.model import Floats, Values

MOST_POINTS = 2 * 10**7
_BATCH, _ITERATIONS = 4096, 60


def check_points(count: float) -> None:
    """Refuse a section that would not fit in memory."""
    if count > MOST_POINTS:
        raise SaliError(f"The section has over {MOST_POINTS:,} points. Use fewer starts, or a shorter time.")


def crossings(flock: Flock, progress: Progress) -> tuple[Floats, Floats]:
    """The states as (variable, orbit, crossing), and their times. NaN pads an orbit with fewer crossings."""
    problem, count = flock.engine.problem, len(flock.status)
    program, size = problem.program, problem.model.dimension
    first = _on_plane(flock)
    found: list[tuple[Indices, Floats, Floats, Floats]] = [
        (first, flock.batch.fetch().state[:size, first], np.zeros(len(first)), np.zeros(len(first)))
    ]
    reached = 0.0
    while (going := flock.status == Status.PENDING).any():
        check_points(count * len(found))
        flock.run_to(problem.settings.time)
        orbits = flock.batch.fetch()
        sound = going & np.isin(flock.status, (CROSSED, Status.FINISHED))
        which = np.flatnonzero(sound & (orbits.state[program.registers[HAS_CROSSED]] > 0))
        steps = orbits.state[program.registers[TAKEN]] if program.adaptive else np.full(count, problem.step)
        times = problem.times(orbits)
        found.append((which, orbits.state[:size, which], times[which], steps[which]))
        progress(times[going].min() - reached)
        reached = times[going].min()
        flock.resume(CROSSED)
    orbit, states, times, steps = (np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True))
    states = states.astype(float)
    smooth = replace(
        problem, settings=replace(problem.settings, method=ADAPTIVE, indicators=(), precision="float64")
    )
    for start in range(len(first), len(orbit), _BATCH):
        part = slice(start, start + _BATCH)
        values = pick(flock.values, orbit[part])
        states[:, part], times[part] = _refine(smooth, states[:, part], times[part], steps[part], values)
    padded = _by_orbit(orbit, np.vstack([states, times]), count)
    return padded[:size], padded[size]


def _on_plane(flock: Flock) -> Indices:
    """The orbits that start on the plane, going the right way. The kernel does not count these."""
    problem, state = flock.engine.problem, flock.batch.fetch().state
    model, plane = problem.model, problem.plane
    assert plane
    (rate,) = model.evaluate([model.rates[plane.variable]], flock.starts, flock.values)
    on_plane = (problem.past_plane(state) == 0) & (rate * plane.direction >= 0)
    return np.flatnonzero(on_plane & (flock.status == Status.PENDING))


def _refine(
    problem: Problem, states: Floats, times: Floats, steps: Floats, values: Values
) -> tuple[Floats, Floats]:
    """Step back to the plane with the Runge-Kutta method: Newton's iteration, kept inside the last step."""
    model, plane, count = problem.model, problem.plane, len(times)
    assert plane
    space = Workspace(problem.program, count)
    space.fill(problem.launch(states, values).state, problem.constants(0))
    space.registers[CLOCK][:count] = times
    beyond = np.sign(problem.past_plane(states))
    early, late, back = -steps.astype(float), np.zeros(count), np.zeros(count)
    for _ in range(_ITERATIONS):
        space.registers[TAKEN][:count] = back
        play(space.attempt)
        point = space.trial[:, :count]
        side = problem.past_plane(point)
        past = np.sign(side) == beyond
        early, late = np.where(past, early, back), np.where(past, back, late)
        with np.errstate(all="ignore"):
            change = np.where(
                side == 0,
                0.0,
                side / model.evaluate([model.rates[plane.variable]], point, values, times + back)[0],
            )
        settled = (np.abs(change) <= 1e-13 * steps) | (late - early <= 1e-13 * steps)
        if settled.all():
            break
        inside = (early < back - change) & (back - change < late)
        back = np.where(settled, back, np.where(inside, back - change, (early + late) / 2))
    point[plane.variable] = problem.plane_value
    return np.array(model.evaluate(problem.program.wrapped_state(), point, values)), times + back


def _by_orbit(orbit: Indices, rows: Floats, count: int) -> Floats:
    order, lengths = np.argsort(orbit, kind="stable"), np.bincount(orbit, minlength=count)
    padded = np.full((len(rows), count, lengths.max()), np.nan)
    padded[:, np.arange(lengths.max()) < lengths[:, None]] = rows[:, order]
    return padded
