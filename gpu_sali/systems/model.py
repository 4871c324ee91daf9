"""`Model`: a system whose every name has a role, and the physics derived from its formulas."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_sali.errors import SaliError, listed, shown, suggestion
from gpu_sali.formulas.calculus import gradient, jacobian, switches, tangent, term_sizes
from gpu_sali.formulas.calls import DERIVATIVE, Mention
from gpu_sali.formulas.functions import cure_for_name
from gpu_sali.formulas.graph import ONE, ZERO, Level, Node, apply, choose, greatest, is_finite, symbol
from gpu_sali.formulas.intervals import Interval, enclose
from gpu_sali.formulas.parser import Formula, name_symbol
from gpu_sali.formulas.stable import stabilised
from gpu_sali.formulas.traversal import depends, evaluate, rewrite, substitute
from gpu_sali.systems.grids import Grid
from gpu_sali.systems.system import System, check_distinct

Floats = NDArray[np.floating[Any]]
#: Parameters by name: one number for all orbits, or an array with one for each.
Values = Mapping[str, Any]

TIME = symbol("time", Level.ORBIT)
#: The energy error is relative to |H|, or to this share of |kinetic| + |potential| when that is more.
OF_PARTS = 0.1
#: Nor is the scale under this share of H's terms: near rest, 1 - cos(q) is all rounding error.
_OF_TERMS = 1e-6
#: So many entries of Jacobians, with their eigenvalues, take some milliseconds.
_JACOBIAN_ENTRIES = 40_000


def short_way(difference: Floats, turn: float) -> Floats:
    """A difference of two angles, less the whole turns that bring it nearest to 0."""
    return difference - turn * np.round(difference / turn)


def pick(values: Values, which: Any) -> Values:
    """The parameters of some of the orbits."""
    return {name: value[which] if np.ndim(value) else value for name, value in values.items()}


def affordable(model: "Model", starts: Floats, values: Values, most: int = 1024) -> tuple[Floats, Values]:
    """An even share of some starts: up to about `most`, and few enough to take the Jacobian of each."""
    count = starts.shape[1]
    some = slice(None, None, 1 + max(count // (most + 1), count * model.dimension**2 // _JACOBIAN_ENTRIES))
    return starts[:, some], pick(values, some)


def _with_derivatives(formulas: Sequence[Node]) -> list[Node]:
    """The formulas with each diff(f, x) taken, the innermost first."""

    def taken(node: Node, args: list[Node]) -> Node:
        if node.op != DERIVATIVE:
            return apply(node.op, *args) if args else node
        formula, variable = args
        return tangent(stabilised([formula]), {variable: ONE})[0]

    return rewrite(formulas, taken)


class Impact(NamedTuple):
    """One of the system's events: its condition, and the whole state after it."""

    when: Node
    state: list[Node]


class Rotation(NamedTuple):
    """A frame that rotates at `rate` in the plane of two coordinates, given by their places in the state."""

    first: int
    second: int
    rate: Node


class Model:
    """A system with its parameters named. Its graphs hold positions, never a user's text."""

    def __init__(self, system: System, parameters: Iterable[str]) -> None:
        self.system = system
        self.kind = system._kind
        self.variables = system.variables
        self.dimension = len(self.variables)
        self.state = [symbol(f"x[{index}]", Level.ORBIT) for index in range(self.dimension)]
        self.periodic = {self.variables.index(name): ends for name, ends in system._periodic.items()}
        names = list(parameters)
        lattice_names = ["N"] if system._scope.sites else []
        check_distinct([*self.variables, *system._where, *names, *lattice_names])
        if "t" in names:
            raise SaliError("'t' is time, so it cannot be a parameter. Give the parameter another name.")
        # Numbered as the formulas first use them, so that neither names nor their order change a bit.
        order = dict.fromkeys([*system._parameter_names, *map(name_symbol, names)])
        place = {each: index for index, each in enumerate(order)}
        self.parameters = {name: symbol(f"p[{place[name_symbol(name)]}]", Level.RUN) for name in names}
        roles = {"t": TIME, **dict(zip(self.variables, self.state, strict=True)), **self.parameters}
        self._known = [*roles, *system._where]
        self._meaning = {name_symbol(name): node for name, node in roles.items()}
        #: The conditions that functions ask of the parameters, each with what to say if it fails.
        self.demands: dict[Node, Mention] = {}
        for name in system._where_order:
            (self._meaning[name_symbol(name)],) = self.resolve([system._where[name]])
        self._written = self.resolve(system._laws)
        laws = stabilised(self._written)
        self.impacts = [self._impact(each.when, each.new) for each in system._events.values()]
        self.exits = dict(zip(system._exits, self._as_now(list(system._exits.values())), strict=True))
        self.autonomous = not depends(
            [*laws, *(node for each in self.impacts for node in (each.when, *each.state))], [TIME]
        )
        self.hamiltonian = laws[0] if self.kind == "hamiltonian" else None
        #: The energy, of a Hamiltonian system or of a flow that states one.
        self.total_energy = self.resolve([system._energy])[0] if system._energy else self.hamiltonian
        #: The right-hand side: the new state of a map, or the time derivative of a flow.
        self.rhs = laws if self.hamiltonian is None else self._hamilton(self.hamiltonian)
        #: The derivative of the right-hand side along the deviation vector `self.deviation`.
        self.deviation = [symbol(f"v[{index}]", Level.VECTOR) for index in range(self.dimension)]
        self.tangents = tangent(self.rhs, dict(zip(self.state, self.deviation, strict=True)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.system, list(self.parameters))

    def resolve(self, formulas: Sequence[Formula], more: Mapping[str, Node] | None = None) -> list[Node]:
        """The formulas in terms of the state, the parameters and time. `more` are further names."""
        meaning = {name_symbol(name): node for name, node in (more or {}).items()} | self._meaning
        for formula in formulas:
            for each, name in formula.names.items():
                if each not in meaning:
                    cure = cure_for_name(name.text) or (
                        f"{suggestion(name.text, [*self._known, *(more or ())])} "
                        "If it is a parameter, give it a value under [parameters]."
                    )
                    name.fail(f"unknown name {shown(name.text)}. {cure}")
            self._check_derivatives(formula, meaning)
            conditions = _with_derivatives(substitute(list(formula.demands), meaning))
            self.demands |= zip(conditions, formula.demands.values(), strict=True)
        nodes = substitute([formula.node for formula in formulas], meaning)
        return _with_derivatives(nodes) if any(each.differentiated_by for each in formulas) else nodes

    def _check_derivatives(self, formula: Formula, meaning: Mapping[Node, Node]) -> None:
        for variable, place in formula.differentiated_by.items():
            if meaning.get(variable) not in (TIME, *self.state):
                place.fail(
                    f"diff differentiates by t or by a variable. Use: {listed(['t', *self.variables])}."
                )

    def knows(self, name: str) -> bool:
        """Whether a name has a meaning."""
        return name_symbol(name) in self._meaning

    def formula(self, text: str, key: str, condition: bool = False) -> Node:
        """A formula, or a condition, that the user wrote under `key`."""
        return self.formulas(text, key, [{}], condition)[0]

    def formulas(
        self, text: str, key: str, sites: Iterable[Mapping[str, float]], condition: bool = False
    ) -> list[Node]:
        """The same, with the index of each of some `sites` in turn. In it, `H` is the energy."""
        parsed = [self.system._parse(text, key, index, condition) for index in sites]
        energy = {} if self.total_energy is None else {"H": self.total_energy}
        return stabilised(self._as_now(parsed, energy))

    def _as_now(self, formulas: Sequence[Formula], more: Mapping[str, Node] | None = None) -> list[Node]:
        """In a record, an exit or an event, a planet's `a` and `e` are those of the moment."""
        now = {name_symbol(name): name_symbol(own) for name, own in self.system._current.items()}
        renamed = [replace(each, node=substitute([each.node], now)[0]) for each in formulas]
        return self.resolve(renamed, more)

    @property
    def evaluated(self) -> list[Node]:
        """All the system's formulas, as they were written."""
        impacts = [node for each in self.impacts for node in (each.when, *each.state)]
        return [*self._written, *self.exits.values(), *impacts]

    def _impact(self, when: Formula, new: Mapping[str, Formula]) -> Impact:
        """Every comparison is made strict, so that an orbit which starts on the surface has the impact."""
        values = dict(zip(new, stabilised(self._as_now(list(new.values()))), strict=True))
        (strict,) = rewrite(
            self._as_now([when]),
            lambda node, args: apply({"le": "lt"}.get(node.op, node.op), *args) if args else node,
        )
        return Impact(
            strict, [values.get(name, old) for name, old in zip(self.variables, self.state, strict=True)]
        )

    @property
    def own_parameters(self) -> list[str]:
        """The parameters of the system's formulas. Any others serve only the starts or the records."""
        used = self.system._parameter_names
        return [name for name in self.parameters if name_symbol(name) in used]

    def _hamilton(self, hamiltonian: Node) -> list[Node]:
        slopes = gradient(hamiltonian, self.state)
        half = self.dimension // 2
        return slopes[half:] + [-slope for slope in slopes[:half]]

    @property
    def conserves_energy(self) -> bool:
        """Whether there is an energy, and it does not depend on time."""
        return self.total_energy is not None and self.autonomous

    @property
    def grids(self) -> Mapping[str, Grid]:
        """The functions that the system gives as values on a grid, by name."""
        return self.system._grids

    @property
    def momenta(self) -> list[Node]:
        """The second half of a Hamiltonian system's state."""
        return self.state[self.dimension // 2 :]

    @cached_property
    def separable(self) -> bool:
        """Whether H = T(p) + V(q, t)."""
        half = self.dimension // 2
        return not (
            self.hamiltonian is None
            or depends(self.rhs[:half], [*self.state[:half], TIME])
            or depends(self.rhs[half:], self.momenta)
        )

    @cached_property
    def rotation(self) -> Rotation | None:
        """The frame of H = T(p) - rate (x py - y px) + V(q), where T is quadratic and round in that plane."""
        half = self.dimension // 2
        if self.hamiltonian is None or not self.autonomous or self.separable or not 2 <= half <= 3:
            return None
        rows = jacobian(self.rhs[:half], self.state)
        coupled = [(i, j) for i in range(half) for j in range(half) if rows[i][j] is not ZERO]
        if len(coupled) != 2 or depends((entry for row in rows for entry in row), self.state):
            return None
        i, j = coupled[0]
        masses = [row[half:] for row in rows]
        plain = all(masses[k][m] is ZERO for k in range(half) for m in range(half) if k != m)
        at_rest = substitute(self.rhs[:half], dict.fromkeys(self.state, ZERO))
        round_ = i != j and rows[i][j] + rows[j][i] is ZERO and masses[i][i] is masses[j][j]
        return Rotation(i, j, rows[i][j]) if plain and round_ and set(at_rest) == {ZERO} else None

    @cached_property
    def quadratic_kinetic(self) -> bool:
        """Whether the velocities are linear in the momenta."""
        return not depends(self.tangents[: self.dimension // 2], self.momenta)

    @cached_property
    def linear(self) -> bool:
        """Whether the right-hand side is linear in a state that nothing folds back.

        Its vectors may grow, with no chaos.
        """
        return not (
            self.periodic or self.impacts or depends([*self.tangents, *switches(self.rhs)], self.state)
        )

    @cached_property
    def clocks(self) -> set[Node]:
        """The variables of a flow that run at a fixed rate."""
        return {each for each, own in zip(self.state, self.rhs, strict=True) if own.level < Level.ORBIT}

    @cached_property
    def advancing(self) -> list[int]:
        """The places of the variables that only advance, with nothing acting on them: the clocks."""

        def advances(index: int) -> bool:
            own = self.state[index]
            others = self.state[:index] + self.state[index + 1 :]
            if self.rhs[index] is (own if self.kind == "map" else ZERO):
                return False
            if self.kind == "map":
                return self.tangents[index] is self.deviation[index] and not depends(
                    [self.rhs[index]], others
                )
            return not depends([self.rhs[index]], self.state) and all(
                each.state[index] is own for each in self.impacts
            )

        return [
            index
            for index in range(self.dimension)
            if self.tangents[index] in (ZERO, self.deviation[index]) and advances(index)
        ]

    def smooth(self, ranges: Mapping[str, Interval]) -> bool:
        """Whether the right-hand side has no singular point, for parameters within `ranges`."""
        bounds = {self.parameters[name]: ends for name, ends in ranges.items()}
        # The formulas as they were written count, since a stable form has switches of its own.
        if self.hamiltonian is None:
            written = self._written
        elif self._written[0] is self.hamiltonian:
            written = self.rhs
        else:
            written = self._hamilton(self._written[0])
        return not self.impacts and enclose(written, bounds) is not None

    def evaluate(
        self,
        nodes: Sequence[Node],
        state: Iterable[Any],
        values: Values,
        time: Any = 0.0,
        more: Mapping[Node, Any] | None = None,
    ) -> list[Any]:
        """`nodes` at a state, given as one number or array for each variable. `more` are other symbols."""
        known = {TIME: time, **dict(zip(self.state, state, strict=True)), **(more or {})}
        return evaluate(nodes, known | {self.parameters[name]: value for name, value in values.items()})

    def jacobians(self, state: Floats, values: Values, time: Any = 0.0) -> Floats:
        """The derivative of the right-hand side at each column of `state`, as (orbit, row, column)."""
        known = {self.parameters[name]: value for name, value in values.items()}
        known |= zip((TIME, *self.state), (time, *state), strict=True)
        known |= zip(self.deviation, np.eye(self.dimension)[..., None], strict=True)
        rows = [np.broadcast_to(row, state.shape) for row in evaluate(self.tangents, known)]
        return np.transpose(rows, (2, 0, 1))

    @cached_property
    def energy_and_scale(self) -> list[Node]:
        """H, and the scale that its error is relative to."""
        assert self.total_energy is not None
        (potential,) = substitute([self.total_energy], dict.fromkeys(self.momenta, ZERO))
        parts = OF_PARTS * (abs(self.total_energy - potential) + abs(potential))
        lowest = [
            choose(is_finite(each), each, 0)
            for each in (parts, _OF_TERMS * term_sizes([self.total_energy])[0])
        ]
        return [self.total_energy, greatest(abs(self.total_energy), *lowest)]

    def energy(self, state: Floats, values: Values, time: Any = 0.0) -> tuple[Floats, Floats]:
        """`energy_and_scale` at each column of `state`."""
        energy, scale, _ = np.broadcast_arrays(
            *self.evaluate(self.energy_and_scale, state, values, time), state[0]
        )
        return energy, scale

    def quadratic_in(self, name: str) -> list[Node]:
        """The coefficients a, b, c of H = a p^2 + b p + c, for the momentum `name`."""
        assert self.hamiltonian is not None
        momentum = self.state[self.variables.index(name)] if name in self.variables else None
        if momentum is None or momentum not in self.momenta:
            raise SaliError(
                f"'{name}' is not a momentum, so a sign does not say which root to take. "
                f"Give a range that holds one, as {name} = {{ solve = [0, 10] }}."
            )
        slope = self.rhs[self.momenta.index(momentum)]
        (curvature,) = tangent([slope], {momentum: ONE})
        if slope is ZERO or depends([curvature], [momentum]):
            raise SaliError(
                f"'{name}' cannot be solved for: the hamiltonian is not linear or quadratic in it. "
                f"Give a range that holds the root, as {name} = {{ solve = [0, 10] }}."
            )
        return substitute([curvature / 2, slope, self.hamiltonian], {momentum: ZERO})
