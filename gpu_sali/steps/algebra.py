"""Rewritings that save instructions. None changes a value by more than rounding."""

from collections.abc import Sequence

from gpu_sali.formulas.graph import ONE, Level, Node, apply
from gpu_sali.formulas.traversal import rewrite, walk

_LARGEST_FACTOR = 1e8


def factor_out(roots: Sequence[Node]) -> list[Node]:
    """Numbers and signs are carried outward, so that 4a - 2b and b - 2a share their sum."""
    parts: dict[Node, tuple[float, Node]] = {}

    def whole(node: Node) -> Node:
        factor, rest = parts[node]
        return node if rest is node and factor == 1 else factor * rest

    for node in walk(roots):
        own = [parts[arg] for arg in node.args]
        if node.level < Level.ORBIT or not own:
            ordinary = node.op == "number" and 1 / _LARGEST_FACTOR < abs(node.value) < _LARGEST_FACTOR
            parts[node] = (node.value, ONE) if ordinary else (1, node)
            continue
        if node.op == "neg":
            factor, rest = -own[0][0], own[0][1]
        elif node.op == "mul" and node.level == Level.VECTOR:  # a factor of an entry serves every vector
            signs = [1 if factor > 0 else -1 for factor, _ in own]
            factor, rest = signs[0] * signs[1], (abs(own[0][0]) * own[0][1]) * (abs(own[1][0]) * own[1][1])
        elif node.op == "mul":
            factor, rest = own[0][0] * own[1][0], own[0][1] * own[1][1]
        elif node.op == "add" and node.args[0].level >= Level.ORBIT:
            (factor, first), (other, second) = sorted(own, key=lambda part: (abs(part[0]), part[1].digest))
            rest = first + other / factor * second
        else:
            factor, rest = 1, apply(node.op, *map(whole, node.args))
        parts[node] = (
            (factor, rest) if 1 / _LARGEST_FACTOR < abs(factor) < _LARGEST_FACTOR else (1, factor * rest)
        )
    return list(map(whole, roots))


def share_angles(roots: Sequence[Node]) -> list[Node]:
    """The sine and cosine of a - b, or of a + b, come from those of a and of b if both are needed anyway."""
    angles = {node.args[0] for node in walk(roots) if node.op in ("sin", "cos") and node.level == Level.ORBIT}
    simple = {angle for angle in angles if angle.op != "add"}

    def rule(node: Node, args: list[Node]) -> Node:
        if node.op not in ("sin", "cos") or node.args[0].op != "add" or args[0] is not node.args[0]:
            return apply(node.op, *args) if args else node
        terms = [(-1, -term) if term.op == "neg" else (1, term) for term in args[0].args]
        if not all(angle in simple for _, angle in terms):
            return node
        (s, c), (u, v) = ((sign * apply("sin", angle), apply("cos", angle)) for sign, angle in terms)
        return s * v + c * u if node.op == "sin" else c * v - s * u

    return rewrite(roots, rule)
