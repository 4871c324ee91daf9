"""The stable and unstable manifolds of saddles, on a section of two dimensions.

Let a cycle x₁ ... xₙ have the unstable multiplier Λ, and let λ = |Λ|^(1/n). Its eigenvectors can be given
lengths for which DP(xᵢ) wᵢ = λ wᵢ₊₁. So the curves Wᵢ(s) ≈ xᵢ + s wᵢ obey

    P(Wᵢ(s)) = Wᵢ₊₁(λ s).

A point at any s is then the k-th image of one at s/λᵏ, which is so near a saddle that the straight line
holds. No point is interpolated. A stable manifold is the unstable manifold of P⁻¹.

Each saddle point has two *branches* of each kind, for s > 0 and s < 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpu_sali.periodic.columns import concatenated, selected
from gpu_sali.periodic.inverse import Inverse
from gpu_sali.periodic.polylines import Frame, Polylines, refined
from gpu_sali.periodic.shooting import Linearised, Shooting
from gpu_sali.plans.starts import Indices
from gpu_sali.systems.model import Floats

#: The straight line is used up to this distance from a saddle, in scales. It is then off by about 1e-8.
_STRAIGHT = 1e-4
#: A branch is followed until ln s has grown by this much. It is one scale long at ln(1/1e-4) = 9.2. The rest
#: is a convention, which trades time against branches that linger near another orbit.
_MOST_GROWTH = 24
#: A branch of a saddle that hardly repels ends after so many returns. A convention, which bounds the time.
_MOST_RETURNS = 400
#: The points that a branch begins with. With so many, s about doubles from each to the next.
_FIRST_POINTS = 33


class _Branches(NamedTuple):
    """For each branch: its saddle point, its w, ln λ, the branch that is mapped onto it, and its length."""

    saddles: Floats
    directions: Floats
    growth: Floats
    sources: Indices
    lengths: Floats


class Manifolds(NamedTuple):
    """Each is (variable, point), with a column of NaN wherever the curve breaks off or leaves the frame."""

    stable: Floats
    unstable: Floats


def manifolds(shooting: Shooting, cycles: list[Floats], lengths: list[float], frame: Frame) -> Manifolds:
    """The manifolds of some saddles, each of which is (variable, point).

    A saddle's branches end once they have its length within the frame, whose sides count as 1.
    """
    values = shooting.space.sweep.table
    matrices = [Linearised(shooting, cycle[..., None], values) for cycle in cycles]

    def forward(points: Floats, _: Floats) -> Floats:
        return shooting.return_map(points, values).points

    def grown(is_stable: bool) -> Floats:
        saddles = zip(cycles, matrices, lengths, strict=True)
        parts = [
            _branches(*each, is_stable) for each in saddles if not is_stable or _can_be_inverted(each[1])
        ]
        if not parts:
            return np.empty((len(cycles[0]), 0))
        return _grown(shooting, _numbered_on(parts), Inverse(shooting) if is_stable else forward, frame)

    return Manifolds(grown(is_stable=True), grown(is_stable=False))


def _can_be_inverted(linear: Linearised) -> bool:
    """Whether P⁻¹ can be found at each point of a saddle. Past this condition number, rounding hides it."""
    conditions = np.linalg.cond(np.moveaxis(linear.matrices[..., 0], -1, 0))
    return bool(np.all(conditions < 1 / np.finfo(float).eps))


def _branches(cycle: Floats, linear: Linearised, length: float, is_stable: bool) -> _Branches:
    """The branches of one saddle, in the order in which P or its inverse maps each onto the next."""
    period = cycle.shape[1]
    forward = np.moveaxis(linear.matrices[..., 0], -1, 0)
    visits = -np.arange(period) % period if is_stable else np.arange(period)
    steps = np.linalg.inv(forward[visits - 1]) if is_stable else forward

    monodromy = np.eye(2)
    for matrix in steps:
        monodromy = matrix @ monodromy
    multipliers, vectors = np.linalg.eig(monodromy)
    leading = np.abs(multipliers).argmax()
    multiplier = multipliers[leading].real
    stretch = abs(multiplier) ** (1 / period)

    free = np.empty((2, period, 1))
    vector = vectors[:, leading].real
    for point, matrix in zip(visits, steps, strict=True):
        free[:, point, 0] = vector
        vector = matrix @ vector / stretch
    free /= np.abs(free).max()
    directions = (linear.expanded(free) * linear.scales)[:, visits, 0]

    # After one circuit a branch is itself again; or its opposite, if the multiplier is negative.
    sources = np.arange(2 * period) - 1
    if multiplier > 0:
        sources[[0, period]] = [period - 1, 2 * period - 1]
    else:
        sources[[0, period]] = [2 * period - 1, period - 1]
    growth = np.full(2 * period, np.log(stretch))
    both_ways = np.hstack([directions, -directions])
    return _Branches(np.tile(cycle[:, visits], 2), both_ways, growth, sources, np.full(2 * period, length))


def _numbered_on(parts: list[_Branches]) -> _Branches:
    """The branches of several saddles, as one list."""
    firsts = np.cumsum([0, *(len(each.sources) for each in parts)])
    return concatenated(
        [each._replace(sources=each.sources + first) for each, first in zip(parts, firsts, strict=False)]
    )


def _grown(
    shooting: Shooting,
    branches: _Branches,
    apply: Callable[[Floats, Floats], Floats],
    frame: Frame,
) -> Floats:
    """The curves. `apply` maps some points, and is also given the saddle point that each is to come near."""
    space = shooting.space
    targets = np.argsort(branches.sources)

    def points_at(numbers: Indices, logarithms: Floats) -> Floats:
        """The points of some branches at ln(s/`_STRAIGHT`)."""
        growth = branches.growth[numbers]
        returns = np.ceil(logarithms / growth)
        current = numbers.copy()
        for k in range(int(returns.max())):
            current[returns > k] = branches.sources[current[returns > k]]
        first = selected(branches, current)
        offsets = _STRAIGHT * np.exp(logarithms - returns * growth)
        points: Floats = first.saddles + offsets * first.directions

        values = np.repeat(space.sweep.table, len(numbers), axis=1)
        points = space.projected(points[:, None], values)[:, 0]
        for k in range(int(returns.max())):
            going = np.flatnonzero((returns > k) & np.isfinite(points).all(axis=0))
            current[going] = targets[current[going]]
            points[:, going] = apply(points[:, going], branches.saddles[:, current[going]])
        for index, low in zip(frame.variables, frame.low, strict=True):
            if index in space.model.periodic:
                points[index] = low + (points[index] - low) % np.ptp(space.model.periodic[index])
        return points

    ends = np.minimum(_MOST_GROWTH, _MOST_RETURNS * branches.growth)
    numbers = np.repeat(np.arange(len(ends)), _FIRST_POINTS)
    logarithms = np.outer(ends, np.linspace(0, 1, _FIRST_POINTS)).ravel()
    coarse = Polylines(numbers, logarithms, points_at(numbers, logarithms))
    return refined(coarse, points_at, branches.lengths, frame)
