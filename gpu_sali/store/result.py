"""`Result`: a scan's outcome, wherever it is kept, read a block at a time."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpu_sali.engine.problem import Columns, Problem
from gpu_sali.errors import SaliError, check_known
from gpu_sali.formulas.names import respell
from gpu_sali.formulas.parser import constant
from gpu_sali.scheduler.scan import EXPONENT, ORBIT, Scan, read_scan
from gpu_sali.scheduler.source import Source
from gpu_sali.scheduler.starts import Starts
from gpu_sali.scheduler.tables import Table
from gpu_sali.scheduler.tiles import Shape, Tile, tile_shape, tiles_of
from gpu_sali.steps.indicators import label
from gpu_sali.steps.outcomes import Status
from gpu_sali.version import __version__

FORMAT_VERSION = 1
_BAND_NAMES = "none below_1e-12 below_1e-8 below_1e-4 ordered"
_ATTRIBUTES: dict[str, dict[str, Any]] = {
    "status": {
        "long_name": "how the orbit ended",
        "flag_values": [int(status) for status in Status],
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    },
    "band": {"long_name": "SALI band", "flag_values": [-1, 0, 1, 2, 3], "flag_meanings": _BAND_NAMES},
    "stop_time": {"long_name": "stop time"},
    "energy_error": {"long_name": "relative energy error"},
}


def attributes_of(name: str) -> dict[str, Any]:
    """The attributes of one of a result's variables."""
    return dict(_ATTRIBUTES.get(name) or {"long_name": label(name)})


def run_attributes(scan: Scan, problem: Problem) -> dict[str, Any]:
    """What a result records of its run. `backend` is filled in by whoever runs it."""
    run = problem.settings
    return {
        "format_version": FORMAT_VERSION,
        "gpu_sali_version": __version__,
        "title": scan.title,
        "system": scan.system,
        "scan": json.dumps(scan.table(run), ensure_ascii=False),
        "starts_digest": scan.digest(),
        "method": run.method,
        **({} if run.step is None else {"step": run.step, "automatic_step": int(scan.settings.step is None)}),
        "tolerance": run.tolerance,
        "dissipative": int(scan.model.dissipative(*scan.sample[1:])),
        "backend": "",
    }


@dataclass(frozen=True)
class Result:
    """Each of `variables` takes integers and slices, has the dimensions `axes`, and may have one more."""

    axes: Table
    #: A table's columns, along `orbit`.
    columns: Table
    variables: Mapping[str, Any]
    attrs: dict[str, Any]
    #: How many starts to read at once.
    block: int = 2**18
    #: The values of the axes that have been sliced away.
    at: dict[str, float] = field(default_factory=dict)

    @property
    def shape(self) -> Shape:
        """The length of each axis."""
        return tuple(map(len, self.axes.values()))

    @cached_property
    def table(self) -> dict[str, Any]:
        """The resolved scan, as a scan file's tables."""
        return json.loads(self.attrs["scan"])

    def dimensions_of(self, name: str) -> tuple[str, ...]:
        """The dimensions of a variable."""
        return (*self.axes, *[EXPONENT] * (name == "spectrum"))

    def coordinates(self) -> dict[str, tuple[str, Any]]:
        """Every coordinate, with the dimension that it lies along."""
        found = {name: (name, values) for name, values in self.axes.items()}
        if "spectrum" in self.variables:
            found[EXPONENT] = (EXPONENT, np.arange(1, 1 + self.variables["spectrum"].shape[-1]))
        return found | {name: (ORBIT, column) for name, column in self.columns.items()}

    def blocks(self, names: Sequence[str]) -> Iterator[tuple[Tile, Columns]]:
        """The variables `names`, a tile at a time, in the grid's order."""
        for tile in tiles_of(self.shape, tile_shape(self.shape, self.block)):
            yield tile, {name: np.asarray(self.variables[name][tile]) for name in names}

    @cached_property
    def scan(self) -> Scan:
        """The scan of this result, or of this part of it, ready to run again."""
        table = json.loads(self.attrs["scan"])
        for name, values in (self.at | self.axes).items():
            for part in ("parameters", "start"):
                if name in table[part]:
                    table[part][name] = values
        scan = read_scan(Source(table), self.columns or None)
        # A user's Dataset may have its dimensions in another order.
        names, order = list(scan.axes), list(self.axes)
        varying = {
            name: (order.index(names[axis]), values) for name, (axis, values) in scan.starts.varying.items()
        }
        starts = Starts(self.shape, scan.starts.fixed, varying, scan.starts.constraint)
        return replace(scan, system=self.attrs.get("system", ""), starts=starts, axes=self.axes)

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
            name, wanted = respell(given, result.axes), constant(value, f"the value of {given}")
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
        self.variable, self.place, self.index = variable, place, index
        self.shape, self.dtype = variable.shape[:place] + variable.shape[place + 1 :], variable.dtype

    def __getitem__(self, key: tuple[Any, ...]) -> Any:
        return self.variable[(*key[: self.place], self.index, *key[self.place :])]


def bytes_needed(problem: Problem, shape: Shape) -> int:
    """The size of a result before compression."""
    return math.prod(shape) * sum(column.nbytes for column in problem.blank((1,)).values())
