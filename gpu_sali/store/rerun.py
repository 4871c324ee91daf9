"""A saved result, and the scan that made it, ready to be changed and run again."""

import os
from pathlib import Path

from gpu_sali.plans.indicators import needs_whole_run
from gpu_sali.plans.settings import default_stop
from gpu_sali.plans.source import Source, find_scan
from gpu_sali.plans.vectors import vector_length
from gpu_sali.store.netcdf import is_netcdf, open_netcdf
from gpu_sali.store.reading import open_store, stored_attributes
from gpu_sali.store.result import Result
from gpu_sali.systems.grids import lost_files, with_values


def open_result(path: Path) -> Result:
    """The result in a store, or in a NetCDF export."""
    if not is_netcdf(path):
        return open_store(path)
    from gpu_sali.store.dataset import as_result

    return as_result(open_netcdf(path))


def is_result(path: Path) -> bool:
    """Whether `open_result` is the way to read `path`."""
    return os.path.isfile(path / "zarr.json") or is_netcdf(path)


def source_of(name: str) -> Source:
    """A shipped scan, a scan file, or a result."""
    return source_from(open_result(Path(name)), Path(name).stem) if is_result(Path(name)) else find_scan(name)


def source_from(result: Result, name: str = "scan") -> Source:
    """The scan of a result. What was chosen for it is chosen anew."""
    table = result.runnable()
    run = table["run"]
    automatic = result.attrs.get("automatic", "").split()
    if "automatic" not in result.attrs:  # format version 1
        usual = 0 if needs_whole_run(run["indicators"]) else default_stop(vector_length(run), run["time"])
        automatic = ["stop_below"] if run["stop_below"] == usual else []
    if result.attrs.get("automatic_step"):
        automatic.append("step")
    for key in set(automatic) - {"vectors"}:
        run.pop(key, None)
    return Source(table, name=name, shipped="vectors" in automatic)


def resuming(source: Source, path: Path | None) -> Source:
    """The scan, with the values that the store at `path` holds for any grid whose file is gone."""
    if path is None or not (lost := lost_files(source.table["system"])) or not stored_attributes(path):
        return source
    kept = {name: values[...] for name, values in open_store(path).grids.items() if name in lost}
    return source._replace(table=source.table | {"system": with_values(source.table["system"], kept)})
