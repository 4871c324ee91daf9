"""Whether a store holds the scan that is being run."""

import json
from collections.abc import Iterator
from typing import Any

from gpu_sali.errors import shown
from gpu_sali.systems.system import KINDS


def differences(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """In words, how the scans in two sets of attributes differ. Titles and spaces do not count."""
    tables = [json.loads(attrs["scan"]) for attrs in (stored, wanted)]
    for table in tables:
        table.pop("title", None)
        if wanted["starts_digest"]:
            table["start"].pop("file", None)
        if stored.get("automatic_step") and wanted.get("automatic_step"):
            del table["run"]["step"]
        table["run"]["indicators"].sort()
        # The order of a map's or a flow's formulas is the order of the state.
        table["state order"] = [list(table["system"][kind]) for kind in KINDS[1:] if kind in table["system"]]
    found = list(_compare("", *tables))
    return found + ["the table of starts has changed"] * (stored["starts_digest"] != wanted["starts_digest"])


def _compare(key: str, stored: Any, wanted: Any) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for name in stored | wanted:
            yield from _compare(f"{key}.{name}".lstrip("."), stored.get(name), wanted.get(name))
    elif _plain(stored) != _plain(wanted):
        there, here = ("not set" if value is None else shown(value) for value in (stored, wanted))
        yield f"{key} is {there} there and {here} here"


def _plain(value: Any) -> Any:
    return "".join(value.split()) if isinstance(value, str) else value
