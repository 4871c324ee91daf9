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
_MOST_ATTEMPTS = 1000
#: Points that have been solved are guesses for later ones. One is kept in each cell of a grid that is so
#: fine, up to so many in all. Conventions, which cost only time.
_CELLS_TO_A_SIZE = 4
_MOST_KNOWN = 256


class Inverse:
    """P⁻¹. A flow runs backward. A map or an impact cannot, so damped Newton's method solves P(x) = y."""

    def __init__(self, shooting: Shooting) -> None:
        """All the points belong to one system."""
        self.shooting = shooting
        self.space = shooting.space
        forward = shooting.return_map
        runs_backward = self.space.model.kind != "map" and not self.space.model.impacts
        self._known: Floats = np.empty((2, self.space.model.dimension, 0))
        self._backward = forward.with_time_limit(-forward.time_limit) if runs_backward else None

    def __call__(self, targets: Floats, guesses: Floats) -> Floats:
        """The points that P takes to the `targets`, as (variable, point). One that has none is NaN.

        So is one that would lie behind a wall.

        Where P takes several points to one, it gives that which the guess leads to.
        """
        if self._backward:
            return self._backward(targets, self.space.sweep.table).points
        space = self.space
        found = self._solved(targets[:, None], self._improved(guesses, targets)[:, None])[:, 0]
        if not space.poincare.is_surface:  # a surface may itself be a wall
            walls = [each.when for each in space.model.impacts]
            for is_past in space.model.evaluate(walls, found, space.sweep.parameters_in(space.sweep.table)):
                found[:, np.broadcast_to(is_past, found.shape[1]).astype(bool)] = np.nan
        self._remember(targets, found)
        return found

    def _remember(self, targets: Floats, found: Floats) -> None:
        """Keep some pairs of a point and its preimage. A new pair takes the place of one that is near it."""
        pairs = np.concatenate([np.array([targets, found]), self._known], axis=-1)
        pairs = pairs[..., np.isfinite(pairs).all(axis=(0, 1))]
        cells = np.round(np.arcsinh(pairs[0] / self.space.sizes[:, None]) * _CELLS_TO_A_SIZE)
        _, firsts = np.unique(cells, axis=1, return_index=True)
        self._known = pairs[..., np.sort(firsts)[:_MOST_KNOWN]]

    def _improved(self, guesses: Floats, targets: Floats) -> Floats:
        """For each target, the preimage of the nearest known point; or its guess, if that maps to nearer."""
        found = guesses.copy()
        images = self.shooting.return_map(guesses, self.space.sweep.table).points

        def distances(others: Floats) -> Floats:
            scaled = self.space.difference(targets, others) / self.space.sizes[:, None]
            return dot(scaled, scaled)

        least = distances(images)
        for image, preimage in zip(*self._known.swapaxes(1, 2), strict=True):
            own = distances(image[:, None])
            found[:, own < least] = preimage[:, None]
            least = np.minimum(least, own)
        return found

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
            shares[going] = np.minimum(shares[going], LONGEST_STEP / np.maximum(lengths, LONGEST_STEP))
            going = going[~is_settled & (shares[going] * lengths > SETTLED / 10)]
            if not len(going):
                break

            share = shares[going]
            trials = points[..., going] + share * steps[..., going]
            left, further = self._linearised(trials, targets[..., going], scales[..., going])
            old = residuals[..., going]
            deviation = left - (1 - share) * old
            excess = np.sqrt(dot(deviation, deviation) / dot(old, old))[0] / (_MOST_DEVIATION * share)
            is_accepted = excess <= 1

            moved = going[is_accepted]
            points[..., moved] = trials[..., is_accepted]
            residuals[..., moved] = left[..., is_accepted]
            steps[..., moved] = further[..., is_accepted]
            # The excess grows in proportion to the share. The next one is aimed a little under the limit.
            factor = 0.8 / np.clip(np.nan_to_num(excess, nan=np.inf), 0.25, 4)
            shares[going] = np.minimum(factor * share, 1)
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
        matrix: Floats = images.jacobians * (own_scales[None] / scales[:, None])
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
