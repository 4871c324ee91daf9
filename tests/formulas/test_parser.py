import math

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_sali import SaliError
from gpu_sali.formulas.constants import constant, count, positive
from gpu_sali.formulas.parser import MAX_NESTING, name_symbol, parse
from gpu_sali.formulas.traversal import evaluate

X, Y = 0.7, -1.3


def value(formula, **names):
    known = {name_symbol(name): each for name, each in ({"x": X, "y": Y} | names).items()}
    return evaluate([parse(formula, "f").node], known)[0]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("x^2 + y**3", X**2 + Y**3),
        ("-x^2", -(X**2)),
        ("2^3^2", 512),
        ("x^-2", X**-2),
        ("1/3", 1 / 3),
        ("x/y/2", X / Y / 2),
        ("x - y - 1", X - Y - 1),
        ("ln(x) + log(x) + log10(1000)", 2 * math.log(X) + 3),
        ("2·x − y × π", 2 * X - Y * math.pi),
        ("x² + y⁻¹", X**2 + 1 / Y),
        ("x +\n  y", X + Y),
        ("1.5D-3 * [x + 1]", 1.5e-3 * (X + 1)),
        ("Sin[x] + np.cos(y)", math.sin(X) + math.cos(Y)),
        ("sin^2(x) + 2*sin²(y)", math.sin(X) ** 2 + 2 * math.sin(Y) ** 2),
        ("½(x + y) + ¼*x", (X + Y) / 2 + X / 4),
        ("sqrt(y^2)", abs(Y)),
        ("tan(x) + arctan2(y, x)", math.tan(X) + math.atan2(Y, X)),
    ],
)
def test_formulas_as_people_type_them(formula, expected):
    assert value(formula) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("name", ["E", "I", "S", "N", "beta", "gamma", "lambda", "double", "e"])
def test_a_name_is_the_users_own(name):
    assert value(f"2*{name}", **{name: 3.5}) == 7


def test_a_greek_letter_is_its_spelling():
    assert value("ω*λ", omega=2.0, **{"lambda": 3.0}) == 6


def test_sympy_expressions():
    x, y = sympy.symbols("x y")
    expression = sympy.E**x + sympy.Abs(y) * sympy.Rational(1, 3) + sympy.sqrt(x) * sympy.pi + 0.1 / x
    assert value(expression) == pytest.approx(float(expression.subs({x: X, y: Y})), rel=1e-14)


@pytest.mark.parametrize(
    ("formula", "column", "cure"),
    [
        ("2y", 2, "Write \\*"),
        ("x + sinn(y)", 5, "Did you mean 'sinh?'"),
        ("coth(x)", 1, r"Write 1/tanh"),
        ("sign(x) + sinc(x)", 11, r"Write sin\(x\)/x"),
        ("sin x", 1, r"with brackets, as sin\(x\)"),
        ("atan(y,x)", 1, r"write atan2\(y, x\)"),
        ("sin^-1(x)", 1, "inverse or a reciprocal"),
        ("(x + y", 1, "never closed"),
        ("", 1, "empty"),
        ("x.real", 2, "a dot"),
        ("open('f')", 1, "not a known function"),
        ("__import__('os')", 1, "not a known function"),
        ("9^9^9^9", 4, "not a finite"),
        ("(" * 5000 + "x" + ")" * 5000, MAX_NESTING + 1, "nest"),
        ("-" * 5000 + "x", MAX_NESTING + 1, "nest"),
        ("x+" * 30_000 + "x", 50_001, "characters"),
        ("x/0", 2, "divides by zero"),
        ("0,5", 2, "decimal"),
        ("x > 1", 1, "not a number"),
    ],
    ids=lambda each: str(each)[:12],
)
def test_a_bad_formula_gets_its_place_and_a_cure(formula, column, cure):
    with pytest.raises(SaliError, match=f"(?s)column {column}:.*{cure}"):
        parse(formula, "f")


@pytest.mark.parametrize(
    ("read", "bad"),
    [
        (constant, math.nan),
        (constant, "inf"),
        (constant, True),
        (constant, [1]),
        (constant, 10**400),
        (positive, 0),
        (count, 2.5),
    ],
)
def test_bad_numbers(read, bad):
    with pytest.raises(SaliError, match="Give"):
        read(bad, "it")


@pytest.mark.parametrize(("text", "cure"), [("2*Pi", "Write pi"), ("E^2", r"Write exp\(x\)")])
def test_other_languages_constants_get_their_cure(text, cure):
    with pytest.raises(SaliError, match=cure):
        constant(text, "it")


PIECES = [*"xy0129.+-*/^(),e <>²−π\n[", "sin(", "sqrt(", "atan2(", "1e308", "**", " and ", "not ", "exp("]
PIECES += ["sum(", ", k, 1, 3)", "if(x < y, ", "min(", "mod(", "gammainc(", "½", "]", "np."]


@settings(max_examples=1500)
@given(st.text(max_size=30) | st.lists(st.sampled_from(PIECES), max_size=14).map("".join))
def test_any_text_is_parsed_or_refused_with_its_place(text):
    try:
        found = parse(text, "f").source.text
    except SaliError as error:
        found = str(error)
    assert found == text or found.startswith("In f, ")
