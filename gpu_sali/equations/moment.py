"""`Moment`: an orbit at the start or the end of a step, as events and observers see it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from gpu_sali.codegen.routine import Updates, slot
from gpu_sali.equations.equations import Equations, accumulate, carry_of
from gpu_sali.equations.symbols import unit_of
from gpu_sali.formulas.graph import NEVER, ZERO, Node, choose, greatest, is_finite, total


@dataclass(frozen=True)
class Moment:
    """`clock` is the time since the indicators began, and `length` that of the step which led here."""

    equations: Equations
    vectors: int
    clock: Node = ZERO
    length: Node = ZERO
    #: The wrapped state, where it is not yet in `x`.
    state: Updates = field(default_factory=dict)
    #: Whether all steps have one length, so that `STEPS` measures the time.
    even: bool = False
    #: A rate of growth that the step took out of all the vectors, and that R therefore lacks.
    shift: Node = ZERO
    #: At the end of a run: whether the orbit stopped because its vectors aligned.
    aligned: Node = NEVER
    #: Whether the orbit is in a close passage, whose stretch of the vectors is no growth.
    passing: Node = NEVER

    @property
    def is_flow(self) -> bool:
        """Whether there is anything between one step and the next."""
        return self.equations.model.kind != "map"

    def value(self, formula: Node) -> Node:
        """A formula of the model."""
        return self.equations.at([formula], self.clock, self.state)[0]

    def slope(self, formula: Node) -> Node:
        """Its derivative along a flow; 0 where it has none."""
        found = self.value(self.equations.derivatives([formula])[0])
        return choose(is_finite(found), found, 0)

    def peak(self, kept: Node, growth: Node) -> Node:
        """A running maximum of the vectors' growth."""
        return choose(self.passing, kept, greatest(growth, kept))

    def vector(self, index: int) -> list[Node]:
        """One of the orthonormal deviation vectors, in the user's units."""
        size = self.equations.model.dimension
        return [slot("x", size * (1 + index) + k) for k in range(size)]

    def in_units(self, vector: Sequence[Node]) -> list[Node]:
        """The components of a vector in the units in which the deviation vectors have length 1."""
        if not self.equations.traits.units:
            return list(vector)
        return [each / unit_of(index) for index, each in enumerate(vector)]

    def inner_product(self, first: Sequence[Node], second: Sequence[Node]) -> Node:
        """That of two vectors in those units, over the variables that are not periodic."""
        pairs = enumerate(zip(self.in_units(first), self.in_units(second), strict=True))
        return total(a * b for index, (a, b) in pairs if index not in self.equations.model.periodic)

    def r(self, row: int, column: int) -> Node:
        """An entry of R, where the step took the orthonormal vectors to V = Q R."""
        if not 0 <= row <= column < self.vectors:
            raise ValueError(f"R has no entry ({row}, {column}) with {self.vectors} deviation vectors.")
        return slot("r", row * self.vectors + column)

    def inverse(self, index: int) -> Node:
        """One over an entry on its diagonal."""
        entry = self.r(index, index)
        # On a line, renormalising takes no inverse.
        return entry**-1 if self.equations.model.dimension == 1 else slot("inverse", index)

    def sums(self, *registers: Node) -> Updates:
        """The first values of registers that `add` is to add to."""
        return dict.fromkeys([*registers, *map(carry_of, registers)], ZERO)

    def add(self, sum_: Node, term: Node) -> Updates:
        """Add to a register, in a way that keeps a long float32 sum right."""
        return accumulate(sum_, term, self.equations.precision != "float64")
