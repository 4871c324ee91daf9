"""Cutting a grid into tiles: the units of scheduling, of writing and of resuming."""

import itertools
import math
from collections.abc import Iterator

from gpu_sali.engine.problem import Problem

Shape = tuple[int, ...]
Tile = tuple[slice, ...]

#: The instructions in a tile: about a second of one core, so that a kill loses little.
_TILE_WORK = 2.5e10
#: The most numbers in a tile's orbits, which bounds the memory of a scan.
_TILE_NUMBERS = 2**20


def tile_size(problem: Problem, least: int) -> int:
    """How many starts a tile should have, for a back end that `least` orbits keep busy."""
    program, time = problem.program, problem.settings.time
    steps = 10 * time if program.adaptive else problem.steps_to(time)
    return int(max(least, min(_TILE_WORK / (program.cost * steps), _TILE_NUMBERS / program.rows)))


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
