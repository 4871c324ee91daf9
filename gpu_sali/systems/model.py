"""`Model`: a system whose every name has a role, and the physics derived from its formulas."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_sali.errors import SaliError, shown, suggestion
from gpu_sali.formulas.calculus import gradient, jacobian, tangent
from gpu_sali.formulas.graph import ONE, ZERO, Level, Node, apply, depends, evaluate, substitute, symbol, walk
from gpu_sali.formulas.intervals import Interval, enclose
from gpu_sali.formulas.parser import FUNCTIONS, Formula, name_symbol
from gpu_sali.systems.system import System, check_distinct

Floats = NDArray[np.floating[Any]]
#: Parameters by name: one number for all orbits, or an array with one for each.
Values = Mapping[str, Any]

TIME = symbol("time", Level.ORBIT)
#: The energy error is relative to |H|, or to this share of |kinetic| + |potential| when that is more.
_SCALE_FLOOR = 0.1
#: Nor is the scale under this share of H's terms: near rest, 1 - cos(q) is all rounding error.
_TERMS_FLOOR = 1e-6


class Model:
    """A system with its parameters named. Its graphs hold positions, never a user's text."""

    def __init__(self, system: System, parameters: Iterable[str]) -> None:
        self.system, self.kind, self.variables = system, system._kind, system.variables
        self.dimension = len(self.variables)
        self.state = [symbol(f"x[{index}]", Level.ORBIT) for index in range(self.dimension)]
        self.periodic = {self.variables.index(name): ends for name, ends in system._periodic.items()}
        names = list(parameters)
        check_distinct([*self.variables, *system._where, *names])
        formulas = [*system._laws, *system._where.values(), *filter(None, [system._escape])]
        # Numbered as the formulas first use them, so that neither names nor their order change a bit.
        used = system._parameter_names
        place = {each: index for index, each in enumerate(used)}
        self.parameters = {name: symbol(f"p[{place.get(name_symbol(name))}]", Level.RUN) for name in names}
        roles = {"t": TIME, **dict(zip(self.variables, self.state, strict=True)), **self.parameters}
        known = [*roles, *system._where]
        _check_names(formulas, known, names, used)
        meaning = {name_symbol(name): node for name, node in roles.items()}
        for name in system._where_order:
            (meaning[name_symbol(name)],) = substitute([system._where[name].node], meaning)
        laws = substitute([law.node for law in system._laws], meaning)
        self.escape = substitute([system._escape.node], meaning)[0] if system._escape else None
        self.autonomous = not depends(laws, [TIME])
        self.hamiltonian = laws[0] if self.kind == "hamiltonian" else None
        #: The new state of a map, or the time derivative of a flow.
        self.rates = laws if self.hamiltonian is None else self._hamilton(self.hamiltonian)
        tangent(self.rates, dict.fromkeys(self.state, symbol("any", Level.VECTOR)))  # refuses a jump

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.system, list(self.parameters))

    def _hamilton(self, hamiltonian: Node) -> list[Node]:
        slopes, half = gradient(hamiltonian, self.state), self.dimension // 2
        return slopes[half:] + [-slope for slope in slopes[:half]]

    @property
    def conserves_energy(self) -> bool:
        """Whether there is a Hamiltonian, and it does not depend on time."""
        return self.hamiltonian is not None and self.autonomous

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
            or depends(self.rates[:half], [*self.state[:half], TIME])
            or depends(self.rates[half:], self.momenta)
        )

    @cached_property
    def quadratic_kinetic(self) -> bool:
        """Whether the velocities are linear in the momenta."""
        masses = jacobian(self.rates[: self.dimension // 2], self.momenta)
        return not depends((entry for row in masses for entry in row), self.momenta)

    def smooth(self, ranges: Mapping[str, Interval]) -> bool:
        """Whether the rates have no singular point, for parameters within `ranges`."""
        bounds = {self.parameters[name]: ends for name, ends in ranges.items()}
        return enclose(self.rates, bounds) is not None

    def evaluate(
        self, nodes: Sequence[Node], state: Iterable[Any], values: Values, time: Any = 0.0
    ) -> list[Any]:
        """`nodes` at a state, given as one number or array for each variable."""
        known = {TIME: time, **dict(zip(self.state, state, strict=True))}
        return evaluate(nodes, known | {node: values[name] for name, node in self.parameters.items()})

    def jacobians(self, state: Floats, values: Values) -> Floats:
        """The derivative of the rates at each column of `state`, as (orbit, row, column)."""
        entries = [entry for row in jacobian(self.rates, self.state) for entry in row]
        flat = np.stack(np.broadcast_arrays(state[0], *self.evaluate(entries, state, values))[1:], axis=-1)
        return flat.reshape(-1, self.dimension, self.dimension)

    def dissipative(self, state: Floats, values: Values) -> bool:
        """Whether phase-space volume changes at any column of `state`."""
        if self.kind == "hamiltonian":
            return False
        matrices = self.jacobians(state, values)
        matrices = matrices[np.isfinite(matrices).all(axis=(1, 2))]
        if self.kind == "map":
            change = np.abs(np.linalg.det(matrices)) - 1
        else:
            change = np.trace(matrices, axis1=1, axis2=2)
        return bool((np.abs(change) > 1e-9 * np.abs(matrices).max(axis=(1, 2))).any())

    @cached_property
    def _energies(self) -> list[Node]:
        assert self.hamiltonian is not None
        sizes: dict[Node, Node] = {}
        for node in walk([self.hamiltonian]):
            parts = [sizes[arg] for arg in node.args]
            sizes[node] = (
                apply(node.op, *parts)
                if node.op in ("add", "mul")
                else parts[0]
                if node.op == "neg"
                else apply("abs", node)
            )
        (potential,) = substitute([self.hamiltonian], dict.fromkeys(self.momenta, ZERO))
        return [self.hamiltonian, potential, sizes[self.hamiltonian]]

    def energy(self, state: Floats, values: Values) -> tuple[Floats, Floats]:
        """H at each column of `state`, and the scale that its error is relative to."""
        energy, potential, terms, _ = np.broadcast_arrays(
            *self.evaluate(self._energies, state, values), state[0]
        )
        with np.errstate(all="ignore"):
            parts = np.fmax(
                _SCALE_FLOOR * (np.abs(energy - potential) + np.abs(potential)), _TERMS_FLOOR * terms
            )
            return energy, np.maximum(np.abs(energy), np.where(np.isfinite(parts), parts, 0.0))

    def difference(self, first: Floats, second: Floats) -> Floats:
        """One state less another, the shorter way round for periodic variables."""
        difference = first - second
        for index, (low, high) in self.periodic.items():
            difference[index] -= (high - low) * np.round(difference[index] / (high - low))
        return difference

    def quadratic_in(self, name: str) -> list[Node]:
        """The coefficients a, b, c of H = a p^2 + b p + c, for the momentum `name`."""
        if self.hamiltonian is None:
            raise SaliError(
                f"A {self.kind} has no energy to solve '{name}' from. Give '{name}' a value or a range."
            )
        momentum = self.state[self.variables.index(name)]
        if momentum not in self.momenta:
            momenta = ", ".join(self.variables[self.dimension // 2 :])
            raise SaliError(
                f"'{name}' is not a momentum, so it cannot be solved for. Solve one of: {momenta}."
            )
        slope = self.rates[self.momenta.index(momentum)]
        (curvature,) = tangent([slope], {momentum: ONE})
        if slope is ZERO or depends([curvature], [momentum]):
            raise SaliError(
                f"'{name}' cannot be solved for: the hamiltonian is not linear or quadratic in it. "
                f"Solve another momentum, or give '{name}' a value or a range and remove 'energy'."
            )
        return substitute([curvature / 2, slope, self.hamiltonian], {momentum: ZERO})


def _check_names(
    formulas: list[Formula], known: list[str], parameters: list[str], used: dict[Node, str]
) -> None:
    symbols = {name_symbol(name) for name in known}
    for formula in formulas:
        for each, token in formula.names.items():
            if each not in symbols:
                formula.source.fail(token.at, f"unknown name {shown(token.text)}. {_cure(token.text, known)}")
    for name in parameters:
        if name == "t":
            raise SaliError("'t' is time, so it cannot be a parameter. Give the parameter another name.")
        if name_symbol(name) not in used:
            others = [other for other in parameters if name_symbol(other) in used]
            raise SaliError(f"The system has no parameter '{name}'. {suggestion(name, others)}")


def _cure(name: str, known: list[str]) -> str:
    if name in FUNCTIONS:
        return f"Write the function with brackets, as {name}(x)."
    if name == "e":
        return "Write exp(x) for e^x, or give 'e' a value under [parameters]."
    return f"{suggestion(name, known)} If it is a parameter, give it a value under [parameters]."
