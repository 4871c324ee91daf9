"""The space that the return map acts on: the section, and within it the surface of the energy.

Distances in it are measured in *scales*, one for each variable, so that no unit matters. A variable's scale
on a cycle is its usual size among the seeds, or its size on that cycle if that is more.

A variable that keeps its sign, as a population does, may fall by many decades within one cycle. Its scale
falls with it, from point to point.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_sali.formulas.calculus import gradient
from gpu_sali.formulas.graph import ZERO, Node
from gpu_sali.formulas.traversal import substitute
from gpu_sali.periodic.linear import dot, factorise
from gpu_sali.periodic.poincare import Poincare, evaluated
from gpu_sali.periodic.sweep import Sweep
from gpu_sali.systems.model import Floats, Model, short_way

#: Newton's method doubles the digits. So after a correction that is under this, only rounding is left.
SETTLED = 1e-9
#: A point that so many corrections do not bring into the space is given up. A convention, which trades time
#: against guesses that start far from it.
_MOST_PROJECTIONS = 12
#: An angle within this share of a turn from the end of its range is at the end: ten of a flow's tolerances.
_AT_THE_END = 1e-11
#: A variable that is under this share of its size all round a cycle may be 0, of which it has only noise.
#: That is the most by which a solution may be off.
_EXTINCT = 1e-3


@dataclass(frozen=True)
class Space:
    """The set in which a cycle's points must lie, with its distances.

    `sizes` are the variables' usual sizes. `energy` is that of the seeds, where the scan gives none.
    """

    poincare: Poincare
    sweep: Sweep
    sizes: Floats
    holds_energy: bool = False
    energy: float | None = None

    @property
    def model(self) -> Model:
        """The system."""
        return self.poincare.model

    @property
    def constraints(self) -> int:
        """How many equations hold in it. The full monodromy matrix has a multiplier of 1 for each."""
        return self.poincare.is_surface + self.holds_energy

    @property
    def dimension(self) -> int:
        """How many directions are free."""
        return self.model.dimension - self.constraints

    def difference(self, first: Floats, second: Floats) -> Floats:
        """One set of points less another, the short way round any angle."""
        found = first - second
        for index, (low, high) in self.model.periodic.items():
            found[index] = short_way(found[index], high - low)
        return found

    def wrapped(self, points: Floats) -> Floats:
        """The points, with each angle in its range. One a rounding short of the end gets the start."""
        found = points.copy()
        for index, (low, high) in self.model.periodic.items():
            turns = np.floor((found[index] - low) / (high - low) + _AT_THE_END)
            found[index] = np.maximum(found[index] - (high - low) * turns, low)
        return found

    def scales(self, points: Floats) -> Floats:
        """The scales at the points of some cycles, in a shape that broadcasts to theirs."""
        found = self.cycle_scales(points)
        if not self._keeping_sign or points.shape[1] == 1:
            return found
        found = np.repeat(found, points.shape[1], axis=1)
        for index in self._keeping_sign:
            own = np.abs(points[index])
            greatest = own.max(axis=0)
            found[index] *= np.where(greatest > _EXTINCT * self.sizes[index], own / greatest, 1)
        return found

    def cycle_scales(self, points: Floats) -> Floats:
        """The scales of whole cycles, as (variable, 1, cycle). That of an angle is one radian."""
        found = np.fmax(np.abs(points).max(axis=1, keepdims=True), self.sizes[:, None, None])
        for index, (low, high) in self.model.periodic.items():
            found[index] = (high - low) / math.tau
        return found

    @cached_property
    def _keeping_sign(self) -> list[int]:
        """The variables that stay 0 once they are, whatever the others do."""
        model = self.model
        if model.impacts:
            return []
        pairs = enumerate(zip(model.state, model.rhs, strict=True))
        found = [index for index, (own, rate) in pairs if substitute([rate], {own: ZERO})[0] is ZERO]
        return [index for index in found if index not in model.periodic]

    def distances(self, first: Floats, second: Floats) -> Floats:
        """For each pair of points, the greatest difference in any variable, in the scales of the `first`."""
        return np.abs(self.difference(first, second) / self.scales(first)).max(axis=0)

    def projected(self, points: Floats, values: Floats) -> Floats:
        """The nearest points that lie in the space, by Newton's method. They are NaN where it fails."""
        level = self.poincare.level
        if not self.constraints:
            return points
        points = self._on_level(points.copy(), values)
        if level and not self.holds_energy:
            return points

        scales = self.scales(points)
        going = np.arange(points.shape[-1])
        for _ in range(_MOST_PROJECTIONS):
            change = self._toward_space(points[..., going], values[:, going], scales[..., going])
            points[..., going] += change * scales[..., going]
            going = going[np.abs(change).max(axis=(0, 1)) > SETTLED]
            if not len(going):
                break
        points[..., going] = np.nan
        return self._on_level(points, values)

    def bases(self, points: Floats, values: Floats) -> Floats | None:
        """At each point, an orthonormal basis of the free directions, as columns; None if all are free."""
        if not self.constraints:
            return None
        _, normals = self._constraints_at(points, values, self.scales(points))
        return factorise(normals.swapaxes(0, 1))[0][:, self.constraints :]

    def _on_level(self, points: Floats, values: Floats) -> Floats:
        """The points, with a variable that the section fixes set exactly."""
        if self.poincare.level:
            index, level = self.poincare.level
            (value,) = self.model.evaluate([level], points, self.sweep.parameters_in(values))
            points[index] = value + 0.0  # which is never -0
        return points

    @cached_property
    def _formulas(self) -> list[Node]:
        """g and ∇g, and then H and ∇H if the energy is held."""
        found = [self.poincare.function, *self.poincare.normal]
        if self.holds_energy and (energy := self.model.total_energy):
            found += [energy, *gradient(energy, self.model.state)]
        return found

    def _constraints_at(self, points: Floats, values: Floats, scales: Floats) -> tuple[Floats, Floats]:
        """By how much each constraint is missed, and its gradient by the scaled variables."""
        found = evaluated(self.model, self._formulas, points, self.sweep.parameters_in(values))
        found = found.reshape(self.constraints, 1 + len(points), *points.shape[1:])
        if self.holds_energy:
            energy = self.sweep.energy_in(values) if self.energy is None else self.energy
            found[1, 0] -= energy
        return found[:, 0], found[:, 1:] * scales

    def _toward_space(self, points: Floats, values: Floats, scales: Floats) -> Floats:
        """The shortest change of the scaled variables that meets the constraints, to first order."""
        change = np.zeros_like(points)
        directions: list[Floats] = []
        for miss, normal in zip(*self._constraints_at(points, values, scales), strict=True):
            # Each constraint is met along a direction that leaves the one before it as it is.
            direction = normal - sum(each * dot(each, normal) for each in directions)
            length = np.sqrt(dot(direction, direction))
            directions.append(direction / length)
            change -= directions[-1] * (miss + dot(normal, change)) / length
        return change
