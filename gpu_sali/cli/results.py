"""The commands that work on a stored result."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gpu_sali.cli.options import At, Bands, Machine, Overwrite, Printing, Stored
from gpu_sali.cli.periodic import print_orbits
from gpu_sali.errors import SaliError

if TYPE_CHECKING:
    from gpu_sali.store.periodic import Orbits
    from gpu_sali.store.result import Result


def open_slice(path: Path, at: list[str] | None) -> "Result":
    """A stored result, sliced as `--at` says."""
    from gpu_sali.plans.edits import assignments
    from gpu_sali.store.rerun import open_result

    return open_result(path).select(assignments(at, "--at"))


def _open_orbits(path: Path, at: list[str] | None) -> "Orbits | None":
    """The periodic orbits in a file, if that is what it holds, chosen as `--at` says."""
    from gpu_sali.plans.edits import assignments
    from gpu_sali.store.netcdf import is_netcdf, open_netcdf
    from gpu_sali.store.periodic import Orbits, from_file, is_periodic

    if not is_netcdf(path):
        return None
    with open_netcdf(path) as dataset:
        return Orbits(from_file(dataset)).select(assignments(at, "--at")) if is_periodic(dataset) else None


def _stem(path: Path) -> str:
    return str(path).removesuffix(".zarr").removesuffix(".nc")


def _picture_of(result: Path, parts: Iterable[Any]) -> Path:
    """The usual name of a result's picture, with some words for what it shows."""
    from gpu_sali.cli.reports import slug

    return Path("-".join([_stem(result), *map(slug, parts)]) + ".png")


def plot(
    printing: Printing,
    result: Stored,
    out: Annotated[
        Path | None,
        Option("-o", "--out", metavar="FILE", help="A .png, .pdf or .svg; a .gif animates a sweep."),
    ] = None,
    variable: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="What to colour by: band, regime, exit, an indicator, a record, or a formula of some.",
        ),
    ] = None,
    at: At = None,
    shares: Annotated[
        str | None, Option(metavar="AXIS", help="Draw the shares of orbits against this axis.")
    ] = None,
    x: Annotated[
        str | None,
        Option(
            "--x", metavar="NAME", help="What goes across: time, an axis, a column, a variable or a formula."
        ),
    ] = None,
    y: Annotated[
        str | None, Option("--y", metavar="NAME", help="What goes up, likewise; or survival.")
    ] = None,
    limits: Annotated[str | None, Option(metavar="LOW:HIGH", help="The ends of the colour scale.")] = None,
    cmap: Annotated[str | None, Option(metavar="NAME", help="One of Matplotlib's colour maps.")] = None,
    bands: Bands = None,
    over: Annotated[
        Path | None, Option(metavar="RESULT", help="Draw periodic orbits over this chart.")
    ] = None,
    manifolds: Annotated[
        bool, Option("--manifolds", help="With periodic orbits, draw the manifolds of the saddles.")
    ] = False,
    length: Annotated[
        str | None,
        Option(metavar="L", help="The length of each manifold, in sides of the picture; 3 by default."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw a result, even one that is still running; or periodic orbits."""
    from gpu_sali.charts.drawing import write_chart
    from gpu_sali.charts.pictures import MOVING, STILL, check_picture
    from gpu_sali.charts.request import Request

    ends = limits and re.split("[:,]", limits)
    asked = Request(variable, shares, x, y, ends, cmap, length or manifolds, bands)
    if orbits := _open_orbits(result, at):
        from gpu_sali.charts.periodic import write_orbits_chart

        parts = [x, y, *(at or ()), over and "over", asked.manifolds and "manifolds"]
        out = out or _picture_of(result, filter(None, parts))
        check_picture(out, overwrite)
        write_orbits_chart(out, orbits, asked, open_slice(over, None) if over else None, printing.page())
        print(f"wrote {out}")
        return

    found = open_slice(result, at)
    if over:
        raise SaliError("--over is for periodic orbits. Give their file first, and this chart after --over.")
    parts = [
        *filter(None, [variable, shares and f"shares-{shares}", x, y, bands and f"bands-{bands}"]),
        *(
            f"{name}-{value if isinstance(value, str) else format(value, 'g')}"
            for name, value in found.at.items()
        ),
    ]
    out = out or _picture_of(result, parts)
    check_picture(out, overwrite, suffixes=(*STILL, MOVING))
    write_chart(out, found, asked, printing.page())
    print(f"wrote {out}")


def info(
    result: Stored,
    at: At = None,
    scan: Annotated[bool, Option("--scan", help="Print the resolved scan as a scan file.")] = False,
    bands: Bands = None,
    variable: Annotated[str | None, Option(metavar="NAME", help="The GALI that --bands divide.")] = None,
) -> None:
    """Summarise a result, or list periodic orbits."""
    from gpu_sali.cli.reports import summarise
    from gpu_sali.plans.source import scan_text
    from gpu_sali.store.kinds import Kinds
    from gpu_sali.store.reading import StoredGrid
    from gpu_sali.store.views import as_it_was

    if orbits := _open_orbits(result, at):
        if scan:
            print(scan_text(orbits.table), end="")
        else:
            print_orbits(orbits)
        return
    found = open_slice(result, at)
    if scan:
        print(scan_text(found.table), end="")
        return
    for grid in found.grids.values():
        if isinstance(grid, StoredGrid):
            grid.check()
    if variable and bands is None:
        raise SaliError("--variable names what the bands divide. Give --bands too, as 1e-12,1e-8,1e-4.")
    found = as_it_was(found)
    made = f"gpu-sali {found.attrs['gpu_sali_version']}, format version {found.attrs['format_version']}"
    summarise(
        found,
        [
            ("variables", ", ".join(found.variables)),
            ("back end", found.attrs["backend"] or "none yet"),
            ("made by", made),
        ],
        everything=True,
        kinds=None if bands is None else Kinds.banded(found, variable, bands),
    )


def export(
    result: Stored,
    file: Annotated[
        Path | None, Argument(help="A .csv, .npz or .nc; by default a .csv beside the result.")
    ] = None,
    out: Annotated[Path | None, Option("-o", "--out", metavar="FILE", help="The same as FILE.")] = None,
    at: At = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a result as CSV, NPZ or NetCDF."""
    import math

    from gpu_sali.cli.reports import warn
    from gpu_sali.equations.outcomes import Status
    from gpu_sali.progress import progress_bar
    from gpu_sali.store.export import export as write

    if file and out:
        raise SaliError(f"Both '{file}' and '{out}' name the output. Give one.")
    found = open_slice(result, at)
    path = file or out or Path(f"{_stem(result)}.csv")
    with progress_bar(math.prod(found.shape) * len(found.variables), "writing") as bar:
        write(found, path, overwrite, bar.update)
    print(f"wrote {path}")
    if pending := sum((block["status"] == Status.PENDING).sum() for _, block in found.blocks(["status"])):
        warn(
            [
                f"The scan is not finished: {pending:,} of {math.prod(found.shape):,} starts are pending, "
                "and are "
                "exported with status 0 and no values. Run the scan again to finish it."
            ]
        )


def check(
    machine: Machine,
    result: Stored,
    sample: Annotated[int, Option(metavar="N", help="How many orbits to run again.")] = 2000,
    seed: Annotated[int, Option(metavar="N", help="Chooses the sample.")] = 0,
    at: At = None,
) -> None:
    """Test whether a chart has converged.

    A random sample runs again: at a tighter tolerance, with other deviation vectors, and for longer. The
    classes are the regimes, each exit, and failure. With no vectors, attractors or periods stand in for the
    regimes. Errors are one standard deviation.
    """
    from gpu_sali.cli.reports import print_rows
    from gpu_sali.studies import convergence

    found = convergence.check(open_slice(result, at), machine.hardware(), sample, seed)
    rows = [(f"{found.size:,} orbits, run again", "change class", "share", f"{found.watched} share moves")]
    for trial in found.trials:
        shares = (
            "{:.1%} +- {:.1%}".format(*trial.changed_share),
            "{:+.1%} +- {:.1%}".format(*trial.watched_shift),
        )
        rows.append((trial.name, f"{trial.changed:,}", *shares))
    print_rows(rows)
    print(found.verdict)


def basins(
    result: Stored,
    variable: Annotated[
        str | None,
        Option(metavar="NAME", help="exit, attractor or regime; by default the first that the result has."),
    ] = None,
    box: Annotated[
        str | None, Option(metavar="N", help="The side of a box, in starts; 5 by default.")
    ] = None,
    at: At = None,
    out: Annotated[
        Path | None, Option("-o", "--out", metavar="FILE", help="Also write a .csv or .nc.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure a chart's basins: their entropy, and the uncertainty exponent of their boundary."""
    from gpu_sali.cli.reports import print_basins
    from gpu_sali.store.export import check_output, open_csv
    from gpu_sali.store.outputs import replacing
    from gpu_sali.studies.basins import USUAL_BOX, measure_basins

    if out:
        check_output(out, [".csv", ".nc"], overwrite)
    found = measure_basins(open_slice(result, at), variable, USUAL_BOX if box is None else box)
    print_basins(found)
    if not out:
        return
    with replacing(out) as temporary:
        if out.suffix.lower() == ".nc":
            found.to_netcdf(temporary, engine="h5netcdf")
        else:
            table = (found if found.dims else found.expand_dims("slice")).to_dataframe()
            with open_csv(temporary, map(str, found.coords)) as file:
                table.to_csv(file, index=bool(found.dims))
    print(f"wrote {out}")


def explore(machine: Machine, result: Stored) -> None:
    """Open a window on a chart: click on orbits, and zoom in."""
    from matplotlib import pyplot

    from gpu_sali.explorer.opening import open_explorer

    explorer = open_explorer(open_slice(result, None), machine.hardware(), result)
    try:
        pyplot.show()
    finally:
        explorer.close()
