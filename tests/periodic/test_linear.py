"""The linear algebra of multiple shooting, against dense solutions and exact multipliers."""

import numpy as np
import pytest

from gpu_sali.periodic.floquet import floquet
from gpu_sali.periodic.linear import CyclicSystem


@pytest.mark.parametrize(("size", "period"), [(1, 1), (1, 4), (3, 1), (3, 2), (4, 7)])
def test_the_cyclic_equations_are_solved(size, period):
    random = np.random.default_rng(1)
    matrices = random.normal(size=(size, size, period, 5))
    right = random.normal(size=(size, 2, period, 5))
    found = CyclicSystem(matrices, right).solution()
    left = np.einsum("ijpc,jkpc->ikpc", matrices, found) - np.roll(found, -1, axis=2)
    np.testing.assert_allclose(left, right, atol=1e-9)


def test_multipliers_that_are_a_hundred_decades_apart_keep_their_digits():
    """Each matrix is the same diagonal, between random bases that close up round the cycle."""
    period = 40
    bases = np.random.default_rng(2).normal(size=(period, 3, 3)) + 3 * np.eye(3)
    diagonal = np.array([20, -0.9, 0.05])
    matrices = np.roll(bases, -1, axis=0) @ np.diag(diagonal) @ np.linalg.inv(bases)
    found = floquet(np.moveaxis(matrices, 0, -1)[..., None])
    np.testing.assert_allclose(found.multipliers[:, 0], diagonal**period, rtol=1e-9)
    assert found.is_outside[:, 0].tolist() == [True, False, False]
