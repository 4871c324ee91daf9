"""Lattices: a key such as "q[i]" stands for q1 to qN."""

from collections.abc import Iterator, Mapping
from typing import Any

from gpu_sali.errors import SaliError, check_known, shown
from gpu_sali.formulas.constants import count
from gpu_sali.formulas.names import canonical, declare
from gpu_sali.formulas.scope import Scope, pattern

MAX_SITES = 512


def lattice_scope(sites: object, ends: object) -> Scope:
    """The scope of a system with these `sites` and `ends`, which are None if it is no lattice."""
    if sites is None:
        if ends is not None:
            raise SaliError("'ends' belongs to a lattice. Give 'sites' too, or remove 'ends'.")
        return Scope()
    if count(sites, "sites") > MAX_SITES:
        raise SaliError(f"sites is {shown(sites)}. Give at most {MAX_SITES}.")
    check_known([ends or "fixed"], ("fixed", "periodic"), "kind of ends")
    return Scope(sites=count(sites, "sites"), periodic=ends == "periodic")


def each_site(key: object, scope: Scope) -> Iterator[tuple[Any, dict[str, float]]]:
    """The names that a key stands for, each with the value of its index. A plain name stands for itself."""
    if not (found := pattern(key)):
        yield key, {}
        return
    stem, index = found
    if not scope.sites:
        raise SaliError(
            f"'{key}' stands for the sites of a lattice. Add sites = 32, or such, under [system]."
        )
    if index.isdecimal() or index == "N":
        site = scope.sites if index == "N" else int(index)
        if not 1 <= site <= scope.sites:
            raise SaliError(f"'{key}' is out of range. Give a site from 1 to {scope.sites}.")
        yield f"{stem}{site}", {}
        return
    for site in range(1, scope.sites + 1):
        yield f"{stem}{site}", {declare(index, "site's index"): site}


def by_site(table: Mapping[Any, Any], scope: Scope) -> dict[Any, tuple[Any, dict[str, float]]]:
    """Each name's value and index. A single site overrides the pattern, wherever it is written."""
    entries = [
        (name, (value, index)) for key, value in table.items() for name, index in each_site(key, scope)
    ]
    return dict(entries) | {name: entry for name, entry in entries if not entry[1]}


def stems_of(keys: Any) -> set[str]:
    """The names among `keys` that have a value at each site."""
    return {canonical(found[0]) for found in map(pattern, keys) if found}
