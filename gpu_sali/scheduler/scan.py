"""`Scan`: a scan file, checked and resolved."""

import hashlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gpu_sali.engine.calibration import SAMPLE, settle
from gpu_sali.engine.problem import Problem
from gpu_sali.engine.settings import Settings, read_settings
from gpu_sali.errors import SaliError, check_known, shown
from gpu_sali.formulas.names import respell
from gpu_sali.scheduler.axes import Axis, Unfitted, read_value
from gpu_sali.scheduler.energy import ENERGY, Constraint
from gpu_sali.scheduler.headings import Wanted
from gpu_sali.scheduler.region import fit_axes
from gpu_sali.scheduler.source import Source
from gpu_sali.scheduler.starts import Allowed, Starts
from gpu_sali.scheduler.tables import Table, read_table
from gpu_sali.steps.indicators import LABELS, gali_order
from gpu_sali.systems.catalogue import Choice, choose_system
from gpu_sali.systems.model import Model

ORBIT, EXPONENT = "orbit", "exponent"
MOST_STARTS, MOST_AXES = 10**11, 24
_RESULT_NAMES = {ORBIT, EXPONENT, "band", "status", "stop_time", "energy_error", *LABELS}


@dataclass
class Scan:
    """A system, its starts and how to run them."""

    title: str
    #: The name of the built-in system, or "".
    system: str
    model: Model
    settings: Settings
    starts: Starts
    #: The values along each dimension, and a table's columns, which lie along `orbit`.
    axes: Table
    columns: Table
    #: The `[parameters]` and `[start]` tables, with every range and formula resolved.
    written: dict[str, dict[str, Any]]

    @cached_property
    def sample(self) -> Allowed:
        """The starts that the step is chosen for."""
        sweeps = not self.starts.varying.keys() <= set(self.model.variables)
        return self.starts.sample(self.model, SAMPLE * (4 if sweeps else 1))

    @cached_property
    def problem(self) -> Problem:
        """The scan without its starts, and with its method and step chosen."""
        fixed = {name: value for name, value in self.starts.fixed.items() if name in self.model.parameters}
        return Problem(self.model, settle(self.model, self.settings, *self.sample[1:]), fixed)

    def table(self, settings: Settings) -> dict[str, Any]:
        """The scan as a scan file's tables, which need no built-in and leave nothing to fit."""
        system = {"system": self.model.system.definition}
        return (
            ({"title": self.title} if self.title else {}) | system | self.written | {"run": settings.table()}
        )

    def digest(self) -> str:
        """A fingerprint of the table of starts, or "" for a grid."""
        digest = hashlib.sha256()
        for name, column in sorted(self.columns.items()):
            digest.update(
                name.encode()
                + (repr(column.tolist()).encode() if column.dtype == object else column.tobytes())
            )
        return digest.hexdigest()[:32] if self.columns else ""


def check_free(names: Iterable[str], taken: Iterable[str] = ()) -> None:
    """Refuse a name that a result needs for itself."""
    for name in names:
        if name in _RESULT_NAMES or name in taken or gali_order(name):
            raise SaliError(
                f"'{name}' is the name of a part of the result. Give the variable or parameter another."
            )


def read_scan(source: Source, rows: Table | None = None) -> Scan:
    """Check a scan. `rows` is a table of starts in memory, which stands in for `[start] file`."""
    choice = choose_system(source.table["system"], source.table.get("parameters"))
    variables, title = choice.system.variables, source.table.get("title", "")
    if not isinstance(title, str):
        raise SaliError(f'title is {shown(title)}. Give text in quotes, as title = "My scan".')
    start = {respell(name, variables): value for name, value in source.part("start").items()}
    if misplaced := [name for name in start if respell(name, choice.parameters) in choice.parameters]:
        raise SaliError(f"'{misplaced[0]}' is a parameter. Move it from [start] to [parameters].")
    check_known(start, (*variables, ENERGY, "file"), "[start] key")
    file = None if "file" in variables else start.pop("file", None)
    solved = {name: value for name, value in start.items() if isinstance(value, Mapping) and "solve" in value}
    parameters = choice.parameter_names
    energy = [ENERGY] if solved else []
    wanted = Wanted(
        [*variables, *parameters, *energy], [name for name in (*variables, *energy) if name not in start]
    )
    where: dict[str, Any] = {}
    if rows is None and file is not None:
        path = _table_path(source, file)
        rows, where = read_table(path, wanted), {"file": str(path.absolute())}
    used = {name: column for name, column in (rows or {}).items() if name in wanted.known}
    model = Model(
        choice.system, dict.fromkeys([*choice.parameters, *(name for name in used if name in parameters)])
    )
    settings = read_settings(source.part("run"), model, choice.vectors)
    constraint = _constraint(model, solved, ENERGY in start or ENERGY in used)
    values = _values(model, choice, start, constraint, used)
    axes: Table = {name: value.values for name, value in values.items() if isinstance(value, Axis)}
    check_free([*axes, *used])
    varying = {name: (index, axis) for index, (name, axis) in enumerate(axes.items())}
    if rows or not axes:
        varying |= {name: (len(axes), column) for name, column in used.items()}
        axes[ORBIT] = np.arange(len(next(iter(rows.values()))) if rows else 1)
    fixed = {name: value for name, value in values.items() if isinstance(value, float)}
    starts = Starts(_checked_shape(axes), fixed, varying, constraint)
    plain = {name: value.written if isinstance(value, Axis) else value for name, value in values.items()}
    written = {
        "parameters": {name: plain.pop(name) for name in model.parameters if name in plain},
        "start": where | plain | {name: dict(value) for name, value in solved.items()},
    }
    columns = {_spare(name, used, axes): column for name, column in (rows or {}).items()}
    return Scan(title, choice.name or "", model, settings, starts, axes, columns, written)


def _table_path(source: Source, file: object) -> Path:
    if not isinstance(file, str | PathLike):
        raise SaliError(f'file is {shown(file)}. Give a path in quotes, as file = "starts.csv".')
    return source.folder / file


def _spare(name: str, used: Table, axes: Table) -> str:
    """The name of a table's column in the result, where it must not hide anything."""
    clashes = name.lower() in _RESULT_NAMES or name in axes or gali_order(name.lower())
    return f"input_{name}" if clashes and name not in used else name


def _constraint(model: Model, solved: dict[str, Any], has_energy: bool) -> Constraint | None:
    own_name = ENERGY in (*model.variables, *model.parameters)
    if has_energy and not own_name and model.hamiltonian is None:
        raise SaliError(
            f"A {model.kind} has no energy. Remove 'energy', and give every variable a value or a range."
        )
    if not solved:
        if has_energy and not own_name:
            raise SaliError(
                f"'energy' is given, but no momentum is solved from it. Write {model.variables[-1]} = "
                "{ solve = \"+\" } under [start], or remove 'energy'."
            )
        return None
    (name, value), *more = solved.items()
    if more or own_name:
        raise SaliError(
            f"One energy fixes one momentum, and both '{name}' and '{more[0][0]}' are solved. "
            "Give one a value."
            if more
            else "'energy' is the value of H in a scan that solves a momentum. Rename your own 'energy'."
        )
    if name == ENERGY or len(value) > 1 or value["solve"] not in ("+", "-"):
        raise SaliError(
            f'{name} is {shown(dict(value))}. Solve a momentum with {{ solve = "+" }} or {{ solve = "-" }}.'
        )
    model.quadratic_in(name)
    if not has_energy:
        raise SaliError(
            f"'{name}' is solved from the energy, and there is none. Add energy = ... under [start]."
        )
    return Constraint(name, 1 if value["solve"] == "+" else -1)


def _values(
    model: Model, choice: Choice, start: dict[str, Any], constraint: Constraint | None, used: Table
) -> dict[str, float | Axis]:
    """Every number and axis, in the order of the dimensions: parameters, the energy, then the state."""
    if missing := [name for name in model.variables if name not in start and name not in used]:
        raise SaliError(
            f"[start] has no value for '{missing[0]}'. Give a number or an axis for each of: "
            f"{', '.join(model.variables)}."
        )
    given = choice.parameters | {name: start[name] for name in (ENERGY, *model.variables) if name in start}
    values = {
        name: read_value(value, f"'{name}'")
        for name, value in given.items()
        if not constraint or name != constraint.momentum
    }
    for name in used:
        if name in start or not isinstance(values.pop(name, 0.0), float):
            raise SaliError(
                f"'{name}' is both a column of the table and given in the scan. Remove one of the two."
            )
    unfitted = {name: value.points for name, value in values.items() if isinstance(value, Unfitted)}
    resolved = {name: value for name, value in values.items() if not isinstance(value, Unfitted)}
    if unfitted:
        known = {name: value.values if isinstance(value, Axis) else value for name, value in resolved.items()}
        resolved |= fit_axes(model, constraint, unfitted, known | used)
    return {name: resolved[name] for name in values}


def _checked_shape(axes: Table) -> tuple[int, ...]:
    shape = tuple(map(len, axes.values()))
    if math.prod(shape) > MOST_STARTS or len(shape) > MOST_AXES:
        raise SaliError(
            f"The scan has {' x '.join(f'{length:,}' for length in shape)} = {math.prod(shape):.3g} "
            "starts, and the "
            f"limit is {MOST_STARTS:.0e}, on {MOST_AXES} axes. Use fewer points, or split the scan."
        )
    return shape
