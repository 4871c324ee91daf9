"""Newton's method on many systems of equations at once. Each leaves the batch once it is solved or lost."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpu_sali.periodic.space import SETTLED
from gpu_sali.plans.starts import Indices
from gpu_sali.systems.model import Floats

Arrays = TypeVar("Arrays", bound=tuple[Any, ...])
#: At a root of multiplicity m each step is 1 - 1/m of the last. One over this share of it shows noise.
_STALLED = 0.9
#: A guess is given up after so many steps that brought it no nearer than it had been. A convention, which
#: trades time against the few guesses that wander and then converge.
_PATIENCE = 4


class Step(NamedTuple):
    """One step from each of some guesses."""

    #: The unknowns before it, and after it.
    here: Floats
    following: Floats
    #: How far the equations are from holding before it, and whether that is near enough.
    defect: Floats
    is_closed: NDArray[np.bool_]
    length: Floats
    #: Whatever else the caller wants to know of a solution.
    notes: Any


def some_of(arrays: Arrays, which: Any) -> Arrays:
    """A named tuple of arrays, or of more such tuples, with only some places along their last axis."""
    parts = (some_of(each, which) if isinstance(each, tuple) else each[..., which] for each in arrays)
    return type(arrays)(*parts)


def joined(parts: list[Arrays]) -> Arrays:
    """Several such tuples as one, end to end along the last axis."""
    fields = []
    for own in zip(*parts, strict=True):
        fields.append(joined(list(own)) if isinstance(own[0], tuple) else np.concatenate(own, axis=-1))
    return type(parts[0])(*fields)


def converge(
    step_from: Callable[[Floats, Indices], Step], guesses: Floats, most_steps: int
) -> tuple[Indices, Step]:
    """The places of the guesses that converged, and the last step of each. Its `following` is the solution.

    `step_from` is given the unknowns of the guesses that go on, and their places.
    """
    places = np.arange(guesses.shape[-1])
    least_defect = last_length = np.full(len(places), np.inf)
    idle = np.zeros(len(places))
    found_places = []
    found = []
    for steps_left in reversed(range(most_steps)):
        step = step_from(guesses, places)
        is_settled = step.length < SETTLED
        is_stalled = (step.length > _STALLED * last_length) | (steps_left == 0)
        is_done = step.is_closed & (is_settled | is_stalled)

        done = some_of(step, is_done)
        # A step that has stalled is only noise, and is not taken.
        found.append(done._replace(following=np.where(is_settled[is_done], done.following, done.here)))
        found_places.append(places[is_done])

        idle = np.where(step.defect < _STALLED * least_defect, 0, idle + 1)
        goes_on = ~is_done & np.isfinite(step.length) & ((idle <= _PATIENCE) | step.is_closed)
        if not goes_on.any():
            break
        guesses = step.following[..., goes_on]
        least_defect = np.minimum(least_defect, step.defect)[goes_on]
        places = places[goes_on]
        idle = idle[goes_on]
        last_length = step.length[goes_on]
    return np.concatenate(found_places), joined(found)
