"""The names of the indicators, and how many deviation vectors they need."""

import re
from collections.abc import Sequence

from gpu_sali.errors import SaliError, shown, suggestion

LABELS = {
    "sali": "SALI",
    "lyapunov": "finite-time Lyapunov number",
    "spectrum": "finite-time Lyapunov exponents",
    "fli": "FLI",
    "megno": "mean MEGNO",
}
#: The indicators that measure a growth rate, and so need the whole run.
RATES = frozenset(LABELS) - {"sali"}


def gali_order(name: str) -> int:
    """The k of `galiK`, or 0 for another name."""
    match = re.fullmatch(r"gali([1-9][0-9]{0,3})", name)
    return int(match[1]) if match else 0


def label(name: str) -> str:
    """An indicator's name in words."""
    return f"GALI {gali_order(name)}" if gali_order(name) else LABELS.get(name, name)


def check_indicators(names: object, dimension: int) -> tuple[str, ...]:
    """The indicators asked for, with `sali` first."""
    listed = [names] if isinstance(names, str) else names
    if not isinstance(listed, list | tuple):
        raise SaliError(f'indicators is {shown(names)}. Give a list, such as ["sali", "lyapunov"].')
    wanted = tuple(dict.fromkeys(["sali", *(str(name).lower() for name in listed)]))
    for name in wanted:
        order = gali_order(name)
        if order and not 2 <= order <= dimension:
            raise SaliError(
                f"{name} needs {order} independent deviation vectors, and the system has dimension "
                f"{dimension}. "
                + (f"Use galiK with K from 2 to {dimension}." if dimension > 1 else "Remove it.")
            )
        if not order and name not in LABELS:
            raise SaliError(
                f"Unknown indicator {shown(name)}. {suggestion(name, [*LABELS, 'gali3', 'gali4'])}"
            )
    return wanted


def highest_gali(names: Sequence[str]) -> int:
    """The greatest K among the names `galiK`, or 0."""
    return max(map(gali_order, names), default=0)


def vectors_needed(names: Sequence[str], dimension: int) -> int:
    """How many deviation vectors the indicators need."""
    return dimension if "spectrum" in names else min(dimension, max(highest_gali(names), 2))
