"""`Integrator`: what a method declares, and the step that it gives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from gpu_sali.codegen.procedure import Call, Statement, View
from gpu_sali.codegen.routine import Axis, Routine, Updates, swept
from gpu_sali.equations.equations import Equations
from gpu_sali.equations.outcomes import Failure
from gpu_sali.equations.symbols import TAKEN
from gpu_sali.formulas.graph import INFINITY, NEVER, ONE, ZERO, Node
from gpu_sali.integrators.dense import USUAL_DERIVATIVES, DenseOutput
from gpu_sali.integrators.norm import ErrorNorm
from gpu_sali.registry import Registry
from gpu_sali.systems.model import Model


class Demands(NamedTuple):
    """What selection may know, besides the system. It is nothing that is observed, and no count of starts."""

    tolerance: float
    #: Whether the right-hand side has no singular point and no switch.
    smooth: bool
    #: Whether the flow has impacts, or a right-hand side that jumps.
    jumps: bool
    #: Whether the user has capped the length of a step, and the number of them.
    longest_step: bool
    max_steps: bool
    #: Whether there are point masses, which the method must be able to come close to.
    must_regularise: bool = False
    #: The right-hand side as a step sees it, with each jump held on its branch.
    rhs: tuple[Node, ...] = ()


class Orbit(NamedTuple):
    """What a step moves: the state, then so many deviation vectors.

    With `uneven_steps`, a step is attempted: it has the length `TAKEN`, goes from the array `x` to the array
    `y`, and may be rejected. Otherwise every step has the length `STEP`, and moves `x` in place.
    """

    equations: Equations
    vectors: int
    uneven_steps: bool
    #: How many of the vectors must keep their lengths right. The others need only stay independent.
    measured: int
    #: If a flow has jumps: the conditions, in the model's terms, on which an impact and any jump are due.
    jumps: tuple[Node, ...] = ()
    #: Whether an observer reads the dense output.
    is_looked_into: bool = False
    #: Whether a stronger method stands behind this one, so that an orbit may be given up.
    may_give_up: bool = False
    #: If the vectors must be the true ones at the very end: the conditions on which that comes early.
    exact_ends: tuple[Node, ...] = ()
    #: Whether an observer needs the true vectors all along, and not only between passages of a point mass.
    is_growth_integrated: bool = False
    #: Each number of vectors over `measured` that must keep their lengths while a condition holds.
    measured_while: tuple[tuple[int, Node], ...] = ()

    @property
    def size(self) -> int:
        """The number of variables."""
        return self.equations.model.dimension

    @property
    def components(self) -> int:
        """The numbers in the state and the vectors."""
        return self.size * (1 + self.vectors)

    def sweeping(self, routine: Routine) -> Routine:
        """A routine of `x` and `v`, for each of the vectors."""
        return routine.over(Axis(self.vectors, self.size))

    def views(self, array: str, offset: int = 0, prefix: str = "") -> dict[str, View]:
        """The views that put a routine's `x` and `v` in `array`."""
        return {f"{prefix}x": (array, offset), f"{prefix}v": (array, offset + self.size)}


class TimeTransformation(NamedTuple):
    """How an attempt in a fictitious time s went. Its length was given as Δs times dt/ds at its start."""

    #: The time that it did take, and dt/ds at its end over that at its start.
    elapsed: Node = TAKEN
    stretch: Node = ONE


class Step(NamedTuple):
    """The statements that move an orbit."""

    statements: Sequence[Statement]
    #: log2 of the squared estimates of the error, of the state and of the vectors; if the method has them.
    errors: tuple[Node, Node] | None = None
    #: The first values of registers of its own, and their values once the step is accepted or rejected.
    begin: Updates = {}  # noqa: RUF012
    after: Updates = {}  # noqa: RUF012
    #: A rate of growth that it has taken out of all the vectors.
    shift: Node = ZERO
    #: The norm of its errors, if not the usual one.
    norm: ErrorNorm | None = None
    transformation: TimeTransformation | None = None
    #: Whether it ends in a close passage, whose stretch of the vectors is no growth.
    passing: Node = NEVER
    #: The conditions, on its registers, on which the orbit fails; each with the cause.
    failures: Sequence[tuple[Node, Failure]] = ()
    #: For a method that shortens `TAKEN` to what it can do, before it moves: whether it did so.
    is_shortened: Node | None = None
    #: Whether its array `k` holds the coefficients of a series, and not the slopes of stages.
    keeps_series: bool = False


@dataclass(frozen=True, kw_only=True)
class Integrator(ABC):
    """A method. The controller sizes the steps of any that is `adaptive`."""

    adaptive: ClassVar[bool] = False
    #: Whether it solves for its stages. It is then for systems whose fast variables are small ones.
    implicit: ClassVar[bool] = False
    #: Whether it keeps the volume of a Hamiltonian system's phase space exactly.
    symplectic: ClassVar[bool] = False
    #: Whether it adds up, in the register `WORK`, the energy that explicit time gives to H.
    follows_work: ClassVar[bool] = False
    #: Whether its error may only shorten an orbit's step, which so comes to be a fixed one.
    steady: ClassVar[bool] = False

    name: str
    order: int
    #: Of the methods that suit a system, selection takes the one of highest rank. With 0 it must be named.
    rank: int = 0
    #: Into how many parts a step must be cut, for a smooth formula to turn at most once in each.
    samples: int = 1
    #: How many derivatives at each end of a step make Hermite's interpolation as good as the step.
    derivatives: int = USUAL_DERIVATIVES
    #: The power of the step with which its estimated error in unit time grows.
    error_order: int = 0
    #: Its estimate of the error is this many times the drift in energy that follows, or more.
    estimate_over_drift: float = 1.0

    @property
    def regularises(self) -> bool:
        """Whether it can take its steps in regular variables."""
        return False

    def refusal(self, model: Model) -> str | None:
        """What it needs that the system lacks, if anything."""
        return "a flow or a hamiltonian" if model.kind == "map" else None

    def refusal_of_rates(self, rhs: tuple[Node, ...]) -> str | None:
        """What it needs that a right-hand side lacks, if anything. Each jump in `rhs` is held on a branch."""
        return None

    def suits(self, model: Model, demands: Demands) -> bool:
        """Whether it is a good choice for a system that it does not refuse."""
        return True

    def at_fixed_step(self) -> "Integrator | None":
        """The method as it runs with the user's `step`, if it can."""
        return None if self.adaptive else self

    def at_tolerance(self, tolerance: float) -> "Integrator":
        """The method as it runs when each step may have this error."""
        return self

    def maximum_step(self, equations: Equations) -> Node:
        """The longest step that it may take, whatever its error, in the model's terms."""
        return INFINITY

    def dense_output(self, equations: Equations, seldom: bool) -> DenseOutput:
        """The states within its steps. If they are `seldom` wanted, other steps do little for them."""
        return DenseOutput(equations, seldom=seldom, derivatives=self.derivatives)

    @abstractmethod
    def step(self, orbit: Orbit) -> Step:
        """One step."""


INTEGRATORS: Registry[Integrator] = Registry("gpu_sali.integrators")


def copying(orbit: Orbit) -> Call:
    """The call that begins an attempt as a copy of the orbit."""
    return Call(
        Routine.of(
            "copy", "Begin the attempt.", {swept("y"): swept("x")}, Axis(orbit.components, wide=orbit.size)
        )
    )
