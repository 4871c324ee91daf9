"""Statistics over a result's orbits, taken a block at a time: means, spreads, and the share that survives."""

import math
from typing import NamedTuple

import numpy as np

from gpu_sali.equations.outcomes import Status
from gpu_sali.plans.tiles import Tile, shape_of
from gpu_sali.store.result import Result
from gpu_sali.store.views import lifetimes
from gpu_sali.systems.model import Floats

#: The spread is the range of the middle 68% of the orbits: one standard deviation each way, if they are
#: normal.
SPREAD = (0.16, 0.84)
#: It is taken from up to so many orbits, which fix those shares to 0.6%; and from up to 16 MB of values.
_SAMPLE_ORBITS = 4096
_SAMPLE_NUMBERS = 2**21


class Curve(NamedTuple):
    """At each place along an axis: the mean of the orbits that have a value, and their spread."""

    mean: Floats
    low: Floats
    high: Floats


def mean_along(result: Result, variable: str, axis: str, geometric: bool = False) -> Curve:
    """The mean of a variable over every axis but one. The mean is exact, and the spread that of a sample."""
    place = list(result.axes).index(axis)
    length = result.shape[place]
    others = result.shape[:place] + result.shape[place + 1 :] or (1,)
    size = min(math.prod(others), _SAMPLE_ORBITS, max(_SAMPLE_NUMBERS // length, 1))
    chosen = np.sort(np.random.default_rng(0).choice(math.prod(others), size, replace=False))

    sums = np.zeros(length)
    counts = np.zeros(length, np.int64)
    sample = np.full((size, length), np.nan)
    for tile, block in result.blocks([variable]):
        side = tile[place]
        rows = np.moveaxis(block[variable], place, -1).reshape(-1, shape_of(tile)[place]).astype(float)
        if geometric:
            rows = np.log(np.maximum(rows, np.finfo(float).tiny))
        has_value = np.isfinite(rows)
        sums[side] += rows.sum(axis=0, where=has_value)
        counts[side] += np.count_nonzero(has_value, axis=0)

        # Without that axis too, a tile is an unbroken run of the flattened grid.
        corner = [each.start for each in tile[:place] + tile[place + 1 :]] or [0]
        first = np.ravel_multi_index(corner, others)
        inside = slice(*np.searchsorted(chosen, [first, first + len(rows)]))
        sample[inside, side] = rows[chosen[inside] - first]

    with np.errstate(invalid="ignore"):
        found = [sums / counts, *_quantiles(sample)]
    return Curve(*(map(np.exp, found) if geometric else found))


def _quantiles(sample: Floats) -> list[Floats]:
    """The ends of `SPREAD` among the finite values of each column."""
    ordered = np.sort(np.where(np.isfinite(sample), sample, np.nan), axis=0)  # which puts NaN last
    last = np.maximum(np.count_nonzero(np.isfinite(sample), axis=0) - 1, 0)
    columns = np.arange(sample.shape[1])
    return [ordered[np.rint(share * last).astype(int), columns] for share in SPREAD]


def survival(result: Result, times: Floats) -> Floats:
    """The share of the orbits that have not escaped by each of some rising times on their clock.

    It is the estimate of Kaplan and Meier (1958), J. Amer. Statist. Assoc. 53, 457:

        S(tₖ) = Πⱼ (1 - escapesⱼ / orbitsⱼ),    for j up to k,

    where orbitsⱼ are those that were still being followed after the time before tⱼ. So an orbit that failed,
    or whose own time was short, counts only for as long as its fate is known.
    """
    escapes = np.zeros(len(times) + 1, np.int64)
    lost_sight_of = np.zeros(len(times) + 1, np.int64)
    for tile, block in result.blocks(["status"]):
        status = block["status"]
        ended = lifetimes(result, tile)
        escaped = status == Status.ESCAPED
        escapes += np.bincount(np.searchsorted(times, ended[escaped]), minlength=len(escapes))

        # An orbit that stopped early was followed on, and would have been marked if it had escaped.
        stayed = np.isin(status, (Status.FINISHED, Status.ALIGNED))
        failed = (status == Status.FAILED) & (ended > 0)
        last_seen = np.where(stayed, _own_times(result, tile), ended)[stayed | failed]
        lost_sight_of += np.bincount(np.searchsorted(times, last_seen), minlength=len(escapes))

    followed = np.cumsum((escapes + lost_sight_of)[::-1])[::-1]
    with np.errstate(invalid="ignore"):
        shares = np.cumprod(1 - escapes / followed)[:-1]
    return np.where(np.maximum.accumulate(shares == 0), 0.0, shares)


def _own_times(result: Result, tile: Tile) -> Floats | float:
    """How long each orbit of a tile was to be followed; or infinity, if all go on to the end of the run."""
    starts = result.scan.starts
    if "time" not in starts.recipe.times:
        return math.inf
    (times,) = starts.recipe.evaluate([starts.recipe.times["time"]], starts.cut(tile).inputs())
    return np.abs(times)


class PowerLaw(NamedTuple):
    """y = factor · x^exponent, with the standard error of the exponent."""

    exponent: float
    factor: float
    error: float


def power_law(x: Floats, y: Floats) -> PowerLaw:
    """The least-squares line through ln y against ln x. It needs three points, all positive."""
    (exponent, intercept), covariance = np.polyfit(np.log(x), np.log(y), 1, cov=True)
    return PowerLaw(float(exponent), math.exp(intercept), math.sqrt(covariance[0, 0]))
