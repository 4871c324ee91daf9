"""Newton's method on many systems of equations at once.

A guess has *converged* when its equations hold, and its step is under `SETTLED` or has stopped shrinking. It
is *abandoned* when it is NaN, or when its defect has not fallen for `_PATIENCE` steps. Either way it leaves.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_sali.periodic.columns import concatenated, selected
from gpu_sali.periodic.space import SETTLED
from gpu_sali.plans.starts import Indices
from gpu_sali.systems.model import Floats

#: A step or a defect that is over this share of the last one has not shrunk. At a root of multiplicity m the
#: share is 1 - 1/m, so this allows for m up to 9.
_STALLED = 0.9
#: A convention, which trades time against the few guesses that wander and then converge.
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
    #: Whatever else the caller wants to know of a solution, as a named tuple of arrays.
    diagnostics: Any


def converge(
    step_from: Callable[[Floats, Indices], Step], guesses: Floats, most_steps: int
) -> tuple[Indices, Step]:
    """The indices of the guesses that converged, and the last step of each. Its `following` is the solution.

    `step_from` is given the unknowns of the guesses that go on, and their indices.
    """
    indices = np.arange(guesses.shape[-1])
    least_defect = last_length = np.full(len(indices), np.inf)
    idle_steps = np.zeros(len(indices))
    found_indices = []
    found = []
    for steps_left in reversed(range(most_steps)):
        step = step_from(guesses, indices)
        is_settled = step.length < SETTLED
        is_stalled = (step.length > _STALLED * last_length) | (steps_left == 0)
        is_done = step.is_closed & (is_settled | is_stalled)

        done = selected(step, is_done)
        # A step that has stalled is only noise, and is not taken.
        found.append(done._replace(following=np.where(is_settled[is_done], done.following, done.here)))
        found_indices.append(indices[is_done])

        idle_steps = np.where(step.defect < _STALLED * least_defect, 0, idle_steps + 1)
        goes_on = ~is_done & np.isfinite(step.length) & ((idle_steps <= _PATIENCE) | step.is_closed)
        if not goes_on.any():
            break
        guesses = step.following[..., goes_on]
        least_defect = np.minimum(least_defect, step.defect)[goes_on]
        indices = indices[goes_on]
        idle_steps = idle_steps[goes_on]
        last_length = step.length[goes_on]
    return np.concatenate(found_indices), concatenated(found)
