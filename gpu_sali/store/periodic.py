"""A Dataset of periodic orbits: its names, and its files."""

import csv
import json
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpu_sali.errors import SaliError, check_known
from gpu_sali.formulas.constants import constant
from gpu_sali.formulas.intervals import Interval
from gpu_sali.formulas.names import respell
from gpu_sali.plans.recipe import ENERGY
from gpu_sali.plans.variables import ORBIT, grid_name, new_name
from gpu_sali.store.attributes import grids_of
from gpu_sali.store.export import cells_of, open_csv
from gpu_sali.store.outputs import replacing
from gpu_sali.systems.catalogue import choose_system
from gpu_sali.systems.grids import with_values
from gpu_sali.systems.model import Floats, short_way

if TYPE_CHECKING:
    from xarray import Dataset

#: The attribute that only such a Dataset has: the periods that were asked for.
PERIODS = "periods"
#: The formats that it can be written in.
SUFFIXES = [".csv", ".nc"]
#: NetCDF has no complex numbers, so in a file the multipliers have one more dimension, of this name.
_PARTS = "real and imaginary"
#: The two sides of an orbit in its family, and what stands for a neighbour that it lacks.
BELOW = 0
ABOVE = 1
NONE = -1


class Waypoint(NamedTuple):
    """A point of a family between two of its orbits. The attribute `waypoints` lists them, for pictures."""

    #: It lies on the way from this orbit toward this side, after those that are listed before it.
    orbit: int
    side: int
    unstable: int
    #: That of a bifurcation which is here, or "".
    kind: str
    #: Each variable that can be drawn, as `Orbits.along_points` would give it.
    values: dict[str, list[float]]


class Orbits:
    """A reader of a Dataset of periodic orbits.

    `orbits["period"]` gives one of our variables, even if it has a last `_` to spare a name of the user's.
    """

    def __init__(self, dataset: "Dataset") -> None:
        self.variables: list[str] = dataset.attrs["variables"].split()
        #: The swept values, of which the first is that of the families.
        self.swept: list[str] = dataset.attrs["swept"].split()
        if self.name(ORBIT) not in dataset.dims:  # a single orbit was picked
            own = [name for name in dataset.data_vars if not str(name).startswith("grid_")]
            dataset = (
                dataset[own].expand_dims(self.name(ORBIT)).merge(dataset.drop_vars([*own, self.name(ORBIT)]))
            )
        self.dataset = dataset
        self.count = dataset.sizes[self.name(ORBIT)]

    def name(self, word: str) -> str:
        """The name of one of our variables or dimensions."""
        return new_name(word, [*self.variables, *self.swept])

    def __contains__(self, word: str) -> bool:
        return self.name(word) in self.dataset.variables

    def __getitem__(self, word: str) -> Any:
        return self.values(self.name(word))

    def values(self, name: str) -> Any:
        """A variable's values, with the orbits along the first axis."""
        found = self.dataset[name]
        if not found.dims:
            return np.full(self.count, found.item())
        return found.transpose(self.name(ORBIT), ...).to_numpy()

    @property
    def drawable(self) -> list[str]:
        """The names of the variables that may go on the axes of a picture."""
        return [*self.variables, *self.swept, *map(self.name, ("period", "duration", "multipliers"))]

    @property
    def waypoints(self) -> list[Waypoint]:
        """The points of the families between their orbits."""
        return [Waypoint(*each) for each in json.loads(self.dataset.attrs["waypoints"])]

    def along_points(self, name: str) -> Floats:
        """A variable as (orbit, point). One of the whole orbit has one column; `multipliers` gives |λ₁|."""
        found = self.values(name)
        if name == self.name("multipliers"):
            return np.abs(found).max(axis=1, keepdims=True)
        return found.reshape(self.count, -1).astype(float)

    @property
    def table(self) -> dict[str, Any]:
        """The scan whose starts were the seeds."""
        return json.loads(self.dataset.attrs["scan"])

    def runnable(self) -> dict[str, Any]:
        """That scan, with the values of its grids in place of their files."""
        grids = {name: self.dataset[grid_name(name)].to_numpy() for name in grids_of(self.dataset.attrs)}
        return self.table | {"system": with_values(self.table["system"], grids)}

    @cached_property
    def angles(self) -> dict[int, Interval]:
        """The range of each variable that is an angle, by its place in the state."""
        ranges = choose_system(self.runnable()["system"]).system._periodic
        return {self.variables.index(name): ends for name, ends in ranges.items()}

    def turn(self, name: str) -> float | None:
        """The length of a variable's range, if it is an angle."""
        if name not in self.variables or self.variables.index(name) not in self.angles:
            return None
        low, high = self.angles[self.variables.index(name)]
        return high - low

    def apart(self, name: str, difference: Floats) -> Floats:
        """A difference of two values of a variable, the short way round if it is an angle."""
        turn = self.turn(name)
        return short_way(difference, turn) if turn else difference

    @property
    def is_driven(self) -> bool:
        """Whether the points are taken once in each period of a forcing."""
        section = self.table["run"].get("section") or {}
        is_plain_strobe = not section and "map" not in self.table["system"]
        return is_plain_strobe or "period" in section

    @property
    def sizes(self) -> Floats:
        """The usual size of each variable."""
        return np.array(json.loads(self.dataset.attrs["sizes"]))

    def parameters(self, index: int) -> dict[str, float]:
        """The parameters of one orbit's system."""
        swept = {name: float(self.values(name)[index]) for name in self.dataset.attrs["varying"].split()}
        return json.loads(self.dataset.attrs["parameters"]) | swept

    def energy(self, index: int) -> float | None:
        """The energy of one orbit, if it was fixed or swept."""
        if ENERGY in self.swept:
            return float(self.values(ENERGY)[index])
        given = self.dataset.attrs.get(ENERGY, self.table["start"].get(ENERGY))
        return given if isinstance(given, float) else None

    def neighbours(self) -> Any:
        """The indices of the orbits `BELOW` and `ABOVE` each, as two rows. One that is not here is `NONE`."""
        if "family" not in self:
            return np.full((2, self.count), NONE)
        labels = np.array([self["below"], self["above"]])
        indices = np.full(max(labels.max(), self[ORBIT].max()) + 2, NONE)  # the last serves for `NONE` itself
        indices[self[ORBIT]] = np.arange(self.count)
        return indices[labels]

    @property
    def bifurcations(self) -> list[dict[str, Any]]:
        """Those of the families that it holds."""
        families = set(self["family"].tolist()) if "family" in self else set()
        found = json.loads(self.dataset.attrs["bifurcations"])
        return [each for each in found if each["family"] in families]

    @property
    def still_swept(self) -> list[str]:
        """The swept values that differ between its orbits."""
        return [name for name in self.swept if len(np.unique(self.values(name))) > 1]

    def points(self, index: int) -> Floats:
        """The points of one orbit, as (variable, point)."""
        return np.array([self.values(name)[index, : self["period"][index]] for name in self.variables])

    def select(self, choices: Mapping[str, Any]) -> "Orbits":
        """The orbits at the swept values that are nearest to some; or of one period, family or number."""
        numbers = [self.name(word) for word in ("period", "family", ORBIT) if word in self]
        found = self
        for given, text in choices.items() if self.count else ():
            name = respell(given, self.swept)
            check_known([name], [*self.swept, *numbers], "name in 'at'")
            values = found.values(name)
            value = constant(text, f"the value of {given}")
            nearest = values[np.abs(values - value).argmin()]
            if name in numbers and nearest != value:
                raise SaliError(f"There is no {name} {value:g} among these orbits. The nearest is {nearest}.")
            found = Orbits(found.dataset.isel({self.name(ORBIT): values == nearest}))
        return found


def is_periodic(dataset: "Dataset") -> bool:
    """Whether a Dataset is one of periodic orbits."""
    return PERIODS in dataset.attrs


def refuse_orbits(dataset: "Dataset") -> None:
    """Refuse periodic orbits, where the result of a scan is needed."""
    if is_periodic(dataset):
        raise SaliError(
            "These are periodic orbits, which `plot` and `info` take. Here, give a scan or a scan's result."
        )


def from_file(dataset: "Dataset") -> "Dataset":
    """The Dataset of a NetCDF file, with its multipliers complex again."""
    if _PARTS not in dataset.dims:
        return dataset
    with dataset:
        found = dataset.load()
    name = Orbits(found).name("multipliers")
    parts = found[name]
    found[name] = (parts.isel({_PARTS: 0}) + 1j * parts.isel({_PARTS: 1})).assign_attrs(parts.attrs)
    return found


def write_orbits(orbits: Orbits, path: Path) -> None:
    """Write the format that the suffix of `path` names."""
    with replacing(path) as temporary:
        (_write_csv if path.suffix.lower() == ".csv" else _write_netcdf)(orbits, temporary)


def _write_netcdf(orbits: Orbits, path: Path) -> None:
    name = orbits.name("multipliers")
    own = orbits.dataset[name]
    parts = ((*own.dims, _PARTS), np.stack([own.real, own.imag], axis=-1), own.attrs)
    # It is made in memory, since HDF5 crashes when it closes a file whose write has failed.
    path.write_bytes(orbits.dataset.assign({name: parts}).to_netcdf(engine="h5netcdf"))


def _write_csv(orbits: Orbits, path: Path) -> None:
    """A row for each point. What belongs to the whole orbit stands in each of its rows."""
    periods = orbits["period"]
    rows, points = np.nonzero(np.arange(periods.max(initial=0)) < periods[:, None])

    def of_orbits(*words: str) -> dict[str, Any]:
        return {orbits.name(word): orbits[word][rows] for word in words if word in orbits}

    columns = of_orbits(ORBIT, "family")
    columns |= {name: orbits.values(name)[rows] for name in orbits.swept}
    columns |= of_orbits("period") | {orbits.name("point"): points}
    columns |= {name: orbits.values(name)[rows, points] for name in orbits.variables}
    columns |= of_orbits("duration", "unstable", "residual", "seeds")
    for number, values in enumerate(orbits["multipliers"].T, 1):
        columns[orbits.name(f"multiplier_{number}_real")] = values.real[rows]
        columns[orbits.name(f"multiplier_{number}_imag")] = values.imag[rows]

    with open_csv(path, columns) as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(zip(*map(cells_of, columns.values()), strict=True))
