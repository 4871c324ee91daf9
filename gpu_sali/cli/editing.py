"""Applying the command line's flags to a scan."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gpu_sali.cli.options import Changes
from gpu_sali.engine.settings import FLOOR
from gpu_sali.errors import SaliError, check_known, shown
from gpu_sali.formulas.names import respell
from gpu_sali.scheduler.energy import ENERGY
from gpu_sali.scheduler.source import Source, find_scan
from gpu_sali.store.reading import open_store
from gpu_sali.systems.catalogue import choose_system

_POINTS = 512


def source_of(name: str) -> Source:
    """A shipped scan, a scan file, or the scan that made a stored result."""
    if not (Path(name) / "zarr.json").is_file():
        return find_scan(name)
    result = open_store(Path(name))
    table = result.table
    if result.attrs.get("automatic_step"):  # so that another time or tolerance gets its own
        del table["run"]["step"]
    if table["run"]["stop_below"] <= FLOOR:
        del table["run"]["stop_below"]
    return Source(table, name=Path(name).stem)


def split(text: str) -> list[str]:
    """The parts of a list, at the commas that are outside brackets."""
    return [
        part.strip() for part in re.split(r",(?![^(]*\))", text.strip().removeprefix("[").removesuffix("]"))
    ]


def assignments(texts: Sequence[str] | None, flag: str) -> dict[str, str]:
    """NAME=VALUE pairs."""
    pairs = [text.partition("=") for text in texts or ()]
    for name, sign, _ in pairs:
        if not sign:
            raise SaliError(f"{flag} has {shown(name)}. Write NAME=VALUE, such as y=0.5.")
    return {name.strip(): value.strip() for name, _, value in pairs}


def _value(text: str, old: Any) -> Any:
    """A number, a list, or a range, which keeps the old range's points and scale."""
    if ":" not in text:
        return split(text) if len(split(text)) > 1 else text
    parts = text.split(":")
    if len(parts) > 3:
        raise SaliError(f"{shown(text)} is not a range. Write FROM:TO or FROM:TO:POINTS.")
    kept = {key: old[key] for key in ("points", "scale") if isinstance(old, Mapping) and key in old}
    return {"points": _POINTS} | kept | dict(zip(("from", "to", "points"), parts, strict=False))


def with_values(source: Source, values: Mapping[str, str]) -> Source:
    """The scan with other values for some parameters, start coordinates or the energy."""
    choice = choose_system(source.table["system"], source.table.get("parameters"))
    variables, parameters = choice.system.variables, choice.parameters
    start = {respell(name, variables): value for name, value in source.part("start").items()}
    known = dict.fromkeys([*variables, *parameters, *choice.parameter_names, ENERGY])
    for given, text in values.items():
        name = respell(given, known)
        check_known([name], known, "parameter or variable")
        table = start if name in variables or (name == ENERGY and name not in parameters) else parameters
        if isinstance(table.get(name), Mapping) and "solve" in table[name] and ENERGY not in values:
            start.pop(ENERGY, None)
        table[name] = _value(text, table.get(name))
    return source._replace(table=source.table | {"parameters": parameters, "start": start})


def changed(source: Source, changes: Changes, points: str | None = None) -> Source:
    """The scan as the flags change it."""
    if points is not None:
        start = source.part("start")
        ranges = [
            name
            for name, value in start.items()
            if isinstance(value, Mapping) and "points" in value and name != ENERGY
        ]
        if not ranges:
            raise SaliError(
                "--points sets the ranges under [start], and this scan has none. Remove it, "
                "or use --set NAME=FROM:TO:POINTS."
            )
        source = source._replace(
            table=source.table
            | {"start": start | {name: {**start[name], "points": points} for name in ranges}}
        )
    values = assignments(changes.values, "--set") | (
        {} if changes.energy is None else {ENERGY: changes.energy}
    )
    if points is not None:
        values = {
            name: f"{text}:{points}" if text.count(":") == 1 and name != ENERGY else text
            for name, text in values.items()
        }
    run = source.part("run")
    if changes.tolerance is not None or changes.method is not None:
        run.pop("step", None)
    if changes.precision is not None and changes.precision != run.get("precision", "float64"):
        run.pop("tolerance", None)
    run |= {
        key: getattr(changes, key)
        for key in ("time", "tolerance", "precision", "method", "step")
        if getattr(changes, key) is not None
    }
    if changes.indicators:
        before = run.get("indicators", [])
        run["indicators"] = [
            *(before if isinstance(before, list) else [before]),
            *split(",".join(changes.indicators)),
        ]
    return with_values(source._replace(table=source.table | {"run": run}), values)
