"""`Blueprint`: all that the generated code depends on. It holds no value of a parameter, a step or a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpu_sali.formulas.calculus import switches, tangent
from gpu_sali.formulas.graph import ONE, Level, Node, Operand, as_node, symbol
from gpu_sali.formulas.traversal import substitute
from gpu_sali.plans.indicators import vectors_needed
from gpu_sali.steps.pairs import PAIRS
from gpu_sali.steps.routine import ORIGIN, register
from gpu_sali.steps.schemes import SCHEMES, Scheme
from gpu_sali.steps.tableau import Tableau
from gpu_sali.systems.model import TIME, Model, Record
from gpu_sali.systems.sharpness import Sharp, sharp_parts

#: A number far below any that matters, whose products with ordinary numbers are still normal.
_TINY = {"float64": 1e-290, "float32": 1e-32}


class Plane(NamedTuple):
    """The variable that a section fixes. `direction` is +1 for upward crossings, -1, or 0 for both."""

    variable: int
    direction: int


class Traits(NamedTuple):
    """What was found out about a system, for the starts and the parameters of one scan."""

    dissipative: bool = False
    #: Whether no orbit can reach an exit, so that none needs watching.
    shut_in: bool = False
    #: Whether the formulas have no singular point and no switch.
    smooth: bool = False
    #: Whether the Jacobian of a map of the plane is 1.
    keeps_area: bool = False
    #: The places, among the exits' switches, of the comparisons that mean an angle as it winds on.
    winding: tuple[int, ...] = ()
    #: If the variables differ greatly in size, each one's error is relative to itself plus its entry here.
    floors: tuple[float, ...] = ()


@dataclass(frozen=True)
class Blueprint:
    """With no `indicators`, only the orbit itself is followed."""

    model: Model
    traits: Traits
    method: str
    indicators: tuple[str, ...]
    precision: str
    #: The parameters that differ between orbits.
    swept: tuple[str, ...]
    direction: int
    records: dict[str, Record]
    final_state: bool
    plane: Plane | None

    @property
    def dtype(self) -> np.dtype[np.floating]:
        """The type of an orbit's numbers."""
        return np.dtype(self.precision)

    @property
    def epsilon(self) -> float:
        """The spacing of those numbers at 1."""
        return float(np.finfo(self.dtype).eps)

    @property
    def tiny(self) -> float:
        """A number to add to a sum of squares that must not be zero."""
        return _TINY[self.precision]

    @property
    def scheme(self) -> Scheme | None:
        """The symplectic scheme, if the method is one."""
        return SCHEMES.get(self.method)

    @property
    def adaptive(self) -> bool:
        """Whether the method is a Runge-Kutta pair."""
        return self.method in PAIRS

    @cached_property
    def tableau(self) -> Tableau:
        """That pair, in numbers of the orbit's precision."""
        return PAIRS[self.method].in_float32() if self.precision == "float32" else PAIRS[self.method]

    @property
    def sums_forces(self) -> bool:
        """Whether it is a Nyström pair."""
        return self.adaptive and bool(PAIRS[self.method].mean)

    @property
    def floors(self) -> list[Node]:
        """The symbols of the traits' floors."""
        return [symbol(f"floor {index}", Level.RUN) for index in range(len(self.traits.floors))]

    @property
    def free(self) -> bool:
        """Whether each orbit has steps of its own: for its error, a boundary or a record."""
        return self.adaptive or bool(self.scheme and (self.exits or self.plane or any(self.sharp)))

    @property
    def vectors(self) -> int:
        """How many deviation vectors an orbit has."""
        return vectors_needed(self.indicators, self.model.dimension) if self.indicators else 0

    @property
    def by_growth_rate(self) -> bool:
        """Whether SALI says nothing of chaos here, so that the Lyapunov number must."""
        return self.traits.dissipative or self.model.dimension == 1

    @property
    def may_collapse(self) -> bool:
        """Whether a step may take a deviation vector to zero."""
        return self.model.kind == "map" and self.by_growth_rate

    @property
    def watches_energy(self) -> bool:
        """Whether there is an energy error. With a fixed step, the work done by explicit time counts too."""
        return self.model.conserves_energy or self.scheme is not None

    @cached_property
    def sharp(self) -> Sharp:
        """What the steps must resolve for the records' sake."""
        return sharp_parts(self.model, self.records.values())

    @cached_property
    def parameter_registers(self) -> dict[Node, Node]:
        """The register of each swept parameter, by its symbol."""
        symbols = [self.model.parameters[name] for name in self.swept]
        return {each: register(f"PARAMETER_{each.name[2:-1]}") for each in symbols}

    @cached_property
    def windings(self) -> dict[int, Node]:
        """For each angle whose turns are counted, the register of what wrapping has taken from it."""
        return {index: register(f"WOUND_{index}") for index in self.model.periodic if self.traits.winding}

    @cached_property
    def exits(self) -> list[Node]:
        """The conditions to watch, in the order written."""
        model, exits = self.model, list(self.model.exits.values())
        chosen = [switches(exits)[index] for index in self.traits.winding]
        wound = {model.state[index]: model.state[index] + each for index, each in self.windings.items()}
        changed = dict(zip(chosen, substitute(chosen, wound), strict=True))
        return [] if self.traits.shut_in else substitute(exits, changed)

    def at(
        self, nodes: Sequence[Node], clock: Operand, changes: dict[Node, Node] | None = None
    ) -> list[Node]:
        """Formulas of the model in an orbit's own terms, at a time on its clock."""
        time = ORIGIN + self.direction * as_node(clock)
        return substitute(nodes, self.parameter_registers | {TIME: time} | (changes or {}))

    def rates_of(self, nodes: Sequence[Node]) -> list[Node]:
        """How fast formulas of the model change along a flow, as the clock runs."""
        motion = dict(zip((TIME, *self.model.state), (ONE, *self.model.rates), strict=True))
        return [self.direction * rate for rate in tangent(nodes, motion)]
