"""`Starts`: a grid or a table of starts, which is only ever spelled out a tile at a time."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_sali.backends.base import Indices
from gpu_sali.errors import SaliError
from gpu_sali.scheduler.energy import ENERGY, Constraint
from gpu_sali.scheduler.tiles import Shape, Tile, shape_of, tile_shape, tiles_of
from gpu_sali.systems.model import Floats, Model, Values


class Allowed(NamedTuple):
    """The starts that are not forbidden: where they lie, a column of state for each, and their parameters."""

    mask: NDArray[np.bool_]
    state: Floats
    values: Values


@dataclass(frozen=True)
class Starts:
    """Every variable, every parameter and the energy: fixed, varying along one dimension, or solved for."""

    shape: Shape
    fixed: dict[str, float]
    varying: dict[str, tuple[int, Floats]]
    constraint: Constraint | None

    @property
    def count(self) -> int:
        """The number of starts, forbidden ones included."""
        return math.prod(self.shape)

    def cut(self, tile: Tile) -> "Starts":
        """The starts of one tile."""
        varying = {name: (axis, values[tile[axis]]) for name, (axis, values) in self.varying.items()}
        return replace(self, shape=shape_of(tile), varying=varying)

    def at(self, indices: tuple[Indices, ...]) -> "Starts":
        """Some starts as a table, given by their index along each dimension."""
        varying = {name: (0, values[indices[axis]]) for name, (axis, values) in self.varying.items()}
        return replace(self, shape=indices[0].shape, varying=varying)

    def allowed(self, model: Model) -> Allowed:
        """Spell the starts out."""
        known: dict[str, Any] = dict(self.fixed)
        for name, (axis, values) in self.varying.items():
            known[name] = values.reshape(-1, *[1] * (len(self.shape) - 1 - axis))
        real = True
        if self.constraint:
            known[self.constraint.momentum], real = self.constraint.solve(model, known)
        mask = np.broadcast_to(real, self.shape)

        def listed(name: str) -> Floats:
            return np.broadcast_to(known[name], self.shape)[mask]

        parameters = {
            name: listed(name) if name in self.varying else known[name] for name in model.parameters
        }
        return Allowed(mask, np.array([listed(name) for name in model.variables]), parameters)

    def sample(self, model: Model, size: int) -> Allowed:
        """Up to `size` allowed starts, always the same. They favour the extremes, which are the hardest."""
        if self.count <= size:
            candidates = np.arange(self.count)
        else:
            random = np.random.default_rng(0)
            drawn = [self._draw(axis, 16 * size, random, model) for axis in range(len(self.shape))]
            flat = np.ravel_multi_index(drawn, self.shape)
            candidates = flat[np.sort(np.unique(flat, return_index=True)[1])]
        chosen = candidates[self.at(np.unravel_index(candidates, self.shape)).allowed(model).mask]
        if len(chosen) < size / 4 and len(candidates) < self.count:
            chosen = np.union1d(chosen, self._search(model, size))
        if not len(chosen):
            assert self.constraint
            energy = f"energy {self.fixed[ENERGY]:g}" if ENERGY in self.fixed else "these energies"
            raise SaliError(
                f"No start is allowed at {energy}: '{self.constraint.momentum}' is nowhere real. "
                "Raise the energy, or move the other coordinates to where the potential is lower."
            )
        return self.at(np.unravel_index(chosen[:size], self.shape)).allowed(model)

    def _draw(self, axis: int, size: int, random: np.random.Generator, model: Model) -> Indices:
        along = {name: values for name, (where, values) in self.varying.items() if where == axis}
        extremes = [
            int(index) for values in along.values() for index in (values.argmin(), values.argmax())
        ] or [0]
        share = 0.1 if along.keys() <= set(model.variables) else 0.5
        anywhere = random.integers(self.shape[axis], size=size)
        return np.where(random.random(size) < share, random.choice(extremes, size), anywhere)

    def _search(self, model: Model, size: int) -> Indices:
        """Allowed starts spread over the first tile that has any, for a region too small to hit by chance."""
        passed = 0
        for tile in tiles_of(self.shape, tile_shape(self.shape, 2**18)):
            mask = self.cut(tile).allowed(model).mask
            if len(found := np.flatnonzero(mask)):
                return passed + found[:: 1 + 2 * len(found) // size]
            passed += mask.size
        return np.empty(0, np.int64)
