"""A scan of starts that are given outright, as an array."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpu_sali.errors import SaliError, listed
from gpu_sali.plans.axes import read_numbers
from gpu_sali.plans.indicators import check_indicators
from gpu_sali.plans.scan import Scan, read_scan
from gpu_sali.plans.source import Source
from gpu_sali.plans.tables.reading import Table
from gpu_sali.plans.vectors import most_vectors
from gpu_sali.systems.catalogue import built_in_scan, choose_system


def state_columns(starts: Any, variables: Sequence[str]) -> Table:
    """Rows of values in state order, as a column for each variable."""
    array = read_numbers(starts, "the starts")
    if len(variables) == 1 and array.ndim < 2:
        array = array.reshape(-1, 1)
    if array.ndim not in (1, 2) or array.shape[-1] != len(variables) or not array.size:
        raise SaliError(
            f"The starts have shape {array.shape}. Give each start as {len(variables)} values, in the order "
            f"{listed(variables)}; or by name, in a dict."
        )
    return dict(zip(variables, np.atleast_2d(array).T, strict=True))


def array_scan(
    system: object,
    starts: Any,
    parameters: object,
    run: Mapping[str, Any],
    also: str | None = None,
    shipped: bool = False,
) -> Scan:
    """`starts` has a row for each orbit. A parameter may be an array too.

    `also` is one more indicator, for a trace. A run with no deviation vectors keeps its state instead.
    """
    choice = choose_system(system, parameters)
    variables = choice.system.variables
    rows = state_columns(starts, variables)
    fixed = dict(choice.parameters)
    for name, value in choice.parameters.items():
        drawn = isinstance(value, Mapping) and not {"random", "normal"}.isdisjoint(value)
        if not drawn and (isinstance(value, list | tuple | Mapping) or np.ndim(value)):
            rows[name] = read_numbers(value, f"'{name}'")
            fixed[name] = 0.0
            if rows[name].shape != rows[variables[0]].shape:
                raise SaliError(
                    f"'{name}' has shape {rows[name].shape}. Give one number, or one for each start."
                )
    if also and most_vectors(run.get("vectors"), len(variables)) == 0:
        run = {**run, "final_state": True}
    elif also:
        run = {**run, "indicators": [*check_indicators(run.get("indicators") or [], len(variables)), also]}
    title = built_in_scan(choice.name)["title"] if choice.name else ""
    return read_scan(
        Source({"title": title, "system": system, "parameters": fixed, "run": run}, shipped=shipped), rows
    )
