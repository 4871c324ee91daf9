"""Exact derivatives of a graph. Each costs a small multiple of the formula itself."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from gpu_sali.errors import SaliError
from gpu_sali.formulas.graph import ONE, ZERO, Node, apply, total, walk

_SLOPES: dict[str, Callable[[Node], Node]] = {
    "neg": lambda u: -ONE,
    "abs": lambda u: apply("sign", u),
    "exp": lambda u: apply("exp", u),
    "log": lambda u: u**-1,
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
}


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
        return node * apply("log", base) if index else exponent * base ** (exponent - 1)
    raise SaliError(
        "The system cannot be differentiated: sign(), floor() and ceil() of a state variable jump, and so "
        "does the force of an abs() in a Hamiltonian. Use a smooth form, such as tanh(x/0.01) for sign(x) or "
        "sqrt(x^2 + 0.0001) for abs(x), and wrap an angle with 'periodic'."
    )


def _links(node: Node, moving: Mapping[Node, object] | set[Node]) -> list[tuple[Node, Node]]:
    """Each moving operand of `node`, with the derivative by it."""
    if node.op == "pow" and node.args[0].op == "abs" and node.args[1].value >= 2:
        # |u|^p has two derivatives, which the chain rule through sign(u) would miss.
        size, exponent = node.args
        inner = size.args[0]
        return [(inner, exponent * inner * size ** (exponent - 2))] if inner in moving else []
    return [(arg, _slope(node, index)) for index, arg in enumerate(node.args) if arg in moving]


def tangent(roots: Sequence[Node], direction: Mapping[Node, Node]) -> list[Node]:
    """The derivatives of `roots` when each symbol moves at the rate that `direction` gives it."""
    rates = dict(direction)
    for node in walk(roots):
        rate = total(slope * rates[arg] for arg, slope in _links(node, rates))
        if rate is not ZERO:
            rates[node] = rate
    return [rates.get(root, ZERO) for root in roots]


def jacobian(roots: Sequence[Node], symbols: Sequence[Node]) -> list[list[Node]]:
    """The derivative of each root (rows) by each symbol (columns)."""
    columns = [tangent(roots, {each: ONE}) for each in symbols]
    return [list(row) for row in zip(*columns, strict=True)]


def gradient(root: Node, symbols: Sequence[Node]) -> list[Node]:
    """The derivatives of one formula by all `symbols`, in a single backward pass."""
    order = walk([root])
    moving = set(symbols)
    moving.update(node for node in order if not moving.isdisjoint(node.args))
    pulls: defaultdict[Node, list[Node]] = defaultdict(list, {root: [ONE]})
    for node in reversed(order):
        weight = total(pulls[node])
        if weight is not ZERO:
            for arg, slope in _links(node, moving):
                pulls[arg].append(weight * slope)
    return [total(pulls[each]) for each in symbols]
