"""The wording of charts, which summaries share. It needs no Matplotlib."""

from collections.abc import Mapping
from typing import Any

from gpu_sali.charts.symbols import axis_label, formula, literal, number, symbol
from gpu_sali.plans.recipe import ENERGY
from gpu_sali.plans.vectors import vector_length
from gpu_sali.store.kinds import Kinds
from gpu_sali.store.survey import Agreement
from gpu_sali.store.tally import NOTABLE_SHARE

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
DISSIPATIVE = "Dissipative: a limit cycle aligns the vectors too, so low SALI does not prove chaos."
TOO_SHORT = "The run is too short to tell order from chaos."
REGIMES = ("chaotic", "undecided", "ordered", "unstable")


def time_name(table: Mapping[str, Any]) -> str:
    """N for a map, t for a flow."""
    return "N" if "map" in table["system"] else "t"


def banded_name(table: Mapping[str, Any], typeset: bool = True) -> str:
    """What the bands divide."""
    if vector_length(table["run"]) != 2:
        return "SALI"
    return f"SALI·{time_name(table)}²" if typeset else f"SALI*{time_name(table)}^2"


def kind_names(kinds: Kinds, table: Mapping[str, Any], typeset: bool = True) -> list[str]:
    """Each kind of start in words; in plain ASCII for a terminal."""
    name = banded_name(table, typeset)
    at_most = "≤" if typeset else "<="
    a, b, c = ("10" + str(power).translate(_RAISED) if typeset else f"1e{power}" for power in (-12, -8, -4))
    bands = [
        f"{name} < {a}",
        f"{a} {at_most} {name} < {b}",
        f"{b} {at_most} {name} < {c}",
        f"{c} {at_most} {name}",
    ]
    staying = kinds.names or {"band": bands, "regime": list(REGIMES), "exit": ["no escape"]}[kinds.by]
    exits = ["escaped" if name in ("escape", "escaped") else f"exit {name}" for name in kinds.exits] or [
        "escaped"
    ]
    return [*staying, *exits, "failed", "pending", "forbidden"]


def band_verdicts(attrs: Mapping[str, Any], agreement: Agreement) -> list[str]:
    """The word beside each band, where there is a true one."""
    return [""] * 4 if attrs.get("dissipative") else agreement.verdicts


def disagreement(agreement: Agreement, cure: str = "Draw the regime: plot --variable regime.") -> list[str]:
    """A note, if the bands mislead about many orbits."""
    note = (
        f"The bands and the regime disagree for {agreement.disagreement:.0%} of orbits, "
        f"so SALI misleads here. {cure}"
    )
    return [note] if agreement.disagreement > NOTABLE_SHARE else []


def setting(name: str, value: float, table: Mapping[str, Any], typeset: bool = True) -> str:
    """One fixed value, as a title gives it."""
    if typeset:
        return f"{axis_label(name, {'system': table['system']})} = {number(value)}"
    return f"{'H' if name == ENERGY and 'hamiltonian' in table['system'] else name} = {value:.6g}"


def conditions(table: Mapping[str, Any], at: Mapping[str, float], typeset: bool = True) -> str:
    """The values that a chart holds fixed, and any time."""
    values = {ENERGY: None, **table["parameters"], **table["start"], **at}
    fixed = [
        setting(name, value, table, typeset)
        for name, value in values.items()
        if isinstance(value, float) and "[" not in name
    ]
    shown = 5 if not typeset or len(fixed) <= 5 else 4
    if len(fixed) > shown:
        fixed = [*fixed[:shown], "..."]
    if "time" in table["run"]:
        fixed.append(_time_text(table, typeset))
    return ", ".join(fixed)


def _time_text(table: Mapping[str, Any], typeset: bool) -> str:
    time = table["run"]["time"]
    if not isinstance(time, str):
        return setting(time_name(table), time, table, typeset)
    if typeset:
        return f"{symbol(time_name(table))} = {formula(time)}"
    return literal(f"{time_name(table)} = {time}")


def heading(attrs: Mapping[str, Any], table: Mapping[str, Any], at: Mapping[str, float]) -> str:
    """A chart's title, over its conditions."""
    return "\n".join(
        filter(None, [literal(attrs.get("title") or attrs.get("system") or ""), conditions(table, at)])
    )


def variable_label(name: str, long_name: str, table: Mapping[str, Any]) -> str:
    """A variable as a colour bar or an axis names it. `long_name` may end in one of the user's names."""
    if name in table.get("labels", ()):
        return axis_label(name, table)
    if name == "spectrum":
        return "largest Lyapunov exponent"
    word, _, rest = long_name.partition(" ")
    if word == "section":
        return axis_label(rest, table)
    if word == "frequency":
        return symbol(name)
    if word in ("greatest", "least", "mean", "final") and name != "megno":
        return f"{word} {axis_label(rest, table)}" if rest.isidentifier() else symbol(name)
    return literal(long_name)
