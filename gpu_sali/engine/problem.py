"""`Problem`: all of a run but its starts; it turns starts into orbits, and orbits into results."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpu_sali.backends.base import Codes, Orbits
from gpu_sali.engine.bands import band_of
from gpu_sali.engine.settings import MOST_STEPS, Settings
from gpu_sali.engine.vectors import orthonormalise
from gpu_sali.errors import SaliError
from gpu_sali.formulas.graph import Node, evaluate
from gpu_sali.steps import routine
from gpu_sali.steps.control import CLOCK, NEXT
from gpu_sali.steps.indicators import cotangent_at
from gpu_sali.steps.outcomes import Status
from gpu_sali.steps.program import ADAPTIVE, Program
from gpu_sali.steps.wrapping import SIDE, Plane, distance
from gpu_sali.systems.model import Floats, Model, Values

#: A result's variables, each with one entry for each orbit.
Columns = dict[str, Any]
#: DOP853's estimate of its error is this many times the drift in energy that follows, or more.
_ESTIMATE_OVER_DRIFT = 8.0


def whole_steps(time: float, step: float) -> int:
    """How many steps of at most `step` make up `time`."""
    if time / step > MOST_STEPS:
        raise SaliError(f"time {time:g} at step {step:g} is over {MOST_STEPS:.0e} steps. Shorten the time.")
    return max(1, math.ceil(time / step * (1 - 4e-16)))


@dataclass
class Problem:
    """A system and its settings, with the method chosen. It is small, and can be sent to a worker."""

    model: Model
    settings: Settings
    #: The parameters that all orbits share. The others come with each orbit.
    fixed: dict[str, float]
    plane: Plane | None = None
    plane_value: float = 0.0

    @cached_property
    def program(self) -> Program:
        """The generated step."""
        run, swept = self.settings, tuple(name for name in self.model.parameters if name not in self.fixed)
        return Program(self.model, str(run.method), run.indicators, run.precision, swept, self.plane)

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.model, self.settings, self.fixed, self.plane, self.plane_value)

    @property
    def step(self) -> float:
        """The length of a fixed step; 1 for a map."""
        return self.settings.step or 1.0

    def steps_to(self, time: float) -> int:
        """The step count at which an orbit is at `time`; for the adaptive method, at which it has failed."""
        if self.settings.method == ADAPTIVE:
            return self.settings.max_steps or MOST_STEPS
        return round(time / self.step)

    def constants(self, until: float, step: float | None = None) -> Floats:
        """The program's constants for a run that pauses at time `until`."""
        run, conserved = self.settings, self.model.conserves_energy
        values: dict[Node, float] = {
            routine.STEP: step or self.step,
            routine.UNTIL: until,
            routine.DURATION: run.time,
            routine.MAX_STEPS: run.max_steps or MOST_STEPS,
            routine.COTANGENT_LIMIT: cotangent_at(run.stop_below),
            routine.PLANE: self.plane_value,
            routine.TOLERANCE: run.tolerance,
            # Errors in the energy add up, so each step gets its share of the tolerance.
            routine.ERROR_PER_TIME: conserved * _ESTIMATE_OVER_DRIFT * run.tolerance / run.time,
            routine.ERROR_PER_STEP: float(np.finfo(run.precision).eps) / 2 if conserved else run.tolerance,
        }
        return self.program.constants(
            values | {self.model.parameters[name]: x for name, x in self.fixed.items()}
        )

    def launch(self, starts: Floats, values: Values) -> Orbits:
        """Orbits at time 0, from `starts` with a column for each, and all the parameters' `values`."""
        program, size = self.program, self.model.dimension
        state = np.zeros((program.rows, starts.shape[1]), program.dtype)
        registers: dict[Node, Any] = {node: values[name] for name, node in program.swept.items()}
        registers[NEXT] = self.settings.time * 1e-4
        if program.vectors:
            basis, triangle = orthonormalise(self.settings.vectors)
            state[size : program.components] = basis.reshape(-1, 1)
            registers |= program.indicators.begin(triangle)
        with np.errstate(over="ignore"):
            state[:size] = self.model.evaluate(program.wrapped_state(), starts, values)
            if self.plane:
                registers[SIDE] = self.past_plane(state)
            for node in registers.keys() & program.registers.keys():
                state[program.registers[node]] = registers[node]
        return Orbits(state, np.zeros(starts.shape[1], np.int64))

    def past_plane(self, state: Floats) -> Floats:
        """How far each column of `state` is past the section's plane."""
        assert self.plane
        index, value = self.plane.variable, self.model.state[self.plane.variable]
        known = {value: state[index], routine.PLANE: self.plane_value}
        return evaluate([distance(value, self.model.periodic.get(index))], known)[0]

    def status_at_start(self, starts: Floats, values: Values) -> Codes:
        """Pending, except for the starts that lie on a singular point or have already escaped."""
        model, status = self.model, np.zeros(starts.shape[1], np.uint8)
        if model.escape is not None:
            status[np.broadcast_to(model.evaluate([model.escape], starts, values)[0], status.shape)] = (
                Status.ESCAPED
            )
        if model.hamiltonian is not None:
            status[~np.isfinite(starts[0] + model.evaluate([model.hamiltonian], starts, values)[0])] = (
                Status.FAILED
            )
        return status

    def times(self, orbits: Orbits) -> Floats:
        """The time that each orbit has reached."""
        if self.program.adaptive:
            clock = orbits.state[self.program.registers[CLOCK]]
            at_end = clock == clock.dtype.type(self.settings.time)
            return np.where(at_end, self.settings.time, clock.astype(float))
        at_end = orbits.steps == self.steps_to(self.settings.time)
        return np.where(at_end, self.settings.time, orbits.steps * self.step)

    def blank(self, shape: tuple[int, ...], status: Status = Status.PENDING) -> Columns:
        """The result's variables, for orbits that have no result."""
        names = [*self.settings.indicators, "stop_time", *["energy_error"] * self.model.conserves_energy]
        columns = {
            name: np.full(shape + (self.model.dimension,) * (name == "spectrum"), np.nan) for name in names
        }
        return columns | {"band": np.full(shape, -1, np.int8), "status": np.full(shape, status, np.int8)}

    def read(self, orbits: Orbits, status: Codes, starts: Floats, values: Values) -> Columns:
        """The result's variables, for orbits that began at `starts`."""
        model, program, time = self.model, self.program, self.times(orbits)
        registers = {
            node: orbits.state[row].astype(float, copy=False) for node, row in program.registers.items()
        }
        columns: Columns = {"stop_time": time, "status": status.astype(np.int8)}
        sound = (status == Status.FINISHED) | (status == Status.ALIGNED)
        if model.conserves_energy:
            columns["energy_error"] = error = energy_error(
                model, starts, orbits.state[: model.dimension], values
            )
            # A free step that loses this much energy met a collision, or left the formulas' domain.
            lost = sound & ~(
                error < (max(0.01, 100 * self.settings.tolerance) if program.adaptive else np.inf)
            )
            columns["status"][lost], sound = Status.FAILED, sound & ~lost
        for name, value in program.indicators.read(registers, time).items():
            columns[name] = np.where(sound, value.T, np.nan).T
        columns["band"] = band_of(columns["sali"], status == Status.ALIGNED, time, model.dimension)
        return columns


def energy_error(model: Model, before: Floats, after: Floats, values: Values) -> Floats:
    """The change in H, relative to the larger of its scales before and after."""
    (first, scale), (last, later_scale) = (
        model.energy(x.astype(float, copy=False), values) for x in (before, after)
    )
    with np.errstate(all="ignore"):
        change = np.abs(last - first)
        return np.where(change == 0, 0.0, change / np.fmax(scale, later_scale))
