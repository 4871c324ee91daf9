"""Running a scan, into memory or into a store."""

import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

from gpu_sali.backends.choice import Hardware
from gpu_sali.engine.problem import Columns, Problem
from gpu_sali.errors import SaliError
from gpu_sali.scheduler.cluster import DaskCrew
from gpu_sali.scheduler.progress import Meter, progress_bar
from gpu_sali.scheduler.scan import Scan
from gpu_sali.scheduler.tiles import Shape, Tile, shape_of, tile_shape, tile_size, tiles_of
from gpu_sali.scheduler.workers import Crew, LocalCrew, Sink, run_tiles
from gpu_sali.store.identity import differences
from gpu_sali.store.reading import check_version, open_store
from gpu_sali.store.result import Result, bytes_needed, run_attributes
from gpu_sali.store.writing import Store

_LARGE = 2**28


class Outcome(NamedTuple):
    """A stored result, and what this run added to it: on which hardware, how many orbits, how fast."""

    result: Result
    hardware: str = ""
    orbits: int = 0
    seconds: float = 0.0
    kept: int = 0


def _crew(
    scan: Scan, problem: Problem, hardware: Hardware, client: Any, cancel: threading.Event | None = None
) -> Crew:
    if client is None:
        return LocalCrew(problem, hardware, scan.starts.count, cancel)
    return DaskCrew(client, problem, hardware)


def _sides(scan: Scan, crew: Crew) -> Shape:
    return tile_shape(scan.starts.shape, tile_size(scan.problem, crew.least_tile))


def _run(scan: Scan, crew: Crew, tiles: Sequence[Tile], sink: Sink, quiet: bool = False) -> Meter:
    with progress_bar(sum(math.prod(shape_of(tile)) for tile in tiles), "scanning", quiet) as bar:
        meter = Meter(bar)
        run_tiles(crew, scan.starts, tiles, sink, meter)
    return meter


def scan_to_memory(
    scan: Scan, hardware: Hardware, client: Any = None, cancel: threading.Event | None = None
) -> Result:
    """The whole result as arrays. A scan that can be cancelled runs in the background, with no bar."""
    problem, shape = scan.problem, scan.starts.shape
    if (needed := bytes_needed(problem, shape)) > _LARGE:
        import psutil

        if needed > 0.9 * (free := psutil.virtual_memory().available):
            raise SaliError(
                f"The result needs {needed / 1e9:,.3g} GB of memory, and {free / 1e9:,.3g} GB is free. "
                "Give out='NAME.zarr', which streams it to disk."
            )
    crew, variables = _crew(scan, problem, hardware, client, cancel), problem.blank(shape)

    def sink(tile: Tile, columns: Columns) -> None:
        for name, values in columns.items():
            variables[name][tile] = values

    _run(scan, crew, list(tiles_of(shape, _sides(scan, crew))), sink, quiet=cancel is not None)
    return Result(
        scan.axes,
        scan.columns,
        variables,
        run_attributes(scan, problem) | {"backend": ", ".join(crew.backends)},
    )


def scan_to_store(
    scan: Scan, path: Path, hardware: Hardware, client: Any = None, overwrite: bool = False
) -> Outcome:
    """Compute the tiles that the store at `path` lacks, making it first if need be."""
    with Store(path) as store:
        problem, crew = scan.problem, None
        attrs = run_attributes(scan, problem)
        if store.found is None or overwrite:
            store.check_room(bytes_needed(problem, scan.starts.shape))
            crew = _crew(scan, problem, hardware, client)
            store.create(Result(scan.axes, scan.columns, problem.blank((1,)), attrs), _sides(scan, crew))
        else:
            check_version(path, store.found)
            if found := differences(store.found, attrs):
                raise SaliError(
                    f"'{path}' holds a different scan: {'; '.join(found[:3])}. "
                    "Choose another output, or replace it "
                    "with --overwrite (in Python, overwrite=True)."
                )
            problem = replace(problem, settings=replace(problem.settings, step=store.found.get("step")))
            attrs["backend"] = store.found["backend"]
            store.note({"title": scan.title})
        tiles = list(store.pending())
        left = sum(math.prod(shape_of(tile)) for tile in tiles)
        if not tiles:
            return Outcome(open_store(path), kept=scan.starts.count)
        store.check_room(bytes_needed(problem, (left,)))
        team = crew or _crew(scan, problem, hardware, client)
        used = dict.fromkeys(filter(None, attrs["backend"].split(", ")))

        def sink(tile: Tile, columns: Columns) -> None:
            if new := team.backends.keys() - used.keys():
                used.update(dict.fromkeys(sorted(new)))
                store.note({"backend": ", ".join(used)})
            store.write(tile, columns)

        meter = _run(scan, team, tiles, sink)
        seconds = perf_counter() - meter.began
        return Outcome(
            open_store(path),
            " and ".join(team.backends.values()),
            round(meter.orbits),
            seconds,
            scan.starts.count - left,
        )
