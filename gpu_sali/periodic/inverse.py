"""The inverse of the return map, which grows the stable manifolds."""

import numpy as np

from gpu_sali.periodic.linear import dot, solve_triangle, times, triangularise
from gpu_sali.periodic.shooting import LONGEST_STEP, Shooting
from gpu_sali.periodic.space import SETTLED
from gpu_sali.systems.model import Floats

#: A share s of Newton's step should take the share s off the residual. It is accepted if the residual that it
#: leaves is within this part of that decrease from the expected one. So the iterates keep to the path whose
#: image is a straight line, which leads to the solution wherever P can be inverted. A convention.
_MOST_DEVIATION = 0.5
#: A point is given up after so many attempts. A convention, which trades time against gaps in a manifold.
_MOST_ATTEMPTS = 100


class Inverse:
    """P⁻¹. A flow runs backward. A map or an impact cannot, so damped Newton's method solves P(x) = y."""

    def __init__(self, shooting: Shooting) -> None:
        """All the points belong to one system."""
        self.shooting = shooting
        self.space = shooting.space
        forward = shooting.return_map
        runs_backward = self.space.model.kind != "map" and not self.space.model.impacts
        self._backward = forward.with_time_limit(-forward.time_limit) if runs_backward else None

    def __call__(self, targets: Floats, guesses: Floats) -> Floats:
        """The points that P takes to the `targets`, as (variable, point). One that has none is NaN.

        Where P takes several points to one, it gives that which the guess leads to.
        """
        if self._backward:
            return self._backward(targets, self.space.sweep.table).points
        return self._solved(targets[:, None], guesses[:, None].copy())[:, 0]

    def _solved(self, targets: Floats, points: Floats) -> Floats:
        found = np.full_like(targets, np.nan)
        scales = self.space.scales(targets)
        residuals, steps = self._linearised(points, targets, scales)
        shares = np.ones(targets.shape[-1])
        going = np.arange(targets.shape[-1])
        for _ in range(_MOST_ATTEMPTS):
            lengths = np.abs(steps[..., going] / self.space.scales(points[..., going])).max(axis=(0, 1))
            is_settled = lengths < SETTLED
            found[..., going[is_settled]] = (points + steps)[..., going[is_settled]]
            shares[going] = np.minimum(shares[going], LONGEST_STEP / lengths)
            going = going[~is_settled & (shares[going] * lengths > SETTLED / 10)]
            if not len(going):
                break

            share = shares[going]
            trials = points[..., going] + share * steps[..., going]
            left, further = self._linearised(trials, targets[..., going], scales[..., going])
            old = residuals[..., going]
            deviation = left - (1 - share) * old
            is_accepted = (dot(deviation, deviation) <= (_MOST_DEVIATION * share) ** 2 * dot(old, old))[0]

            moved = going[is_accepted]
            points[..., moved] = trials[..., is_accepted]
            residuals[..., moved] = left[..., is_accepted]
            steps[..., moved] = further[..., is_accepted]
            shares[going] = np.where(is_accepted, np.minimum(2 * share, 1), share / 4)
        return found

    def _linearised(self, points: Floats, targets: Floats, scales: Floats) -> tuple[Floats, Floats]:
        """The residuals y - P(x) in `scales`, and Newton's steps along the free directions."""
        space = self.space
        values = np.repeat(space.sweep.table, points.shape[-1], axis=1)
        inside = space.projected(points, values)
        images = self.shooting.return_map(inside, values)
        residuals = space.difference(targets, images.points) / scales

        own_scales = space.scales(inside)
        bases = space.bases(inside, values)
        matrix = images.jacobians * (own_scales[None] / scales[:, None])
        if bases is not None:
            matrix = times(matrix, bases)
        # There are more equations than free directions, so they are solved by least squares.
        free = space.dimension
        equations = np.concatenate([matrix, residuals[:, None]], axis=1)
        triangularise(equations, free)
        change = solve_triangle(equations[:free, :free], equations[:free, free:])
        if bases is not None:
            change = times(bases, change)
        return residuals, inside - points + change[:, 0] * own_scales
