"""The commands that work on a stored result."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from gpu_sali.cli.options import At, Machine, Overwrite, Stored
from gpu_sali.errors import SaliError

if TYPE_CHECKING:
    from gpu_sali.store.result import Result


def open_slice(path: Path, at: list[str] | None) -> "Result":
    """A stored result, sliced as `--at` says."""
    from gpu_sali.cli.editing import assignments
    from gpu_sali.store.reading import open_store

    return open_store(path).select(assignments(at, "--at"))


def _stem(path: Path) -> str:
    return str(path).removesuffix(".zarr")


def plot(
    result: Stored,
    out: Annotated[
        Path | None,
        Option("-o", "--out", metavar="FILE", help="A .png, .pdf or .svg; a .gif animates a sweep."),
    ] = None,
    variable: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="In place of the bands: sali (continuous), another indicator, stop_time or energy_error.",
        ),
    ] = None,
    at: At = None,
    shares: Annotated[
        str | None, Option(metavar="AXIS", help="Draw the bands' shares against this axis.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw a result, even one that is still running."""
    from gpu_sali.charts.choice import write_chart
    from gpu_sali.charts.pictures import MOVING, STILL, check_picture
    from gpu_sali.cli.reports import slug

    found = open_slice(result, at)
    parts = [
        *filter(None, [variable, shares and f"shares-{shares}"]),
        *(f"{name}-{value:g}" for name, value in found.at.items()),
    ]
    out = out or Path("-".join([_stem(result), *map(slug, parts)]) + ".png")
    check_picture(out, overwrite, suffixes=(*STILL, MOVING))
    write_chart(out, found, variable, shares)
    print(f"wrote {out}")


def info(
    result: Stored,
    at: At = None,
    scan: Annotated[bool, Option("--scan", help="Print the resolved scan as a scan file.")] = False,
) -> None:
    """Summarise a result."""
    from gpu_sali.cli.reports import summarise
    from gpu_sali.scheduler.source import scan_text

    found = open_slice(result, at)
    if scan:
        print(scan_text(found.table), end="")
        return
    made = f"gpu-sali {found.attrs['gpu_sali_version']}, format version {found.attrs['format_version']}"
    summarise(
        found,
        [
            ("variables", ", ".join(found.variables)),
            ("back end", found.attrs["backend"] or "none yet"),
            ("made by", made),
        ],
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

    from gpu_sali.scheduler.progress import progress_bar
    from gpu_sali.store.export import export as write

    if file and out:
        raise SaliError(f"Both '{file}' and '{out}' name the output. Give one.")
    found, path = open_slice(result, at), file or out or Path(f"{_stem(result)}.csv")
    with progress_bar(math.prod(found.shape) * len(found.variables), "writing") as bar:
        write(found, path, overwrite, bar.update)
    print(f"wrote {path}")


def check(
    machine: Machine,
    result: Stored,
    sample: Annotated[int, Option(metavar="N", help="How many orbits to run again.")] = 2000,
    seed: Annotated[int, Option(metavar="N", help="Chooses the sample.")] = 0,
    at: At = None,
) -> None:
    """Test whether a chart has converged.

    A random sample runs again: at a tighter tolerance, with other deviation vectors, and for longer. The
    classes are ordered, not ordered, escaped and failed. Errors are one standard deviation.
    """
    from gpu_sali.cli.reports import print_rows
    from gpu_sali.studies import convergence

    found = convergence.check(open_slice(result, at), machine.hardware(), sample, seed)
    rows = [(f"{found.size:,} orbits, run again", "change class", "share", "ordered share moves")]
    for trial in found.trials:
        shares = (
            "{:.1%} +- {:.1%}".format(*trial.changed_share),
            "{:+.1%} +- {:.1%}".format(*trial.ordered_shift),
        )
        rows.append((trial.name, f"{trial.changed:,}", *shares))
    print_rows(rows)
    print(found.verdict)


def explore(machine: Machine, result: Stored) -> None:
    """Open a window on a chart: click on orbits, and zoom in."""
    import matplotlib
    from matplotlib import pyplot

    from gpu_sali.studies.explorer import Explorer, check_explorable

    found, hardware = open_slice(result, None), machine.hardware()
    check_explorable(found)
    try:
        figure = pyplot.figure(f"gpu-sali: {result.name}", figsize=(12, 7.2))
        windowed = figure.canvas.required_interactive_framework is not None
    except Exception:  # each toolkit fails in its own way
        windowed = False
    if not windowed:
        raise SaliError(
            "There is no display to open a window on, "
            "or Python has no toolkit for one (install Tk or PyQt6). "
            f"Draw a picture instead: gpu-sali plot {result}"
        )
    matplotlib.rcParams["keymap.back"] = ["left", "backspace"]  # frees c
    explorer = Explorer(figure, found, hardware, Path(_stem(result)), lambda line: print(line, flush=True))
    try:
        pyplot.show()
    finally:
        explorer.close()
