"""The guesses that Newton's method starts from: stretches of the seeds' orbits, and cycles that are known."""

from collections.abc import Sequence

import numpy as np

from gpu_sali.engine.loop import Progress
from gpu_sali.periodic.catalogue import Catalogue
from gpu_sali.periodic.poincare import evaluated
from gpu_sali.periodic.shooting import Shooting
from gpu_sali.plans.starts import Indices, Starts
from gpu_sali.systems.model import Floats

#: A seed's closest return is sought among so many of its points. A convention, which trades time against
#: better guesses. It costs about a tenth of what Newton's method then does, for periods up to 8.
_POINTS_SEARCHED = 64
#: The numbers in the orbits of one chunk of seeds, which is 35 MB.
_NUMBERS = 2**22
#: Known cycles seed those whose period is within so much of theirs. With 1, they already reach every cycle of
#: a full horseshoe. With 2, they also bridge a period that has none.
_NEAR_PERIODS = 2
#: In a continuous sweep they do so in at most this many slices, and the families carry the finds to the rest.
_MOST_SLICES = 32
#: A seed this near to the section, in sizes, is taken as its own first point. It is only a guess either way.
_ON_SECTION = 1e-7


class Search:
    """A search for the cycles of some periods, which fills a catalogue."""

    def __init__(self, shooting: Shooting, periods: Sequence[int]) -> None:
        self.shooting = shooting
        self.space = shooting.space
        self.periods = periods
        self.catalogue = Catalogue(shooting)
        #: How many seeds were allowed.
        self.seeds = 0
        #: For each period: how many seeds led to each of its first cycles, and how many have been seeds.
        self._counts: dict[int, Indices] = {}
        self._used_as_seeds: dict[int, int] = {}

    def seeds_of(self, period: int) -> Indices:
        """How many of the scan's seeds led to each cycle of a period."""
        counts = self._counts.get(period, np.zeros(0, np.int64))
        return np.pad(counts, (0, self.catalogue[period].size - len(counts)))

    def from_seeds(self, starts: Starts, progress: Progress) -> None:
        """Start from each seed twice for each period: from its first points, and from its closest return."""
        length = _POINTS_SEARCHED + max(self.periods)
        size = max(1, _NUMBERS // (length * self.space.model.dimension))
        for first in range(0, starts.count, size):
            indices = np.arange(first, min(first + size, starts.count))
            is_allowed, seeds, _ = starts.at(indices).allowed()
            self.seeds += seeds.shape[1]
            slices = self.space.sweep.slices_of(indices[is_allowed])
            orbits = self._orbits(seeds, self.space.sweep.table[:, slices], length)

            leads = []
            for period in self.periods:
                guesses, owners = self._guesses(orbits, period)
                leads.append([*self.catalogue.add(guesses, slices[owners]), owners])
                progress(len(indices) * period / sum(self.periods))
            self._count(*np.concatenate(leads, axis=1))

    def _orbits(self, seeds: Floats, values: Floats, length: int) -> Floats:
        """So many points of each seed's orbit on the section. They are NaN once it has left."""
        found = np.full((len(seeds), length, seeds.shape[1]), np.nan)
        found[:, 0] = self._on_section(seeds, values)
        for k in range(1, length):
            going = np.flatnonzero(np.isfinite(found[:, k - 1]).all(axis=0))
            found[:, k, going] = self.shooting.return_map(found[:, k - 1, going], values[:, going]).points
        return found

    def _on_section(self, seeds: Floats, values: Floats) -> Floats:
        """The seeds that lie on the section, and for each of the others its first point there."""
        poincare = self.space.poincare
        if not poincare.is_surface:
            return seeds
        model = poincare.model
        formulas = [poincare.function, poincare.sense, *poincare.normal, *model.rhs]
        value, sense, *rest = evaluated(model, formulas, seeds, self.space.sweep.parameters_in(values))
        normal, velocity = np.split(np.array(rest), 2)
        is_on = np.abs(value) <= _ON_SECTION * (self.space.sizes @ np.abs(normal))
        is_on &= sense * (normal * velocity).sum(axis=0) > 0

        found = seeds.copy()
        found[:, ~is_on] = self.shooting.return_map(seeds[:, ~is_on], values[:, ~is_on]).points
        return found

    def _guesses(self, orbits: Floats, period: int) -> tuple[Floats, Indices]:
        """The guesses for one period, and the seed of each."""
        later = orbits[:, period : period + _POINTS_SEARCHED]
        misses = self.space.difference(later, orbits[:, :_POINTS_SEARCHED])
        misses = np.abs(misses, out=misses) / self.space.sizes[:, None, None]
        misses = np.nan_to_num(misses.max(axis=0), nan=np.inf)
        closest = misses.argmin(axis=0)

        lasting = np.flatnonzero(np.isfinite(later[0, 0]))
        returning = lasting[closest[lasting] > 0]
        owners = np.append(lasting, returning)
        firsts = np.append(np.zeros_like(lasting), closest[returning])
        return orbits[:, firsts + np.arange(period)[:, None], owners], owners

    def _count(self, periods: Indices, indices: Indices, owners: Indices) -> None:
        """Count the seeds that led to each cycle. One that did so by several guesses counts once."""
        seeds = owners.max(initial=0) + 1
        # Each pair of a cycle and a seed is packed into one number, since those sort fastest.
        for period in self.periods:
            pairs = np.unique((indices * seeds + owners)[periods == period])
            counts = self.seeds_of(period)
            self._counts[period] = counts + np.bincount(pairs // seeds, minlength=len(counts))

    def from_cycles(self) -> bool:
        """Take each point of each new cycle as a seed for the periods near its own. Says if there was any.

        That is the seeding of Davidchack and Lai (1999), Phys. Rev. E 60, 6172. It reaches cycles that orbits
        seldom come near, as on a repeller.
        """
        sweep = self.space.sweep
        stride = -(-sweep.count // _MOST_SLICES) if sweep.is_continuous else 1
        has_any = False
        for own_period in self.catalogue.periods:
            cycles = self.catalogue[own_period]
            new = np.arange(self._used_as_seeds.get(own_period, 0), cycles.size)
            self._used_as_seeds[own_period] = cycles.size
            # The slices are counted from the last, and the first is always among them.
            slices = cycles.slices[new]
            new = new[((sweep.count - 1 - slices) % stride == 0) | (slices == 0)]
            has_any |= len(new) > 0
            for period in self.periods:
                # As a guess for a multiple of its period, a cycle would only give itself again.
                if abs(period - own_period) <= _NEAR_PERIODS and period % own_period:
                    order = (np.arange(period)[:, None] + np.arange(own_period)) % own_period
                    guesses = cycles.points[..., new][:, order].reshape(len(cycles.points), period, -1)
                    self.catalogue.add(guesses, np.tile(cycles.slices[new], own_period))
        return has_any
