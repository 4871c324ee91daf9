"""The colours and the wording of charts, which summaries share. It needs no Matplotlib."""

from collections.abc import Mapping
from typing import Any

from gpu_sali.errors import printable
from gpu_sali.scheduler.energy import ENERGY

#: By kind of start. The first four are the paper's.
COLOURS = ("black", "darkblue", "blue", "lightblue", "#f5a623", "#d7191c", "#d9d9d9", "white")
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
DISSIPATIVE = "Dissipative: a limit cycle aligns the vectors too, so low SALI does not prove chaos."


def literal(text: object) -> str:
    """A user's text as Matplotlib may draw it: never as math, and of bounded length."""
    return printable(str(text)[:120]).replace("$", r"\$")


def time_name(table: Mapping[str, Any]) -> str:
    """N for a map, t for a flow."""
    return "N" if "map" in table["system"] else "t"


def banded_name(table: Mapping[str, Any], typeset: bool = True) -> str:
    """What the bands divide."""
    if len(table["run"]["vectors"][0]) > 2:
        return "SALI"
    return f"SALI·{time_name(table)}²" if typeset else f"SALI*{time_name(table)}^2"


def kind_names(table: Mapping[str, Any], typeset: bool = True) -> list[str]:
    """Each kind of start in words; in plain ASCII for a terminal."""
    name, at_most = banded_name(table, typeset), "≤" if typeset else "<="
    a, b, c = ("10" + str(power).translate(_RAISED) if typeset else f"1e{power}" for power in (-12, -8, -4))
    bands = [
        f"{name} < {a}",
        f"{a} {at_most} {name} < {b}",
        f"{b} {at_most} {name} < {c}",
        f"{c} {at_most} {name}",
    ]
    return [*bands, "escaped", "failed", "pending", "forbidden"]


def setting(name: str, value: float) -> str:
    """One fixed value, as a title gives it."""
    return f"{'H' if name == ENERGY else name} = {value:.6g}"


def conditions(table: Mapping[str, Any], at: Mapping[str, float]) -> str:
    """The values that a chart holds fixed, and its time."""
    start = table["start"]
    values = {ENERGY: None, **table["parameters"], **start, **at}
    fixed = [setting(name, value) for name, value in values.items() if isinstance(value, float)]
    return ", ".join(
        [*fixed[:5], *["..."] * (len(fixed) > 5), setting(time_name(table), table["run"]["time"])]
    )


def heading(attrs: Mapping[str, Any], table: Mapping[str, Any], at: Mapping[str, float]) -> str:
    """A chart's title, over its conditions."""
    lines = [attrs.get("title") or attrs.get("system"), conditions(table, at)]
    return "\n".join(literal(line) for line in lines if line)
