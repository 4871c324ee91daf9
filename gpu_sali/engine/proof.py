"""Proving a device before a scan trusts it: a few of the scan's starts, for a few steps, against NumPy."""

import numpy as np

from gpu_sali.backends.base import Backend, Columns, DeviceFailed, Slice, Unavailable
from gpu_sali.backends.hardware import Hardware
from gpu_sali.backends.numpy.backend import NumpyBackend
from gpu_sali.engine.loop import Engine, Run
from gpu_sali.engine.problem import Phase, Problem
from gpu_sali.equations.symbols import CLOCK
from gpu_sali.errors import Warn, warn_user
from gpu_sali.plans.settings import MOST_STEPS
from gpu_sali.plans.starts import Starts
from gpu_sali.systems.model import short_way

_STARTS, _STEPS = 8, 2
#: By precision: far more than rounding can do in so few steps, and far less than a wrong kernel does.
_ALLOWED = {"float64": 1e-6, "float32": 1e-2, "mixed": 1e-4}


def open_backends(
    problem: Problem, hardware: Hardware, orbits: int, sample: Starts, warn: Warn = warn_user
) -> list[Backend]:
    """The back ends for so many orbits. Each GPU has been proved on some of `sample`."""
    few = sample.at(np.arange(min(sample.count, _STARTS)))
    return hardware.open(problem.program_for, orbits, lambda backend: prove(problem, backend, few), warn)


def backend_beside(backend: Backend, problem: Problem, starts: Starts) -> Backend:
    """The same device, for the problem on which some `starts` are to be followed again."""
    if problem.program is backend.program:
        return backend
    other = backend.for_program(problem.program)
    if other.needs_proof:
        try:
            prove(problem, other, starts.at(np.arange(min(starts.count, _STARTS))))
        except Unavailable as error:
            raise DeviceFailed(str(error), "Finished tiles are kept.") from None
    return other


def prove(problem: Problem, backend: Backend, starts: Starts) -> None:
    """Raise `Unavailable` unless most of `starts` come out on `backend` as they do on the CPU."""
    problem = problem.with_program(backend.program)
    reference = NumpyBackend(problem.program)
    for stepper in problem.program.steppers:
        phase = problem.main._replace(stepper=stepper)
        until = min(_STEPS * phase.step, phase.length)
        if phase.stepper.blueprint.integrator.adaptive:
            until = _after_a_few_steps(problem, reference, phase, starts)
        found = []
        for each in (reference, backend):
            run = Run(Engine(problem, each), starts, problem.program.blank(starts.shape))
            run.phase = phase
            run.advance(until)
            run.read()
            found.append(run.results | {"state": run.batch.fetch().state[: problem.model.dimension].T})
        # Rounding may wrap an angle on one side only.
        for index, (low, high) in problem.model.periodic.items():
            right, own = (each["state"][:, index] for each in found)
            own[:] = right + short_way(own - right, high - low)
        allowed = max(_ALLOWED[problem.settings.precision], 100 * problem.settings.tolerance)
        if name := _first_difference(found[0], found[1], allowed):
            raise Unavailable(
                f"After a few steps of a few starts, {backend.detail} and the CPU differ in '{name}', "
                "so its results "
                "cannot be trusted. Update the driver and CuPy, and run `gpu-sali doctor`."
            )


def _after_a_few_steps(problem: Problem, backend: Backend, phase: Phase, starts: Starts) -> float:
    """A time that each orbit reaches in a few adaptive steps. A stiff one may first reject many."""
    scout = Run(Engine(problem, backend), starts, {})
    constants = problem.step_constants(phase, phase.length)
    is_live = True
    clocks = np.zeros(starts.count)
    while is_live and not clocks.any():
        is_live = bool(scout.batch.advance(phase.stepper, Slice(3 * _STEPS, MOST_STEPS, 0), constants))
        clocks = scout.batch.fetch().state[problem.program.registers[CLOCK]]
    return float(clocks[clocks > 0].min(initial=1e-4 * phase.length))


def _first_difference(right: Columns, found: Columns, allowed: float) -> str | None:
    of_vectors = "sali" if "sali" in right else "lyapunov"
    for name in filter(right.__contains__, ("status", "state", of_vectors, "stop_time")):
        first, second = (each[name].reshape(len(each[name]), -1).astype(float) for each in (right, found))
        scale = np.abs(np.nan_to_num(first, posinf=0, neginf=0)).max(axis=1, keepdims=True) + (
            name == of_vectors
        )
        if np.mean(np.isclose(first, second, 0, allowed * scale, equal_nan=True).all(axis=1)) < 0.75:
            return name
    return None
