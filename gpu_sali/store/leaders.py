"""The leader algorithm: Hartigan (1975), Clustering Algorithms, chapter 3.

The best settled orbit founds a group, and takes all that are within their reach of it. The best settled of
the rest founds the next. Each set of parameter values, or *slice*, has groups of its own, and all go in step.
"""

from typing import Any

import numpy as np

from gpu_sali.observers.regime import Regime
from gpu_sali.store.features import RESOLUTION, SETTLING, Orbits
from gpu_sali.systems.model import Floats

#: As many as an int8 can number.
MOST_ATTRACTORS = 127
#: The windows are a sixth of the run apart. So an orbit that closes in as 1/t is within 4.5 times its change
#: of its limit, and one that closes in as 1/√t within about this many.
_REACH = 8
#: The means of a chaotic orbit may differ by this share of its spread, even where few orbits show their
#: scatter. A convention: it is the error of a mean over 400 independent samples.
_OF_SPREAD = 0.05


def reach_of(orbits: Orbits, change: Floats, scatter: Floats) -> Floats:
    """How far each orbit may be from its attractor's leader.

    `scatter` is for each slice the root mean square of its chaotic orbits' changes.
    """
    of_chaos = np.maximum(_REACH * scatter[orbits.slices], _OF_SPREAD * orbits.spread(orbits.sizes))
    return np.where(orbits.is_chaotic, of_chaos, _REACH * change + RESOLUTION)


def leaders_among(orbits: Orbits, scatter: Floats) -> Orbits:
    """The leaders of these orbits. A slice gets at most one more than can be numbered."""
    may_lead = (orbits.regime != Regime.UNSTABLE) & (orbits.is_chaotic | (orbits.unrest < RESOLUTION))
    waiting = orbits.at(np.flatnonzero(may_lead)[np.argsort(orbits.unrest[may_lead], kind="stable")])
    leaders = waiting.at(slice(0))
    for _ in range(MOST_ATTRACTORS + 1):
        if not len(waiting.places):
            break
        _, firsts, own = np.unique(waiting.slices, return_index=True, return_inverse=True)
        leaders = leaders.joined(waiting.at(firsts))
        _, joins = _distances(waiting, waiting.at(firsts[own]), scatter)
        waiting = waiting.at(~joins)
    return leaders


def nearest_leaders(orbits: Orbits, leaders: Orbits, scatter: Floats) -> Any:
    """For each orbit, the index of the nearest leader within its reach; or -1.

    `leaders` are sorted by slice.
    """
    found = np.full(len(orbits.places), -1)
    nearest = np.full(len(found), np.inf)
    candidates = np.searchsorted(leaders.slices, orbits.slices)
    ends = np.searchsorted(leaders.slices, orbits.slices, side="right")

    may_join = (orbits.regime != Regime.UNSTABLE) & (orbits.is_chaotic | (orbits.unrest < SETTLING))
    seeking = np.flatnonzero(may_join & (candidates < ends))
    while len(seeking):
        distance, joins = _distances(orbits.at(seeking), leaders.at(candidates[seeking]), scatter)
        joins &= distance < nearest[seeking]
        found[seeking[joins]] = candidates[seeking[joins]]
        nearest[seeking[joins]] = distance[joins]
        candidates += 1
        # Leaders are over `RESOLUTION` apart, so no other can be nearer than half of that.
        seeking = seeking[(candidates[seeking] < ends[seeking]) & (nearest[seeking] > RESOLUTION / 2)]
    return found


def _distances(orbits: Orbits, leaders: Orbits, scatter: Floats) -> tuple[Floats, Any]:
    """How far each orbit is from the same row of `leaders`, and whether it may join that one."""
    # A settled orbit whose regime is not known may be on an attractor of any kind.
    orbits = orbits._replace(regime=np.where(orbits.regime == Regime.NONE, leaders.regime, orbits.regime))
    distance, change = orbits.compared_with(leaders)
    is_alike = orbits.is_chaotic == leaders.is_chaotic
    return distance, is_alike & (distance <= reach_of(orbits, change, scatter))
