"""What every back end takes and offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_sali.errors import SaliError
from gpu_sali.steps.program import Program
from gpu_sali.systems.model import Floats

Indices = NDArray[np.int64]
Codes = NDArray[np.uint8]


class Unavailable(SaliError):
    """A back end cannot run here. The message says what is missing."""


@dataclass
class Orbits:
    """Orbits in host memory, as C-ordered arrays: a column of `state`, and a count of `steps`, for each."""

    state: Floats
    steps: Indices


class Slice(NamedTuple):
    """At most `length` more steps. An orbit that reaches `limit` steps in all ends with `at_limit`."""

    length: int
    limit: int
    at_limit: int


class Batch(ABC):
    """Orbits that a back end holds."""

    def __init__(self, orbits: Orbits) -> None:
        self.orbits = orbits

    @abstractmethod
    def advance(self, live: Indices, part: Slice, constants: Floats) -> Codes:
        """Advance the orbits `live`, and return their statuses."""

    def fetch(self) -> Orbits:
        """The orbits as they now stand."""
        return self.orbits


class Backend(ABC):
    """One program, compiled for one device. Making one raises `Unavailable` if that cannot be done."""

    name: str
    #: The hardware, in a few words.
    detail: str
    #: How many tiles to keep in progress, so that the host's work on one hides behind another's steps.
    streams = 1
    #: How long a slice should take, and the most steps in one.
    slice_seconds = 1.0
    longest_slice = 2**30
    #: The fewest orbits that keep it busy.
    least_tile = 4096

    def __init__(self, program: Program) -> None:
        self.program = program

    def capacity(self) -> int:
        """The most orbits to hold in one batch."""
        return max(1, 2**25 // (self.program.rows * self.program.dtype.itemsize))

    @abstractmethod
    def load(self, orbits: Orbits) -> Batch:
        """Take over `orbits`. May raise `MemoryError`."""
