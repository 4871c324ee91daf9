"""Where a family changes its stability, by bisection along it, and the name of each change."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_sali.periodic.columns import concatenated, selected
from gpu_sali.periodic.continuation import Brackets
from gpu_sali.periodic.corrector import Corrector
from gpu_sali.periodic.shooting import MOST_RADIUS
from gpu_sali.periodic.space import SETTLED
from gpu_sali.systems.model import Floats

#: So many halvings take the longest step of a run to under 1e-11.
_HALVINGS = 35
#: A multiplier that is nearer than this to the real axis, in radians, is real. Two that meet at ±1 are off by
#: the root of their matrix's error, which is 1e-6; and a bracket's end is a little past the meeting.
_REAL = 1e-3


class Bifurcations(NamedTuple):
    """For each: a bracket that is as narrow as can be, the value of the parameter, and the kind."""

    brackets: Brackets
    at: Floats
    kinds: NDArray[np.str_]


def locate(corrector: Corrector, brackets: Brackets) -> Bifurcations:
    """The bifurcations in some brackets. One bracket may hold several."""
    narrow = []
    for _ in range(_HALVINGS):
        if not len(brackets.runs):
            break
        chord = brackets.second.z - brackets.first.z
        which, middle = corrector.correct(brackets.first.z + chord / 2, chord, brackets.ends)
        # Where two families cross, Newton's matrix is singular, and the bracket can get no narrower.
        narrow.append(selected(brackets, np.setdiff1d(np.arange(chord.shape[1]), which)))

        own = selected(brackets, which)
        middle = middle._replace(steps=(own.first.steps + own.second.steps) / 2)
        halves = concatenated([own._replace(second=middle), own._replace(first=middle)])
        halves = selected(halves, halves.first.floquet.signature() != halves.second.floquet.signature())
        is_narrow = _lengths(corrector, halves) < SETTLED / 10
        narrow.append(selected(halves, is_narrow))
        brackets = selected(halves, ~is_narrow)

    found = concatenated([*narrow, brackets])
    # Ends that stay apart are on two families, and the run leapt from one to the other.
    found = selected(found, _lengths(corrector, found) < MOST_RADIUS)
    return Bifurcations(found, (found.first.z[-1] + found.second.z[-1]) / 2, _kinds(found))


def _lengths(corrector: Corrector, brackets: Brackets) -> Floats:
    return corrector.length(brackets.second.z - brackets.first.z, brackets.first.z, brackets.ends)


def _kinds(brackets: Brackets) -> NDArray[np.str_]:
    """The name of each change, from the multiplier that has just left the unit circle."""
    first, second = brackets.first.floquet, brackets.second.floquet
    if not len(first.multipliers):
        return np.empty(0, str)
    counts = [each.is_outside.sum(axis=0) for each in (first, second)]
    multipliers = np.where(counts[0] > counts[1], first.multipliers, second.multipliers)
    least_outside = np.maximum(*counts) - 1
    angle = np.abs(np.angle(np.take_along_axis(multipliers, least_outside[None], axis=0)[0]))
    return np.select([angle < _REAL, angle > np.pi - _REAL], ["tangent", "doubling"], "torus")
