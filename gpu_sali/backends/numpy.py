"""The `numpy` back end: the same step on arrays. It needs no compiler."""

import numpy as np

from gpu_sali.backends.base import Backend, Batch, Codes, Indices, Orbits, Slice
from gpu_sali.backends.workspace import Workspace, play
from gpu_sali.steps.outcomes import CROSSED, Status
from gpu_sali.steps.program import Program
from gpu_sali.systems.model import Floats

#: The rows that a step touches should stay in a core's second-level cache.
_CACHE_BYTES = 700_000


class NumpyBackend(Backend):
    """The step as NumPy calls, on one core."""

    name = "numpy"
    detail = "1 thread"
    # An orbit that stops keeps its column until the slice ends.
    longest_slice = 128
    least_tile = 16384

    def load(self, orbits: Orbits) -> Batch:
        return _NumpyBatch(self.program, orbits)


class _NumpyBatch(Batch):
    def __init__(self, program: Program, orbits: Orbits) -> None:
        super().__init__(orbits)
        rows = program.rows + (8 * program.components if program.adaptive else 8)
        self.program, self.widest = program, max(1024, _CACHE_BYTES // (rows * program.dtype.itemsize))
        self.space: Workspace | None = None

    def advance(self, live: Indices, part: Slice, constants: Floats) -> Codes:
        pieces = np.array_split(live, -(-len(live) // self.widest))
        width = len(pieces[0])
        if self.space is None or not width <= self.space.width <= 1.05 * width + 64:
            self.space = Workspace(self.program, width)
        return np.concatenate([self._advance(self.space, piece, part, constants) for piece in pieces])

    def _advance(self, space: Workspace, piece: Indices, part: Slice, constants: Floats) -> Codes:
        state, steps, count = self.orbits.state, self.orbits.steps, len(piece)
        space.fill(state[:, piece], constants)
        allowed = np.clip(part.limit - steps[piece], 1, part.length)
        pauses = set(np.unique(allowed).tolist())
        status, running = np.zeros(count, np.uint8), np.ones(count, bool)
        for taken in range(1, max(pauses) + 1):
            play(space.step)
            ended = running & (
                space.stopped[:count] | (allowed == taken) if taken in pauses else space.stopped[:count]
            )
            if ended.any():
                lanes = np.flatnonzero(ended)
                play(space.decide)
                status[lanes], running[lanes] = space.verdict[lanes], False
                state[:, piece[lanes]] = space.state[:, lanes]
                steps[piece[lanes]] += taken
                if not running.any():
                    break
        status[(steps[piece] >= part.limit) & np.isin(status, (Status.PENDING, CROSSED))] = part.at_limit
        return status
