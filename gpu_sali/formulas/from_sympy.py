"""SymPy expressions and plain numbers become formula text, so that one parser checks everything."""

import sys
from numbers import Real
from typing import Any

from gpu_sali.errors import SaliError, shown

_RENAMED = {"Abs": "abs", "ceiling": "ceil"}


def as_text(formula: Any, label: str) -> str:
    """`formula` in the formula language."""
    if isinstance(formula, str):
        return formula
    sympy = sys.modules.get("sympy")  # whoever holds an expression has imported it
    if sympy is not None and isinstance(formula, sympy.Basic):
        return _print(formula)
    if isinstance(formula, Real) and not isinstance(formula, bool):
        return str(formula) if isinstance(formula, int) else repr(float(formula))
    raise SaliError(f'{label} is {shown(formula)}. Give a number, or a formula in quotes such as "1/8".')


def _print(expression: Any) -> str:
    from sympy.printing.str import StrPrinter

    class Printer(StrPrinter):  # type: ignore[misc]
        def _print_Exp1(self, _: Any) -> str:
            return "exp(1)"

        def _print_ImaginaryUnit(self, _: Any) -> str:
            return "sqrt(-1)"

        def _print_Float(self, value: Any) -> str:
            return repr(float(value))

        def _print_Function(self, call: Any) -> str:
            name = call.func.__name__
            return f"{_RENAMED.get(name, name)}({self.stringify(call.args, ', ')})"

    return str(Printer().doprint(expression))
