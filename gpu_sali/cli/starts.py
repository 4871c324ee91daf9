"""The few starts that `orbit` and `section` follow."""

from collections.abc import Sequence

import numpy as np

from gpu_sali.cli.editing import assignments, split, with_values
from gpu_sali.errors import SaliError, shown
from gpu_sali.scheduler.scan import ORBIT, Scan, read_scan
from gpu_sali.scheduler.source import Source
from gpu_sali.scheduler.starts import Allowed
from gpu_sali.studies.given import given_scan
from gpu_sali.systems.catalogue import choose_system


def named_starts(source: Source, texts: Sequence[str]) -> list[Allowed]:
    """Each `--start`: all values in state order, or some by name, with the rest as the scan has them."""
    variables = choose_system(source.table["system"]).system.variables
    source = source._replace(
        table=source.table
        | {
            "start": {
                key: value for key, value in source.part("start").items() if key != "file" or key in variables
            }
        }
    )
    found = []
    for text in texts:
        parts = split(text) if "," in text or "=" in text else text.split()
        if "=" in text:
            values = assignments(parts, "--start")
        elif len(parts) == len(variables):
            values = dict(zip(variables, parts, strict=True))
        else:
            raise SaliError(
                f"The start {shown(text)} has {len(parts)} values. Give {len(variables)}, in the order "
                f"{', '.join(variables)}; or name some, as {variables[1]}=0.1."
            )
        scan = read_scan(with_values(source, values))
        if open_axes := [name for name in scan.axes if name != ORBIT]:
            raise SaliError(
                f"The start {shown(text)} leaves '{open_axes[0]}' open. Add {open_axes[0]}=VALUE to it."
            )
        found.append(scan.sample)
    return found


def spread_starts(scan: Scan, count: int) -> list[Allowed]:
    """Some of a scan's starts, each as far as can be from those before it."""
    if swept := [name for name in scan.starts.varying if name not in scan.model.variables]:
        raise SaliError(
            f"The scan sweeps '{swept[0]}', and a section has one value. Add --set {swept[0]}=VALUE."
        )
    mask, state, values = scan.sample
    scaled = state.T / np.where(np.ptp(state, axis=1) > 0, np.ptp(state, axis=1), 1)
    distance, chosen = np.linalg.norm(scaled - scaled.mean(axis=0), axis=1), []
    for _ in range(min(count, len(scaled))):
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
        distance[chosen] = -1
    return [Allowed(mask, state[:, [index]], values) for index in chosen]


def scan_of(source: Source, starts: Sequence[Allowed], also: str | None = None) -> Scan:
    """The scan of just these starts."""
    values = {name: [start.values[name] for start in starts] for name in starts[0].values}
    parameters = {name: each if len(set(each)) > 1 else each[0] for name, each in values.items()}
    scan = given_scan(
        source.table["system"],
        np.hstack([start.state for start in starts]).T,
        parameters,
        source.part("run"),
        also,
    )
    scan.title = str(source.table.get("title", ""))
    return scan
