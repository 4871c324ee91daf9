"""Interval arithmetic, to prove that a formula is bounded, or smooth everywhere."""

import math
from collections.abc import Mapping, Sequence

from gpu_sali.formulas.graph import Node, evaluate, number, raw, walk

Interval = tuple[float, float]
_ANY: Interval = (-math.inf, math.inf)
_RISING = frozenset({"exp", "sinh", "tanh", "atan", "asinh"})
#: Rising functions that are smooth only inside an open interval.
_DOMAINS = {"log": (0, math.inf), "acosh": (1, math.inf), "asin": (-1, 1), "atanh": (-1, 1)}


def enclose(roots: Sequence[Node], bounds: Mapping[Node, Interval]) -> list[Interval] | None:
    """An interval that holds each root; None if one may have a pole, a branch point or a jump.

    Symbols not in `bounds` are free.
    """
    known: dict[Node, Interval] = {}
    for node in walk(roots):
        if not node.args:
            known[node] = (node.value, node.value) if node.op == "number" else bounds.get(node, _ANY)
        elif found := _image(node, *(known[arg] for arg in node.args[:2])):
            known[node] = _ANY if any(map(math.isnan, found)) else found
        else:
            return None
    return [known[root] for root in roots]


def _at(op: str, *values: float) -> float:
    return float(evaluate([raw(op, *map(number, values))], {})[0])


def _hull(*values: float) -> Interval:
    return min(values), max(values)


def _size(a: Interval) -> Interval:
    return max(a[0], -a[1], 0.0), max(-a[0], a[1])


def _image(node: Node, a: Interval, b: Interval = _ANY) -> Interval | None:
    op = node.op
    if op == "add":
        return a[0] + b[0], a[1] + b[1]
    if op == "sub":
        return a[0] - b[1], a[1] - b[0]
    if op == "neg":
        return -a[1], -a[0]
    if op == "mul" and node.args[0] is node.args[1]:
        return _power(a, (2.0, 2.0))
    if op == "mul":
        return _hull(*(x * y if x and y else 0.0 for x in a for y in b))
    if op == "pow":
        return _power(a, b)
    if op in ("sin", "cos"):
        return -1.0, 1.0
    if op in ("abs", "cosh"):
        return _hull(*(_at(op, end) for end in _size(a)))
    if op in _RISING or (op in _DOMAINS and a[0] > _DOMAINS[op][0] and a[1] <= _DOMAINS[op][1]):
        return _at(op, a[0]), _at(op, a[1])
    return None


def _power(base: Interval, exponent: Interval) -> Interval | None:
    whole = exponent[0] == exponent[1] and exponent[0].is_integer()
    if not (base[0] > 0 or (whole and (exponent[0] >= 0 or base[1] < 0))):
        return None
    if whole and exponent[0] % 2 == 0:
        base = _size(base)
    return _hull(*(_at("pow", x, y) for x in base for y in exponent))
