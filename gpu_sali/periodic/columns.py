"""Named tuples of arrays, as tables whose rows run along the last axis. A field may be a table too."""

from typing import Any, TypeVar

import numpy as np

Table = TypeVar("Table", bound=tuple[Any, ...])


def selected(table: Table, which: Any) -> Table:
    """The table with only some of its rows."""
    fields = (selected(each, which) if isinstance(each, tuple) else each[..., which] for each in table)
    return type(table)(*fields)


def concatenated(tables: list[Table]) -> Table:
    """Several tables as one, end to end."""
    fields = []
    for own in zip(*tables, strict=True):
        is_table = isinstance(own[0], tuple)
        fields.append(concatenated(list(own)) if is_table else np.concatenate(own, axis=-1))
    return type(tables[0])(*fields)
