"""Cutting a grid into tiles: unbroken runs of its starts."""

import itertools
import math
from collections.abc import Iterator

Shape = tuple[int, ...]
Tile = tuple[slice, ...]


def tile_shape(shape: Shape, size: int) -> Shape:
    """The shape of near-equal tiles of at most `size` points, each an unbroken run of the flattened grid."""
    sides: list[int] = []
    for length in reversed(shape):
        sides.insert(0, math.ceil(length / math.ceil(length / max(1, size))))
        size //= length
    return tuple(sides)


def tiles_of(shape: Shape, sides: Shape) -> Iterator[Tile]:
    """Every tile, in the grid's order."""
    for corner in itertools.product(
        *(range(0, length, side) for length, side in zip(shape, sides, strict=True))
    ):
        yield tuple(
            slice(at, min(at + side, end)) for at, side, end in zip(corner, sides, shape, strict=True)
        )


def shape_of(tile: Tile) -> Shape:
    """A tile's extent along each dimension."""
    return tuple(part.stop - part.start for part in tile)
