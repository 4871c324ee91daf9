"""Exact derivatives of a graph. Each costs a small multiple of the formula itself."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

from gpu_sali.errors import SaliError
from gpu_sali.formulas.graph import ONE, ZERO, Level, Node, apply, at_most, choose, total
from gpu_sali.formulas.operations import CONDITIONS
from gpu_sali.formulas.splines import ORDER_BASE
from gpu_sali.formulas.traversal import walk

_SLOPES: dict[str, Callable[[Node], Node]] = {
    "neg": lambda u: -ONE,
    "abs": lambda u: choose(at_most(0, u), 1, -1),  # one side's slope at the kink keeps a map's vectors alive
    "exp": lambda u: apply("exp", u),
    "log": lambda u: u**-1,
    "expm1": lambda u: apply("exp", u),
    "log1p": lambda u: (1 + u) ** -1,
    "sin": lambda u: apply("cos", u),
    "cos": lambda u: -apply("sin", u),
    "sinh": lambda u: apply("cosh", u),
    "cosh": lambda u: apply("sinh", u),
    "tanh": lambda u: 1 - apply("tanh", u) ** 2,
    "asin": lambda u: (1 - u**2) ** -0.5,
    "acos": lambda u: -((1 - u**2) ** -0.5),
    "atan": lambda u: (1 + u**2) ** -1,
    "asinh": lambda u: (u**2 + 1) ** -0.5,
    "acosh": lambda u: (u**2 - 1) ** -0.5,
    "atanh": lambda u: (1 - u**2) ** -1,
    "erf": lambda u: 2 / math.sqrt(math.pi) * apply("exp", -(u**2)),
    "erfc": lambda u: -2 / math.sqrt(math.pi) * apply("exp", -(u**2)),
}
#: The smooth functions of one argument.
ELEMENTARY = frozenset(_SLOPES) - {"neg", "abs"}
#: The operations whose derivative is zero wherever there is one.
_FLAT = CONDITIONS | {"sign", "floor", "hold"}


def _is_square(node: Node) -> bool:
    if node.op == "pow":
        return node.args[1].value == 2
    return node.op == "mul" and node.args[0] is node.args[1]


def _is_squared_length(node: Node) -> bool:
    terms = [each for each in walk([node], lambda each: each.op != "add") if each.op != "add"]
    squares = [
        each.args[1] if each.op == "mul" and each.args[0].level < each.level else each for each in terms
    ]
    return all(each.level == Level.ORBIT and _is_square(each) for each in squares)


def _slope(node: Node, index: int) -> Node:
    """The derivative of `node` by its operand number `index`."""
    if node.op in _SLOPES:
        return _SLOPES[node.op](node.args[0])
    if node.op == "add":
        return ONE
    if node.op == "mul":
        return node.args[1 - index]
    if node.op == "atan2":
        y, x = node.args
        return (-y if index else x) / (x**2 + y**2)
    if node.op == "pow":
        base, exponent = node.args
        if index:
            return node * apply("log", base)
        slope = exponent * base ** (exponent - 1)
        # At the origin, the slope of a length is infinite only until it meets the zero slope of its square.
        return (
            choose(apply("side", 0, base), slope, 0)
            if 0 < exponent.value < 1 and _is_squared_length(base)
            else slope
        )
    if node.op == "spline":
        table, orders, *places = node.args
        return apply("spline", table, orders + ORDER_BASE ** (index - 2), *places)
    if node.op == "kepler":
        return (ONE, apply("sin", node), ZERO)[index] / (1 - node.args[1] * apply("cos", node))
    if node.op == "gammainc" and index:
        return node.args[2] if index == 1 else ZERO
    raise SaliError(
        "gammainc(a, x) cannot be differentiated by a. Make a a number or a parameter, "
        "free of the state and t."
    )


def slopes_of(node: Node) -> list[tuple[Node, Node]]:
    """Each operand of `node`, with the derivative by it."""
    return [(arg, _slope(node, index)) for index, arg in enumerate(node.args)]


def _links(node: Node, moving: Mapping[Node, object] | set[Node]) -> list[tuple[Node, Node]]:
    """Each moving operand of `node`, with the derivative by it."""
    if node.op == "pow" and node.args[0].op == "abs" and node.args[1].value >= 2:
        # |u|^p has two derivatives, and this form of them has no switch.
        size, exponent = node.args
        inner = size.args[0]
        return [(inner, exponent * inner * size ** (exponent - 2))] if inner in moving else []
    return [(arg, _slope(node, index)) for index, arg in enumerate(node.args) if arg in moving]


def _is_flat(node: Node) -> bool:
    return node.op in _FLAT


def tangent(roots: Sequence[Node], direction: Mapping[Node, Node]) -> list[Node]:
    """The derivatives of `roots` when each symbol moves at the rate that `direction` gives it."""
    rates = dict(direction)
    for node in walk(roots, _is_flat):
        if node.op == "select":  # the branch that is not taken may have no value, so it is never multiplied
            rate = choose(node.args[0], *(rates.get(arg, ZERO) for arg in node.args[1:]))
        else:
            rate = total(slope * rates[arg] for arg, slope in ([] if _is_flat(node) else _links(node, rates)))
        if rate is not ZERO:
            rates[node] = rate
    return [rates.get(root, ZERO) for root in roots]


def jacobian(roots: Sequence[Node], symbols: Sequence[Node]) -> list[list[Node]]:
    """The derivative of each root (rows) by each symbol (columns)."""
    return [list(row) for row in zip(*_columns(tuple(roots), tuple(symbols)), strict=True)]


@lru_cache(maxsize=32)
def _columns(roots: tuple[Node, ...], symbols: tuple[Node, ...]) -> list[list[Node]]:
    return [tangent(roots, {each: ONE}) for each in symbols]


def gradient(root: Node, symbols: Sequence[Node]) -> list[Node]:
    """The derivatives of one formula by all `symbols`, in a backward pass over it and over each branch."""
    order = walk([root], _is_flat)
    moving = set(symbols)
    moving.update(node for node in order if not (_is_flat(node) or moving.isdisjoint(node.args)))
    branches: dict[Node, list[tuple[Node, Node]]] = {}

    def backward(top: Node) -> dict[Node, Node]:
        pulls: defaultdict[Node, list[Node]] = defaultdict(list, {top: [ONE]})
        for node in reversed(walk([top], lambda node: node not in moving or node in branches)):
            weight = total(pulls[node])
            if weight is not ZERO and node in moving:
                for arg, slope in branches[node] if node in branches else _links(node, moving):
                    pulls[arg].append(weight * slope)
        return {each: total(pulls[each]) for each in symbols if each in pulls}

    for node in order:
        if node.op == "select" and node in moving:
            first, second = map(backward, node.args[1:])
            branches[node] = [
                (each, choose(node.args[0], first.get(each, ZERO), second.get(each, ZERO)))
                for each in first | second
            ]
    slopes = backward(root)
    return [slopes.get(each, ZERO) for each in symbols]


def term_sizes(roots: Sequence[Node]) -> list[Node]:
    """What each root would be if none of its terms cancelled. Its rounding error is in proportion to that."""
    sizes: dict[Node, Node] = {}
    for node in walk(roots, lambda node: node.op not in ("add", "mul", "neg")):
        if node.op in ("add", "mul"):
            sizes[node] = apply(node.op, *(sizes[arg] for arg in node.args))
        elif node.op == "spline":  # its terms are differences of coefficients, as its slopes are
            orders = (ORDER_BASE**axis for axis in range(len(node.args) - 2))
            sizes[node] = total(
                [abs(node), *(abs(apply("spline", node.args[0], k, *node.args[2:])) for k in orders)]
            )
        else:
            sizes[node] = sizes[node.args[0]] if node.op == "neg" else abs(node)
    return [sizes[root] for root in roots]


def error_bounds(roots: Sequence[Node], errors: Mapping[Node, Node]) -> list[Node]:
    """To first order, the most that each root can be off by, if some nodes bring `errors` of their own."""
    bounds = dict(errors)
    for node in walk(roots, _is_flat):
        if node.op == "select":
            passed_on = choose(node.args[0], *(bounds.get(arg, ZERO) for arg in node.args[1:]))
        else:
            links = [] if _is_flat(node) else _links(node, bounds)
            passed_on = total(abs(slope) * bounds[arg] for arg, slope in links)
        if passed_on is not ZERO:
            bounds[node] = errors.get(node, ZERO) + passed_on
    return [bounds.get(root, ZERO) for root in roots]


def switches(roots: Sequence[Node]) -> list[Node]:
    """The comparisons, signs and floors at which `roots` may jump or have a kink."""
    inside = walk(roots, lambda node: node.op == "hold")
    return [node for node in inside if node.op in ("lt", "le", "sign", "floor")]


def event_function(switch: Node) -> Node:
    """What passes through zero, or for a floor through a whole number, where a switch flips."""
    return switch.args[0] - switch.args[1] if len(switch.args) == 2 else switch.args[0]
