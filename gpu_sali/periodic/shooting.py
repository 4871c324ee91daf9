"""Multiple shooting: all the points of a cycle are unknowns, and each is followed only as far as the next.

So no error grows for longer than one return, however unstable the orbit. With the defects dᵢ = P(xᵢ) - xᵢ₊₁,
Newton's corrections δᵢ solve

    DP(xᵢ) δᵢ - δᵢ₊₁ = -dᵢ,

in the free directions of the space (Keller, Numerical Solution of Two Point Boundary Value Problems, 1976).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_sali.formulas.calculus import switches
from gpu_sali.periodic.columns import selected
from gpu_sali.periodic.linear import DAMPING, CyclicSystem, dot, times
from gpu_sali.periodic.newton import Step, converge
from gpu_sali.periodic.return_map import TOLERANCE, ReturnMap
from gpu_sali.periodic.space import Space
from gpu_sali.plans.starts import Indices
from gpu_sali.systems.model import Floats

#: A cycle is closed if each defect is under this times the greatest entry of its DP, or this if that is more.
_CLOSED = 1e3 * TOLERANCE
#: No defect may be over this, however much a return magnifies errors.
_LOOSEST = 1e-7
#: The longest correction, in scales. A convention, which trades time against guesses that overshoot.
LONGEST_STEP = 0.5
#: The most corrections. At a triple root, 30 of them gain five digits.
_MOST_STEPS = 40
#: Past this sensitivity the damping slows Newton's method, and a cycle counts as degenerate.
_DEGENERATE = 0.1 / DAMPING
#: A solution is within so many times its defect and its sensitivity of the true one. The factor is the
#: multiplicity of a root, with room to spare.
_SAFETY = 10
#: That bound on its error is its *radius*. It is no less than the loosest defect.
LEAST_RADIUS = _LOOSEST
#: Nor is it more than the error at a triple root, which is the cube root of `_CLOSED`.
MOST_RADIUS = 1e-3
#: An orbit that crosses the section less firmly than this cannot be told from one that rests on it.
LEAST_TRANSVERSALITY = _SAFETY * LEAST_RADIUS
#: The numbers that one chunk of cycles may hold, which is 130 MB.
_NUMBERS = 2**24
#: About how many numbers Newton's step holds for each entry of a DP.
_COPIES = 12


class Solved(NamedTuple):
    """Cycles that Newton's method has found."""

    #: The index of the guess that led to each.
    origins: Indices
    points: Floats
    #: How far each may be from the true cycle, in scales.
    radius: Floats
    #: Whether a multiplier is at +1, so that Newton's matrix is singular.
    is_degenerate: NDArray[np.bool_]


class _Diagnostics(NamedTuple):
    sensitivity: Floats
    transversality: Floats


class Linearised:
    """The equations of some cycles, to first order about their points. These must lie in the space."""

    def __init__(self, shooting: "Shooting", points: Floats, values: Floats) -> None:
        space = shooting.space
        self.images = shooting.return_map(points, values)
        self.scales = space.scales(points)
        self._next_scales = np.roll(self.scales, -1, axis=1)
        #: The dᵢ, in the user's units.
        self.defects = space.difference(self.images.points, np.roll(points, -1, axis=1))
        self._bases = space.bases(points, values)

    @cached_property
    def _to_next_basis(self) -> Floats:
        assert self._bases is not None
        return np.roll(self._bases, -1, axis=2).swapaxes(0, 1)

    @cached_property
    def matrices(self) -> Floats:
        """DP, from the free directions at each point to those at the next."""
        scaled = self.images.jacobians * (self.scales[None] / self._next_scales[:, None])
        return scaled if self._bases is None else times(self._to_next_basis, times(scaled, self._bases))

    def system(self, *defects: Floats) -> CyclicSystem:
        """The equations for the corrections that would cancel each set of `defects`."""
        right = np.stack([-each / self._next_scales for each in defects], axis=1)
        return CyclicSystem(
            self.matrices, right if self._bases is None else times(self._to_next_basis, right)
        )

    def expanded(self, change: Floats) -> Floats:
        """A change along the free directions, as one of the scaled variables."""
        return change if self._bases is None else times(self._bases, change[:, None])[:, 0]

    @cached_property
    def _misses(self) -> Floats:
        return np.abs(self.defects / self._next_scales).max(axis=0)

    @property
    def defect(self) -> Floats:
        """Each cycle's largest defect, in scales."""
        return self._misses.max(axis=0)

    @property
    def duration(self) -> Floats:
        """The time of each cycle's circuit."""
        return self.images.durations.sum(axis=0)

    @property
    def is_closed(self) -> NDArray[np.bool_]:
        """Whether each cycle closes about as well as the kernels can tell."""
        stretch = np.abs(self.matrices).max(axis=(0, 1), initial=1)
        return np.all(self._misses <= np.minimum(_CLOSED * stretch, _LOOSEST), axis=0)

    @property
    def transversality(self) -> Floats:
        """How far each cycle would get from the surface in one return, in scales, at its weakest crossing.

        It is 0 at a point of rest, and for an orbit that only touches the surface.
        """
        if self.images.normals is None or self.images.reach is None:
            return np.full(self.scales.shape[-1], np.inf)
        normals = self.images.normals * self.scales
        return (self.images.reach / np.sqrt(dot(normals, normals))).min(axis=0)


class Shooting:
    """A return map, and the space that it acts on."""

    def __init__(self, return_map: ReturnMap, space: Space) -> None:
        self.return_map = return_map
        self.space = space

    def chunks(self, count: int, period: int) -> list[slice]:
        """So many cycles, in parts that fit in memory."""
        size = max(1, _NUMBERS // (_COPIES * period * self.space.model.dimension**2))
        return [slice(first, min(first + size, count)) for first in range(0, count, size)]

    def solve(self, guesses: Floats, values: Floats) -> Solved:
        """The cycles that some guesses lead to."""

        def step_from(points: Floats, indices: Indices) -> Step:
            return self._step(points, values[:, indices])

        origins, last = converge(step_from, guesses, _MOST_STEPS)
        sensitivity, transversality = last.diagnostics
        is_degenerate = sensitivity > _DEGENERATE
        error = TOLERANCE if self.space.model.kind != "map" else np.finfo(float).eps
        radius = np.clip(_SAFETY * np.maximum(last.defect, error) * sensitivity, LEAST_RADIUS, MOST_RADIUS)
        radius[is_degenerate] = MOST_RADIUS

        # Orbits spiral about a point of rest on the surface, which so passes for a fixed point of P.
        is_cycle = transversality > _SAFETY * radius
        model = self.space.model
        if model.impacts or switches(model.rhs):
            # The last correction, small as it is, may have taken a point over a jump of P.
            own_values = values[:, origins]
            here = Linearised(self, last.following, own_values)
            is_cycle &= here.is_closed
            # At a kink an orbit's way in meets its way out, and Newton's method is drawn to that point.
            instant = LEAST_RADIUS * here.images.durations
            is_cycle &= ~self.return_map.turn_back(last.following, own_values, instant).any(axis=0)
        return selected(Solved(origins, last.following, radius, is_degenerate), is_cycle)

    def _step(self, points: Floats, values: Floats) -> Step:
        points = self.space.projected(points, values)
        here = Linearised(self, points, values)
        system = here.system(here.defects)
        change = here.expanded(system.solution()[:, 0])
        length = np.abs(change).max(axis=(0, 1))
        following = points + change * (here.scales / np.maximum(length / LONGEST_STEP, 1))
        # With no free direction the step is 0, even for an orbit that did not come back.
        length[np.isnan(here.defect)] = np.nan
        diagnostics = _Diagnostics(system.sensitivity(), here.transversality)
        return Step(points, following, here.defect, here.is_closed, length, diagnostics)

    def are_in_continua(self, points: Floats, values: Floats) -> NDArray[np.bool_]:
        """Whether each of some degenerate cycles lies on a whole curve of them.

        It is moved ten radii along the null direction of Newton's matrix, and is solved again. One that is
        isolated, as at a bifurcation, comes back or is lost.
        """
        points = self.space.projected(points, values)
        here = Linearised(self, points, values)
        direction = here.expanded(here.system(here.defects).null_direction())
        direction /= np.abs(direction).max(axis=(0, 1))
        again = self.solve(points + _SAFETY * MOST_RADIUS * direction * here.scales, values)
        distance = self.space.distances(again.points, points[..., again.origins]).max(axis=0)
        found = np.zeros(points.shape[-1], bool)
        found[again.origins] = again.is_degenerate & (distance > MOST_RADIUS)
        return found
