"""What a run's orbits say of the run as a whole: whether it was too short, and whether it is dissipative.

These go into attributes, which serve the summary and the default picture. They change no orbit's values.
"""

import math
import threading
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gpu_sali.backends.base import Columns
from gpu_sali.engine.pilot import local_exponents
from gpu_sali.observers.regime import Evidence, Regime
from gpu_sali.observers.turns import LEAST_TURNS
from gpu_sali.plans.scan import Scan
from gpu_sali.plans.tiles import Tile, shape_of
from gpu_sali.plans.variables import EVIDENCE

#: What holds for over this share of the orbits is worth telling the user. A convention, which trades a missed
#: word against a needless one.
NOTABLE_SHARE = 0.05
#: So many starts give such a share to within 0.7%.
_SAMPLE_SIZE = 1024
#: The attribute in which an unfinished store keeps the sample, since its arrays do not hold the evidence.
_SO_FAR = "tally"


class Tally:
    """The `Evidence` of an even sample of the starts, gathered as their tiles come. Threads may share it."""

    def __init__(self, scan: Scan) -> None:
        self.scan = scan
        count = scan.starts.count
        #: Their places in the flattened scan. They are always the same, even after an interruption.
        self.places = np.sort(np.random.default_rng(0).choice(count, min(count, _SAMPLE_SIZE), replace=False))
        self._evidence = np.zeros(len(self.places), np.int8)
        self._regime = np.zeros(len(self.places), np.int8)
        self._missing = len(self.places)
        self._lock = threading.Lock()

    def within(self, tile: Tile) -> slice:
        """Those of `places` that lie in a tile."""
        first = int(np.ravel_multi_index([side.start for side in tile], self.scan.starts.shape))
        return slice(*np.searchsorted(self.places, [first, first + math.prod(shape_of(tile))]))

    def add_tile(self, tile: Tile, columns: Columns) -> bool:
        """Take what it needs from a tile's results. Returns whether the tile had any of the sample."""
        if EVIDENCE not in columns:  # a run with no deviation vectors has none
            return False
        which = self.within(tile)
        in_scan = np.unravel_index(self.places[which], self.scan.starts.shape)
        in_tile = tuple(index - side.start for index, side in zip(in_scan, tile, strict=True))
        with self._lock:
            self._evidence[which] = columns[EVIDENCE][in_tile]
            self._regime[which] = columns["regime"][in_tile]
            self._missing -= which.stop - which.start
        return bool(which.stop > which.start)

    def for_store(self) -> dict[str, Any]:
        """What a store is to note: the verdicts once the sample is whole, and until then the sample."""
        if self._missing:
            return {_SO_FAR: np.concatenate([self._evidence, self._regime]).tobytes().hex()}
        return self.attributes() | {_SO_FAR: None}

    @classmethod
    def resumed(cls, scan: Scan, attrs: Mapping[str, Any], pending: Iterable[Tile]) -> "Tally | None":
        """The tally of a store that lacks the `pending` tiles; or None, if its verdicts are settled."""
        tally = cls(scan)
        tally._missing = sum(which.stop - which.start for which in map(tally.within, pending))
        if _SO_FAR in attrs:
            numbers = np.frombuffer(bytes.fromhex(attrs[_SO_FAR]), np.int8)
            tally._evidence, tally._regime = np.split(numbers.copy(), 2)
        elif tally._missing < len(tally.places):
            return None
        return tally

    def attributes(self) -> dict[str, Any]:
        """`dissipative` and `least_time`, as far as the orbits have shown them."""
        found: dict[str, Any] = {}
        stayed = self._evidence >= 0
        evidence = self._evidence[stayed]
        drifting = np.count_nonzero(evidence & Evidence.DRIFTS)
        oscillating = np.count_nonzero(evidence & Evidence.OSCILLATES)
        if drifting or oscillating:
            # A conservative orbit may drift too, as one does that leaves in polar coordinates.
            found["dissipative"] = int(drifting >= oscillating)

        turns = evidence[self._regime[stayed] == Regime.UNDECIDED] % Evidence.DRIFTS
        too_few = turns[turns < LEAST_TURNS]
        if len(too_few) > NOTABLE_SHARE * len(evidence):
            found["least_time"] = self._least_time(float(np.quantile(too_few, NOTABLE_SHARE)))
        return found

    def _least_time(self, fewest: float) -> float:
        """The time that would do for an orbit which had only the `fewest` turning points."""
        run = self.scan.settings
        if self.scan.model.kind == "map":
            return LEAST_TURNS / 2
        by_turns = abs(run.time) * LEAST_TURNS / max(fewest, 1)
        if fewest > 2:
            return by_turns

        # Under one oscillation gives no period, so the Jacobian at the starts is asked for one.
        _, state, values = self.scan.sample
        frequencies = np.abs(local_exponents(self.scan.model, state, values, run.start_time)).max(axis=1)
        usual = np.median(frequencies) if frequencies.size else 0
        return max(by_turns, LEAST_TURNS * math.pi / usual) if usual else by_turns
