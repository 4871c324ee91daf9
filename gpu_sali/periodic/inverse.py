"""The inverse of the return map, which grows the stable manifolds."""

import numpy as np

from gpu_sali.periodic.linear import solve_triangle, times, triangularise
from gpu_sali.periodic.newton import Step, converge
from gpu_sali.periodic.shooting import LEAST_RADIUS, LONGEST_STEP, MOST_STEPS, Shooting
from gpu_sali.plans.starts import Indices
from gpu_sali.systems.model import Floats


class Inverse:
    """A flow runs backward. A map or an impact cannot, so for those Newton's method solves P(x) = y."""

    def __init__(self, shooting: Shooting, values: Floats) -> None:
        """`values` is the one column of swept values that holds for all points."""
        self.shooting = shooting
        self.values = values
        model = shooting.space.model
        forward = shooting.return_map
        self._backward = None if model.kind == "map" or model.impacts else forward.waiting(-forward.wait)

    def __call__(self, targets: Floats, guesses: Floats) -> Floats:
        """The points that P takes to the `targets`, as (variable, point). One that has none is NaN.

        Where P takes several points to one, it gives that which the guess leads to.
        """
        if self._backward:
            return self._backward(targets, self.values).points

        def step_from(points: Floats, places: Indices) -> Step:
            return self._step(points, targets[:, None, places])

        places, last = converge(step_from, guesses[:, None], MOST_STEPS)
        found = np.full_like(targets, np.nan)
        found[:, places] = last.following[:, 0]
        return found

    def _step(self, points: Floats, targets: Floats) -> Step:
        """Newton's step along the free directions, by least squares."""
        space = self.shooting.space
        values = np.broadcast_to(self.values, (len(self.values), points.shape[-1]))
        points = space.projected(points, values)
        images = self.shooting.return_map(points, values)
        scales = space.scales(points)
        misses = space.difference(targets, images.points) / scales
        bases = space.bases(points, values)

        matrix = images.jacobians * (scales[None] / scales[:, None])
        if bases is not None:
            matrix = times(matrix, bases)
        free = space.dimension
        equations = np.concatenate([matrix, misses[:, None]], axis=1)
        triangularise(equations, free)
        change = solve_triangle(equations[:free, :free], equations[:free, free:])
        if bases is not None:
            change = times(bases, change)

        length = np.abs(change).max(axis=(0, 1, 2))
        following = points + change[:, 0] * scales / np.maximum(length / LONGEST_STEP, 1)
        defect = np.abs(misses).max(axis=(0, 1))
        return Step(points, following, defect, defect < LEAST_RADIUS, length, defect)
