"""`Observer`: one variable of a result, and how it is gathered along an orbit.

An observer does not compute numbers. Its methods are called once, when a kernel is generated, and return
formulas. It keeps what it has gathered in *registers*: numbers that each orbit holds from step to step.
`begin` gives their first values, `update` their values after a step, and `read` the result at the end.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, NamedTuple

from numpy.typing import NDArray

from gpu_sali.codegen.routine import Updates, register, slot
from gpu_sali.equations.equations import Equations
from gpu_sali.equations.moment import Moment
from gpu_sali.formulas.graph import INFINITY, Level, Node, Operand, choose, symbol
from gpu_sali.integrators.dense import Arc
from gpu_sali.registry import Registry

#: No search at an orbit's end takes more rounds than this, whatever a lane that holds no orbit may ask for.
#: The longest is that for a period, which may go through half of 161 points for each of 64 periods.
MOST_ROUNDS = 6000


class Log(NamedTuple):
    """A part of an orbit's log. Observers that give the same key share it."""

    key: str
    length: int


class LogEntry(NamedTuple):
    """Numbers for a part of the log, from a place in it on, if they are `due`."""

    due: Node
    place: Node
    values: Sequence[Node]


class Line(NamedTuple):
    """A stretch of even samples in a part of the log, whose strongest spectral line is wanted."""

    key: str
    first: int
    length: int
    #: The numbers in a sample; whether it is complex; and whether its slope follows.
    width: int
    paired: bool
    has_slopes: bool
    #: The register that counts the samples.
    taken: Node

    @property
    def padded(self) -> int:
        """The length of its FFT."""
        return 1 << (self.length - 1).bit_length()

    @property
    def node(self) -> Node:
        """The line's angle from one sample to the next, once it is found."""
        return symbol(f"line {self.key} {self.first} {self.length}", Level.ORBIT)


class Search(NamedTuple):
    """A loop on scratch of its own. From `first`, it goes on to `following` until `over` is 1."""

    first: Updates
    following: Updates
    over: Node
    #: Inside a step: what is worked out just once, after the loop.
    last: Updates = {}  # noqa: RUF012
    #: At an orbit's end: its numbers that say how far back in the section's ring the next round is to look.
    #: `recalled` gives the points there.
    recalls: Sequence[Node] = ()

    @property
    def rounds(self) -> Updates:
        """`following`, in a lane whose loop is not over. The others wait, unchanged."""
        return {key: choose(self.over > 0, key, value) for key, value in self.following.items()}


def found(owner: str, name: str) -> Node:
    """A number of a search at an orbit's end, which `read` may use too. Its place is given to it later."""
    return slot("found", f"{owner} {name}")


def recalled(back: Node, dimension: int) -> list[Node]:
    """The point of the section that one of a search's `recalls` asks for: a state, and then its time."""
    return [slot("points", f"{back.name} {k}") for k in range(dimension + 1)]


class Observer(ABC):
    """One result of each orbit. Observers that are not asked for cost nothing.

    Two observers may share a register, if they give it the same values.
    """

    #: The word that users ask for it by, and its name in words.
    name: str
    label: str
    #: Whether its values are small whole numbers.
    is_flag: ClassVar[bool] = False
    #: The dimensions of its own that its values lie along, from `dimensions.py`.
    dimensions: tuple[str, ...] = ()
    #: Whether a scan with `times` gives it at each of them, unless it is a flag.
    has_history: ClassVar[bool] = True
    #: Whether it is one of `[record]`, which the user has named.
    is_record: ClassVar[bool] = False
    #: For one with no vectors: whether it sees a long step as several, through the dense output.
    samples_steps: ClassVar[bool] = True
    #: For one with no vectors: whether it skips the transient, and has a value only if the orbit stays.
    after_transient: bool = False
    #: Whether its `search_step`, if it has one, goes round in every step and not just in a few.
    searches_every_step: ClassVar[bool] = False
    #: Whether a vector that has fallen far behind the first no longer matters to it.
    leading_growth_only: ClassVar[bool] = False
    #: Whether it integrates the vectors' growth over time, and so must see it in a passage of a point mass.
    integrates_growth: ClassVar[bool] = False

    # Its own numbers.

    @property
    def key(self) -> str:
        """What tells its numbers from those of every other observer."""
        return "own_" + re.sub(r"\W", "_", self.name, flags=re.ASCII)

    def register(self, name: str) -> Node:
        """A register that is this observer's alone."""
        return register(f"{self.key.upper()}_{name}")

    def scratch(self, name: str) -> str:
        """The name of an array that is this observer's alone, and lasts for one step."""
        return f"{name}_{self.key}"

    def found(self, name: str) -> Node:
        """A number of its `search` at the orbit's end."""
        return found(self.key, name)

    # What it asks of the steps.

    def vectors(self, dimension: int) -> int:
        """How many deviation vectors it needs. With none, it also sees the transient and an escape."""
        return 0

    def measured(self, equations: Equations) -> int:
        """How many of the vectors a stiff method must follow accurately, however fast they decay.

        That is all of them, unless `leading_growth_only`. Then it is one where the Lyapunov exponent decides
        the regime, and two where SALI may.
        """
        needed = self.vectors(equations.model.dimension)
        if not self.leading_growth_only:
            return needed
        return min(needed, 1 if equations.by_growth_rate else 2)

    def measures_while(self) -> Node | None:
        """If those vectors cease to matter to it at some point: the condition that they still do."""
        return None

    def maximum_step(self, equations: Equations) -> Node:
        """The longest step of a flow that it can follow, in the model's terms."""
        return INFINITY

    def condition(self) -> Node | None:
        """If a flow's steps must land on a change that it is to see: the condition that one is due."""
        return None

    def needs_last_vectors(self) -> Node | None:
        """If the vectors must be the true ones at the very end, even in a close passage of a point mass.

        It is then the condition on which the orbit ends before its time.
        """
        return None

    # An orbit's life, in order.

    def before_transient(self, start: Moment) -> Updates:
        """The values of those registers that are set at the very start, and last through a transient."""
        return {}

    def begin(self, start: Moment) -> Updates:
        """The first value of each of its other registers."""
        return {}

    def searches_steps(self, equations: Equations) -> bool:
        """Whether it has a `search_step`."""
        return False

    def search_step(self, arc: Arc) -> Search:
        """The loop that looks inside a flow's step, before `update` reads what it found."""
        raise NotImplementedError

    def update(self, step: Moment) -> Updates:
        """Its registers after a step. A rejected one has length 0."""
        return {}

    def stops(self) -> list[tuple[Node, Operand]]:
        """The conditions on which the orbit ends, or waits for the host, each with its status."""
        return []

    def search(self, end: Moment) -> Search | None:
        """The loop at an orbit's end that `read` needs."""
        return None

    @abstractmethod
    def read(self, end: Moment) -> list[Node]:
        """Its value, or those along its axis."""

    def shape(self, values: int) -> tuple[int, ...]:
        """The lengths of its `dimensions`, if one orbit has so many values."""
        return (values,) if self.dimensions else ()

    @property
    def outlasts_stop(self) -> bool:
        """Whether its history keeps its last value, once the orbit has stopped early."""
        return False

    def inspect(self, values: NDArray[Any], equations: Equations) -> str | None:
        """On the host: a warning about some of its values. It may replace codes that users must not see."""
        return None


class Logger(Observer):
    """An observer that needs a history, which is too long for registers. It writes that into the log."""

    @property
    @abstractmethod
    def log(self) -> Log:
        """The part of the orbit's log that its entries go into."""

    @abstractmethod
    def log_entry(self, step: Moment) -> LogEntry:
        """What it logs of a step. It sees the registers as `update` does."""

    def lines(self) -> list[Line]:
        """The spectral lines of its log that `read` needs."""
        return []


def loggers(observers: Iterable[Observer]) -> list[Logger]:
    """Those that write a log."""
    return [each for each in observers if isinstance(each, Logger)]


class Indicator(Observer):
    """An observer that users ask for under `indicators`. Unless it says otherwise, it has two vectors."""

    #: The names that it answers to, if there are several.
    pattern: ClassVar[str] = ""
    #: Whether its value needs the whole run, so that orbits do not stop early unless the user says so.
    whole_run: ClassVar[bool] = True
    #: Whether it spans decades, and is drawn on a logarithmic scale.
    is_logarithmic: ClassVar[bool] = False
    #: Whether it measures how several vectors align. With over two, its laws need generic first vectors.
    measures_alignment: ClassVar[bool] = False
    #: How many deviation vectors the run has. It is set before the kernel is generated.
    vectors_in_run = 0

    def __init__(self, name: str) -> None:
        self.name = name

    def vectors(self, dimension: int) -> int:
        return min(dimension, 2)

    def least_vectors(self, dimension: int) -> int:
        """With how few it can make do, in a run that has no more."""
        return self.vectors(dimension)

    @property
    def outlasts_stop(self) -> bool:
        return not self.whole_run


INDICATORS: Registry[type[Indicator]] = Registry("gpu_sali.observers")


def indicator(name: str) -> Indicator | None:
    """The indicator with this name, if there is one."""
    for kind in INDICATORS.named.values():
        if re.fullmatch(kind.pattern or kind.name, name):
            return kind(name)
    return None
