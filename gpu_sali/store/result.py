"""`Result`: a scan's outcome, wherever it is kept, read a block at a time."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpu_sali.backends.base import Columns
from gpu_sali.errors import SaliError, check_known
from gpu_sali.formulas.constants import constant
from gpu_sali.formulas.names import respell
from gpu_sali.observers.flow_map import Jacobian
from gpu_sali.plans.recipe import SERIAL
from gpu_sali.plans.scan import Scan, read_scan
from gpu_sali.plans.source import Source
from gpu_sali.plans.tables.reading import Table
from gpu_sali.plans.tiles import Shape, Tile, tile_shape, tiles_of
from gpu_sali.plans.variables import (
    COLUMN,
    EXPONENT,
    FEATURE,
    FEATURES,
    ORBIT,
    POINT,
    REDONE,
    ROW,
    SAMPLE,
    grid_name,
    new_name,
    section_name,
    stored_name,
)
from gpu_sali.systems.catalogue import choose_system
from gpu_sali.systems.grids import with_values


@dataclass(frozen=True)
class Result:
    """Each of `variables` takes integers and slices, has the dimensions `axes`, and may have more."""

    axes: Table
    #: A table's columns, along `orbit`.
    columns: Table
    variables: Mapping[str, Any]
    attrs: dict[str, Any]
    #: How many starts to read at once.
    block: int = 2**18
    #: The values of the axes that have been sliced away.
    at: dict[str, float] = field(default_factory=dict)
    #: The values of the system's grids, which like the variables may not have been read yet.
    grids: Mapping[str, Any] = field(default_factory=dict)

    @property
    def shape(self) -> Shape:
        """The length of each axis."""
        return tuple(map(len, self.axes.values()))

    @cached_property
    def table(self) -> dict[str, Any]:
        """The resolved scan, as a scan file's tables."""
        return json.loads(self.attrs["scan"])

    def runnable(self) -> dict[str, Any]:
        """A copy of `table` that holds the grids' values, so that it needs no file."""
        table = json.loads(self.attrs["scan"])
        return table | {
            "system": with_values(table["system"], {name: each[...] for name, each in self.grids.items()})
        }

    def stored_grids(self) -> dict[str, tuple[tuple[str, ...], Any]]:
        """Each grid under its name in a Dataset, a store or an export, with its dimensions."""
        return {
            grid_name(name): (tuple(f"{grid_name(name)}_{k}" for k in range(len(values.shape))), values)
            for name, values in self.grids.items()
        }

    @property
    def has_vectors(self) -> bool:
        """Whether its orbits had any deviation vectors, and so whether it can tell order from chaos."""
        return bool(self.table["run"]["vectors"])

    @property
    def exits(self) -> list[str]:
        """The names of the ways out, if they have names."""
        return list(self.table["system"]["escape"]) if "exit" in self.variables else []

    @property
    def spanned(self) -> list[str]:
        """The axes that the user laid out: all but that of random samples, unless it is the only one."""
        drawn = "samples" in self.table["run"] and len(self.axes) > 1
        return [name for name in self.axes if not (drawn and name == SAMPLE)]

    def stored_name(self, name: str) -> str:
        """What a variable is called in a Dataset, a store or an export."""
        return stored_name(name, {*self.axes, *self.columns, *self.at})

    def dimensions_of(self, name: str) -> tuple[str, ...]:
        """The dimensions of a variable."""
        return (*self.axes, *self._further.get(name, ()))

    def own(self, word: str) -> str:
        """The name of a newer result, which may have given way to one of the user's; or ""."""
        run = self.table["run"]
        unasked = {FEATURES: "attractor" in run["indicators"], REDONE: run.get("redo", False)}
        asked = unasked.get(word, word in run["indicators"])
        ours = self.variables.keys() - self.table["run"].get("record", {}).keys()
        return min((name for name in ours if name.rstrip("_") == word), default="") if asked else ""

    @cached_property
    def sections(self) -> list[str]:
        """The variables that hold the points of a section."""
        run = self.table["run"]
        own = [
            name
            for name in self.variables
            if name.startswith(section_name("")) and name not in run.get("record", ())
        ]
        return own if run.get("section", {}).get("keep") else []

    @cached_property
    def _further(self) -> dict[str, tuple[str, ...]]:
        """The last dimensions of each variable that has some of its own."""
        taken = {*self.axes, *self.columns, *self.at, *self.variables}
        found: dict[str, tuple[str, ...]] = dict.fromkeys(self.sections, (new_name(POINT, taken),))
        found["spectrum"] = (EXPONENT,)
        found[self.own(FEATURES)] = (new_name(FEATURE, taken),)
        found[self.own(Jacobian.name)] = (new_name(ROW, taken), new_name(COLUMN, taken))
        return {name: each for name, each in found.items() if name in self.variables}

    def coordinates(self) -> dict[str, tuple[str, Any]]:
        """Every coordinate, with the dimension that it lies along."""
        found = {name: (name, values) for name, values in self.axes.items()}
        for name, dimensions in self._further.items():
            values = np.arange(self.variables[name].shape[-1]) + (name == "spectrum")
            if name == self.own(Jacobian.name):
                values = np.array(choose_system(self.runnable()["system"]).system.variables, object)
            found |= {dimension: (dimension, values) for dimension in dimensions}
        return found | {name: (ORBIT, column) for name, column in self.columns.items()}

    def blocks(self, names: Sequence[str]) -> Iterator[tuple[Tile, Columns]]:
        """The variables `names`, a tile at a time, in the grid's order."""
        for tile in tiles_of(self.shape, tile_shape(self.shape, self.block)):
            yield tile, {name: np.asarray(self.variables[name][tile]) for name in names}

    @cached_property
    def scan(self) -> Scan:
        """The scan of this result, or of this part of it, ready to run again."""
        table = self.runnable()
        for name, values in (self.at | self.axes).items():
            for part in ("parameters", "start"):
                if name in table[part]:
                    table[part][name] = values
        if SAMPLE in self.axes and "samples" in table["run"]:
            table["run"]["samples"] = len(self.axes[SAMPLE])
        else:
            table["run"].pop("samples", None)
        scan = read_scan(Source(table), self.columns or None)
        # A user's Dataset may have its dimensions in another order.
        names = list(scan.axes)
        order = list(self.axes)
        if lost := [name for name in names if name not in order]:
            raise SaliError(f"This slice has lost its value of '{lost[0]}'. Select it without drop=True.")
        varying = {
            name: (order.index(names[axis]), values) for name, (axis, values) in scan.starts.varying.items()
        }
        if SERIAL.format(0) in varying:
            varying |= self._serials()
        starts = replace(scan.starts, shape=self.shape, varying=varying)
        return replace(scan, system=self.attrs.get("system", ""), starts=starts, axes=self.axes)

    def _serials(self) -> dict[str, tuple[int, Any]]:
        """The numbers that these starts have in the whole scan, so that they get the same draws."""
        whole = read_scan(Source(self.runnable()), self.columns or None)
        parts = {}
        shape = [
            self.attrs.get("rows", len(each)) if name == ORBIT else len(each)
            for name, each in whole.axes.items()
        ]
        for index, (name, values) in enumerate(whole.axes.items()):
            own = np.atleast_1d((self.at | self.axes).get(name, 0))
            order = np.argsort(values)
            places = (
                own
                if name == ORBIT
                else order[np.searchsorted(values, own, sorter=order).clip(0, len(values) - 1)]
            )
            parts[name] = places * float(math.prod(shape[:index]))
        offset = sum(part[0] for name, part in parts.items() if name not in self.axes)
        first_axis = next(iter(self.axes))
        parts[first_axis] = parts[first_axis] + offset
        return {SERIAL.format(k): (k, parts[name]) for k, name in enumerate(self.axes)}

    def in_memory(self) -> "Result":
        """The same result, read whole if it is small enough for that to be quick."""
        if math.prod(self.shape) > 2**21:
            return self
        whole = tuple(slice(length) for length in self.shape)
        return replace(
            self, variables={name: np.asarray(each[whole]) for name, each in self.variables.items()}
        )

    def take(self, name: str, index: int) -> "Result":
        """The slice at one index of the axis `name`."""
        place = list(self.axes).index(name)
        axes = {other: values for other, values in self.axes.items() if other != name}
        variables = {key: _Slice(variable, place, index) for key, variable in self.variables.items()}
        return replace(
            self, axes=axes, variables=variables, at=self.at | {name: float(self.axes[name][index])}
        )

    def select(self, choices: Mapping[str, object]) -> "Result":
        """The slice nearest to the given value of each named axis."""
        result = self
        for given, value in choices.items():
            name = respell(given, result.axes)
            wanted = constant(value, f"the value of {given}")
            check_known([name], (axis for axis in result.axes if axis != ORBIT), "axis")
            if len(result.axes) == 1:
                raise SaliError("Every axis is fixed, which leaves a single orbit. Leave at least one free.")
            values = result.axes[name]
            reach = max(np.ptp(values) / (2 * len(values)), 1e-3 * np.abs(values).max())
            if not values.min() - reach <= wanted <= values.max() + reach:
                raise SaliError(
                    f"{name} runs from {values.min():g} to {values.max():g}, not to {wanted:g}. "
                    "Choose within it."
                )
            result = result.take(name, int(np.abs(values - wanted).argmin()))
        return result


class _Slice:
    def __init__(self, variable: Any, place: int, index: int) -> None:
        self.variable = variable
        self.place = place
        self.index = index
        self.shape = variable.shape[:place] + variable.shape[place + 1 :]
        self.dtype = variable.dtype

    def __getitem__(self, key: tuple[Any, ...]) -> Any:
        return self.variable[(*key[: self.place], self.index, *key[self.place :])]
