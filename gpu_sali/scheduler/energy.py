"""The energy constraint: one momentum follows from H and the rest of the start."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpu_sali.formulas.graph import Node
from gpu_sali.systems.model import Model

ENERGY = "energy"


@lru_cache(maxsize=16)
def _coefficients(model: Model, momentum: str) -> list[Node]:
    return model.quadratic_in(momentum)


class Constraint(NamedTuple):
    """Solve `momentum`, for the root at which dH/dp has `sign`.

    `known` holds every other variable, the parameters and the energy, as numbers or arrays that broadcast.
    """

    momentum: str
    sign: int

    def _quadratic(self, model: Model, known: Mapping[str, Any], energy: Any) -> tuple[Any, Any, Any, Any]:
        state = [0.0 if name == self.momentum else known[name] for name in model.variables]
        a, b, c = map(np.asarray, model.evaluate(_coefficients(model, self.momentum), state, known))
        with np.errstate(all="ignore"):
            return a, b, c - energy, b * b - 4 * a * (c - energy)

    def margin(self, model: Model, known: Mapping[str, Any], slack: float = 0.0) -> Any:
        """(dH/dp)^2, negative where the start is forbidden. `slack` lowers the energy by that share."""
        return self._quadratic(model, known, known[ENERGY] - slack * np.abs(known[ENERGY]))[3]

    def solve(self, model: Model, known: Mapping[str, Any]) -> tuple[Any, Any]:
        """The momentum, and where it is real. On a singular point it is real but not finite."""
        a, b, c, margin = self._quadratic(model, known, known[ENERGY])
        with np.errstate(all="ignore"):
            slope = self.sign * np.sqrt(margin)
            # Of the two forms of the root, take the one that subtracts no near-equal numbers.
            momentum = np.where(self.sign * b > 0, -2 * c / (slope + b), (slope - b) / (2 * a))
            return momentum, np.isfinite(momentum) | (margin == np.inf)
