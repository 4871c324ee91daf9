"""The plane that a scan's starts lie on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpu_sali.plans.rules import read_rule
from gpu_sali.plans.scan import Scan
from gpu_sali.plans.sections import forcing_rates


def natural_plane(scan: Scan, start: Mapping[str, Any]) -> tuple[dict[str, Any] | None, int]:
    """The first plane that a `[start]` table fixes and the orbits of `scan` cross, and their usual way.

    There is none for a map, a driven flow or a scan with a section of its own.
    """
    model, (_, state, values) = scan.model, scan.sample
    if model.kind != "map" and not forcing_rates(model) and set(scan.settings.section or ()) <= {"keep"}:
        for name, rate in zip(model.variables, model.evaluate(model.rhs, state, values), strict=True):
            value = read_rule(start.get(name, [0, 1]), name, model.system, {})
            if isinstance(value, float) and np.any(rate != 0):
                return {name: value}, -1 if np.mean(rate < 0) > 0.75 else 1
    return None, 1
