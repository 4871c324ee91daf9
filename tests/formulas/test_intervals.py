import pytest

from gpu_sali.formulas.intervals import enclose
from gpu_sali.formulas.parser import name_symbol, parse


def bounds(formula):
    return enclose([parse(formula, "f").node], {name_symbol("a"): (1.0, 2.0)})


@pytest.mark.parametrize(("formula", "ends"), [("1/(a + x^2)", (0, 1)), ("a*sin(x) - a", (-4, 1))])
def test_bounds(formula, ends):
    assert bounds(formula) == [ends]


@pytest.mark.parametrize("formula", ["1/x", "sqrt(x^2 + y^2)", "log(a - 1 + x^2)", "tan(x)"])
def test_a_possible_singular_point_has_no_bounds(formula):
    assert bounds(formula) is None
