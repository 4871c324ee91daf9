"""Numbers that users give, plainly or as constant formulas."""

import math
from numbers import Real

from gpu_sali.errors import SaliError, shown
from gpu_sali.formulas.functions import cure_for_name
from gpu_sali.formulas.parser import parse


def constant(value: object, label: str) -> float:
    """A finite number, given as one or as a constant formula such as "-pi/2"."""
    if isinstance(value, Real) and not isinstance(value, bool):
        if (isinstance(value, int) and abs(value) > 10**308) or not math.isfinite(value):
            raise SaliError(f"{label} is {shown(value)}. Give a finite number.")
        return float(value)
    formula = parse(value, label)
    for name in formula.names.values():
        cure = cure_for_name(name.text) or "Give a finite number, or a constant formula such as pi/8."
        name.fail(f"unknown name '{name.text}'. {cure}")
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
