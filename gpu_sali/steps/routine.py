"""`Routine`: a straight-line piece of an orbit's life, and the symbols that routines read and write.

An orbit is three arrays: `x`, the state; `v`, the deviation vectors; and `s`, named registers.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from gpu_sali.formulas.graph import Level, Node, symbol
from gpu_sali.formulas.traversal import walk
from gpu_sali.steps.lowering import lower

# Values that are fixed for a run. What is built from them alone is computed once, on the host.
STEP = symbol("step", Level.RUN)
SPAN = symbol("span", Level.RUN)
#: The value of t at which the clock was last set to 0, the clock's time at which to pause,
#: and the status then.
ORIGIN, UNTIL, ARRIVAL = (symbol(name, Level.RUN) for name in ("origin", "until", "arrival"))
DURATION = symbol("duration", Level.RUN)
FIRST_STEP, LONGEST_STEP = symbol("first step", Level.RUN), symbol("longest step", Level.RUN)
COTANGENT_LIMIT = symbol("cotangent limit", Level.RUN)
TOLERANCE = symbol("tolerance", Level.RUN)
ERROR_PER_STEP = symbol("error per step", Level.RUN)
ERROR_PER_TIME = symbol("error per time", Level.RUN)
MAX_STEPS = symbol("max steps", Level.RUN)
PLANE = symbol("plane", Level.RUN)

#: The arrays that hold one entry for each component of each deviation vector.
PER_VECTOR = ("v", "fv")
#: Roughly, the instructions in each operation that takes more than one.
WEIGHTS = {"neg": 0, "rough_log2": 3, "sin": 15, "cos": 15, "exp": 22, "log": 30, "pow": 55, "gammainc": 300}
WEIGHTS |= dict.fromkeys(("recip", "sqrt", "rsqrt"), 8) | dict.fromkeys(("erf", "erfc", "lgamma"), 70)
WEIGHTS |= dict.fromkeys(("tanh", "sinh", "cosh", "atan", "atan2", "asin", "acos", "draw"), 40)
WEIGHTS |= dict.fromkeys(("asinh", "acosh", "atanh"), 60)


def slot(array: str, key: int | str) -> Node:
    """The symbol of one element of an array."""
    return symbol(f"{array}[{key}]", Level.VECTOR if array in PER_VECTOR else Level.ORBIT)


def slots(array: str, count: int) -> list[Node]:
    """The symbols of an array's first `count` elements."""
    return [slot(array, index) for index in range(count)]


def register(name: str) -> Node:
    """The symbol of a named register."""
    return slot("s", name)


def place(node: Node) -> tuple[str, str]:
    """The array and the key that a slot's symbol stands for."""
    array, _, key = node.name[:-1].partition("[")
    return array, key


RESULT = slot("result", 0)
#: How many steps an orbit has taken since its clock was set to 0, and its status.
STEPS, STATUS = slot("steps", 0), slot("status", 0)


@dataclass(frozen=True)
class Routine:
    """Assignments that happen all at once. One to a `PER_VECTOR` array happens for every vector.

    The target `RESULT` is the routine's return value.
    """

    name: str
    purpose: str
    arrays: tuple[str, ...]
    targets: tuple[Node, ...]
    values: tuple[Node, ...]

    @classmethod
    def of(cls, name: str, purpose: str, arrays: str, updates: Iterable[tuple[Node, Node]]) -> "Routine":
        """A routine that makes `updates`, in the instructions that processors have."""
        changes = {target: value for target, value in updates if target is not value}
        values = lower(list(changes.values()))
        return cls(name, purpose, tuple(arrays.split()), tuple(changes), tuple(values))

    def without_vectors(self) -> "Routine":
        """What it does to the orbit itself, in the very same arithmetic."""
        kept = [index for index, target in enumerate(self.targets) if target.level < Level.VECTOR]
        return replace(
            self, targets=tuple(self.targets[k] for k in kept), values=tuple(self.values[k] for k in kept)
        )

    @cached_property
    def nodes(self) -> list[Node]:
        """Its instructions in order, with their operands. What is fixed for the run is a leaf."""
        return walk(self.values, lambda node: node.level < Level.ORBIT)

    def constants(self) -> list[Node]:
        """The values that the host computes for it."""
        return [node for node in self.nodes if node.level < Level.ORBIT and node.op != "number"]

    def registers(self) -> list[Node]:
        """The registers that it reads or writes."""
        return [node for node in (*self.targets, *self.nodes) if place(node)[0] == "s"]

    def cost(self, vectors: int) -> int:
        """Roughly, the number of instructions, for so many deviation vectors."""
        copies = {Level.ORBIT: 1, Level.VECTOR: vectors}
        return sum(copies.get(node.level, 0) * WEIGHTS.get(node.op, 1) for node in self.nodes if node.args)
