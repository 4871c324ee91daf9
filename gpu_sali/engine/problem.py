"""`Problem`: all of a run but its starts. It gives the program, and the constants for each stage."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpu_sali.errors import SaliError
from gpu_sali.formulas.graph import Node
from gpu_sali.plans.recipe import Recipe
from gpu_sali.plans.settings import MOST_STEPS, SELF_STEPPING, Settings
from gpu_sali.plans.vectors import orthonormalise
from gpu_sali.steps import routine
from gpu_sali.steps.blueprint import Blueprint, Plane, Traits
from gpu_sali.steps.indicators import cotangent_at, triangle_constants
from gpu_sali.steps.outcomes import RETIRED, Status
from gpu_sali.steps.passes import LOST_ENERGY
from gpu_sali.steps.program import Program
from gpu_sali.steps.stepper import Stepper
from gpu_sali.systems.model import Floats, Model

#: A pair's estimate of its error is this many times the drift in energy that follows, or more.
_ESTIMATE_OVER_DRIFT = 8.0


def whole_steps(time: float, step: float) -> int:
    """How many steps of at most `step` make up `time`."""
    if abs(time) / step > MOST_STEPS:
        raise SaliError(
            f"time {time:g} at step {step:g} is over {MOST_STEPS:.0e} steps. "
            "Lengthen the step, or shorten the time."
        )
    return max(1, math.ceil(abs(time) / step * (1 - 4e-16)))


class Stage(NamedTuple):
    """A stretch of an orbit's life. Its clock runs from 0, at t = `origin`, to `length`."""

    stepper: Stepper
    origin: float
    length: float
    #: The fixed step; 1 for a map and for the adaptive method.
    step: float
    #: The status of an orbit that reaches the end.
    arrival: int = Status.FINISHED


@dataclass
class Problem:
    """A system and its settings, with the method chosen. It is small, and can be sent to a worker."""

    recipe: Recipe
    settings: Settings
    traits: Traits
    #: The recipe's inputs and the parameters that all orbits share. The others come with each orbit.
    inputs: dict[str, float]
    fixed: dict[str, float]
    plane: Plane | None = None
    plane_value: float = 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, tuple(getattr(self, each.name) for each in fields(self))

    @property
    def model(self) -> Model:
        """The system."""
        return self.recipe.model

    @property
    def follows_aligned(self) -> bool:
        """Whether an orbit that has stopped on SALI may yet escape, and so must be followed on."""
        return bool(
            self.model.exits
            and not self.traits.shut_in
            and self.settings.stop_below
            and self.settings.indicators
        )

    @cached_property
    def program(self) -> Program:
        """The generated routines."""
        model, run = self.model, self.settings
        blueprint = Blueprint(
            model,
            self.traits,
            str(run.method),
            run.indicators,
            run.precision,
            tuple(name for name in model.parameters if name not in self.fixed),
            run.direction,
            {name: model.record(name, entry) for name, entry in (run.record or {}).items()},
            run.final_state,
            self.plane,
        )
        varying = tuple(name for name in self.recipe.inputs if name not in self.inputs)
        return Program(blueprint, self.recipe, varying, bool(run.transient) or self.follows_aligned)

    @property
    def main(self) -> Stage:
        """The stage with the indicators."""
        return Stage(
            self.program.stepper, self.settings.origin, abs(self.settings.time), self.settings.step or 1.0
        )

    @property
    def transient(self) -> Stage:
        """The stage before it."""
        run = self.settings
        step = run.transient / whole_steps(run.transient, run.step) if run.step else 1.0
        return Stage(self.program.bare, run.start_time, run.transient, step)

    @property
    def sequel(self) -> Stage:
        """The rest of the main stage, for an aligned orbit. Its results stand unless it escapes or fails."""
        return self.main._replace(stepper=self.program.bare, arrival=RETIRED)

    def values(self, stage: Stage, until: float) -> dict[Node, Any]:
        """The value of every symbol that is fixed while `stage` runs up to `until` on its clock."""
        run, model = self.settings, self.model
        adaptive, rounding = run.method in SELF_STEPPING, float(np.finfo(run.precision).eps) / 2
        longest = (run.longest_step or math.inf) if adaptive else stage.step
        # However short it is, a step may have the share of one among as many as an orbit may take.
        least_error = max(
            rounding, run.tolerance / (max(run.max_steps or 0, 1e7) / 4 if model.autonomous else 1000)
        )
        whole, hamiltonian = run.transient + abs(run.time), model.hamiltonian is not None
        values: dict[Node, Any] = {
            routine.STEP: stage.step,
            routine.ORIGIN: stage.origin,
            routine.UNTIL: until,
            routine.ARRIVAL: stage.arrival,
            routine.DURATION: stage.length,
            routine.FIRST_STEP: min(1e-4 * whole, longest) if adaptive else run.step or 1.0,
            routine.LONGEST_STEP: longest,
            routine.MAX_STEPS: run.max_steps or max(1e7, 1000 * stage.length / stage.step),
            routine.COTANGENT_LIMIT: cotangent_at(run.stop_below),
            routine.PLANE: self.plane_value,
            routine.TOLERANCE: run.tolerance,
            # Errors in the energy add up, so each step gets its share of the tolerance.
            routine.ERROR_PER_TIME: hamiltonian * _ESTIMATE_OVER_DRIFT * run.tolerance / whole,
            routine.ERROR_PER_STEP: least_error if hamiltonian else run.tolerance,
            # A free step that loses this much energy met a collision, or left the formulas' domain.
            LOST_ENERGY: max(0.01, 100 * run.tolerance) if adaptive else math.inf,
        }
        values |= zip(stage.stepper.blueprint.floors, self.traits.floors, strict=True)
        return values | {model.parameters[name]: value for name, value in self.fixed.items()}

    def step_constants(self, stage: Stage, until: float) -> Floats:
        """The constants of the stage's stepper."""
        key = ("steps", stage, until)
        return self._remembered(key, lambda: stage.stepper.constants(self.values(stage, until)))

    def pass_constants(self, stage: Stage, until: float) -> Floats:
        """The constants of the passes."""

        def make() -> Floats:
            basis, triangle = self._basis
            values = (
                self.values(stage, until) | self.recipe.constants(self.inputs) | triangle_constants(triangle)
            )
            return self.program.constants(values, basis[: self.program.stepper.vectors])

        return self._remembered(("passes", stage, until), make)

    @cached_property
    def _basis(self) -> tuple[Floats, Floats]:
        return orthonormalise(self.settings.vectors)

    @cached_property
    def _constants(self) -> dict[object, Floats]:
        return {}

    def _remembered(self, key: object, make: Callable[[], Floats]) -> Floats:
        """Every batch of a scan asks for the same few arrays."""
        if (found := self._constants.get(key)) is None:
            found = make()
            if len(self._constants) < 16:
                self._constants[key] = found
        return found
