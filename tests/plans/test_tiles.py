import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gpu_sali.plans.tiles import tile_shape, tiles_of


@given(st.lists(st.integers(1, 9), min_size=1, max_size=4).map(tuple), st.integers(1, 300))
def test_tiles_cover_the_grid_once_and_in_order(shape, size):
    grid, sides = np.arange(math.prod(shape)).reshape(shape), tile_shape(shape, size)
    assert math.prod(sides) <= size
    assert tile_shape(shape, math.prod(sides)) == sides
    np.testing.assert_array_equal(
        np.concatenate([grid[tile].ravel() for tile in tiles_of(shape, sides)]), grid.ravel()
    )
