"""The formula language. Text is read against the lists here, and is never executed."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import NoReturn

from gpu_sali.errors import SaliError, shown, suggestion
from gpu_sali.formulas.from_sympy import as_text
from gpu_sali.formulas.graph import CONDITIONS, ZERO, Level, Node, apply, number, symbol
from gpu_sali.formulas.names import canonical
from gpu_sali.formulas.tokens import Source, Token

MAX_NESTING = 100
_PLAIN = "sin cos sinh cosh tanh asin acos atan atan2 asinh acosh atanh exp log abs sign floor"
FUNCTIONS: dict[str, Callable[..., Node]] = {name: partial(apply, name) for name in _PLAIN.split()}
FUNCTIONS |= {"arc" + name[1:]: FUNCTIONS[name] for name in FUNCTIONS if name[0] == "a" and name != "abs"}
FUNCTIONS |= {
    "ln": FUNCTIONS["log"],
    "log2": lambda u: apply("log", u) / math.log(2),
    "log10": lambda u: apply("log", u) / math.log(10),
    "sqrt": lambda u: u**0.5,
    "tan": lambda u: apply("sin", u) / apply("cos", u),
    "ceil": lambda u: -apply("floor", -u),
}
#: Each sign between two operands: how tightly it binds, and what it builds.
_INFIX: dict[str, tuple[int, Callable[[Node, Node], Node]]] = {
    "or": (1, partial(apply, "or")),
    "and": (2, partial(apply, "and")),
    "<": (4, partial(apply, "lt")),
    "<=": (4, partial(apply, "le")),
    ">": (4, lambda a, b: apply("lt", b, a)),
    ">=": (4, lambda a, b: apply("le", b, a)),
    "+": (5, Node.__add__),
    "-": (5, Node.__sub__),
    "*": (6, Node.__mul__),
    "/": (6, Node.__truediv__),
    "^": (8, Node.__pow__),
}
_NOT, _NEGATION = 3, 7
_STRAY = {
    ",": "a comma only separates a function's arguments. Write a decimal as 0.5.",
    ".": "a dot belongs only inside a number. Remove it, or write * to multiply.",
    "=": "a formula has no '='. Give only the right-hand side, or compare with < or >.",
    "%": "there is no remainder sign. Wrap a variable with 'periodic'.",
    ")": "this bracket closes nothing. Remove it, or add the opening one.",
}


@dataclass(frozen=True)
class Formula:
    """A parsed formula. `names` maps the symbol of each name in it to that name's first token."""

    node: Node
    source: Source
    names: dict[Node, Token]


def name_symbol(name: str) -> Node:
    """The symbol that a user's name stands for until the system gives it a role."""
    return symbol(f"name {canonical(name)}", Level.RUN)


def parse(formula: object, label: str, *, condition: bool = False) -> Formula:
    """Read text, a number or a SymPy expression. `label` names it in messages."""
    source = Source(as_text(formula, label), label)
    parser = _Parser(source)
    if parser.next.kind == "end":
        source.fail(0, "the formula is empty. Write one, such as x^2 + y^2.")
    node = parser.expression(0)
    if parser.next.kind != "end":
        parser.unexpected()
    parser.expect(node, condition, 0)
    return Formula(node, source, parser.names)


def constant(value: object, label: str) -> float:
    """A finite number, given as one or as a constant formula such as "-pi/2"."""
    if isinstance(value, Real) and not isinstance(value, bool):
        if (isinstance(value, int) and abs(value) > 10**308) or not math.isfinite(value):
            raise SaliError(f"{label} is {shown(value)}. Give a finite number.")
        return float(value)
    formula = parse(value, label)
    for token in formula.names.values():
        formula.source.fail(
            token.at, f"'{token.text}' is not a finite number. Give one, or a constant formula such as pi/8."
        )
    return formula.node.value


def positive(value: object, label: str) -> float:
    """A constant above zero."""
    result = constant(value, label)
    if result <= 0:
        raise SaliError(f"{label} is {result:g}. Give a positive number.")
    return result


def count(value: object, label: str, least: int = 1) -> int:
    """A constant that is a whole number, `least` or more."""
    result = constant(value, label)
    if result < least or not result.is_integer():
        kind = "a positive whole number" if least == 1 else f"a whole number, {least} or more"
        raise SaliError(f"{label} is {result:g}. Give {kind}.")
    return int(result)


class _Parser:
    """Precedence climbing over the tokens of one formula."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.tokens = source.tokens()[::-1]
        self.names: dict[Node, Token] = {}
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[-1]

    def take(self, sign: str) -> bool:
        found = self.next.text == sign
        if found:
            self.tokens.pop()
        return found

    def expression(self, binding: int) -> Node:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.source.fail(self.next.at, f"a formula may nest {MAX_NESTING} deep. Name parts in 'where'.")
        left = self.operand()
        while self.next.text in _INFIX and _INFIX[self.next.text][0] > binding:
            sign = self.tokens.pop()
            strength, build = _INFIX[sign.text]
            right = self.expression(_NEGATION if sign.text == "^" else strength)
            for side in (left, right):
                self.expect(side, strength < _NOT, sign.at)
            if sign.text == "/" and right is ZERO:
                self.source.fail(sign.at, "this divides by zero. Change the divisor.")
            left = self.finite(build(left, right), sign)
        self.depth -= 1
        return left

    def operand(self) -> Node:
        token = self.next
        if token.kind == "number":
            return self.literal(self.tokens.pop())
        if token.kind == "name":
            return self.name(self.tokens.pop())
        if self.take("("):
            return self.bracketed(token, 1)[0]
        if self.take("not"):
            return apply("not", self.expect(self.expression(_NOT), True, token.at))
        if self.take("-") or self.take("+"):
            inner = self.expect(self.expression(_NEGATION), False, token.at)
            return -inner if token.text == "-" else inner
        if token.kind == "end" or token.text in _INFIX or token.text == ")":
            self.source.fail(token.at, "a value is missing here. Add a number, a name or a bracket.")
        return self.unexpected()

    def literal(self, token: Token) -> Node:
        try:
            value = float(token.text.lower().replace("d", "e").replace("−", "-"))
        except ValueError:
            self.source.fail(token.at, "this exponent is not a number. Write the power with ^.")
        return self.finite(number(value), token)

    def name(self, token: Token) -> Node:
        name, bracket = canonical(token.text), self.next
        if not self.take("("):
            if name == "pi":
                return number(math.pi)
            self.names.setdefault(name_symbol(name), token)
            return name_symbol(name)
        if name not in FUNCTIONS:
            cure = f"{suggestion(name, FUNCTIONS)} To multiply, write * before the bracket."
            self.source.fail(token.at, f"{shown(token.text)} is not a known function. {cure}")
        args = self.bracketed(bracket, 2 if name.endswith("tan2") else 1)
        return self.finite(FUNCTIONS[name](*(self.expect(arg, False, token.at) for arg in args)), token)

    def bracketed(self, opening: Token, arity: int) -> list[Node]:
        args = [self.expression(0)]
        while len(args) < arity:
            if not self.take(","):
                self.source.fail(self.next.at, f"this function takes {arity} arguments. Add the next one.")
            args.append(self.expression(0))
        if self.next.kind == "end":
            self.source.fail(opening.at, "this bracket is never closed. Add a ')'.")
        if not self.take(")"):
            self.unexpected()
        return args

    def unexpected(self) -> NoReturn:
        token = self.next
        if token.kind != "sign" or token.text == "(":
            self.source.fail(token.at, f"a sign is missing before {shown(token.text)}. Write * to multiply.")
        other = f"{token.text!r} is not allowed in a formula. Use numbers, names, + - * / ^ and brackets."
        self.source.fail(token.at, _STRAY.get(token.text, other))

    def expect(self, node: Node, condition: bool, at: int) -> Node:
        if condition and node.op not in CONDITIONS:
            self.source.fail(at, "a comparison is needed here. Write one, such as x^2 + y^2 > 4.")
        if not condition and node.op in CONDITIONS:
            self.source.fail(
                at, "a comparison is not a number. Join comparisons with 'and' or 'or', in 'escape'."
            )
        return node

    def finite(self, node: Node, token: Token) -> Node:
        unsigned = node.args[0] if node.op == "neg" else node
        if not all(math.isfinite(each.value) for each in (unsigned, *unsigned.args)):
            self.source.fail(
                token.at, "this is not a finite real number. Keep constants real and under 1e308."
            )
        return node
