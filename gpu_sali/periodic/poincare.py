"""The section whose points a period counts: a map's iterates, a strobe, or a surface g = 0."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpu_sali.errors import SaliError, warn_user
from gpu_sali.formulas.calculus import event_function, gradient, switches, tangent, term_sizes
from gpu_sali.formulas.graph import ONE, ZERO, Level, Node
from gpu_sali.formulas.traversal import substitute
from gpu_sali.observers.surface import unwrapped
from gpu_sali.plans.planes import natural_plane
from gpu_sali.plans.scan import Scan
from gpu_sali.plans.sections import (
    forcing_period,
    forcing_rates,
    read_section,
    section_formula,
)
from gpu_sali.systems.model import Floats, Model, Values
from gpu_sali.systems.probes import scatter

#: A formula repeats if it does to this share of its terms. That is far more than the rounding of a phase.
_REPEATS = 1e-9
#: The period of a forcing is sought among so many multiples of its slowest wave's. A convention, past which
#: the user gives it.
_MOST_WAVES = 12


@dataclass(frozen=True)
class Poincare:
    """A Poincaré section. `table` is as `[run]` would have it, and is empty for a map or a plain strobe."""

    model: Model
    table: dict[str, Any]
    #: How many periods of its slowest wave a forcing takes to repeat.
    waves: int = 1

    @property
    def is_surface(self) -> bool:
        """Whether it is a surface. Otherwise the orbit is sampled at even times."""
        return self.model.kind != "map" and self.model.autonomous

    @cached_property
    def formula(self) -> Node:
        """The formula that the table gives; or else the forcing period, or one iterate."""
        if own := section_formula(self.table, self.model):
            return own
        return ONE if self.model.autonomous else self.waves * forcing_period(self.model)

    @cached_property
    def function(self) -> Node:
        """The g of a surface."""
        model = self.model
        if "maxima" in self.table:
            return tangent([self.formula], dict(zip(model.state, model.rhs, strict=True)))[0]
        return unwrapped(model, self.formula)[0]

    @cached_property
    def normal(self) -> list[Node]:
        """∇g."""
        return gradient(self.function, self.model.state)

    @cached_property
    def sense(self) -> Node:
        """A formula that is positive where g is to rise through 0, and negative where it is to fall."""
        if "maxima" in self.table:
            return -ONE
        if direction := self.table["direction"]:
            return direction * ONE
        return self.rate

    @cached_property
    def rate(self) -> Node:
        """dg/dt."""
        return tangent([self.function], dict(zip(self.model.state, self.model.rhs, strict=True)))[0]

    @cached_property
    def level(self) -> tuple[int, Node] | None:
        """If the surface only fixes a variable: the place of that variable, and its value."""
        if "plane" not in self.table:
            return None
        slopes = gradient(self.formula, self.model.state)
        if slopes.count(ONE) != 1 or slopes.count(ZERO) != len(slopes) - 1:
            return None
        index = slopes.index(ONE)
        (rest,) = substitute([self.formula], {self.model.state[index]: ZERO})
        return (index, -rest) if rest.level < Level.ORBIT else None


def evaluated(model: Model, nodes: list[Node], points: Floats, parameters: Values) -> Floats:
    """Some formulas at some points. The first axis is the variable in the points, and then the formula."""
    found = np.empty((len(nodes), *points.shape[1:]))
    for row, values in zip(found, model.evaluate(nodes, points, parameters), strict=True):
        row[...] = values
    return found


def poincare_of(scan: Scan, given: Mapping[str, Any] | None = None) -> Poincare:
    """The section that is `given`, or else the scan's own, or else the default of `section`."""
    model = scan.model
    if given and model.kind == "map" and model.autonomous:
        raise SaliError(
            f"A map has no section, so remove '{next(iter(given))}'. "
            "Give the lengths of the cycles as periods."
        )
    if given is not None and set(given) == {"direction"}:
        given = {"plane": poincare_of(scan).table.get("plane"), **given}
    table = scan.settings.section if given is None else read_section(given, model, for_period=True)
    table = {key: value for key, value in (table or {}).items() if key != "keep"}
    if not model.autonomous:
        return _strobe(scan, table)
    if model.kind == "map":
        return Poincare(model, {})

    if "period" in table:
        raise SaliError(
            "This flow is not driven, so a periodic orbit has a duration of its own, and no strobe shows it. "
            f"Give a plane, as section = {{ plane = {{ {model.variables[0]} = 0 }} }}."
        )
    if not table:
        without_section = replace(scan, settings=replace(scan.settings, section=None))
        plane, direction = natural_plane(without_section, scan.written["start"])
        natural = {"plane": plane or {model.variables[0]: 0}, "direction": direction}
        return poincare_of(scan, natural)
    return Poincare(model, table)


def _strobe(scan: Scan, table: dict[str, Any]) -> Poincare:
    """The section of a system that depends on time."""
    model = scan.model
    if table and "period" not in table:
        warn_user(
            "The periodic orbits of a driven flow last whole periods of its forcing. "
            "So their points are taken once in each of those, and not on the scan's section."
        )
        table = {}
    if not table and (model.kind == "map" or not forcing_rates(model)):
        raise SaliError(
            "The system depends on t, and no period of that shows in its formulas. "
            "Give the time after which they repeat, as section = { period = 2 }."
        )
    for waves in range(1, 2 if table else _MOST_WAVES + 1):
        found = Poincare(model, table, waves)
        if _repeats(scan, found.formula):
            return found
    after = f"the time {table['period']}" if table else f"up to {_MOST_WAVES} periods of its slowest wave"
    raise SaliError(
        f"The system does not repeat after {after}, so its cycles would not be periodic. "
        'If its forcing has a period, give that, as section = { period = "40*pi/w" }.'
    )


def _repeats(scan: Scan, period: Node) -> bool:
    """Whether the system is what it was after a strobe's period."""
    model = scan.model
    _, state, values = scan.sample
    periods = evaluated(model, [period], state, values)[0]
    is_usable = (periods > 0) & (periods < np.inf)
    if not np.all(is_usable & ((periods % 1 == 0) | (model.kind != "map"))):
        raise SaliError(
            f"The section's period is {periods[is_usable.argmin()]:g}. "
            "Give a positive one, and for a map a whole number."
        )

    formulas = list(model.rhs)
    for impact in model.impacts:
        comparisons = [each for each in switches([impact.when]) if each.op != "floor"]
        formulas += [*impact.state, *map(event_function, comparisons)]
    points, parameters, times = scatter(model, state, values, (0, 2 * periods.min()))
    later = times + evaluated(model, [period], points, parameters)[0]
    before = model.evaluate(formulas, points, parameters, times)
    after = model.evaluate(formulas, points, parameters, later)
    sizes = model.evaluate(term_sizes(formulas), points, parameters, times)
    for old, new, size in zip(before, after, sizes, strict=True):
        # The terms may all vanish at one time, so each is allowed their usual size too.
        allowed = _REPEATS * (size + np.nanmedian(size))
        if np.any(np.abs(new - old) > allowed):
            return False
    return True
