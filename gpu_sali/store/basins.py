"""How intricate the basins of a chart are. It is read a strip at a time, so it may be of any size.

**The basin entropy**, of Daza, Wagemakers, Georgeot, Guéry-Odelin and Sanjuán (2016), Sci. Rep. 6, 31416. The
chart is cut into boxes. If the share pⱼ of a box's starts has the fate j, the box has the entropy -Σ pⱼ ln
pⱼ. The basin entropy is the mean of that over all boxes, and the boundary entropy its mean over the boxes
that hold more than one fate.

**The uncertainty exponent**, of Grebogi, McDonald, Ott and Yorke (1983), Phys. Lett. A 99, 415. The share of
the pairs of starts, a distance ε apart, that differ in their fate goes as ε^α. A smooth boundary has α = 1,
and one of dimension D in a chart of dimension d has α = d - D.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_sali.equations.outcomes import Status
from gpu_sali.store.ensembles import power_law
from gpu_sali.store.result import Result

#: The distances ε, in starts. The law holds as ε → 0, so the fit takes the shortest that span a decade, if
#: the chart is four times as long.
_SHORT = (1, 2, 4, 8, 16)
_SIDE_OVER_SHORT = 4
#: On a fractal, the share swings about its law. So a large chart adds longer distances, as long as the share
#: stays under half of that of two starts picked at random. These are conventions, which trade that swing
#: against the bend of the law at long distances.
_LONG = (32, 64, 128, 256)
_SIDE_OVER_LONG = 16
_OF_SATURATION = 0.5
#: A fit needs three distances, to have an error.
LEAST_SIDE = _SIDE_OVER_SHORT * _SHORT[2]
#: So many starts are read at once.
_STRIP = 2**21
#: The fate of a start that has no orbit. Those of orbits that have no value of the variable lie below it.
_NO_ORBIT = -1
Fates = NDArray[np.int16]


class Measures(NamedTuple):
    """Those of one chart. The last three are NaN if it has no boundary."""

    entropy: float
    boundary_entropy: float
    uncertainty_exponent: float
    uncertainty_exponent_error: float


def measure(chart: Result, variable: str, box: int) -> Measures:
    """The measures of a result of one or two axes, whose starts are sorted by `variable`."""
    side = min(chart.shape)
    distances = [each for each in _SHORT if _SIDE_OVER_SHORT * each <= side]
    distances += [each for each in _LONG if _SIDE_OVER_LONG * each <= side]
    reach = max(distances, default=0)
    entropy = 0.0
    boxes = 0
    mixed_boxes = 0
    pairs = 0
    uncertain = np.zeros(len(distances))
    sizes: Counter[int] = Counter()
    for rows, fates in _strips(chart, variable, box, reach):
        entropies = _box_entropies(fates[:rows], box)
        entropy += entropies.sum()
        boxes += len(entropies)
        mixed_boxes += int(np.count_nonzero(entropies))
        own_pairs, own_uncertain = _uncertain_pairs(fates, rows, distances)
        pairs += own_pairs
        uncertain += own_uncertain
        sizes.update(dict(zip(*np.unique(fates[:rows], return_counts=True), strict=True)))

    exponent = error = math.nan
    if side >= LEAST_SIDE and uncertain.all():
        basins = np.array([size for fate, size in sizes.items() if fate != _NO_ORBIT], float)
        saturation = 1 - np.sum((basins / basins.sum()) ** 2)
        is_unsaturated = np.logical_and.accumulate(uncertain / pairs <= _OF_SATURATION * saturation)
        used = max(len(_SHORT), int(np.count_nonzero(is_unsaturated)))
        exponent, _, error = power_law(np.array(distances[:used], float), uncertain[:used])
    return Measures(_mean(entropy, boxes), _mean(entropy, mixed_boxes), exponent, error)


def _mean(total: float, count: int) -> float:
    return total / count if count else math.nan


def _strips(chart: Result, variable: str, box: int, reach: int) -> Iterator[tuple[int, Fates]]:
    """Strips of whole boxes: the number of a strip's own rows, and its fates with `reach` rows more."""
    rows = box * max(_STRIP // (box * math.prod(chart.shape[1:])), reach // box, 1)
    for first in range(0, chart.shape[0], rows):
        strip = (slice(first, min(first + rows + reach, chart.shape[0])),)
        names = {"status", variable, "exit"} & chart.variables.keys()
        yield rows, _fates({name: np.asarray(chart.variables[name][strip]) for name in names}, variable)


def _fates(columns: dict[str, Any], variable: str) -> Fates:
    """A number for each start, which is the same for two orbits that the chart gives one colour.

    An orbit with no value of the variable has a fate too: to stay, to fail, or to leave by one of the exits.
    Those fates are negative, and the variable's own values are not:

        no orbit                    -1
        it stayed, or it failed     -1 - status
        it left by the exit k       -1 - status - k · (the number of statuses)
    """
    status = columns["status"].astype(np.int16)
    ending = np.where(status == Status.ALIGNED, Status.FINISHED, status)
    if "exit" in columns:
        ending = ending + len(Status) * np.maximum(columns["exit"], 0).astype(np.int16)
    fates = _NO_ORBIT - ending
    if variable in columns:
        fates = np.where(columns[variable] >= 0, columns[variable], fates)
    has_no_orbit = (status == Status.PENDING) | (status == Status.FORBIDDEN)
    return np.where(has_no_orbit, _NO_ORBIT, fates).astype(np.int16)


def _box_entropies(fates: Fates, box: int) -> NDArray[np.float64]:
    """That of each box that lies whole in the chart, and has an orbit at every start."""
    whole = fates[tuple(slice(length - length % box) for length in fates.shape)]
    if fates.ndim == 2:
        whole = whole.reshape(len(whole) // box, box, whole.shape[1] // box, box).swapaxes(1, 2)
    boxes = whole.reshape(-1, box**fates.ndim)
    boxes = boxes[(boxes != _NO_ORBIT).all(axis=1)]

    entropies = np.zeros(len(boxes))
    is_mixed = (boxes != boxes[:, :1]).any(axis=1)
    mixed = boxes[is_mixed]
    for fate in np.unique(mixed):
        shares = np.mean(mixed == fate, axis=1)
        entropies[is_mixed] -= shares * np.log(np.where(shares > 0, shares, 1))
    return entropies


def _uncertain_pairs(fates: Fates, rows: int, distances: list[int]) -> tuple[int, NDArray[np.int64]]:
    """How many pairs begin in the first `rows`, along either axis; and at each distance, how many differ.

    Every distance has the same first starts: those whose partners all have an orbit. So the counts can be
    compared as they are. A piece of boundary that is nearer an edge than the longest distance is miscounted.
    """
    pairs = 0
    counts = np.zeros(len(distances), np.int64)
    for axis in range(fates.ndim if distances else 0):
        lines = np.moveaxis(fates if axis == 0 else fates[:rows], axis, 0)
        length = max(len(lines) - distances[-1], 0)
        first = lines[:length]
        partners = [lines[distance : distance + length] for distance in distances]
        is_whole = np.logical_and.reduce([each != _NO_ORBIT for each in (first, *partners)])
        pairs += int(np.count_nonzero(is_whole))
        counts += [np.count_nonzero(is_whole & (each != first)) for each in partners]
    return pairs, counts
