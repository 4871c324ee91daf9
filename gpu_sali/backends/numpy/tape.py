"""A routine as a list of NumPy calls that write into a few reused buffers, and allocate nothing."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from gpu_sali.formulas.graph import Level, Node
from gpu_sali.formulas.operations import CONDITIONS, OPERATIONS
from gpu_sali.formulas.traversal import evaluate
from gpu_sali.steps.routine import Routine, place

#: An operand: an array's name and a key in it. `buffer` and `flag` are scratch; `c` and `number` constants.
Place = tuple[str, Any]
Call = tuple[Callable[..., Any], tuple[Any, ...]]
#: A node's value for one deviation vector, or with 0 for the orbit.
_Value = tuple[Node, int]
_SWAP = ("flag", -1)


def copy(source: Any, out: Any) -> None:
    """`np.copyto`, with the output last as for a ufunc."""
    np.copyto(out, source)


def select(condition: Any, chosen: Any, other: Any, out: Any) -> None:
    """`np.where`, into `out`."""
    np.copyto(out, np.where(condition, chosen, other))


def _calls(op: str, args: list[Place], out: Place, spare: Place) -> Iterator[Call]:
    if op == "fma":
        yield np.multiply, (args[0], args[1], spare)
        yield np.add, (spare, args[2], out)
    elif op == "fnma":
        yield np.multiply, (args[0], args[1], spare)
        yield np.subtract, (args[2], spare, out)
    elif op == "rsqrt":
        yield np.sqrt, (args[0], out)
        yield np.reciprocal, (out, out)
    elif op in ("min", "max"):
        yield (np.less, (args[1], args[0], _SWAP) if op == "min" else (args[0], args[1], _SWAP))
        yield select, (_SWAP, args[1], args[0], out)
    elif op == "select":
        yield select, (*args, out)
    elif isinstance(OPERATIONS[op], np.ufunc):
        yield OPERATIONS[op], (*args, out)
    else:
        yield (lambda *each: np.copyto(each[-1], OPERATIONS[op](*each[:-1]), "unsafe")), (*args, out)


def run_routine(routine: Routine, arrays: Mapping[str, Any], constants: Mapping[Node, Any]) -> None:
    """Run a routine once, in float64, on arrays of any type."""

    def row(node: Node) -> Any:
        array, key = place(node)
        return arrays[array][node if array == "s" else int(key)]

    inputs = {
        node: np.array(row(node), float)
        for node in routine.nodes
        if node.op == "symbol" and node not in constants
    }
    values = evaluate(routine.values, inputs | dict(constants))
    with np.errstate(all="ignore"):
        for target, value in zip(routine.targets, values, strict=True):
            row(target)[...] = value


@lru_cache(maxsize=64)
def record_tape(routine: Routine, dimension: int, vectors: int) -> list[Call]:
    """The calls of `routine`, with a `Place` for each operand."""

    def copies(node: Node) -> range:
        return range(vectors if node.level == Level.VECTOR else 1)

    def value(node: Node, k: int) -> _Value:
        return node, k if node.level == Level.VECTOR else 0

    def home(node: Node, k: int) -> Place:
        if node.level < Level.ORBIT:
            return ("number", node.value) if node.op == "number" else ("c", node)
        array, key = place(node)
        return array, node if array == "s" else int(key) + k * dimension

    nodes = routine.nodes
    values = sorted(((node, k) for node in nodes for k in copies(node)), key=lambda pair: pair[1])
    work = [(node, k) for node, k in values if node.args and node.level >= Level.ORBIT]
    results = {
        (target, k): value(result, k)
        for target, result in zip(routine.targets, routine.values, strict=True)
        for k in copies(target)
    }
    last_read = {value(arg, k): index for index, (node, k) in enumerate(work) for arg in node.args}
    last_read |= dict.fromkeys(results.values(), len(work))
    wanted_at = {result: target for target, result in results.items()}
    where = {each: home(*each) for each in set(values) - set(work)}
    free: dict[str, list[Place]] = {"buffer": [], "flag": []}
    tape: list[Call] = []
    for index, (node, k) in enumerate(work):
        args = [value(arg, k) for arg in node.args]
        for arg in dict.fromkeys(args):
            if last_read[arg] == index and where[arg][0] in free:
                free[where[arg][0]].append(where[arg])
        target, kind = wanted_at.get((node, k)), "flag" if node.op in CONDITIONS else "buffer"
        if target and last_read.get(target, -1) <= index:  # its old value is dead: write in place
            where[node, k] = home(*target)
        else:
            where[node, k] = free[kind].pop() if free[kind] else (kind, index)
        tape += _calls(node.op, [where[arg] for arg in args], where[node, k], ("buffer", -1))
    for index, result in enumerate(
        dict.fromkeys(each for each in results.values() if each in results), len(work)
    ):
        tape.append((copy, (where[result], ("buffer", index))))  # it is about to be overwritten
        where[result] = ("buffer", index)
    moves = [(where[result], home(*target)) for target, result in results.items()]
    return _numbered(tape + [(copy, move) for move in moves if move[0] != move[1]])


def _numbered(tape: list[Call]) -> list[Call]:
    """The same tape with its scratch numbered from 0, so that all routines share the same few buffers."""
    numbers: dict[str, dict[int, int]] = {"buffer": {}, "flag": {}}

    def renumber(kind: str, key: Any) -> Place:
        return (kind, numbers[kind].setdefault(key, len(numbers[kind]))) if kind in numbers else (kind, key)

    return [(function, tuple(renumber(*arg) for arg in args)) for function, args in tape]
