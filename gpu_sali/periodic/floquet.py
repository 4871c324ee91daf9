"""The multipliers of a cycle: the eigenvalues of its monodromy matrix M = Aₙ ... A₂ A₁.

Forming M would lose every multiplier that is under 1e-16 of the largest. So an orthonormal basis Q is carried
round the cycle instead, with Aᵢ Qᵢ = Qᵢ₊₁ Rᵢ. That is orthogonal iteration (Golub and Van Loan, Matrix
Computations, section 7.3). In the basis Q₁,

    M = (Q₁ᵀ Qₙ₊₁) Rₙ ... R₂ R₁.

After a few circuits the first factor parts into blocks, wherever multipliers are far apart in size. Each
block's eigenvalues then keep their own digits.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_sali.periodic.linear import factorise, identity, times
from gpu_sali.systems.model import Floats

#: An entry of the first factor that is under this is dropped. The Aᵢ of a flow are known no better.
_NEGLIGIBLE = 1e-12
#: After so many circuits, multipliers that still share a block are within (1e12)^(1/3) = 1e4 of each other.
_CIRCUITS = 4
#: A multiplier is outside the unit circle if it is by more than this, which is far more than the error of the
#: Aᵢ, and by more than rounding could move it.
_MARGIN = 1e-8
#: That allowance for rounding is at most this. It is far too much for a matrix with a huge multiplier.
_WIDEST_MARGIN = 1e-4


class Floquet(NamedTuple):
    """For each cycle: its multipliers by decreasing modulus, and which are outside the unit circle."""

    multipliers: NDArray[np.complex128]
    is_outside: NDArray[np.bool_]

    def signature(self) -> NDArray[Any]:
        """A whole number that changes whenever a multiplier crosses the circle, and at no other time.

        It holds the count of those outside, and whether an odd number of them is real and positive.
        """
        is_past_one = self.is_outside & (self.multipliers.imag == 0) & (self.multipliers.real > 0)
        return 2 * self.is_outside.sum(axis=0) + is_past_one.sum(axis=0) % 2

    def coefficients(self) -> Floats:
        """The coefficients of the characteristic polynomial, which unlike its roots change smoothly."""
        found = np.zeros((len(self.multipliers) + 1, self.multipliers.shape[1]), complex)
        found[0] = 1
        for root in self.multipliers:
            found[1:] = found[1:] - root * found[:-1]
        return found.real


def floquet(matrices: Floats) -> Floquet:
    """The multipliers, from the Aᵢ as (row, column, i, cycle)."""
    size, _, period, count = matrices.shape
    if not size:
        return Floquet(np.empty((0, count), complex), np.empty((0, count), bool))

    one = identity(size, matrices[:, :, 0])
    basis = one
    for _ in range(_CIRCUITS):
        first_basis = basis
        product = one
        for i in range(period):
            basis, triangle = factorise(times(matrices[:, :, i], basis))
            product = times(triangle, product)
    rotation = times(first_basis.swapaxes(0, 1), basis)
    rotation[np.abs(rotation) < _NEGLIGIBLE] = 0
    # A product that has overflowed is of a very unstable cycle.
    monodromy = np.nan_to_num(times(rotation, product), nan=np.finfo(float).max ** 0.5)

    found = np.linalg.eigvals(np.moveaxis(monodromy, -1, 0)).T.astype(complex)
    order = np.lexsort((-found.imag, -np.abs(found)), axis=0)
    found = np.take_along_axis(found, order, axis=0)
    # An error δ of the characteristic polynomial moves a root by δ over its distance to the next, or by √δ.
    rounding = period * size * np.finfo(float).eps * np.square(monodromy).sum(axis=(0, 1))
    gaps = np.abs(found[:, None] - found[None]) + np.eye(size)[:, :, None]
    moved = rounding / np.maximum(gaps.min(axis=1), np.sqrt(rounding) + np.finfo(float).tiny)
    margin = np.fmin(_MARGIN + moved, _WIDEST_MARGIN)
    return Floquet(found, np.abs(found) > 1 + margin)
