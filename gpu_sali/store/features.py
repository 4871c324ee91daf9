"""How far apart two orbits are, by the means m and the covariances C of their signals.

With a size sᵢ for each signal, an orbit is the point

    ( mᵢ / sᵢ,   Cᵢⱼ / (sᵢ sⱼ σ) ),        σ² = Σ Cᵢᵢ / sᵢ².

Dividing by the spread σ makes the second part a length, as the first is. Two orbits are compared in the
larger of their own sizes, so neither the starts nor a third orbit can blur them. The distance between an
orbit's two windows is its *change*, and says how well it has settled.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpu_sali.backends.base import Columns
from gpu_sali.equations.outcomes import Status
from gpu_sali.formulas.traversal import depends
from gpu_sali.observers.attractor import pairs, signals
from gpu_sali.observers.regime import Regime
from gpu_sali.plans.scan import Scan
from gpu_sali.systems.model import Floats

#: Orbits that are nearer than this are on one attractor, and one that changes by less has settled. It is
#: about the error of a weighted average over ten cycles. A convention, which trades attractors that are split
#: against those that are merged.
RESOLUTION = 2e-3
#: An orbit that changes by ten times that may still be seen to belong to an attractor.
SETTLING = 10 * RESOLUTION
#: The manual promises a value to so many tolerances.
_TOLERANCES = 100
#: The index of each window.
_LATE, _EARLY = 0, 1


class Orbits(NamedTuple):
    """Some orbits that stayed. Each array has a row for each."""

    #: As (orbit, window, signal) and (orbit, window, pair).
    means: Floats
    covariances: Floats
    sizes: Floats
    #: The change, or for an orbit that is coming to rest, the change against the size of its start.
    unrest: Floats
    is_point: Any
    #: These three may not be known, in a run with fewer than two deviation vectors.
    regime: Any
    sali: Floats
    lyapunov: Floats
    last_state: Floats
    last_time: Floats
    #: Where it is in the flattened scan, and the number of its set of parameter values.
    places: Any
    slices: Any

    @property
    def is_chaotic(self) -> Any:
        """Whether each is."""
        return self.regime == Regime.CHAOTIC

    def at(self, which: Any) -> "Orbits":
        """Some of them."""
        return Orbits(*(each[which] for each in self))

    def joined(self, others: "Orbits") -> "Orbits":
        """These, and then the others."""
        return Orbits(*map(np.concatenate, zip(self, others, strict=True)))

    def points(self, sizes: Floats, window: int = _LATE) -> Floats:
        """Each orbit as a point, in these sizes."""
        first, second = np.transpose(pairs(self.sizes.shape[1]))
        covariances = self.covariances[:, window] / (sizes[..., first] * sizes[..., second])
        spread = self.spread(sizes, window)[:, None]
        return np.hstack([self.means[:, window] / sizes, covariances / (spread + RESOLUTION)])

    def spread(self, sizes: Floats, window: int = _LATE) -> Floats:
        """σ, in these sizes."""
        return np.sqrt((_variances(self.covariances[:, window], self.sizes.shape[1]) / sizes**2).sum(axis=1))

    def change(self, sizes: Floats) -> Floats:
        """The distance between each orbit's windows, in these sizes."""
        return np.linalg.norm(self.points(sizes) - self.points(sizes, _EARLY), axis=1)

    def compared_with(self, others: "Orbits") -> tuple[Floats, Floats]:
        """The distance of each from the same row of `others`, and its own change in the same sizes."""
        sizes = np.maximum(self.sizes, others.sizes)
        own = self.points(sizes)
        distance = np.linalg.norm(own - others.points(sizes), axis=1)
        return distance, np.linalg.norm(own - self.points(sizes, _EARLY), axis=1)


def _variances(covariances: Floats, count: int) -> Floats:
    first, second = np.transpose(pairs(count))
    return np.abs(covariances[:, first == second])


class Reader:
    """Turns a scan's results into `Orbits`.

    `name` is that of its features, and `units` those of its traits.
    """

    def __init__(self, scan: Scan, name: str, units: Sequence[float]) -> None:
        model = scan.model
        self.name = name
        #: What it reads, as far as a result has them.
        self.variables = [name, "status", "regime", "sali", "lyapunov", "stop_time"]
        self.dimension = model.dimension
        self.tolerance = scan.settings.tolerance
        self.are_users = bool(scan.settings.features)
        self.count = len(scan.settings.features or signals(model))
        self.units = np.ones(self.count)
        #: Whether the features of some orbit that stayed were not finite.
        self.has_met_no_value = False
        if self.are_users:
            return

        _, state, values = scan.sample
        own = signals(model)
        #: The greatest size of each signal at the starts. The kernel gives that of a user's, for each orbit.
        self.extents = np.array([np.abs(each).max() for each in model.evaluate(own, state, values)])
        for variable, unit in zip(model.state, units, strict=False):
            self.units[[depends([each], [variable]) for each in own]] = unit

    def read(self, columns: Columns, places: Any, slices: Any) -> Orbits:
        """Those of the orbits in `columns` that stayed.

        `places` and `slices` have an entry for each start.
        """
        rows = columns[self.name].reshape(len(places), -1)
        status = columns["status"].ravel()
        stayed = (status == Status.FINISHED) | (status == Status.ALIGNED)
        is_real = np.isfinite(rows).all(axis=1)
        self.has_met_no_value |= bool(np.any(stayed & ~is_real))
        stayed &= is_real

        width = self.count + len(pairs(self.count))
        windows, extents, last_state = np.split(rows[stayed], [2 * width, -self.dimension], axis=1)
        means, covariances = np.split(windows.reshape(-1, 2, width), [self.count], axis=2)
        extents = extents if self.are_users else self.extents
        sizes = self._sizes(means, covariances, extents)

        def known(name: str, otherwise: float) -> Any:
            return columns[name].ravel()[stayed] if name in columns else np.full(len(sizes), otherwise)

        orbits = Orbits(
            means,
            covariances,
            sizes,
            unrest=np.empty(len(sizes)),
            is_point=np.empty(len(sizes), bool),
            regime=known("regime", Regime.NONE),
            sali=known("sali", np.nan),
            lyapunov=known("lyapunov", np.nan),
            last_state=last_state,
            last_time=columns["stop_time"].ravel()[stayed],
            places=places[stayed],
            slices=slices[stayed],
        )

        # An orbit that decays to 0 has no size of its own. Its spread shows that it is coming to rest.
        of_start = np.maximum(sizes, extents)
        is_converging = orbits.spread(sizes, _EARLY) > 2 * orbits.spread(sizes)
        judging = np.where(is_converging[:, None], of_start, sizes)
        return orbits._replace(unrest=orbits.change(judging), is_point=orbits.spread(judging) < RESOLUTION)

    def _sizes(self, means: Floats, covariances: Floats, extents: Floats) -> Floats:
        """Each signal's size on the attractor.

        A signal that is 0 there holds only a decay or errors. So one that still changes is given a size in
        which it seems settled, though no more than the other signals and its own start suggest.
        """
        late, early = (
            np.array([means[:, window], np.sqrt(_variances(covariances[:, window], self.count))])
            for window in (_LATE, _EARLY)
        )
        own = np.abs(late).max(axis=0)
        largest = self.units * (own / self.units).max(axis=1, keepdims=True, initial=0)
        noise = np.abs(late - early).sum(axis=0) * (SETTLING / RESOLUTION)
        most = np.minimum(extents, largest)
        if not self.are_users:  # the error of one variable passes to the others
            noise = np.maximum(noise, _TOLERANCES * self.tolerance * largest)
            most = np.maximum(most, SETTLING * largest)
        floor = np.maximum(np.minimum(noise / RESOLUTION, most), self.tolerance * extents / RESOLUTION)
        return np.maximum(own, floor) + np.finfo(float).tiny ** (1 / 4)
