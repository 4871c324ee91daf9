"""The Taylor series of formulas, from those of their symbols: Griewank and Walther (2008), chapter 13.

Write u(θ) = Σ uₖ θᵏ. The coefficient u₀ is the formula's own value. Each later one follows from those of the
operands, and from its own earlier ones:

    w = u v        wₖ = Σⱼ uⱼ vₖ₋ⱼ                     over j = 0 ... k
    w = 1 / u      wₖ = -w₀ Σⱼ uⱼ wₖ₋ⱼ                 over j = 1 ... k
    w = F(u)       k wₖ = Σⱼ j uⱼ gₖ₋ⱼ                 over j = 1 ... k, where g = F'(u)
    w = ln u       k wₖ = (k uₖ - Σⱼ j wⱼ uₖ₋ⱼ) / u₀    over j = 1 ... k - 1

The third is the chain rule, so it serves every function that `calculus.py` can differentiate. A whole power
is made of products, and any other power is taken as w' = a w (ln u)'. The sums are *convolutions*, and they
are nearly all of the work.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

from gpu_sali.formulas.calculus import ELEMENTARY, slopes_of
from gpu_sali.formulas.graph import ONE, ZERO, Level, Node, apply, choose, raw, total
from gpu_sali.formulas.operations import CONDITIONS
from gpu_sali.formulas.traversal import moved_by, walk

_WITH_SERIES = ELEMENTARY | {"symbol", "add", "mul", "neg", "pow", "atan2", "select"}


def without_series(roots: Sequence[Node], symbols: Iterable[Node]) -> list[Node]:
    """The parts of `roots` that have no series when `symbols` move: kinks, switches and special functions."""
    moved = moved_by(roots, symbols)
    # "side" chooses between two forms of one smooth function, so the form at θ = 0 serves for every θ.
    nodes = walk(roots, lambda node: node.op == "side")
    allowed = _WITH_SERIES | {"side", "and", "or", "not"}
    return [node for node in nodes if node in moved and node.op not in allowed]


def is_whole(exponent: Node) -> bool:
    """Whether an exponent is a whole number, whatever the parameters are."""
    return exponent.op == "number" and exponent.value.is_integer()


def _theta_derivative(node: Node) -> Node:
    """A node that stands for θ du/dθ, whose coefficients are k uₖ."""
    return raw("theta_derivative", node)


class Series:
    """The coefficients of formulas, one order at a time.

    `symbols` has the coefficients of each symbol that moves, from the order 1 on. Past the end of its
    list they are 0. A formula for the order k holds no arithmetic of a lower order. It reads what it needs of
    those from storage: `new_place` gives a place for one number, and `stored[j]` says which node's
    coefficient of the order j belongs in each place. That is complete only once all the higher orders have
    said what they need. So ask for the highest order first, and then work down.
    """

    def __init__(self, symbols: Mapping[Node, Sequence[Node]], new_place: Callable[[Level], Node]) -> None:
        self._symbols = symbols
        self._new_place = new_place
        self.stored: defaultdict[int, dict[Node, Node]] = defaultdict(dict)
        self._degrees: dict[Node, float] = {}
        self._coefficients: dict[tuple[Node, int], Node] = {}

    def coefficients(self, roots: Sequence[Node], order: int) -> list[Node]:
        """The coefficient of θ^order in each of `roots`."""
        if order == 0:
            return list(roots)

        def is_leaf(node: Node) -> bool:
            return (
                node.op == "theta_derivative"
                or (node, order) in self._coefficients
                or self._degree(node) < order
            )

        # A long sum is a deep formula. Its inner sums come first, so as not to overflow Python's stack.
        for node in walk(roots, is_leaf):
            if node.op in ("add", "neg"):
                self._coefficient(node, order)
        return [self._coefficient(root, order) for root in roots]

    def _degree(self, root: Node) -> float:
        """The degree of a node as a polynomial in θ. It is 0 for one that does not move."""
        degrees = self._degrees
        if root in degrees:
            return degrees[root]
        for node in walk([root], degrees.__contains__):
            if node in degrees:
                continue
            own = [degrees[arg] for arg in node.args]
            if not own:
                degrees[node] = len(self._symbols.get(node, ()))
            elif node.op in CONDITIONS:
                degrees[node] = 0
            elif node.op in ("add", "neg", "select", "theta_derivative"):
                degrees[node] = max(own)
            elif node.op == "mul":
                degrees[node] = sum(own)
            elif node.op == "pow" and is_whole(node.args[1]) and node.args[1].value > 0:
                degrees[node] = own[0] * node.args[1].value
            else:
                degrees[node] = math.inf if any(own) else 0
        return degrees[root]

    def _coefficient(self, node: Node, order: int) -> Node:
        """The formula of a coefficient of the order 1 or more."""
        if self._degree(node) < order:
            return ZERO
        if (node, order) not in self._coefficients:
            self._coefficients[node, order] = self._by_recurrence(node, order)
        return self._coefficients[node, order]

    def _by_recurrence(self, node: Node, order: int) -> Node:
        args = node.args
        if node.op == "symbol":
            return self._symbols[node][order - 1]
        if node.op in ("add", "neg"):
            return apply(node.op, *(self._coefficient(arg, order) for arg in args))
        if node.op == "select":
            # The branch that is taken at θ = 0 is stored as 1 or 0.
            holds = self._earlier(choose(args[0], 1, 0), 0) > 0
            return choose(holds, *(self._coefficient(arg, order) for arg in args[1:]))
        if node.op == "mul":
            return self._product(args[0], args[1], order)
        if node.op == "pow" and is_whole(args[1]):
            return self._whole_power(node, order)
        if node.op == "theta_derivative":
            return self._k_times_coefficient(args[0], order)
        return self._k_times_coefficient(node, order) / order

    def _whole_power(self, node: Node, order: int) -> Node:
        base = node.args[0]
        exponent = int(node.args[1].value)
        if exponent == -1:
            return -self._earlier(node, 0) * self._product(base, node, order, first=1)
        if exponent % 2 == 0:
            half = base ** (exponent // 2)
            return self._product(half, half, order)
        one = 1 if exponent > 0 else -1
        return self._product(base**one, base ** (exponent - one), order)

    def _k_times_coefficient(self, node: Node, order: int) -> Node:
        """k wₖ for the node w and the order k, by the chain rule or by the rule for ln."""
        if node.op == "log":
            (inner,) = node.args
            known = self._product(_theta_derivative(node), inner, order, first=1, last=order - 1)
            return (order * self._coefficient(inner, order) - known) * self._earlier(inner**-1, 0)
        if node.op == "pow" and not is_whole(node.args[1]):
            base, exponent = node.args
            links = [(exponent * apply("log", base), node)]
        elif node.op in ELEMENTARY or node.op == "atan2":
            links = slopes_of(node)
        else:
            return order * self._coefficient(node, order)
        return total(
            self._product(self._factored_derivative(inner), slope, order, first=1) for inner, slope in links
        )

    def _factored_derivative(self, node: Node) -> Node:
        """θ du/dθ, with any fixed factor outside, so that nodes which differ by one share their series."""
        factor, rest = self._factored(node)
        if rest.op == "add" and not all(map(self._degree, rest.args)):
            return factor * self._factored_derivative(max(rest.args, key=self._degree))
        return factor * _theta_derivative(rest) if self._degree(rest) else ZERO

    def _factored(self, node: Node) -> tuple[Node, Node]:
        """A node as a factor that does not move, times the rest."""
        factor = ONE
        while node.op == "neg" or (node.op == "mul" and not all(map(self._degree, node.args))):
            if node.op == "neg":
                factor = -factor
                node = -node
            else:
                fixed, node = sorted(node.args, key=self._degree)
                factor = factor * fixed
        return (factor, node) if self._degree(node) else (factor * node, ONE)

    def _product(self, left: Node, right: Node, order: int, first: int = 0, last: int | None = None) -> Node:
        """Σⱼ leftⱼ rightₖ₋ⱼ for k = `order`, over j from `first` to `last`, which is k unless given."""
        left_factor, left = self._factored(left)
        right_factor, right = self._factored(right)
        factor = self._earlier(left_factor * right_factor, 0)

        def term(j: int) -> Node:
            if j > self._degree(left) or order - j > self._degree(right):
                return ZERO
            return self._at(left, j, order) * self._at(right, order - j, order)

        def summed(places: Iterable[int]) -> Node:
            """The terms that hold a coefficient of the present order come last, so that they wait least."""
            return sum(map(term, sorted(places, key=lambda j: abs(2 * j - order))), ZERO)

        if left is right and not first:  # the terms of a square come in equal pairs
            middle = ZERO if order % 2 else term(order // 2)
            return factor * (2 * summed(range((order + 1) // 2)) + middle)
        return factor * summed(range(first, 1 + (order if last is None else last)))

    def _at(self, node: Node, index: int, order: int) -> Node:
        """One coefficient, as a formula for the order `order` sees it."""
        return self._coefficient(node, index) if index == order else self._earlier(node, index)

    def _earlier(self, node: Node, index: int) -> Node:
        """A coefficient of a lower order. It is stored, unless it is at hand as it is."""
        if index == 0 and (node.level < Level.ORBIT or not node.args):
            return node
        if self._degree(node) < index:
            return ZERO
        if node.op == "neg":
            return -self._earlier(-node, index)
        if node.op == "symbol":
            return self._symbols[node][index - 1]
        if index and node.op == "add" and not all(map(self._degree, node.args)):
            return self._earlier(max(node.args, key=self._degree), index)
        places = self.stored[index]
        if node not in places:
            places[node] = self._new_place(node.level)
        return places[node]
