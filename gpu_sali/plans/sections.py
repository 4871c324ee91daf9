"""The `section` of `[run]`, checked."""

import math
from collections.abc import Mapping
from typing import Any

from gpu_sali.errors import SaliError, check_known, shown
from gpu_sali.formulas.calculus import tangent
from gpu_sali.formulas.constants import count
from gpu_sali.formulas.from_sympy import as_text
from gpu_sali.formulas.graph import ONE, ZERO, Level, Node, least
from gpu_sali.formulas.names import respell
from gpu_sali.formulas.traversal import depends, walk
from gpu_sali.systems.model import TIME, Model

#: The points that a result keeps unless the user says, and at the most.
USUAL_KEEP = 100
MOST_KEEP = 10**6
DIRECTIONS = {1: 1, "+": 1, -1: -1, "-": -1, 0: 0, "both": 0}
_KINDS = ("period", "plane", "maxima")
SECTION_KEYS = (*_KINDS, "direction", "keep")
_EXAMPLES = 'Write section = { period = "2*pi/w" }, { plane = { x = 0 }, direction = 1 } or { maxima = "x" }.'


def read_section(given: object, model: Model, for_period: bool) -> dict[str, Any]:
    """The table, with its formulas as text and its defaults filled in."""
    if not isinstance(given, Mapping):
        raise SaliError(f"section is {shown(given)}. {_EXAMPLES}")
    check_known(given, SECTION_KEYS, "key of section")
    kinds = [kind for kind in _KINDS if given.get(kind) is not None]
    if model.kind == "map" and set(kinds) - {"period"}:
        raise SaliError("A plane cuts a flow, and a map is sampled in time. Write section = { keep = 200 }.")
    # A map has its iterates, and a driven flow its forcing period.
    needs_kind = model.kind != "map" and model.autonomous and not for_period
    if len(kinds) > 1 or (needs_kind and not kinds):
        raise SaliError(f"A flow's section is of one kind, and this one has {len(kinds)}. {_EXAMPLES}")
    if "direction" in given and kinds != ["plane"]:
        raise SaliError("'direction' belongs to a section's 'plane'. Remove it.")
    found: dict[str, Any] = {
        kind: as_text(given[kind], f"section.{kind}") for kind in kinds if kind != "plane"
    }
    if kinds == ["plane"]:
        plane = given["plane"]
        direction = given.get("direction", 1)
        if not isinstance(plane, Mapping) or len(plane) != 1:
            raise SaliError(
                f"plane is {shown(plane)}. Fix one variable or formula, as {{'{model.variables[0]}': 0}}."
            )
        if not isinstance(direction, int | str) or direction not in DIRECTIONS:
            raise SaliError(f"direction is {shown(direction)}. Give 1 or '+', -1 or '-', or 0 or 'both'.")
        found = {"plane": {as_text(k, "the plane"): as_text(v, "the plane") for k, v in plane.items()}}
        found["direction"] = DIRECTIONS[direction]
    keep = count(given.get("keep", 0 if for_period else USUAL_KEEP), "keep", least=0)
    if keep > MOST_KEEP:
        raise SaliError(f"keep is {keep:,}. Give at most {MOST_KEEP:,}.")
    section_formula(found, model)
    return found | {"keep": keep}


def section_formula(section: Mapping[str, Any], model: Model) -> Node | None:
    """The strobe's period, the function that is 0 on the plane, or the formula whose maxima are taken."""
    if "period" in section:
        period = model.formula(section["period"], "section.period")
        if period.level > Level.RUN:
            raise SaliError("section.period depends on the state or on t. Give a formula of the parameters.")
        return period
    if "plane" in section:
        ((formula, value),) = section["plane"].items()
        if formula.isidentifier() and not model.knows(formula):
            check_known([formula], model.variables, "variable")
        found = model.formula(formula, "the plane") - model.formula(value, "the plane")
    elif "maxima" in section:
        found = model.formula(section["maxima"], "section.maxima")
    else:
        return None
    if found.level < Level.ORBIT:
        raise SaliError("The section's formula is a constant, so no orbit crosses it. Use a variable in it.")
    return found


def section_in_words(section: Mapping[str, Any], model: Model) -> str:
    """What a section is, for a title or a message."""
    if "maxima" in section:
        return f"maxima of {section['maxima']}"
    if "plane" not in section:
        return "phase plot" if model.kind == "map" else "sampled once a period"
    ((formula, text),) = section["plane"].items()
    name = respell(formula, model.variables)
    value = model.formula(text, "the plane")
    level = f"{value.value:.6g}" if value.op == "number" else text
    way = {1: f", {name} rising", -1: f", {name} falling", 0: ""}[section["direction"]]
    return f"section {name} = {level}{way}"


def shown_pair(section: Mapping[str, Any], model: Model) -> list[str]:
    """The two variables that best tell a section's points apart; or the only one that there is."""
    names = list(model.variables)
    planes = [respell(formula, names) for formula in section.get("plane", ())]
    if planes and planes[0] in names:
        index = names.index(planes[0])
        dropped = {index}
        if model.hamiltonian is not None:  # the energy fixes its conjugate
            dropped.add((index + model.dimension // 2) % model.dimension)
        kept = [name for place, name in enumerate(names) if place not in dropped]
        names = kept if len(kept) > 1 else names
    if len(names) == 1:
        return names
    return [names[0], names[len(names) // 2 if model.total_energy else 1]]


def forcing_rates(model: Model) -> list[Node]:
    """The angular frequency of each wave in time that drives a flow."""
    nodes = walk([*model.rhs, *(node for each in model.impacts for node in (each.when, *each.state))])
    rates = []
    for node in (node for node in nodes if node.op in ("sin", "cos", "floor")):
        (rate,) = tangent(node.args, {TIME: ONE})
        if rate is not ZERO and not depends([rate], [TIME, *model.state]):
            rates.append(abs(rate) * (math.tau if node.op == "floor" else 1))
    return list(dict.fromkeys(rates))


def forcing_period(model: Model) -> Node:
    """That of the slowest."""
    return math.tau * least(*forcing_rates(model)) ** -1
