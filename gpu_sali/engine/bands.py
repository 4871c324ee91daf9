"""The paper's four bands of SALI."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_sali.systems.model import Floats

#: Band k holds EDGES[k - 1] <= SALI < EDGES[k].
EDGES = (1e-12, 1e-8, 1e-4)
VERDICTS = ("chaotic", "sticky", "sticky", "ordered")


def banded_value(sali: Floats, time: Floats, dimension: int) -> Floats:
    """What the bands divide. In two dimensions even an ordered orbit's SALI falls, as 1/t^2."""
    return sali * np.maximum(time, 1.0) ** 2 if dimension == 2 else sali


def band_of(sali: Floats, aligned: NDArray[np.bool_], time: Floats, dimension: int) -> NDArray[Any]:
    """Each orbit's band, or -1 where it has no SALI."""
    value = banded_value(sali, time, dimension)
    band = sum((value >= edge).view(np.int8) for edge in EDGES) * ~(aligned & (dimension == 2))
    return np.where(np.isnan(sali), np.int8(-1), band)
