"""`System`: a user's definition, checked and parsed."""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from graphlib import CycleError, TopologicalSorter
from typing import Any

from gpu_sali.errors import SaliError, shown
from gpu_sali.formulas.graph import Node
from gpu_sali.formulas.names import canonical, declare, respell
from gpu_sali.formulas.parser import Formula, constant, name_symbol, parse

MAX_DIMENSION = 128
KINDS = ("hamiltonian", "map", "flow")
KEYS = (*KINDS, "coordinates", "momenta", "periodic", "where", "escape")


class System:
    """A dynamical system, given by formulas as text or as SymPy expressions.

    Give one of `hamiltonian` (with `coordinates` and `momenta`), `map` (each variable's new value) and
    `flow` (each variable's time derivative). `t` is time.

    `periodic` wraps variables into half-open ranges, `where` names sub-formulas, `escape` is the
    condition that an orbit has left for good, and `parameters` gives default values.

    >>> System(map={"x": "x + p", "p": "p - k*sin(x + p)"}, parameters={"k": 0.9}).variables
    ('x', 'p')
    """

    def __init__(
        self,
        *,
        hamiltonian: Any = None,
        coordinates: Sequence[Any] | None = None,
        momenta: Sequence[Any] | None = None,
        map: Mapping[Any, Any] | None = None,
        flow: Mapping[Any, Any] | None = None,
        periodic: Mapping[Any, Sequence[Any]] | None = None,
        where: Mapping[Any, Any] | None = None,
        escape: Any = None,
        parameters: Mapping[Any, Any] | None = None,
    ) -> None:
        given = {
            kind: body for kind, body in zip(KINDS, (hamiltonian, map, flow), strict=True) if body is not None
        }
        if len(given) != 1:
            raise SaliError(
                f"A system needs exactly one of 'hamiltonian', 'map' and 'flow', and this has {len(given)}. "
                "Give one of them, or the 'name' of a built-in system."
            )
        ((self._kind, body),) = given.items()
        self._definition: dict[str, Any]
        if self._kind == "hamiltonian":
            positions, conjugates = _canonical_pairs(coordinates, momenta)
            self._variables = (*positions, *conjugates)
            self._laws = [parse(body, "the hamiltonian")]
            self._definition = {
                "hamiltonian": self._laws[0].source.text,
                "coordinates": positions,
                "momenta": conjugates,
            }
        elif coordinates is not None or momenta is not None:
            raise SaliError(f"A {self._kind} has no 'coordinates' or 'momenta'. Remove them.")
        else:
            laws = _formulas(body, self._kind, "variable")
            self._variables, self._laws = tuple(laws), list(laws.values())
            self._definition = {self._kind: _texts(laws)}
        if not 2 <= len(self._variables) <= MAX_DIMENSION:
            raise SaliError(
                f"The system has {len(self._variables)} variable(s). SALI compares two directions, so give "
                f"from 2 to {MAX_DIMENSION}."
            )
        self._where = _formulas({} if where is None else where, "where", "sub-formula")
        check_distinct([*self._variables, *self._where])
        self._where_order = _dependency_order(self._where)
        self._periodic = _ranges({} if periodic is None else periodic, self._variables)
        self._escape = None if escape is None else parse(escape, "escape", condition=True)
        extras = {
            "periodic": {name: list(ends) for name, ends in self._periodic.items()},
            "where": _texts(self._where),
            "escape": self._escape and self._escape.source.text,
        }
        self._definition |= {key: value for key, value in extras.items() if value}
        self._defaults = {
            declare(name, "parameter"): constant(value, f"parameter {name}")
            for name, value in as_table({} if parameters is None else parameters, "parameters").items()
        }

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the state, in the order that starts and deviation vectors use."""
        return self._variables

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters' default values."""
        return dict(self._defaults)

    @property
    def definition(self) -> dict[str, Any]:
        """The system as a scan file's `[system]` table."""
        return deepcopy(self._definition)

    @property
    def _parameter_names(self) -> dict[Node, str]:
        """The names that the formulas use and do not define, by symbol, in the order of first use."""
        own = {name_symbol(name) for name in ("t", *self._variables, *self._where)}
        formulas = [*self._laws, *self._where.values(), *filter(None, [self._escape])]
        return {
            each: token.text
            for formula in formulas
            for each, token in formula.names.items()
            if each not in own
        }

    def __repr__(self) -> str:
        keys = self._definition | ({"parameters": self._defaults} if self._defaults else {})
        return f"System({', '.join(f'{key}={value!r}' for key, value in keys.items())})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self._definition | {"parameters": self._defaults},)


def _rebuild(keys: dict[str, Any]) -> System:
    return System(**keys)


def as_table(value: object, label: str) -> Mapping[Any, Any]:
    """`value`, which must be a table of keys and values."""
    if not isinstance(value, Mapping):
        raise SaliError(
            f"'{label}' is {shown(value)}. Give a table of names and values, as {{ name = value }}."
        )
    return value


def check_distinct(names: Iterable[str]) -> None:
    """Refuse a name that is given two meanings."""
    seen = set()
    for name in names:
        if canonical(name) in seen:
            raise SaliError(f"The name '{name}' is defined twice. Rename one of them.")
        seen.add(canonical(name))


def _canonical_pairs(coordinates: Any, momenta: Any) -> tuple[list[str], list[str]]:
    lists = [names for names in (coordinates, momenta) if isinstance(names, list | tuple)]
    if len(lists) != 2 or len(coordinates) != len(momenta):
        raise SaliError(
            "A hamiltonian needs 'coordinates' and 'momenta' as two lists of equal length, such as "
            'coordinates = ["x", "y"] and momenta = ["px", "py"].'
        )
    return [declare(name, "coordinate") for name in coordinates], [
        declare(name, "momentum") for name in momenta
    ]


def _formulas(table: object, key: str, what: str) -> dict[str, Formula]:
    named = {declare(name, what): text for name, text in as_table(table, key).items()}
    return {name: parse(text, f"{key}.{name}") for name, text in named.items()}


def _texts(formulas: Mapping[str, Formula]) -> dict[str, str]:
    return {name: formula.source.text for name, formula in formulas.items()}


def _dependency_order(where: Mapping[str, Formula]) -> list[str]:
    names: dict[Node, str] = {name_symbol(name): name for name in where}
    needs = {
        name: [names[used] for used in formula.names if used in names] for name, formula in where.items()
    }
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        loop = error.args[1][::-1]
        formula = where[loop[0]]
        formula.source.fail(
            formula.names[name_symbol(loop[1])].at,
            f"these are defined by each other in a loop ({' -> '.join(loop[:12])}). Write one of them out.",
        )


def _ranges(periodic: object, variables: Sequence[str]) -> dict[str, tuple[float, float]]:
    ranges = {}
    for given, ends in as_table(periodic, "periodic").items():
        name = respell(given, variables)
        if name not in variables:
            raise SaliError(
                f"periodic names {shown(name)}, which is not a variable. Use: {', '.join(variables)}."
            )
        pair = [constant(end, f"periodic.{name}") for end in ends] if isinstance(ends, list | tuple) else []
        if len(pair) != 2 or pair[0] >= pair[1]:
            raise SaliError(
                f'periodic.{name} is {shown(ends)}. Give the lower and upper end, as ["-pi", "pi"].'
            )
        ranges[name] = (pair[0], pair[1])
    return ranges
