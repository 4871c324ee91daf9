"""The manifolds of the saddles in a Dataset of periodic orbits."""

from dataclasses import replace

import numpy as np

from gpu_sali.backends.hardware import Hardware
from gpu_sali.errors import SaliError
from gpu_sali.periodic.manifolds import Manifolds, manifolds
from gpu_sali.periodic.polylines import Frame
from gpu_sali.periodic.preparing import scan_of_points, shooting_of
from gpu_sali.periodic.shooting import LEAST_RADIUS, Shooting
from gpu_sali.store.periodic import Orbits

#: The length of a branch unless the user gives one, in sides of the picture. A convention: it shows the first
#: few lobes of a tangle, and more would fill a chaotic sea with ink.
USUAL_LENGTH = 3.0


def saddle_manifolds(orbits: Orbits, frame: Frame, length: float = USUAL_LENGTH) -> Manifolds:
    """The manifolds of orbits that all belong to one system.

    Saddles of the least period get branches of the given `length`. Longer periods have many more points, so
    their branches are shorter, in proportion to the number of points up to that period.
    """
    table = orbits.runnable()
    points = np.hstack([orbits.points(index) for index in range(orbits.count)])
    scan = scan_of_points(table, points, orbits.parameters(0), float(orbits["duration"].max()))
    with np.errstate(all="ignore"):
        found = shooting_of(scan, Hardware())
        shooting = Shooting(found.return_map, replace(found.space, sizes=orbits.sizes))
        if shooting.space.dimension != 2:
            raise SaliError(
                "Manifolds are drawn on a section of two dimensions, and this one has "
                f"{shooting.space.dimension}. Draw the orbits without them."
            )

        contracts = np.abs(orbits["multipliers"]).min(axis=1) < 1 - LEAST_RADIUS
        saddles = np.flatnonzero((orbits["unstable"] == 1) & contracts).tolist()
        if not len(saddles):
            raise SaliError("None of these orbits is a saddle, so there are no manifolds. Draw without them.")
        periods = orbits["period"][saddles]
        points_up_to = np.array([periods[periods <= each].sum() for each in periods])
        lengths = length * points_up_to.min() / points_up_to
        return manifolds(shooting, [orbits.points(index) for index in saddles], lengths.tolist(), frame)
