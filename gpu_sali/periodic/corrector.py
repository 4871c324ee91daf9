"""Newton's method on a family of cycles, with the parameter p as one more unknown.

A point z of a family is a cycle's points and then p, as one column. The extra equation keeps z in the plane
through the guess that has the normal n. Let u be Newton's correction at a fixed p, and let v = dz/dp. Then

    δz = u - v (n·u) / (n·v).

Lengths are in scales (see `space.py`). In the scale of p, each interval of the sweep is an equal share of 1.
`ends` always holds the lower and the upper end of the interval that each point lies in.
"""

from typing import Any, NamedTuple

import numpy as np

from gpu_sali.periodic.columns import selected
from gpu_sali.periodic.floquet import Floquet, floquet
from gpu_sali.periodic.linear import dot
from gpu_sali.periodic.newton import Step, converge
from gpu_sali.periodic.shooting import LEAST_TRANSVERSALITY, Linearised, Shooting
from gpu_sali.plans.starts import Indices
from gpu_sali.systems.model import Floats

#: The derivative by p is a difference over this share of the interval. It only steers, so four digits do.
_DIFFERENCE = 1e-4
#: A guess that needs more corrections than this was too far from its family. A convention, which trades
#: shorter steps along a family against a leap onto another.
_MOST_CORRECTIONS = 7


class FamilyPoints(NamedTuple):
    """Some points z of families, and what is known of each."""

    z: Floats
    dz_dp: Floats
    floquet: Floquet
    duration: Floats
    #: How many steps of continuation led to it. Between two steps that is a fraction.
    steps: Floats


class _Diagnostics(NamedTuple):
    dz_dp: Floats
    matrices: Floats
    duration: Floats
    transversality: Floats


class Corrector:
    """The equations of the families of one period."""

    def __init__(self, shooting: Shooting, period: int) -> None:
        self.shooting = shooting
        self.space = shooting.space
        self.period = period

    def points_in(self, z: Floats) -> Floats:
        """The points of the cycles in z, as (variable, point, cycle)."""
        return z[:-1].reshape(self.space.model.dimension, self.period, z.shape[1])

    def column(self, points: Floats, parameter: Any) -> Floats:
        """The z of some cycles."""
        size, period, count = points.shape
        return np.vstack([points.reshape(size * period, count), np.broadcast_to(parameter, count)])

    def along_parameter(self, z: Floats) -> Floats:
        """The direction in which only p changes."""
        return self.column(np.zeros_like(self.points_in(z)), 1)

    def scales(self, z: Floats, ends: Floats) -> Floats:
        """The scale of each number in z."""
        points = self.points_in(z)
        of_parameter = (ends[1] - ends[0]) * (self.space.sweep.count - 1)
        return self.column(np.broadcast_to(self.space.scales(points), points.shape), of_parameter)

    def length(self, change: Floats, z: Floats, ends: Floats) -> Floats:
        """The length of a change of z."""
        scaled = change / self.scales(z, ends)
        return np.sqrt(dot(scaled, scaled))

    def correct(self, guesses: Floats, directions: Floats, ends: Floats) -> tuple[Indices, FamilyPoints]:
        """Bring each guess onto its family, within the plane that is at right angles to a direction.

        Returns the indices of the guesses that got there, and where they are. Their `steps` are 0.
        """
        normals = directions / self.scales(guesses, ends) ** 2

        def step_from(z: Floats, which: Indices) -> Step:
            return self._step(z, normals[:, which], ends[:, which])

        which, last = converge(step_from, guesses, _MOST_CORRECTIONS)
        crosses = last.diagnostics.transversality > LEAST_TRANSVERSALITY
        last = selected(last, crosses)
        dz_dp, matrices, duration, _ = last.diagnostics
        found = FamilyPoints(last.following, dz_dp, floquet(matrices), duration, np.zeros_like(duration))
        return which[crosses], found

    def _step(self, z: Floats, normal: Floats, ends: Floats) -> Step:
        space = self.space
        parameter = z[-1]
        values = space.sweep.values_at(parameter)
        points = space.projected(self.points_in(z), values)
        here = Linearised(self.shooting, points, values)

        # The difference is taken toward the middle, since past an end there may be no system.
        shift = np.copysign(_DIFFERENCE * (ends[1] - ends[0]), ends.mean(axis=0) - parameter)
        other_values = space.sweep.values_at(parameter + shift)
        other_points = space.projected(points, other_values)
        other = Linearised(self.shooting, other_points, other_values)
        solution = here.system(here.defects, (other.defects - here.defects) / shift).solution()

        u = self.column(here.expanded(solution[:, 0]) * here.scales, 0)
        # The section and the surface of the energy may move with p, and they carry the points along.
        carried = (other_points - points) / shift
        v = self.column(here.expanded(solution[:, 1]) * here.scales + carried, 1)
        change = u - v * dot(normal, u) / dot(normal, v)

        z = self.column(points, parameter)
        diagnostics = _Diagnostics(v, here.matrices, here.duration, here.transversality)
        return Step(z, z + change, here.defect, here.is_closed, self.length(change, z, ends), diagnostics)
