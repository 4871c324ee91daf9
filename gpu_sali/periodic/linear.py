"""Linear algebra on very many small matrices at once. The first two axes are the rows and the columns.

LAPACK would take the matrices one at a time, and each call costs more than its arithmetic.
"""

from typing import NamedTuple

import numpy as np

from gpu_sali.systems.model import Floats

#: Levenberg's damping μ. A direction that a matrix shrinks by more than this counts as one of its null space.
#: It is the root of float64's epsilon, to the nearest decade.
DAMPING = 1e-8
_TINY = np.finfo(float).tiny


def times(left: Floats, right: Floats) -> Floats:
    """The product of two matrices."""
    return np.einsum("ij...,jk...->ik...", left, right)


def dot(first: Floats, second: Floats) -> Floats:
    """The inner product of two vectors."""
    return np.einsum("i...,i...->...", first, second)


def identity(size: int, like: Floats) -> Floats:
    """An identity matrix for each of the matrices `like`."""
    others = like.shape[2:]
    one = np.eye(size).reshape(size, size, *[1] * len(others))
    return np.broadcast_to(one, (size, size, *others))


def triangularise(matrix: Floats, columns: int) -> None:
    """Clear what lies under the diagonal in the first `columns`, in place, by Householder's reflections.

    The other columns are reflected with them. See Golub and Van Loan, Matrix Computations, section 5.2.
    """
    for k in range(min(columns, len(matrix) - 1)):
        normal = matrix[k:, k].copy()
        length = np.sqrt(dot(normal, normal))
        diagonal = -np.copysign(length, normal[0])
        normal[0] -= diagonal
        rest = matrix[k:, k + 1 :]
        along = np.einsum("i...,ij...->j...", normal, rest)
        along /= length * np.abs(normal[0]) + _TINY
        for row, component in zip(rest, normal, strict=True):
            row -= component * along
        matrix[k, k] = diagonal
        matrix[k + 1 :, k] = 0


def factorise(matrix: Floats) -> tuple[Floats, Floats]:
    """A square orthogonal Q and an upper triangle R, whose product is `matrix`."""
    rows, columns = matrix.shape[:2]
    work = np.concatenate([matrix, identity(rows, matrix)], axis=1)
    triangularise(work, columns)
    return work[:, columns:].swapaxes(0, 1), work[:, :columns]


def solve_triangle(triangle: Floats, right: Floats) -> Floats:
    """X in R X = `right`, for the upper triangle R."""
    found = right.copy()
    for i in reversed(range(len(triangle))):
        for j in range(i + 1, len(triangle)):
            found[i] -= triangle[i, j] * found[j]
        found[i] /= triangle[i, i]
    return found


class _Blocks(NamedTuple):
    """The columns of some equations: those of δᵢ, of δ₁ and of δᵢ₊₁, and the right-hand side."""

    own: Floats
    first: Floats
    next: Floats
    constant: Floats


class CyclicSystem:
    """The equations Aᵢ δᵢ - δᵢ₊₁ = bᵢ for i = 1 ... n, where δₙ₊₁ = δ₁. Each bᵢ may have several columns.

    The product of the Aᵢ would lose every digit on a long unstable orbit. So the unknowns are eliminated by
    orthogonal transformations, as in Wright (1992), SIAM J. Sci. Stat. Comput. 13, 742. At each stage

        E δ₁ + F δᵢ = c

    stands for all the equations so far. The last one, (E + F) δ₁ = c, is solved with Levenberg's damping.
    """

    def __init__(self, matrices: Floats, right: Floats) -> None:
        """`matrices` are the Aᵢ, and `right` the bᵢ, both as (row, column, i, cycle)."""
        self.size = size = len(matrices)
        one = identity(size, matrices[:, :, 0])
        of_first = matrices[:, :, 0]  # E
        of_last = -one  # F
        constant = right[:, :, 0]  # c

        #: For each δᵢ but the first: the rows that give it from δ₁ and δᵢ₊₁.
        self._eliminated = []
        for i in range(1, matrices.shape[2]):
            work = np.zeros((2 * size, 3 * size + right.shape[1], matrices.shape[-1]))
            so_far = self._blocks(work[:size])
            so_far.own[:] = of_last
            so_far.first[:] = of_first
            so_far.constant[:] = constant
            added = self._blocks(work[size:])
            added.own[:] = matrices[:, :, i]
            added.next[:] = -one
            added.constant[:] = right[:, :, i]
            triangularise(work, size)
            self._eliminated.append(work[:size].copy())
            _, of_first, of_last, constant = added

        equations = np.concatenate([of_first + of_last, constant], axis=1)
        damping = np.concatenate([DAMPING * one, np.zeros_like(constant)], axis=1)
        work = np.concatenate([equations, damping])
        triangularise(work, size)
        self._inverse = solve_triangle(work[:size, :size], one)
        self._first = times(self._inverse, work[:size, size:])

    def _blocks(self, rows: Floats) -> _Blocks:
        return _Blocks(*np.split(rows, [self.size, 2 * self.size, 3 * self.size], axis=1))

    def solution(self) -> Floats:
        """The δᵢ, as (row, column, i, cycle)."""
        return self._from_first(self._first, is_homogeneous=False)

    def sensitivity(self) -> Floats:
        """About the most by which δ₁ magnifies an error in the bᵢ. For a singular system it is 1/μ."""
        return np.sqrt(np.square(self._inverse).sum(axis=(0, 1)))

    def null_direction(self) -> Floats:
        """The δᵢ that the equations resist least, as (row, i, cycle). Its length is arbitrary."""
        longest = np.square(self._inverse).sum(axis=0).argmax(axis=0)
        first = np.take_along_axis(self._inverse, longest[None, None], axis=1)
        return self._from_first(first, is_homogeneous=True)[:, 0]

    def _from_first(self, first: Floats, is_homogeneous: bool) -> Floats:
        """All the δᵢ from δ₁, by substituting backward."""
        found = [first]
        for rows in reversed(self._eliminated):
            triangle, of_first, of_next, constant = self._blocks(rows)
            known = times(of_first, first) + times(of_next, found[-1])
            found.append(solve_triangle(triangle, -known if is_homogeneous else constant - known))
        return np.stack([first, *found[:0:-1]], axis=2)
