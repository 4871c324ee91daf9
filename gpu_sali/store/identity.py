"""Whether a store holds the scan that is being run."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from gpu_sali.engine.problem import Problem
from gpu_sali.errors import shown
from gpu_sali.plans.indicators import highest_gali
from gpu_sali.systems.planets import PLANETS, as_first_released
from gpu_sali.systems.system import KINDS
from gpu_sali.systems.volume import Volume


def as_stored(problem: Problem, stored: dict[str, Any]) -> Problem:
    """The problem with the choices that were made when the store was, wherever the user left them to us."""
    there = json.loads(stored["scan"])["run"]
    here = problem.settings
    taken = _choices_to_take(problem, stored, there)
    if there["method"] != here.method and "method" not in taken:
        return problem
    problem = replace(problem, settings=replace(here, **{key: there.get(key) for key in taken}))
    if stored["format_version"] < 4:
        problem = _as_released(problem, stored, there)
    return problem


def _choices_to_take(problem: Problem, stored: dict[str, Any], there: dict[str, Any]) -> set[str]:
    """The keys of `[run]` that were chosen for the user both then and now."""
    here = problem.settings
    taken = set()
    if stored.get("automatic_step"):
        taken.add("step")
    # A pilot run may go either way on another machine, and an earlier release may have chosen otherwise.
    method_was_ours = "method" in stored.get("automatic", "method").split()
    step_was_ours = bool(taken) or "step" not in there
    if method_was_ours and step_was_ours and {"method", "step"} <= here.automatic:
        taken |= {"method", "step", "max_steps"}
    if stored["format_version"] == 1:
        taken.add("max_steps")
        vectors_were_ours = highest_gali(here.indicators) > 2 or problem.traits.volume is not Volume.KEPT
    else:
        vectors_were_ours = "vectors" in stored["automatic"].split()
    if vectors_were_ours and ("sali" in there["indicators"]) == ("sali" in here.indicators):
        taken.add("vectors")
    return taken & here.automatic


def _as_released(problem: Problem, stored: dict[str, Any], there: dict[str, Any]) -> Problem:
    """Formats 1 to 3 follow no orbit again. In 2 and 3, a sample decided whether volume is kept."""
    run = problem.settings
    if "redo" in run.automatic:
        run = replace(run, redo=False)
    if stored["format_version"] == 1 or problem.model.dimension == 1:
        return replace(problem, settings=run)
    is_kept = problem.traits.volume is Volume.KEPT
    was_kept = not stored["dissipative"]
    if is_kept == was_kept:
        return replace(problem, settings=run)

    if "stop_below" in run.automatic:
        run = replace(run, stop_below=there["stop_below"])
    if set(run.indicators) ^ set(there["indicators"]) == {"lyapunov"}:
        run = replace(run, indicators=tuple(there["indicators"]))
    volume = Volume.KEPT if was_kept else Volume.UNKNOWN
    return replace(problem, settings=run, traits=problem.traits._replace(volume=volume))


def differences(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """In words, how the scans in two sets of attributes differ. Titles, labels and spaces do not count."""
    tables = [json.loads(attrs["scan"]) for attrs in (stored, wanted)]
    may_have_gained_lyapunov = (
        "lyapunov" in tables[1]["run"]["indicators"] and not tables[1]["run"]["stop_below"]
    )
    for table in tables:
        table.pop("title", None)
        table.pop("labels", None)
        if wanted["starts_digest"]:
            table["start"].pop("file", None)
        if stored["format_version"] == 1 and may_have_gained_lyapunov:
            table["run"] |= {"stop_below": 0, "indicators": list({*table["run"]["indicators"], "lyapunov"})}
        if isinstance(table["system"].get("escape"), dict):
            table["order of the exits"] = list(table["system"]["escape"])
            if stored["format_version"] < 4 and table["system"].get("name") == PLANETS:
                table["system"]["escape"] = as_first_released(table["system"]["escape"])
        for grid in table["system"].get("grids", {}).values():
            grid.pop("file", None)
        if stored["format_version"] < 4:  # which chose the same units, and did not record them
            table["run"].pop("units", None)
        table["run"]["indicators"].sort()
        # The order of a map's or a flow's formulas is the order of the state.
        table["state order"] = [list(table["system"][kind]) for kind in KINDS[1:] if kind in table["system"]]
    found = list(_compare("", *tables))
    if stored["starts_digest"] != wanted["starts_digest"]:
        found.append("the table of starts has changed")
    return found


def _compare(key: str, stored: Any, wanted: Any) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for name in stored | wanted:
            yield from _compare(f"{key}.{name}".lstrip("."), stored.get(name), wanted.get(name))
    elif key.startswith("system.grids.") and key.endswith(".digest") and stored != wanted:
        yield f"the values of the grid '{key.split('.')[2]}' have changed"
    elif _plain(stored) != _plain(wanted):
        there, here = ("not set" if value is None else shown(value) for value in (stored, wanted))
        yield f"{key} is {there} there and {here} here"


def _plain(value: Any) -> Any:
    return "".join(value.split()) if isinstance(value, str) else value
