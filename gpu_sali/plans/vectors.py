"""The deviation vectors that every orbit starts with."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from gpu_sali.errors import SaliError, listed, shown
from gpu_sali.formulas.constants import constant, count, positive
from gpu_sali.systems.model import Floats

_PARALLEL = 1e-10
_LISTS = (list, tuple, np.ndarray)


def orthonormalise(vectors: Sequence[Sequence[float]]) -> tuple[Floats, Floats]:
    """Orthonormal rows Q and a triangle T, such that unit vector j is the sum of T[i, j] Q[i].

    This is written out, and not left to LAPACK, so that every machine gets the same bits.
    """
    basis = np.array(vectors, float)
    triangle = np.zeros((len(basis), len(basis)))
    with np.errstate(invalid="ignore"):
        for j, vector in enumerate(basis):
            vector /= np.abs(vector).max()
            vector /= np.sqrt(np.sum(vector * vector))
            for i in [*range(j)] * 2:  # the second pass removes what rounding left
                along = np.sum(basis[i] * vector)
                triangle[i, j] += along
                vector -= along * basis[i]
            triangle[j, j] = np.sqrt(np.sum(vector * vector))
            vector /= triangle[j, j]
    return basis, triangle


def is_count(given: object) -> bool:
    """Whether the setting `vectors` says only how many there are."""
    if isinstance(given, str):  # as from the command line
        return given.strip().lstrip("+-").isdecimal()
    return isinstance(given, Real) and not isinstance(given, bool)


def most_vectors(given: Any, dimension: int) -> int | None:
    """The limit that the setting `vectors` puts on their number, if it is a count or a single vector."""
    if not is_count(given):
        rows = given.tolist() if isinstance(given, np.ndarray) else given
        is_single = isinstance(rows, _LISTS) and len(rows) == 1
        return 1 if is_single and dimension > 1 else None
    most = count(given, "vectors", least=0)
    if most > max(dimension, 2):
        raise SaliError(
            f"vectors is {most}, and the system has dimension {dimension}. Give at most {max(dimension, 2)}."
        )
    return most


def vector_length(run: Mapping[str, Any]) -> int:
    """The number of components in the vectors of a result's `[run]` table; 0 if it has none.

    A result records a count in place of the vectors only if there are none, or one of one component.
    """
    vectors = run["vectors"]
    return len(vectors[0]) if isinstance(vectors, list) else vectors


def deviation_vectors(given: Any, needed: int, variables: Sequence[str], seed: int) -> list[list[float]]:
    """`needed` independent vectors: the given ones, then generic ones orthonormal to them."""
    is_generic = given is None or is_count(given) or (isinstance(given, str) and given == "generic")
    vectors = [] if is_generic else _checked(given, variables)[:needed]
    generic = np.random.default_rng(seed).standard_normal((needed, len(variables))).tolist()
    basis, triangle = orthonormalise(vectors + generic[len(vectors) :])
    for index, independent in enumerate(np.diag(triangle) > _PARALLEL):
        if not independent:
            raise SaliError(
                f"Deviation vector {index + 1} is parallel to those before it, so they start aligned. "
                "Give independent vectors, or remove 'vectors'."
            )
    return vectors + basis[len(vectors) :].tolist()


def without_clocks(vectors: list[list[float]], clocks: Sequence[int]) -> list[list[float]]:
    """The first two with no part along the variables `clocks`, as far as the other variables leave room.

    Sensitivity to a forcing phase is no chaos, and its zero exponent would hide a negative one.
    """
    return [
        [0.0 if j < min(2, len(row) - len(clocks)) and k in clocks else each for k, each in enumerate(row)]
        for j, row in enumerate(vectors)
    ]


def read_units(given: object, variables: Sequence[str]) -> list[float]:
    """The setting `units`."""
    if not isinstance(given, _LISTS) or len(given) != len(variables):
        raise SaliError(
            f"units is {shown(given)}. Give {len(variables)} positive numbers, "
            f"in the order {listed(variables)}."
        )
    return [positive(each, f"the unit of {name}") for name, each in zip(variables, given, strict=True)]


def _checked(given: Any, variables: Sequence[str]) -> list[list[float]]:
    rows = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(rows, _LISTS) or not len(rows) or not all(isinstance(row, _LISTS) for row in rows):
        raise SaliError(
            f"vectors is {shown(given)}. Give their number, such as 0 or 1; "
            f'or lists of {len(variables)} numbers; or "generic".'
        )
    vectors = []
    for number, row in enumerate(rows, 1):
        if len(row) != len(variables):
            raise SaliError(
                f"Deviation vector {number} has length {len(row)}. Give {len(variables)} numbers, "
                f"in the order {listed(variables)}."
            )
        vectors.append([constant(value, f"deviation vector {number}") for value in row])
        if not any(vectors[-1]):
            raise SaliError(
                f"Deviation vector {number} is zero, so it has no direction. Give a non-zero one."
            )
    return vectors
