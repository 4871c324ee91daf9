"""Grouping a finished scan's orbits into attractors, by their features.

The result is read a block at a time, in the grid's order. So the memory does not grow with the features, and
no tile, thread or interruption can sway the groups. Each part of the scan goes through four steps:

1. Find the leaders of its groups.
2. Give each orbit to its nearest leader.
3. Follow leaders on for much longer, and drop the groups that turn out to be transients.
4. Number the rest by their shares.

It takes deviation vectors to tell chaos from a slow approach, and to see whether a group attracts. So if the
run had too few, the orbits in question are followed on with two: the unsettled ones, and the leaders.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpu_sali.backends.base import Columns
from gpu_sali.equations.outcomes import Failure, Status
from gpu_sali.observers.band import EDGES
from gpu_sali.observers.peaks import SURE_GAIN
from gpu_sali.observers.regime import Regime
from gpu_sali.plans.scan import Scan
from gpu_sali.plans.tiles import Tile, tile_shape, tiles_of
from gpu_sali.plans.variables import FEATURES
from gpu_sali.store.features import RESOLUTION, SETTLING, Orbits, Reader
from gpu_sali.store.leaders import MOST_ATTRACTORS, leaders_among, nearest_leaders, reach_of
from gpu_sali.store.result import Result
from gpu_sali.store.slices import Part, parts_of
from gpu_sali.systems.model import Floats, Model
from gpu_sali.systems.probes import stepped_variable

#: The attribute that says why the groups are not to be trusted, if they are not.
ATTRACTORS_WARNING = "attractors_warning"
_NO_VALUE = (
    "The features of some orbits are not real or not finite, so those have no attractor. Set 'features' to "
    "formulas that have a value all along each orbit."
)
#: A block holds so many numbers of the features: 8 MB.
_BLOCK_NUMBERS = 2**20
#: Attractors are followed through at most so many values of one parameter, since each takes its own turn.
_MOST_MATCHED = 4096
#: More groups than this in a slice that do not attract, or that have one orbit each, look like a continuum. A
#: convention, which trades a missed warning against a needless one.
_MOST_DOUBTFUL = 4

#: A leader is followed on for so many times the run's time. A transient that a tenth of the orbits outlast
#: once is then outlasted by one in 1e8. A convention, which trades time against the life of what passes for
#: an attractor.
_LONGER = 8

#: Gives the results of following some orbits on from their ends, for so many times the run's time.
FollowOn = Callable[[Orbits, int], Columns]


class Grouped(NamedTuple):
    """The attractor of each start; each attractor's share, kind, and a point on it; and a warning, or ""."""

    numbers: Any
    attractors: list[dict[str, Any]]
    warning: str


def group(result: Result, scan: Scan, units: Sequence[float], follow_on: FollowOn) -> Grouped:
    """Find and number the attractors. `units` are those of the traits."""
    reader = Reader(scan, result.own(FEATURES), units)
    block = max(1, _BLOCK_NUMBERS // result.variables[reader.name].shape[-1])
    numbers = np.full(result.shape, -1, np.int8)
    census = _Census(scan)
    if not result.has_vectors:
        result = _with_regimes(result, reader, block, follow_on)
    for part in parts_of(scan, block):
        grouping = _Grouping(scan, result, reader, part, block, follow_on)
        grouping.assign(numbers)
        grouping.follow_leaders()
        own = grouping.numbers()
        grouping.renumber(numbers, own)
        census.add(part, grouping.leaders, grouping.members, own, grouping.attracts)
    ran = sum(np.count_nonzero(each["status"] != Status.FORBIDDEN) for _, each in result.blocks(["status"]))
    warning = _NO_VALUE if reader.has_met_no_value else census.warning()
    return Grouped(numbers, census.attractors(int(ran)), warning)


def _read(result: Result, reader: Reader, tile: Tile, slices: Any) -> Orbits:
    """The orbits of one block."""
    names = [name for name in reader.variables if name in result.variables]
    columns = {name: np.asarray(result.variables[name][tile]) for name in names}
    first = np.ravel_multi_index([side.start for side in tile], result.shape)
    return reader.read(columns, first + np.arange(len(slices)), slices)


def _with_regimes(result: Result, reader: Reader, block: int, follow_on: FollowOn) -> Result:
    """A result that had no deviation vectors, with the regime of each orbit that has not settled."""
    regimes = np.full(result.shape, Regime.NONE, np.int8)
    for tile in tiles_of(result.shape, tile_shape(result.shape, block)):
        orbits = _read(result, reader, tile, np.zeros(regimes[tile].size, int))
        unsettled = orbits.at(orbits.unrest >= RESOLUTION)
        if len(unsettled.places):
            regimes.flat[unsettled.places] = follow_on(unsettled, 1)["regime"]
    return replace(result, variables={**result.variables, "regime": regimes})


class _Grouping:
    """The groups of one part of a scan. Making one finds their leaders."""

    def __init__(
        self, scan: Scan, result: Result, reader: Reader, part: Part, block: int, follow_on: FollowOn
    ) -> None:
        self.scan = scan
        self.follow_on = follow_on
        self.result = result
        self.reader = reader
        self.part = part
        self.block = block
        self._last_read: tuple[Tile, Orbits] | None = None
        self.scatter = self._scatter()
        self.leaders = self._leaders()
        if "sali" not in result.variables and len(self.leaders.places):
            self.leaders = self._leaders_with_vectors()
        #: For each slice, the index of its first leader.
        self._firsts = np.searchsorted(self.leaders.slices, np.arange(part.slice_count))
        #: For each leader, the size of its group; and whether its neighbours close in on it.
        self.members = np.zeros(len(self.leaders.places), np.int64)
        self.attracts = np.zeros(len(self.leaders.places), bool)

    def _orbits(self) -> Iterator[Orbits]:
        """The orbits of each block. A part of one block is read only once."""
        for tile, slices in self.part.blocks(self.block):
            if not self._last_read or self._last_read[0] != tile:
                self._last_read = tile, _read(self.result, self.reader, tile, slices)
            yield self._last_read[1]

    def _scatter(self) -> Floats:
        """For each slice, the root mean square of the changes of its chaotic orbits."""
        squares, counts = np.zeros((2, self.part.slice_count))
        regime = self.result.variables["regime"]
        if any(np.any(regime[tile] == Regime.CHAOTIC) for tile, _ in self.part.blocks(self.block)):
            for orbits in self._orbits():
                chaotic = orbits.at(orbits.is_chaotic)
                squares += np.bincount(
                    chaotic.slices, chaotic.change(chaotic.sizes) ** 2, self.part.slice_count
                )
                counts += np.bincount(chaotic.slices, minlength=self.part.slice_count)
        return np.sqrt(squares / np.maximum(counts, 1))

    def _leaders(self) -> Orbits:
        """The leaders, by slice.

        Those so far compete with each new block, where a better settled one may be.
        """
        leaders: Orbits | None = None
        for orbits in self._orbits():
            leaders = orbits.at(slice(0)) if leaders is None else leaders
            competes = np.isin(leaders.slices, orbits.slices)
            winners = leaders_among(leaders.at(competes).joined(orbits), self.scatter)
            leaders = leaders.at(~competes).joined(winners)
        assert leaders is not None
        return leaders.at(np.argsort(leaders.slices, kind="stable"))

    def _leaders_with_vectors(self) -> Orbits:
        """The leaders, once it is known how their neighbours move. That may unseat some, or join two."""
        columns = self.follow_on(self.leaders, 1)
        regime = np.where(self.leaders.regime == Regime.NONE, columns["regime"], self.leaders.regime)
        known = self.leaders._replace(regime=regime, sali=columns["sali"], lyapunov=columns["lyapunov"])
        leaders = leaders_among(known, self.scatter)
        return leaders.at(np.argsort(leaders.slices, kind="stable"))

    def assign(self, numbers: Any) -> None:
        """Write into `numbers` which of its slice's leaders each orbit has, and count the members."""
        attracted = np.zeros_like(self.members)
        for orbits in self._orbits():
            nearest = nearest_leaders(orbits, self.leaders, self.scatter)
            found = nearest >= 0
            numbers.flat[orbits.places[found]] = nearest[found] - self._firsts[orbits.slices[found]]
            is_attracted = _is_attracted(orbits, self.scan.model, abs(self.scan.settings.time))
            self.members += np.bincount(nearest[found], minlength=len(attracted))
            attracted += np.bincount(nearest[found & is_attracted], minlength=len(attracted))
        self.attracts = 2 * attracted > self.members
        if "sali" not in self.result.variables:
            self.attracts |= _is_attracted(self.leaders, self.scan.model, abs(self.scan.settings.time))

    def follow_leaders(self) -> None:
        """Empty each group whose leader ends somewhere else when it is followed on.

        The one group of a slice is taken as it is, if it plainly attracts or has just one orbit. Otherwise a
        plane of parameters would be run all over again.
        """
        slices = self.leaders.slices
        has_rivals = np.bincount(slices)[slices] > 1
        is_in_doubt = (self.leaders.is_chaotic | ~self.attracts) & (self.members > 1)
        tested = np.flatnonzero(has_rivals | is_in_doubt)
        if not len(tested):
            return
        columns = self.follow_on(self.leaders.at(tested), _LONGER)
        has_blown_up = np.isin(columns["failure"], [Failure.NOT_FINITE, Failure.STEP_VANISHED])
        self.members[tested[(columns["status"] == Status.ESCAPED) | has_blown_up]] = 0

        later = self.reader.read(columns, tested, slices[tested])
        stayed = later.places
        before = self.leaders.at(stayed)
        distance, change = before.compared_with(later)
        has_moved = distance > np.maximum(reach_of(before, change, self.scatter), SETTLING)
        self.members[stayed[np.where(before.is_chaotic, ~later.is_chaotic, has_moved)]] = 0
        self.attracts[stayed] |= _is_attracted(
            later, self.scan.model, np.abs(later.last_time - before.last_time)
        )

    def numbers(self) -> Any:
        """Each leader's number: the rank by share of its branch, or else among its slice's.

        It is -1 for a group that is empty.
        """
        members = self.members
        numbers = np.full(len(members), -1)
        kept = np.flatnonzero(members)
        if not len(kept):
            return numbers
        leaders = self.leaders.at(kept)
        points = leaders.points(leaders.sizes.max(axis=0))
        tie_breakers = np.round(points / SETTLING).T[::-1]

        part = self.part
        is_one_sweep = part.is_whole and len(part.parameters) == 1 and part.slice_count <= _MOST_MATCHED
        branches = _branches(leaders.slices, points) if is_one_sweep else None
        if branches is not None and branches.max() < MOST_ATTRACTORS:
            _, firsts = np.unique(branches, return_index=True)
            order = np.lexsort([*tie_breakers[:, firsts], -np.bincount(branches, members[kept])])
            numbers[kept] = np.argsort(order)[branches]
        else:
            order = np.lexsort([*tie_breakers, -members[kept], leaders.slices])
            numbers[kept[order]] = np.arange(len(order)) - np.searchsorted(leaders.slices, leaders.slices)
        return np.where(numbers < MOST_ATTRACTORS, numbers, -1)

    def renumber(self, numbers: Any, own: Any) -> None:
        """Replace what `assign` wrote into `numbers` by the leaders' `own` numbers."""
        for tile, slices in self.part.blocks(self.block):
            ranks = numbers[tile].flatten()
            found = ranks >= 0
            ranks[found] = own[self._firsts[slices[found]] + ranks[found]]
            numbers[tile] = ranks.reshape(numbers[tile].shape)


def _is_attracted(orbits: Orbits, model: Model, duration: Any) -> Any:
    """Whether each orbit's neighbours close in on it from all sides but its own direction."""
    contracts = orbits.lyapunov * duration < -SURE_GAIN
    if model.kind == "map" or not model.autonomous or model.advancing:
        return contracts
    # On a cycle of an autonomous flow the first exponent is 0, and the second aligns the vectors.
    return contracts | (~orbits.is_point & (orbits.sali < EDGES[-1]))


def _branches(slices: Any, points: Floats) -> Any:
    """A branch for each leader.

    From one value of the parameter to the next, the nearest pairs are joined first.
    """
    branches = np.arange(len(slices))
    before = np.empty(0, np.int64)
    for number in np.unique(slices):
        now = np.flatnonzero(slices == number)
        distances = np.linalg.norm(points[now, None] - points[before], axis=2)
        for _ in range(min(distances.shape)):
            i, j = np.unravel_index(distances.argmin(), distances.shape)
            branches[now[i]] = branches[before[j]]
            distances[i] = distances[:, j] = np.inf
        before = now
    return np.unique(branches, return_inverse=True)[1]


class _Census:
    """The attractors of all the parts so far, and any reason to doubt them."""

    def __init__(self, scan: Scan) -> None:
        self.scan = scan
        self._members = np.zeros(MOST_ATTRACTORS, np.int64)
        #: For each number, the size of its largest group, and the description of that group.
        self._largest: dict[int, tuple[int, dict[str, Any]]] = {}
        self._reached_the_cap = False
        self._most_doubtful = 0

    def add(self, part: Part, leaders: Orbits, members: Any, numbers: Any, attracts: Any) -> None:
        """Count the groups of a part.

        Each has its `members` and its number, and `attracts` most of them or not.
        """
        irregular = "no short cycle" if stepped_variable(self.scan.model) else "chaos"
        kinds = np.select(
            [leaders.is_chaotic, leaders.is_point, attracts], [irregular, "fixed point", "cycle"], "torus"
        )
        for number in np.unique(numbers[numbers >= 0]):
            own = np.flatnonzero(numbers == number)
            self._members[number] += members[own].sum()
            best = own[members[own].argmax()]
            if members[best] > self._largest.get(number, (0,))[0]:
                point = dict(zip(self.scan.model.variables, leaders.last_state[best].tolist(), strict=True))
                point |= {
                    name: float(values[leaders.slices[best]]) for name, values in part.parameters.items()
                }
                self._largest[number] = members[best], {"kind": str(kinds[best]), "point": point}

        def count(chosen: Any) -> Any:
            return np.bincount(leaders.slices[chosen & (members > 0)], minlength=part.slice_count)

        groups = count(members > 0)
        is_neutral = ~attracts & ~leaders.is_chaotic
        lone = count(members == 1)
        doubtful = np.maximum(count(is_neutral), np.where(2 * lone > groups, lone, 0))
        self._most_doubtful = max(self._most_doubtful, int(doubtful.max()))
        self._reached_the_cap |= bool(np.bincount(leaders.slices).max(initial=0) > MOST_ATTRACTORS)

    def attractors(self, orbits: int) -> list[dict[str, Any]]:
        """Each one's share of so many `orbits`, its kind, and a point on it."""
        return [
            {"share": float(self._members[number] / orbits)} | description
            for number, (_, description) in sorted(self._largest.items())
        ]

    def warning(self) -> str:
        """Why the groups may not be the attractors; or ""."""
        cure = (
            "Where a free phase or a conserved quantity gives each orbit a limit of its own, "
            """set 'features' to formulas that leave it out, such as features = ["sin(a - b)", "u"]."""
        )
        if self._reached_the_cap:
            return f"There are more than {MOST_ATTRACTORS} attractors, so some orbits have -1. {cure}"
        if self._most_doubtful > _MOST_DOUBTFUL:
            return (
                f"The attractors look like a continuum: {self._most_doubtful} of them do not attract "
                f"from all sides, or have only one orbit each. {cure}"
            )
        return ""
