"""Symplectic splitting schemes, as data."""

import math
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Scheme:
    """A palindrome of drifts and kicks, which alternate. `half` runs up to the middle move."""

    order: int
    starts_with_drift: bool
    #: Runge-Kutta-Nyström schemes reach their order only if the kinetic energy is quadratic.
    needs_quadratic_kinetic: bool
    half: tuple[float, ...]
    #: Whether its drifts also turn the frame.
    turning: bool = False

    def __post_init__(self) -> None:
        for kind in (self.weights[0::2], self.weights[1::2]):
            if abs(math.fsum(kind) - 1) > 1e-14:
                raise ValueError(f"Drifts and kicks must each add up to 1, not {math.fsum(kind)}")

    @property
    def weights(self) -> tuple[float, ...]:
        """The share of the step that each move takes."""
        return self.half + self.half[-2::-1]

    def is_drift(self, move: int) -> bool:
        """Whether move number `move` is a drift."""
        return (move % 2 == 0) == self.starts_with_drift


def _closed(*free: float) -> tuple[float, ...]:
    """The free weights, followed by the two that make each kind add up to 1."""
    return (*free, 0.5 - math.fsum(free[-2::-2]), 1 - 2 * math.fsum(free[-1::-2]))


def _leapfrogs(*outer: float) -> tuple[float, ...]:
    """Leapfrog steps of these lengths, from the outside in, with neighbouring drifts merged."""
    lengths = (*outer, 1 - 2 * math.fsum(outer))
    pairs = zip((0.0, *lengths), lengths, strict=False)
    return tuple(weight for before, length in pairs for weight in ((before + length) / 2, length))


# fmt: off
SCHEMES = {
    # Blanes and Moan (2002), J. Comput. Appl. Math. 142, 313.
    "srkn14a": Scheme(6, True, True, _closed(
        0.0378593198406116, 0.09171915262446165,
        0.102635633102435, 0.183983170005006,
        -0.0258678882665587, -0.05653436583288827,
        0.314241403071447, 0.004914688774712854,
        -0.130144459517415, 0.143761127168358,
        0.106417700369543, 0.328567693746804,
        -0.00879424312851058,
    )),
    "srkn6b": Scheme(4, False, True, _closed(
        0.0829844064174052, 0.245298957184271,
        0.396309801498368, 0.604872665711080,
        -0.0390563049223486,
    )),
    # Yoshida (1990), Phys. Lett. A 150, 262.
    "yoshida6": Scheme(6, True, False, _leapfrogs(
        0.78451361047755726, 0.23557321335935813, -1.17767998417887101,
    )),
    "yoshida4": Scheme(4, True, False, _leapfrogs(1 / (2 - 2 ** (1 / 3)))),
    "leapfrog": Scheme(2, True, False, _leapfrogs()),
}
# fmt: on
TURNING = "srkn14a-turning"
SCHEMES[TURNING] = replace(SCHEMES["srkn14a"], turning=True)
