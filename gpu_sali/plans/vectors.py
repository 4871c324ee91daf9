"""The deviation vectors that every orbit starts with."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_sali.errors import SaliError, listed, shown
from gpu_sali.formulas.constants import constant, positive
from gpu_sali.systems.model import Floats

_PARALLEL = 1e-10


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


def deviation_vectors(given: Any, needed: int, variables: Sequence[str], seed: int) -> list[list[float]]:
    """`needed` independent vectors: the given ones, then generic ones orthonormal to them."""
    vectors = (
        []
        if given is None or (isinstance(given, str) and given == "generic")
        else _checked(given, variables)[:needed]
    )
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
    count = min(2, len(vectors[0]) - len(clocks))
    return [
        [0.0 if j < count and k in clocks else each for k, each in enumerate(row)]
        for j, row in enumerate(vectors)
    ]


def read_units(given: object, variables: Sequence[str]) -> list[float]:
    """The setting `units`."""
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != len(variables):
        raise SaliError(
            f"units is {shown(given)}. Give {len(variables)} positive numbers, "
            f"in the order {listed(variables)}."
        )
    return [positive(each, f"the unit of {name}") for name, each in zip(variables, given, strict=True)]


def _checked(given: Any, variables: Sequence[str]) -> list[list[float]]:
    lists = (list, tuple, np.ndarray)
    rows = given.tolist() if isinstance(given, np.ndarray) else given
    if (
        not isinstance(rows, lists)
        or len(rows) < min(2, len(variables))
        or not all(isinstance(row, lists) for row in rows)
    ):
        raise SaliError(
            f'vectors is {shown(given)}. Give two or more lists of {len(variables)} numbers, or "generic".'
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
