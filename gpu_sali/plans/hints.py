"""The slips that newcomers make in a scan file. Each message shows the line that was meant."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from gpu_sali.errors import SaliError, shown
from gpu_sali.formulas.habits import meant_value
from gpu_sali.integrators.base import INTEGRATORS
from gpu_sali.plans.settings import RUN_KEYS
from gpu_sali.systems.system import KEYS

TABLES = ("title", "system", "parameters", "start", "run", "labels")
#: Other tools' methods, by the one of ours that does their job.
_METHODS = {
    "dop853": "rk rk2 rk4 rk5 rk8 rk23 rk45 rk78 rkf45 rkf78 runge-kutta dopri dopri5 dopri853 dp5 ode45 "
    "tsit5 vern9 euler ias15 odeint adams bulirsch-stoer",
    "leapfrog": "verlet velocity-verlet stormer-verlet",
    "rodas5p": "lsoda bdf radau ode15s rosenbrock stiff implicit",
    "wisdom-holman": "wh whfast",
}
_PLACES = (
    dict.fromkeys(RUN_KEYS, "run")
    | dict.fromkeys(("name", *KEYS), "system")
    | {"energy": "start", "title": ""}
)


def _line(key: str, value: object) -> str:
    plain = isinstance(value, str | int | float | list)
    return f"\n    {key} = {json.dumps(value, ensure_ascii=False, default=str)[:200] if plain else '...'}"


def check_place(part: str, entries: Mapping[Any, Any]) -> None:
    """Refuse any of the entries of one table, or of "" for the top of the file, that belongs in another."""
    for key, value in entries.items():
        if (place := _PLACES.get(key, part)) != part:
            here = f"under [{part}]" if part else "outside every table"
            there = f"under [{place}]" if place else "at the top of the file, above every table"
            raise SaliError(f"'{key}' is {here}. Put it {there}:{_line(key, value)}")


def check_places(table: Mapping[str, Any]) -> None:
    """Refuse a key that belongs in another table, and a bare potential."""
    parts = {part: own for part in ("system", "run") if isinstance(own := table.get(part), Mapping)}
    parts |= {"": {key: value for key, value in table.items() if key not in TABLES}}
    for part, keys in parts.items():
        check_place(part, keys)
    _check_potential({**parts[""], **parts.get("system", {})})


def check_method(given: str) -> None:
    """Refuse another tool's method, with the one of ours that does its job."""
    method = given.replace("_", "-").replace(" ", "-")
    for ours, theirs in _METHODS.items():
        if method in theirs.split() and method not in INTEGRATORS.named:
            raise SaliError(
                f"There is no method '{method}'. Remove 'method', and the best one is chosen; or write:"
                f"{_line('method', ours)}"
            )


def _check_potential(system: Mapping[Any, Any]) -> None:
    for key in system.keys() & {"potential", "V", "U", "phi", "Phi"}:
        given = [
            each if isinstance(each := system.get(part), list) else [] for part in ("coordinates", "momenta")
        ]
        text = " ".join(str(system[key]).split())
        coordinates = given[0] or [each for each in "xyz" if each in re.findall(r"\w+", text)] or ["q"]
        momenta = list(map(str, given[1])) or [f"p{each}" for each in coordinates]
        kinetic = " + ".join(f"{each}^2" for each in momenta)
        if "[i]" in kinetic:
            kinetic = f"sum({kinetic}, i, 1, N)"
        elif len(momenta) > 1:
            kinetic = f"({kinetic})"
        lines = _line(
            "hamiltonian", f"{kinetic}/2 " + (f"- {text[1:].strip()}" if text[:1] == "-" else f"+ {text}")
        )
        if not given[0]:
            lines += _line("coordinates", coordinates)
        if not given[1]:
            lines += _line("momenta", momenta)
        raise SaliError(
            f"[system] has no key '{key}'. Give the whole Hamiltonian, with its kinetic energy:{lines}"
        )


@contextmanager
def hinted(name: str, value: object) -> Iterator[None]:
    """Where `value` is refused, and holds another tool's range or an angle in degrees, say what was meant."""
    try:
        yield
    except SaliError:
        if name == "title":
            check_place("parameters", {name: value})
        if meant := _meant(value):
            raise SaliError(
                f"{name} is {shown(value)}, which is not a formula. Write:\n    {name} = {meant}"
            ) from None
        raise


def _meant(value: object) -> str | None:
    if isinstance(value, str):
        return meant_value(value)
    entries: list[tuple[Any, Any]] = []
    if isinstance(value, Mapping):
        entries = list(value.items())
    elif isinstance(value, list):
        entries = list(enumerate(value))
    mended = [(key, _meant(each), each) for key, each in entries]
    if not any(meant for _, meant, _ in mended):
        return None
    cells = [(key, meant or json.dumps(each, default=str)) for key, meant, each in mended]
    if isinstance(value, list):
        return f"[{', '.join(text for _, text in cells)}]"
    return f"{{ {', '.join(f'{key} = {text}' for key, text in cells)} }}"
