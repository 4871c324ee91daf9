"""`Routine`: a straight-line piece of a step, and the symbols that routines read and write.

An orbit is three arrays: `x`, the state; `v`, the deviation vectors; and `s`, named registers.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from gpu_sali.formulas.graph import Level, Node, raw, rewrite, symbol, walk

# Values that are fixed for a run. What is built from them alone is computed once, on the host.
STEP = symbol("step", Level.RUN)
SPAN = symbol("span", Level.RUN)
UNTIL = symbol("until", Level.RUN)
DURATION = symbol("duration", Level.RUN)
COTANGENT_LIMIT = symbol("cotangent limit", Level.RUN)
TOLERANCE = symbol("tolerance", Level.RUN)
ERROR_PER_STEP = symbol("error per step", Level.RUN)
ERROR_PER_TIME = symbol("error per time", Level.RUN)
MAX_STEPS = symbol("max steps", Level.RUN)
PLANE = symbol("plane", Level.RUN)

#: The arrays that hold one entry for each component of each deviation vector.
PER_VECTOR = ("v", "fv")
_LARGEST_UNROLLED_POWER = 64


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


@dataclass(frozen=True)
class Routine:
    """Assignments that happen all at once. One to a `PER_VECTOR` array happens for every vector.

    The target `out[0]` is the routine's return value.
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
        values = _fuse(_expand_powers(list(changes.values())))
        return cls(name, purpose, tuple(arrays.split()), tuple(changes), tuple(values))

    def nodes(self) -> list[Node]:
        """Its instructions in order, with their operands. What is fixed for the run is a leaf."""
        return walk(self.values, below=Level.ORBIT)

    def constants(self) -> list[Node]:
        """The values that the host computes for it."""
        return [node for node in self.nodes() if node.level == Level.RUN]

    def cost(self, vectors: int) -> int:
        """The number of instructions, for so many deviation vectors."""
        weights = {Level.ORBIT: 1, Level.VECTOR: vectors}
        return sum(weights.get(node.level, 0) for node in self.nodes() if node.args and node.op != "neg")


def _expand_powers(roots: Sequence[Node]) -> list[Node]:
    """Whole and half powers become products; one reciprocal root serves every power of its base."""
    powers = [node.args for node in walk(roots) if node.op == "pow"]
    rooted = {base for base, exponent in powers if exponent.value < 0 and exponent.value % 1 == 0.5}

    def rule(node: Node, args: list[Node]) -> Node:
        if node.level < Level.ORBIT or not args:
            return node
        halves = 2 * args[1].value if node.op == "pow" else 0.0
        if not (halves.is_integer() and 0 < abs(halves) <= 2 * _LARGEST_UNROLLED_POWER):
            return raw(node.op, *args)
        base, times = args[0], int(abs(halves))
        if node.args[0] in rooted and halves < 0:
            return _repeated(raw("rsqrt", base), times)
        if times % 2 == 0:
            return _repeated(base if halves > 0 else raw("recip", base), times // 2)
        root = raw("sqrt", base)
        return root if times == 1 else raw("mul", root, _repeated(base, times // 2))

    return rewrite(roots, rule)


def _repeated(factor: Node, times: int) -> Node:
    if times == 1:
        return factor
    if times % 2:
        return raw("mul", factor, _repeated(factor, times - 1))
    half = _repeated(factor, times // 2)
    return raw("mul", half, half)


def _fuse(roots: Sequence[Node]) -> list[Node]:
    """Sums of products become fused multiply-adds, here and not in the compiler: every lane rounds alike."""
    uses = Counter([*roots, *(arg for node in walk(roots) for arg in node.args)])

    def unsigned(node: Node) -> Node:
        return node.args[0] if node.op == "neg" else node

    def rule(node: Node, args: list[Node]) -> Node:
        if node.level < Level.ORBIT or not args:
            return node
        if node.op != "add":
            return raw(node.op, *args)
        products = [i for i in (1, 0) if unsigned(args[i]).op == "mul" and args[i].level == node.level]
        if products:
            index = min(products, key=lambda i: uses[unsigned(node.args[i])])
            op = "fnma" if args[index].op == "neg" else "fma"
            return raw(op, *unsigned(args[index]).args, args[1 - index])
        for kept, taken in (args, args[::-1]):
            if taken.op == "neg":
                return raw("sub", kept, taken.args[0])
        return raw("add", *args)

    return rewrite(roots, rule)
