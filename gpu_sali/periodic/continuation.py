"""Following a family of cycles across one interval of a sweep, and round any fold on the way.

A step goes some length along the family's tangent, and the corrector brings it back onto the family. That is
pseudo-arclength continuation: Keller (1977), in Applications of Bifurcation Theory, page 359.

A *run* is the steps from a cycle at one end of an interval, until it gets to either end or is lost.

The limits on a step are conventions, which trade the number of steps against a leap onto another family. See
Allgower and Georg, Introduction to Numerical Continuation Methods, chapter 6.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_sali.periodic.columns import concatenated, selected
from gpu_sali.periodic.corrector import Corrector, FamilyPoints
from gpu_sali.periodic.linear import dot
from gpu_sali.periodic.shooting import LEAST_RADIUS
from gpu_sali.plans.starts import Indices
from gpu_sali.systems.model import Floats

#: The longest step, in scales.
_LONGEST_STEP = 0.2
#: A family ends where its steps fall to this, which is ten times what tells two cycles apart.
_SHORTEST_STEP = 10 * LEAST_RADIUS
#: The corrector may move a step's end by this share of its length.
_MOST_DEVIATION = 0.2
#: The least cosine of the angle by which the tangent may turn in a step.
_LEAST_COSINE = 0.9
#: The most by which a step may change asinh of a coefficient of the multipliers' polynomial. So two
#: bifurcations that undo each other seldom share a step.
_MOST_CHANGE = 0.5
#: A step that is this short is excused from that rule, since multipliers may jump at a kink.
_FINE_STEP = 1e-3
#: If a family folds just at the end of its interval, the tangent meets that end half way to the fold. So a
#: step of four times that length goes round it.
_ROUND_A_FOLD = 4
#: A family that winds on without end is given up after so many attempts in one interval.
_MOST_ATTEMPTS = 500


class Brackets(NamedTuple):
    """Short stretches of families, whose two ends differ in stability."""

    runs: Indices
    first: FamilyPoints
    second: FamilyPoints
    #: The ends of the interval that each lies in.
    ends: Floats


class Waypoints(NamedTuple):
    """The points of some runs within their intervals."""

    runs: Indices
    where: FamilyPoints


class Arrivals(NamedTuple):
    """The runs that reached an end of their intervals, their points there, and whether it is the upper."""

    runs: Indices
    where: FamilyPoints
    is_upper: NDArray[np.bool_]


class Outcome(NamedTuple):
    """All that some runs found."""

    arrivals: Arrivals
    waypoints: Waypoints
    brackets: Brackets


class _Runs(NamedTuple):
    """The runs that are under way."""

    numbers: Indices
    ends: Floats
    here: FamilyPoints
    tangent: Floats
    #: The length of the next step, and whether that is an attempt to go round a fold at the interval's end.
    length: Floats
    is_rounding: NDArray[np.bool_]


def follow(corrector: Corrector, points: Floats, ends: Floats, numbers: Indices, upward: bool) -> Outcome:
    """Make a run from each of some cycles, `upward` from the lower of its `ends` or else from the upper."""
    z = corrector.column(points, ends[0 if upward else 1])
    which, here = corrector.correct(z, corrector.along_parameter(z), ends)
    ends = ends[:, which]
    tangent = here.dz_dp / corrector.length(here.dz_dp, here.z, ends) * (1 if upward else -1)
    lengths = np.full(len(which), _LONGEST_STEP)
    runs = _Runs(numbers[which], ends, here, tangent, lengths, np.zeros(len(which), bool))

    outcomes = []
    for _ in range(_MOST_ATTEMPTS):
        runs, outcome = _attempt(corrector, runs)
        outcomes.append(outcome)
        if not len(runs.numbers):
            break
    return concatenated(outcomes)


def _attempt(corrector: Corrector, runs: _Runs) -> tuple[_Runs, Outcome]:
    """Try one step of each run. Returns the runs that go on, and what the step found."""
    # Predict. A step that would pass an end of the interval lands on it, and is then corrected at that p.
    is_rising = runs.tangent[-1] > 0
    end = np.where(is_rising, runs.ends[1], runs.ends[0])
    to_end = np.abs((end - runs.here.z[-1]) / runs.tangent[-1])
    lands = (to_end <= runs.length) & ~runs.is_rounding
    runs = runs._replace(length=np.where(lands, to_end, runs.length))
    guesses = runs.here.z + runs.length * runs.tangent
    guesses[-1, lands] = end[lands]

    # Correct.
    directions = np.where(lands, corrector.along_parameter(guesses), runs.tangent)
    which, there = corrector.correct(guesses, directions, runs.ends)
    tangent, is_accepted = _accept(corrector, selected(runs, which), there, guesses[:, which])
    which = which[is_accepted]
    before = selected(runs, which)
    there = selected(there, is_accepted)._replace(steps=before.here.steps + 1)

    # Sort the outcomes.
    has_arrived = lands[which]
    has_changed = before.here.floquet.signature() != there.floquet.signature()
    outcome = Outcome(
        selected(Arrivals(before.numbers, there, is_rising[which]), has_arrived),
        selected(Waypoints(before.numbers, there), ~has_arrived),
        selected(Brackets(before.numbers, before.here, there, before.ends), has_changed),
    )
    longer = np.minimum(2 * before.length, _LONGEST_STEP)
    moved = _Runs(before.numbers, before.ends, there, tangent[:, is_accepted], longer, has_arrived)
    failed = np.setdiff1d(np.flatnonzero(runs.length > _SHORTEST_STEP), which)
    again = _after_failure(selected(runs, failed), lands[failed])
    return concatenated([selected(moved, ~has_arrived), again]), outcome


def _after_failure(runs: _Runs, was_landing: NDArray[np.bool_]) -> _Runs:
    """The runs, with half the step. But a landing may have failed on a fold, so that is tried first."""
    usual_length = np.where(runs.is_rounding, runs.length / _ROUND_A_FOLD, runs.length)
    length = np.where(was_landing, _ROUND_A_FOLD * runs.length, usual_length / 2)
    return runs._replace(length=length, is_rounding=was_landing)


def _accept(
    corrector: Corrector, runs: _Runs, there: FamilyPoints, guesses: Floats
) -> tuple[Floats, NDArray[np.bool_]]:
    """The tangent after each step, and whether the step is accepted."""
    ends = runs.ends
    tangent = there.dz_dp / corrector.length(there.dz_dp, there.z, ends)
    scales = corrector.scales(there.z, ends)
    cosine = dot(tangent / scales, runs.tangent / scales) / corrector.length(runs.tangent, there.z, ends)
    deviation = corrector.length(there.z - guesses, there.z, ends)
    change = np.arcsinh(there.floquet.coefficients()) - np.arcsinh(runs.here.floquet.coefficients())

    is_accepted = deviation <= _MOST_DEVIATION * runs.length + LEAST_RADIUS
    is_accepted &= np.abs(cosine) >= _LEAST_COSINE
    is_accepted &= (ends[0] <= there.z[-1]) & (there.z[-1] <= ends[1])
    is_accepted &= (np.abs(change).max(axis=0) <= _MOST_CHANGE) | (runs.length <= _FINE_STEP)
    return tangent * np.sign(cosine), is_accepted
